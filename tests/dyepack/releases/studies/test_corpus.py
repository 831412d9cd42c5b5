"""Real studies go out with pseudonyms and no spec."""

import gzip
import io
import json
import re
from collections import Counter

import pyarrow.parquet as pq
import pytest

from tests.dyepack.releases.studies.issuing import Study, connect, joined, personal, split

UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def folder(corpus, name):
    return {x.name: x.read_bytes() for x in sorted((corpus / "studies" / name).iterdir())}


def omop_tables(files):
    return {x[:-8]: pq.read_table(io.BytesIO(data)) for x, data in files.items()}


def omop_joins(tables):
    """For each reference, how many rows of each person find how many rows of the same person."""
    joins = {}
    for name, table in tables.items():
        for column in table.column_names:
            target = column.removeprefix("preceding_").removesuffix("_id")
            if target in ("person", "visit_occurrence", "visit_detail") and table.num_rows:
                rows = tables[target].to_pylist()
                owner = {row[f"{target}_id"]: row["person_id"] for row in rows}
                pairs = zip(table[column].to_pylist(), table["person_id"].to_pylist(), strict=True)
                found = Counter(id for id, person in pairs if owner.get(id) == person)
                joins[name, column] = sorted(found.values())
    return joins


@pytest.mark.slow
def test_omop(corpus):
    files = folder(corpus, "omop")
    study = Study(files, rate=0.002)
    copies = [study.copy(name) for name in "ab"]
    original, ours, theirs = map(omop_tables, (files, *copies))

    assert omop_joins(ours) == omop_joins(theirs) == omop_joins(original)
    assert sum(map(sum, omop_joins(original).values())) > 60_000
    for name, table in original.items():
        assert ours[name].schema.equals(table.schema)
        if "person_id" not in table.column_names or not table.num_rows:
            assert copies[0][f"{name}.parquet"] == files[f"{name}.parquet"]
            continue
        for column in table.column_names:
            real, one, other = (
                Counter(x[name][column].drop_null().to_pylist()) for x in (original, ours, theirs)
            )
            if column.endswith(("concept_id", "provider_id")):
                assert real == one == other
            elif column.endswith("_id") or UUID.fullmatch(str(next(iter(real), ""))):
                assert len(real) == len(one) == len(other)
                assert not (real & one or real & other or one & other), (name, column)


@pytest.mark.slow
def test_fhir(corpus):
    files = folder(corpus, "fhir")
    study = Study(files, rate=0.002)
    texts = [
        {path: gzip.decompress(data).decode() for path, data in each.items()}
        for each in (files, study.copy("a"), study.copy("b"))
    ]

    def read(study):
        resources = [json.loads(line) for text in study.values() for line in text.splitlines()]
        known = {f"{x['resourceType']}/{x['id']}" for x in resources}
        references = re.findall(r'"reference":"(\w+/[^"]+)"', "".join(study.values()))
        repeats = sum(x["id"] == y["value"] for x in resources for y in x.get("identifier", ()))
        counts = sorted(Counter(x for x in references if x in known).values())
        return {x["id"] for x in resources}, (counts, repeats, len(known))

    (real, joins), (ours, our_joins), (theirs, their_joins) = map(read, texts)
    assert joins == our_joins == their_joins
    assert not ours & theirs
    assert not real & set(UUID.findall("".join([*texts[1].values(), *texts[2].values()])))
    assert {"person", "encounterid", "conditionid", "immunizationid"} <= personal(study.plan).keys()
    shared = [Counter(re.findall(r'"\w+\?identifier=[^"]+"', "".join(x.values()))) for x in texts]
    assert shared[0] == shared[1] == shared[2]


def test_chinook(corpus):
    original = gzip.decompress((corpus / "studies" / "chinook.sqlite.gz").read_bytes())
    study = Study(split(original))
    shared = ("Album", "Artist", "Genre", "MediaType", "Playlist", "PlaylistTrack", "Track")
    sales = """SELECT Customer.Email, Employee.Email, Boss.Email, InvoiceDate, Total, Track.Name
        FROM Customer JOIN Employee ON SupportRepId = Employee.EmployeeId
        JOIN Employee AS Boss ON Boss.EmployeeId = Employee.ReportsTo
        JOIN Invoice USING (CustomerId) JOIN InvoiceLine USING (InvoiceId)
        JOIN Track USING (TrackId)"""

    def read(database):
        with connect(database) as connection:
            run = connection.execute
            assert not run("PRAGMA foreign_key_check").fetchall()
            same = [sorted(run(x)) for x in (sales, "SELECT name FROM sqlite_master")]
            same += [run(f"SELECT * FROM {table}").fetchall() for table in shared]
            tables = ("Customer", "Employee", "Invoice", "InvoiceLine")
            return same, {(x, id) for x in tables for (id,) in run(f"SELECT {x}Id FROM {x}")}

    (same, real), (ours, our_ids), (theirs, their_ids) = map(
        read, (original, joined(study.copy("a")), joined(study.copy("b")))
    )
    assert len(same[0]) == 2240
    assert same == ours == theirs
    assert len(real | our_ids | their_ids) == 3 * len(real)
