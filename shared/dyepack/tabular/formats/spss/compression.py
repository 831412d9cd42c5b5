"""The data of a .sav file, which is plain, or in byte codes, or in byte codes inside zlib blocks.

Byte codes come eight at a time. Each stands for one slot: a small whole number, spaces, the missing
value, or bytes that follow the eight codes as they are.
"""

import struct
import sys
import zlib

import numpy as np

from dyepack.files.sources import cut_short, require_held
from dyepack.tabular.formats.fixed_width import Cells, Cursor, as_cells
from dyepack.tabular.formats.spss.dictionary import Dictionary

SYSTEM_MISSING = -sys.float_info.max

_PLAIN, _BYTE_CODES, _ZLIB = range(3)
_PADDING, _END, _AS_IT_IS, _SPACES, _MISSING = 0, 252, 253, 254, 255
_BLOCK_BYTES = 0x3FF000


def read_records(cursor: Cursor, dictionary: Dictionary) -> Cells:
    """Read the data that follows the dictionary, as a row of bytes for each case."""
    header, width = dictionary.header, 8 * dictionary.starts[-1]
    if header.compression not in (_PLAIN, _BYTE_CODES, _ZLIB) or not abs(header.bias) < 2**31:
        raise cursor.damaged("its compression is of no known kind")
    data = _inflated(cursor) if header.compression == _ZLIB else cursor.take(cursor.left)
    slots = np.frombuffer(data, np.uint64, len(data) // 8)
    if header.compression != _PLAIN:
        slots = _expanded(slots, cursor, dictionary)
    rows, rest = divmod(slots.nbytes, width)
    if rows < header.rows or (header.rows < 0 and rest):
        raise cut_short(cursor.source.name)
    rows = rows if header.rows < 0 else header.rows
    return slots.view(np.uint8)[: rows * width].reshape(rows, width)


def write_records(records: Cells, dictionary: Dictionary, start: int) -> bytes:
    """Return the data, compressed as the original's is. `start` is its offset in the file."""
    if dictionary.header.compression == _PLAIN:
        return records.tobytes()
    data = _as_byte_codes(records, dictionary)
    return _deflated(data, dictionary, start) if dictionary.header.compression == _ZLIB else data


def _slots_by_code(dictionary: Dictionary) -> np.ndarray:
    """Return the slot that each byte code stands for."""
    numbers = np.append(np.arange(_MISSING) - dictionary.header.bias, SYSTEM_MISSING)
    slots = as_cells(numbers, dictionary.order + "f8")
    slots[_SPACES] = ord(" ")
    return slots.view(np.uint64).ravel()


def _expanded(words: np.ndarray, cursor: Cursor, dictionary: Dictionary) -> np.ndarray:
    """Return the slots that byte codes stand for."""
    steps = (1 + (words.view(np.uint8).reshape(-1, 8) == _AS_IT_IS).sum(1, np.uint8)).tobytes()
    flags, at = bytearray(len(words)), 0
    while at < len(steps):
        flags[at] = True
        at += steps[at]
    holds_codes = np.frombuffer(flags, bool)
    codes = words[holds_codes].view(np.uint8)
    codes = codes[(codes != _PADDING) & ~np.logical_or.accumulate(codes == _END)]
    require_held(8 * len(codes), cursor.source)
    slots, is_spelled = _slots_by_code(dictionary)[codes], codes == _AS_IT_IS
    spelled = words[~holds_codes][: np.count_nonzero(is_spelled)]
    if len(spelled) < np.count_nonzero(is_spelled):
        raise cut_short(cursor.source.name)
    slots[is_spelled] = spelled
    return slots


def _as_byte_codes(records: Cells, dictionary: Dictionary) -> bytes:
    """Compress every slot by one rule, so that a changed one does not stand out."""
    slots, known = np.ascontiguousarray(records).view(np.uint64), _slots_by_code(dictionary)
    fields = dictionary.fields
    is_text = np.repeat([each.width > 0 for each in fields], [each.slots for each in fields])
    with np.errstate(invalid="ignore"):
        nearest = slots.view(dictionary.order + "f8") + dictionary.header.bias
    codes = np.where((nearest >= 1) & (nearest < _END), nearest, _MISSING).astype(np.uint8)
    codes[:, is_text] = _SPACES
    codes[known[codes] != slots] = _AS_IT_IS
    spelled = slots[codes == _AS_IT_IS]
    groups = np.pad(codes.ravel(), (0, -codes.size % 8)).reshape(-1, 8)
    counts = (groups == _AS_IT_IS).sum(axis=1)
    return np.insert(spelled, np.cumsum(counts) - counts, groups.view(np.uint64).ravel()).tobytes()


def _inflated(cursor: Cursor) -> bytes:
    """Return the byte codes in a .zsav file's blocks, which its trailer lists."""
    _, trailer_start, trailer_bytes = cursor.unpack("3q")
    blocks = cursor.within(cursor.take(trailer_start - cursor.at))
    trailer, parts, total = cursor.within(cursor.take(trailer_bytes)), [], 0
    for _ in range(trailer.unpack("2q2I")[-1]):
        size, packed_size = trailer.unpack("2q2I")[2:]
        require_held(total := total + size, cursor.source)
        inflater = zlib.decompressobj()
        try:
            parts.append(inflater.decompress(blocks.take(packed_size), size + 1))
        except zlib.error as error:
            raise cursor.damaged("its data cannot be unpacked") from error
        if len(parts[-1]) != size or not inflater.eof:
            raise cursor.damaged("a block of its data has the wrong size")
    return b"".join(parts)


def _deflated(data: bytes, dictionary: Dictionary, start: int) -> bytes:
    """Compress byte codes into a .zsav file's blocks, with their header and trailer.

    `start` is the offset in the file at which they will lie.
    """
    order, blocks, entries, end = dictionary.order, [], [], start + 24
    for at in range(0, len(data), _BLOCK_BYTES):
        plain = data[at : at + _BLOCK_BYTES]
        blocks.append(zlib.compress(plain, 1))
        entries.append(struct.pack(order + "2q2i", start + at, end, len(plain), len(blocks[-1])))
        end += len(blocks[-1])
    first = struct.pack(order + "3q", start, end, 24 + 24 * len(blocks))
    last = struct.pack(order + "2q2i", -int(dictionary.header.bias), 0, _BLOCK_BYTES, len(blocks))
    return b"".join((first, *blocks, last, *entries))
