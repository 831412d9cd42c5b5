import numpy as np

from dyepack.domains.contract import Arrangement
from dyepack.domains.row_index import arranging_edits, lineup_of
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.keys import find_keys, schema_of
from dyepack.tabular.people import find_ids

FAMILY = b"""person_id,mother_id,mother_age,name
3,0,1,c
1,3.0,2,a
2,9,3,b
4,3,4,d
"""
VISITS = b"user,week,x\nu1,1,5\nu2,1,4\nu1,2,7\nu3,1,2\nu2,2,9\n"


def indexed(data, names=None, **more):
    table = open_table(Source.from_bytes(data))
    schema = schema_of(table, find_keys(table.columns, find_ids(table, names), **more))
    lineup = lineup_of(table, schema, table.columns)

    def copy(**arrangement):
        edits = arranging_edits(schema, table.columns, lineup, Arrangement(**arrangement))
        return b"".join(table.write(edits))

    return lineup, copy


def test_an_id_is_replaced_wherever_it_names_a_person():
    lineup, copy = indexed(FAMILY)
    assert list(lineup.ids) == ["3", "1", "2", "4", "9"] and "name" in lineup.telltales
    assert copy(ids=list("CABDZ")).split()[1:] == [b"C,0,1,c", b"A,C,2,a", b"B,Z,3,b", b"D,C,4,d"]


def test_a_persons_rows_move_together_and_keep_their_order():
    lineup, copy = indexed(VISITS, "user", sequences=True)
    assert lineup.ordered_by == "week" and lineup.person.tolist() == [0, 1, 2]
    assert (
        copy(order=np.array([2, 0, 1])).split()[1:] == b"u3,1,2 u1,1,5 u1,2,7 u2,1,4 u2,2,9".split()
    )


def test_a_rows_identity_outlasts_another_spelling_and_order():
    first, second = indexed(b"a,b\nx y,1.50\nx y,2\n")[0], indexed(b"B;A\n2.0;X Y\n1,5;x y\n")[0]
    assert first.identity.tolist() == second.identity.tolist()[::-1]
    assert first.identity[0] != first.identity[1]


def test_an_id_is_replaced_inside_other_text_and_all_else_is_kept():
    table = (
        "patient_id,sample,note,x\r\n"
        'PT-0001,PT-0001_V1,"twin of PT-0002, ""Zoë""",1.50\r\n'
        "PT-0002,/scans/pt-0002.nii,,2.0\r\n"
        "PT-0003,lost,not PT-00031 or XT-0003,3\r\n"
    )
    wanted = table.replace("PT-0001", "71").replace("PT-0002", "72").replace("pt-0002", "72")
    for codec in ("utf-8", "cp1252"):
        copy = indexed(table.encode(codec))[1](ids=["71", "72", "73"])
        assert copy == wanted.replace("PT-0003,", "73,").encode(codec)


def test_a_code_that_is_spelled_as_a_short_id_stays_and_a_column_of_such_ids_does_not():
    copy = indexed(b"patient_id,icd,control\nE10,E11,E12\nE11,J45,E10\nE12,I10,E11\n")[1]
    assert copy(ids=list("ABC")).split()[1:] == [b"A,E11,C", b"B,J45,A", b"C,I10,B"]
