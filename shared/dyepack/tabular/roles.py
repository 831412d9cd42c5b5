"""Decide what one column holds, from its declared type, its values and its name.

Only measurements are changed unasked, so a column in doubt is not taken for a measurement.
"""

import re
from enum import StrEnum
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from dyepack.tabular.columns import Column, Floats, magnitude, spread
from dyepack.tabular.scales import Scale


class Role(StrEnum):
    """What a column holds, which decides whether and how a copy may change it."""

    ID = "id"
    TEXT = "text"
    DATE = "date"
    CATEGORY = "category"  # or a code, or a count of a few steps
    MEASUREMENT = "measurement"
    # These two are found by comparing columns.
    DERIVED = "derived"
    ATTRIBUTE = "attribute"


def vocabulary(words: str) -> frozenset[str]:
    """Return the set of the space-separated words in a string."""
    return frozenset(words.split())


ID_WORDS = vocabulary("id uid pid uuid guid key ref reference nr")
# With no more values than this, a column is taken as categories whatever they look like.
FEW_VALUES = 12

_ID_NAMES = ID_WORDS | vocabulary(
    "barcode eid fid iban identifier idx iid isbn mrn nhs nummer passport rowname rownames seqn "
    "serial sku ssn unnamed"
)
_ID_STEMS = vocabulary(
    "case cust emp hh item order pat patient person pt rec row site store study subj unit user "
    "usubj"
)
_WORDS_IN_ID = tuple(vocabulary("acid aid bid covid fluid lipid liquid oid solid valid"))
_NUMBERED = vocabulary("no num number")
_CODES = vocabulary(
    "cat category class cluster cod code codes county cpt diag diagnosis district drg dx fax fips "
    "geoid grp icd isco loinc mcc mobile naics ndc phone pin plz port postal postcode psu sic "
    "snomed status stratum strata symbol tel telephone tract type version zip zipcode"
)
_TIMES = vocabulary(
    "born date datetime dob epoch timestamp ts year yr yob datum jahr yyyymm yyyymmdd"
)
_CALENDAR = vocabulary("day doy hour minute month quarter week weekday")
_PLACES = vocabulary("easting lat latitude lng lon long longitude northing")
_QUANTITIES = vocabulary("age bmi height income pay salary wage")
_MEASURES = _QUANTITIES | vocabulary(
    "amount area balance charge charges cost count distance duration expenditure fare fee length "
    "mass percent pop population pressure price rate ratio revenue sales score spend total value "
    "volume weight wgt wt"
)
_CHOICES = re.compile(r"[1-9]\d?(?:[,;| ] ?[1-9]\d?)*")
_FEWEST_WHOLE_VALUES = 20
_FEWEST_ADJACENT = 15
_OFTEN = 5  # times that a value must occur before the absence of its neighbours means anything
_SERIAL_DAYS = 25_569, 51_136  # 1970 and 2040, as a spreadsheet counts days
_CALENDAR_SECONDS = -2.3e9, 4.2e9  # about 1900 and 2100
_COARSEST_STEP = 0.2  # of the spread
_ROLES: WeakKeyDictionary[Column, Role] = WeakKeyDictionary()
_SCALES: WeakKeyDictionary[Column, Scale | None] = WeakKeyDictionary()


def scale_of(column: Column) -> Scale | None:
    """Return the precision and spread of a column of numbers; None for any other column."""
    if column not in _SCALES:
        _SCALES[column] = Scale.of(column)
    return _SCALES[column]


def role_of(column: Column) -> Role:
    """Return what a column holds, judged by itself: never DERIVED or ATTRIBUTE."""
    if column not in _ROLES:
        _ROLES[column] = Role(column.given_role) if column.given_role else _infer_role(column)
    return _ROLES[column]


def is_named_as_id(column: Column) -> bool:
    """Tell whether a column's name says that it holds ids, of people or of anything else."""
    name = "".join(filter(str.isalpha, column.name.casefold()))
    if column.words & _ID_NAMES or _ends_as_id(name):
        return True
    # An unknown abbreviation may stand before "id", if its values head runs of rows as ids do.
    is_abbreviated = name.endswith("id") and not name.endswith(_WORDS_IN_ID)
    return (
        is_abbreviated and 2 * len(column.labels) <= len(column.codes) and stands_together(column)
    )


def stands_together(column: Column) -> bool:
    """Tell whether a column has several values, and the rows of each value are adjacent."""
    return bool(0 < np.count_nonzero(np.diff(column.codes)) < len(column.labels))


def names_a_quantity(column: Column) -> bool:
    """Tell whether a name says just what is measured, as "salary" does and "value" does not."""
    return bool(column.words & _QUANTITIES)


