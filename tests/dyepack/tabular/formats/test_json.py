import gzip
import io
import json
import re

import pandas as pd
import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.registry import Leak, recognise
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_stored_table, open_table
from dyepack.tabular.keys import schema_of
from dyepack.tabular.table import Edits, NewValues
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.guesses import forbid_guesses
from tests.dyepack.tabular.formats.studies import Copies, people


def records(count=240):
    return [
        {
            "patient_id": row.patient_id,
            "link": f"Patient/{row.patient_id}/née",
            "note": row.note if at % 3 else None,
            "body": {"height": row.height, "scales": [{"weight": row.weight}]},
            **({"tags": [True, []]} if at % 7 == 0 else {}),
        }
        for at, row in enumerate(people(count).itertuples())
    ]


def as_lines(rows, end="\n", **style):
    return "".join(json.dumps(row, **style) + end for row in rows).encode()


def from_lines(data):
    return [json.loads(line) for line in data.splitlines()]


# How each kind of file is written, and how Python's own parser reads it.
STYLES = {
    "lines": (as_lines, from_lines),
    "gzip": (
        lambda rows: gzip.compress(as_lines(rows, "\r\n", ensure_ascii=False), mtime=0),
        lambda data: from_lines(gzip.decompress(data)),
    ),
    "escaped slashes": (lambda rows: json.dumps(rows).replace("/", r"\/").encode(), json.loads),
    "UTF-16": (lambda rows: json.dumps(rows, indent=2).encode("utf-16"), json.loads),
    "wrapped": (
        lambda rows: json.dumps({"v": [1, 2], "found": {"rows": rows}, "next": None}).encode(),
        lambda data: json.loads(data)["found"]["rows"],
    ),
}


def unpacked(data):
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


@pytest.mark.parametrize("style", STYLES)
def test_a_copy_is_what_the_same_program_would_write_for_its_values(style, monkeypatch):
    write, read = STYLES[style]
    copies = Copies(write(rows := records(90)))
    marked = copies.marked()
    assert copies.marks_found_in(marked) == 1
    changed = {
        (x.row, x.column_name)
        for x in open_table(copies.source).changed_cells(open_table(Source.from_bytes(marked)))
    }
    assert {name for _, name in changed} == {"body.height", "body.scales[0].weight"}
    for at, (old, new) in enumerate(zip(rows, read(marked), strict=True)):
        assert new | {"body": old["body"]} == old
        assert (new["body"]["height"] != old["body"]["height"]) == ((at, "body.height") in changed)
    assert unpacked(marked) == unpacked(write(read(marked)))

    forbid_guesses(monkeypatch)
    arranged, real = copies.arranged(copies.marks)
    pseudonym = {id: new for new, id in real.items()}
    expected = [
        row | {"patient_id": (id := pseudonym[row["patient_id"]]), "link": f"Patient/{id}/née"}
        for row in read(marked)[::-1]
    ]
    assert unpacked(arranged) == unpacked(write(expected))


@pytest.mark.parametrize(
    "carriers", [{"shuffle": False}, {"pseudonyms": True}, {"shuffle": True}], ids=str
)
def test_each_carrier_traces_a_copy_in_json_or_flattened(carriers):
    memory, is_exact = Memory(), any(carriers.values())
    dataset = memory.add(
        as_lines(records(60 if is_exact else 300)),
        ["a", "b"],
        rate=None if is_exact else 0.2,
        carriers=carriers | {"exact": is_exact},
    )
    copy = memory.copy(dataset, "b")
    flat = pd.json_normalize(from_lines(copy))
    flat["weight"] = [scales[0]["weight"] for scales in flat.pop("body.scales")]
    for leak in (copy[:-40], flat.to_csv().encode()):
        assert list(memory.trace(leak).accused) == ["b"]


def test_a_release_in_json_inherits_the_marks_of_one_in_csv():
    memory, frame = Memory(), people(240)[["patient_id", "height", "weight"]]
    first = memory.add(frame[:200].to_csv(index=False).encode(), ["a"], rate=0.2)
    second = memory.add(as_lines(frame.to_dict("records")), ["a"], rate=0.2)
    old = pd.read_csv(io.BytesIO(memory.copy(first, "a")), index_col="patient_id").weight
    new = pd.DataFrame(from_lines(memory.copy(second, "a"))).set_index("patient_id").weight
    assert new[old.index].equals(old)
    assert (old != frame.set_index("patient_id").weight[old.index]).sum() > 10


def test_a_new_value_keeps_its_type_and_padding_where_it_can():
    source = Source.from_bytes(as_lines({"x": x} for x in (1, "2", "refused", 3, True, " 4 ")))
    table = open_table(source)
    table = open_stored_table(source, schema_of(table, None))
    new = NewValues(0, table.file_rows, ["5", "6", "7", "007", "false", "8"])
    copy = from_lines(b"".join(table.write(Edits([new]))))
    assert [row["x"] for row in copy] == [5, "6", 7, "007", False, " 8 "]


