"""Read the tables in a SQL dump of PostgreSQL, SQLite, MySQL or SQL Server. None is executed."""

import re
from collections import defaultdict
from collections.abc import Iterator

from dyepack.files.archives import UnreadFile
from dyepack.files.text import TextFile
from dyepack.tabular.formats.embedded import FoundTable, Part

_MOST_BYTES = 256 << 20
_COMMENT = r"--[^\n]*+|/\*.*?\*/"
_BETWEEN_STATEMENTS = rf"(?:[\s;]++|{_COMMENT}|\\[^\n]*+)*+"  # psql's commands start with \
_OPENING = re.compile(
    rf"{_BETWEEN_STATEMENTS}(?:SET|SELECT|CREATE|DROP|INSERT|REPLACE|COPY|PRAGMA|BEGIN|LOCK|USE"
    r"|START|ALTER|TRUNCATE|DELETE)[\s;]",
    re.I | re.S,
)
_NAME = r"""(?:"[^"]*+"|`[^`]*+`|'[^']*+'|\[[^]]*+]|[\w$.]++)++"""
_CREATE = re.compile(rf"CREATE\s+(?:\w+\s+)?TABLE\s+(?:IF NOT EXISTS\s+)?({_NAME})\s*(?=\()", re.I)
_COPY = re.compile(rf"COPY\s+({_NAME})\s*(\([^;]*\))?\s*FROM\s+stdin", re.I)
_INSERT = re.compile(
    rf"(?:INSERT|REPLACE)\s+(?:(?:\w+\s+){{0,2}}INTO\s+)?({_NAME})\s*(\(.*?\))?[\w\s]*?VALUES",
    re.I | re.S,
)
_OF_DATA = re.compile(
    r"(?im)^[ \t]*(create +(\w+ +){0,2}(table|function|schema|type|database) |copy .*stdin)"
    r"|\b(insert|replace) +(\w+ +){0,2}(into\s|\[)"
)
_FIRST = re.compile(r"CREATE TABLE |INSERT |create table |insert into |^COPY ", re.M)
_CONSTRAINT = re.compile(r"(CONSTRAINT|PRIMARY|FOREIGN|UNIQUE|CHECK|KEY|INDEX|FULLTEXT)\b", re.I)
_END_OF_COPY = re.compile(r"^\\\.\r?$", re.M)
_STANDARD_STRING, _ESCAPED_STRING = r"'(?:[^']++|'')*+'", r"'(?:[^'\\]++|''|\\.)*+'"
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "0": "", "N": ""}


def is_dump(start: str) -> bool:
    """Tell whether a text with this `start` is SQL, and not Rust or Perl with its `use`."""
    return bool(_OPENING.match(start) and _OF_DATA.search(start))


def tables_in_dump(text: TextFile) -> Iterator[Part]:
    """Yield each table of a SQL dump that has rows, and a message if a part was left unread."""
    content = bytearray()
    for chunk in text.chunks():
        content += chunk
        if len(content) > _MOST_BYTES:
            break
    dump = _Dump(text.decode(bytes(content)))
    yield from (tables := list(dump.tables()))
    if (tables and not dump.is_read_whole) or len(content) > _MOST_BYTES:
        yield UnreadFile("", f"Not all of {text.name} was read. Export its tables as CSV.")


def tables_in_statements(text: str) -> Iterator[FoundTable]:
    """Yield the tables of the SQL statements that stand in other text, as in a Markdown file."""
    first = _FIRST.search(text) if any(x in text for x in ("VALUES", "values (", "stdin")) else None
    return _Dump(text[first.start() :]).tables() if first else iter(())


