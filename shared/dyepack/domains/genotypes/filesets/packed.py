"""Genotypes at two bits each, four people to a byte, lowest bits first, as a .bed has them.

The codes are 3, 2 and 0 for no, one and two copies of the second allele, and 1 for no call.
"""

import numpy as np

from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.states import MISSING

_STATE_OF_CODE = np.array([2, MISSING, 1, 0], np.int8)
_CODE_OF_STATE = np.ones(256, np.uint8)  # by the state's byte; any but these is no call
_CODE_OF_STATE[:3] = 3, 2, 0
_STATES_OF_BYTE = np.ascontiguousarray(
    _STATE_OF_CODE[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
).view("<u4")[:, 0]


def row_bytes(people: int) -> int:
    """Return how many bytes one variant's genotypes take for so many people."""
    return -(-people // 4)


def pack(states: AltCounts) -> Codes:
    """Pack genotypes, (rows, people), into two bits each."""
    codes = np.zeros((len(states), 4 * row_bytes(states.shape[1])), np.uint8)
    codes[:, : states.shape[1]] = _CODE_OF_STATE[states.view(np.uint8)]
    # The product has each byte's two bits side by side in its highest byte.
    return (codes.view("<u4") * np.uint32(0x01041040) >> 24).astype(np.uint8)


def unpack(packed: Codes, people: int) -> AltCounts:
    """Expand packed rows into genotypes, as (rows, people)."""
    return _STATES_OF_BYTE[packed].view(np.int8)[:, :people]


def states_in(packed: Codes, rows: Offsets, people: Offsets) -> AltCounts:
    """Read one genotype for each pair of `rows[i]` and `people[i]` from packed rows."""
    held = packed.reshape(-1).take(rows * packed.shape[1] + (people >> 2))
    return _STATE_OF_CODE.take(held >> _shifts(people) & 3)


def set_states(packed: Codes, rows: Offsets, people: Offsets, states: np.ndarray) -> None:
    """Write one genotype for each pair of a row and a person, in place. No pair may repeat."""
    change = _CODE_OF_STATE[states_in(packed, rows, people)] ^ _CODE_OF_STATE[states]
    np.bitwise_xor.at(packed, (rows, people >> 2), change << _shifts(people))


def select_people(packed: Codes, people: Offsets) -> Codes:
    """Return packed rows that hold only these people, in this order."""
    chosen = np.zeros((len(packed), row_bytes(len(people))), np.uint8)
    for place in range(4):
        some = people[place::4]
        codes = packed.take(some >> 2, axis=1)
        codes >>= _shifts(some)
        codes &= 3
        codes *= 4**place
        chosen[:, : len(some)] |= codes
    return chosen


def _shifts(people: Offsets) -> Codes:
    """Return where each person's two bits lie within their byte."""
    return people.astype(np.uint8) % 4 * 2
