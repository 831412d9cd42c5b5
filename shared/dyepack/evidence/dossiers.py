"""What is stored with a verdict, to work its evidence out again once the leak is gone.

Pseudonyms and order need nothing here: their workings are in the verdict. It loads no JIT.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dyepack.records import Record


@dataclass(frozen=True)
class CaseEvidence:
    """What is stored of the evidence against one accused recipient."""

    recipient: str
    seed: str  # the one that was scored, in hex
    exhibit: bytes = field(default=b"", repr=False)  # the record of the test of its marks, if any
    sites: bytes = field(default=b"", repr=False)  # a `SiteList`, in the exhibit's order


@dataclass(frozen=True)
class Dossier:
    """The evidence that is stored with a verdict, from which a bundle is made later."""

    datasets: Sequence[str]  # whose sites were tested
    cases: Sequence[CaseEvidence]

    def to_bytes(self) -> bytes:
        """Encode the dossier as a compressed record."""
        fields = {"datasets": self.datasets, "cases": [[x.recipient, x.seed] for x in self.cases]}
        arrays = {
            f"{number} {part}": np.frombuffer(getattr(case, part), np.uint8)
            for number, case in enumerate(self.cases)
            for part in ("exhibit", "sites")
        }
        return zlib.compress(Record("dossier", 1, fields, arrays).to_bytes(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Decode a dossier that `to_bytes` encoded."""
        record = Record.from_bytes(zlib.decompress(data))
        record.require_version(1)
        cases = [
            CaseEvidence(
                name, seed, *(record.arrays[f"{at} {x}"].tobytes() for x in ("exhibit", "sites"))
            )
            for at, (name, seed) in enumerate(record.fields["cases"])
        ]
        return cls(record.fields["datasets"], cases)
