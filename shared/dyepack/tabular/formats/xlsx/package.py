"""The parts of a workbook's zip. A part that declares XML entities is refused unparsed."""

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import unquote
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from lxml import etree

from dyepack.errors import InputError
from dyepack.files.sources import Source, require_held
from dyepack.files.zips import open_archive

Element = Any

WORKBOOK = "xl/workbook.xml"
MOST_CELLS = 5_000_000
SAFELY = {"resolve_entities": False, "no_network": True, "load_dtd": False}

_TYPES = "[Content_Types].xml"
_MOST_TAGS = 6 * MOST_CELLS
_MOST_TAGS_IN_TREE = 2_000_000
# Sheets shrink 5 to 30 times. Past a size that does no harm, far more than that is a bomb.
_MOST_RATIO, _HARMLESS_BYTES = 150, 16 << 20
_DECLARATION = re.compile(rb"<\0{0,3}!\0{0,3}D\0{0,3}O\0{0,3}C")

# For each kind of part: the paths at which Excel keeps it, and how the type of a relation to it or
# its content type ends. Other programs choose other paths.
_KINDS = {
    "chart": (r"xl/charts/chart[^/]*\.xml", "chart|chartEx"),
    "pivot cache": (r"xl/pivotCache/pivotCacheDefinition[^/]*\.xml", "pivotCacheDefinition"),
    "pivot records": (r"xl/pivotCache/pivotCacheRecords[^/]*", "pivotCacheRecords"),
    "slicer cache": (r"xl/slicerCaches/[^/]+\.xml", "slicerCache"),
    "preview": (r"docProps/thumbnail\.\w+", "thumbnail"),
    "calculation chain": (r"xl/calcChain\.xml", "calcChain"),
    "linked cells": (r"xl/externalLinks/[^/]+\.xml", "externalLink"),
    "model": (r"xl/model/.*", "powerPivotData"),
    "tracked changes": (r"xl/revisions/.*", "revisionHeaders|revisionLog"),
    "embedded file": (r"xl/embeddings/.*", "oleObject|package"),
    "typed text": (
        r"(xl/(comments[^/]*|(comments|threadedComments|charts|drawings|tables)/[^/]+)"
        r"|docProps/\w+)\.xml|xl/(worksheets|drawings)/_rels/[^/]+",
        r"comments|threadedComments?|chart|chartEx|drawing|chartUserShapes|table|relationships"
        r"|(core|extended|custom)-?properties",
    ),
}


@dataclass(frozen=True)
class Package:
    """The files inside a workbook, by their paths, with the time that the zip gives each."""

    name: str  # for messages
    parts: dict[str, bytes]
    times: dict[str, tuple[int, int, int, int, int, int]]
    by_path_alone: bool = False  # whether parts are found as 0.2.0 found them

    def copy(self) -> Package:
        """Return a package whose parts can be replaced without changing this one."""
        return replace(self, parts=dict(self.parts))

    def tree(self, part: str) -> Element:
        """Parse one part, and return its root element."""
        if self.parts[part].count(b"<") > _MOST_TAGS_IN_TREE:
            raise too_large(self.name)
        try:
            root = etree.fromstring(self.parts[part], etree.XMLParser(**SAFELY))
        except etree.LxmlError as error:
            raise damaged(self.name) from error
        if root.getroottree().docinfo.doctype:
            raise _has_entities(self.name)
        return root

    def put(self, part: str, root: Element) -> None:
        """Replace one part with this XML."""
        self.parts[part] = serialised(root)

    def named(self, pattern: str) -> list[str]:
        """Return the paths of the parts that match a regular expression."""
        return [part for part in self.parts if re.fullmatch(pattern, part, re.IGNORECASE)]

    def of_kind(self, kind: str) -> list[str]:
        """Return the parts of a kind that `_KINDS` lists, wherever the workbook keeps them."""
        paths, types = _KINDS[kind]
        found, typed = set(self.named(paths)), re.compile(rf"(?i).*[/.]({types})(\+xml)?")
        if not self.by_path_alone:
            found.update(part for part, declared in self._types if typed.fullmatch(declared))
        return [part for part in self.parts if part in found]

    @cached_property
    def _types(self) -> list[tuple[str, str]]:
        """Each part with its content type, and with the type of each relation that leads to it."""
        listings, paths = self.named(r".*\.rels"), {part.lower(): part for part in self.parts}
        found = [(listing, "/relationships") for listing in listings]
        for listing in listings:
            found += [(x, y.get("Type", "")) for y, x in _relations(listing, self.tree(listing))]
        for entry in self.tree(_TYPES).iter("{*}Override") if _TYPES in self.parts else ():
            found.append((entry.get("PartName", "")[1:], entry.get("ContentType", "")))
        return [(paths[part.lower()], kind) for part, kind in found if part.lower() in paths]

    def related(self, part: str, kind: str = "") -> dict[str, str]:
        """Return the paths of the parts that a part refers to, as a dict by relation's id.

        With `kind`, only relations whose type ends so count.
        """
        if (listing := _listing(part)) not in self.parts:
            return {}
        return {
            relation.get("Id"): target
            for relation, target in _relations(listing, self.tree(listing))
            if relation.get("Type", "").endswith(kind) and target in self.parts
        }

    def drop(self, *kinds: str) -> None:
        """Remove the parts of these kinds, and every reference to them."""
        if not (dropped := {part for kind in kinds for part in self.of_kind(kind)}):
            return
        for part in dropped:
            del self.parts[part]
        for listing in self.named(r".*\.rels"):
            root = self.tree(listing)
            if stale := [entry for entry, part in _relations(listing, root) if part in dropped]:
                remove(stale)
                self.put(listing, root)
        if _TYPES in self.parts:
            root = self.tree(_TYPES)
            remove([entry for entry in root if entry.get("PartName", "")[1:] in dropped])
            self.put(_TYPES, root)

    def zipped(self, method: int = ZIP_DEFLATED) -> bytes:
        """Return the parts as the bytes of a zip, compressed by this `method`."""
        sink = io.BytesIO()
        with ZipFile(sink, "w") as archive:
            for part, data in self.parts.items():
                archive.writestr(ZipInfo(part, self.times[part]), data, method)
        return sink.getvalue()


