"""A column, held as its distinct values and a code for every row."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dyepack.tabular.declarations import Declaration
from dyepack.tabular.folding import fold as fold
from dyepack.tabular.values import EVIDENT, read_number, read_times

if TYPE_CHECKING:
    from dyepack.tabular.labels import Labels

Rows = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# What programs and people write for "no value". Such a cell is never marked, and never written.
BLANKS = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "?", "-", ".", "*", "%"))

_NAMES_SHOWN = 24
_SAMPLE_LABELS, _FEW_LABELS = 50, 200
_UNIT = re.compile(" ?[$€£¥%] ?")
_THOUSANDS = {",": r"^\W*[1-9]\d{0,2},\d{3}\W*$", ".": r"^\W*[1-9]\d{0,2}\.\d{3}\W*$"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_KEPT_DIGITS = 11
_CACHED_KEYS = 1 << 14


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Each distinct value, after folding, is one of its labels."""

    name: str
    labels: Sequence[str]  # the distinct values, folded
    codes: NDArray[np.int32]  # for each row, the index of its label
    declared: Declaration | None = field(default=None, kw_only=True)  # by the file itself
    blanks: Collection[str] = BLANKS  # the labels that mean "no value"
    declared_type: str = ""  # Arrow's name for its type, if the file has types
    given_role: str = ""  # from the owner or the earlier release, where it overrules the guess

    @cached_property
    def texts(self) -> "Labels":
        """The labels, for work on all of them at once."""
        from dyepack.tabular.labels import Labels

        return Labels.of(self.labels)

    @cached_property
    def words(self) -> frozenset[str]:
        """The words of its name: those of "AccountID" and "account_id" are the same."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return frozenset(re.findall(r"[^\W\d_]+", spaced.casefold()))

    @cached_property
    def blank(self) -> Mask:
        """For each label, whether it means "no value"."""
        if len(self.labels) <= _FEW_LABELS:
            return self.texts.among(self.blanks)
        blank = np.zeros(len(self.labels), bool)
        short = np.flatnonzero(self.texts.lengths <= max(map(len, self.blanks), default=0))
        blank[short] = self.texts.take(short).among(self.blanks)
        return blank

    @cached_property
    def numbers(self) -> Floats | None:
        """Each label as a number, with NaN for blanks. It is None unless all others are numbers."""
        if not all(read_number(label) is not None for label in self._some(~self.blank)):
            return None
        numbers = self._plain.copy()
        odd = np.flatnonzero(np.isnan(numbers) & ~self.blank)
        numbers[odd] = np.array([read_number(label) for label in self.texts.at(odd)], float)
        return None if np.isnan(numbers[odd]).any() else numbers

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """Each label's number, for every way to read them, as a dict by thousands separator.

        The likeliest way is first, and "" stands for no separator. A currency or per cent sign is
        passed over, and other labels are NaN. The dict is empty if most labels are no numbers.
        """
        some = self._some(~self.blank)
        if 2 * sum(read_amount(label) is not None for label in some) < max(len(some), 1):
            return {}
        odd = np.isnan(self._plain) & ~self.blank
        ways = {"": (0, self._amounts(odd, ""))}
        for sign, pattern in _THOUSANDS.items():
            written = [label for label in some if sign in label]
            if written and all(re.search(rf"\{sign}\d{{3}}(?!\d)", label) for label in written):
                grouped = self.texts.matching(pattern)
                # Beside 950, or 1,234.5, the comma of 1,234 is no decimal comma.
                bare = [read_amount(label) or 0 for label in some if sign not in label]
                evident = any(abs(number) >= 100 for number in bare) or any(
                    not re.match(pattern, label) and read_number(label, grouping=sign)
                    for label in written
                    if len(re.findall("[.,]", label)) > 1
                )
                if grouped.any():
                    likely = evident and (sign == "," or len(bare) > 2)
                    ways[sign] = (-1 if likely else 1, self._amounts(odd | grouped, sign))
        return {sign: ways[sign][1] for sign in sorted(ways, key=lambda sign: ways[sign][0])}

    @cached_property
    def times(self) -> dict[str, Floats]:
        """Each label's time in seconds since 1970, for every way to read them as dates.

        It is a dict as `read_times` gives, and is empty if the labels are no dates.
        """
        if not read_times(self._some(~self.blank)):
            return {}
        if (times := self.texts.iso_times(self.blank)) is not None:
            return {EVIDENT: times}
        return read_times(["" if label in self.blanks else label for label in self.labels])

    @cached_property
    def text_keys(self) -> Floats:
        """For each label, a hash that no number equals. All blanks have the same, as NA has."""
        digests = np.where(
            self.blank | self.texts.among(["NA"]), np.uint64(0), self.texts.digests()
        )
        return np.ldexp((digests >> np.uint64(12)).astype(np.float64) + 2.0**52, 900)

    @cached_property
    def keys(self) -> Floats:
        """For each label, what it says however it is spelled: a number, a time, or else a hash."""
        for values in self.amounts.values():
            return self.keyed(as_retyped(values))
        return self.keyed(next(iter(self.times.values()))) if self.times else self.text_keys

    @property
    def entropy(self) -> float:
        """The bits of information in one cell."""
        counts = np.bincount(self.codes)
        shares = counts[counts > 0] / len(self.codes)
        return float(-shares @ np.log2(shares))

    @property
    def is_unique(self) -> bool:
        """Whether every row has a different value."""
        return len(self.labels) == len(self.codes)

    def filled_rows(self, most: int | None = None) -> Rows:
        """Return the rows that are not blank, or a sample of up to `most` of them."""
        if not self.blank.any():
            return spread(len(self.codes), most or len(self.codes))
        rows = np.flatnonzero(~self.blank.take(self.codes))
        return rows[spread(len(rows), most)] if most else rows

    def is_named_as(self, other: "Column") -> bool:
        """Tell whether two columns have the same name, ignoring letter case and spacing."""
        return bool(self.name) and fold(self.name) == fold(other.name)

    def keyed(self, values: Floats) -> Floats:
        """Return `values`, which has one for each label, with the label's hash for each NaN."""
        lacking = np.isnan(values)
        return np.where(lacking, self.text_keys, values) if lacking.any() else values

    def take(self, rows: Rows) -> "Column":
        """Return the column with only these rows. It keeps all of its labels."""
        taken = Column(self.name, self.labels, self.codes[rows])
        vars(taken).update({**vars(self), "codes": taken.codes})  # What is known of the labels.
        return taken

    @cached_property
    def _plain(self) -> Floats:
        """Each label's number if it is written with no unit or grouping, and else NaN."""
        return self.texts.plain_numbers(self.blank)

    def _amounts(self, odd: Mask, grouping: str) -> Floats:
        """Return each label's number or NaN, reading those flagged `odd` with `read_amount`.

        `grouping` is the sign between thousands.
        """
        numbers, labels = self._plain.copy(), self.texts.at(np.flatnonzero(odd))
        numbers[odd] = np.array([read_amount(label, grouping) for label in labels], float)
        return numbers

    def _some(self, among: Mask) -> list[str]:
        """Return a sample of the labels that a mask picks."""
        labels = np.flatnonzero(among)
        return self.texts.at(labels[spread(len(labels), _SAMPLE_LABELS)])