def holds_labelled_codes(column: Column) -> bool:
    """Tell whether the file labels half of a column's values or more, so that they are codes."""
    if not (column.declared and column.declared.labelled) or column.numbers is None:
        return False
    return bool(2 * column.declared.is_code(column.numbers).sum() >= (~column.blank).sum())


def holds_tokens(column: Column, shortest: int) -> bool:
    """Tell whether a column's values are single words with a digit, `shortest` or more long."""
    some = column.texts.at(np.flatnonzero(~column.blank)[:50])
    return bool(some) and all(
        len(label) >= shortest and not {" ", "@"} & set(label) and any(map(str.isdigit, label))
        for label in some
    )


@lru_cache(maxsize=4096)
def _ends_as_id(name: str) -> bool:
    """Tell whether a run-together name ends as userid and caseno do, but not as paid or lipid."""
    if name.endswith("id") and name.startswith(tuple(_ID_STEMS)):
        return True
    return any(name.removesuffix(end) in _ID_STEMS | _ID_NAMES for end in _NUMBERED if end in name)


def _infer_role(column: Column) -> Role:
    """Work out whether a column holds ids, text, dates, categories or measurements."""
    counts = np.bincount(column.codes, minlength=len(column.labels))[~column.blank]
    counts = counts[counts > 0]
    varied, mostly_distinct = len(counts) > FEW_VALUES, 2 * len(counts) > counts.sum()
    scale = scale_of(column)
    if not scale and (column.declared_type.startswith(("date", "time")) or _holds_dates(column)):
        return Role.DATE
    if is_named_as_id(column) and (varied or mostly_distinct) and not (scale and scale.decimals):
        return Role.ID
    if column.declared and column.declared.is_time:
        return Role.DATE
    if holds_labelled_codes(column):
        return Role.CATEGORY
    if column.declared_type.startswith("dictionary") and not mostly_distinct:
        return Role.CATEGORY
    if scale:
        return _role_of_numbers(column, scale, counts)
    if column.times:
        return Role.DATE
    if not mostly_distinct and not (varied and holds_tokens(column, 16)):
        return Role.CATEGORY
    return Role.ID if holds_tokens(column, 2) else Role.TEXT


def _holds_dates(column: Column) -> bool:
    """Tell whether a column holds dates beyond doubt. An id such as 2410-1 reads as a month."""
    if not column.times or column.texts.lengths[~column.blank].min() < len("1/1/2000"):
        return False
    earliest, latest = np.nanquantile(next(iter(column.times.values())), (0.1, 0.9))
    return bool(_CALENDAR_SECONDS[0] < earliest and latest < _CALENDAR_SECONDS[1])


def _role_of_numbers(column: Column, scale: Scale, counts: np.ndarray) -> Role:
    """Return the role of a column of numbers. `counts` says how often each value occurs."""
    measured, whole = bool(column.words & _MEASURES), not scale.decimals
    if not measured and _holds_times(column, scale):
        return Role.DATE
    if (column.words & _PLACES and not measured) or len(counts) <= FEW_VALUES:
        return Role.CATEGORY
    some = column.texts.at(spread(len(column.labels), 200))
    if _are_ticked_choices(some):
        return Role.CATEGORY
    if _is_named_as_code(column) or any(re.fullmatch(r"[0+]\d+", label) for label in some):
        return Role.ID if 2 * len(counts) > counts.sum() else Role.CATEGORY
    if whole and not measured:
        if scale.sample[0] >= 0 and (role := _role_of_whole_numbers(column, scale, counts)):
            return role
        if len(counts) < _FEWEST_WHOLE_VALUES or _are_scattered_codes(scale):
            return Role.CATEGORY
    return Role.MEASUREMENT if scale.step <= _COARSEST_STEP * scale.spread else Role.CATEGORY


def _is_named_as_code(column: Column) -> bool:
    """Tell whether a column's name says that its numbers are codes, as "zip" and "price
    code" do.
    """
    ending, code_words = column.name.casefold().rstrip("0123456789_ ."), column.words & _CODES
    if ending.endswith(("code", "phone", *code_words)):
        return True
    return bool(code_words) and not column.words & _MEASURES


def _are_ticked_choices(labels: list[str]) -> bool:
    """Tell whether values such as "1,4" list the choices ticked in a survey, not decimals."""
    matches = [label for label in labels if _CHOICES.fullmatch(label)]
    answers = [[*map(int, re.findall(r"\d+", label))] for label in matches]
    lists = [answer for answer in answers if len(answer) > 1]
    if len(lists) < 3 or len(matches) < 0.9 * len(labels):
        return False
    # No choice is ticked twice. Unless some list is too long for a decimal, choices must ascend.
    arranged = sorted if max(map(len, lists)) > 2 else list
    if any(arranged(answer) != sorted(set(answer)) for answer in lists):
        return False
    # Heights of 1,52 to 1,98 ascend too, but 52 never stands first.
    first, later = {answer[0] for answer in answers}, {n for answer in lists for n in answer[1:]}
    return 2 * len(first & later) >= len(later)