def read_package(source: Source) -> Package:
    """Unzip a workbook, or refuse it if it is too large or declares entities."""
    with open_archive(source) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        size = sum(member.file_size for member in members)
        require_held(size, source)
        with source.open() as stream:
            packed = stream.seek(0, io.SEEK_END)
        if size > max(_HARMLESS_BYTES, _MOST_RATIO * packed):
            raise InputError(
                f"{source.name} unpacks to {size // packed:,} times its size, which is more than "
                "a workbook of data does. Save the data as CSV."
            )
        parts = {member.filename: archive.read(member) for member in members}
    package = Package(source.name, parts, {m.filename: m.date_time for m in members})
    markup = [parts[part] for part in package.named(r".*\.(xml|rels|vml)")]
    if any(_DECLARATION.search(data, 0, 1 << 16) or b"<!ENTITY" in data for data in markup):
        raise _has_entities(source.name)
    if sum(data.count(b"<") for data in markup) > _MOST_TAGS:
        raise too_large(source.name)
    return package


def serialised(root: Element) -> bytes:
    """Return an XML element as the bytes of a whole document."""
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", standalone=True)


def remove(elements: list[Element]) -> None:
    """Take each of these XML elements out of its parent."""
    for element in elements:
        element.getparent().remove(element)


def attribute(element: Element, name: str) -> str | None:
    """Return the full key of an attribute, in whichever namespace it is."""
    return next((key for key in element.attrib if key.endswith("}" + name)), None)


def damaged(name: str) -> InputError:
    """Make the error for a damaged workbook with this name."""
    return InputError(f"{name} is a damaged workbook. Open it in a spreadsheet, and save it again.")


def too_large(name: str) -> InputError:
    """Make the error for a workbook with too many cells."""
    return InputError(
        f"{name} is past the limit of a workbook, {MOST_CELLS:,} cells. "
        "Save the data as CSV or Parquet."
    )


def _has_entities(name: str) -> InputError:
    """Make the error for a workbook that declares XML entities."""
    return InputError(
        f"{name} declares XML entities, which no spreadsheet writes and dyepack does not read. "
        "Open it, and save it again."
    )


def _listing(part: str) -> str:
    """Return the path of the part that lists this part's relations."""
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")


def _relations(listing: str, root: Element) -> Iterator[tuple[Element, str]]:
    """Yield each relation in a .rels part, with the path of the part that it points to.

    `listing` is the path of the .rels part, and `root` is its XML.
    """
    folder = posixpath.dirname(posixpath.dirname(listing))
    for relation in root.iter("{*}Relationship"):
        target = unquote(relation.get("Target", "")).replace("\\", "/")
        yield relation, posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")