def read_amount(label: str, grouping: str = "") -> float | None:
    """Read a number that may have a sign of currency or per cent, or true or false as 1 or 0.

    Return None for anything else. `grouping` is the sign between thousands, if any.
    """
    return _TRUTHS.get(label, read_number(_UNIT.sub("", label), grouping=grouping))


def as_retyped(numbers: Floats) -> Floats:
    """Round off the last digits, which a spreadsheet or a sum of floats may change."""
    if np.nanmax(np.abs(numbers), initial=0) < 1e6 and np.array_equal(
        numbers.round(5), numbers, True
    ):
        return numbers
    kept = to_digits(numbers, _KEPT_DIGITS)
    whole = np.flatnonzero((kept != numbers) & (numbers == np.floor(numbers)))
    # A spreadsheet keeps 15 digits of a long id.
    kept[whole] = numbers[whole]
    long = whole[np.abs(numbers[whole]) >= 1e15]
    kept[long] = [float(f"{number:.15g}") for number in numbers[long].tolist()]
    return kept


def to_digits(numbers: Floats, digits: int) -> Floats:
    """Round to so many significant digits, but keep every digit before the point."""
    scale = 10.0 ** np.clip(digits - 1 - magnitude(numbers), 0, 22)
    return np.rint(numbers * scale) / scale


