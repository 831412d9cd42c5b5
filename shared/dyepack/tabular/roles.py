"""What each column is, by its name and its own values. In doubt, it is not a measurement."""

from enum import StrEnum
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from dyepack.tabular.columns import Column, magnitude, spread
from dyepack.tabular.scales import Scale


class Role(StrEnum):
    ID = "id"
    TEXT = "text"
    DATE = "date"
    CATEGORY = "category"  # or a code, or a count of a few steps
    MEASUREMENT = "measurement"
    # These two are found by comparing columns.
    DERIVED = "derived"
    ATTRIBUTE = "attribute"


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


ID_WORDS = vocabulary("id uid pid uuid guid key ref reference nr")
# With no more values than this, a column is taken as categories whatever they look like.
FEW_VALUES = 12

_IDS = ID_WORDS | vocabulary(
    "barcode eid fid iban identifier idx iid isbn mrn nhs nummer passport rowname rownames seqn "
    "serial sku ssn unnamed"
)
_ID_STEMS = vocabulary(
    "case cust emp hh item order pat patient person pt rec row site store study subj unit user "
    "usubj"
)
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
_MEASURES = vocabulary(
    "age amount area balance bmi charge charges cost count distance duration expenditure fare fee "
    "height income length mass pay percent pop population pressure price rate ratio revenue "
    "salary sales score spend total value volume wage weight wgt wt"
)
_FEWEST_WHOLE_VALUES = 20
_NEXT_WITH_NO_TIE = 15
_SERIAL_DAYS = 25_569, 51_136  # 1970 and 2040, as a spreadsheet counts days
_COARSEST_STEP = 0.2  # of the spread
_ROLES: WeakKeyDictionary[Column, Role] = WeakKeyDictionary()
_SCALES: WeakKeyDictionary[Column, Scale | None] = WeakKeyDictionary()


def scale_of(column: Column) -> Scale | None:
    if column not in _SCALES:
        _SCALES[column] = Scale.of(column)
    return _SCALES[column]


def role_of(column: Column) -> Role:
    if column not in _ROLES:
        _ROLES[column] = _role_of(column)
    return _ROLES[column]


def _role_of(column: Column) -> Role:
    counts = np.bincount(column.codes, minlength=len(column.labels))[~column.blank]
    varied = np.count_nonzero(counts) > FEW_VALUES
    mostly_distinct = 2 * np.count_nonzero(counts) > counts.sum()
    scale = scale_of(column)
    if is_named_as_id(column) and (varied or mostly_distinct) and not (scale and scale.decimals):
        return Role.ID
    if scale is None:
        if column.times:
            return Role.DATE
        if not mostly_distinct and not (varied and _is_token(column, 16)):
            return Role.CATEGORY
        return Role.ID if _is_token(column, 2) else Role.TEXT
    return _role_of_numbers(column, scale, counts[counts > 0])


def is_named_as_id(column: Column) -> bool:
    name = "".join(filter(str.isalpha, column.name.casefold()))
    return bool(column.words & _IDS) or _ends_as_id(name)


@lru_cache(maxsize=4096)
def _ends_as_id(name: str) -> bool:
    """As userid and caseno do, and not as paid, lipid or fluid."""
    if name.endswith("id") and name.startswith(tuple(_ID_STEMS)):
        return True
    return any(name.removesuffix(end) in _ID_STEMS | _IDS for end in _NUMBERED if end in name)


def _is_token(column: Column, least: int) -> bool:
    """Whether its values are single words with a digit, as codes and UUIDs are."""
    some = column.texts.at(np.flatnonzero(~column.blank)[:50])
    return bool(some) and all(
        len(label) >= least and not {" ", "@"} & set(label) and any(map(str.isdigit, label))
        for label in some
    )


