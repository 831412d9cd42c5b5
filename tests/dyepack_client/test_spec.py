"""Reading a spec: every fault gets its line, and a flag overrides it."""

import re
import tomllib

import pytest

from dyepack.tabular.roles import Role
from dyepack_client import InputError
from dyepack_client.spec import ROLES, Spec, destinations, issue_options
from dyepack_client.spec_writing import spec_text


def faults(text):
    with pytest.raises(InputError) as refusal:
        Spec.read(text)
    return {int(n): cause for n, cause in re.findall(r"spec, line (\d+): (.*)", str(refusal.value))}


def test_the_roles_are_those_of_the_core():
    assert set(ROLES) == set(Role)


def test_every_fault_is_given_at_once_with_its_line():
    found = faults(
        """pseudonym = true
        rate = "high"
        keep = [
          "a",  # ]
          "b",
        ]
        scheme = "best"
        [keys]
        person = "id"
        [tables."a.csv"]
        header_rows = true
        missing = "-9"
        columns."x.y" = { role = "number" }
        columns.z = { role = "text", most = 1 }
        columns.Sepal.Length = { role = "text" }
        shuffle = true
        [tables."a.csv".columns.w]
        most = -1
        [tables.b.csv]
        [recipients.cardio]
        people = true
        columns = { "a.csv" = "*" }
        """
    )
    expected = {
        1: "Is it pseudonyms?",
        2: "rate is a number",
        7: "scheme is one of",
        9: "person is a list",
        11: "header_rows is a whole number",
        12: "missing is a list",
        13: "A role is one of",
        14: "Only a measurement",
        15: 'columns."Sepal.Length"',
        16: "goes above the first",
        18: "most is a number above 0",
        19: '[tables."b.csv"]',
        21: "people is the path of a file",
        22: "a.csv is a list",
    }
    assert found.keys() == expected.keys()
    assert [line for line in expected if expected[line] not in found[line]] == []


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('owner = "a"\nexact = yes\n', 2, "not TOML"),
        ('owner = "a"\nowner = "b"\n', 2, "not TOML"),
        ("\ntables = 3\n", 2, "[tables]"),
        ('spec = "other.toml"\n', 1, "unknown"),
        ('id_column = "a"\n[keys]\nperson = ["a"]\n', 1, "not both"),
        ("rate = 0.1\nsmallest_leak = 20\n", 2, "smallest_leak"),
        (b"\n# caf\xe9\n", 2, "UTF-8"),
    ],
)
def test_a_bad_spec_gets_its_line(text, line, cause):
    assert cause in faults(text)[line]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_may_be_saved_as_notepad_does(encoding):
    assert Spec.read('owner = "é"\r\nexact = true\r\n'.encode(encoding)).options["owner"] == "é"


def test_paths_are_relative_to_the_spec_and_a_flag_overrides_them(tmp_path):
    (tmp_path / "spec.toml").write_text('protect = "p.txt"\nout = "copies"\n[recipients.a]\n')
    with pytest.raises(InputError, match=r"spec.toml, line 1: .*p.txt is no file"):
        issue_options({"spec": tmp_path / "spec.toml"})
    assert issue_options({"spec": tmp_path / "spec.toml", "protect": b"x"})["protect"] == b"x"
    (tmp_path / "p.txt").write_text("x")
    given = issue_options({"spec": str(tmp_path / "spec.toml")})
    assert given["protect"] == tmp_path / "p.txt"
    assert destinations(given["spec"], (), None) == (["a"], None, tmp_path / "copies")
    assert destinations(given["spec"], "b", None)[0] == ["b"]


def test_a_flag_overrides_what_the_spec_says_of_its_column():
    spec = Spec.read(
        """rate = 0.1
        [keys]
        person = ["a"]
        [tables."t.csv"]
        keep = ["c", "d"]
        columns = { b = { role = "text" }, c = { most = 2 }, d = { role = "date" } }
        """
    )
    options, tables = spec.under({"id_column": "b", "mark": ["C:0.5"], "smallest_leak": "9"})
    assert options == tables["keys"] == {}
    columns = {"b": {}, "c": {}, "d": {"role": "date"}}
    assert tables["tables"] == {"t.csv": {"keep": ["d"], "columns": columns}}


def test_any_name_is_written_so_that_it_reads_back():
    name = 'a "b"\\ \n\x7f é 🙂.c'
    written = tomllib.loads(spec_text({"owner": name}, [], [name]))
    assert written == {"owner": name, "recipients": {name: {}}}
