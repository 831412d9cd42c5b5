"""Turn a true file into the one noisy release from which all its private copies are made.

The shared release is then registered as any file is. So the model, the plan and every copy depend
on the true values only through it, and docs/privacy.md's guarantee holds against any coalition.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dyepack.domains.contract import EarlierRelease, Layout, Original, Request, TrueValues
from dyepack.domains.registry import family_of, match_points, read_true_values
from dyepack.domains.stored import load_layout
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.schemes.noise import randomized
from dyepack.states import MISSING, Marks, States
from dyepack.wording import counted

_NO_SITES = Marks(np.empty(0, np.int64), np.empty(0, np.int16))


@dataclass(frozen=True)
class Noise:
    """A release's true and noisy values, which are kept so that the next repeats the same noise."""

    epsilon: float
    true_layout: bytes
    released: States  # for each point of that layout; −1 if it is not covered

    @cached_property
    def layout(self) -> Layout:
        return load_layout(self.true_layout)

    def overlaps(self, file: Original, source: Source) -> bool:
        """Tell whether a true `file`, read from `source`, has any of this release's points."""
        match = match_points(file, EarlierRelease(self.layout, source, _NO_SITES), True)
        return match is not None and match.overlaps

    def to_record(self) -> Record:
        layout = np.frombuffer(self.true_layout, np.uint8)
        arrays: dict[str, np.ndarray] = {"layout": layout, "released": self.released}
        return Record("noise", 1, {"epsilon": self.epsilon}, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(1)
        arrays = record.arrays
        return cls(record.fields["epsilon"], arrays["layout"].tobytes(), arrays["released"])


@dataclass(frozen=True)
class SharedRelease:
    """The file that every private copy is made from, and what the owner is told of it."""

    content: bytes
    noise: Noise
    guarantee: str

    def request(self, true: Request) -> Request:
        """Return the request that registers this release in place of the `true` file."""
        source = replace(
            Source.from_bytes(self.content, true.source.name), limits=true.source.limits
        )
        return replace(true, source=source, is_noised=True)


def shared_release(
    request: Request, epsilon: float, earlier: Iterable[Noise] = ()
) -> SharedRelease:
    """Apply randomized response to a file, under the request's key.

    `earlier` is the noise of the owner's private releases. A point that one of them had, with the
    same true value, keeps the value that it was given, so that ε does not add up.
    """
    true, name = read_true_values(request), request.source.name
    if not true.covered.any():
        raise InputError(f"`epsilon` cannot cover {name}: none of its {true.unit}s may change.")
    released = randomized(true.states, true.values, epsilon, request.key)
    kept = np.zeros(len(released), bool)
    for noise in earlier:
        if family_of(noise.layout.kind) != family_of(true.layout.kind):
            continue
        release = EarlierRelease(noise.layout, request.source, _NO_SITES)
        was_true, was_released = true.in_earlier(release, noise.released)
        same = (was_released >= 0) & (was_true == true.states)
        if same.any() and noise.epsilon != epsilon:
            raise InputError(
                f"{name} has values that were released with an `epsilon` of {noise.epsilon:g}, "
                "and they keep that noise. Give the same, or leave it out."
            )
        if exposed := int(np.count_nonzero(same & ~true.covered)):
            raise InputError(
                f"{counted(exposed, true.unit)} of {name} had noise in an earlier release, and "
                "would now go out true. Give the same `panel` and `protect` list as then."
            )
        released[same & ~kept], kept = was_released[same & ~kept], kept | same
    content = b"".join(true.write(released))
    layout = true.layout.to_record().to_bytes()
    noise = Noise(epsilon, layout, np.where(true.covered, released, MISSING).astype(np.int16))
    return SharedRelease(content, noise, _guarantee(true, epsilon))


def _guarantee(true: TrueValues, epsilon: float) -> str:
    """Say what the guarantee covers in this file, what it costs, and what it leaves out."""
    wrong = (true.values - 1) / (np.exp(epsilon) + true.values - 1)
    said = (
        f"Each of {counted(int(true.covered.sum()), true.unit)} has local differential privacy "
        f"with epsilon {epsilon:g}, against any group of recipients; over several, the epsilons "
        f"add up. About {wrong:.0%} of them are wrong in every copy."
    )
    if rest := np.count_nonzero((true.states >= 0) & ~true.covered):
        said += f" Another {rest:,} are protected, rare or not in the panel, and go out true."
    return said + " Everything else in the file has no privacy."
