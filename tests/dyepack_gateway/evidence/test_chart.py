from hypothesis import given
from hypothesis import strategies as st

from dyepack_gateway.evidence.chart import MOST_NAMED, chart_of
from tests.dyepack_gateway.evidence.attributions import attribution


def test_weak_evidence_stays_readable_beside_very_strong_evidence():
    chart = chart_of(attribution({"lab-a": 1.0, "lab-b": 400.0, "lab-c": 2.0}))
    strong, one, two = (row.bar for row in chart.rows)
    assert strong == 100
    assert 10 < one < one + 10 < two < chart.threshold_place
    assert "squeezed" in chart.caption


def test_the_scale_is_even_while_everything_fits():
    chart = chart_of(attribution({"lab-a": 2.0, "lab-b": 8.0}, recipients=10))
    assert [row.bar for row in chart.rows] == [80, 20]
    assert "squeezed" not in chart.caption


@given(st.lists(st.floats(-50, 1e5) | st.floats(3.2, 3.8), min_size=1, max_size=6))
def test_only_the_accused_reach_the_threshold_in_bar_or_in_figures(evidence):
    chart = chart_of(attribution({f"lab-{n}": x for n, x in enumerate(evidence)}))
    for row in chart.rows:
        assert 0 <= row.bar <= 100
        assert (float(row.score.removeprefix("over ")) >= float(chart.threshold)) == row.accused
        assert row.bar >= chart.threshold_place if row.accused else row.bar <= chart.threshold_place


def test_a_near_miss_is_not_rounded_up_to_the_threshold():
    chart = chart_of(attribution({"lab-a": 3.47}, recipients=3))
    assert (chart.rows[0].score, chart.threshold) == ("3.4", "3.5")


def test_those_not_accused_are_not_ranked():
    chart = chart_of(attribution({"lab-z": 3.0, "Lab-m": 2.0, "lab-a": 1.0}))
    assert [row.label for row in chart.rows] == ["lab-a", "Lab-m", "lab-z"]
    assert "Somebody always scores highest" in chart.caption


def test_a_crowd_shares_one_row_and_the_caption_says_what_is_left_out():
    crowd = {f"lab-{n}": n / 100 for n in range(255)}
    chart = chart_of(attribution({**crowd, "leaker": 40.0}, recipients=100_000))
    accused, others = chart.rows
    assert (accused.label, others.label, others.score) == ("leaker", "255 others", "up to 2.5")
    assert len(others.dots) == 255
    assert "All 100,000 recipients were tested" in chart.caption
    assert "only the top 256" in chart.caption


def test_every_accused_has_a_row_however_many_there_are():
    chart = chart_of(attribution({f"lab-{n}": 20.0 for n in range(2 * MOST_NAMED)}))
    assert [row.accused for row in chart.rows] == [True] * 2 * MOST_NAMED


def test_a_scheme_without_a_bound_has_no_chart():
    assert chart_of(attribution({"lab-a": 0.0}, log10_threshold=None)) is None
