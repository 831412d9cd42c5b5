"""The attacks by name, and the group of colluders that carries one out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from dyepack import attacks
from dyepack.attacks.measurements import MEASUREMENT_ATTACKS
from dyepack.evaluation.run import seeded_generator
from dyepack.evaluation.subjects import Subject
from dyepack.schemes.settings import Settings
from dyepack.states import States

RULES: Mapping[str, attacks.MergingRule] = {
    **attacks.MERGING_RULES,
    "blanking": attacks.blanking,
    "unequal shares": attacks.unequal_shares,
}
CORRELATIONS: Mapping[str, attacks.Reading] = {
    f"correlation, as {reading}": reading for reading in attacks.READINGS
}
# The paper sets τ_c for its collusion experiments, though its formula for them has no τ_c.
MERGED_CORRELATIONS: Mapping[str, attacks.Reading] = {
    f"probabilistic majority, then {name}": reading for name, reading in CORRELATIONS.items()
}
# Leaks built to frame someone: a merging rule, and how many forged copies go into the merge. They
# show a colluder who is on no list, so that the tracer looks for the innocent who fits best.
FORGERIES: Mapping[str, tuple[str, int]] = {
    "a forged copy": ("interleaving", 1),
    "coin, with a forged copy": ("coin", 1),
    "minority, with two forged copies": ("minority", 2),
    "majority of nine forged copies": ("majority", 9),
}


@dataclass(frozen=True)
class Attack:
    """An attack, by name, with its parameters.

    The meaning of `strength` depends on the attack: the share of points left out or suspected, the
    threshold τ_c, the assumed marking rate, the size of the noise, or the digits kept.
    """

    name: str
    colluders: int = 1  # 0 for a leak that comes from no recipient
    flips: float = 0.0  # the share of points flipped afterwards
    strength: float = 0.0

    def __str__(self) -> str:
        """Describe the attack for a table. The text also seeds the attack's random draws."""
        words = [self.name]
        if self.strength and "correlation" in self.name:
            words.append(f"τc = {self.strength:g}")
        elif self.strength and "informed" in self.name:
            words.append(f"{self.strength * 100:.2g}% of points")
        elif self.strength and "repair" in self.name:
            words.append(f"assuming a rate of {self.strength:g}")
        elif self.name == "added noise":
            words.append(f"{self.strength:.0%} of a standard deviation")
        elif self.name == "rounding":
            words.append(f"to {self.strength:g} digits")
        elif self.strength:
            words.append(f"{self.strength:.0%} left out")
        if self.colluders > 1:
            words.append(f"n = {self.colluders}")
        if self.flips:
            words.append(f"{self.flips:.0%} flips")
        return ", ".join(words)


class Coalition:
    """Recipients who pool their copies to make leaks. Costly steps are shared between attacks."""

    def __init__(
        self,
        subject: Subject,
        settings: Settings,
        copies: States,
        seed: int,
        forge: Callable[[int], States] | None = None,
    ) -> None:
        """Take the colluders' `copies` of a subject's data, made with the owner's `settings`.

        `forge(n)` makes n copies that no recipient holds, as leakers who knew the plan could.
        """
        self._forge = forge
        self._subject, self._settings, self._seed = subject, settings, seed
        self._model = subject.markable.model
        self.copies = copies
        self._informed_leakers: dict[tuple[Settings, bool], attacks.InformedLeaker] = {}

    def leak(self, attack: Attack) -> States:
        """Carry out an attack on the colluders' copies, and return the leak."""
        rng = seeded_generator(self._seed, attack)
        if attack.name in CORRELATIONS:
            copy, reading = self.copies[0], CORRELATIONS[attack.name]
        elif attack.name in MERGED_CORRELATIONS:
            copy = attacks.probabilistic_majority(self.copies, self._model, rng, self._rate)
            reading = MERGED_CORRELATIONS[attack.name]
        else:
            return attacks.flip(self._before_flips(attack, rng), self._model, rng, attack.flips)
        return attacks.correlation(copy, self._model, rng, attack.strength, attack.flips, reading)

    def _before_flips(self, attack: Attack, rng: Generator) -> States:
        """Carry out all of an attack but the random flips that end it, and return the states."""
        subject, copies, strength = self._subject, self.copies, attack.strength
        if attack.name in RULES:
            return RULES[attack.name](copies, self._model, rng, self._rate)
        if attack.name in MEASUREMENT_ATTACKS:
            assert subject.measurements, "this subject has no measurements"
            return subject.measurements.leak(copies, attack.name, strength, rng)
        if attack.name in FORGERIES:
            assert self._forge, "forging needs the sites and the biases"
            rule, forged = FORGERIES[attack.name]
            return RULES[rule](
                np.vstack((copies, self._forge(forged))), self._model, rng, self._rate
            )
        attack_by_name: dict[str, Callable[[], States | None]] = {
            "the original": lambda: subject.markable.original,
            "a stranger": lambda: subject.stranger,
            "one copy": lambda: copies[0],
            "subset": lambda: attacks.subset(copies[0], self._model, rng, strength),
            "haplotype repair": lambda: (
                subject.repair().repair(copies, strength) if strength else self._repaired
            ),
            "haplotype repair, other panel": lambda: (
                subject.other_repair().repair(copies, self._rate) if subject.other_repair else None
            ),
            "majority, then haplotype repair": lambda: subject.repair().repair(
                attacks.majority(copies, self._model, rng, self._rate), self._rate
            ),
            "informed blanking": lambda: self._informed(strength).blank(strength),
            "informed redrawing": lambda: self._informed(strength).redraw(rng, strength),
            "haplotype repair, then informed blanking": lambda: self._informed(
                strength, repaired=True
            ).blank(strength),
        }
        leak = attack_by_name[attack.name]()
        assert leak is not None, f"this subject does not allow the attack {attack.name!r}"
        return leak

    @property
    def _rate(self) -> float:
        """The marking rate that the leakers assume: the true one, or one worked out from ε."""
        if self._settings.rate is not None:
            return self._settings.rate
        assert self._settings.epsilon is not None
        others = max(int(np.median(self._model.states)) - 1, 1)
        return min(others / (np.exp(self._settings.epsilon) + others), 0.5)

    @cached_property
    def _repaired(self) -> States:
        """The result of haplotype repair on the pooled copies, at the assumed marking rate."""
        return self._subject.repair().repair(self.copies, self._rate)

    def _informed(self, share: float, repaired: bool = False) -> attacks.InformedLeaker:
        """Return an informed leaker who can suspect `share` of the points.

        It starts from the first copy, or with `repaired` from the result of haplotype repair.
        """
        settings = self._settings
        if settings.rate is not None:
            # To suspect more points than the owner's sites cover, it must plan more than the owner.
            settings = replace(settings, rate=max(settings.rate, round(share / 3, 6)))
        if (settings, repaired) not in self._informed_leakers:
            self._informed_leakers[settings, repaired] = attacks.InformedLeaker(
                self._repaired if repaired else self.copies[0],
                self._model,
                seeded_generator(self._seed, "the leaker's keys"),
                settings,
                self._subject.markable.protected,
            )
        return self._informed_leakers[settings, repaired]
