"""Whatever form a table leaks in, its cells come back, and so does the name of its recipient."""

import base64
import contextlib
import io
import subprocess

import pandas as pd
import pytest

from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.embedded import forms
from tests.dyepack.tabular.formats.embedded.reading import lines_to_search, tables_of, unread_in


@pytest.fixture(scope="module")
def memory():
    memory = Memory()
    original = forms.staff().to_csv(index=False).encode()
    memory.add(original, ["a", "b", "c"], rate=0.1, options={"id_column": "employee_id"})
    return memory


@pytest.fixture(scope="module")
def leaked(memory):
    return pd.read_csv(io.BytesIO(memory.copy("ds_0", "b")))[:60]


@pytest.fixture(scope="module")
def of_r(program, leaked, tmp_path_factory):
    return forms.made_by_r(program("Rscript"), leaked, tmp_path_factory.mktemp("r"))


def value(cell):
    with contextlib.suppress(ValueError):
        cell = float(cell)
    return None if cell != cell or cell in ("", "NA", "null") else cell


def assert_has_the_cells(data, frame):
    header, *rows = max(tables_of(data).values(), key=lambda x: len(x) * len(x[0]))
    found = {name: [value(row[at]) for row in rows] for at, name in enumerate(header) if name}
    assert found == {name: [value(cell) for cell in frame[name]] for name in frame}
    assert not unread_in(data)
    # A search of the text sees a row's cells together too.
    cells = [str(frame[name].iloc[7]) for name in ("employee_id", "bonus", "hours")]
    assert any(all(cell in line for cell in cells) for line in lines_to_search(data))


def accused(memory, data):
    return memory.trace(data.encode() if isinstance(data, str) else data).accused


def test_the_rows_convict_as_csv(memory, leaked):
    assert accused(memory, leaked.to_csv(index=False)) == ["b"]


@pytest.mark.parametrize("form", forms.FORMS)
def test_a_frame_is_read_and_traced(memory, leaked, form):
    assert_has_the_cells(data := forms.FORMS[form](leaked), leaked)
    assert accused(memory, data) == ["b"]


@pytest.mark.parametrize("form", forms.R_FORMS)
def test_what_r_writes_is_read_and_traced(memory, leaked, of_r, form):
    assert_has_the_cells(of_r[form], leaked)
    assert accused(memory, of_r[form]) == ["b"]


@pytest.mark.slow
@pytest.mark.parametrize("form", forms.FILES_INSIDE)
def test_a_file_inside_another_is_traced(memory, leaked, program, form):
    if "picture" in form:
        program("tesseract")
    assert accused(memory, forms.FILES_INSIDE[form](leaked)) == ["b"]


def test_a_table_is_joined_across_the_pages_of_a_pdf(memory, leaked, program, tmp_path):
    pdf = forms.printed_by_office(program("soffice"), leaked, tmp_path)
    assert_has_the_cells(pdf, leaked)
    assert accused(memory, pdf) == ["b"]


@pytest.mark.parametrize("show", [repr, pd.DataFrame._repr_html_])
def test_omitted_rows_and_columns_are_left_out(show):
    frame = forms.staff()
    with pd.option_context("display.max_columns", 6, "display.width", 200):
        data = forms.notebook(forms.result(text_plain=show(frame)))
    assert_has_the_cells(data, frame.iloc[[*range(5), *range(-5, 0)], [0, 1, 2, -3, -2, -1]])


@pytest.mark.parametrize("spaces", range(3))
def test_a_file_in_a_link_is_read_however_its_base_64_ends(spaces):
    table = forms.staff(20).to_csv(index=False) + " " * spaces
    page = f'<p><a href="data:text/csv;base64,{base64.b64encode(table.encode()).decode()}">rows</a>'
    assert not unread_in(page) and set(table.splitlines()) <= set(lines_to_search(page))


def test_names_that_have_names_of_their_own_are_read(program, tmp_path):
    script = 'saveRDS(structure(c(101, 102), names = c(x = "first", y = "second")), "a.rds")'
    subprocess.run([program("Rscript"), "-e", script], cwd=tmp_path, check=True)
    [rows] = tables_of((tmp_path / "a.rds").read_bytes()).values()
    assert [(name, float(number)) for name, number in rows[1:]] == [("first", 101), ("second", 102)]
