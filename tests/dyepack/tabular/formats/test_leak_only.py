import io
import subprocess
import zipfile
from dataclasses import replace

import pyreadstat
import pytest

from dyepack.domains.registry import Leak
from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.tabular.formats import isolated
from dyepack.tabular.formats.registry import open_leaked_tables
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies
from tests.dyepack.tabular.formats.surveys import dta, read, survey

_OFFICE = "urn:oasis:names:tc:opendocument:xmlns"


def ods(rows):
    """A spreadsheet with these rows of XML."""
    spaces = " ".join(f'xmlns:{x}="{_OFFICE}:{x}:1.0"' for x in ("office", "table", "text"))
    with zipfile.ZipFile(data := io.BytesIO(), "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


def as_ods(frame, *_):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = ("".join(map(cell.format, row)) for row in (frame.columns, *frame.values))
    return ods("".join(f"<table:table-row>{row}</table:table-row>" for row in rows))


def as_por(frame, folder, _):
    pyreadstat.write_por(frame.drop(columns="town").rename(columns=str.upper), folder / "leak")
    return (folder / "leak").read_bytes()


def as_xls(frame, folder, program):
    frame.to_csv(folder / "leak.csv", index=False)
    profile = f"-env:UserInstallation={folder.as_uri()}/profile"
    command = [program("soffice"), profile, "--headless", "--convert-to", "xls", "leak.csv"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (folder / "leak.xls").read_bytes()


@pytest.mark.parametrize(
    ("saved", "save_as"),
    [
        (as_ods, ".xlsx"),
        pytest.param(as_por, ".sav", marks=pytest.mark.slow),
        pytest.param(as_xls, ".xlsx", marks=pytest.mark.slow),
    ],
)
def test_it_is_traced_and_issuing_it_names_another_format(saved, save_as, tmp_path, program):
    memory = Memory()
    dataset = memory.add(dta(survey()), "ab", rate=0.2, carriers={"shuffle": False})
    leak = saved(read(memory.copy(dataset, "b"))[0], tmp_path, program)
    assert list(memory.trace(leak).accused) == ["b"]
    with pytest.raises(InputError, match=f"only as a leak. To issue copies, save it as {save_as}"):
        Copies(leak)


@pytest.mark.slow
def test_a_sas_dataset_is_read(corpus):
    [found] = open_leaked_tables(source := Source.from_path(corpus / "stats/iris.sas7bdat"))
    assert (found.rows, found.header[0], found.first_rows(1)[0][:2]) == (
        150,
        "Sepal_Length",
        ("5.1", "3.5"),
    )
    with pytest.raises(InputError, match=r"save it as a SAS transport file \(\.xpt\)"):
        _ = found.warnings
    with source.open() as stream, pytest.raises(InputError, match="SAS dataset, but it is damaged"):
        Leak(Source.from_bytes(stream.read(70_000)))


def test_a_small_file_of_very_many_cells_meets_the_limit_on_memory():
    cell = (
        '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" '
        'office:value="1"/>'
    )
    data = ods(f'<table:table-row table:number-rows-repeated="20000">{cell}</table:table-row>')
    with pytest.raises(InputError, match="damaged, encrypted or too large"):
        Leak(replace(Source.from_bytes(data), limits=Limits(held_bytes=1 << 20)))


@pytest.mark.parametrize("fault", ["import os; os._exit(139)", "import time; time.sleep(60)"])
def test_a_reader_that_dies_or_hangs_is_run_once_and_gives_an_error(fault, tmp_path, monkeypatch):
    (script := tmp_path / "reader.py").write_text(fault)
    monkeypatch.setattr(isolated, "READER", script)
    monkeypatch.setattr(isolated, "_PATIENCE", 0.01)
    source = Source.from_bytes(ods(""))
    with pytest.raises(InputError, match="OpenDocument spreadsheet, but it is damaged"):
        Leak(source)
    monkeypatch.delattr(isolated, "run")
    with pytest.raises(InputError, match="damaged"):
        Leak(source)
