import pytest

from dyepack_cli.wording import describe_facts, describe_roles, describe_summary
from dyepack_client.results import ColumnRole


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


def test_a_wide_table_is_not_listed_in_full():
    moving = [ColumnRole(f"x{n}", "measurement", True, 0.5, "") for n in range(130)]
    lines = describe_roles([*moving, *[ColumnRole("y", "category", False, None, "")] * 120])
    assert len(lines) == 102 and lines[99] == ("measurement", "0.5", "x99")
    assert lines[100][2].startswith("and 30 more") and lines[101][2].endswith("y and 20 more")
