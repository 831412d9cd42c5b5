"""One test of one leak, against all who hold any release of one collection."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers import contract
from dyepack.carriers.combination import MARKS, join
from dyepack.carriers.contract import Probe, carrier_key
from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.carriers.pseudonyms.probe import PseudonymProbe
from dyepack.carriers.registry import load_probe
from dyepack.records import Record
from dyepack.releases.carrying import people_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.joining import joined, trimmed
from dyepack.releases.roster import Roster
from dyepack.schemes.contract import Engine, Plan
from dyepack.schemes.registry import engine_for
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.schemes.stored import load_plan
from dyepack.states import States
from dyepack.tracing.verdict import Shortlist, Verdict
from dyepack.wording import counted

Shortlists = Mapping[str, Shortlist]  # by carrier
_SHARD_SECONDS = 3
_MOST_OPENED = 50


@dataclass(frozen=True)
class Match:
    """How a leak fits a collection. No recipient's marks were looked at."""

    datasets: Sequence[str]  # the releases that it was laid over, the best fit first
    false_accusation: float  # this collection's part of the bound
    points: int
    points_matched: int
    matched_by: str
    resembles: bool
    doubt: str | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Finding:
    match: Match
    roster: Roster
    verdict: Verdict | None  # its numbers are the roster's; None if there was nothing to test
    # What each carrier gave against each of the accused.
    carriers: Mapping[int, Sequence[contract.Finding]] = field(default_factory=dict)
    dataset: str | None = None  # the one whose people its pseudonyms stand for
    marks: Verdict | None = None  # by marks alone
    plan: Plan | None = None  # as in its trial


