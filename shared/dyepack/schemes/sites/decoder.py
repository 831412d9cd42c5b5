"""Convict under the false-accusation bound, for the `sites` scheme. docs/bound.md has the proof."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Stream, derive_key
from dyepack.schemes.sites.accomplices import WIDTH, AccompliceSearch
from dyepack.schemes.sites.hypotheses import LARGEST, MARKED, NEITHER
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan
from dyepack.schemes.sites.scoring import score
from dyepack.schemes.sites.weighing import AttackOdds, LeakWeigher, SiteReadings, Weights
from dyepack.states import States
from dyepack.tracing.exhibits import Exhibit, JointExhibit, ScoreExhibit
from dyepack.tracing.rarity import kinds_of
from dyepack.tracing.tails import log10_rarity
from dyepack.tracing.verdict import Verdict, log10_threshold
from dyepack.wording import percent

METHOD = "sites: exact tails with joint decoding, version 2"
TOO_ALIKE = (
    "The copies differ too little for any leak to convict under this bound. "
    "Longer data, a higher rate or less privacy overlap would help with future copies."
)
# The shares of the bound: the first look at each recipient by itself, and the joint test.
ROUND_SHARES = (0.3, 0.6)
# In log10: a conviction by less than this is looked at again.
_NARROW = 3
# In log10: at these odds that the convicted made the leak alone, nobody else is looked for.
_COMPLETE = 3
# Someone who is a colluder in less of the likely scenarios than this could hardly be convicted.
_WORTH_TESTING = 0.2
_MOST_JOINT_SITES = 1 << 14
_EXHIBITED = 12


class _LeakAnalysis(NamedTuple):
    """What a leak shows at the sites, and the weights that follow, before any
    recipient is scored.
    """

    leak: States
    reading: SiteReadings
    belief: AttackOdds
    weights: Weights


class Decoder:
    """Scores recipients against leaks of one plan, and decides whom the bound allows it to accuse.

    Without a `key` the joint test cannot draw its stand-ins, and is weaker.
    """

    def __init__(self, plan: SitesPlan, key: bytes | None = None) -> None:
        self._plan, self._key = plan, key
        self.width = WIDTH  # of the joint search
        self._weigher = LeakWeigher(plan)
        self._sites = len(plan.sites.bias)
        biases, self._level = np.unique(plan.sites.bias, return_inverse=True)
        self._biases = biases / BIAS_SCALE
        self._last: _LeakAnalysis | None = None

    def screen(self, leak: States) -> Callable[[NDArray[np.uint64]], NDArray[np.float32]]:
        """Return a quick function that scores rows of packed bits against this `leak`, for
        shortlisting.

        The score is the most standard deviations above an innocent's mean in any view.
        """
        weights, chances = self._analyse(leak).weights.of_sites, self._biases[self._level]
        spread = np.sqrt(weights.astype(np.float64) ** 2 @ (chances * (1 - chances)))
        centre = (weights @ chances).astype(np.float32)[:, None]
        scale = (1 / np.maximum(spread, 1)).astype(np.float32)[:, None]

        def deviations(bits: NDArray[np.uint64]) -> NDArray[np.float32]:
            scores = score(bits, weights).astype(np.float32)
            scores -= centre
            scores *= scale
            return scores.max(axis=0)

        return deviations

    def judge(
        self,
        leak: States,
        numbers: NDArray[np.int64],
        bits: NDArray[np.uint64],
        recipients: int,
        false_accusation: float,
    ) -> Verdict:
        """Return the verdict on a leak, from the shortlisted recipients with these `numbers`.

        `bits` says which sites each of them carries, packed. `recipients` is how many there are in
        all.
        """
        threshold = log10_threshold(recipients, false_accusation)
        analysis = self._analyse(leak)
        by_view = self._by_view(analysis.weights, bits)
        evidence = by_view.max(axis=0)
        joint = {}
        for row, exhibit in self.joint_tests(leak, bits, evidence >= threshold, recipients):
            if (found := exhibit.log10_evidence()) > evidence[row]:
                evidence[row], joint[row] = found, exhibit
        discounts = self._discounts(analysis.reading, bits, evidence, threshold)
        evidence -= discounts
        order = np.argsort(-evidence, kind="stable")
        accused = numbers[order[evidence[order] >= threshold]].tolist()
        exhibits, exhibited = {}, {}
        for row in order[: max(len(accused), _EXHIBITED)].tolist():
            test: Exhibit
            if row in joint:
                test, sites = joint[row], self._joint_sites(analysis)
            else:
                test, sites = self._exhibit(analysis, by_view[:, row].argmax(), bits[row])
            exhibited[int(numbers[row])] = sites
            share = float(test.log10_share - discounts[row])
            exhibits[int(numbers[row])] = replace(test, log10_share=share)
        return Verdict(
            numbers[order].tolist(),
            accused,
            np.maximum(evidence[order], 0).tolist(),
            threshold,
            false_accusation,
            METHOD,
            () if accused else (self._why_inconclusive(analysis.reading, threshold),),
            exhibits,
            exhibited,
        )

    def first_evidence(self, leak: States, bits: NDArray[np.uint64]) -> NDArray[np.float64]:
        """Compute the log10 evidence against each row of `bits`, taking no account of other
        colluders.
        """
        return self._by_view(self._analyse(leak).weights, bits).max(axis=0)

    def joint_tests(
        self,
        leak: States,
        bits: NDArray[np.uint64],
        convicted: NDArray[np.bool_],
        recipients: int,
    ) -> Iterator[tuple[int, JointExhibit]]:
        """Yield a second test for each likely colluder, which allows for its accomplices' marks.

        `bits` has a packed row of carried sites for each suspect, and those `convicted` are
        skipped. Each test comes after its row's index, the likeliest first. Which rows are tested
        may depend on anything, but how a row is tested must not depend on that row.
        """
        analysis, rows = self._analyse(leak), np.flatnonzero(~convicted)
        if not len(rows) or np.count_nonzero(convicted) >= LARGEST:
            return
        belief = analysis.belief
        if convicted.any():
            belief = self._weigher.believe(analysis.reading, self._unpack(bits[convicted]))
        if belief.log10_complete > _COMPLETE or not len(sites := self._joint_sites(analysis)):
            return
        carried, bias = self._unpack(bits[rows]).take(sites, axis=1), self._plan.sites.bias[sites]
        search = AccompliceSearch(belief, sites, carried, recipients, self.width)
        guilt = search.guilt()
        for place in np.argsort(-guilt, kind="stable")[:LARGEST].tolist():
            if guilt[place] >= _WORTH_TESTING:
                shares, chances = search.expected(np.delete(np.arange(len(rows)), place), bias)
                share, seed = float(np.log10(ROUND_SHARES[1])), self._seed(analysis)
                yield rows[place], JointExhibit(bias, carried[place], share, shares, chances, seed)

    def _joint_sites(self, analysis: _LeakAnalysis) -> NDArray[np.int64]:
        """Return the indexes of the sites to use in the test that allows for accomplices.

        They are those that the leak shows or whose absence has weight, up to a limit, in secret
        order.
        """
        telling = (analysis.reading.shown != NEITHER) | analysis.weights.of_sites.any(axis=0)
        return self._order[telling[self._order]][:_MOST_JOINT_SITES]

    def _seed(self, analysis: _LeakAnalysis) -> NDArray[np.uint8]:
        """Derive the random seed of the simulated colluders with whom a suspect is compared.

        It follows from the key and the leak, and is empty with no key. It is secret, or leakers
        could fit a leak to those colluders.
        """
        if self._key is None:
            return np.empty(0, np.uint8)
        shown = hashlib.sha256(analysis.reading.shown.astype(np.uint8).tobytes())
        shown.update(analysis.reading.noise.hex().encode())
        return np.frombuffer(derive_key(self._key, "sites", "stand-ins", shown.digest()), np.uint8)

    @cached_property
    def _order(self) -> NDArray[np.int64]:
        """The sites that not every copy carries, in the secret order in which
        exhibits list them.
        """
        own = np.flatnonzero(self._plan.sites.bias < BIAS_SCALE)
        if self._key is None:
            return own
        return own[Stream(self._key, "sites", "exhibits").order(len(own))]

    def _exhibit(
        self, analysis: _LeakAnalysis, view: np.intp, bits: NDArray[np.uint64]
    ) -> tuple[Exhibit, NDArray[np.int64]]:
        """Return a checkable record of one recipient's score, and the indexes of its sites.

        `bits` says which sites the recipient carries, and `view` picks one of the four sets of
        weights.
        """
        weights = analysis.weights.of_sites[view, self._order]
        sites = self._order[weights != 0]
        exhibit = ScoreExhibit(
            self._plan.sites.bias[sites],
            self._unpack(bits[None])[0, sites],
            float(np.log10(ROUND_SHARES[0] * analysis.weights.shares[view])),
            weights[weights != 0],
        )
        return exhibit, sites

    def _discounts(
        self,
        reading: SiteReadings,
        bits: NDArray[np.uint64],
        evidence: NDArray[np.float64],
        threshold: float,
    ) -> NDArray[np.float64]:
        """Return the log10 evidence to take off each suspect, which is 0 for most.

        A suspect who is only just past the `threshold` loses some if those with more evidence
        explain the whole leak.
        """
        discounts = np.zeros(len(evidence))
        convicted = np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence >= threshold)]
        for place, row in enumerate(convicted[1:LARGEST], start=1):
            if evidence[row] < threshold + _NARROW:
                belief = self._weigher.believe(reading, self._unpack(bits[convicted[:place]]))
                discounts[row] = max(belief.log10_complete, 0)
        return discounts

    def _by_view(self, weights: Weights, bits: NDArray[np.uint64]) -> NDArray[np.float64]:
        """Return the log10 evidence against each row of `bits`, under each set of site `weights`.

        The result has the shape (views, rows), and allows for each view's share of the bound.
        """
        rarities = [
            log10_rarity(*kinds_of(of_sites, self._biases, self._level), scores)
            for of_sites, scores in zip(
                weights.of_sites, score(bits, weights.of_sites), strict=True
            )
        ]
        return np.array(rarities) + np.log10(ROUND_SHARES[0] * weights.shares)[:, None]

    def _analyse(self, leak: States) -> _LeakAnalysis:
        """Read a leak and weigh its sites. The last result is cached, since both halves of a trace
        need it.
        """
        last = self._last
        if last is None or not np.array_equal(last.leak, leak):
            reading = self._weigher.read(leak)
            belief = self._weigher.believe(reading, np.empty((0, self._sites), np.uint8))
            last = self._last = _LeakAnalysis(
                leak.copy(), reading, belief, self._weigher.weigh(belief)
            )
        return last

    def _unpack(self, bits: NDArray[np.uint64]) -> NDArray[np.uint8]:
        """Unpack rows of packed bits into a 0 or 1 for each site."""
        return np.unpackbits(bits.view(np.uint8), axis=1, count=self._sites, bitorder="little")

    def _why_inconclusive(self, reading: SiteReadings, threshold: float) -> str:
        """Tell the user why the marks convict nobody, and what would help."""
        possible = self._plan.capacity_bits * np.log10(2)
        if possible < threshold:
            return TOO_ALIKE
        if (
            reading.present < self._sites / 2
            and possible * reading.present / self._sites < 4 * threshold
        ):
            return (
                f"The leak covers only {percent(reading.present, self._sites)} of the places "
                "where copies differ. More of the leaked file would help."
            )
        if not ((reading.shown == MARKED) | (reading.shown > NEITHER)).any():
            return (
                "The leak carries no mark. It may be the original, which would point to a source "
                "other than the recipients, or a merge of many copies."
            )
        if reading.noise > 0.2:
            return (
                f"{reading.noise:.0%} of the leak's unmarked values differ from the original, so "
                "it is heavily altered or is other data. A cleaner version of the leak would help."
            )
        return (
            "The leak's marks fit no recipient well enough. Several copies may have been merged or "
            "repaired, or it may not come from a copy. More of it, or a cleaner one, would help."
        )