def _role_of_numbers(column: Column, scale: Scale, counts: np.ndarray) -> Role:
    words, sample = column.words, scale.sample
    measured, whole = bool(words & _MEASURES), not scale.decimals
    if not measured and _tells_time(column, scale):
        return Role.DATE
    if (words & _PLACES and not measured) or len(counts) <= FEW_VALUES:
        return Role.CATEGORY
    # The last word says what it is: "price code" is a code, and "class size" is not.
    last = column.name.casefold().rstrip("0123456789_ .")
    if last.endswith(("code", "phone", *(words & _CODES))) or (words & _CODES and not measured):
        return Role.ID if 2 * len(counts) > counts.sum() else Role.CATEGORY
    some = column.texts.at(spread(len(column.labels), 200))
    if any(label[:1] in "0+" and label[1:2].isdigit() and label[1:].isdigit() for label in some):
        return Role.ID if 2 * len(counts) > counts.sum() else Role.CATEGORY
    if whole and not measured and sample[0] >= 0 and (role := _by_shape(column, scale, counts)):
        return role
    if whole and len(counts) < _FEWEST_WHOLE_VALUES and not measured:
        return Role.CATEGORY
    return Role.MEASUREMENT if scale.step <= _COARSEST_STEP * scale.spread else Role.CATEGORY


def _tells_time(column: Column, scale: Scale) -> bool:
    low, high = np.quantile(scale.sample, (0.02, 0.98), method="nearest")
    words = column.words
    if words & _TIMES and (low > 1000 or len(words) == 1 or words & {"date", "birth"}):
        return True
    if words and words <= _CALENDAR | {"of", "the", "time", "t"} and _is_even(scale):
        return True
    if scale.decimals:
        return "time" in words and low > 1e8
    days = scale.sample % 100
    dated = low > 19e6 and high < 21e6 and days.max() <= 31
    return bool(dated or (low >= 1850 and high <= 2100) or ("time" in words and low > 1e8))


def _by_shape(column: Column, scale: Scale, counts: np.ndarray) -> Role | None:
    """Whole numbers that name things, though the column's name does not say so."""
    sample = scale.sample
    values = scale.values[column.codes]
    values = values[~np.isnan(values)]
    slots = (sample[-1] - sample[0]) / scale.step + 1
    distinct = len(counts) > 0.9 * counts.sum()
    numbered = any(
        column.name.casefold().rstrip(" .").endswith(w) for w in column.words & _NUMBERED
    )
    rising = np.mean(np.diff(values) >= 0) > 0.98
    one_length = np.ptp(magnitude(sample[[len(sample) // 50, -1]])) == 0
    if numbered or (distinct and (rising or slots < 2 * len(counts))):
        return Role.ID
    if scale.step > 1:
        return None
    # Among measurements, two equal values are half as common as two that differ by 1.
    if len(counts) == counts.sum() and np.count_nonzero(np.diff(sample) == 1) >= _NEXT_WITH_NO_TIE:
        return Role.ID
    if sample[len(sample) // 50] >= 1e6 and (one_length or sample[len(sample) // 2] >= 1e8):
        return Role.ID
    # Postcodes recur, though there is room for far more of them; measurements that do are round.
    recurring = counts[counts > 1].sum() > 0.7 * counts.sum() and slots > 20 * len(counts)
    if recurring and one_length:
        return Role.CATEGORY
    if _SERIAL_DAYS[0] <= sample[len(sample) // 50] and sample[-1] <= _SERIAL_DAYS[1]:
        return Role.DATE
    # Things are numbered from 0 or 1 with no gaps, and each is about as common as the next.
    return (
        Role.CATEGORY if sample[0] <= 1 and slots < 1.2 * len(counts) and _is_even(scale) else None
    )


def _is_even(scale: Scale) -> bool:
    sample = scale.sample
    even = np.linspace(sample[0], sample[-1], len(sample))
    return bool(np.abs(sample - even).max() <= 0.12 * (sample[-1] - sample[0]) + scale.step)
