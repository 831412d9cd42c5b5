import pytest

from tests.dyepack.tabular.formats.embedded.reading import tables_of, unread_in


def read(text):
    return tables_of(text, "db"), unread_in(text, "db")


@pytest.mark.parametrize(
    "dump",
    [
        """PRAGMA foreign_keys=OFF;
        CREATE TABLE IF NOT EXISTS "t"(id INTEGER, [note] TEXT, x NUMERIC(5,2), PRIMARY KEY (id));
        INSERT INTO t VALUES(1,'it''s; (a, b)',-2.5);
        INSERT INTO "t" VALUES(2,'a\tb',NULL);
        COMMIT;""",
        r"""/*!40101 SET NAMES utf8 */;
        DROP TABLE IF EXISTS `t`;
        INSERT INTO `t` (`id`, `note`, `x`) VALUES (1,'it\'s; (a, b)',-2.5),(2,'a\tb',NULL);""",
        "-- Don't edit\nCREATE FUNCTION f() RETURNS text AS $x$ SELECT '; $x$;\n"
        "COPY t (id, note, x) FROM stdin;\n1\tit's; (a, b)\t-2.5\n2\ta\\tb\t\\N\n\\.\n",
        r"""INSERT INTO t (id, note, x) OVERRIDING SYSTEM VALUE VALUES
        (1, 'it''s; (a, b)'::text, -2.5), (2, E'a\tb', null)""",
    ],
    ids=["SQLite", "MySQL", "COPY", "INSERT"],
)
def test_each_dialect_gives_the_same_table(dump):
    rows = [["id", "note", "x"], ["1", "it's; (a, b)", "-2.5"], ["2", "a\tb", ""]]
    assert read(dump) == ({"db!t": rows}, [])


def test_a_dump_that_is_cut_short_gives_its_whole_rows_and_says_so():
    tables, (message,) = read("INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c")
    assert tables["db!t"][1:] == [["1", "a"], ["2", "b"]]
    assert "Not all of db was read" in message


@pytest.mark.parametrize("text", ["start time,end\n1,2\n", "CREATE TABLE t (a);", "a,b\n1,2\n"])
def test_other_text_has_no_tables(text):
    assert read(text)[0] == {}
