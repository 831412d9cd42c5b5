"""Find the tables that were pasted into code, as lists and dicts of Python, R or JavaScript.

Only brackets, commas, keys and constants are read, so the code need not be whole or valid.
"""

import re
from collections.abc import Iterator
from typing import Any

from dyepack.tabular.formats.embedded import FoundTable
from dyepack.tabular.formats.embedded.values import is_number, tables_in

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\\n]|\\.){0,500}+"|'(?:[^'\\\n]|\\.){0,500}+'|`[^`\n]{1,99}+`)"""
    r"|(?P<open>[\[({])|(?P<close>[\])}])|(?P<end>[,;\n])|(?P<key>[:=]|<-)|(?:\#|//)[^\n]*+"
    r"|(?P<number>-?\d[\d_]*+(?:\.\d*+)?(?:[eE][-+]?\d++)?)L?|(?P<name>[\w.$]++)"
)
_BLANK = {"None", "null", "NULL", "NA", "NA_real_", "NA_integer_", "nan", "np.nan", "NaN", "pd.NA"}
_MOST_DEPTH = 50
_LEAST_ROWS = 3


class _Group:
    """The items between two brackets, as far as they have been read."""

    def __init__(self, function: str = "") -> None:
        self.function = function  # the name before a round bracket
        self.items: dict[Any, Any] = {}
        self.key: str | None = None
        self.last: Any = _NOTHING

    def end_item(self) -> None:
        """Keep the item that was being read, under its key or else its position."""
        if self.last is not _NOTHING:
            self.items[len(self.items) if self.key is None else self.key] = self.last
            self.key, self.last = None, _NOTHING

    def value(self) -> Any:
        """Return the items as a list or a dict. A call such as np.array(x) stands for its x."""
        self.end_item()
        items = self.items
        if self.function and 0 in items and "columns" not in items and 1 not in items:
            return items[0] if self.function != "c" else [items[0]]
        return [*items.values()] if all(isinstance(key, int) for key in items) else items


_NOTHING = object()


def tables_in_code(text: str, name: str) -> Iterator[FoundTable]:
    """Yield the tables with numbers in them that a piece of code spells out."""
    for table in tables_in(_value_of(text), name):
        rows = list(table.rows)
        if len(rows) >= _LEAST_ROWS and any(map(is_number, rows[-1])):
            yield FoundTable(name, table.header, rows)


def _value_of(text: str) -> Any:
    """Return all the constants in a piece of code, nested as its brackets nest them."""
    groups, word, word_end = [_Group()], "", -1
    for token in _TOKEN.finditer(text):
        group = groups[-1]
        match token.lastgroup:
            case "text":
                group.last = token[0][1:-1].replace("\\", "")
            case "number":
                group.last = token["number"].replace("_", "")
            case "name":
                word, word_end = token[0], token.end()
                group.last = "" if word in _BLANK else word
            case "key" if isinstance(group.last, str):
                group.key, group.last = group.last, _NOTHING
            case "end":
                group.end_item()
            case "open" if len(groups) < _MOST_DEPTH:
                groups.append(_Group(word if token.start() == word_end else ""))
            case "close" if len(groups) > 1:
                groups.pop()
                groups[-1].last = group.value()
    while len(groups) > 1:
        value = groups.pop().value()
        groups[-1].last = value
    return groups[0].value()