def magnitude(numbers: Floats) -> Floats:
    """Return the power of ten of each number's first digit, or 0 for 0 and NaN."""
    sizes = np.abs(numbers)
    return np.floor(np.log10(np.where(sizes > 0, sizes, 1)))


def numbered(values: Iterable[str]) -> tuple[list[str], NDArray[np.int32]]:
    """Return the distinct values in order of appearance, and each value's index among them."""
    index: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(index.__getitem__, values), np.int32)
    return list(index), codes


def groups_of(codes: Iterable[np.ndarray], rows: int) -> Rows:
    """Give each row a group's number from 0, the same for rows that agree in all `codes`.

    `codes` are arrays of whole numbers, each −1 or more, and `rows` is their length.
    """
    groups = np.zeros(rows, np.int64)
    for column in codes:
        paired = groups * (int(column.max(initial=0)) + 2) + column
        groups = np.unique(paired, return_inverse=True)[1]
    return groups


def indexes_by_group(groups: np.ndarray) -> list[Rows]:
    """Return the ascending indexes of each distinct value in `groups`, in order of value."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []


def in_order_of_appearance(keys: np.ndarray) -> tuple[Rows, Rows]:
    """Number the distinct keys in the order in which they first appear.

    Return each key's number, and the index at which each number first appears.
    """
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    number = np.empty(len(order), np.int64)
    number[order] = np.arange(len(order))
    return number[inverse], firsts[order]


def places_in(keys: np.ndarray, wanted: np.ndarray) -> Rows:
    """Return where each wanted key is among the sorted `keys`, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    place = search(keys, wanted)
    return np.where(keys[place] == wanted, place, -1)


def search(keys: np.ndarray, wanted: np.ndarray) -> Rows:
    """Return where the first of the sorted `keys` at or above each wanted one is, or the last."""
    if len(keys) <= _CACHED_KEYS or len(wanted) <= _FEW_LABELS:
        return np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    # A search in order stays in the cache, which outweighs the sorting.
    order, place = np.argsort(wanted), np.empty(len(wanted), np.int64)
    place[order] = np.searchsorted(keys, wanted[order])
    return np.minimum(place, len(keys) - 1)


def spread(count: int, most: int) -> Rows:
    """Return up to `most` ascending indexes below `count`, scattered over the whole range.

    The steps are uneven, since even ones could all fall on one month.
    """
    if count <= most:
        return np.arange(count)
    indexes = (_fractions(most) * count).astype(np.int64)
    return indexes[np.append(True, indexes[1:] > indexes[:-1])[:most]]


@lru_cache(maxsize=64)
def _fractions(count: int) -> Floats:
    """Return, in ascending order, the fractional parts of so many multiples of the golden ratio."""
    return np.sort(np.arange(count) * ((5**0.5 - 1) / 2) % 1)


def names_of(columns: Sequence[Column]) -> str:
    """Join the columns' names with commas, for a message. A long list is cut in the middle."""
    names = [column.name[:40] or "(no name)" for column in columns]
    if len(names) > _NAMES_SHOWN:
        names[_NAMES_SHOWN - 4 : -2] = ["…"]
    return ", ".join(names)
