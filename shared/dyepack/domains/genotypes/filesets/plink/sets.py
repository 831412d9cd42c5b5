"""What a .bed and a .pgen share: a list of variants, a list of samples, and how a copy is made."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from dyepack.domains.genotypes.filesets.fileset import (
    BinaryFileset,
    FieldChange,
    GenotypeEdits,
    SampleEdits,
    VariantLabel,
)
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.plink.info import ArrayRowStatistics, InfoUpdater
from dyepack.domains.genotypes.filesets.plink.variants import VariantFile
from dyepack.domains.genotypes.filesets.samples import SampleFile, read_sample_file
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.vcf.info import parse_info

_ROWS_TO_STUDY, _GENOTYPES_TO_STUDY = 200, 2_000_000


class PlinkSet(BinaryFileset):
    """The base of both PLINK formats, which rewrites their lists of variants and samples."""

    sample_list: SampleFile

    def __init__(self, members: FilesetFiles) -> None:
        self.members, self.name = members, members.main.name
        self.sample_list = read_sample_file(members.files["samples"])
        self.variant_file = VariantFile(members.files["variants"])

    def render(self, edits: GenotypeEdits, sample_edits: SampleEdits) -> Iterator[bytes]:
        updater = self._info_updater() if self.variant_file.has_info else None
        changed: dict[str, Iterable[bytes]] = {
            "main": self._render_main(edits, sample_edits, updater)
        }
        if updater:
            changed["variants"] = self.variant_file.with_infos(updater.infos)
        if sample_edits.changes:
            changed["samples"] = self.sample_list.rewrite(sample_edits.ids, sample_edits.order)
        return self.members.pack(changed)

    def labels(self) -> Iterator[VariantLabel]:
        return self.variant_file.labels()

    def field_changes(self, edits: GenotypeEdits) -> Iterator[FieldChange]:
        if not self.variant_file.has_info:
            return
        updater = self._info_updater()
        before = list(updater.infos)
        for _ in self._render_main(edits, SampleEdits(), updater):
            pass
        for row in np.unique(edits.rows).tolist():
            old, new = parse_info(before[row]), parse_info(updater.infos[row])
            changed = (key for key in old if old[key] != new[key])
            yield from (FieldChange(row, None, f"INFO/{x}", old[x], new[x]) for x in changed)

    def _info_updater(self) -> InfoUpdater:
        """Learn from some rows how the .pvar's INFO was worked out."""
        rows = np.flatnonzero(self.listing.variants.writable)
        rows = rows[:: len(rows) // min(_GENOTYPES_TO_STUDY // self.people + 5, _ROWS_TO_STUDY) + 1]
        studied = zip(rows.tolist(), self._statistics(rows), strict=True)
        return InfoUpdater(self.variant_file.infos(), list(studied))

    def _statistics(self, rows: Offsets) -> list[ArrayRowStatistics]:
        """Return the statistics of each of these rows."""
        return [ArrayRowStatistics(states) for states in self.part(None, rows)]

    @abstractmethod
    def _render_main(
        self, edits: GenotypeEdits, sample_edits: SampleEdits, updater: InfoUpdater | None
    ) -> Iterator[bytes]:
        """Yield a copy's main file, and report each changed row to `updater`."""
