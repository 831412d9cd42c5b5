"""Read and rewrite a fileset's list of samples: PLINK's .fam and .psam, and Oxford's .sample."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import RowIndex
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.names import index_samples
from dyepack.domains.genotypes.people.pedigrees import NO_TRIOS, Trios, stated_trios
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.identity import key_of
from dyepack.wording import counted

_FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX")
_OXFORD_COLUMNS = {"ID_1": "FID", "ID_2": "IID", "ID": "IID", "FATHER": "PAT", "MOTHER": "MAT"}
_NOBODY = frozenset(("0", "NA", ".", "-9", ""))
# A cell, by the file's delimiter. Where every row has its tabs, a cell may hold a space.
_CELLS = {None: re.compile(r"(\S+)"), "\t": re.compile(r"(?<![^\t])([^\t]*)")}
_PADDING = ' "'
_PERSON_COLUMNS = ("IID", "PAT", "MAT")
_FAMILY = "family"  # the kind of key that a family's id is
_LONGEST_PLACE = 3  # characters, in a name that only numbers the members of a family


@dataclass(frozen=True)
class SampleList:
    """The samples of a fileset, when no more than their names is known."""

    people: int
    names: tuple[str, ...] = ()  # none if the files give none

    @property
    def trios(self) -> Trios:
        """The children and parents that the list states."""
        return NO_TRIOS

    @property
    def female(self) -> NDArray[np.bool_]:
        """For each sample, whether the list says that it is female."""
        return np.zeros(self.people, bool)

    def lineup(self) -> RowIndex | None:
        """List the samples for pseudonyms and shuffling, or return None if they have no names."""
        return index_samples(self.names) if self.names else None

    def new_names(self, ids: Mapping[str, str]) -> list[str]:
        """Return each sample's name in a copy with these pseudonyms."""
        return [ids.get(name, name) for name in self.names]


@dataclass(frozen=True, kw_only=True)
class SampleFile(SampleList):
    """A .fam, .psam or .sample file, kept line by line so that it can be rewritten."""

    text: TextFile
    header: str
    lines: list[str]  # one for each person
    columns: Mapping[str, int]  # by PLINK 2's names
    delimiter: str | None

    def column(self, name: str) -> list[str]:
        """Return each sample's cell in the named column, or blanks if there is no such column."""
        at = self.columns.get(name)
        if at is None:
            return [""] * self.people
        return [line.split(self.delimiter, at + 1)[at].strip(_PADDING) for line in self.lines]

    @property
    def trios(self) -> Trios:
        """The stated families. A parent is found in the child's family, or by a unique name."""
        fathers, mothers = self.column("PAT"), self.column("MAT")
        if _NOBODY.issuperset(fathers + mothers):
            return NO_TRIOS
        families, counts = self.column("FID"), Counter(self.names)
        samples = [
            name if counts[name] == 1 else f"{family}_{name}"
            for family, name in zip(families, self.names, strict=True)
        ]
        return stated_trios(zip(families, self.names, fathers, mothers, strict=True), samples)

    @property
    def female(self) -> NDArray[np.bool_]:
        return np.array([sex.upper() in ("2", "F", "FEMALE") for sex in self.column("SEX")])

    def lineup(self) -> RowIndex:
        families = self.column("FID")
        own, fathers, mothers = (
            list(map(self._person_id, families, self.column(name))) for name in _PERSON_COLUMNS
        )
        found = index_samples(own, (name for name in fathers + mothers if name not in _NOBODY))
        # A family that goes by the id of one of its members takes that member's pseudonym.
        named_after = {family for family, name in zip(families, own, strict=True) if family == name}
        others = [x for x in dict.fromkeys(families) if x not in _NOBODY and x not in named_after]
        others = [] if self._are_populations(others) else others
        kinds = [""] * len(found.ids) + [_FAMILY] * len(others) if others else []
        sample_ids = set(self.column("SID")) - _NOBODY
        telltales = ("SID",) if 10 * len(sample_ids) > self.people else ()
        return replace(found, ids=[*found.ids, *others], kinds=kinds, telltales=telltales)

    def new_names(self, ids: Mapping[str, str]) -> list[str]:
        people = zip(self.column("FID"), self.names, strict=True)
        return [self._pseudonym(family, name, ids) for family, name in people]

    def rewrite(self, ids: Mapping[str, str] | None, order: Offsets | None) -> Iterator[bytes]:
        """Yield the file's bytes with its samples in `order`. `ids` maps ids to pseudonyms."""
        rows = zip(self.lines, self.column("FID"), strict=True)
        lines = self.lines if ids is None else [self._replace_ids(*row, ids) for row in rows]
        lines = lines if order is None else [lines[at] for at in order.tolist()]
        newline = self.text.newline.decode()
        return self.text.pack([self.text.encode(self.header + newline.join([*lines, ""]))])

    @cached_property
    def _shared_names(self) -> set[str]:
        """The names that several families use, for samples or for parents without genotypes."""
        counts = Counter(self.names)
        families = self.column("FID")
        people = set(zip(families, self.names, strict=True))
        # A parent who is a sample of another family is that sample, unless names are mere numbers.
        if len(counts) < len(people):
            parents = (zip(families, self.column(name), strict=True) for name in ("PAT", "MAT"))
            people.update(x for x in chain(*parents) if len(x[1]) <= _LONGEST_PLACE)
        return {
            name for name, count in Counter(x[1] for x in people).items() if count > 1
        } - _NOBODY

    def _person_id(self, family: str, name: str) -> str:
        """Return a name, joined to its family's as PLINK joins them if it needs that."""
        return f"{family}_{name}" if name in self._shared_names else name

    def _pseudonym(self, family: str, name: str, ids: Mapping[str, str]) -> str:
        """Return a person's pseudonym. 0.2.0 stored one for each name, whatever its family."""
        return ids.get(self._person_id(family, name)) or ids.get(name, name)

    def _are_populations(self, labels: Sequence[str]) -> bool:
        """Tell whether these family ids label a study or its populations, and so are data."""
        if 10 * len(labels) > self.people:
            return False
        return len(set(self.column("FID"))) == 1 or not any(map(str.isdigit, "".join(labels)))

    def _replace_ids(self, line: str, family: str, ids: Mapping[str, str]) -> str:
        """Return a line with pseudonyms for its family, sample and parent ids."""
        parts = _CELLS[self.delimiter].split(line)
        for name in self.columns.keys() & {"FID", *_PERSON_COLUMNS}:
            at = 2 * self.columns[name] + 1
            real = parts[at].strip(_PADDING)
            if name == "FID" and real not in _NOBODY:
                new = ids.get(key_of(_FAMILY, real)) or ids.get(real, real)
                parts[at] = parts[at].replace(real, new)
            elif name == "IID" or real not in _NOBODY:
                parts[at] = parts[at].replace(real, self._pseudonym(family, real, ids))
        return "".join(parts)


