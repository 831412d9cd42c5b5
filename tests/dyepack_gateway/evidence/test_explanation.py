import pytest

from dyepack_gateway.evidence.explanation import explain, odds
from tests.dyepack_gateway.evidence.attributions import attribution


@pytest.mark.parametrize(
    ("chance", "words"),
    [
        (1e-3, "1 in 1,000"),
        (1e-5, "1 in 100,000"),
        (0.0015, "1 in 666"),
        (0.07, "1 in 14"),
        (0.555, "56 in 100"),
        (1e-300, "1e-300"),
    ],
)
def test_odds_are_never_rounded_in_the_verdicts_favour(chance, words):
    assert odds(chance) == words


@pytest.mark.parametrize(
    ("names", "whose"),
    [
        ("a", "the copy issued to a"),
        ("ab", "the copies issued to a and b"),
        ("abc", "the copies issued to a, b and c"),
        ("abcde", "the copies issued to the 5 recipients below"),
    ],
)
def test_the_verdict_is_one_sentence(names, whose):
    explanation = explain(attribution({**dict.fromkeys(names, 30.0), "z": 1.0}))
    assert explanation.headline == f"This leak came from {whose}."
    assert [one.recipient for one in explanation.accused] == list(names)


def test_an_inconclusive_verdict_says_why_and_names_nobody_outside_the_chart():
    explanation = explain(attribution({"nearly": 3.2, "lab-a": 0.0}))
    assert explanation.reasons == ("The leak covers only 4% of the sites.",)
    assert explanation.advice
    assert "nearly" not in repr({**vars(explanation), "chart": None})


def test_a_loose_bound_is_called_loose():
    assert "loose" in explain(attribution({"lab-a": 9.0}, bound=0.2)).assurance
    assert "loose" not in explain(attribution({"lab-a": 9.0})).assurance


@pytest.mark.parametrize(
    ("matched", "share"), [(1, "100%"), (0.9999, "99.9%"), (3e-4, "under 0.1%")]
)
def test_only_a_whole_match_reads_as_one(matched, share):
    leak = explain(attribution({"lab-a": 9.0}, leak_matched=matched)).leak
    assert f"{share} of the leak" in [entry.text for entry in leak]


@pytest.mark.parametrize(
    ("share", "headline"),
    [
        (0.95, "This leak came from the copy issued to B."),
        (
            0.006,
            "Part of this leak came from the copy issued to B: 3 ids, in 500 rows. "
            "Nothing shows where the rest came from.",
        ),
    ],
)
def test_the_headline_claims_no_more_than_the_coverage(share, headline):
    coverage = [{"recipient": "B", "share": share, "summary": "3 ids, in 500 rows"}]
    explanation = explain(attribution({"B": 9.0}, coverage=coverage))
    assert explanation.headline == headline
    assert explanation.accused[0].coverage == "3 ids, in 500 rows"
