"""Arrow's values as text, and text as values of a column's own type."""

import json
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.tabular import labels
from dyepack.tabular.columns import Rows
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.roles import FEW_VALUES

_TEXT = pa.large_string()
_WHOLE_FLOATS = {pa.float16(): 1 << 11, pa.float32(): 1 << 24, pa.float64(): 1 << 53}


def as_plain_text(array: pa.Array) -> pa.Array:
    """Return the values as strings with no zero bytes, and with an empty one for each null."""
    texts = as_text(array)
    if texts.null_count:
        texts = pc.fill_null(texts, labels.Labels.of([""]).array[0])
    has_zeros = not labels.buffers_of(texts)[0].all()
    return pc.replace_substring(texts, "\0", " ") if has_zeros else texts


def as_text(array: pa.Array) -> pa.Array:
    """Return the values as strings. Lists and records become JSON, and other bytes become hex."""
    if pa.types.is_dictionary(array.type):
        return as_text(array.dictionary).take(array.indices)
    if pa.types.is_nested(array.type) or _is_uuid(array.type):
        return labels.Labels.of([_spelled(value) for value in array.to_pylist()]).array
    if isinstance(array, pa.ExtensionArray):
        return as_text(array.storage)
    try:
        return array.cast(_TEXT)
    except pa.ArrowException:  # Bytes that are no text, or a time zone that is not known here.
        if pa.types.is_timestamp(array.type):
            return array.cast(pa.timestamp(array.type.unit)).cast(_TEXT)
        return labels.Labels.of([_spelled(value) for value in array.to_pylist()]).array


def with_values(array: pa.Array, rows: Rows, values: Sequence[str], *, ids: bool) -> pa.Array:
    """Return the array with `values`, parsed from text to its type, in these rows.

    If `ids` is true they are pseudonyms, and the type is widened if it cannot hold them.
    """
    if pa.types.is_dictionary(array.type):
        plain = with_values(array.dictionary_decode(), rows, values, ids=ids)
        return encoded_like(plain, array, ids)
    texts = labels.Labels.of(values).array
    if ids and not _holds(array.type, texts):
        whole = pa.types.is_integer(array.type) or pa.types.is_decimal(array.type)
        if pa.types.is_floating(array.type) and _holds(pa.float64(), texts):
            array = array.cast(pa.float64())
        else:
            array = as_text(array)
            array = array.cast(pa.int64() if whole and _holds(pa.int64(), texts) else pa.string())
    picks = np.arange(len(array))
    picks[rows] = len(array) + np.arange(len(rows))
    return labels.taken(pa.concat_arrays([array, _parsed(texts, array)]), picks)


def without_mentions(array: pa.Array, mentions: Mentions) -> pa.Array:
    """Return the array with ids replaced inside its strings, in lists and records too."""
    if "string" not in str(array.type):
        return array
    distinct, codes = labels.distinct(pc.fill_null(as_text(array), ""))
    texts = labels.Labels(distinct)
    suspects = mentions.suspects(texts)
    found = zip(suspects.tolist(), texts.at(suspects), strict=True)
    said = {at: new for at, old in found if (new := mentions.in_data(old)) != old}
    rows = np.flatnonzero(np.isin(codes, list(said)))
    values = [said[code] for code in codes[rows].tolist()]
    return with_values(array, rows, values, ids=True) if said else array


def reordered(array: pa.Array, order: Rows) -> pa.Array:
    """Return the array in another order, leaving no trace of the original's order."""
    moved = labels.taken(array, order)
    if pa.types.is_dictionary(array.type) and not array.type.ordered:
        # A dictionary in order of appearance would tell the original's order.
        seen = pc.unique(array.indices.drop_null()).to_numpy()
        if (np.diff(seen) > 0).all():
            return encoded_like(moved.dictionary_decode(), array, True)
    return moved


def without_unused(array: pa.Array, *, are_ids: bool) -> pa.Array:
    """Return the array without the values in its dictionary that no row has.

    A few categories are a scale, which stays whole. Ids or many values may name somebody.
    """
    if not pa.types.is_dictionary(array.type) or not (
        are_ids or len(array.dictionary) > FEW_VALUES
    ):
        return array
    used = pc.unique(array.indices.drop_null()).sort()
    indices = pc.index_in(array.indices, used, skip_nulls=True).cast(array.type.index_type)
    kept = array.dictionary.take(used)
    return pa.DictionaryArray.from_arrays(indices, kept, ordered=array.type.ordered)


