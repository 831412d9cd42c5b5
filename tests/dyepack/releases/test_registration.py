import gzip

import pytest

from dyepack import Fingerprinter, InputError
from dyepack.data import CEU_VCF
from dyepack.domains.contract import Request
from dyepack.domains.registry import Leak
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.releases.registration import NOT_FOR_DIAGNOSIS, register
from dyepack.releases.rendering import render_copy
from dyepack.schemes.settings import Settings
from dyepack.schemes.stored import load_plan

KEY = bytes(range(32))


@pytest.mark.slow
def test_by_default_a_few_people_of_a_cohort_are_enough_to_trace():
    source = Source.from_path(CEU_VCF)
    made = register(Request(source, KEY), Settings())
    assert "any 10 of the 99 people" in made.forecast.advice
    assert made.forecast.chosen.marks == pytest.approx(made.settings.rate * 99 * 7690, abs=1)
    assert made.forecast.fragment.smallest == 1 and made.settings.rate < 0.005
    assert NOT_FOR_DIAGNOSIS not in made.warnings

    layout = load_layout(made.layout)
    copy = gzip.decompress(b"".join(render_copy(source, layout, load_plan(made.plan), KEY, 4)))
    rows = (line.split(b"\t") for line in copy.splitlines())
    three = b"\n".join(b"\t".join(cells[:9] + cells[80:50:-10]) for cells in rows)
    leak = Leak(Source.from_bytes(three)).align(layout)
    assert leak.points_matched == 3 * 7690
    assert Fingerprinter.from_bytes(made.plan, KEY).trace(leak.states, 100).accused == [4]


@pytest.mark.parametrize(
    ("calls", "rate", "refusal"),
    [
        (["AG"] * 8, None, r"me\.txt: The data is too short to mark, and no rate works"),
        (["AG"] * 8, 0.5, r"me\.txt: The data is too short to mark, and no rate works"),
        (["AG"] * 80, 0.01, r"me\.txt: At rate 0\.01, .* lowest rate that works is about 0\.0"),
        (["AA"] * 8, None, r"me\.txt: The data is too short or too predictable"),
        (["AA"] * 8, 0.1, r"me\.txt: The data is too short or too predictable"),
    ],
)
def test_a_file_that_could_never_convict_is_refused_by_name(calls, rate, refusal):
    rows = "".join(f"rs{n}\t1\t{n}\t{call}\n" for n, call in enumerate(calls, 1))
    with pytest.raises(InputError, match=refusal):
        register(Request(Source.from_bytes(rows.encode(), "me.txt"), KEY), Settings(rate=rate))
