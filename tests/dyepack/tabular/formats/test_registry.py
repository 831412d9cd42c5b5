import io
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest

from dyepack.domains.locations.examples import checkins
from dyepack.domains.stored import load_layout
from dyepack.domains.tables.examples import transactions
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.tabular.formats import registry
from dyepack.tabular.table import Edits
from tests.dyepack.domains.genotypes.samples import ceu
from tests.dyepack.domains.sequences.conversions import as_csv
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats import toy
from tests.dyepack.tabular.formats.guesses import forbid_guesses
from tests.dyepack.tabular.formats.studies import Copies, add_sheet, people, workbook


def test_a_new_format_needs_only_its_module_and_a_line_of_the_registry(monkeypatch):
    monkeypatch.setattr(registry, "FORMATS", {"toy": toy.__name__, **registry.FORMATS})
    original, memory = pa.table(people(400)), Memory()
    dataset = memory.add(toy.dump(original), ["a", "b", "c"], rate=0.2, carriers={"shuffle": False})
    copy = toy.load(leak := memory.copy(dataset, "b"))
    assert copy.schema == original.schema
    changed = {name for name in copy.column_names if copy[name] != original[name]}
    assert changed == {"height", "weight"}
    assert list(memory.trace(leak).accused) == ["b"]
    assert list(memory.trace(copy.to_pandas().to_csv().encode()).accused) == ["b"]

    numbered = toy.dump(pa.table(people(60, ids=list(range(700_000, 700_060)))))
    owner = Memory()
    dataset = owner.add(numbered, ["a", "b"], carriers={"pseudonyms": True})
    ids_alone = toy.load(owner.copy(dataset, "a")).select(["patient_id"])
    assert list(owner.trace(toy.dump(ids_alone)).accused) == ["a"]

    arranged, real = Copies(toy.dump(original)).arranged()
    ids = toy.load(arranged)["patient_id"].to_pylist()
    assert [real[id] for id in ids] == original["patient_id"].to_pylist()[::-1]


def with_visits(book, sheet):
    add_sheet(book, "Tests", people(60)[["patient_id"]].assign(score=range(100, 160)))


def visits():
    return pd.read_csv(io.StringIO(checkins(9, 16)))


FILES = {
    "text": lambda: f"Study\n\n{people().to_csv(index=False)}Total,,,,,,1\n".encode("utf-16"),
    "workbook": lambda: workbook(people(60), with_visits),
    "Parquet": lambda: people().to_parquet(),
    "sequences": lambda: as_csv(transactions(5, 30)),
    "check-ins": lambda: checkins(9, 16).encode(),
    "check-ins in Parquet": lambda: visits().to_parquet(),
}


@pytest.mark.parametrize("kind", FILES)
def test_rendering_guesses_nothing(kind, monkeypatch):
    copies = Copies(FILES[kind](), **({"column": "kind"} if kind == "sequences" else {}))
    before = copies.marked(), copies.arranged(copies.marks)[0], copies.differences()
    forbid_guesses(monkeypatch)
    with pytest.raises(AssertionError, match="A guess"):
        registry.open_table(Source.from_bytes(copies.data))
    assert (copies.marked(), copies.arranged(copies.marks)[0], copies.differences()) == before


def test_a_layout_with_no_schema_is_not_rendered_by_a_guess():
    record = Copies(FILES["Parquet"]()).layout.to_record()
    fields = {name: value for name, value in record.fields.items() if name != "schema"}
    with pytest.raises(InputError, match="earlier release"):
        load_layout(Record(record.kind, 1, fields, record.arrays).to_bytes())


@pytest.mark.parametrize("format", ["csv", "parquet", "json", "html"])
def test_every_format_gives_its_rows_in_batches(format):
    frame = people(30)[["patient_id", "note", "height"]].replace("a\tb", "a b")
    data = frame.to_json(orient="records") if format == "json" else None
    data = data or getattr(frame, f"to_{format}")(index=False)
    [table] = registry.open_leaked_tables(
        Source.from_bytes(data if format == "parquet" else data.encode())
    )
    read = pa.Table.from_batches(table.batches()).to_pandas()
    assert (read.height.dtype == float) == (format == "parquet")
    assert read.astype({"height": float}).values.tolist() == frame.values.tolist()
    if format == "html":
        with pytest.raises(InputError, match="read only as a leak"):
            table.write(Edits())


def test_reading_a_vcf_loads_neither_arrow_nor_lxml(tmp_path):
    (tmp_path / "cohort.vcf").write_bytes(ceu(100))
    script = (
        "import sys, dyepack.compat.layouts;"
        "from dyepack.domains.contract import Request;"
        "from dyepack.domains.registry import Leak, read_original;"
        "from dyepack.files.sources import Source;"
        "source = Source.from_path(sys.argv[1]);"
        "Leak(source).align(read_original(Request(source, bytes(16))).layout);"
        "print(*{'pyarrow', 'lxml', 'dyepack.tabular.formats.xlsx'} & set(sys.modules))"
    )
    said = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "cohort.vcf"], text=True
    )
    assert said.split() == ["dyepack.tabular.formats.xlsx"]
