"""The made-up study goes to three projects through two quarters and a withdrawal."""

import csv
import io
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from dyepack.releases.examples import STUDY, write_study
from dyepack_client import Client, File

PROJECTS = ("genetics", "cardio", "diabetes")
TABLES = ("participants.csv", "visits.csv", "labs.csv")
KEYS = {"participant_id": "", "mother_id": "", "visit_id": "visit"}
GONE = "H41676"  # a mother, whom genetics, cardio and diabetes all hold
ONLY_IN_ALL = "H33757"  # whom genetics alone holds


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text()))) if path.exists() else []


def read_study(folder, real=None):
    """Read a study's tables and genotypes. `real` undoes a recipient's pseudonyms."""

    def undone(kind, id):
        return real[kind, id] if real and id not in ("", "0") else id

    tables = {
        name: [
            {x: undone(KEYS[x], cell) if x in KEYS else cell for x, cell in row.items()}
            for row in rows_of(folder / name)
        ]
        for name in TABLES
    }
    samples, genotypes = [], {}
    if (fam := folder / "genotypes.fam").exists():
        lines = (line.split() for line in fam.read_text().splitlines())
        samples = [(undone("", cells[1]), undone("", cells[3])) for cells in lines]
        packed = np.frombuffer((folder / "genotypes.bed").read_bytes()[3:], np.uint8)
        codes = packed.reshape(-1, -(-len(samples) // 4), 1) >> np.arange(0, 8, 2) & 3
        codes = codes.reshape(len(codes), -1)
        genotypes = {id: codes[:, at].tobytes() for at, (id, _) in enumerate(samples)}
    return SimpleNamespace(tables=tables, samples=samples, genotypes=genotypes)


def cells_of(study):
    """Every value but the keys, by its table, its row's real key and its column."""
    cells = {("genotypes", id, ""): values for id, values in study.genotypes.items()}
    for name, rows in study.tables.items():
        for row in rows:
            key = row.get("visit_id") or row["participant_id"]
            cells |= {(name, key, x): cell for x, cell in row.items() if x not in KEYS}
    return cells


@pytest.mark.slow
def test_three_projects_two_quarters_and_a_withdrawal(cli):
    root, held = cli.cwd, defaultdict(list)
    client = Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])

    def issue(out, *arguments):
        cli.run("issue", STUDY, f"--out={out}", *arguments)
        for name in sorted(path.name for path in (root / out).iterdir()):
            ids = rows_of(client.ids(name, root / "ids.csv", owner=STUDY))
            real = {("visit" * bool(x.get("kind")), x["pseudonym"]): x["id"] for x in ids}
            held[name].append(read_study(root / out / name / STUDY, real))
            held[name][-1].real = real

    write_study(root)
    issue("first", f"--spec={STUDY}.toml", "--rate=0.02")
    cli.run("withdraw", GONE, ONLY_IN_ALL, f"--owner={STUDY}", "--out=notices")
    for name in PROJECTS:
        told = [
            held[name][0].real["", x["id"]]
            for x in rows_of(root / "notices" / name / "withdrawn.csv")
        ]
        assert set(told) == ({GONE, ONLY_IN_ALL} if name == "genetics" else {GONE})

    write_study(root, quarters=2)
    truth = read_study(root / STUDY)
    issue("second", f"--spec={STUDY}.toml")
    (root / "wider.toml").write_text(
        f'owner = "{STUDY}"\n[recipients.cardio]\n[recipients.diabetes]'
    )
    issue("wider", "--spec=wider.toml")

    # Each project has just its share, less those who withdrew.
    gone = {GONE, ONLY_IN_ALL}
    everybody = {row["participant_id"] for row in truth.tables["participants.csv"]}
    for name in PROJECTS:
        copy, listed = held[name][1], root / f"{name}.txt"
        people = (set(listed.read_text().split()) if listed.exists() else everybody) - gone
        visits = {
            x["visit_id"] for x in truth.tables["visits.csv"] if x["participant_id"] in people
        }
        participants, own_visits, labs = copy.tables.values()
        assert {x["visit_id"] for x in own_visits} == visits
        assert {x["visit_id"] for x in labs} == (set() if name == "cardio" else visits)
        assert copy.genotypes.keys() == (set() if name == "cardio" else people)
        assert {x["participant_id"] for x in participants} == (
            set() if name == "diabetes" else people
        )
        assert {x["mother_id"] for x in participants} <= {"", *people}
        assert {mother for _, mother in copy.samples} <= {"0", *people}
    assert list(held["diabetes"][1].tables["visits.csv"][0]) == [
        *("visit_id", "participant_id", "date", "weight_kg", "bmi")
    ]

    true_cells = cells_of(truth)
    for name in PROJECTS:
        # The formula holds in all that a project has, taken together, as well as in the original.
        seen = {}
        for copy in held[name]:
            for place, value in cells_of(copy).items():
                assert seen.setdefault(place, value) == value, (name, place)
        for row in (x for copy in held[name] for x in copy.tables["visits.csv"]):
            if height := seen.get(("participants.csv", row["participant_id"], "height_cm")):
                bmi = float(row["weight_kg"]) / (float(height) / 100) ** 2
                assert abs(bmi - float(row["bmi"])) <= 0.0501, (name, row)
        marked = {place[0] for place, value in seen.items() if true_cells[place] != value}
        assert marked >= {"visits.csv", "labs.csv", "genotypes"}

    for name in PROJECTS:
        participants, visits, labs = held[name][1].tables.values()
        person = {row["participant_id"]: row for row in participants}
        results = {row["visit_id"]: row for row in labs}
        merged = [
            person.get(x["participant_id"], {}) | x | results.get(x["visit_id"], {}) for x in visits
        ]
        names = [column for column in merged[0] if column not in KEYS]
        lines = sorted(",".join(row[column] for column in names) for row in merged)
        found = client.trace(File("merged.csv", "\n".join([",".join(names), *lines, ""]).encode()))
        assert found.accused == [name]
        assert not any("was given" in line for line in found.warnings)
    first = root / "first" / "cardio" / STUDY / "visits.csv"
    assert client.trace(first).accused == ["cardio"]
    client.close()
