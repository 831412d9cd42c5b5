"""The entry points for locations. Every file is offered to this module, so SciPy loads late."""

from collections.abc import Collection
from dataclasses import replace

from dyepack.domains.contract import (
    EarlierRelease,
    Layout,
    Original,
    Panel,
    PointMatch,
    ReadOptions,
    Request,
    Summary,
    Tokens,
)
from dyepack.domains.locations.checkins.places import Places
from dyepack.domains.locations.fixes.hashes import position_tokens
from dyepack.domains.locations.fixes.protection import Protection
from dyepack.domains.locations.fixes.sequences import FixOrder, are_checkins
from dyepack.domains.locations.layout import LAYOUTS
from dyepack.domains.locations.leaks.aligner import LeakAligner
from dyepack.domains.locations.reading.parsing import is_trail, read_trail
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.tracks.detours import read_track
from dyepack.errors import InputError
from dyepack.files.sources import Source

__all__ = ["LeakAligner", "match_points", "read_original", "read_panel", "recognises", "tokens"]


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether a file should be read as a track or as check-ins, given the owner's options."""
    return is_trail(source, options)


def read_original(request: Request) -> Original:
    """Read a track or check-ins, and work out the marks that its copies may have."""
    return _read(request)


def _read(
    request: Request, checkins: bool | None = None, place_columns: Collection[str] = ()
) -> Original:
    """Read a trail for registration, as check-ins if `checkins` is true, or else as a track.

    None leaves that to be guessed. The `place_columns` are known to describe a place.
    """
    from dyepack.domains.locations.checkins.planning import read_checkins

    source, options = request.source, request.options
    if options.sample:
        raise InputError(f"{source.name} is a trail, and `sample` is for a VCF. Leave it out.")
    rules = Protection.read(request.protect)
    trail = _with_earlier_ids(read_trail(source, options), request)
    protected, warnings = rules.covers(trail)
    warnings[:0] = trail.table.warnings if trail.table else ()
    unused = options.column or options.order_column or options.mark
    if not trail.table and (unused or options.id_column not in (None, *trail.whose)):
        warnings.append(f"{source.name} is {trail.format}, so the columns named are not used.")
    fix_order = FixOrder.of(trail, trail.main)
    if checkins is None:
        checkins = are_checkins(trail, fix_order, expected=request.panel is not None)
    if checkins:
        read = read_checkins(request, trail, fix_order, protected, rules, place_columns)
    else:
        read = read_track(request, trail, protected)
    return replace(read, warnings=(*warnings, *read.warnings))


def _with_earlier_ids(trail: Trail, request: Request) -> Trail:
    """Return the trail with the id columns of the release before it, unless the owner named any.

    It is read again if today's guess of them differs.
    """
    earlier, options = request.earlier_ids, request.options
    if not earlier or options.id_column or not set(earlier.people) <= set(trail.columns):
        return trail
    replaced = (*earlier.replaced, *trail.whose)
    if earlier.people != trail.whose:
        trail = read_trail(request.source, replace(options, id_column=",".join(earlier.people)))
    return replace(trail, also_replaced=replaced)


def tokens(layout: Layout) -> Tokens:
    """Return the hashes of a dataset's positions, by which a leak of it is looked up."""
    assert isinstance(layout, LAYOUTS)
    positions = layout.positions
    return position_tokens(positions.ordered_degrees, positions.ordered_times)


def match_points(original: Original, earlier: EarlierRelease, is_first: bool) -> PointMatch | None:
    """Match a trail's points to an earlier release's. Return None if it is about other people.

    `is_first` says that it has inherited nothing yet, so that it may be read again as that release
    was.
    """
    from dyepack.domains.locations.inheritance import match_trail_points

    return match_trail_points(original, earlier, _read if is_first else None)


def read_panel(source: Source, options: ReadOptions) -> Panel:
    """Read other people's check-ins as a panel: their places, and the moves between them."""
    trail = read_trail(source, options)
    fix_order = FixOrder.of(trail, trail.main)
    if not are_checkins(trail, fix_order, expected=True):
        raise InputError(
            f"{source.name} is a track. A panel is other people's check-ins; a track is marked "
            "with detours, and needs no panel."
        )
    places = Places.of(trail, fix_order)[0]
    count = len(fix_order.order)
    details = {"places": len(places.visits), "sequences": int(fix_order.starts.sum())}
    summary = Summary("checkins", trail.description, count, count, trail.people, details)
    return Panel(places.to_record(), summary)
