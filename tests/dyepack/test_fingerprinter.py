import subprocess
import sys

import numpy as np
import pytest

from dyepack import Fingerprinter, InputError, fit_model

KEY = bytes(range(16))
PANEL = np.random.default_rng(0).integers(0, 3, (80, 400))
MODEL = fit_model(PANEL)


def made(original=PANEL[0], key=KEY, **settings):
    return Fingerprinter(original, MODEL, key=key, **{"rate": 0.1, **settings})


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64])
def test_copies_are_like_the_original(dtype):
    fp = made(PANEL[0].astype(dtype))
    assert fp.copy(7).dtype == dtype
    assert np.array_equal(fp.copies(n for n in range(9))[7], made().copy(7))
    assert fp.copies([]).shape == (0, 400)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8])
def test_marks_that_do_not_fit_the_originals_dtype_widen_it(dtype):
    fp = Fingerprinter(np.zeros(400, dtype), fit_model(PANEL * 150), KEY, rate=0.1)
    assert set(fp.copies(range(9)).ravel()) == {0, 150, 300}


def test_a_saved_plan_and_the_key_rebuild_and_trace_every_copy():
    fp = made()
    again = Fingerprinter.from_bytes(fp.to_bytes(), KEY)
    assert np.array_equal(again.copies(range(20)), fp.copies(range(20)))
    assert again.trace(fp.copy(3), recipients=20).accused == [3]
    assert Fingerprinter.from_bytes(fp.to_bytes(), bytes(16)).trace(fp.copy(3), 20).accused == []


def test_changing_the_callers_array_later_changes_no_copy():
    original = PANEL[0].astype(np.int16)
    fp = made(original)
    before = fp.copy(0)
    original[:] = 0
    assert np.array_equal(fp.copy(0), before)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: made(PANEL[0, :10]), "model has 400 points"),
        (lambda: made(key=b"short"), "16 bytes"),
        (lambda: made(scheme="tardos"), "Choose from sites"),
        (lambda: made(rate=0), "above 0 and at most 0.5"),
        (lambda: made(protected=[400]), "from 0 to 399"),
        (lambda: made(codewords=10**400), "at most 100,000"),
        (lambda: made(scheme="paper", epsilon=1), "randomized-response"),
        (lambda: made().copy(-1), "whole numbers from 0"),
        (lambda: made().copy(1.5), "whole numbers from 0"),
        (lambda: made().trace(PANEL[0, :5], 3), "Align it first"),
        (lambda: made().trace(PANEL[0], 0), "at least 1"),
        (lambda: made().trace(PANEL[0], 3, false_accusation=1), "below 1"),
        (lambda: made().conclude(PANEL[0], [made().shortlist(PANEL[0], range(9))], 3), "each once"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_stored_plan_gives_its_marks_without_the_jit(tmp_path):
    (tmp_path / "plan").write_bytes(made().to_bytes())
    script = (
        "import sys, dyepack.releases.rendering, dyepack.domains.stored;"
        "import dyepack.schemes.stored as s;"
        f"print(len(s.load_plan(open(sys.argv[1], 'rb').read()).marks({KEY!r}, 2)),"
        "'numba' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path / "plan"], text=True)
    assert said.split() == [str(made().changed([2])[0]), "False"]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Fingerprinter(PANEL[0], PANEL, KEY), r"fit_model\(panel\)"),
        (lambda: made(key="a long enough pass phrase"), "bytes, not a str"),
        (lambda: made().copies(10), r"such as range\(10\)"),
        (lambda: made(rate="0.1"), r"not '0\.1'"),
        (lambda: made().trace(PANEL[0], 0), "at most 1,099,511,627,776, not 0"),
    ],
)
def test_a_newcomers_slips_are_told_the_way_out(slip, message):
    with pytest.raises(InputError, match=message):
        slip()
