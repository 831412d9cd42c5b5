"""`describe` writes a spec, and `issue` takes it back, through a real stack."""

import csv
import re
import tomllib
from pathlib import Path

import pytest

from dyepack.domains.tables.examples import visits
from dyepack_client import Client, File, InputError

ROWS = visits(600)
AWKWARD = [
    "",
    "patient.id",
    'the "date"',
    "1",
    "x",
    "x",
    "a, b",
    "#5",
    " é:🙂 ",
    "X",
    "line\nbreak",
]


@pytest.fixture
def client(cli):
    with Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]) as connected:
        yield connected


def write(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    return path


def round_trip(client, files, out, **options):
    """Check that the unedited spec gives the same dataset and bytes as none, and return it."""

    def issued(**given):
        copies = client.issue(files, "a", out, **given)
        folder = sorted((out / "a").iterdir())
        return [x.dataset for x in copies.datasets], [path.read_bytes() for path in folder]

    before = client.datasets()
    spec = client.describe(files, **options).spec
    assert client.datasets() == before
    datasets, with_spec = issued(spec=spec)
    assert issued(**options) == (datasets, with_spec)
    for dataset in datasets:
        client.delete(dataset)
    datasets, plain = issued(**options)
    assert plain == with_spec
    assert issued(spec=spec) == (datasets, plain)
    assert (
        issued(spec=client.describe(files).spec if "owner" not in options else spec)[0] == datasets
    )
    return spec


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (
            "visits.csv",
            {"pseudonyms": True, "keep": "cost", "id_column": ["patient_id", "visit_id"]},
        ),
        ("transactions.csv", {"column": "kind", "shuffle": True}),
        ("me-23andme.txt", {}),
        pytest.param("cohort.vcf.gz", {"pseudonyms": True}, marks=pytest.mark.slow),
        ("walk.gpx", {"max_detour": 30}),
        pytest.param("checkins.csv", {"pseudonyms": True}, marks=pytest.mark.slow),
    ],
)
def test_an_unedited_spec_changes_nothing(client, examples, tmp_path, name, options):
    round_trip(client, examples / name, tmp_path, rate=0.1, **options)


@pytest.mark.parametrize("header", [[AWKWARD], []])
def test_awkward_names_survive_and_no_value_is_shown(client, tmp_path, header):
    table = write(tmp_path / 'a "b".c.csv', header + ROWS[1:])
    spec = round_trip(client, table, tmp_path / "out", rate=0.1, pseudonyms=True)
    [described] = tomllib.loads(spec)["tables"].values()
    assert (len(described["columns"]), described["header_rows"]) == (len(AWKWARD), len(header))
    assert not [cell for row in ROWS[1:] for cell in row if len(cell) > 4 and cell in spec]


def test_a_spec_shows_what_the_earlier_release_passes_on(client, tmp_path):
    edited = 'pseudonyms = true\n[tables."old.csv"]\nkeep = ["cost"]\nmissing = ["-9"]\n'
    edited += 'columns.glucose = { most = 0.02 }\ncolumns.systolic = { role = "category" }\n'
    client.issue(write(tmp_path / "old.csv", ROWS[:400]), "a", tmp_path, spec=edited, rate=0.1)
    spec = tomllib.loads(round_trip(client, write(tmp_path / "new.csv", ROWS), tmp_path / "out"))
    table = spec["tables"]["new.csv"]
    assert (spec["pseudonyms"], table["keep"], table["missing"]) == (True, ["cost"], ["-9"])
    assert table["columns"]["glucose"] == {"role": "measurement", "most": 0.02}
    assert table["columns"]["systolic"] == {"role": "category"}
    with pytest.raises(InputError, match="the role of systolic is category, not measurement"):
        changed = '[tables."new.csv"]\ncolumns.systolic = { role = "measurement" }'
        client.register(tmp_path / "new.csv", spec=changed)


def test_several_files_have_a_section_each(client, tmp_path):
    others = [[f"{cell}x" for cell in row[:2]] + row[8:] for row in visits(400, seed=1)]
    files = [write(tmp_path / "a.csv", ROWS), write(tmp_path / "b.csv", others)]
    spec = tomllib.loads(round_trip(client, files, tmp_path / "out", rate=0.1))
    assert list(spec["tables"]) == ["a.csv", "b.csv"]
    assert spec["keys"]["person"][0] == "a.csv:patient_id"


