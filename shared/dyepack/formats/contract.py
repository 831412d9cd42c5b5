"""What a format provides, and what it is given. This module loads no JIT.

A file takes one path: `read_original` turns it into states and a `Layout`; a scheme picks marks;
the layout renders them as edits on the original's bytes. A leak comes back through `align`.
"""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, ClassVar, Self

from dyepack.errors import require_range
from dyepack.records import Record
from dyepack.schemes.contract import Markable
from dyepack.states import Marks, States


@dataclass(frozen=True)
class Limits:
    """Past these, a file gets a quick refusal. They lie above real use."""

    file_bytes: int = 1 << 30
    unpacked_bytes: int = 16 << 30
    line_bytes: int = 64 << 20
    nesting: int = 100


@dataclass(frozen=True)
class Source:
    """A file's bytes as they were received, which can be read as often as needed."""

    name: str  # for messages only: a format is recognised by content
    open: Callable[[], BinaryIO]  # a new, seekable stream each time
    limits: Limits = Limits()

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "file") -> "Source":
        return cls(name, lambda: io.BytesIO(data))

    @classmethod
    def from_path(cls, path: str | Path) -> "Source":
        return cls(Path(path).name, lambda: Path(path).open("rb"))


@dataclass(frozen=True)
class ReadOptions:
    """What the owner says about a file."""

    sample: str | None = None  # one person of a VCF; without it, many samples are a cohort
    column: str | None = None  # the column of a table that may be marked; FIRST:LAST in wide form
    id_column: str | None = None  # whose row it is
    order_column: str | None = None  # the order of one person's rows
    max_detour: float | None = None  # in metres: how far a mark may move a place

    def __post_init__(self) -> None:
        if self.max_detour is not None:
            require_range("max_detour", self.max_detour, 1, 100_000)


@dataclass(frozen=True)
class Summary:
    """What was recognised. It holds no data value, so it may be shown and stored in the clear."""

    kind: str  # genotypes, cohort, track, checkins or table
    format: str  # in the user's words, such as "23andMe raw data, zipped"
    points: int
    markable_points: int
    people: int = 1
    details: Mapping[str, str | int | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Alignment:
    """A leak laid over the original's points.

    It is made from the leak and the original alone. Looking at any recipient's marks here would
    void the false-accusation bound.
    """

    states: States  # one for each point of the original; −1 where the leak has none that fits
    points_matched: int
    matched_by: str  # in a few words, such as "rsID, on the other strand"
    agreement: float  # the share of the matched points that equal the original
    resembles: bool  # whether it looks like this very data, not a stranger's at the same points
    warnings: tuple[str, ...] = ()


class Layout(ABC):
    """Each point's identity, state and place in the original's bytes. It loads no JIT."""

    kind: ClassVar[str]  # the kind of its record

    @abstractmethod
    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        """The original with these marks, in the same encoding and container, piece by piece.

        The same marks always give the same bytes, and no marks give the original's content.
        """

    def effects(self, marks: Marks) -> dict[str, float]:
        """What the marks do to the data beyond their number, such as a shift in frequency."""
        return {}

    @abstractmethod
    def to_record(self) -> Record: ...

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record) -> Self: ...


@dataclass(frozen=True)
class Original:
    """A file that has been read for marking."""

    markable: Markable
    layout: Layout
    summary: Summary
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Panel:
    """A reference panel, read once to serve many datasets. The API calls it a model."""

    record: Record
    summary: Summary
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """All that goes into reading an original."""

    source: Source
    key: bytes  # for a format's own secret choices, such as the shape of a detour
    options: ReadOptions = field(default_factory=ReadOptions)
    panel: Record | None = None
    protect: Source | None = None  # a list of ids, or a BED file


class Aligner(ABC):
    """One leak, parsed once, ready to be laid over each dataset of one family of formats."""

    @abstractmethod
    def __init__(self, leak: Source) -> None:
        """Raise InputError if the leak cannot be read as this family."""

    @abstractmethod
    def align(self, layout: Layout) -> Alignment | None:
        """None when the leak and the dataset share no point."""