def read_sample_file(source: Source) -> SampleFile:
    """Read a .fam, .psam or .sample, and refuse a row with the wrong number of columns."""
    text = open_text(source)
    lines = re.split(r"\r\n|\r|\n", text.decode(text.read()))
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if source.name.lower().endswith(".sample"):
        skipped, names = 2, [_OXFORD_COLUMNS.get(x, x) for x in numbered[0][1].upper().split()]
        if "IID" not in names:
            names[0] = "IID"
    else:
        skipped = next((at for at, x in enumerate(numbered) if x[1][0] != "#"), len(numbered))
        last = numbered[skipped - 1][1].upper() if skipped else ""
        names = last[1:].split() if last.startswith(("#FID", "#IID")) else list(_FAM_COLUMNS)
    if len(numbered) <= skipped or "IID" not in names:
        raise InputError(f"{source.name} lists no samples. Was it saved or downloaded in full?")
    tabs = {line.strip().count("\t") for _, line in numbered[skipped:]}
    delimiter = "\t" if len(tabs) == 1 and min(tabs) >= max(len(names) - 1, 1) else None
    rows = [line.split(delimiter) for _, line in numbered[skipped:]]
    usual = max(len(rows[len(rows) // 2]), len(names))
    for (number, _), cells in zip(numbered[skipped:], rows, strict=True):
        if len(cells) < len(names) or (delimiter is None and len(cells) != usual):
            advice = "Was the download cut short?" if len(cells) < usual else "Has an id a space?"
            raise InputError(
                f"{source.name}, line {number}: the row has {counted(len(cells), 'column')}, but "
                f"a sample has {usual}, parted by spaces or tabs. {advice}"
            )
    at = names.index("IID")
    return SampleFile(
        len(rows),
        tuple(cells[at].strip(_PADDING) for cells in rows),
        text=text,
        header="".join(line + text.newline.decode() for _, line in numbered[:skipped]),
        lines=[line for _, line in numbered[skipped:]],
        columns={name: names.index(name) for name in names},
        delimiter=delimiter,
    )