def test_ids_are_replaced_outside_the_columns_too(monkeypatch):
    monkeypatch.setattr("dyepack.tabular.formats.json.records.MOST_ITEMS", 2)
    rows = records(60)
    rows[5]["log"] = ["fine"] * 3 + ["asked for PT-1007"]
    copy, real = Copies(json.dumps({"about": "PT-1003 left", "rows": rows}).encode()).arranged()
    assert b"PT-10" not in copy
    assert real[json.loads(copy)["about"].split()[0]] == "PT-1003"
    assert real[json.loads(copy)["rows"][-6]["log"][-1].split()[-1]] == "PT-1007"


def test_fhir_references_get_the_pseudonyms_of_the_file_of_patients():
    def to(patient):
        return {"reference": f"Patient/{patient}"}

    patients = [{"resourceType": "Patient", "id": f"{n}", "link": to(21 - n)} for n in range(1, 21)]
    visits = [
        {"id": f"v{n}", "subject": to(n % 20 + 1), "payer": to(n % 3 + 1), "text": "Patient/7."}
        for n in range(60)
    ]
    memory, carriers, copies = Memory(), {"pseudonyms": True, "exact": True}, []
    for rows in (patients, visits):
        rows = [row | {"n": n} for n, row in enumerate(rows)][::-1]
        dataset = memory.add(as_lines(rows), ["a"], rate=None, carriers=carriers)
        copies.append(sorted(from_lines(memory.copy(dataset, "a")), key=lambda row: row["n"]))
    new = [row["id"] for row in copies[0]]
    assert min(map(len, new)) == 9
    assert [row["link"] for row in copies[0]] == [*map(to, new[::-1])]
    assert [(row["subject"], row["payer"], row["text"]) for row in copies[1]] == [
        (to(new[n % 20]), to(new[n % 3]), f"Patient/{new[6]}.") for n in range(60)
    ]


def numbered():
    return [{"patient_id": at, "score": at * 37 % 101} for at in range(1, 61)]


@pytest.mark.parametrize(
    ("document", "carrier", "cause"),
    [
        ([x | {"met": {"PT-1002": 1}} for x in records(60)], "pseudonyms", "name of a field"),
        ({"rows": numbered(), "gone": [{"patient_id": 7}]}, "pseudonyms", r"gone\[0].patient_id"),
        ({"rows": numbered(), "subject": "S9"}, "pseudonyms", "subject holds an id"),
        ({"rows": numbered(), "sex": [1] * 60}, "shuffle", "sex has an item for each record"),
        ([y for x in numbered() for y in ({"index": 1}, x)], "shuffle", "no field is in every"),
        ({"rows": records(60), "visits": numbered()}, "shuffle", "several lists of records"),
    ],
)
def test_a_copy_that_would_keep_an_id_or_mix_people_up_is_refused(document, carrier, cause):
    with pytest.raises(InputError, match=cause):
        Memory().add(
            json.dumps(document).encode(), rate=None, carriers={carrier: True, "exact": True}
        )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (as_lines(records(30))[:-9], "line 30: the JSON breaks off"),
        (json.dumps({"rows": records(30)}).encode()[:-90], "line 1: the JSON breaks off"),
        (gzip.compress(as_lines(records(30)))[:-30], "cut short"),
        (b'{"a": 1}\n{"a": 1 "b": 2}\n', "line 2: "),
        (b'[{"a": 1},\n{"a": 2}, 3]', "line 2: this item is not an object"),
        (b'{"a": 1}\n{"a": 2, "\\u0061": 3}\n', "record 2: a is given twice"),
        (b'{"a": 1}\n{"a": ' + b"[" * 500, "nested deeper"),
        (b"{}\n{}\n", "no values"),
        (b'{"a": 1, "b": [1, 2, 3]}', "no list of records"),
        (json.dumps({"cells": [{"cell_type": "code", "n": 1}] * 99}).encode(), "no list of rec"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_damaged_file_or_one_with_no_records_is_refused(data, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Copies(data)
    assert not re.search("GPX|latitude", str(refusal.value))


def test_positions_are_a_trail_unless_another_column_is_to_be_marked():
    def family(rows, **options):
        return recognise(Source.from_bytes(as_lines(rows)), ReadOptions(**options))

    fixes = [{"lat": 51.5 + at / 1e4, "lon": -0.12, "pulse": 60 + at} for at in range(30)]
    assert family(fixes) == family([{"note": "x" * 999}] * 1200 + fixes) == "locations"
    assert family(fixes, mark=["pulse"]) == "tables"
    assert family([{"id": 1, "home": fix} for fix in fixes]) == "tables"
    shape = {"type": "Polygon", "coordinates": [[[1, 2], [2, 3], [3, 1], [1, 2]]]}
    assert family([{"type": "Feature", "geometry": shape}] * 3) == "locations"


def test_genotypes_in_json_are_read_only_as_a_leak():
    rows = [
        {"rsid": f"rs{at}", "chromosome": "1", "position": 977 * at, "genotype": "AG"}
        for at in range(1, 200)
    ]
    calls = json.dumps(rows, indent=1).encode()
    assert Leak(Source.from_bytes(calls)).family == "genotypes"
    with pytest.raises(InputError, match=r"genotypes, .* only as a leak"):
        Copies(calls)
