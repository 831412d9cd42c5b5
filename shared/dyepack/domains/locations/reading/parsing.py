"""Tell a trail's format by its content, and read it."""

from collections.abc import Callable

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.reading import csv_trails, json_trails, markup
from dyepack.domains.locations.reading.fit import is_fit, read_fit
from dyepack.domains.locations.reading.individuals import with_individuals
from dyepack.domains.locations.reading.names import axis_of, plain
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.reading.xml_trails import GpxReader, KmlReader, TcxReader
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.files.zips import zip_members
from dyepack.tabular.formats import json
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.registry import is_text

_MARKUP: dict[str, type[markup.MarkupReader]] = {
    reader.root: reader for reader in (GpxReader, KmlReader, TcxReader)
}


def is_device_file(source: Source) -> bool:
    """Tell whether a file is FIT or KMZ, the two binary formats of trails."""
    return is_fit(source) or _in_kmz(source) is not source


def is_trail(source: Source, options: ReadOptions) -> bool:
    """Tell whether a file holds positions, and the options do not ask to treat it as a table."""
    if is_device_file(source):
        return True
    if is_text(source):
        head = open_text(source).head
        if markup.is_xml(head):
            return True
        if json_trails.is_json(head):
            return _is_json_trail(source, head, options)
        if not csv_trails.may_name_axes(head):
            return False
    table = csv_trails.peek_trail_table(source)
    if not (axes := csv_trails.named_axes(table)):
        return False
    names = {table.header[column].casefold() for column in axes}
    return not _asks_for_table(options, lambda name: name.casefold() in names)


def _is_json_trail(source: Source, head: bytes, options: ReadOptions) -> bool:
    """All JSON is read as a trail, except a list of records that has no fixes to mark."""
    if json_trails.is_map_format(head):
        return True
    is_table = _asks_for_table(options, lambda name: axis_of(name) is not None)
    if not is_table and json_trails.holds_fixes(open_with_long_lines(source), source.limits):
        return True
    return not json.has_records(source)


def _asks_for_table(options: ReadOptions, is_axis: Callable[[str], bool]) -> bool:
    """To mark another column, or to keep the coordinates, makes a file of positions a table."""
    marked = [*(options.column or "").split(":"), *(name.split(":")[0] for name in options.mark)]
    is_kept = any(is_axis(name.strip()) for name in options.keep)
    return is_kept or not all(is_axis(name.strip()) for name in marked if name)


def read_trail(
    source: Source,
    options: ReadOptions,
    wanted: Callable[[str], bool] = lambda name: True,
    *,
    leak: bool = False,
) -> Trail:
    """Parse a file of positions in any format. `wanted` chooses the columns to keep.

    A `leak` is read leniently: it may be cut short, be FIT or KMZ, or have unnamed coordinates.
    """
    if is_device_file(source) and not leak:
        raise InputError(
            f"{source.name} is FIT or KMZ, which is read only as a leak. To issue copies, "
            "convert it to GPX, with GPSBabel for instance."
        )
    source = _in_kmz(source)
    head = open_text(source).head if is_text(source) and not is_fit(source) else b""
    if is_fit(source):
        trail = read_fit(source)
    elif markup.is_xml(head):
        reader = _MARKUP.get(markup.root_of(head), GpxReader)
        trail = reader(open_with_long_lines(source), source.limits, wanted).read(leak)
    elif json_trails.is_json(head):
        trail = json_trails.read_json(open_with_long_lines(source), source.limits, wanted)
    else:
        table = csv_trails.peek_trail_table(source, leak=leak).with_header_rows(options.header_rows)
        axes = csv_trails.named_axes(table) or (csv_trails.likely_axes(table) if leak else None)
        if not axes:
            raise InputError(f"{source.name} has no columns of latitude and longitude.")
        trail = csv_trails.read_csv(table, axes, options, wanted, leak)
    # A leaked table whose coordinates were blanked may still be traced as a table.
    if not len(trail.main) and not (leak and trail.table):
        raise InputError(
            f"{source.name} is JSON, but it holds no positions and no list of records. "
            "Save a table as JSON lines, or as an array with an object for each row."
            if trail.format == "JSON"
            else f"{source.name} is {trail.format}, but it holds no positions. A trail is GPX, "
            "KML, TCX, GeoJSON, Google location history or CSV, with a latitude and a longitude "
            "for each fix. Give genotypes or a table of records as CSV."
        )
    if trail.table:
        return trail
    named = [name for name in trail.columns if plain(name) == plain(options.id_column or "?")]
    return with_individuals(trail, named)


def _in_kmz(source: Source) -> Source:
    """Return the KML document inside a KMZ file, or the source itself if it is not KMZ."""
    members = zip_members(source)
    found = [member for member in members if member.name.lower() == "doc.kml"]
    return found[0] if found and len(members) > 1 else source
