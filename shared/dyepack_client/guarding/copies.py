"""Find the ids in a recipient's copy. The copy does not say which columns hold them."""

import csv
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from dyepack.errors import InputError
from dyepack.files.encodings import decode
from dyepack.files.sources import Source
from dyepack.tabular.formats.embedded.values import spelled, tables_in
from dyepack.tabular.pieces import Kind, Piece, unpack

_SAMPLE_ROWS, _TITLE_ROWS = 500, 20
_MOST_ROWS_KEPT, _LONGEST_ROW = 1_000_000, 400
_PSEUDONYM = re.compile(r"(?i)[a-z]{0,4}[-_]?[1-9]\d{8,17}|[0-9a-f]{16,128}|[0-9a-f-]{36}")
_ANY_ID = re.compile(r"(?a)(?!\d{4}-\d\d-\d\d$)(?=.*\d)[\w-]{1,128}")
_NAMES_PEOPLE = re.compile(
    r"(?i)id$|^id|mrn|seqn|participant|patient|person|subject|sample|employee|customer|user|member"
)
# Code that analyses a copy is full of the ids of concepts and variants, and they are nobody's.
_NAMES_THINGS = re.compile(r"(?i)concept|code$|snomed|loinc|zip|postal|rsid|snp|variant|time|date")
_BLANKS = {"", "0", "-9", "-1", "NA", "N/A", "NaN", "nan", "null", "NULL", "None", "."}
_PAPERS = re.compile(r"(?i)(^|/)\.|\.(pdf|html?|md|docx|pptx|png|jpe?g|gif|svg)$")
_LISTS_OF_SAMPLES = (".fam", ".psam", ".sample")
_LISTS_OF_VARIANTS = (".bim", ".pvar", ".pvar.zst", ".map", ".bgi", ".tbi", ".csi")

type _Rows = Iterator[Sequence[str]]


@dataclass
class CopyIds:
    """The ids of a copy, each with the start of its first row if it may be an ordinary number."""

    rows: dict[str, str] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)  # where they were found, as FILE:COLUMN


def ids_in_copy(copies: Sequence[Path], id_columns: Sequence[str]) -> CopyIds:
    """Read the ids in some files or folders: those in `id_columns`, or else those that look so.

    A copy that has pseudonyms is known by those alone, since its other numbers may be anybody's.
    """
    pseudonyms, others, unread = CopyIds(), CopyIds(), list[str]()
    for path in _files_of(copies):
        for piece in unpack(Source.from_path(path)):
            if piece.unread and piece.kind is Kind.NOTHING:
                unread.append(piece.unread)
            elif piece.kind is not Kind.BINARY and not piece.path.endswith(_LISTS_OF_VARIANTS):
                try:
                    _add_ids(piece, id_columns, pseudonyms, others)
                except csv.Error:
                    unread.append(f"{piece.name} has a cell that is too long, or never ends.")
    found = pseudonyms if pseudonyms.rows else others
    if unread:  # Guarding with some of the ids would pass the rest as clean.
        raise InputError(f"The ids of the copy cannot all be read. {unread[0]}")
    if not found.rows:
        names = ", ".join(copy.name for copy in copies)
        wanted = f"the column {' or '.join(id_columns)}" if id_columns else "any column"
        raise InputError(
            f"No ids were found in {wanted} of {names}, so there is nothing to look for. "
            "If it has a column of ids, name it with `id_column`."
        )
    return found


def _files_of(copies: Sequence[Path]) -> Iterator[Path]:
    """Yield the files of the copies, with the list of samples in place of a fileset's genotypes."""
    for copy in copies:
        if copy.is_dir():
            inside = (
                x for x in copy.rglob("*") if not _PAPERS.search(x.relative_to(copy).as_posix())
            )
            yield from sorted(filter(Path.is_file, inside))
        elif not copy.is_file():
            raise InputError(f"{copy} does not exist. Give the copy that you were sent.")
        else:
            beside = [x for x in map(copy.with_suffix, _LISTS_OF_SAMPLES) if os.path.isfile(x)]
            yield from beside if beside and copy.suffix in (".bed", ".pgen", ".bgen") else [copy]


def _add_ids(piece: Piece, named: Sequence[str], pseudonyms: CopyIds, others: CopyIds) -> None:
    """Add the ids of one table to `pseudonyms` if they have that shape, and else to `others`."""
    rows = _rows_of(piece)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if len(sample) < 2:
        return
    header, body = sample[0], [row for row in sample[1:] if len(row) == len(sample[0])]
    values = [
        [x for row in body if (x := _bare(row[at])) not in _BLANKS] for at in range(len(header))
    ]
    shaped = [at for at, x in enumerate(values) if _are_pseudonyms(header[at], x, at == 0)]
    if named:
        chosen, found = [at for at, name in enumerate(header) if name in named], others
    elif shaped:
        chosen, found = shaped, pseudonyms
    else:
        chosen = [at for at, x in enumerate(values) if _are_ids(header[at], x)][:1]
        found = others
    found.columns += [f"{piece.name}:{header[at]}" for at in chosen]
    for row in chain(sample[1:], rows) if chosen else ():
        for id in (_bare(row[at]) for at in chosen if at < len(row)):
            if id not in found.rows and id not in _BLANKS and _ANY_ID.fullmatch(id):
                is_kept = len(found.rows) < _MOST_ROWS_KEPT and len(id) < 16
                found.rows[id] = " ".join(row[:_LONGEST_ROW])[:_LONGEST_ROW] if is_kept else ""


