"""Many short texts at once, in Arrow's buffers. A column may have a million different values.

Arrow is slow to load, so this module is imported only once a table is read.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dyepack.tabular.digests import mixed
from dyepack.tabular.folding import fold

# Cells that are folded by trimming them and lowering their case: ASCII, with no quote inside.
_WORDS = r"[!#-~]*( [!#-~]+)*"
_SIMPLE = rf'^ *("{_WORDS}"|{_WORDS}) *$'
_BARE_BYTES = bytes([0x21, *range(0x23, 0x7F)])
_NUMBER = r"^[-+]?(\d{1,30}[.,]?\d{0,30}|[.,]\d{1,30})(e[-+]?\d\d?)?$"
_WORD_BYTES = np.array([bytes([b]).lower()[0] * bytes([b]).isalnum() for b in range(256)], np.uint8)
_DIGESTED_BYTES = 256
_SAMPLE = 50
_FEW = 200  # labels, for which Python is quicker than a call to Arrow
_TEXT = pa.large_string()
_SHORT_BYTES = 16
_LONG_GAP = 500  # bytes between edits, past which slicing in Python beats copying thrice in Arrow
_BLOCK_ROWS = 1 << 15  # as many as stay in the cache
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


class Labels(Sequence[str]):
    """A list of strings, with operations that work on all of them at once."""

    def __init__(self, array: pa.Array) -> None:
        self.array = array if array.type == _TEXT else array.cast(_TEXT)

    @classmethod
    def of(cls, texts: Iterable[str]) -> Labels:
        """Return these strings as `Labels`."""
        if isinstance(texts, Labels):
            return texts
        texts = list(texts)
        if (joined := "".join(texts)).isascii():
            return cls(cut_at(joined.encode(), np.cumsum([0, *map(len, texts)])))
        return cls(packed([text.encode(errors="replace") for text in texts]))

    @classmethod
    def from_buffers(cls, data: NDArray[np.uint8], lengths: NDArray[np.integer]) -> Labels:
        """Return the strings that lie end to end in `data`, with these lengths in bytes."""
        return cls(cut_at(data, np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self.array[index].as_py() if isinstance(index, int) else self._list[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._list)

    @cached_property
    def _list(self) -> list[str]:
        return self.array.to_pylist()

    @property
    def data(self) -> NDArray[np.uint8]:
        """The UTF-8 bytes of all the labels, end to end."""
        return buffers_of(self.array)[0]

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The length of each label, in bytes."""
        return np.diff(buffers_of(self.array)[1])

    def at(self, indexes: np.ndarray) -> list[str]:
        """Return the labels at these indexes as a list."""
        if len(self) <= _FEW:
            return [*map(self._list.__getitem__, np.asarray(indexes).tolist())]
        return taken(self.array, indexes).to_pylist()

    def take(self, indexes: np.ndarray) -> Labels:
        """Return the labels at these indexes, as `Labels`."""
        return Labels(taken(self.array, indexes))

    def among(self, texts: Iterable[str]) -> NDArray[np.bool_]:
        """Flag the labels that equal one of these texts."""
        if len(self) <= _FEW and not isinstance(texts, Labels):
            return np.fromiter(map(frozenset(texts).__contains__, self._list), bool, len(self))
        return _mask(pc.is_in(self.array, Labels.of(texts).array))

    def positions_in(self, others: Labels) -> NDArray[np.int64]:
        """Return where each label first stands among the others, or −1."""
        found = pc.index_in(self.array, others.array)
        return np.where(_mask(found.is_valid()), _filled(found), -1)

    def folded(self) -> Labels:
        """Return each text in lower case with single spaces, as `fold` does."""
        cells = quoted(self.array).view(pa.large_binary())
        found, index = folded(cells, _fold_quoted)
        return found.take(index)

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        """Flag the labels that hold a match for this pattern, in RE2's syntax."""
        return _mask(pc.match_substring_regex(self.array, pattern))

    def words(self) -> tuple[Labels, NDArray[np.int64]]:
        """Return the labels' words in lower case, and the index of the label that each is in.

        A word is a run of ASCII letters and digits.
        """
        data, offsets = buffers_of(self.array)
        data = _WORD_BYTES[data]
        opens = (data > 0) & (np.append(0, data)[:-1] == 0)
        firsts = offsets[offsets < len(data)]
        opens[firsts] = data[firsts] > 0
        letters = data[data > 0]
        edges = np.append(np.flatnonzero(opens[data > 0]), len(letters))
        labels = np.searchsorted(offsets, np.flatnonzero(opens), "right") - 1
        return Labels(cut_at(letters, edges)), labels

    def last_words(self) -> Labels:
        """Return the last of the `words` of each label that has any."""
        words, label = self.words()
        return words.take(np.flatnonzero(np.diff(label, append=-1)))

    def having_words(self, wanted: Labels) -> NDArray[np.int64]:
        """Return the indexes of the labels that have one of these among their `words`."""
        words, label = self.words()
        as_long = np.flatnonzero(np.isin(words.lengths, wanted.lengths))
        return np.unique(
            label[as_long[words.take(as_long).among(wanted)]] if len(as_long) else as_long
        )

    def plain_numbers(self, blank: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return each label's number, if it is digits with at most a sign, point and exponent.

        Other labels give NaN, as do those that the mask `blank` flags.
        """
        numbers, plain = np.full(len(self), np.nan), np.flatnonzero(~blank)
        if (found := self._cast(plain, pa.float64())) is None:
            plain = np.flatnonzero(self.matching(_NUMBER))
            found = pc.replace_substring(self.array.take(_indexes(plain)), ",", ".").cast("f8")
        numbers[plain] = np.from_dlpack(found)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def iso_times(self, blank: NDArray[np.bool_]) -> NDArray[np.float64] | None:
        """Return each label's seconds since 1970, or None unless all are ISO 8601 dates.

        Those that the mask `blank` flags are passed over, and give NaN.
        """
        filled = np.flatnonzero(~blank)
        if not len(filled) or self[int(filled[0])][4:8:3] != "--":
            return None
        upper = Labels(pc.ascii_upper(self.array))
        for zone in (None, "UTC"):
            if (found := upper._cast(filled, pa.timestamp("us", zone))) is not None:
                times = np.full(len(self), np.nan)
                times[filled] = np.asarray(np.from_dlpack(found.cast("i8")), float) / 1e6
                return times
        return None

    def digests(self) -> NDArray[np.uint64]:
        """Hash each label, alike on every machine. A long one is known by its ends and length."""
        data, offsets = buffers_of(self.array)
        padded = np.concatenate((data, np.zeros(8, np.uint8)))
        words = np.ndarray(len(data) + 1, "<u8", padded, strides=(1,))
        starts, lengths = offsets[:-1], np.diff(offsets)
        digests = mixed(lengths, words[offsets[1:] - np.minimum(lengths, 8)] * (lengths > 8))
        for done in range(0, min(lengths.max(initial=0), _DIGESTED_BYTES), 8):
            longer = slice(None) if lengths.min() > done else np.flatnonzero(lengths > done)
            spare_bits = (8 * (done + 8 - lengths[longer]).clip(0)).astype(np.uint64)
            digests[longer] = mixed(digests[longer], words[starts[longer] + done] << spare_bits)
        return digests

    def _cast(self, indexes: NDArray[np.int64], kind: pa.DataType) -> pa.Array | None:
        """Return the labels at these indexes as the Arrow type `kind`, or None if any
        won't parse.
        """
        try:
            if len(indexes) > _FEW:
                taken(self.array, indexes[:_SAMPLE]).cast(kind)  # To fail early.
            some = self.array if len(indexes) == len(self) else taken(self.array, indexes)
            return some.cast(kind)
        except pa.ArrowInvalid:
            return None


def distinct(cells: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return the distinct cells in order of appearance, and each cell's index among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary, np.asarray(np.from_dlpack(encoded.indices), np.int32)


def distinct_pieces(
    data: Any, starts: np.ndarray, stops: np.ndarray
) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return the distinct byte strings among these spans of `data`, and each span's index.

    Short spans are compared as numbers.
    """
    lengths, last = stops - starts, len(data) - 8
    longest = int(lengths.max(initial=0))
    if longest > _SHORT_BYTES or last < 0:
        return distinct(pieces(data, starts, stops))
    words = np.ndarray(last + 1, "<u8", data, strides=(1,))
    keys = np.zeros(len(starts), np.uint64)
    for block in (slice(row, row + _BLOCK_ROWS) for row in range(0, len(starts), _BLOCK_ROWS)):
        for done in range(0, longest, 8):
            at = starts[block].astype(np.int64) + done
            word, late = words[np.minimum(at, last)], np.searchsorted(at, last, "right")
            word[late:] >>= (8 * (at[late:] - last).clip(max=7)).astype(np.uint64)
            word &= _LOW_BYTES.take(lengths[block].astype(np.int64) - done, mode="clip")
            keys[block] = mixed(keys[block], 0) + word if done else word
    found, codes = distinct(_indexes(keys.view(np.int64)))
    # Codes count up from 0 as they first appear, so a few values are all found in the first rows.
    seen = codes[:_BLOCK_ROWS] if codes[:_BLOCK_ROWS].max(initial=0) + 1 == len(found) else codes
    highest = np.maximum.accumulate(seen)
    firsts = np.flatnonzero(np.append(len(seen) > 0, highest[1:] > highest[:-1]))
    return pieces(data, starts[firsts], stops[firsts]), codes


def folded(cells: pa.Array, fold_cell: Callable[[bytes], str]) -> tuple[Labels, NDArray[np.int32]]:
    """Return the labels that distinct CSV cells fold to, and each cell's index among them.

    Folding drops quotes, letter case and extra spaces. `fold_cell` is called for unusual cells.
    """
    texts = cells.view(pa.large_string())  # It is not valid UTF-8 until the others are replaced.
    simple = pc.ascii_lower(texts)
    if buffers_of(cells)[0].tobytes().translate(None, _BARE_BYTES):
        unusual = pc.invert(pc.match_substring_regex(cells, _SIMPLE))
        others = Labels.of([fold_cell(cell) for cell in cells.filter(unusual).to_pylist()])
        simple = pc.replace_with_mask(pc.ascii_trim(simple, ' "'), unusual, others.array)
    if simple.equals(texts):
        return Labels(simple), np.arange(len(cells), dtype=np.int32)
    labels, codes = distinct(simple)
    return Labels(labels), codes


def quoted(texts: pa.Array) -> pa.Array:
    """Return strings as cells of tab-separated text, in quotes where they need them."""
    data = buffers_of(texts)[0]
    if not np.any(data <= ord("\r")) and not np.any((data == ord('"')) | (data == ord("#"))):
        return texts
    quote, nothing = Labels.of(['"', ""]).array
    doubled = pc.replace_substring(texts, '"', '""')
    enclosed = pc.binary_join_element_wise(quote, doubled, quote, nothing)
    return pc.if_else(pc.match_substring_regex(texts, '["\t\r\n]|^#'), enclosed, texts)


def packed(cells: Sequence[bytes]) -> pa.Array:
    """Return byte strings as one Arrow array."""
    # Not `pa.array`, which loads pandas wherever that is installed.
    return cut_at(b"".join(cells), np.cumsum([0, *map(len, cells)]))


def cut_at(data: Any, edges: NDArray[np.integer]) -> pa.Array:
    """Split `data` at the ascending offsets `edges` into an Arrow array, copying nothing."""
    offsets = pa.py_buffer(np.ascontiguousarray(edges, np.int64))
    buffers = [None, offsets, pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)


def pieces(data: Any, starts: np.ndarray, stops: np.ndarray) -> pa.Array:
    """Return these spans of `data` as an Arrow array. They must ascend and not overlap."""
    edges = np.append(np.column_stack((starts, stops)), len(data))
    return taken(cut_at(data, edges), np.arange(0, 2 * len(starts), 2))


def spliced(data: Any, starts: np.ndarray, stops: np.ndarray, new: pa.Array) -> NDArray[np.uint8]:
    """Return the bytes of `data`, with each of these spans replaced by its entry in `new`."""
    if len(starts) * _LONG_GAP < len(data):
        whole = memoryview(data)
        parts: list[Any] = [b""] * (2 * len(starts) + 1)
        gaps = zip([0, *stops.tolist()], [*starts.tolist(), len(data)], strict=True)
        parts[::2] = [whole[start:stop] for start, stop in gaps]
        parts[1::2] = new.cast(pa.large_binary()).to_pylist()
        return np.frombuffer(b"".join(parts), np.uint8)
    kept = pieces(data, np.append(0, stops), np.append(starts, len(data)))
    turns = np.arange(2 * len(starts) + 1)
    both = pa.concat_arrays([kept, new.cast(pa.large_binary())])
    return buffers_of(taken(both, turns // 2 + turns % 2 * len(kept)))[0]


def taken(cells: pa.Array, indexes: np.ndarray) -> pa.Array:
    """Return the cells at these indexes."""
    return cells.take(_indexes(indexes))


def buffers_of(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Return the cells' bytes end to end, and the offsets between the cells."""
    _, offsets, data = cells.buffers()
    edges = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
    return np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]], edges - edges[0]


def _indexes(indexes: np.ndarray) -> pa.Array:
    """Return whole numbers as an Arrow array of int64."""
    data = pa.py_buffer(np.ascontiguousarray(indexes, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(indexes), [None, data])


def _fold_quoted(cell: bytes) -> str:
    """Take a cell out of its quotes, if it has any, and fold its text."""
    text = cell.decode()
    return fold(text[1:-1].replace('""', '"') if text.startswith('"') else text)


def _filled(numbers: pa.Array) -> NDArray[np.int64]:
    """Return an Arrow array of whole numbers as a NumPy one, with 0 for each null."""
    zero = _indexes(np.zeros(1))[0]
    return np.asarray(np.from_dlpack(pc.fill_null(numbers.cast(pa.int64()), zero)), np.int64)


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Return an Arrow array of booleans as a NumPy one."""
    return np.from_dlpack(flags.cast("u1")).astype(bool)
