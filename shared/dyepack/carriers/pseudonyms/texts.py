"""The text of every file in a leak, however it is packed.

A binary file is searched as it stands, since many formats keep their ids as text.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from dyepack.files.sources import Source
from dyepack.tabular.pieces import Kind, unpack


@dataclass(frozen=True)
class Text:
    """One file or sheet of a leak, as chunks of bytes to search for pseudonyms."""

    name: str
    chunks: Iterator[bytes]
    binary: bool = False


class Texts:
    """Iterates over the Text of each file in a leak. `unread` names those not read to the end."""

    def __init__(self, leak: Source) -> None:
        self._leak = leak
        self.unread: list[str] = []

    def __iter__(self) -> Iterator[Text]:
        for piece in unpack(self._leak):
            name = piece.name.removeprefix(f"{self._leak.name}!")
            if piece.kind is Kind.NOTHING:
                self.unread.append(name)
            elif not piece.repeats:
                yield Text(name, piece.chunks(), piece.kind in (Kind.BINARY, Kind.GENOTYPES))
