"""What a verdict says of leaks that are odd, mixed, or nobody's."""

import gzip
import io
import json
import sqlite3
import zipfile

import numpy as np
import pandas as pd
import pytest

from dyepack.attribution.search import Search
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.sketches import Index
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame
from tests.dyepack.releases.memory import Memory
from tests.dyepack.releases.test_table_carriers import EXACT, saved, survey
from tests.dyepack_worker.genomes import vcf

VISITS = clinic(600)
IDS = ["visit_id", "patient_id"]


@pytest.fixture(scope="module")
def store():
    memory = Memory()
    memory.add(as_bytes(VISITS), "abcd", rate=0.2)
    return memory


def copy_of(memory, name, dataset="ds_0"):
    return frame(memory.copy(dataset, name))


def folder(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(f"{name}.csv", as_bytes(data))
    return packed.getvalue()


def files_of(found):
    files = {name: set() for name in found.accused}
    for one in found.carriers:
        files[one.recipient] |= {place.file for place in one.found_in}
    return files


def standardised(table):
    table = pd.read_csv(io.BytesIO(as_bytes(table)))
    numbers = table.select_dtypes("number").drop(columns=IDS, errors="ignore")
    return table.assign(**(numbers - numbers.mean()) / numbers.std())


def pg_dump(tables, inserts=False):
    lines = ["--", "-- PostgreSQL database dump", "--", "\\restrict abc", "SET row_security = off;"]
    for name, table in tables.items():
        columns = ",\n".join(f'    "{column}" text' for column in table)
        lines.append(f"CREATE TABLE public.{name} (\n{columns}\n);")
    for name, table in tables.items():
        if inserts:
            rows = (", ".join(f"'{cell}'" if cell else "NULL" for cell in x) for x in table.values)
            lines += [f"INSERT INTO public.{name} VALUES ({row});" for row in rows]
        else:
            lines.append(f"COPY public.{name} ({', '.join(table)}) FROM stdin;")
            lines += ["\t".join(cell or "\\N" for cell in row) for row in table.values] + ["\\."]
    return "\n".join([*lines, ""]).encode()


def sqlite_dump(tables):
    database = sqlite3.connect(":memory:")
    for name, table in tables.items():
        pd.read_csv(io.BytesIO(as_bytes(table))).to_sql(name, database, index=False)
    text = "\n".join(database.iterdump())
    database.close()
    return text.encode()


DUMPS = [pg_dump, lambda tables: pg_dump(tables, inserts=True), sqlite_dump]
LOGINS = pd.DataFrame({"user": [f"u{n}" for n in range(900)], "host": "gate", "port": "22"})


@pytest.mark.parametrize("dump", DUMPS, ids=["COPY", "INSERT", "SQLite"])
def test_a_copy_in_a_dump_is_attributed_and_a_strangers_dump_is_cleared(store, dump):
    found = store.trace(dump({"logins": LOGINS, "visits": copy_of(store, "b")}))
    assert (found.accused, found.dataset) == (["b"], "ds_0")
    assert store.trace(dump({"logins": LOGINS, "visits": clinic(60, 7)})).verdict == "no_match"


def test_a_dump_is_read_inside_a_compressed_folder(store):
    leak = folder(db=gzip.compress(pg_dump({"visits": copy_of(store, "c")})), notes=b"hello")
    assert files_of(store.trace(leak)) == {"c": {"db.csv!public.visits"}}


@pytest.mark.parametrize(
    "hide",
    [
        lambda table: as_bytes(LOGINS) + as_bytes(table[:50], sep="\t"),
        lambda table: as_bytes(LOGINS[:50].assign(body=[*map(json.dumps, records(table))][:50])),
    ],
    ids=["after a longer table", "in cells"],
)
def test_a_file_that_was_partly_understood_is_not_cleared(store, hide):
    found = store.trace(hide(copy_of(store, "b")))
    assert (found.verdict, found.dataset) == ("inconclusive", None)
    assert "cannot be cleared" in found.warnings[0]


def records(table):
    return table.to_dict("records")


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.sample(200, random_state=0),
        lambda t: t.select_dtypes("number").sample(frac=1, random_state=0).add_prefix("x"),
    ],
    ids=["whole", "a sample", "renamed numbers alone"],
)
def test_a_standardised_copy_is_put_down_to_its_dataset(store, change):
    found = store.trace(as_bytes(change(standardised(copy_of(store, "b")))))
    assert (found.dataset, found.accused) == ("ds_0", ["b"])
    assert "standardised" in found.matched_by and "standardised" in {x.kind for x in found.maps}


