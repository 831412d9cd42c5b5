import pytest

from dyepack_cli.wording import describe_facts, describe_summary


def test_figures_are_grouped_and_never_in_powers_of_ten():
    facts = {"rows": 23670, "max_detour": 25000.0, "shift": 0.00397614, "column": "kind"}
    assert (
        describe_facts(facts) == "rows: 23,670; max detour: 25,000; shift: 0.003976; column: kind"
    )


@pytest.mark.parametrize(
    ("kind", "details", "size"),
    [
        ("table", {"rows": 3000}, "3,000 rows"),
        ("cohort", {"rows": 7690}, "7,690 variants"),
        ("genotypes", {"phased": "yes"}, "12,000 variants"),
        ("track", {"fixes": 5000}, "5,000 positions"),
        ("checkins", {}, "12,000 check-ins"),
    ],
)
def test_a_file_is_measured_in_its_own_units(kind, details, size):
    summary = {"kind": kind, "format": "F", "points": 12_000, "people": 9, "details": details}
    assert describe_summary(summary) == f"F, {size}, 9 people"
