"""A trial copy, what it was meant to be, and the errors for one that came out otherwise."""

import html
import re
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from io import BytesIO
from itertools import chain
from tempfile import TemporaryFile
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Arrangement, Layout, RowIndex
from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES, NO_LIMITS, Source
from dyepack.files.streams import open_blocks
from dyepack.states import Marks
from dyepack.tabular.folding import fold
from dyepack.tabular.identity import split_key

MOST_HELD_BYTES = 256 << 20  # of a copy, which may be a zip with large files beside the data

_WORD = re.compile(r"[^\W_]+")
_JSON_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
_PADDING = re.compile(r"(?<![0-9])0+(?=[0-9])")


class WrongCopy(InputError):
    """A trial copy has wrong data or a real id. `fault` says where and what, as one clause.

    It quotes no value and no id, since an error may reach the logs.
    """

    def __init__(self, name: str, fault: str, way_out: str) -> None:
        super().__init__(
            f"{name} is refused, because a trial copy came out wrong: {fault}. {way_out}"
        )
        self.fault = fault


@dataclass(frozen=True)
class Trial:
    """An original, with the marks, pseudonyms and order of one copy that goes to nobody."""

    source: Source
    layout: Layout
    marks: Marks
    lineup: RowIndex | None  # None if copies have neither pseudonyms nor an order of their own
    arrangement: Arrangement
    other_format: str = "CSV"  # what to save the data as, if its copies cannot be made right
    copy_name: str | None = None  # if it is not the original's
    rename: Callable[[str], str] = str  # for the names inside the file's zip or gzip header

    def render(self) -> Source:
        """Write the copy as a recipient's is written, and keep it for reading."""
        if self.lineup is None:
            pieces = self.layout.render(self.source, self.marks)
        else:
            pieces = self.layout.render_arranged(
                replace(self.source, rename=self.rename), self.marks, self.lineup, self.arrangement
            )
        return Source(self.copy_name or self.source.name, _kept(pieces), NO_LIMITS)

    @property
    def has_pseudonyms(self) -> bool:
        """Whether the copy's ids are to be replaced."""
        return self.arrangement.ids is not None

    @cached_property
    def pseudonym_of(self) -> dict[str, str]:
        """Each real id's pseudonym. It is empty if the ids stay."""
        if self.lineup is None or self.arrangement.ids is None:
            return {}
        return dict(zip(self.lineup.keys, self.arrangement.ids, strict=True))

    def places_of_units(self, count: int) -> NDArray[np.int64]:
        """Return where each of the original's `count` rows, samples or people should be in the
        copy.
        """
        order = self.arrangement.order
        return np.arange(count) if order is None else np.argsort(order)

    def is_renaming(self, original: str, copy: str) -> bool:
        """Tell whether two texts differ only in that the copy has pseudonyms for their own ids."""
        before, after = _letters_of(original), _letters_of(copy)
        if (id := self._id_of.get(after)) is not None:
            return _is_same_id(original, id)
        # Among other words, an id may have been padded with zeros anywhere.
        before = before.replace("0", "")
        undone = "".join(self._with_real_ids(after, before))
        return undone != after and undone.replace("0", "") == before

    def _with_real_ids(self, text: str, original: str) -> Iterator[str]:
        """Yield a text in pieces, with the real id for each pseudonym whose id `original` has."""
        at = 0
        while at < len(text):
            piece, length = text[at], 1
            for size in self._lengths:
                id = self._id_of.get(text[at : at + size])
                if id is not None and _letters_of(id).replace("0", "") in original:
                    piece, length = _letters_of(id), size
                    break
            yield piece
            at += length

    @cached_property
    def _lengths(self) -> list[int]:
        """The lengths that pseudonyms have, from the longest."""
        return sorted(set(map(len, self._id_of)), reverse=True)

    @cached_property
    def _id_of(self) -> dict[str, str]:
        """The real id behind each pseudonym, which is in lower case and has no separators."""
        pairs = ((split_key(key)[1], new) for key, new in self.pseudonym_of.items())
        return {new.lower().replace("-", "").replace("_", ""): old for old, new in pairs}

    def wrong_data(self, place: str, what: str) -> WrongCopy:
        """Return the error for a copy that does not hold the data that it should."""
        ways = f"Save the data as {self.other_format} and issue that"
        if self.arrangement.order is not None:
            ways += ", or keep the order of rows with `shuffle=false`"
        return WrongCopy(self.source.name, f"in {place}, {what}", f"{ways}. Please report this.")

    def id_left(self, place: str, way_out: str = "Take it out there") -> WrongCopy:
        """Return the error for a copy in which a real id still stands."""
        return WrongCopy(
            self.source.name,
            f"a real id is left in {place}",
            f"{way_out}, and issue the file again.",
        )


def _kept(pieces: Iterable[bytes]) -> Callable[[], BinaryIO]:
    """Return a way to open these bytes. Many go to a file with no name, which ends with its use."""
    held, pieces = BytesIO(), iter(pieces)
    for piece in pieces:
        held.write(piece)
        if held.tell() > MOST_HELD_BYTES:
            break
    else:
        return Source.from_bytes(held.getvalue()).open

    file = TemporaryFile()  # noqa: SIM115
    file.writelines(chain([held.getvalue()], pieces))

    def read_block(number: int) -> bytes:
        file.seek(number * CHUNK_BYTES)
        return file.read(CHUNK_BYTES)

    weakref.finalize(read_block, file.close)
    return partial(open_blocks, read_block, CHUNK_BYTES)


def _letters_of(text: str) -> str:
    """Return only a text's letters and digits, in lower case, undoing XML and JSON escapes."""
    plain = _JSON_ESCAPE.sub(lambda found: chr(int(found[1], 16)), html.unescape(text))
    return "".join(_WORD.findall(fold(plain)))


def _is_same_id(cell: str, id: str) -> bool:
    """Tell whether a cell holds just this id, however it is spelled: 007 and 7.0 are both 7."""
    if without_padding(_letters_of(cell)) == without_padding(_letters_of(id)):
        return True
    try:
        return float(cell.strip(' "').replace(",", ".")) == float(id)
    except ValueError:
        return False


def without_padding(text: str) -> str:
    """Return a text without the zeros that lead its numbers."""
    return _PADDING.sub("", text)