class _Dump:
    """The text of a dump, whose CREATE TABLE, COPY and INSERT statements are read."""

    def __init__(self, text: str) -> None:
        self._text, self.is_read_whole = text, True
        # MySQL, which quotes names with backticks, escapes characters with a backslash.
        self._has_escapes = bool(re.search(r"(TABLE|INTO) `", text))
        string = _ESCAPED_STRING if self._has_escapes else _STANDARD_STRING
        quoted = rf"""{string}|(?<=\bE){_ESCAPED_STRING}|"[^"]*+"|`[^`]*+`"""
        body = rf"""[^;'"`$/\n-]++|{quoted}|{_COMMENT}|\$(?P<tag>\w*+)\$.*?\$(?P=tag)\$|[$/-]"""
        # SQL Server's scripts end a statement with no more than a new line.
        body += r"|\n(?!INSERT |CREATE |GO\b)"
        self._statement = re.compile(rf"{_BETWEEN_STATEMENTS}((?:{body})*+)([;\n]|\Z)?", re.S)
        self._token = re.compile(rf"""{quoted}|{_COMMENT}|[(),]|[^(),'"`\s]++""", re.S)
        self._declared: dict[str, list[str]] = {}
        self._rows: dict[tuple[str, tuple[str, ...]], list[list[str]]] = defaultdict(list)

    def tables(self) -> Iterator[FoundTable]:
        """Yield each table that has rows."""
        at = 0
        while at < len(self._text):
            statement = self._statement.match(self._text, at)
            assert statement
            at = self._read(statement[1], statement.end())
            if statement[3] is None:  # A quote opens and never closes.
                self.is_read_whole = False
                break
        for (name, columns), rows in self._rows.items():
            yield FoundTable(name, columns, rows)

    def _read(self, statement: str, end: int) -> int:
        """Keep the rows or column names of a statement, and return where the next one starts.

        `end` is the offset at which this statement ends. A COPY's rows lie after it.
        """
        if found := _INSERT.match(statement):
            lists = self._lists(statement[found.end() :])
            self._add(found[1], found[2], [[self._value(item) for item in row] for row in lists])
        elif found := _COPY.match(statement):
            stop = _END_OF_COPY.search(self._text, end)
            lines = self._text[end : stop.start() if stop else None].split("\n")
            rows_of_copy = [line.rstrip("\r").split("\t") for line in lines if line.strip()]
            self._add(found[1], found[2], [list(map(_unescaped, row)) for row in rows_of_copy])
            return stop.end() if stop else len(self._text)
        elif found := _CREATE.match(statement):
            self._declared[_bare(found[1])] = self._column_names(statement[found.end() :])
        elif statement and (not _OPENING.match(statement + " ") or "VALUES" in statement.upper()):
            # Short statements, such as COMMIT or GRANT, have no room for a table.
            self.is_read_whole &= len(statement) < 1000
        return end

    def _add(self, table: str, listed: str | None, rows: list[list[str]]) -> None:
        """Keep rows of a table, under the columns `listed` or else those it was created with."""
        names = self._column_names(listed) if listed else self._declared.get(_bare(table), [])
        if rows:
            self._rows[_bare(table), tuple(names) if len(names) == len(rows[0]) else ()] += rows

    def _column_names(self, listed: str) -> list[str]:
        """Return the names in a list of columns, or of their definitions, in parentheses."""
        items = next(self._lists(listed), [])
        return [_bare(item[0]) for item in items if item and not _CONSTRAINT.fullmatch(item[0])]

    def _lists(self, text: str) -> Iterator[list[list[str]]]:
        """Yield each outermost list in parentheses, as its items, each a list of tokens."""
        depth, items = 0, list[list[str]]()
        for token in self._token.findall(text):
            if token == "(":
                items, depth = items if depth else [[]], depth + 1
            elif token == ")":
                if depth == 1:
                    yield items
                depth = max(depth - 1, 0)
            elif token == "," and depth == 1:
                items.append([])
            elif depth and not token.startswith(("--", "/*")):
                items[-1].append(token)

    def _value(self, tokens: list[str]) -> str:
        """Return the text of one SQL value, from its tokens. NULL gives an empty string.

        Of an expression, such as a cast, the first string is taken.
        """
        for token in tokens:
            if token[0] == "'":
                text = token[1:-1].replace("''", "'")
                return _unescaped(text) if self._has_escapes or tokens[0] == "E" else text
        text = "".join(tokens)
        return "" if text.upper() == "NULL" else text


def _bare(name: str) -> str:
    """Take the quotes off the name of a table or a column."""
    return re.sub(r"""["`'\[\]]""", "", name)


def _unescaped(text: str) -> str:
    """Replace backslash escapes with the characters that they stand for, and \\N with nothing."""
    return re.sub(r"\\(.)", lambda x: _ESCAPES.get(x[1], x[1]), text) if "\\" in text else text
