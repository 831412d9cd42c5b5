import pytest

from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.references import LAST_ROW, Area


def test_references_are_told_from_texts_functions_and_numbers():
    formula = """LOG10(B2)+1E5&"C3"&SUM('It''s A1'!$D$4:E9,Data!F:F)+T[[#This Row],[Q1]]"""
    assert list(references.areas_in(formula)) == [
        Area("", 2, 2, 2, 2),
        Area("it's a1", 4, 4, 9, 5),
        Area("data", 1, 6, LAST_ROW, 6),
    ]


def test_a_shared_formula_shifts_all_that_is_not_anchored():
    assert references.filled("A1+$A1+A$1+Z!$A$1+SUM(B:B,2:$3)", 2, 1) == (
        "B3+$A3+B$1+Z!$A$1+SUM(C:C,4:$3)"
    )


@pytest.mark.parametrize(
    ("formula", "anywhere"),
    [
        ("IF(A1,TRUE,2.5)", False),
        ("weights*2", True),
        ("SUM(T[kg])", True),
        ("OFFSET(A1,1,1)", True),
    ],
)
def test_names_and_computed_addresses_may_read_anywhere(formula, anywhere):
    assert references.may_read_anywhere(formula) == anywhere
