import hashlib
import subprocess
import sys

import numpy as np
import pytest

from dyepack import Fingerprinter
from dyepack.schemes.stored import load_plan
from tests.dyepack.schemes.replay.cases import EVERY_SCHEME, KEY, on_genotypes

# If these change, copies already issued can no longer be traced. Never update them.
GOLDEN = {
    "paper": "e1c3030b8a9fc0e2",
    "algorithm1": "ee1a8e49bae4398a",
    "naive": "ec01bfd48cc20ad1",
    "hybrid": "9d608b631a02d2cf",
    "boneh-shaw": "30fe1c9872595973",
    "randomized-response": "1187063b3e67185f",
}


def digest(fingerprinter):
    copies = fingerprinter.copies([0, 7, 123_456_789]).astype("<i2")
    return hashlib.sha256(copies.tobytes()).hexdigest()[:16]


def golden_case(ceu_alleles, scheme):
    """Two pages, with protected points."""
    return on_genotypes(ceu_alleles, scheme, points=4500, protected=range(0, 4500, 17))


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_golden_copies_also_from_the_stored_plan(ceu_alleles, scheme):
    fingerprinter = golden_case(ceu_alleles, scheme)
    reopened = Fingerprinter.from_bytes(fingerprinter.to_bytes(), KEY)
    assert digest(fingerprinter) == digest(reopened) == GOLDEN[scheme]
    assert reopened.settings == fingerprinter.settings


def test_settings_may_be_numpy_numbers(ceu_alleles):
    plain = on_genotypes(ceu_alleles, "paper", rate=0.125, codewords=4)
    boxed = on_genotypes(ceu_alleles, "paper", rate=np.float32(0.125), codewords=np.int64(4))
    assert boxed.to_bytes() == plain.to_bytes()


def test_marks_need_no_jit(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "paper")
    script = (
        "import sys; from dyepack.schemes.stored import load_plan\n"
        "marks = load_plan(sys.stdin.buffer.read()).marks(bytes(range(32)), 4)\n"
        "print(len(marks), 'numba' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], input=fingerprinter.to_bytes())
    assert output.split() == [b"%d" % fingerprinter.changed([4])[0], b"False"]


def test_another_key_gives_other_copies(ceu_alleles):
    plan = load_plan(on_genotypes(ceu_alleles, "algorithm1").to_bytes())
    first, second = (set(plan.marks(key, 0).points) for key in (KEY, KEY[::-1]))
    assert len(first & second) < len(first) / 2
