"""The plan of the paper's schemes. This module loads no JIT.

Every scheme is one walk along the points, and they differ in which points are assigned before it:

    algorithm1, naive      none but the protected
    paper                  also the codeword
    hybrid                 also the codeword and the overlap
    boneh-shaw             all: the codeword, and the original elsewhere
    randomized-response    all: one noisy copy
"""

import math
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.models.markov import Model, plausibility_units
from dyepack.randomness import Numbered, Recipients, Stream, residues
from dyepack.records import Record
from dyepack.schemes.contract import Plan
from dyepack.schemes.replay.algorithms import (
    CERTAIN,
    FREE,
    KEPT,
    NO_CHECK,
    SHARED,
    WalkRules,
    settled_points,
    walk,
)
from dyepack.schemes.settings import Settings
from dyepack.states import Marks, States

_VERSION = 1


def exactly(number: float | Fraction) -> Fraction:
    """Turn a setting into the fraction that was meant, so that 0.1 is exactly one tenth."""
    plain = number if isinstance(number, Fraction) else float(number)
    return Fraction(plain).limit_denominator(10**9)


@dataclass(eq=False)
class ReplayPlan(Plan):
    """The stored plan of one of the paper's schemes: the model, and each point's role in a copy."""

    kind: ClassVar[str] = "replay-plan"

    original: States
    settings: Settings
    model: Model
    salt: bytes  # a digest of what was planned, so that one key gives unrelated datasets
    page: int  # points whose draws come from one stream, and that are worked on at once
    roles: NDArray[np.int32]  # FREE, KEPT, SHARED, or the codeword block that a point is in
    template: States  # the state of a SHARED point, and of a codeword's point where it has a one
    walk_rate: Fraction  # p, as a share of the free and codeword points
    warnings: tuple[str, ...] = ()
    numbered: Numbered | None = None

    @property
    def block_size(self) -> int:
        """The number of points in a Boneh-Shaw block, which is the paper's r; 0
        with no codeword.
        """
        return int(np.count_nonzero(self.roles == 0))

    def stream(self, key: bytes, start: int, purpose: str = "recipients") -> Stream:
        """Give the random stream for the page that begins at point `start`, with a row for each
        recipient.
        """
        return Stream(key, "replay", self.salt, purpose, str(start), numbered=self.numbered)

    def pages(self) -> list[slice]:
        """Cut the points into pages, each of which has its own stream and is worked on at once."""
        points = len(self.original)
        return [slice(at, min(at + self.page, points)) for at in range(0, points, self.page)]

    def draws(
        self, key: bytes, recipient: int | np.void, purpose: str = "recipients"
    ) -> NDArray[np.uint32]:
        """Compute one recipient's random draws, one for each point.

        Another `purpose` gives independent draws, such as those for the template.
        """
        row = np.array([recipient])
        return np.concatenate(
            [
                self.stream(key, page.start, purpose).rows(row, page.stop - page.start, "<u4")[0]
                for page in self.pages()
            ]
        )

    def codewords_of(self, recipients: Recipients) -> NDArray[np.int64]:
        """Give the number of each recipient's Boneh-Shaw codeword."""
        return residues(recipients, self.settings.codewords, self.numbered)

    def marks(self, key: bytes, recipient: int | np.void) -> Marks:
        codeword = int(self.codewords_of(np.array([recipient]))[0])
        return Marks.between(self.original, self.copy(self.draws(key, recipient), codeword))

    def copy(self, draws: NDArray[np.uint32], recipient: int) -> States:
        """Make the copy that these `draws` give. `recipient` only picks the codeword."""
        codeword = recipient % self.settings.codewords
        ones = (self.roles >= codeword) | (self.roles == SHARED)
        assigned = np.where(ones, self.template, self.original)
        if not (self.roles == FREE).any():
            return assigned
        first_chance = int(self.first_chances[codeword])
        return walk(self.course, self._settled, assigned, first_chance, draws)

    @cached_property
    def course(self) -> WalkRules:
        """The rules of the walk along the points, which all recipients share."""
        rate, adjustment = self.walk_rate, exactly(self.settings.rate_adjustment)
        checks = np.full(len(self.original), NO_CHECK, np.int32)
        if rate and self.settings.scheme != "naive":
            block = math.ceil(1 / rate)
            ends = np.flatnonzero(self.roles >= FREE)[block - 1 :: block]
            owed = np.arange(1, len(ends) + 1) * block * rate.numerator
            checks[ends] = 2 * (owed // rate.denominator) + (owed % rate.denominator > 0)
        return WalkRules(
            self.original,
            self.model,
            self.roles,
            plausibility_units(self.settings.min_plausibility),
            self.settings.scheme == "naive",
            tuple(_chance(rate * (1 + side * adjustment)) for side in (1, 0, -1)),
            checks,
        )

    @cached_property
    def first_chances(self) -> NDArray[np.int64]:
        """The chance of a mark with which each codeword starts: Algorithm 2's (p·l − f_i) / (l −
        f_1).
        """
        codewords, size = self.settings.codewords, self.block_size
        free = int(np.count_nonzero(self.roles == FREE))
        marks = self.walk_rate * (free + (codewords - 1) * size)
        ones = [(codewords - 1 - codeword) * size for codeword in range(codewords)]
        return np.array([_chance((marks - taken) / max(free, 1)) for taken in ones], np.int64)

    @cached_property
    def opening(self) -> int:
        """How many points at the start are walked at a chance that depends on the codeword."""
        if (self.first_chances == self.course.chances[1]).all():
            return 0
        ends = np.flatnonzero(self.course.checks != NO_CHECK)
        return int(ends[0]) + 1 if len(ends) else len(self.original)

    @cached_property
    def _settled(self) -> NDArray[np.bool_]:
        """The points at which the true state is sure to be allowed."""
        return settled_points(self.course)

    def to_record(self) -> Record:
        assigned = np.flatnonzero((self.roles >= 0) | (self.roles == SHARED))
        return Record(
            self.kind,
            _VERSION,
            {
                "settings": {
                    name: value.item() if isinstance(value, np.generic) else value
                    for name, value in asdict(self.settings).items()
                },
                "salt": self.salt.hex(),
                "page": self.page,
                "walk_rate": self.walk_rate.as_integer_ratio(),
            },
            {
                "original": self.original,
                "kept": np.packbits(self.roles == KEPT),
                "assigned.points": assigned.astype(np.int64),
                "assigned.roles": self.roles[assigned],
                "assigned.states": self.template[assigned],
                **self.model.to_arrays(),
            },
        )

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, arrays = record.fields, record.arrays
        original = arrays["original"].copy()
        kept = np.unpackbits(arrays["kept"], count=len(original))
        roles, template = np.where(kept, KEPT, FREE).astype(np.int32), original.copy()
        roles[arrays["assigned.points"]] = arrays["assigned.roles"]
        template[arrays["assigned.points"]] = arrays["assigned.states"]
        return cls(
            original,
            Settings(**fields["settings"]),
            Model.from_arrays(arrays),
            bytes.fromhex(fields["salt"]),
            fields["page"],
            roles,
            template,
            Fraction(*fields["walk_rate"]),
        )


def _chance(probability: Fraction) -> int:
    """Turn a probability into a whole number out of CERTAIN."""
    # Just short of certain, so that a threshold fits in 32 bits.
    return min(max(round(probability * CERTAIN), 0), CERTAIN - 1)
