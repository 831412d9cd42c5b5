"""The container for all that the core stores: plans, layouts and panels.

    b"DYPK" | header length (4 bytes, little-endian) | JSON header | arrays

The header holds the record's kind, its format version, its plain fields, and the name, dtype and
shape of each array. Arrays follow in that order, little-endian, each starting on a multiple of 8.
Nothing is pickled, so a record opens under any later Python or NumPy.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dyepack.errors import InputError

_MAGIC = b"DYPK"
_ALIGNMENT = 8


@dataclass(frozen=True)
class Record:
    """A stored value: its kind, its format version, plain JSON fields and NumPy arrays."""

    kind: str
    version: int
    fields: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        """Encode the record in the container that this module describes."""
        arrays = {
            name: np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
            for name, array in self.arrays.items()
        }
        header = json.dumps(
            {
                "kind": self.kind,
                "version": self.version,
                "fields": self.fields,
                "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
            },
            sort_keys=True,
        ).encode()
        header += b" " * (-len(header) % _ALIGNMENT)
        parts: list[Any] = [_MAGIC, len(header).to_bytes(4, "little"), header]
        for array in arrays.values():
            parts += [array.reshape(-1).view(np.uint8), bytes(-array.nbytes % _ALIGNMENT)]
        return b"".join(parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> Record:
        """Open a record. Its arrays are read-only views of `data`."""
        if data[:4] != _MAGIC:
            raise InputError("This is not a dyepack record: it does not start with DYPK.")
        offset = 8 + int.from_bytes(data[4:8], "little")
        try:
            header = json.loads(data[8:offset])
            arrays = {}
            for name, dtype, shape in header["arrays"]:
                array = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
                arrays[name] = array
                offset += array.nbytes + -array.nbytes % _ALIGNMENT
            return cls(header["kind"], header["version"], header["fields"], arrays)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError("This dyepack record is damaged or cut short.") from error

    def require_version(self, newest: int) -> None:
        """Raise InputError if the record's format is later than the `newest` that we can read."""
        if self.version > newest:
            raise InputError(
                f"This {self.kind} record has format version {self.version}, but this release "
                f"reads up to version {newest}. Upgrade dyepack."
            )
