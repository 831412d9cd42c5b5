"""What a .bed and a .pgen share: a list of variants, a list of samples, and how a copy is made."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from dyepack.domains.genotypes.filesets.fileset import (
    Consequence,
    Label,
    PatchedFileset,
    Patches,
    Recasting,
)
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.plink.recounts import HeldRow, Recounts
from dyepack.domains.genotypes.filesets.plink.variants import VariantFile
from dyepack.domains.genotypes.filesets.roll import SampleFile, read_roll
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.vcf.info import info_of

_ROWS_TO_STUDY, _GENOTYPES_TO_STUDY = 200, 2_000_000


class PlinkSet(PatchedFileset):
    roll: SampleFile

    def __init__(self, members: FilesetFiles) -> None:
        self.members, self.name = members, members.main.name
        self.roll = read_roll(members.files["samples"])
        self.variant_file = VariantFile(members.files["variants"])

    def render(self, patches: Patches, recasting: Recasting) -> Iterator[bytes]:
        recounts = self._recounts() if self.variant_file.has_info else None
        changed: dict[str, Iterable[bytes]] = {
            "main": self._genotypes(patches, recasting, recounts)
        }
        if recounts:
            changed["variants"] = self.variant_file.with_infos(recounts.infos)
        if recasting.changes:
            changed["samples"] = self.roll.recast(recasting.ids, recasting.order)
        return self.members.pack(changed)

    def labels(self) -> Iterator[Label]:
        return self.variant_file.labels()

    def consequences(self, patches: Patches) -> Iterator[Consequence]:
        if not self.variant_file.has_info:
            return
        recounts = self._recounts()
        before = list(recounts.infos)
        for _ in self._genotypes(patches, Recasting(), recounts):
            pass
        for row in np.unique(patches.rows).tolist():
            old, new = info_of(before[row]), info_of(recounts.infos[row])
            changed = (key for key in old if old[key] != new[key])
            yield from (Consequence(row, None, f"INFO/{x}", old[x], new[x]) for x in changed)

    def _recounts(self) -> Recounts:
        rows = np.flatnonzero(self.listing.variants.writable)
        rows = rows[:: len(rows) // min(_GENOTYPES_TO_STUDY // self.people + 5, _ROWS_TO_STUDY) + 1]
        studied = zip(rows.tolist(), self._held(rows), strict=True)
        return Recounts(self.variant_file.infos(), list(studied))

    def _held(self, rows: Offsets) -> list[HeldRow]:
        return [HeldRow(states) for states in self.part(None, rows)]

    @abstractmethod
    def _genotypes(
        self, patches: Patches, recasting: Recasting, recounts: Recounts | None
    ) -> Iterator[bytes]:
        """The main file. Each row that it changes goes into `recounts`."""
