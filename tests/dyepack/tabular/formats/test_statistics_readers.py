"""Copies of Stata, SPSS and SAS files, as R's haven, PSPP and pandas read them."""

import subprocess
from collections import Counter

import pytest

from tests.dyepack.releases.issued import Issued
from tests.dyepack.tabular.formats.surveys import FORMATS, in_pandas, survey

# For each file: a line with its own attributes, and then one for each variable.
HAVEN = """
for (path in commandArgs(TRUE)) {
  read <- switch(tools::file_ext(path),
    dta = haven::read_dta, xpt = haven::read_xpt, \\(x) haven::read_sav(x, user_na = TRUE))
  data <- read(path)
  said <- \\(x) paste(typeof(x), deparse1(attributes(x)), sum(is.na(x)))
  lines <- c(said(data), paste(names(data), sapply(data, said)))
  writeLines(lines, paste0(path, ".txt"), useBytes = TRUE)
}
"""
ALL_CARRIERS = {"pseudonyms": True, "shuffle": True}


def words_in(frame):
    """How often each label or other text occurs in each column."""
    return Counter((name, x) for name in frame for x in frame[name] if isinstance(x, str))


@pytest.fixture
def compare(program, tmp_path):
    """Issue a file, and check that each reader finds the original's dictionary in the copy."""

    def run(*command):
        said = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        text = (said.stdout + said.stderr).decode(errors="replace")
        return text.replace("`copy.", "`original.").splitlines()  # Warnings are compared too.

    def check(data, suffix, id_column=None):
        options = {"id_column": [id_column]} if id_column else {}
        carriers = ALL_CARRIERS if id_column else {"shuffle": True}
        issued = Issued(data, carriers, rate=0.02, **options)
        used = [x in issued.carriers for x in ("marks", "pseudonyms", "order")]
        assert used == [True, bool(id_column), True]
        names = f"original.{suffix}", f"copy.{suffix}"
        for name, file in zip(names, (data, issued.copy), strict=True):
            (tmp_path / name).write_bytes(file)

        def assert_alike(original, copy):
            """Only the ids' variable may differ, since it may have to widen."""
            kept = (
                [x for x in side if not id_column or not x.startswith(id_column)]
                for side in (original, copy)
            )
            assert next(kept) == next(kept) and len(original) == len(copy) > 4

        run(program("Rscript"), "-e", HAVEN, *names)
        assert_alike(*((tmp_path / f"{name}.txt").read_text().splitlines() for name in names))
        if suffix == "sav":
            for name in names:
                (tmp_path / f"{name}.sps").write_text(f"GET FILE='{name}'.\nDISPLAY DICTIONARY.\n")
            assert_alike(*(run(program("pspp"), "-O", "format=csv", f"{x}.sps") for x in names))

        if b"LIBV8" in data[:80]:  # pandas reads only version 5.
            return
        original, copy = (in_pandas(x) for x in (data, issued.copy))
        if id_column:
            ids = copy.pop(id_column).map(lambda x: x if isinstance(x, str) else f"{x:.0f}")
            assert set(ids) == set(issued.real)
            del original[id_column]
        assert copy.dtypes.map(str).to_dict() == original.dtypes.map(str).to_dict()
        assert words_in(copy) == words_in(original)

    return check


@pytest.mark.parametrize(
    "format",
    [
        pytest.param(x, marks=() if x in ("dta 118", "sav", "xpt 5") else pytest.mark.slow)
        for x in FORMATS
    ],
)
def test_a_copy_with_every_carrier_has_the_originals_labels_and_types(format, compare):
    compare(FORMATS[format](survey(200)), format.removeprefix("z")[:3], "pid")


@pytest.mark.parametrize(
    ("name", "id_column"),
    [("card.dta", "id"), ("iris.sav", None)],
)
def test_so_has_a_copy_of_a_real_file(name, id_column, corpus, compare):
    compare((corpus / "stats" / name).read_bytes(), name[-3:], id_column)
