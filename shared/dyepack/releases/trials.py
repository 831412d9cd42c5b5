"""One test of one leak, against all who hold any release of one collection."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from dyepack.carriers import contract
from dyepack.carriers.combination import MARKS, join_verdicts
from dyepack.carriers.contract import Coverage, Detector, KeyedDetector, Suspects
from dyepack.carriers.marks import MarksCarrier, MarksDetector, ReturnedMarks
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.registry import load_detector
from dyepack.domains.contract import LeakSize
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.releases.carrier_choice import people_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.joining import joined, trimmed
from dyepack.releases.roster import Roster
from dyepack.schemes.contract import Plan
from dyepack.schemes.registry import engine_for
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.schemes.stored import load_plan
from dyepack.states import Marks, States
from dyepack.tabular.column_maps import ColumnMap
from dyepack.tracing.verdict import Shortlist, Verdict

Shortlists = Mapping[str, Shortlist]  # by carrier
_SHARD_SECONDS = 3
_MOST_OPENED = 50
# In log10. A carrier with less evidence than this, and not the most, says nothing of coverage.
_TELLING_EVIDENCE = 3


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
    size: LeakSize | None = None  # of the whole leak, if any of it was matched
    # The leak's files that are tested, each with the rows, people or variants that were matched.
    files: Mapping[str, int] = field(default_factory=dict)
    maps: Sequence[ColumnMap] = field(default=(), kw_only=True)  # that were undone in a table


@dataclass(frozen=True)
class TrialResult:
    """The outcome of one trial: whom it accuses, and on what evidence."""

    match: Match
    roster: Roster
    verdict: Verdict | None  # its numbers are the roster's; None if there was nothing to test
    # What each carrier gave against each of the accused.
    carriers: Mapping[int, Sequence[contract.Finding]] = field(default_factory=dict)
    dataset: str | None = None  # the one whose people its pseudonyms stand for
    marks: Verdict | None = None  # by marks alone
    plan: Plan | None = None  # as in its trial
    coverage: Mapping[int, Coverage] = field(default_factory=dict)  # for each of the accused
    pseudonyms: PseudonymDetector | None = None  # the test of them, if one was made


@dataclass(frozen=True)
class Trial:
    """A leak made ready for testing. It can be stored, and its recipients scored in shards."""

    match: Match
    roster: Roster
    leak: States
    plan: Plan | None  # None for the plan of the best fit, as it is stored
    detectors: Sequence[KeyedDetector] = ()  # of the carriers other than marks
    returned: Sequence[ReturnedMarks] = ()

    @classmethod
    def prepare(
        cls,
        catalogue: Catalogue,
        match: Match,
        leaks: Mapping[str, States],
        detectors: Sequence[KeyedDetector] = (),
        also: Sequence[Release] = (),
    ) -> Trial:
        """Prepare the trial of a leak whose states over each of `match.datasets` are in `leaks`.

        Those who hold one of `also` are tried too: the owner's pseudonyms are the same there.
        """
        fits = [catalogue.release(dataset) for dataset in match.datasets]
        others = catalogue.collection(fits[0].collection)[::-1]
        roster = Roster.of(catalogue, list({x.id: x for x in (*fits, *others, *also)}.values()))
        parts = []
        for release in fits:
            plan, leak = catalogue.plan(release), leaks[release.id]
            if not isinstance(plan, SitesPlan):
                return cls(match, roster, leak, None, detectors)
            smaller, leak = trimmed(plan, release.key, leak)
            if len(fits) == 1:
                return cls(match, roster, leak, None if smaller is plan else smaller, detectors)
            parts.append((smaller.layered(release.key), leak))
        plan, leak = joined(parts)
        return cls(match, roster, leak, plan, detectors)

    @classmethod
    def of_pseudonyms(
        cls, catalogue: Catalogue, match: Match, detectors: Sequence[KeyedDetector]
    ) -> Trial:
        """Prepare the trial of a leak that fits no dataset, but may hold their pseudonyms."""
        roster = Roster.of(catalogue, [catalogue.release(dataset) for dataset in match.datasets])
        return cls(match, roster, np.empty(0, np.int16), None, detectors)

    @property
    def most_in_a_shard(self) -> int:
        """How many recipients one shard can test for pseudonyms and order in a few seconds."""
        return int(_SHARD_SECONDS / (sum(x.seconds for x in self.detectors) or 1e-9)) + 1

    def shortlist(self, catalogue: Catalogue, numbers: range) -> Shortlists:
        """Score the recipients with these `numbers`, and return each carrier's best, by
        its name.
        """
        suspects = self._suspects(catalogue)
        return {x.carrier: x.shortlist(suspects, numbers) for x in self._all_detectors(catalogue)}

    def conclude(self, catalogue: Catalogue, shards: Sequence[Shortlists]) -> TrialResult:
        """Reach the trial's verdict from the shortlists of all its `shards`."""
        suspects, bound = self._suspects(catalogue), self.match.false_accusation
        detectors = {x.carrier: x for x in self._all_detectors(catalogue)}
        if not detectors:
            return TrialResult(self.match, self.roster, None, plan=self.plan)
        verdicts = {
            name: detector.judge(suspects, Shortlist.merge(x[name] for x in shards), bound)
            for name, detector in detectors.items()
        }
        verdict, of_carrier = join_verdicts(verdicts, suspects.count)
        for name in [x for x in of_carrier if any(of_carrier[x][: len(verdict.accused)])]:
            fair = detectors[name].without_evidence_in(_registered_files(catalogue))
            if fair is not detectors[name]:
                shortlist = _scored_again(fair, suspects, verdicts[name])
                detectors[name], verdicts[name] = fair, fair.judge(suspects, shortlist, bound)
                verdict, of_carrier = join_verdicts(verdicts, suspects.count)

        carriers, coverage = {}, {}
        for place, number in enumerate(verdict.accused):
            evidence = {name: figures[place] for name, figures in of_carrier.items()}
            carriers[number] = [
                replace(detectors[name].explain(suspects, number), log10_evidence=figure)
                for name, figure in evidence.items()
            ]
            least = min(_TELLING_EVIDENCE, max(evidence.values()))
            telling = [detectors[name] for name in evidence if evidence[name] >= least]
            estimates = [x.coverage(suspects, number, self.match.size) for x in telling]
            coverage[number] = max(estimates, key=lambda estimate: estimate.share)
        marks = verdicts.get(MARKS)
        found = TrialResult(
            self.match, self.roster, verdict, carriers, None, marks, self.plan, coverage
        )
        for detector in detectors.values():
            if isinstance(detector, PseudonymDetector):
                found = replace(found, pseudonyms=detector)
            if isinstance(detector, PseudonymDetector) and not len(self.leak):
                number = (verdict.accused or verdicts[detector.carrier].ranking)[0]
                return self._with_dataset_of_people(catalogue, found, detector, number)
        return found

    def run(self, catalogue: Catalogue) -> TrialResult:
        """Score every recipient in this process, and reach the verdict."""
        return self.conclude(catalogue, [self.shortlist(catalogue, range(len(self.roster)))])

    def _with_dataset_of_people(
        self, catalogue: Catalogue, found: TrialResult, detector: PseudonymDetector, number: int
    ) -> TrialResult:
        """Return the result `found`, naming the dataset with most of the people in the leak.

        They are the people whose pseudonyms it holds for the recipient with this `number`. Only
        datasets that were issued to that recipient are considered.
        """
        (seed,) = self.roster.seeds(catalogue, np.array([number]))
        people = detector.people_found(*self._suspects(catalogue).keys(detector.carrier, [number]))

        def people_in(dataset: str) -> int:
            release = catalogue.release(dataset)
            if seed not in catalogue.seeds(release, np.arange(release.recipients)):
                return -1
            own = people_of(catalogue, release).by_space()
            return sum(int(np.isin(people[x], own[x]).sum()) for x in people.keys() & own.keys())

        datasets = [self.roster.dataset_of(number), *self.match.datasets[:_MOST_OPENED]]
        match = self.match
        if not match.doubt and (any(map(len, people.values())) or detector.sampled):
            match = replace(match, doubt="The leak may hold pseudonyms of this dataset.")
        return replace(found, match=match, dataset=max(datasets, key=people_in))

    def _suspects(self, catalogue: Catalogue) -> Suspects:
        """Return the recipients to test, with the means to get their seeds and keys."""
        secret = catalogue.release(self.match.datasets[0]).secret
        return Suspects(len(self.roster), partial(self.roster.seeds, catalogue), secret)

    def _all_detectors(self, catalogue: Catalogue) -> list[Detector]:
        """List a detector for each carrier that has something to test, marks first."""
        if not len(self.roster):
            return []
        release = catalogue.release(self.match.datasets[0])
        plan = (self.plan or catalogue.plan(release)) if self.match.points_matched else None
        if plan is None or (isinstance(plan, SitesPlan) and not len(plan.sites.bias)):
            return [*self.detectors]
        engine = engine_for("sites")(plan, release.key) if self.plan else catalogue.engine(release)
        engine = engine.among(partial(self.roster.seeds, catalogue))
        sources = [catalogue.release(marks.dataset) for marks in self.returned]
        carriers = [MarksCarrier(catalogue.plan(source), source.key) for source in sources]
        returned = list(zip(carriers, self.returned, strict=True))
        return [MarksDetector(engine, release.key, self.leak, returned), *self.detectors]

    def to_bytes(self) -> bytes:
        """Encode the trial as bytes, so that other workers can score their shards."""
        plan = np.frombuffer(self.plan.to_record().to_bytes() if self.plan else b"", np.uint8)
        fields = {
            "match": asdict(self.match),
            "roster": self.roster.datasets,
            "returned": [[marks.dataset, marks.sites] for marks in self.returned],
        }
        arrays: dict[str, np.ndarray] = {"leak": self.leak, "runs": self.roster.runs, "plan": plan}
        for number, detector in enumerate(self.detectors):
            arrays[f"probe {number}"] = np.frombuffer(detector.to_record().to_bytes(), np.uint8)
        for number, returned in enumerate(self.returned):
            columns = returned.marks.points, returned.marks.states, returned.bias
            arrays[f"returned {number}"] = np.array(columns, np.int64)
        return Record("trial", 1, fields, arrays).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Trial:
        """Load a trial that `to_bytes` stored."""
        record = Record.from_bytes(data)
        record.require_version(1)
        fields, arrays, returned = record.fields, record.arrays, []
        for number, (dataset, sites) in enumerate(fields.get("returned", ())):
            points, states, bias = arrays[f"returned {number}"]
            marks = Marks(points, states.astype(np.int16))
            returned.append(ReturnedMarks(dataset, marks, bias.astype(np.int32), sites))
        size = fields["match"].get("size")
        maps = [ColumnMap(**each) for each in fields["match"].get("maps", ())]
        return cls(
            Match(**{**fields["match"], "size": size and LeakSize(**size), "maps": maps}),
            Roster(fields["roster"], arrays["runs"]),
            arrays["leak"].copy(),
            load_plan(arrays["plan"].tobytes()) if arrays["plan"].size else None,
            [load_detector(data.tobytes()) for x, data in arrays.items() if x.startswith("probe")],
            returned,
        )


def _registered_files(catalogue: Catalogue) -> Iterator[Source]:
    """Yield the original of every dataset of the tenant, since any of them may be what leaked."""
    everything = catalogue.whole()
    yield from map(everything.source, map(everything.release, everything.index().datasets))


def _scored_again(detector: Detector, suspects: Suspects, earlier: Verdict) -> Shortlist:
    """Score the recipients of an `earlier` ranking with a detector that counts less evidence."""
    return Shortlist.merge(detector.shortlist(suspects, range(x, x + 1)) for x in earlier.ranking)