def _bare(cell: str) -> str:
    """Return an id without its padding, or the decimals that a column of floats gives it."""
    return cell.strip().removesuffix(".0")


def _are_pseudonyms(name: str, values: Sequence[str], is_first: bool) -> bool:
    """Tell whether the `values` of a column are long ids of one length, as dyepack makes them."""
    lengths = Counter(len(x) for x in values if _PSEUDONYM.fullmatch(x))
    if not lengths or max(lengths.values()) < 0.9 * len(values):
        return False
    is_named = bool(_NAMES_PEOPLE.search(name))
    if _NAMES_THINGS.search(name):
        return is_named and "concept" not in name.lower() and len({*values}) == len(values)
    return is_named or is_first or 2 * len({*values}) > len(values)


def _are_ids(name: str, values: Sequence[str]) -> bool:
    """Tell whether a column is named as ids are, and its `values` could be some."""
    is_named = _NAMES_PEOPLE.search(name) or re.search(r"(?i)(number|no|key)$", name)
    fitting = sum(bool(_ANY_ID.fullmatch(x)) for x in values)
    return bool(is_named) and not _NAMES_THINGS.search(name) and fitting > 0.9 * len(values)


def _rows_of(piece: Piece) -> _Rows:
    """Yield a header and then the rows of the table that a piece is. A VCF's are its samples."""
    lines = _lines(piece.chunks())
    head = list(islice(lines, _SAMPLE_ROWS))
    if piece.kind is Kind.GENOTYPES or any(
        x.startswith(("##fileformat", "#CHROM")) for x in head[:1]
    ):
        samples = next((x for x in chain(head, lines) if x.startswith("#CHROM")), "")
        return ([x] for x in ["sample", *samples.strip().split("\t")[9:]])
    if piece.path.endswith(_LISTS_OF_SAMPLES):
        rows = [line.split() for line in chain(head, lines) if not line.startswith("##")]
        at = 0 if rows and rows[0][0] in ("#IID", "ID") else 1
        names = [x[at] for x in rows[not piece.path.endswith(".fam") :] if len(x) > at]
        return ([x] for x in ["sample", *names])
    if head and head[0].lstrip().startswith(("{", "[")) and piece.kind is Kind.TEXT:
        return _records(head, lines)
    return _delimited([x for x in head if not x.startswith("# ")], lines)


def _lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """Yield the lines of a text that are not empty."""
    rest = b""
    for chunk in chain(chunks, [b"\n"]):
        *whole, rest = re.split(rb"[\r\n]+", rest + chunk)
        yield from (decode(line) + "\n" for line in whole if line.strip())


def _delimited(head: list[str], rest: Iterator[str]) -> _Rows:
    """Yield the rows of delimited text from its header on, by the delimiter that splits it best."""

    def rows(delimiter: str, lines: Iterable[str]) -> _Rows:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")

    def shape(delimiter: str) -> tuple[bool, int]:
        widths = Counter(map(len, rows(delimiter, head)))
        width, count = max(widths.items(), key=lambda x: x[1], default=(0, 0))
        return width > 1 and count >= 0.8 * widths.total(), width

    shapes = {delimiter: shape(delimiter) for delimiter in "\t;,| "}
    delimiter = next((x for x in shapes if shapes[x][0]), max("\t;,|", key=lambda x: shapes[x]))
    width, every = shapes[delimiter][1], rows(delimiter, chain(head, rest))
    for row in islice(every, _TITLE_ROWS):
        if len(row) >= width and 2 * sum(map(bool, row)) > len(row) - (width < 3):
            return chain([[name.strip() for name in row]], every)
    return iter(())


def _records(head: list[str], rest: Iterator[str]) -> _Rows:
    """Yield a header and the rows of JSON lines, or of the longest table in a JSON document."""
    try:
        first = [json.loads(line) for line in head]
    except ValueError:
        first = []
    if len(first) > 1 and all(isinstance(record, dict) for record in first):
        names = list(dict.fromkeys(chain.from_iterable(first)))
        yield names
        for line in chain(head, rest):
            with suppress(ValueError, AttributeError):
                record = json.loads(line)
                yield [spelled(record.get(name)) for name in names]
        return
    with suppress(ValueError):
        found = tables_in(json.loads("".join(chain(head, rest))))
        tables: Iterator[Any] = ([x.header, *x.rows] for x in found if x.header)
        yield from max(tables, key=len)
