"""The filter and the trace of what passes it, on a catalogue in memory."""

import io
import json
import random
import uuid
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from dyepack.attribution.people import people_by_pseudonym
from dyepack.attribution.scanning import indexing
from dyepack.attribution.scanning.filter import Filter, whole_lines
from dyepack.attribution.scanning.indexing import DatasetIndex
from dyepack.attribution.scanning.judging import files_by_name, judge, shares_of_bound
from dyepack.attribution.scanning.pseudonyms import OwnerIds, distinct, may_hold_pseudonyms
from dyepack.attribution.scanning.rows import row_steps
from dyepack.domains.locations import examples as trails
from dyepack.files.packs import Tally
from dyepack.files.sources import Source
from tests.dyepack.files.archives import zipped
from tests.dyepack.releases.memory import Memory
from tests.dyepack_gateway.stack import genome

FIVE = ["seen", "weight", "glucose", "cost", "height"]


def table(rows, seed):
    draw = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "patient_id": [f"PT-{seed}{number:05d}" for number in range(rows)],
            "site": draw.choice(["north ward", "south", "east"], rows),
            "seen": (np.datetime64("2020-01-01") + draw.integers(0, 900, rows)).astype(str),
            "weight": draw.normal(75, 12, rows).round(1),
            "glucose": draw.normal(5.5, 0.8, rows).round(2),
            "cost": draw.normal(400, 80, rows).round(2),
            "height": draw.normal(170, 9, rows).round(1),
        }
    )


def as_csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


class Scanner:
    def __init__(self, memory):
        self.memory = memory
        made = {x: DatasetIndex.of(memory, own, 7) for x, own in memory.releases.items()}
        self.indexes = {x: DatasetIndex.from_bytes(own.to_bytes()) for x, own in made.items()}
        self.filter = Filter(self.indexes, 7)

    def screen(self, data):
        source = Source.from_bytes(data.encode() if isinstance(data, str) else data)
        [screening] = self.filter.screen(source)
        return screening

    def judge(self, data):
        screening = self.screen(data)
        return judge(self.memory, screening, 1e-3) if screening.may_be_data else None

    def ids(self, found):
        """Each person's id, with whether the match is sure."""
        release = self.memory.release(found.dataset)
        index = self.memory.layout(release).lineup(self.memory.source(release))
        return found.ids(index, "owner", release.summary["people"])

    def has_pseudonyms(self, *texts):
        files = [self.screen(text).numbers for text in texts]
        files = [{space: distinct(parts) for space, parts in x.items()} for x in files]
        return may_hold_pseudonyms(self.memory, [OwnerIds.of(self.indexes)], files)


@pytest.fixture(scope="module")
def scanner():
    memory = Memory()
    memory.add(as_csv(table(3000, 1)), ["a", "b", "c"], rate=0.1)
    return Scanner(memory)


@pytest.fixture(scope="module")
def copy(scanner):
    return pd.read_csv(io.BytesIO(scanner.memory.copy("ds_0", "b")))


def in_a_log(frame):
    lines = (" ".join(f"{x}={y}" for x, y in row.items()) for row in frame.to_dict("records"))
    return "".join(f"INFO worker read {line}\nDEBUG idle\n" for line in lines)


