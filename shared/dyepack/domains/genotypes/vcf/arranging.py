"""Give a VCF's samples pseudonyms and a new order, leaving no trace of the old ones."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from dyepack.domains.contract import Arrangement, RowIndex
from dyepack.domains.genotypes.parsing.cells import cells_of, rewrite_line, whole_lines
from dyepack.domains.genotypes.people.names import index_samples, replace_names
from dyepack.domains.genotypes.vcf.info import without_sums
from dyepack.domains.genotypes.vcf.reading import (
    FIRST_SAMPLE,
    INFO,
    VcfHeader,
    is_header,
    meta_lines,
    read_header,
)
from dyepack.files.text import TextFile

_OF_PEOPLE = re.compile(r"^##(PEDIGREE|SAMPLE)=<(.*)>", re.M)
_ENTRY = re.compile(r'(\w+)(\s*=\s*)(?:"([^"]*)"|([^,>]*))')
_DEFINITION = re.compile(r"##(?:fileformat|INFO|FORMAT|FILTER|ALT|contig|META)=")
_OF_NOBODY = re.compile(rb'[<,](?:ID|Child|Derived)="?0"?[,>]')
_NOBODY = ("", "0", ".")
_SHORTEST_ELSEWHERE = 4  # in a definition or in INFO, a shorter id or a number is something else


def index_vcf_samples(text: TextFile) -> RowIndex:
    """Return the RowIndex from which a copy renames and shuffles a VCF's samples.

    It includes the ids of other people whom the header names.
    """
    header = read_header(text)
    if not header.named:
        numbered = index_samples(header.samples)
        return replace(numbered, ids=(), person=np.full(len(header.samples), -1))
    lines = _OF_PEOPLE.findall(text.decode(meta_lines(text, header)))
    entries = [(kind, key, a or b) for kind, line in lines for key, _, a, b in _ENTRY.findall(line)]
    others = [name for kind, key, name in entries if _names_someone(kind, key, name)]
    facts = {key for kind, key, _ in entries if kind == "SAMPLE" and key != "ID"}
    telltales = tuple(f"{key} in the ##SAMPLE lines" for key in sorted(facts))
    return replace(index_samples(header.samples, others), telltales=telltales)


def _names_someone(kind: str, key: str, value: str) -> bool:
    """Tell whether `key=value`, in a ##PEDIGREE or ##SAMPLE line, is a person's id."""
    is_fact = key.lower() in ("sex", "gender", "phenotype", "status", "description")
    return value not in _NOBODY and (key == "ID" or (kind == "PEDIGREE" and not is_fact))


def rename_and_reorder(
    text: TextFile, content: Iterable[bytes], lineup: RowIndex, arrangement: Arrangement
) -> Iterator[bytes]:
    """Yield the marked `content` of `text` with the sample names and order of `arrangement`.

    `lineup` lists the original's samples.
    """
    arranger = _LineRewriter(text, read_header(text), lineup, arrangement)
    line_end = text.newline[-1:]
    held: list[bytes] = []
    for block in whole_lines(content, line_end):
        lines = []
        for line in block.removesuffix(line_end).split(line_end):
            if line.startswith((b"##PEDIGREE=", b"##SAMPLE=")):
                held += arranger.about_people(line)
            elif line.startswith(b"##"):
                lines += arranger.meta(line)
            else:
                # The order in which people were listed would tell who is who.
                lines += [*(held if arrangement.ids is None else sorted(held)), arranger.row(line)]
                held = []
        if lines:
            yield line_end.join(lines) + line_end * block.endswith(line_end)
    yield b"".join(line + line_end for line in held)


class _LineRewriter:
    """Applies one copy's pseudonyms and order of samples to each kind of line in a VCF."""

    def __init__(
        self, text: TextFile, header: VcfHeader, lineup: RowIndex, arrangement: Arrangement
    ) -> None:
        self._text, self._header = text, header
        self._names = dict(zip(lineup.ids, arrangement.ids or (), strict=False))
        self._plain_names = {
            name: new
            for name, new in self._names.items()
            if len(name) >= _SHORTEST_ELSEWHERE and not name.isdigit()
        }
        order = range(len(header.samples)) if arrangement.order is None else arrangement.order
        self._is_part = len(order) < len(header.samples)
        self._reorder = itemgetter(*range(FIRST_SAMPLE), *(FIRST_SAMPLE + int(at) for at in order))

    def about_people(self, line: bytes) -> list[bytes]:
        """Return a list of a ##PEDIGREE or ##SAMPLE line with pseudonyms for its ids.

        The list is empty if the line is about a sample that is left out.
        """
        kind, _, rest = self._text.decode(line)[2:].partition("=")

        def entry(found: re.Match[str]) -> str:
            key, equals, value = found[1], found[2], found[3] or found[4] or ""
            quote = '"' * (found[3] is not None)
            if _names_someone(kind, key, value):
                return f"{key}{equals}{quote}{self._names.get(value, value)}{quote}"
            return f"{key}{equals}{quote}{replace_names(value, self._plain_names)}{quote}"

        new = self._text.encode(f"##{kind}={_ENTRY.sub(entry, rest)}") if self._names else line
        return [] if self._is_part and _OF_NOBODY.search(new) else [new]

    def meta(self, line: bytes) -> list[bytes]:
        """Return a list of the rewritten ## line, or an empty list if the line is to be dropped.

        A definition has pseudonyms put in its description. Any other line is dropped if it has an
        id to replace, since a command may list the samples in order.
        """
        words = self._text.decode(line)
        if not _DEFINITION.match(words):
            return [line] * (replace_names(words, self._names) == words)
        definition, mark, description = words.partition("Description=")
        new = definition + mark + replace_names(description, self._plain_names)
        return [line if new == words else self._text.encode(new)]

    def row(self, line: bytes) -> bytes:
        """Return a variant's row or the #CHROM line with its samples renamed and reordered."""
        delimiter, columns = self._header.delimiter, self._header.columns
        names_them = is_header(line)
        if not names_them and line.lstrip().startswith(b"#"):
            return next(iter(self.meta(line)), b"#" + b"\r" * line.endswith(b"\r"))
        if (
            line.count(delimiter) != columns - 1
            and len(cells_of(line, delimiter, columns)) != columns
        ):
            return line
        return rewrite_line(line, delimiter.decode(), columns, partial(self._arrange, names_them))

    def _arrange(self, names_them: bool, cells: list[str]) -> None:
        """Rename and reorder a line's cells in place. `names_them` marks the #CHROM line."""
        if names_them and self._names:
            pairs = zip(self._header.samples, cells[FIRST_SAMPLE:], strict=True)
            cells[FIRST_SAMPLE:] = [self._names.get(name, cell) for name, cell in pairs]
        elif self._plain_names and cells[INFO] != ".":
            cells[INFO] = replace_names(cells[INFO], self._plain_names)
        if self._is_part and not names_them:
            cells[INFO] = without_sums(cells[INFO])
        cells[:] = self._reorder(cells)
