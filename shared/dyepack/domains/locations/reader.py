"""The family's entry points. What needs SciPy is imported late: every file is asked about here."""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dyepack.domains.contract import (
    Earlier,
    Layout,
    Original,
    Panel,
    ReadOptions,
    Request,
    Succession,
    Summary,
    Tokens,
)
from dyepack.domains.locations.checkins.places import Places
from dyepack.domains.locations.fixes.hashes import position_tokens
from dyepack.domains.locations.fixes.protection import Protection
from dyepack.domains.locations.fixes.sequences import FixOrder, are_checkins
from dyepack.domains.locations.layout import LAYOUTS, CheckinLayout
from dyepack.domains.locations.leaks.aligner import LeakAligner
from dyepack.domains.locations.reading.parsing import is_trail, read_trail
from dyepack.domains.locations.sphere import Mask
from dyepack.domains.locations.tracks import detours
from dyepack.domains.locations.tracks.reading import read_track
from dyepack.errors import InputError
from dyepack.files.sources import Source

__all__ = ["LeakAligner", "read_original", "read_panel", "recognises", "succeed", "tokens"]

if TYPE_CHECKING:
    from dyepack.domains.locations.fixes.matching import FixMatches


def recognises(source: Source, options: ReadOptions) -> bool:
    return is_trail(source, options)


def read_original(request: Request) -> Original:
    return _read(request)


def _read(
    request: Request, checkins: bool | None = None, with_place: Collection[str] = ()
) -> Original:
    """An earlier release may settle whether these are `checkins`, and which columns move."""
    from dyepack.domains.locations.checkins.reading import read_checkins

    source, options = request.source, request.options
    if options.sample:
        raise InputError(f"{source.name} is a trail, and `sample` is for a VCF. Leave it out.")
    rules = Protection.read(request.protect)
    trail = read_trail(source, options)
    protected, warnings = rules.covers(trail)
    unused = options.column or options.order_column or options.mark
    if not trail.table and (unused or options.id_column not in (None, *trail.whose)):
        warnings.append(f"{source.name} is {trail.format}, so the columns named are not used.")
    sequences = FixOrder.of(trail, trail.main)
    if checkins is None:
        checkins = are_checkins(trail, sequences, expected=request.panel is not None)
    if checkins:
        read = read_checkins(request, trail, sequences, protected, rules, with_place)
    else:
        read = read_track(request, trail, protected)
    return replace(read, warnings=(*warnings, *read.warnings))


def tokens(layout: Layout) -> Tokens:
    assert isinstance(layout, LAYOUTS)
    positions = layout.positions
    return position_tokens(positions.degrees[positions.order], positions.times[positions.order])


def succeed(original: Original, earlier: Earlier, taken: Mask) -> Succession | None:
    from dyepack.domains.locations.checkins.inheritance import described_before, succeed_checkins
    from dyepack.domains.locations.checkins.planning import Checkins
    from dyepack.domains.locations.fixes.matching import same_people
    from dyepack.domains.locations.tracks.inheritance import succeed_track

    assert isinstance(original, detours.Track | Checkins)
    old = earlier.layout
    assert isinstance(old, LAYOUTS)
    if not (found := _correspond(original.layout, old)):
        if not same_people(original.layout.positions, old.positions):
            return None
        none = np.full(len(earlier.sites), -1)
        return Succession(original, np.zeros(len(taken), bool), none, none.astype(np.int16))
    # A small release may not show what the first one did: what it is, and what goes with a place.
    with_place: dict[str, int] = {}
    if isinstance(original, Checkins) and isinstance(old, CheckinLayout):
        order = original.layout.positions.order
        with_place = described_before(original.trail, order, old, found)
        differs = not with_place.keys() <= set(original.described)
    else:
        differs = original.layout.kind != old.kind
    if differs and not taken.any():
        original = _read(original.request, isinstance(old, CheckinLayout), with_place)
        taken = np.zeros(len(original.markable.original), bool)
        found = _correspond(original.layout, old)
    if not found or original.layout.kind != old.kind:
        return None
    if isinstance(original, Checkins):
        return succeed_checkins(original, earlier, found, taken)
    assert isinstance(original, detours.Track)
    return succeed_track(original, earlier, found)


def _correspond(new: Layout, old: Layout) -> FixMatches | None:
    from dyepack.domains.locations.fixes.matching import match_fixes

    assert isinstance(new, LAYOUTS) and isinstance(old, LAYOUTS)
    if isinstance(new, CheckinLayout) and isinstance(old, CheckinLayout):
        return match_fixes(new.positions, old.positions, (new.keys, old.keys))
    return match_fixes(new.positions, old.positions)


def read_panel(source: Source, options: ReadOptions) -> Panel:
    trail = read_trail(source, options)
    sequences = FixOrder.of(trail, trail.main)
    if not are_checkins(trail, sequences, expected=True):
        raise InputError(
            f"{source.name} is a track. A panel is other people's check-ins; a track is marked "
            "with detours, and needs no panel."
        )
    places = Places.of(trail, sequences)[0]
    count = len(sequences.order)
    details = {"places": len(places.visits), "sequences": int(sequences.starts.sum())}
    summary = Summary("checkins", trail.description, count, count, trail.people, details)
    return Panel(places.to_record(), summary)
