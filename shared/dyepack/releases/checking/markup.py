"""Read back the trial copy of a trail in XML or JSON."""

import json
import re
from collections.abc import Iterator, Sequence

from lxml import etree

from dyepack.domains.locations.fixes.lineups import trail_lineup
from dyepack.files.edits import Edit
from dyepack.files.encodings import decode
from dyepack.files.sources import Source
from dyepack.releases.checking.cells import CHANGED
from dyepack.releases.checking.ids import Content, Place
from dyepack.releases.checking.parts import places_in_packing
from dyepack.releases.checking.trial import Trial
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.schema import Schema

_BETWEEN_VALUES = re.compile(rb'(<|>|\n|(?<!\\)")')


def check_markup(
    trial: Trial, copy: Source, schema: Schema, edits: Sequence[Edit]
) -> Iterator[Place]:
    """Refuse a copy with other changes than `edits` and pseudonyms. Then yield its text."""
    text = open_with_long_lines(copy)
    original, found = open_with_long_lines(trial.source).read(), text.read()
    wanted = _edited(original, edits)
    if wanted != found:
        _require_only_pseudonyms(trial, wanted, found)
    if not _parses(found) and _parses(original):
        raise trial.wrong_data("the file", "the XML or JSON is no longer well formed")
    if trial.has_pseudonyms:
        if not trial.pseudonym_of.keys().isdisjoint(trail_lineup(copy, schema).ids):
            raise trial.id_left("the field that says whose a position is")
        texts = map(decode, dict.fromkeys(_BETWEEN_VALUES.split(found)))
        yield Place("a name, a description or another field", list(texts), Content.CELLS)
        yield from places_in_packing(copy, [text.member.filename] if text.member else ())


def _edited(content: bytes, edits: Sequence[Edit]) -> bytes:
    """Return the content with each edit's span of bytes replaced."""
    pieces: list[bytes] = []
    done = 0
    for start, stop, new in edits:
        pieces += content[done:start], new(content[start:stop]) if callable(new) else new
        done = stop
    return b"".join((*pieces, content[done:]))


def _require_only_pseudonyms(trial: Trial, wanted: bytes, found: bytes) -> None:
    """Raise WrongCopy unless the copy `found` differs from `wanted` only by its pseudonyms."""
    ours, theirs = _BETWEEN_VALUES.split(wanted), _BETWEEN_VALUES.split(found)
    # A pseudonym may need no quotes or CDATA where the id did, which puts the pieces out of step.
    if len(ours) != len(theirs):
        ours, theirs = re.split(b"(\n)", wanted), re.split(b"(\n)", found)
    seen = set()
    for at, both in enumerate(zip([*ours, b"end"], [*theirs, b"end"], strict=False)):
        if both[0] != both[1] and both not in seen:
            if not trial.is_renaming(*map(decode, both)):
                raise trial.wrong_data(f"line {ours[:at].count(b'\n') + 1}", CHANGED)
            seen.add(both)


def _parses(content: bytes) -> bool:
    """Tell whether the content is well-formed XML or JSON."""
    try:
        if content.lstrip().startswith(b"<"):
            etree.fromstring(content, etree.XMLParser(resolve_entities=False, huge_tree=True))
        else:
            json.loads(content, object_pairs_hook=len)
    except etree.LxmlError, ValueError, RecursionError:
        return False
    return True
