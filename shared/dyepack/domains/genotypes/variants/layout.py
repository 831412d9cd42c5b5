"""What every layout of genotypes has, and how it hands its marks on to the next release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Layout, Original
from dyepack.domains.genotypes.marks.families import Families
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.precedents import Precedent
from dyepack.domains.genotypes.variants.points import Grid, Points
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks, States

Mask = NDArray[np.bool_]

VERSION = 2


@dataclass(frozen=True)
class Written:
    """How a release writes some marks, beyond their states."""

    second_first: Mask | None = None  # for each: a heterozygote starts with the second allele
    precedents: Mapping[int, Precedent] = field(default_factory=dict)  # by place among the marks


@dataclass(frozen=True)
class Inherited:
    """Marks that come from an earlier release, in the new one's terms."""

    points: Offsets
    alleles: Codes  # as far as the earlier release knew them
    swapped: Mask  # it counted the other allele
    written: Written

    @property
    def second_first(self) -> Mask | None:
        order = self.written.second_first
        return None if order is None else order ^ self.swapped

    @property
    def precedents(self) -> dict[int, Precedent]:
        return {int(self.points[at]): known for at, known in self.written.precedents.items()}


@dataclass(frozen=True)
class GenotypeLayout(Layout):
    points: Grid
    # The points where a mark is forbidden or would show. The rest of `Markable.protected` only
    # makes for a poor new mark, and retires no old one. It is known while registering, not stored.
    barred: Mask | None = field(default=None, kw_only=True)
    families: Families | None = field(default=None, kw_only=True)  # nor are these

    @property
    def state_count(self) -> int:
        return self.points.ploidy + 1

    def names(self, source: Source) -> Sequence[str]:
        return self.points.samples

    def units(self, people: Offsets) -> Offsets:
        """Their places in the file's `Lineup`."""
        return people

    def including(self, original: Original, people: Offsets, rows: Offsets) -> Original:
        """`original`, which has this layout, with a point appended for each cell that has none."""
        return original

    def can_write(self, points: Offsets, states: States) -> Mask:
        fits = states < self.state_count
        if self.barred is not None:
            fits &= ~self.barred[points]
        if self.families is not None:
            fits[fits] = self.families.fits(*self.points.cells(points[fits]), states[fits])
        return fits

    def beside(self, points: Offsets) -> Offsets:
        """The points of relatives, where a second mark could make a Mendel error with these."""
        found = [np.zeros(0, np.int64)]
        people, rows = self.points.cells(points)
        for person in self.families.members(self.points.people) if self.families else ():
            assert self.families
            at = rows[people == person]
            relatives = (r for r in self.families.relatives(person) if r < self.points.people)
            found += [self.points.points_at(np.full(len(at), r), at) for r in relatives]
        return np.setdiff1d(np.concatenate(found), -1)

    def written(self, source: Source, marks: Marks) -> Written:
        return Written()

    def inheriting(self, marks: Inherited) -> Self:
        """A layout that writes these marks as the earlier release did."""
        return self

    def effects(self, marks: Marks) -> dict[str, float]:
        if not isinstance(self.points, Points) or self.points.people == 1:
            return {}
        states = self.points.states
        people, rows = self.points.cells(marks.points)
        gained = np.bincount(rows, marks.states - states[people, rows], states.shape[1])
        shifts = np.abs(gained) / (self.points.ploidy * (states >= 0).sum(axis=0))
        return {"largest_allele_frequency_shift": float(shifts.max())}


@dataclass(frozen=True)
class TextLayout(GenotypeLayout):
    """Of a text file that is small enough for every genotype to be a point."""

    points: Points
    precedents: Mapping[int, Precedent] = field(default_factory=dict, kw_only=True)  # by point

    def record(self, manner: Mapping[str, Any], **arrays: np.ndarray) -> Record:
        own = {
            "samples": self.points.samples,
            "precedents": sorted(self.precedents.items()),
        }
        return Record(self.kind, VERSION, {**manner, **own}, self.points.to_arrays() | arrays)

    @staticmethod
    def opened(record: Record) -> tuple[Points, dict[int, Precedent], dict[str, Any]]:
        """The points, the precedents and the manner. Version 1 has the manner alone as fields."""
        record.require_version(VERSION)
        fields = dict(record.fields)
        points = Points.from_arrays(
            record.arrays, fields.pop("samples", ()), fields.get("ploidy", 2)
        )
        return points, dict(fields.pop("precedents", ())), fields
