"""The base of every layout of genotypes, and how marks pass to the next release."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dyepack.domains.contract import Arrangement, Layout, Original, RowIndex
from dyepack.domains.genotypes.parsing.bases import Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.previous_values import PreviousValues
from dyepack.domains.genotypes.people.families import Families
from dyepack.domains.genotypes.variants.points import DenseGrid, GenotypeGrid
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks, States

VERSION = 2
_NOBODY = "0"  # as a pedigree writes an unknown parent


@dataclass(frozen=True)
class WrittenMarks:
    """How a release writes some marks: the order of their alleles, and their other fields."""

    second_first: Mask | None = None  # for each: a heterozygote starts with the second allele
    precedents: Mapping[int, PreviousValues] = field(default_factory=dict)  # by a mark's index


@dataclass(frozen=True)
class InheritedMarks:
    """Marks that come from an earlier release, placed at the new release's points."""

    points: Offsets
    alleles: Codes  # as far as the earlier release knew them
    swapped: Mask  # it counted the other allele
    written: WrittenMarks

    @property
    def second_first(self) -> Mask | None:
        """For each mark, whether a heterozygote starts with the new release's second allele."""
        order = self.written.second_first
        return None if order is None else order ^ self.swapped

    @property
    def precedents(self) -> dict[int, PreviousValues]:
        """The field values that the earlier release wrote, by point of the new release."""
        return {int(self.points[at]): known for at, known in self.written.precedents.items()}


@dataclass(frozen=True)
class GenotypeLayout(Layout):
    """The stored description of a dataset of genotypes, from which its copies are made."""

    points: GenotypeGrid
    # The points where a mark is forbidden or would show. The rest of `Markable.protected` only
    # makes for a poor new mark, and retires no old one. It is known while registering, not stored.
    barred: Mask | None = field(default=None, kw_only=True)
    families: Families | None = field(default=None, kw_only=True)  # nor are these

    @property
    def state_count(self) -> int:
        """How many different genotypes a mark may write."""
        return self.points.ploidy + 1

    def names(self, source: Source) -> Sequence[str]:
        """Return the names of the dataset's people, reading `source` if they were not stored."""
        return self.points.samples

    def render_view(
        self,
        source: Source,
        marks: Marks,
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> Iterator[bytes]:
        if view.columns is not None:
            raise InputError(f"{source.name} holds genotypes, so its columns cannot be chosen.")
        samples = lineup or self.lineup(source)
        if not samples or not samples.ids:
            return self.render_whole(source, marks, lineup, arrangement)
        # A sample with no name of its own belongs to no list of people.
        is_hidden = view.hides(samples.keys)
        is_dropped = np.append(is_hidden, view.people is not None)[samples.person]
        if not (is_hidden.any() or is_dropped.any()):
            return self.render_whole(source, marks, lineup, arrangement)
        order = np.arange(len(samples.person)) if arrangement.order is None else arrangement.order
        order = order[~is_dropped[order]]
        if not len(order):
            raise InputError(f"None of the samples of {source.name} is left to give.")
        named = zip(arrangement.ids or samples.ids, is_hidden.tolist(), strict=True)
        ids = [_NOBODY if hidden else id for id, hidden in named]
        return self.render_arranged(source, marks, samples, Arrangement(ids, order))

    def units(self, people: Offsets) -> Offsets:
        """Return the indexes of these people of the dataset among all the file's samples."""
        return people

    def including(self, original: Original, people: Offsets, rows: Offsets) -> Original:
        """Return `original` with a point added for each (person, row) that has none yet."""
        return original

    def can_write(self, points: Offsets, states: States) -> Mask:
        """Flag the `points` that can take an earlier release's marks, `states`, unnoticed."""
        fits = states < self.state_count
        if self.barred is not None:
            fits &= ~self.barred[points]
        if self.families is not None:
            fits[fits] = self.families.fits(*self.points.cells(points[fits]), states[fits])
        return fits

    def beside(self, points: Offsets) -> Offsets:
        """Return relatives' points at the same variants, where a mark risks a Mendel error."""
        found = [np.zeros(0, np.int64)]
        people, rows = self.points.cells(points)
        for person in self.families.members(self.points.people) if self.families else ():
            assert self.families
            at = rows[people == person]
            relatives = (r for r in self.families.relatives(person) if r < self.points.people)
            found += [self.points.points_at(np.full(len(at), r), at) for r in relatives]
        return np.setdiff1d(np.concatenate(found), -1)

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        """Return how this release writes `marks`, so that the next can write them the same."""
        return WrittenMarks()

    def inheriting(self, marks: InheritedMarks) -> Self:
        """Return a layout that writes these marks as the earlier release did."""
        return self

    def effects(self, marks: Marks) -> dict[str, float]:
        """Return by name the most that `marks` shift any allele's frequency in a cohort.

        The dict is empty for one person.
        """
        if not isinstance(self.points, DenseGrid) or self.points.people == 1:
            return {}
        states = self.points.states
        people, rows = self.points.cells(marks.points)
        gained = np.bincount(rows, marks.states - states[people, rows], states.shape[1])
        shifts = np.abs(gained) / (self.points.ploidy * (states >= 0).sum(axis=0))
        return {"largest_allele_frequency_shift": float(shifts.max())}


@dataclass(frozen=True)
class DenseLayout(GenotypeLayout):
    """The layout of a file that is small enough for every genotype to be a point."""

    points: DenseGrid
    # By point: the field values that an earlier release wrote for the mark there.
    precedents: Mapping[int, PreviousValues] = field(default_factory=dict, kw_only=True)

    def record(self, manner: Mapping[str, Any], **arrays: np.ndarray) -> Record:
        """Build the stored record. `manner` is the file style's fields, and `arrays` are extra."""
        own = {
            "samples": self.points.samples,
            "precedents": sorted(self.precedents.items()),
        }
        return Record(self.kind, VERSION, {**manner, **own}, self.points.to_arrays() | arrays)

    @staticmethod
    def opened(record: Record) -> tuple[DenseGrid, dict[int, PreviousValues], dict[str, Any]]:
        """Split a stored record into its points, its previous values and its style's fields."""
        record.require_version(VERSION)
        fields = dict(record.fields)
        points = DenseGrid.from_arrays(
            record.arrays, fields.pop("samples", ()), fields.get("ploidy", 2)
        )
        return points, dict(fields.pop("precedents", ())), fields