@pytest.mark.parametrize("rows", [300, 100])
def test_a_standardised_stranger_is_neither_cleared_nor_put_down_to_a_dataset(store, rows):
    found = store.trace(as_bytes(standardised(clinic(300, 5))[:rows]))
    assert (found.verdict, found.dataset) == ("inconclusive", None)


def test_flags_are_not_taken_for_measurements_that_are_rarely_zero_or_one():
    rng, memory = np.random.default_rng(0), Memory()
    table = pd.DataFrame(rng.normal(70, 15, (400, 6)).round()).add_prefix("m")
    table.iloc[:2] = [[0, 0, 1, 1, 0, 1], [0, 0, 1, 0, 0, 1]]
    memory.add(as_bytes(table), "ab")
    flags = rng.random((200, 12)) < [0.02, 0.02, 0.98, 0.6, 0.02, 0.98] * 2
    assert memory.trace(as_bytes(pd.DataFrame(flags * 1).add_prefix("is_"))).dataset is None


def test_a_column_that_many_tables_could_have_names_no_dataset(store):
    found = store.trace(as_bytes(VISITS[["sex"]].sample(100, random_state=0)))
    assert (found.verdict, found.dataset) == ("inconclusive", None)
    assert "could be from many tables" in found.warnings[0]


@pytest.mark.slow
def test_a_real_table_is_never_put_down_to_another(corpus):
    def read(name):
        return gzip.decompress((corpus / "tables" / f"{name}.csv.gz").read_bytes())

    memory = Memory()
    nhanes = memory.add(read("nhanes"), "ab", rate=None)
    copy = standardised(memory.copy(nhanes, "a"))
    assert memory.trace(as_bytes(copy.assign(ID=frame(read("nhanes")).ID))).dataset == nhanes
    adult = standardised(as_bytes(frame(read("adult"), header=None).add_prefix("c")))
    visits = standardised(read("encounters")).filter(regex="CODE|COST|COVERAGE|CLASS")
    for stranger in adult, visits.sample(200, random_state=0):
        found = memory.trace(as_bytes(pd.get_dummies(stranger, dtype=int)))
        assert (found.verdict, found.dataset) == ("inconclusive", None)


@pytest.mark.parametrize("text", [b"hello world\n", b"Call me on 5550123 about order 8812731.\n"])
def test_text_with_nothing_of_a_dataset_names_none(text):
    memory = Memory()
    memory.add(as_bytes(VISITS), "ab", rate=None, carriers=EXACT)
    found = memory.trace(text)
    assert (found.verdict, found.dataset, found.filename) == ("inconclusive", None, None)
    assert "Only pseudonyms were looked for" in found.warnings[0]


@pytest.mark.parametrize("older_first", [True, False])
def test_the_release_that_has_most_of_the_leak_is_named(monkeypatch, older_first):
    memory = Memory()
    memory.add(as_bytes(VISITS[:480]), "ab", rate=0.2)
    second = memory.add(as_bytes(VISITS[20:]), "ab", rate=0.2)
    step = -1 if older_first else 1
    monkeypatch.setattr(Index, "likeliest", lambda index, family, _: index.newest(family)[::step])
    leak = copy_of(memory, "a", second).drop(columns=IDS).assign(score=1, ward="east")
    found = memory.trace(as_bytes(leak))
    assert (found.accused, found.dataset) == (["a"], second)


