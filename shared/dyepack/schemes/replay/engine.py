"""Copies and verdicts in bulk, for the paper's schemes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Recipients
from dyepack.schemes.contract import Engine, Markable, Plan
from dyepack.schemes.replay import evidence, planning
from dyepack.schemes.replay.algorithms import FREE, SHARED
from dyepack.schemes.replay.detectors import boneh_shaw_scores
from dyepack.schemes.replay.graph import Graph, graph_of
from dyepack.schemes.replay.hypotheses import HYPOTHESES
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.schemes.replay.walkers import PageWalk, Walkers
from dyepack.schemes.settings import Settings
from dyepack.states import MISSING, States
from dyepack.tracing.verdict import Shortlist, Verdict, log10_threshold

_WALKERS_AT_ONCE = 256  # their draws and paths stay in the processor's cache
_RECIPIENTS_AT_ONCE = 1 << 16
_RATE_TOLERANCE = 0.15


class ReplayEngine(Engine):
    """Makes copies and traces leaks for the paper's schemes, by replaying each
    recipient's draws.
    """

    plan: ReplayPlan

    def __init__(self, plan: Plan, key: bytes) -> None:
        assert isinstance(plan, ReplayPlan)
        self.plan = plan
        self._streams = {page.start: plan.stream(key, page.start) for page in plan.pages()}

    @classmethod
    def make_plan(cls, markable: Markable, settings: Settings, key: bytes) -> ReplayPlan:
        plan = planning.make_plan(markable, settings, key)
        return replace(plan, warnings=(*plan.warnings, *cls(plan, key)._rate_warnings()))

    def copies(self, numbers: NDArray[np.int64], dtype: np.dtype) -> np.ndarray:
        copies = np.empty((len(numbers), len(self.plan.original)), dtype)
        recipients = self.recipients(numbers)
        walkers = Walkers.at_start(self.plan, recipients)
        for page, graph in self._graphs():
            crossing = PageWalk(self.plan, page, graph)
            for rows, draws in self._draws(page, recipients):
                copies[rows, page] = crossing.states(walkers.part(rows), draws, copies.dtype)
        return copies

    def changed(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        recipients = self.recipients(numbers)
        walkers = Walkers.at_start(self.plan, recipients)
        for page, graph in self._graphs():
            self._pass_over(page, graph, recipients, walkers)
        return walkers.marks.astype(np.int64) + np.count_nonzero(self.plan.roles == SHARED)

    def log10_evidence(self, leak: States, numbers: NDArray[np.int64]) -> NDArray[np.float64]:
        """Compute each recipient's log10 likelihood ratio for a `leak`. An innocent's ratio has
        mean 1.
        """
        totals = np.zeros((len(numbers), HYPOTHESES))
        recipients = self.recipients(numbers)
        walkers = Walkers.at_start(self.plan, recipients)
        last_seen = np.flatnonzero(leak != MISSING).max(initial=-1)
        for page, graph in self._graphs():
            if page.start > last_seen:
                break
            if (leak[page] == MISSING).all():
                self._pass_over(page, graph, recipients, walkers)
                continue
            crossing = PageWalk(self.plan, page, graph)
            scores = evidence.step_scores(self.plan, page, graph, leak)
            for rows, draws in self._draws(page, recipients):
                evidence.add_scores(crossing.steps(walkers.part(rows), draws), scores, totals[rows])
        return evidence.log10_mixture(totals)

    def shortlist(self, leak: States, numbers: range) -> Shortlist:
        best = Shortlist.merge([])
        for start in range(numbers.start, numbers.stop, _RECIPIENTS_AT_ONCE):
            batch = np.arange(start, min(start + _RECIPIENTS_AT_ONCE, numbers.stop))
            if self._has_bound:
                scores = self.log10_evidence(leak, batch)
            else:
                codewords = self.plan.codewords_of(self.recipients(batch))
                scores = boneh_shaw_scores(self.plan, leak)[codewords]
            best = Shortlist.merge([best, Shortlist.best(batch, scores)])
        return best

    def conclude(
        self, leak: States, shortlist: Shortlist, recipients: int, false_accusation: float
    ) -> Verdict:
        ranking = shortlist.numbers.tolist()
        if not self._has_bound:
            method = f"{self.plan.settings.scheme} ranking 1"
            nothing = [0.0] * len(ranking)
            return Verdict(
                ranking, [], nothing, None, false_accusation, method, (self._no_bound(),)
            )
        threshold = log10_threshold(recipients, false_accusation)
        accused = shortlist.numbers[shortlist.scores >= threshold].tolist()
        return Verdict(
            ranking,
            accused,
            shortlist.scores.tolist(),
            threshold,
            false_accusation,
            "replay likelihood ratio 1",
            () if accused else (self._why_inconclusive(leak),),
        )

    @cached_property
    def _has_bound(self) -> bool:
        """Whether recipients have draws of their own, without which nobody can be accused."""
        return bool((self.plan.roles == FREE).any())

    @cached_property
    def _first_graph(self) -> Graph:
        """The graph of choices on the first page of points, which is cached."""
        return graph_of(self.plan, self.plan.pages()[0], np.array([MISSING], np.int16))

    def _graphs(self) -> Iterator[tuple[slice, Graph]]:
        """Yield each page of points with its graph of choices, in order."""
        graph = self._first_graph
        for page in self.plan.pages():
            if page.start:
                graph = graph_of(self.plan, page, graph.leaving)
            yield page, graph

    def _draws(
        self, page: slice, numbers: Recipients
    ) -> Iterator[tuple[slice, NDArray[np.uint32]]]:
        """Yield slices of the recipients, each with their random draws for one `page`."""
        for start in range(0, len(numbers), _WALKERS_AT_ONCE):
            rows = slice(start, start + _WALKERS_AT_ONCE)
            yield rows, self._streams[page.start].rows(numbers[rows], page.stop - page.start, "<u4")

    def _pass_over(self, page: slice, graph: Graph, numbers: Recipients, walkers: Walkers) -> None:
        """Advance these recipients' copies through one `page` of points, without keeping its
        states.

        `walkers` holds their progress, and is updated in place.
        """
        crossing = PageWalk(self.plan, page, graph)
        for rows, draws in self._draws(page, numbers):
            crossing.states(walkers.part(rows), draws, np.dtype(np.int8))

    def _rate_warnings(self) -> list[str]:
        """Return a warning if copies change a share of the points that is far from the rate asked.

        It is judged on 20 sample copies. The list is empty if all is well.
        """
        settings, points = self.plan.settings, len(self.plan.original)
        if settings.rate is None or settings.scheme in ("naive", "randomized-response"):
            return []
        # Spread evenly over the codewords, whose numbers of ones differ.
        turns = np.arange(20)
        codewords = (2 * turns + 1) * settings.codewords // 40
        real = self.changed(turns * settings.codewords + codewords).mean() / points
        if abs(real - settings.rate) <= max(_RATE_TOLERANCE * settings.rate, 1 / points):
            return []
        ones = self.plan.block_size * (settings.codewords - 1)
        if settings.scheme == "boneh-shaw" or ones > settings.rate * points:
            cause = "the codeword's length decides it. Change `block_size` or `codewords`"
        elif real > settings.rate:
            cause = (
                "the algorithm must replace every value that the model finds implausible, true or "
                "not. Lower `min_plausibility`, or use the scheme sites, which keeps to its rate"
            )
        else:
            cause = "too few points have another plausible state. Lower `min_plausibility`"
        return [f"A copy changes about {real:.2%} of the points, not {settings.rate:.2%}: {cause}."]

    def _no_bound(self) -> str:
        """Tell the user why this scheme can accuse nobody."""
        if self.plan.settings.scheme == "boneh-shaw":
            cause = "recipients share codewords, and the code does not allow for noise"
        else:
            cause = "every recipient has the same copy, so the ranking means nothing"
        return (
            f"This dataset's scheme, {self.plan.settings.scheme}, has no false-accusation bound "
            f"and accuses nobody: {cause}. Issue future data with the scheme sites."
        )

    def _why_inconclusive(self, leak: States) -> str:
        """Tell the user why this `leak` convicts nobody, and what would help."""
        free = self.plan.roles == FREE
        seen = free & (leak != MISSING)
        differing = np.count_nonzero(seen & (leak != self.plan.original))
        if not seen.any():
            return "The leak has none of the values that tell copies apart. Find more of it."
        if not differing:
            return (
                "The leak equals the original wherever copies can differ. It may come from the "
                "original itself, or from so many copies merged that no mark is left."
            )
        if 2 * seen.sum() < free.sum():
            return (
                f"The leak has only {seen.sum():,} of the {free.sum():,} values that tell copies "
                "apart, and no recipient's evidence reaches the threshold. More of it would help."
            )
        return (
            f"No recipient's evidence reaches the threshold. The leak differs from the original at "
            f"{differing / seen.sum():.0%} of the values that tell copies apart: it may be merged "
            "from several copies, noisy, or from none of them. A cleaner leak would help; for "
            "future data, so would a higher rate or the scheme sites."
        )
