"""The layouts of large cohorts, whose points are candidates. They load no JIT."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dyepack.domains.contract import Original
from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.large.candidates import SampledGrid
from dyepack.domains.genotypes.filesets.large.constraints import MarkConstraints
from dyepack.domains.genotypes.filesets.large.sampling import NO_TABLE
from dyepack.domains.genotypes.filesets.layout import BcfLayout, BinaryLayout
from dyepack.domains.genotypes.parsing.bases import AltCounts, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.layout import VERSION, WrittenMarks
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks, States

# Previous values cost about a kilobyte a mark. Past so many, only the phase is inherited.
_MOST_PRECEDENTS = 200_000


@dataclass(frozen=True)
class OpenCohort:
    """The file being registered, kept open to look up points that an earlier release marked."""

    fileset: Fileset
    rows: Offsets  # the file's, for each of the dataset's
    rules: MarkConstraints

    def pick(self, people: Offsets, rows: Offsets) -> AltCounts:
        """Read the true genotype for each pair of a person and a row of the dataset."""
        return self.fileset.pick(people, self.rows[rows])


@dataclass(frozen=True)
class _SampledLayout:
    """Replaces the parts of a layout that suppose every genotype to be a point."""

    origin: OpenCohort | None = field(default=None, kw_only=True)  # while registering; not stored

    def including(self: Any, original: Original, people: Offsets, rows: Offsets) -> Original:
        """Return `original` with protected points added for these pairs of a person and a row.

        Pairs that are points already are passed over.
        """
        grid, markable = self.points, original.markable
        new = grid.points_at(people, rows) < 0
        if not new.any():
            return original
        people, rows = people[new], rows[new]
        states = np.append(grid.states, self.origin.pick(people, rows))
        grid = replace(
            grid,
            rows=np.append(grid.rows, rows.astype(np.int32)),
            states=states,
            added_people=np.append(grid.added_people, people),
        )
        added = (0, len(people))
        units = markable.extent.unit_of
        if units is None:
            units = np.arange(grid.people, dtype=np.int32).repeat(grid.shape[1])
        markable = replace(
            markable,
            original=states.astype(np.int16),
            model=markable.model.over(
                np.pad(markable.model.transitions.table, added, constant_values=NO_TABLE)
            ),
            protected=np.pad(markable.protected, added, constant_values=True),
            extent=replace(markable.extent, unit_of=np.append(units, people.astype(np.int32))),
        )
        phases = np.pad(self.phases, (0, -(-len(states) // 8) - len(self.phases)))
        return replace(
            original, markable=markable, layout=replace(self, points=grid, phases=phases)
        )

    def can_write(self: Any, points: Offsets, states: States) -> Mask:
        """Flag the `points` that may take an earlier release's marks, `states`."""
        return self.origin.rules.keep(*self.points.cells(points), states, self.origin.pick)

    def beside(self: Any, points: Offsets) -> Offsets:
        """Return the points of these points' relatives, at the same variants."""
        if not self.origin.rules.families.members:
            return points[:0]
        people, rows = self.points.cells(points)
        at, relatives = self.origin.rules.families.relatives(people)
        return np.setdiff1d(self.points.points_at(relatives, rows[at]), -1)

    def effects(self: Any, marks: Marks) -> dict[str, float]:
        """Return the most that the marks shift any allele frequency, in a dict of one entry."""
        grid = self.points
        gained = np.bincount(grid.rows[marks.points], marks.states - grid.states[marks.points], 1)
        return {"largest_allele_frequency_shift": float(np.abs(gained).max() / (2 * grid.people))}

    @staticmethod
    def opened(record: Record) -> tuple[Any, dict[int, Any], dict[str, Any]]:
        """Return a stored layout's points, its marks' previous values, and its other fields."""
        record.require_version(VERSION)
        fields = dict(record.fields)
        points = SampledGrid.from_arrays(record.arrays, fields.pop("samples"))
        return points, dict(fields.pop("precedents")), fields


@dataclass(frozen=True)
class LargeBinaryLayout(_SampledLayout, BinaryLayout):
    """Makes copies of a large PLINK or BGEN fileset."""

    kind = "genotypes-large-fileset"


@dataclass(frozen=True)
class LargeVcfLayout(_SampledLayout, VcfLayout):
    """Makes copies of a large VCF."""

    kind = "genotypes-large-vcf"

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        if len(marks) > _MOST_PRECEDENTS:
            return WrittenMarks(self._phase_bits(marks.points))
        return super().written(source, marks)


@dataclass(frozen=True)
class LargeBcfLayout(LargeVcfLayout, BcfLayout):
    """Makes copies of a large BCF."""

    kind = "genotypes-large-bcf"


LAYOUTS = (BinaryLayout, BcfLayout, LargeBinaryLayout, LargeVcfLayout, LargeBcfLayout)
