"""Search folders, a git history or a staged commit for the ids of a recipient's own copy."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dyepack.files.packs import Location, Skipped
from dyepack.progress import Progress, silent
from dyepack.tabular.pieces import Kind, Piece, unpack, whole_lines
from dyepack_client.guarding.copies import ids_in_copy
from dyepack_client.guarding.sightings import IdSearch, Sighting
from dyepack_client.guarding.staged import staged_contents
from dyepack_client.scanning.listing import Content, Listing

FALSE_ALARM = 1e-3  # the chance that a whole run flags any clean file

_MOST_LINES = 5
_DENSE_IDS = (
    "The copy's ids are too short or too close together to tell from other numbers, so they were "
    "looked for beside other cells of their rows. A list of the ids alone would not be found."
)

type _Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class GuardFinding(NamedTuple):
    """A file that holds ids of the copy."""

    path: str
    commit: str | None  # the first that had it, for a file in a repository's history
    ids: int  # how many
    lines: Sequence[int]  # the first that have any, if it is text


@dataclass(frozen=True)
class Guarded:
    """The result of `guard`. It holds no id: any in a path is replaced by dots."""

    outcome: str  # "found", "incomplete" if a file that may hold data was not read, or "clean"
    files: int
    findings: Sequence[GuardFinding]
    skipped: Sequence[Skipped]
    ids: int  # how many the copy has
    id_columns: Sequence[str]  # as FILE:COLUMN
    warnings: Sequence[str]


def guard(
    paths: _Paths = (),
    *,
    copy: _Paths,
    staged: bool = False,
    id_column: str | Sequence[str] = (),
    progress: Progress = silent,
) -> Guarded:
    """Look for the ids of `copy`, a file or a study's folder, in `paths` and their git history.

    With `staged`, only the next commit is searched. With no `paths`, the current folder is.
    `id_column` names the copy's columns of ids, if they are not found by themselves.
    """
    own = ids_in_copy(_listed(copy), [id_column] if isinstance(id_column, str) else id_column)
    search = _Search(IdSearch(own.rows))
    with ExitStack() as stack:
        if staged:
            contents = list(staged_contents(_listed(paths)))
        else:
            listing = stack.enter_context(Listing(_listed(paths) or ["."]))
            contents, search.skipped = list(listing), list(listing.skipped)
        files, count = sum(len(content.commits) for content in contents), len(contents)
        for done in range(count):
            progress(done / count, "searching")
            search.add(contents.pop())  # A staged file's bytes are let go with it.
    findings, mask = search.findings(), search.ids.masked
    skipped = [Skipped(mask(x.path), mask(x.reason), x.commit) for x in search.skipped]
    return Guarded(
        "found" if findings else "incomplete" if skipped else "clean",
        files,
        [one._replace(path=mask(one.path)) for one in findings],
        sorted(set(skipped), key=str),
        len(own.rows),
        [*map(mask, own.columns)],
        [_DENSE_IDS] * search.ids.need_their_rows,
    )


def _listed(paths: _Paths) -> list[Path]:
    """Return one path or several as a list."""
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [Path(path).expanduser() for path in several]


class _Search:
    """Keeps what was seen in each file until all are searched, since they share FALSE_ALARM."""

    def __init__(self, ids: IdSearch) -> None:
        self.ids, self.skipped, self._tests = ids, list[Skipped](), 0
        self._seen: dict[Location, list[tuple[Sighting, list[int]]]] = defaultdict(list)
        self._paths: list[Location] = []

    def add(self, content: Content) -> None:
        """Search the files that hold one content."""
        source = content.source
        self._paths += content.locations
        for piece in unpack(source):
            inner = piece.path.removeprefix(source.name)
            places = [Location(path + inner, commit) for path, commit in content.locations]
            if piece.unread and piece.may_hold_data:
                self.skipped += [Skipped(path, piece.unread, commit) for path, commit in places]
            if inner and places[0] != self._paths[-1]:
                self._paths.append(places[0])
            for sighting, lines in self._sightings(piece):
                self._tests += 1
                for place in places if len(sighting.ids) else ():
                    self._seen[place].append((sighting, lines))

    def findings(self) -> list[GuardFinding]:
        """Return the files that have more ids than chance explains, in them or in their names."""
        paths = sorted(set(self._paths), key=str)
        names = "\n".join(x.path.replace("\n", " ") for x in paths).encode(errors="replace")
        for sighting in self.ids.in_text(names):
            self._tests += 1
            for id, line in zip(sighting.ids, _lines_at(names, sighting.offsets), strict=True):
                self._seen[paths[line]].append((sighting._replace(ids=[id]), []))
        most, findings = math.log10(FALSE_ALARM / max(self._tests, 1)), []
        for place, seen in self._seen.items():
            if min(sighting.log10_chance for sighting, _ in seen) <= most:
                ids: set[Any] = {id for sighting, _ in seen for id in sighting.ids}
                lines = sorted({line for _, own in seen for line in own})[:_MOST_LINES]
                findings.append(GuardFinding(*place, len(ids), lines))
        return sorted(findings, key=lambda one: (one.path, one.commit or ""))

    def _sightings(self, piece: Piece) -> Iterator[tuple[Sighting, list[int]]]:
        """Yield the result of each test of a piece, with the lines of a text that show ids."""
        first_line, is_text = 1, piece.kind is Kind.TEXT and piece.source is piece.file
        for block in whole_lines(piece.chunks()):
            for sighting in self.ids.in_text(block):
                lines = _lines_at(block, sorted(sighting.offsets)[: 50 * is_text])
                yield sighting, [first_line + line for line in lines]
            first_line += block.count(b"\n")
        if piece.kind is Kind.BINARY and piece.may_hold_data:
            for chunk in piece.chunks():
                yield from ((sighting, []) for sighting in self.ids.in_bytes(chunk))


def _lines_at(text: bytes, offsets: Sequence[int]) -> list[int]:
    """Return the number of the line, from 0, at each of these offsets of a text."""
    line_at, line, last = {}, 0, 0
    for offset in sorted(offsets):
        line_at[offset] = line = line + text.count(b"\n", last, offset)
        last = offset
    return [line_at[offset] for offset in offsets]
