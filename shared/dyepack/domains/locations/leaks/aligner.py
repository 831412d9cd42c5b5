"""Match a leak with a track or with check-ins, trying each way in which it can be read."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Aligner, Alignment, Layout, ReadOptions, Tokens
from dyepack.domains.locations.fixes.hashes import position_tokens
from dyepack.domains.locations.layout import LAYOUTS, CheckinLayout, TrackLayout
from dyepack.domains.locations.reading.parsing import is_trail, read_trail
from dyepack.domains.locations.reading.trail import Trail
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.states import MISSING
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.registry import text_sources
from dyepack.wording import counted

_LATITUDE_AND_DECIMALS = re.compile(rb"(?is)(?=.*?(?<![a-z])lat(?:itude)?(?![a-z])).*?\d\.\d{3}")


class LeakAligner(Aligner):
    """A leak of positions, parsed once so that it can be aligned with many datasets."""

    def __init__(self, leak: Source) -> None:
        from dyepack.domains.locations.leaks.unlabelled import UnlabelledLeak

        sheets = text_sources(leak)
        source = next((sheet for sheet in sheets if is_trail(sheet, ReadOptions())), None)
        self._trail: Trail | None = None
        self._refusal: InputError | None = None
        try:
            self._trail = read_trail(source, ReadOptions(), leak=True) if source else None
        except InputError as refusal:
            # A piece of a file, or JSON of another shape, may still be searched for its numbers.
            if not (source and _mentions_latitude(source)):
                raise
            self._refusal = refusal
        if self._trail and len(self._trail.main):
            self.read_as = f"{self._trail.format} with {counted(len(self._trail.main), 'position')}"
        else:
            self._trail, self.read_as = None, "text with no positions that are named as such"
        self._unlabelled = None if self._trail else UnlabelledLeak(source or sheets[0])

    def tokens(self) -> Tokens:
        trail = self._trail or (self._unlabelled and self._unlabelled.likeliest)
        return position_tokens(trail.degrees, trail.times) if trail else super().tokens()

    def align(self, layout: Layout) -> Alignment | None:
        from dyepack.domains.locations.leaks import diagnostics

        assert isinstance(layout, LAYOUTS)
        best = None
        for trail, how in self._interpretations(layout):
            found = _align(trail, layout)
            if found and how:
                found = replace(found, matched_by=f"{found.matched_by}, {how}")
            if found and found.resembles:
                return found
            if not best or (found and found.doubt and not best.doubt):
                best = found
        if not (best and best.doubt) and self._unlabelled and self._unlabelled.table:
            doubt = diagnostics.diagnose_other_columns(self._unlabelled.table, layout)
            columns = self._unlabelled.columns
            doubt = doubt or diagnostics.diagnose_single_axis(columns, layout.positions)
            best = _unmatched(layout, "the other cells", doubt) if doubt else best
        if self._refusal and not (best and best.doubt):
            raise self._refusal
        return best

    def _interpretations(self, layout: TrackLayout | CheckinLayout) -> Iterator[tuple[Trail, str]]:
        """Yield each way to read the leak's positions, with words that describe it to the user."""
        if self._trail:
            yield self._trail, ""
            yield replace(self._trail, degrees=self._trail.degrees[:, ::-1]), "longitude first"
        elif self._unlabelled:
            yield from self._unlabelled.readings(layout)


def _align(leak: Trail, layout: TrackLayout | CheckinLayout) -> Alignment | None:
    """Align one reading of a leak with a dataset, and add the reason if it cannot be traced.

    Return None if it is plainly other data.
    """
    from dyepack.domains.locations.checkins.alignment import align_checkins
    from dyepack.domains.locations.leaks.diagnostics import diagnose_positions, is_in_area
    from dyepack.domains.locations.tracks.alignment import align_track

    if not is_in_area(leak, layout.positions):
        return None
    if isinstance(layout, CheckinLayout):
        found = align_checkins(leak, layout)
    else:
        found = align_track(leak, layout)
    if doubt := diagnose_positions(leak, layout, sure=bool(found and found.resembles)):
        return replace(found, doubt=doubt) if found else _unmatched(layout, "position", doubt)
    return found


def _unmatched(layout: TrackLayout | CheckinLayout, matched_by: str, doubt: str) -> Alignment:
    """Return an alignment that matched no point, and whose `doubt` tells the user why."""
    points = layout.points if isinstance(layout, TrackLayout) else len(layout.visited)
    return Alignment(np.full(points, MISSING, np.int16), 0, matched_by, 0.0, False, doubt=doubt)


def _mentions_latitude(source: Source) -> bool:
    """Tell whether the start of a file has the word "lat" or "latitude", and a long decimal."""
    with suppress(InputError):
        return bool(_LATITUDE_AND_DECIMALS.match(open_with_long_lines(source).head))
    return False
