"""What each cell says, however it is spelled, for a table that is read a batch at a time.

`Column.keys` reads cells in the light of their whole column. Here each cell is read alone,
so that it has the same key in every batch. For plain numbers, ISO dates and text the two agree.
The keys decide the order of a copy's rows, so they never change.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.tabular.columns import BLANKS, Floats, Mask, Rows, to_digits
from dyepack.tabular.digests import Digests
from dyepack.tabular.formats.arrow_values import as_plain_text
from dyepack.tabular.labels import Labels, buffers_of, distinct

_NUMBER = r"^[-+]?(\d{1,30}[.,]?\d{0,30}|[.,]\d{1,30})(e[-+]?\d{1,3})?$"
_TIME = r"^\d{4}-\d\d-\d\d([t ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?(z|\+00(:?00)?)?$"
_STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-.,"))
_UNITS_IN_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_KEPT_DIGITS = 11
_BLANK = np.ldexp(2.0**52, 900)
_SAMPLE = 256
_FILTER_BITS = 22


def cell_keys(cells: pa.Array) -> Floats:
    """Return each cell's number, its time in seconds, or else a hash of its folded text."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        keys = np.append(cell_keys(cells.dictionary), _BLANK)
        return keys[_floats(cells.indices, len(keys) - 1).astype(np.int64)]
    if pa.types.is_integer(kind) or pa.types.is_float64(kind):
        return _as_keys(_floats(cells))
    if pa.types.is_date(kind):
        return cell_keys(cells.cast(pa.timestamp("s"), safe=False))
    if pa.types.is_timestamp(kind):
        return _as_keys(_floats(cells.cast(pa.int64())) / _UNITS_IN_A_SECOND[kind.unit])
    texts = as_texts(cells).array
    if len(texts) > _SAMPLE and 4 * len(pc.unique(texts[:_SAMPLE])) < _SAMPLE * 3:
        found, codes = distinct(texts)
        return _text_keys(Labels(found))[codes]
    return _text_keys(Labels(texts))


def as_texts(cells: pa.Array) -> Labels:
    """Return cells as text with no padding, and with an empty one for each null."""
    return Labels(pc.ascii_trim_whitespace(as_plain_text(cells)))


def folded(texts: Labels) -> Labels:
    """Fold texts that have no padding, as `Labels.folded` does, but quickly if they are plain."""
    data = texts.data
    is_space = data == ord(" ")
    if len(data) and (data.min() < 32 or data.max() > 126 or (is_space[1:] & is_space[:-1]).any()):
        return texts.folded()
    return Labels(pc.ascii_lower(texts.array))


def is_blank(keys: Floats) -> Mask:
    """Flag the keys of cells that have no value."""
    return keys == _BLANK


class DigestSet:
    """A set of hashes, in which many more are looked up."""

    def __init__(self, parts: Sequence[Digests]) -> None:
        self._digests = np.sort(np.concatenate([np.zeros(0, np.uint64), *parts]))
        self._may_hold = np.zeros(1 << _FILTER_BITS, bool)
        self._may_hold[self._digests >> np.uint64(64 - _FILTER_BITS)] = True

    def __len__(self) -> int:
        return len(self._digests)

    def found_among(self, digests: Digests) -> Rows:
        """Return the indexes of the `digests` that are in the set."""
        likely = np.flatnonzero(
            self._may_hold[(digests >> np.uint64(64 - _FILTER_BITS)).view("i8")]
        )
        some = digests[likely]
        return likely[self._digests.take(np.searchsorted(self._digests, some), mode="clip") == some]


def _text_keys(texts: Labels) -> Floats:
    """Return the keys of texts that have no padding."""
    texts = folded(texts)
    data, edges = buffers_of(texts.array)
    lengths, keys = np.diff(edges), np.full(len(texts), np.nan)
    filled = np.flatnonzero(lengths)
    figures = filled[_STARTS_NUMBER[data[edges[filled]]]]
    if len(figures):
        keys[figures] = _amounts(texts if len(figures) == len(texts) else texts.take(figures))
    words = np.flatnonzero(~np.isfinite(keys))
    keys = _as_keys(keys)
    if len(words):
        texts = texts if len(words) == len(texts) else texts.take(words)
        digests, short = texts.digests(), np.flatnonzero(lengths[words] <= 4)
        digests[short[texts.take(short).among(BLANKS)]] = 0
        keys[words] = np.ldexp((digests >> np.uint64(12)).astype(np.float64) + 2.0**52, 900)
    return keys


def _amounts(texts: Labels) -> Floats:
    """Return the number or the time that each text spells, or NaN."""
    try:
        texts.array[:_SAMPLE].cast(pa.float64())  # to fail early
        return _floats(texts.array.cast(pa.float64()))
    except pa.ArrowInvalid:
        amounts = np.full(len(texts), np.nan)
    times = np.flatnonzero(texts.matching(_TIME))
    amounts[times] = _seconds(texts.take(times))
    rest = np.flatnonzero(np.isnan(amounts))
    numbers = rest[texts.take(rest).matching(_NUMBER)]
    amounts[numbers] = _floats(pc.replace_substring(texts.take(numbers).array, ",", ".").cast("f8"))
    return amounts


def _seconds(times: Labels) -> Floats:
    """Return the seconds since 1970 of texts that look like ISO dates, or NaN for 2020-13-45."""
    texts = pc.ascii_upper(times.array)
    if times.matching(r"[z+]|\.\d{7}").any():
        texts = pc.replace_substring_regex(texts, r"(\.\d{6})\d+|Z$|\+.*$", r"\1")
    try:
        return _floats(texts.cast(pa.timestamp("us")).cast(pa.int64())) / 1e6
    except pa.ArrowInvalid:
        found, codes = distinct(texts)
    if len(found) == 1:
        return np.full(len(times), np.nan)
    halves = np.array_split(np.arange(len(found)), 2)
    return np.concatenate([_seconds(folded(Labels(found).take(x))) for x in halves])[codes]


def _floats(numbers: pa.Array, null: float = np.nan) -> Floats:
    """Return an Arrow array of numbers as floats, with `null` for each that is missing."""
    floats = numbers.cast(pa.float64(), safe=False)
    if not len(floats):
        return np.zeros(0)
    values = np.frombuffer(floats.buffers()[1], np.float64, len(floats), 8 * floats.offset)
    if not floats.null_count:
        return values
    return np.where(np.from_dlpack(floats.is_valid().cast("u1")), values, null)


def _as_keys(numbers: Floats) -> Floats:
    """Round off the last digits of fractions, which a spreadsheet may change. NaN is blank."""
    keys = np.where(np.isfinite(numbers), numbers, _BLANK)
    with np.errstate(over="ignore"):
        long = np.flatnonzero((keys.round(5) != keys) | (np.abs(keys) >= 1e6))
    long = long[keys[long] != np.floor(keys[long])]
    keys[long] = to_digits(keys[long], _KEPT_DIGITS)
    return keys