def _are_scattered_codes(scale: Scale) -> bool:
    """Tell whether whole numbers recur while their neighbours are absent, as codes of jobs do."""
    values, counts = np.unique(np.rint(scale.sample / scale.step), return_counts=True)
    often = values[counts >= _OFTEN]
    # A 0 or a code for "unknown" that most rows hold says nothing about the other values.
    counts = np.minimum(counts, np.sort(counts)[-min(4, len(counts))])
    if len(often) < FEW_VALUES or 2 * counts[counts >= _OFTEN].sum() < counts.sum():
        return False
    absent = np.mean([~np.isin(often + side, values) for side in (-1, 1)])
    # Measurements leave gaps too, where people round to fives or a change of units spaces them.
    low, high = np.quantile(np.diff(often), (0.25, 0.75))
    has_pattern = np.mean(often * scale.step % 5 == 0) > 0.5 or (low > 1 and high < 1.6 * low)
    # Codes are dealt out over a whole range, where measurements thin out or stay in a narrow band.
    inner = values[len(values) // 20 : -1 - len(values) // 20]
    fill_a_range = inner[0] < inner[-1] / 3 and _is_uniform(inner, 1)
    return bool(absent > 1 / 3 and fill_a_range and not has_pattern)


def _holds_times(column: Column, scale: Scale) -> bool:
    """Tell whether numbers are years, dates like 20240131, timestamps or parts of the calendar."""
    low, high = (scale.sample[round(x * (len(scale.sample) - 1))] for x in (0.02, 0.98))
    words = column.words
    if words & _TIMES and (low > 1000 or len(words) == 1 or words & {"date", "birth"}):
        return True
    if (
        words
        and words <= _CALENDAR | {"of", "the", "time", "t"}
        and _is_uniform(scale.sample, scale.step)
    ):
        return True
    if "time" in words and low > 1e8:
        return True
    are_dates = low > 19e6 and high < 21e6 and (scale.sample % 100).max() <= 31
    return bool(not scale.decimals and (are_dates or (low >= 1850 and high <= 2100)))


def _role_of_whole_numbers(column: Column, scale: Scale, counts: np.ndarray) -> Role | None:
    """Recognise ids, codes and dates among whole numbers by their distribution, or return None.

    `counts` says how often each value occurs.
    """
    sample, cells = scale.sample, scale.values[column.codes]
    low, median = sample[len(sample) // 50], sample[len(sample) // 2]
    room = (sample[-1] - sample[0]) / scale.step + 1  # how many values would fit in the range
    name = column.name.casefold().rstrip(" .")
    if name.endswith(tuple(column.words & _NUMBERED)):
        return Role.ID
    if len(counts) > 0.9 * counts.sum() and (_mostly_rises(cells) or room < 2 * len(counts)):
        return Role.ID
    if scale.step > 1:
        return None
    # Among measurements, two equal values are half as common as two that differ by 1.
    if len(counts) == counts.sum() and np.count_nonzero(np.diff(sample) == 1) >= _FEWEST_ADJACENT:
        return Role.ID
    one_length = np.ptp(magnitude(np.array([low, sample[-1]]))) == 0
    if low >= 1e6 and (one_length or median >= 1e8):
        return Role.ID
    # Postcodes recur, though there is room for far more of them; measurements that do are round.
    if one_length and counts[counts > 1].sum() > 0.7 * counts.sum() and room > 20 * len(counts):
        return Role.CATEGORY
    if _SERIAL_DAYS[0] <= low and sample[-1] <= _SERIAL_DAYS[1]:
        return Role.DATE
    # Things are numbered from 0 or 1 with no gaps, and each is about as common as the next.
    is_numbering = (
        sample[0] <= 1 and room < 1.2 * len(counts) and _is_uniform(scale.sample, scale.step)
    )
    return Role.CATEGORY if is_numbering else None


def _mostly_rises(cells: Floats) -> bool:
    """Tell whether numbers hardly ever fall from one row to the next. Blanks are skipped."""
    return bool(np.mean(np.diff(cells[~np.isnan(cells)]) >= 0) > 0.98)


def _is_uniform(values: Floats, step: float) -> bool:
    """Tell whether sorted values, rounded to `step`, are spread about evenly over their range."""
    even = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - even).max() <= 0.12 * (values[-1] - values[0]) + step)
