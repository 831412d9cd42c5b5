from datetime import UTC, datetime

import numpy as np
import pytest

from dyepack.tabular.values import read_number, read_time, read_times


@pytest.mark.parametrize(
    "cell",
    ["-1234.5", "-1234,50", "-1,234.5", "-1.234,5", "-1 234,5", "−1234.5", "1234.5-", "(1234.5)"],
)
def test_a_number_is_read_in_any_spelling(cell):
    assert read_number(cell) == -1234.5


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1e999", "1_000", "1.2.3", "²", "(-1)", "1-2"])
def test_other_text_is_no_number(cell):
    assert read_number(cell) is None


def test_a_lone_comma_is_decimal_unless_it_is_known_to_group():
    assert (read_number("1,234"), read_number("1,234", grouping=",")) == (1.234, 1234)


@pytest.mark.parametrize(
    "cell",
    [
        "2012-04-03T18:00:09Z",
        "2012-04-03 20:00:09+02:00",
        "2012/04/03 18:00:09",
        "3.4.2012 6:00:09 PM",
        "03-Apr-12 13:00:09 -0500",
        "April 3, 2012 18:00:09",
        "Tue Apr 03 18:00:09 +0000 2012",
    ],
)
def test_a_time_is_read_in_any_spelling(cell):
    assert read_time(cell) == datetime(2012, 4, 3, 18, 0, 9, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("cell", ["1.5", "2012.04", "3-4", "2012-13-01", "31/02/2012", "cash 12"])
def test_other_text_is_no_date(cell):
    assert read_times([cell]) == {}


def test_day_and_month_are_told_apart_by_the_whole_column_or_not_at_all():
    assert read_times(["1/2/2020", "3/2/2020"]).keys() == {"dmy", "mdy"}
    (times,) = read_times(["1/2/2020", "", "1/13/2020"]).values()
    np.testing.assert_equal(times - read_time("2020-01-02"), [0, np.nan, 11 * 86_400])
