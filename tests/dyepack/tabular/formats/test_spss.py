"""Files that PSPP writes, and copies as PSPP reads them."""

import subprocess

import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_table
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies
from tests.dyepack.tabular.formats.surveys import read, sav, survey

IDS = [f"PT-{at}" for at in range(4000, 4100)]
SYNTAX = """
SET LOCALE='windows-1252'.
DATA LIST LIST /pid (A7) sex (F1) household_income (F6) weight (F6.2) town (A12).
BEGIN DATA
{rows}
END DATA.
STRING story (A600).
COMPUTE story = CONCAT(RPAD("Köln", 252, "."), " ", pid, RPAD(" ", 300, "-"), " end").
VARIABLE LABELS sex 'Gender' weight 'Größe, not of PT-4001'.
VALUE LABELS sex 1 'männlich' 2 'like PT-4002' /town 'Ulm' 'home of PT-4003'.
MISSING VALUES household_income (LO THRU -1, 99999) town ('Mainz').
VARIABLE LEVEL sex (NOMINAL).
VARIABLE ATTRIBUTE VARIABLES=sex ATTRIBUTE=source('asked of PT-4004').
ADD DOCUMENT '{note}'.
FILE LABEL 'Wave 1'.
WEIGHT BY weight.
SAVE OUTFILE='original.sav' /{compression}.
"""


@pytest.fixture
def pspp(program, tmp_path):
    def run(syntax):
        (tmp_path / "syntax.sps").write_text(syntax)
        command = [program("pspp"), "--syntax-encoding=UTF-8", "-O", "format=csv", "syntax.sps"]
        said = subprocess.check_output(command, cwd=tmp_path).decode(errors="replace")
        assert "warning" not in said and "error" not in said
        return said

    return run


@pytest.mark.parametrize(
    "compression",
    [
        "COMPRESSED",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("UNCOMPRESSED", "ZCOMPRESSED")),
    ],
)
def test_pspp_reads_a_copy_with_the_originals_dictionary(compression, pspp, tmp_path):
    frame = survey(100, IDS).replace("Köln", "Bonn").fillna(70)
    rows = frame[["pid", "sex", "income", "weight", "town"]].to_csv(index=False, header=False)
    note = "PT-4005 moved away".rjust(79, "-").replace("-PT", " PT")
    pspp(SYNTAX.format(rows=rows.strip(), note=note, compression=compression))
    copies = Copies(data := (tmp_path / "original.sav").read_bytes())

    def shown(file):
        (tmp_path / "shown.sav").write_bytes(file)
        return pspp(
            "GET FILE='shown.sav'.\nDISPLAY DICTIONARY.\nDISPLAY ATTRIBUTES.\nDISPLAY FILE LABEL.\n"
            "SHOW WEIGHT.\nFREQUENCIES sex town /STATISTICS=NONE /FORMAT=NOTABLE.\n"
        )

    original = shown(data)
    assert "asked of PT-4004" in original
    assert shown(Copies(data, keep=["weight"]).marked()) == original

    copy, real = copies.arranged()
    for new, old in real.items():
        original = original.replace(old, new)
    assert shown(copy) == original.replace("A7", "A9")
    values, about = read(copy)
    assert about["file_encoding"] == "WINDOWS-1252"
    assert about["notes"][0].endswith("899960405 moved") and about["notes"][1] == "away"
    assert all(
        x.story.startswith("Köln.") and f" {x.pid} -" in x.story for x in values.itertuples()
    )
    assert [real[id] for id in values.pid] == IDS[::-1] and b"PT-4" not in copy


def test_a_labelled_string_that_would_have_to_widen_is_refused():
    frame = survey(100, IDS).assign(twin=["PT-4001", *["none"] * 99])
    data = sav(frame, variable_value_labels={"twin": {"none": "has none"}})
    with pytest.raises(InputError, match=r"a value of twin would be longer.*ALTER TYPE"):
        Memory().add(data, carriers={"pseudonyms": True})


def test_an_encrypted_file_is_refused_as_one():
    with pytest.raises(InputError, match="encrypted SPSS file"):
        open_table(Source.from_bytes(b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(99)))