FORMS = {
    "csv": as_csv,
    "no header": lambda x: as_csv(x[FIVE[::-1]], header=False, sep=";", decimal=","),
    "indented JSON": lambda x: json.dumps({"a": {"b": x.to_dict("records")}}, indent=1),
    "tuples": lambda x: f"import os\nROWS = {list(x.itertuples(index=False, name=None))}\n",
    "log": in_a_log,
    "among strangers": lambda x: as_csv(pd.concat([table(900, 5)[FIVE], x]), header=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_ten_rows_of_five_cells_are_found_with_their_people(scanner, copy, form):
    for seed in range(3):
        rows = copy.sample(10, random_state=seed)
        judged = scanner.judge(FORMS[form](rows[FIVE]))
        assert judged.is_finding and judged.attribution.dataset == "ds_0"
        assert set(judged.attribution.accused) <= {"b"}
        ids = {id: x for found in judged.people for id, x in scanner.ids(found).items()}
        assert {id for id, is_sure in ids.items() if is_sure} <= set(rows.patient_id)
        assert len(ids.keys() & set(rows.patient_id)) >= 9
        assert {name for found in judged.people for name in found.columns} == set(FIVE)


def test_rows_that_no_reader_understands_still_convict(scanner, copy):
    assert scanner.judge(in_a_log(copy[FIVE][:400])).attribution.accused == ["b"]


def test_a_table_with_no_cell_left_as_it_was_passes_by_its_header(scanner, copy):
    assert scanner.screen(as_csv(copy[FIVE[1:]] * 1.37)).may_be_data


def test_other_peoples_rows_are_no_finding(scanner):
    strangers = table(20_000, 2)
    assert not scanner.screen(as_csv(strangers, header=False)).may_be_data
    judged = scanner.judge(as_csv(strangers[:2000]))
    assert not (judged.is_finding or judged.doubt)


@pytest.mark.slow
def test_a_strangers_table_opens_few_of_many_datasets():
    memory = Memory()
    for seed in range(14):
        own = table(60, seed + 1).add_suffix(f"_{seed}" * bool(seed))
        memory.add(as_csv(own), rate=0.1, separate=True)
    scanner, first = Scanner(memory), next(iter(memory.releases))
    screening = scanner.screen(as_csv(table(60, 99)))
    assert screening.datasets == {first}
    with mock.patch.object(memory, "layout_to_align", wraps=memory.layout_to_align) as opened:
        assert not judge(memory, screening, 1e-3).is_finding
    ids = {call.args[0].id for call in opened.call_args_list}
    assert first in ids and len(ids) <= 9


def test_a_shared_vocabulary_is_no_finding():
    codes = table(300, 3)[["patient_id", *FIVE[:4]]]
    codes.columns = ["code", "approved", "dose", "strength", "price"]
    drawn = codes.sample(3000, replace=True, random_state=0).reset_index(drop=True)
    memory = Memory()
    rows = pd.concat([table(3000, 4)[["patient_id", "weight", "height"]], drawn], axis=1)
    memory.add(as_csv(rows), ["a"], options={"id_column": "patient_id"})
    assert not [x for x in Scanner(memory).screen(in_a_log(codes)).rows if x.is_certain]


def test_nobody_is_surely_listed_for_a_strangers_row(scanner, copy):
    columns = ["site", "weight", "glucose", "height"]
    mixed = pd.concat([copy[:1500], table(500, 6)]).sample(frac=1, random_state=0)
    ids = scanner.ids(scanner.judge(as_csv(mixed[columns])).people[0])
    sure, real = {id for id, is_sure in ids.items() if is_sure}, set(copy.patient_id[:1500])
    assert len(sure & real) >= 0.99 * len(sure) > 1000 and len(ids.keys() & real) >= 0.99 * 1500


@pytest.mark.parametrize("shape", ["digits", "uuid"])
def test_pseudonyms_are_told_from_other_numbers_of_their_shape(shape):
    draw, rows, memory = random.Random(0), table(500, 1), Memory()

    def other():
        if shape == "uuid":
            return str(uuid.UUID(int=draw.getrandbits(128)))
        return str(draw.randrange(10**8, 10**9))

    rows["patient_id"] = [other() if shape == "uuid" else x for x in rows.patient_id]
    memory.add(as_csv(rows), ["a", "b"], None, carriers={"pseudonyms": True, "exact": True})
    scanner, copy = Scanner(memory), pd.read_csv(io.BytesIO(memory.copy("ds_0", "b")), dtype=str)
    flood = [other() for _ in range(2000)]
    texts = [" ".join(x) for x in (flood, [*flood, *copy.patient_id[:3]], copy.patient_id[:3])]
    assert scanner.has_pseudonyms(*texts) == [False, True, True]
    judged = judge(memory, scanner.screen(texts[2]), 1e-3)
    [result] = judged.results
    [found] = people_by_pseudonym(memory, result, result.verdict.accused[0])
    assert judged.attribution.accused == ["b"]
    real = rows.merge(copy[:3].astype({"cost": float, "weight": float}), on=["cost", "weight"])
    assert scanner.ids(found) == dict.fromkeys(real.patient_id_x, True)


def test_genotypes_and_trails_pass_and_convict(tmp_path):
    memory, cohort = Memory(), genome()[1]
    [walk] = (x.read_bytes() for x in trails.write_examples(tmp_path) if x.suffix == ".gpx")
    datasets = memory.add(cohort, ["a", "b"], 0.01), memory.add(walk, ["a", "b"], 0.3)
    scanner = Scanner(memory)
    for dataset in datasets:
        assert scanner.judge(memory.copy(dataset, "b")).attribution.accused == ["b"]
    assert not scanner.screen(walk.replace(b'lat="4', b'lat="3')).may_be_data


def test_a_filesets_main_file_is_found_again_with_its_companions():
    archive = zipped({"a.bed": b"\x6c\x1b\x01", "a.bim": b"1", "a.fam": b"2", "b.txt": b"3"})
    files = files_by_name(Source.from_bytes(archive, "x.zip"))
    assert len(files["x.zip!a.bed"][0].files) == 3 and "x.zip!b.txt" in files


def test_huge_tables_are_sampled_and_that_is_said(scanner, monkeypatch):
    monkeypatch.setattr(indexing, "_MOST_CELLS", 7000)
    assert Scanner(scanner.memory).filter.sampled == {"ds_0": pytest.approx(1 / 3, abs=0.07)}
    sizes = [1 << 20] * 50 + [40 << 20] * 50
    steps = row_steps(sizes)
    assert steps[0] == 1 and sum(np.divide(sizes, steps)) <= 160 << 20


@pytest.mark.parametrize("tally", [Tally(9, 1, 0), Tally(9, 0, 7), Tally(9, 3, 500)])
def test_the_shares_add_up_to_the_bound(tally):
    for_data, for_ids = shares_of_bound(0.01, tally)
    assert for_data * tally.data + for_ids * tally.ids == pytest.approx(0.01)


def test_no_word_is_cut_between_chunks():
    blocks = list(whole_lines(iter([b"a,12", b"34\nb,5", b"6,78"])))
    assert blocks == [b"a,1234\n", b"b,56", b",78"]