@dataclass(frozen=True)
class Trial:
    """It can be stored, and its recipients scored in any number of shards."""

    match: Match
    roster: Roster
    leak: States
    plan: Plan | None  # None for the plan of the best fit, as it is stored
    probes: Sequence[Probe] = ()

    @classmethod
    def prepare(
        cls,
        catalogue: Catalogue,
        match: Match,
        leaks: Mapping[str, States],
        probes: Sequence[Probe] = (),
        also: Sequence[Release] = (),
    ) -> Trial:
        """`leaks` has the leak's states over each of `match.datasets`.

        Those who hold one of `also` are tried too: the owner's pseudonyms are the same there.
        """
        fits = [catalogue.release(dataset) for dataset in match.datasets]
        others = catalogue.collection(fits[0].collection)[::-1]
        roster = Roster.of(catalogue, list({x.id: x for x in (*fits, *others, *also)}.values()))
        parts = []
        for release in fits:
            plan, leak = catalogue.plan(release), leaks[release.id]
            if not isinstance(plan, SitesPlan):
                return cls(match, roster, leak, None, probes)
            part = trimmed(plan, release.key, leak)
            if len(fits) == 1:
                return cls(match, roster, part[1], None if part[0] is plan else part[0], probes)
            parts.append((part[0].layered(release.key), part[1]))
        plan, leak = joined(parts)
        return cls(match, roster, leak, plan, probes)

    @classmethod
    def of_pseudonyms(cls, catalogue: Catalogue, match: Match, probes: Sequence[Probe]) -> Trial:
        """For a leak that is laid over none of the datasets, whose pseudonyms it may hold."""
        roster = Roster.of(catalogue, [catalogue.release(dataset) for dataset in match.datasets])
        return cls(match, roster, np.empty(0, np.int16), None, probes)

    @property
    def most_in_a_shard(self) -> int:
        """Of recipients, as far as the probes decide it."""
        return int(_SHARD_SECONDS / (sum(probe.seconds for probe in self.probes) or 1e-9)) + 1

    def shortlist(self, catalogue: Catalogue, numbers: range) -> Shortlists:
        found = {}
        if engine := self._engine(catalogue):
            found[MARKS] = engine.shortlist(self.leak, numbers)
        for probe in self.probes if numbers else ():
            some = np.arange(numbers.start, numbers.stop)
            evidence = probe.evidence(self._keys(catalogue, probe, some))
            found[probe.carrier] = Shortlist.best(some, evidence)
        return found

    def conclude(self, catalogue: Catalogue, shards: Sequence[Shortlists]) -> Finding:
        def merged(carrier: str) -> Shortlist:
            return Shortlist.merge(shard[carrier] for shard in shards)

        marks = None
        if engine := self._engine(catalogue):
            terms = len(self.roster), self.match.false_accusation
            marks = engine.conclude(self.leak, merged(MARKS), *terms)
        if self.probes and len(self.roster):
            shortlists = {x.carrier: merged(x.carrier) for x in self.probes}
            return replace(self._join(catalogue, marks, shortlists), marks=marks, plan=self.plan)
        evidence = dict(zip(marks.ranking, marks.log10_evidence, strict=True)) if marks else {}
        carriers = {x: [self._of_marks(evidence[x])] for x in (marks.accused if marks else ())}
        return Finding(self.match, self.roster, marks, carriers, marks=marks, plan=self.plan)

    def run(self, catalogue: Catalogue) -> Finding:
        return self.conclude(catalogue, [self.shortlist(catalogue, range(len(self.roster)))])

    def _join(self, catalogue: Catalogue, marks: Verdict | None, shortlists: Shortlists) -> Finding:
        """A scheme with no bound gives no p-value, so it stays out."""
        methods = [probe.method for probe in self.probes]
        if marks and marks.log10_threshold is not None:
            # Evidence that has no exhibit could not be checked, and is too slight to miss.
            top = len(marks.exhibits) or None
            ranking, figures = marks.ranking[:top], marks.log10_evidence[:top]
            scored = Shortlist(np.array(ranking, np.int64), np.array(figures))
            shortlists, methods = {MARKS: scored, **shortlists}, [marks.method, *methods]
        joint = join(shortlists, len(self.roster), self.match.false_accusation)
        carriers: dict[int, list[contract.Finding]] = {number: [] for number in joint.accused}
        warnings = list(marks.warnings if marks and (marks.accused or not joint.accused) else ())
        if MARKS in shortlists:
            for number, evidence in zip(joint.accused, joint.of_carrier[MARKS], strict=False):
                carriers[number].append(self._of_marks(evidence))
        match, dataset = self.match, None
        for probe in self.probes:
            suspects = joint.accused or shortlists[probe.carrier].numbers[:1].tolist()
            keys = self._keys(catalogue, probe, np.array(suspects, np.int64))
            findings = [probe.finding(key) for key in keys]
            for place, (number, found) in enumerate(zip(joint.accused, findings, strict=False)):
                # It counts for nothing in the verdict if the carrier did not shortlist this one.
                evidence = joint.of_carrier[probe.carrier][place]
                carriers[number].append(replace(found, log10_evidence=evidence))
            warnings += [] if joint.accused else [probe.shortfall(findings[0])]
            if isinstance(probe, PseudonymProbe) and not len(self.leak):
                dataset = self._source_of(catalogue, probe.people_found(keys[0]), suspects[0])
                if not match.doubt and (findings[0].workings["found"] or probe.sampled):
                    match = replace(match, doubt="The leak may hold pseudonyms of this dataset.")
        verdict = Verdict(
            *(joint.ranking, joint.accused, joint.log10_evidence, joint.log10_threshold),
            match.false_accusation,
            "; ".join(methods),
            tuple(warnings),
        )
        return Finding(match, self.roster, verdict, carriers, dataset)

    def _of_marks(self, evidence: float) -> contract.Finding:
        matched = counted(self.match.points_matched, "point")
        return contract.Finding(MARKS, evidence, f"The values of {matched} were compared.", {})

    def _source_of(self, catalogue: Catalogue, found: Mapping[int, Numbers], number: int) -> str:
        """The dataset with most of these people, of those that this recipient holds."""
        (seed,) = self.roster.seeds(catalogue, np.array([number]))

        def people_in(dataset: str) -> int:
            release = catalogue.release(dataset)
            if seed not in catalogue.seeds(release, np.arange(release.recipients)):
                return -1
            own = people_of(catalogue, release).by_space()
            return sum(int(np.isin(found[x], own[x]).sum()) for x in found.keys() & own.keys())

        return max(
            [self.roster.dataset_of(number), *self.match.datasets[:_MOST_OPENED]], key=people_in
        )

    def _keys(self, catalogue: Catalogue, probe: Probe, numbers: NDArray[np.int64]) -> list[bytes]:
        secret = catalogue.release(self.match.datasets[0]).secret
        seeds = self.roster.seeds(catalogue, numbers).tolist()
        return [carrier_key(secret, probe.carrier, seed) for seed in seeds]

    def _engine(self, catalogue: Catalogue) -> Engine | None:
        if not len(self.roster) or not self.match.points_matched:
            return None
        release = catalogue.release(self.match.datasets[0])
        plan = self.plan or catalogue.plan(release)
        if isinstance(plan, SitesPlan) and not len(plan.sites.bias):
            return None
        engine = engine_for("sites")(plan, release.key) if self.plan else catalogue.engine(release)
        return engine.among(lambda numbers: self.roster.seeds(catalogue, numbers))

    def to_bytes(self) -> bytes:
        plan = np.frombuffer(self.plan.to_record().to_bytes() if self.plan else b"", np.uint8)
        fields = {"match": asdict(self.match), "roster": self.roster.datasets}
        arrays: dict[str, np.ndarray] = {"leak": self.leak, "runs": self.roster.runs, "plan": plan}
        for number, probe in enumerate(self.probes):
            arrays[f"probe {number}"] = np.frombuffer(probe.to_record().to_bytes(), np.uint8)
        return Record("trial", 1, fields, arrays).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Trial:
        record = Record.from_bytes(data)
        record.require_version(1)
        fields, arrays = record.fields, record.arrays
        return cls(
            Match(**fields["match"]),
            Roster(fields["roster"], arrays["runs"]),
            arrays["leak"].copy(),
            load_plan(arrays["plan"].tobytes()) if arrays["plan"].size else None,
            [load_probe(data.tobytes()) for x, data in arrays.items() if x.startswith("probe")],
        )
