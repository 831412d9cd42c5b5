import json

import numpy as np
import pytest
from scipy.stats import hypergeom

from dyepack.carriers.pseudonyms.people import number_people
from dyepack.carriers.pseudonyms.tails import log10_hit_rarity
from dyepack.carriers.registry import load_detector, recheck
from dyepack.errors import InputError
from dyepack.tracing.verdict import log10_threshold
from tests.dyepack.carriers.owners import detector_of, keys

KEYS = keys("pseudonyms", 1000)
PEOPLE = number_people([str(number) for number in range(100_000_000, 100_010_000)])
THRESHOLD = log10_threshold(1000, 0.001)


def flood(count, seed=0):
    return list(map(str, np.random.default_rng(seed).integers(10**8, 10**9, count)))


def convicted(probe, keys=KEYS):
    return np.flatnonzero(probe.evidence(keys) >= THRESHOLD).tolist()


@pytest.mark.parametrize(("people", "tokens"), [(10_000, 3), (500_000, 9000), (20, 200_000)])
def test_the_tail_is_hypergeometric(people, tokens):
    counts = np.arange(min(people, tokens, 15) + 1)
    expected = -np.log10(hypergeom.sf(counts - 1, 9 * 10**8, people, tokens))
    assert log10_hit_rarity(9 * 10**8, people, tokens)[counts] == pytest.approx(expected, abs=1e-4)


def test_three_rows_in_a_notebook_convict_among_a_thousand():
    rows = [f"{i}  {x}  61.5\n" for i, x in enumerate(PEOPLE.pseudonyms(KEYS[417])[70:73])]
    outputs = [flood(200, 1), rows, flood(200, 2)]
    notebook = json.dumps({"cells": [{"outputs": [{"text": x}]} for x in outputs]}, indent=1)
    probe = load_detector(detector_of(PEOPLE, notebook, "a.ipynb").to_record().to_bytes())
    assert convicted(probe) == [417]
    finding = probe.finding(KEYS[417])
    (sighting,) = finding.found_in
    assert (sighting.file, sighting.count) == ("a.ipynb", 3)
    lines = notebook.split("\n")
    assert sighting.lines == tuple(at + 1 for at, line in enumerate(lines) if "61.5" in line)
    assert "3 of this recipient's pseudonyms, among 403 tokens" in finding.summary
    assert recheck("pseudonyms", json.loads(json.dumps(finding.workings))) == pytest.approx(
        finding.log10_evidence
    )


def test_adjacent_ids_are_not_drowned_by_a_flood():
    numbers = flood(200_000)
    numbers[150_001:150_001] = PEOPLE.pseudonyms(KEYS[3])[:3]
    assert convicted(detector_of(PEOPLE, " ".join(numbers)), KEYS[:10]) == [3]


def test_ids_from_two_recipients_name_both():
    text = " ".join(PEOPLE.pseudonyms(KEYS[5])[:3] + PEOPLE.pseudonyms(KEYS[900])[:3])
    assert convicted(detector_of(PEOPLE, text)) == [5, 900]


def test_one_id_convicts_nobody_however_often_it_is_repeated():
    probe = detector_of(PEOPLE, f"{PEOPLE.pseudonyms(KEYS[0])[0]}\n" * 50)
    assert probe.evidence(KEYS[:1])[0] == pytest.approx(np.log10(9e8 / 10_000))
    assert not convicted(probe)


def test_ids_that_a_data_frame_printed_as_floats_convict():
    text = "\n".join(f"{float(x):e}" for x in PEOPLE.pseudonyms(KEYS[8])[:3])
    assert convicted(detector_of(PEOPLE, text), KEYS[:100]) == [8]


def test_a_sample_counts_only_what_was_tried_and_still_convicts():
    probe = detector_of(PEOPLE, " ".join(PEOPLE.pseudonyms(KEYS[2])), most=500)
    assert probe.sampled and probe.cost == 500
    assert convicted(probe, KEYS[:20]) == [2]


@pytest.mark.slow
@pytest.mark.parametrize("leak", ["flood", "real ids", "the people's own numbers", "a copy"])
def test_innocents_stay_within_the_bound(leak):
    text = {
        "flood": lambda: flood(200_000),
        "real ids": lambda: PEOPLE.ids,
        "the people's own numbers": lambda: map(str, PEOPLE.numbers),
        "a copy": lambda: PEOPLE.pseudonyms(bytes(32)),
    }[leak]()
    evidence = detector_of(PEOPLE, "\n".join(text)).evidence(KEYS[:400])
    assert evidence.max() > 0
    for chance in (0.2, 0.05, 0.01):
        assert (evidence >= -np.log10(chance)).mean() <= chance


@pytest.mark.parametrize("change", [{"found": 9}, {"run": 5}, {"people": 0}, {"space": "x"}])
def test_workings_that_cannot_be_are_refused(change):
    workings = {"spaces": 1, "space": 9, "people": 99, "tokens": 8, "run": 8, "found": 3}
    assert recheck("pseudonyms", workings) > 10
    with pytest.raises(InputError):
        recheck("pseudonyms", workings | change)
