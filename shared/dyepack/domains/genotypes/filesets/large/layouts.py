"""The layouts of large cohorts, whose points are candidates. They load no JIT."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dyepack.domains.contract import Original
from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.htslib.layout import BcfLayout
from dyepack.domains.genotypes.filesets.large.candidates import Candidates
from dyepack.domains.genotypes.filesets.large.drawing import NO_TABLE
from dyepack.domains.genotypes.filesets.large.rules import Mask, Rules
from dyepack.domains.genotypes.filesets.layout import PatchedLayout
from dyepack.domains.genotypes.filesets.packed import Genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.layout import VERSION, Written
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks, States

# A precedent costs about a kilobyte. Past so many marks, a release hands on only their phase.
_MOST_PRECEDENTS = 200_000


@dataclass(frozen=True)
class Origin:
    """The file itself, which is asked about the points that an earlier release hands on."""

    fileset: Fileset
    rows: Offsets  # the file's, for each of the dataset's
    rules: Rules

    def pick(self, people: Offsets, rows: Offsets) -> Genotypes:
        return self.fileset.pick(people, self.rows[rows])


@dataclass(frozen=True)
class _Large:
    origin: Origin | None = field(default=None, kw_only=True)  # while registering; not stored

    def including(self: Any, original: Original, people: Offsets, rows: Offsets) -> Original:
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
        return self.origin.rules.keep(*self.points.cells(points), states, self.origin.pick)

    def beside(self: Any, points: Offsets) -> Offsets:
        if not self.origin.rules.kin.members:
            return points[:0]
        people, rows = self.points.cells(points)
        at, relatives = self.origin.rules.kin.relatives(people)
        return np.setdiff1d(self.points.points_at(relatives, rows[at]), -1)

    def effects(self: Any, marks: Marks) -> dict[str, float]:
        grid = self.points
        gained = np.bincount(grid.rows[marks.points], marks.states - grid.states[marks.points], 1)
        return {"largest_allele_frequency_shift": float(np.abs(gained).max() / (2 * grid.people))}

    @staticmethod
    def opened(record: Record) -> tuple[Any, dict[int, Any], dict[str, Any]]:
        record.require_version(VERSION)
        fields = dict(record.fields)
        points = Candidates.from_arrays(record.arrays, fields.pop("samples"))
        return points, dict(fields.pop("precedents")), fields


@dataclass(frozen=True)
class LargePatchedLayout(_Large, PatchedLayout):
    kind = "genotypes-large-fileset"


@dataclass(frozen=True)
class LargeVcfLayout(_Large, VcfLayout):
    kind = "genotypes-large-vcf"

    def written(self, source: Source, marks: Marks) -> Written:
        if len(marks) > _MOST_PRECEDENTS:
            return Written(self._second_first(marks.points))
        return super().written(source, marks)


@dataclass(frozen=True)
class LargeBcfLayout(LargeVcfLayout, BcfLayout):
    kind = "genotypes-large-bcf"


LAYOUTS = (PatchedLayout, BcfLayout, LargePatchedLayout, LargeVcfLayout, LargeBcfLayout)
