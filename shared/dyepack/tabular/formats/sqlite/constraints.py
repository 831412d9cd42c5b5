"""What a schema's SQL says about columns and ids. It is only read here, and never run."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from dyepack.tabular.formats.sqlite.database import SchemaEntry, StoredTable

_TOKEN = re.compile(
    r"""(--[^\n]*+|/\*.*?(?:\*/|\Z))|'(?:[^']|'')*+'|"(?:[^"]|"")*+"|`[^`]*+`|\[[^]]*+]"""
    r"|\d++\.?\d*+(?:[eE][-+]?\d++)?|\w++|[<>!=]++|\S",
    re.S,
)
# A CHECK that only bounds a column, where c is the column and 0 is any number.
_BOUND = r"(?:c[<>]=?0|0[<>]=?c|cbetween0and0|cisnotnull)"
_RANGE = re.compile(rf"(?:cisnullor)?{_BOUND}(?:and{_BOUND})*(?:orcisnull)?")
_COMPARING = {"=", "==", "!=", "<>", "<", "<=", ">", ">=", "in", "not", "is", "between"}
_ENDING = {")", ";", "and", "or", "then", "from", "where", "group", "order", "limit", "join"}


def constrained_columns(table: StoredTable, schema: Sequence[SchemaEntry]) -> set[str]:
    """Return the columns in which a mark could break a constraint, with their names in lower case.

    A mark stays within its column's range, so a CHECK that only bounds the column allows it.
    """
    names = {name.lower() for name in table.header}
    keys = (*table.primary_key, *table.unique, *(column for column, *_ in table.references))
    found = {name.lower() for name in keys}
    for entry in sorted(schema, key=lambda entry: entry.type == "table"):
        if entry.type == "index" and entry.name in table.unique_indexes:
            found.update(_words(entry.sql))
        elif entry.type == "table" and entry.name == table.name:
            words = _words(entry.sql)
            for check in _in_brackets_after("check", words):
                if not _is_range(check, names):
                    found.update(check)
            # A constraint on a generated column is one on the columns that it is made from.
            if found & set(map(str.lower, table.generated)):
                found.update(word for made in _in_brackets_after("as", words) for word in made)
    return found & names


def compares_with_id(sql: str, columns: Collection[str], ids: Collection[str]) -> bool:
    """Tell whether SQL picks out people, as `WHERE patient_id IN (3, 7)` does."""
    follows_column = is_compared = False
    for word in _words(sql):
        if is_compared and word in ids:
            return True
        if word in _COMPARING:
            is_compared = follows_column
        elif word in columns or word in _ENDING:
            follows_column, is_compared = word in columns, False
        elif not is_compared:
            follows_column = False
    return False


def _words(sql: str) -> list[str]:
    """Split SQL into tokens in lower case, with no comments and no quotes."""
    tokens = (match[0].lower() for match in _TOKEN.finditer(sql) if not match[1])
    return [x[1:-1].replace(x[0] * 2, x[0]) if x[0] in "'\"`[" else x for x in tokens]


def _in_brackets_after(keyword: str, words: Iterable[str]) -> Iterator[list[str]]:
    """Yield the tokens between the brackets that follow each use of a keyword."""
    depth, previous, inside = 0, "", list[str]()
    for word in words:
        if depth or (word, previous) == ("(", keyword):
            depth += (word == "(") - (word == ")")
            inside.append(word)
            if not depth:
                yield inside[1:-1]
                inside = []
        previous = word


def _is_range(check: Sequence[str], names: Collection[str]) -> bool:
    """Tell whether the tokens of a CHECK only bound one of the columns with these `names`."""
    pattern = "".join("c" if x in names else "0" if x[:1].isdigit() else x for x in check)
    pattern = re.sub(r"[()]|[-+](?=0)", "", pattern)
    return len({word for word in check if word in names}) == 1 and bool(_RANGE.fullmatch(pattern))