@pytest.mark.parametrize(
    "data, terms",
    [
        (saved(survey()), {"rate": None}),
        (as_bytes(VISITS), {}),
        (as_bytes(VISITS), {"rate": None, "carriers": EXACT}),
        (vcf([0], stop=800), {}),
    ],
    ids=["order", "marks", "pseudonyms", "a genome"],
)
def test_the_original_is_called_the_original(data, terms):
    memory = Memory()
    dataset = memory.add(data, "ab", **terms)
    for leak in data, gzip.compress(data):
        found = memory.trace(leak, false_accusation=0.99)
        assert (found.verdict, found.dataset) == ("inconclusive", dataset)
        (warning,) = found.warnings
        assert "is the original of ds_0" in warning and "byte for byte" in warning
    assert "original of" not in " ".join(memory.trace(memory.copy(dataset, "a")).warnings)


@pytest.mark.parametrize(
    "data, terms",
    [
        (as_bytes(VISITS), {"rate": 0.2}),
        (saved(survey()), {"rate": None}),
        (as_bytes(VISITS), {"rate": None, "carriers": EXACT}),
    ],
    ids=["marks", "order", "pseudonyms"],
)
def test_three_recipients_files_in_a_folder_name_all_three(data, terms):
    memory = Memory()
    memory.add(data, "abcde", **terms)
    copies = {name * 2: memory.copy("ds_0", name) for name in "ace"}
    found = memory.trace(folder(**copies, original=data))
    assert files_of(found) == {name: {f"{name * 2}.csv"} for name in "ace"}
    assert any("original.csv is the original" in line for line in found.warnings)


def test_files_of_different_datasets_name_each_recipient_under_one_bound():
    memory = Memory()
    visits = memory.add(as_bytes(VISITS), "abc", rate=0.2)
    answers = memory.add(saved(survey()), "abc", rate=None)
    genome = memory.add(vcf([0], stop=1500), "cde", rate=0.1)
    held = {"v": (visits, "a"), "w": (visits, "b"), "s": (answers, "b"), "g": (genome, "d")}
    leak = folder(**{file: memory.copy(*copy) for file, copy in held.items()})
    found = memory.trace(leak)
    assert files_of(found) == {"a": {"v.csv"}, "b": {"s.csv", "w.csv"}, "d": {"g.csv"}}
    assert {x.dataset for x in found.carriers if x.recipient == "d"} == {genome}
    reached = [x.recipient for x in found.ranking if x.log10_evidence >= found.log10_threshold]
    assert sorted(reached) == sorted(found.accused)
    trials = list(Search(memory, [Source.from_bytes(leak)], 1e-3).trials())
    assert len(trials) == 5
    assert sum(trial.match.false_accusation for trial in trials) == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "paste",
    [
        ",".join,
        "\t".join,
        lambda row: "  ".join(cell.replace(" ", "_") for cell in row),
        lambda row: row.to_json(),
    ],
    ids=["commas", "tabs", "spaces", "JSON"],
)
def test_one_pasted_line_gets_a_verdict(store, paste):
    found = store.trace(paste(copy_of(store, "b").iloc[40]).encode() + b"\n")
    assert (found.verdict, found.dataset) == ("inconclusive", "ds_0")


def test_a_header_alone_names_no_dataset_and_prose_is_still_an_error(store):
    found = store.trace(",".join(VISITS).encode())
    assert (found.verdict, found.dataset) == ("inconclusive", None)
    with pytest.raises(InputError, match="not a file that dyepack reads"):
        store.trace(b"hello world\n")


def test_releases_that_a_later_one_contains_are_not_opened():
    memory = Memory()
    for rows in range(150, 601, 50):
        newest = memory.add(as_bytes(VISITS[:rows]), "ab", rate=0.3)
    for leak, dataset in (copy_of(memory, "a", newest)[-50:], newest), (clinic(50, 3), None):
        memory.opened.clear()
        assert memory.trace(as_bytes(leak)).dataset == dataset
        assert len(set(memory.opened)) <= 2
    assert memory.trace(memory.copy("ds_3", "b")).dataset == "ds_3"


def test_a_release_is_still_opened_if_a_later_one_has_its_rows_under_other_ids():
    memory = Memory()
    first = memory.add(as_bytes(VISITS[:500]), "ab", rate=0.3)
    memory.add(as_bytes(VISITS.assign(visit_id=[f"X{n:07}" for n in range(600)][::-1])), "ab")
    leak = copy_of(memory, "a", first)[["visit_id", "weight_kg"]]
    assert memory.trace(as_bytes(leak)).dataset == first