def spelled_out_size(array: pa.Array) -> int:
    """Return how many bytes an array would take if no dictionary or view shared its strings."""
    if pa.types.is_dictionary(array.type):
        used = pc.value_counts(array.indices.drop_null())
        indexes, counts = (np.from_dlpack(x).astype(np.int64) for x in used.flatten())
        lengths = _lengths(array.dictionary)
        return int(lengths.sum() + lengths[indexes] @ counts)
    if pa.types.is_struct(array.type):
        return sum(map(spelled_out_size, array.flatten()))
    if isinstance(array, pa.ExtensionArray):
        return spelled_out_size(array.storage)
    if pa.types.is_nested(array.type):
        return spelled_out_size(array.values)
    return int(_lengths(array).sum()) if "_view" in str(array.type) else array.nbytes


def _lengths(array: pa.Array) -> Rows:
    """Return the bytes in each value of an array that is not nested."""
    if "_view" in str(array.type) and len(array):  # Each view is 16 bytes, and starts with this.
        views = np.frombuffer(array.buffers()[1], "<u4", 4 * len(array), 16 * array.offset)
        return views[::4].astype(np.int64)
    if array.type in (pa.string(), pa.binary(), _TEXT, pa.large_binary()):
        return np.diff(labels.buffers_of(array.cast(pa.large_binary()))[1])
    return np.full(len(array), array.nbytes // max(len(array), 1))


def encoded_like(plain: pa.Array, like: pa.Array, anew: bool) -> pa.Array:
    """Dictionary-encode the values `plain` as `like` is encoded.

    Its dictionary is kept, unless it lacks a value or `anew` asks for a new, sorted one.
    """
    found = pc.unique(plain.drop_null())
    if anew or not pc.all(pc.is_in(found, like.dictionary)).as_py():
        found = found.sort()
    else:
        found = like.dictionary
    indices = pc.index_in(plain, found, skip_nulls=True)
    if len(found) <= np.iinfo(str(like.type.index_type)).max:
        indices = indices.cast(like.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, found, ordered=like.type.ordered)


def _holds(kind: pa.DataType, texts: pa.Array) -> bool:
    """Tell whether the Arrow type `kind` can hold all the values that these texts spell."""
    if pa.types.is_nested(kind):
        return True
    try:
        if kind in _WHOLE_FLOATS:
            return pc.max(texts.cast(pa.int64())).as_py() <= _WHOLE_FLOATS[kind]
        _parsed(texts, pa.nulls(0, kind))
    except pa.ArrowException, ValueError:
        return False
    return True


def _parsed(texts: pa.Array, like: pa.Array) -> pa.Array:
    """Parse texts into an array of the same type as `like`."""
    kind = like.type
    if _is_uuid(kind):
        return pa.array([uuid.UUID(text).bytes for text in texts.to_pylist()], kind)
    if pa.types.is_nested(kind):
        return pa.array([_pairs(json.loads(text)) for text in texts.to_pylist()], kind)
    if isinstance(like, pa.ExtensionArray):
        return kind.wrap_array(_parsed(texts, like.storage))
    if "binary" in str(kind) and not _is_text(like):
        return pa.array(list(map(bytes.fromhex, texts.to_pylist())), kind)
    if pa.types.is_duration(kind):
        return texts.cast(pa.int64()).cast(kind)
    if pa.types.is_integer(kind) and pc.any(pc.match_substring_regex(texts, "[.eE]")).as_py():
        return pc.round(texts.cast(pa.float64())).cast(kind)
    if pa.types.is_decimal(kind):
        return pc.round(texts.cast(pa.decimal256(76, 36)), kind.scale).cast(kind)
    return texts.cast(kind)


def _is_uuid(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", "") == "arrow.uuid"


def _is_text(array: pa.Array) -> bool:
    """Tell whether an array's values can be cast to strings, as bytes that are UTF-8 can."""
    try:
        array.cast(_TEXT)
    except pa.ArrowException:
        return False
    return True


def _spelled(value: Any) -> str:
    """Write a Python value as text: lists and dicts as JSON, bytes as hex, None as nothing."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=_spelled, ensure_ascii=False)
    return "" if value is None else value.hex() if isinstance(value, bytes) else str(value)


def _pairs(value: Any) -> Any:
    """Return parsed JSON with each list that is inside a list turned into a tuple.

    JSON has no tuples, and Arrow takes a map's entries only as those.
    """
    if isinstance(value, list):
        return [tuple(map(_pairs, x)) if isinstance(x, list) else _pairs(x) for x in value]
    return {key: _pairs(x) for key, x in value.items()} if isinstance(value, dict) else value