def test_each_key_is_replaced_as_the_kind_that_the_spec_gives_it(client, tmp_path):
    ids = [f"{700 + n * 3}" for n in range(300)]
    rows = [["case", "met", "visit", "weight"]]
    rows += [[x, ids[n - 1], ids[n - 2], f"{50 + n * 37 % 400 / 10}"] for n, x in enumerate(ids)]
    spec = 'pseudonyms = true\nexact = true\n[keys]\nvisit = ["visit"]\nperson = ["case", "met"]'
    table = write(tmp_path / "t.csv", rows)
    [copy] = client.issue(table, "a", tmp_path, spec=spec)
    new = {row[3]: row for row in csv.reader(copy.path.read_text().splitlines())}
    first, second, third = (new[row[3]] for row in rows[1:4])
    assert first[0] != ids[0] and second[1] == first[0]
    assert third[2] not in (ids[0], first[0])
    keys = tomllib.loads(client.describe(table).spec)["keys"]
    assert keys == {"person": ["case", "met"], "visit": ["visit"]}


def test_what_the_files_contradict_is_refused_with_every_line(client, tmp_path):
    spec = """[keys]
    person = ["nobody"]
    [tables."visits.csv"]
    keep = ["nothing"]
    columns.wait = { role = "text" }
    columns.sex = { role = "measurement" }
    [tables."other.csv"]
    """
    table = write(tmp_path / "visits.csv", ROWS)
    with pytest.raises(InputError) as refusal:
        client.register(table, spec=File("s.toml", spec.encode()))
    assert re.findall(r"s.toml, line (\d)", str(refusal.value)) == list("24567")
    with pytest.raises(InputError, match="spec, line 2: bmi is derived"):
        client.register(table, spec='[tables."visits.csv"]\ncolumns.bmi.role = "measurement"')
    with pytest.raises(InputError, match="spec, line 2: rate must be"):
        client.register(table, spec="\nrate = 7")
    assert client.datasets() == []


def test_a_file_that_would_be_refused_is_still_described(client, tmp_path):
    table = write(tmp_path / "t.csv", [row[2:4] for row in ROWS])
    described = client.describe(table, shuffle=False)
    assert "would be refused" in described.warnings[0]
    assert set(tomllib.loads(described.spec)["tables"]["t.csv"]["columns"]) == {"date", "sex"}


def test_the_api_takes_a_spec_and_opens_no_path_that_it_names(client, tmp_path):
    def described(spec):
        files = {"file": write(tmp_path / "t.csv", ROWS), "spec": File("s.toml", spec)}
        return client.gateway.result(client.gateway.upload("/v1/descriptions", files, {}))

    spec = described(b'owner = "o"\nsmallest_leak = 0.9\nkeep = "cost"')["spec"]
    assert 'owner = "o"' in spec and 'keep = ["cost"]' in spec and '"90%"' in spec
    assert client.gateway.get("/v1/owners")["items"] == []
    with pytest.raises(InputError, match="line 2: The gateway opens no path"):
        described(b'owner = "o"\nprotect = "t.csv"')
    with pytest.raises(InputError, match="owner"):
        described(b"exact = true")


def test_the_example_in_the_manual_runs(cli, examples, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "spec.md").read_text()
    (tmp_path / "spec.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    (tmp_path / "cardio.txt").write_text("P100000\n")
    table = examples / "visits.csv"
    cli.run("issue", table, "--spec", "spec.toml", "--out", "out", "--rate", 0.1, "--no-pseudonyms")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["cardio", "genetics"]
    pairs = zip(
        *(
            csv.DictReader(x.read_text().splitlines())
            for x in (table, tmp_path / "out/genetics/visits.csv")
        ),
        strict=True,
    )
    changed = {name for old, new in pairs for name in old if old[name] != new[name]}
    assert changed == {"height_cm", "weight_kg", "bmi", "cost"}
    share = csv.DictReader((tmp_path / "out/cardio/visits.csv").read_text().splitlines())
    assert {(row["patient_id"], "cost" in row) for row in share} == {("P100000", False)}


def test_describe_prints_or_writes_and_its_paths_are_relative_to_the_spec(cli, tmp_path):
    write(tmp_path / "t.csv", ROWS)
    (tmp_path / "ids.txt").write_text(ROWS[1][1])
    flags = ("--protect", "ids.txt", "--rate", 0.1, "--to", "lab a")
    assert tomllib.loads(cli.run("describe", "t.csv", *flags).stdout)["protect"] == "ids.txt"
    cli.run("describe", "t.csv", *flags, "--out", "specs/t.toml")
    assert 'protect = "../ids.txt"' in (tmp_path / "specs/t.toml").read_text()
    cli.run("issue", "t.csv", "--spec", "specs/t.toml", "--out", "out")
    assert len(list((tmp_path / "out").glob("*/t.csv"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["tables", "trails", "sequences", "studies/omop"])
def test_an_unedited_spec_changes_nothing_for_real_files(client, corpus, tmp_path, folder):
    issued = 0
    for number, path in enumerate(sorted((corpus / folder).iterdir())):
        options = {"owner": path.name, "rate": 0.05}
        try:
            client.delete(client.register(path, **options).dataset)
        except InputError:
            continue
        round_trip(client, path, tmp_path / str(number), **options)
        issued += 1
    assert issued
