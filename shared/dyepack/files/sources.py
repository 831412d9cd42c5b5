"""A file as it was received, and the limits on how large it may be."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO


@dataclass(frozen=True)
class Limits:
    """Past these, a file gets a quick refusal. They lie above real use."""

    file_bytes: int = 256 << 30
    unpacked_bytes: int = 1 << 40
    line_bytes: int = 64 << 20
    nesting: int = 100
    lines: int = 100_000_000
    held_bytes: int = 1 << 30  # of what is read into memory whole, such as a table


# For a file that was accepted: lowering a limit must not lock it away.
NO_LIMITS = Limits(1 << 62, 1 << 62, lines=1 << 62, held_bytes=1 << 62)


@dataclass(frozen=True)
class Source:
    """A file's bytes as they were received, which can be read as often as needed."""

    name: str  # for messages only: a format is recognised by content
    open: Callable[[], BinaryIO]  # a new, seekable stream each time
    limits: Limits = Limits()

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "file") -> Source:
        return cls(name, lambda: io.BytesIO(data))

    @classmethod
    def from_path(cls, path: str | Path) -> Source:
        return cls(Path(path).name, lambda: Path(path).open("rb"))
