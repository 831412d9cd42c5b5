"""JSON as a stream of tokens, each with its place in the file. Tables and trails both read it."""

import re
from collections.abc import Iterator
from typing import NoReturn

from dyepack.errors import InputError
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

_START = re.compile(rb'[\s\x1e]*+(?:\[\s*+)*+(?:\{\s*+["}]|\]\s*+$)')
SCALAR, OPEN, CLOSE = 3, 4, 5  # the groups of _TOKEN

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"'
# A scalar must be followed by what may follow one, so that one cut by a chunk's end never matches.
_TOKEN = re.compile(
    rb"[\s\x1e]*+(,)?\s*+(?:(%s)\s*+:\s*+)?"
    rb"(?:(%s|-?\d[\d.eE+-]*+|true|false|null|NaN|-?Infinity)(?=\s*+[,\]}])|([\[{])|([\]}]))"
    % (_STRING, _STRING)
)
_CLOSERS = {b"{": b"}", b"[": b"]"}


def is_json(head: bytes) -> bool:
    """Tell whether the first bytes of a file look like a JSON object, or a list of objects."""
    return bool(_START.match(head))


class JsonTokens:
    """Iterates over JSON as (kind, key, offset, bytes), as the standard parser cannot.

    `key` is empty inside an array. Documents may follow one another, as in line-delimited GeoJSON.
    """

    def __init__(self, text: TextFile, limits: Limits) -> None:
        self._text, self._limits = text, limits

    def __iter__(self) -> Iterator[tuple[int, bytes, int, bytes]]:
        held, held_from = b"", 0
        closers: list[bytes] = []
        after_value = False
        for chunk in self._text.chunks():
            held += chunk
            at = 0
            while token := _TOKEN.match(held, at):
                kind = token.lastindex or 0
                comma, key, written = token.group(1, 2, kind)
                offset = held_from + token.start(kind)
                if kind == CLOSE:
                    valid = not comma and not key and closers and closers.pop() == written
                elif closers:
                    valid = bool(comma) == after_value and bool(key) == (closers[-1] == b"}")
                else:
                    valid = kind == OPEN and not key
                if not valid:
                    self.refuse(offset, "this is not valid JSON. Was it edited by hand?")
                if kind == OPEN:
                    closers.append(_CLOSERS[written])
                    if len(closers) > (limit := self._limits.nesting):
                        self.refuse(offset, f"values are nested deeper than the limit, {limit}.")
                after_value, at = kind != OPEN, token.end()
                yield kind, key[1:-1] if key else b"", offset, written
            held, held_from = held[at:], held_from + at
            if len(held) > (limit := self._limits.line_bytes):
                self.refuse(
                    held_from, f"no valid JSON value ends within the limit, {limit:,} bytes."
                )
        if closers or held.strip():
            offset = held_from + len(held) - len(held.lstrip(b", \t\r\n"))
            self.refuse(offset, "the JSON breaks off here. Was the file cut short or edited?")

    def refuse(self, offset: int, reason: str) -> NoReturn:
        """Raise an InputError that gives `reason` and the line on which `offset` lies."""
        line, end = 1, self._text.newline[-1:]
        for chunk in self._text.chunks():
            line += chunk.count(end, 0, offset)
            offset -= len(chunk)
            if offset <= 0:
                break
        raise InputError(f"{self._text.name}, line {line}: {reason}") from None
