"""Record a withdrawal, and find the recipients who hold some people, with their ids for them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import batched, compress
from math import inf
from typing import Any

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.views import View, is_among
from dyepack.errors import InputError, NotGiven
from dyepack.progress import Progress
from dyepack.randomness import seeds_of
from dyepack.releases.portions import Portion
from dyepack.releases.studies.paths import PathId, pseudonyms_of
from dyepack.tabular.identity import split_key
from dyepack.wording import counted, listed
from dyepack_state.access.audit import AuditEntry
from dyepack_state.catalogue.copies import (
    carriers_of,
    is_linked,
    linked_tables,
    population_of,
    records_in,
)
from dyepack_state.catalogue.datasets import Dataset, each_dataset, find_datasets
from dyepack_state.catalogue.deletion import erasure_of
from dyepack_state.catalogue.owners import Owner, owner_by_id
from dyepack_state.catalogue.portions import Period, Portions
from dyepack_state.catalogue.recipients import Copy, copies_at
from dyepack_state.catalogue.seeds import seed_of
from dyepack_state.catalogue.studies import (
    Study,
    StudyEntry,
    datasets_in,
    each_study,
    files_of,
    numbers_of,
    study_copies,
)
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.catalogue.withdrawals import record_withdrawal, times_of, withdrawals_of
from dyepack_state.jobs.leases import Lease
from dyepack_state.jobs.requests import HoldersRequest, WithdrawalRequest
from dyepack_state.store import Store
from dyepack_worker.tasks.contract import Finished

_AT_ONCE = 2000


def start(lease: Lease, request: HoldersRequest, progress: Progress) -> Finished:
    """Find who holds these people. For a withdrawal, first record it."""
    store, tenant = lease.store, lease.tenant
    owner = owner_by_id(store, tenant, lease.sealer)
    progress(0.1, "looking for the people")
    earlier = {x for one in withdrawals_of(store, tenant, owner.id) for x in one.people}
    people, unreadable = _find_people(store, tenant, owner, request.ids, earlier)
    if isinstance(request, WithdrawalRequest) and (new := sorted(set(people) - earlier)):
        key, via, request_id = (request.caller[x] for x in ("key", "via", "request_id"))
        entry = AuditEntry("withdrawal.recorded", key, via, request_id, {"owner": owner.name})
        record_withdrawal(store, tenant, owner.id, new, entry)
    progress(0.5, "finding who holds them")
    # They are read again, as a copy may have been issued until the withdrawal was stored.
    datasets = [x for x in each_dataset(store, tenant, owner.id) if x.id not in unreadable]
    search = _HolderSearch(store, tenant, owner, people)
    for dataset in datasets:
        search.add_people(dataset)
    for study in each_study(store, tenant, owner.id):
        search.add_paths(study)
    for dataset in datasets:
        search.add_records(dataset)
    warnings = [*unreadable.values(), *search.warnings]
    if deleted := erasure_of(store, tenant, owner).deleted_datasets:
        warnings.append(
            f"Copies of {counted(deleted, 'deleted dataset')} may hold these people too. The audit "
            "log says who had them."
        )
    holders = [one.result(name) for name, one in sorted(search.holders.items())]
    result = {"owner": owner.name, "people": people, "holders": holders, "warnings": warnings}
    if isinstance(request, WithdrawalRequest):
        result["already_withdrawn"] = sorted(earlier.intersection(people))
    return Finished(result)


def _find_people(
    store: Store, tenant: str, owner: Owner, ids: Sequence[str], withdrawn: Collection[str]
) -> tuple[list[str], dict[str, str]]:
    """Return these ids as the owner's files spell them, and a warning for each unreadable dataset.

    An id that no file has, and that was not `withdrawn` before, is an InputError.
    """
    ids, unreadable = list(dict.fromkeys(ids)), {}
    found = set(compress(known := list(withdrawn), is_among(known, ids)))
    for dataset in each_dataset(store, tenant, owner.id):
        try:
            people = [*population_of(store, dataset).people_among(ids), *dataset.keys_in_path]
        except InputError as error:
            unreadable[dataset.id] = f"Nobody can tell who is in dataset {dataset.id}. {error}"
            continue
        found.update(compress(people, is_among(people, ids)))
    if unknown := list(compress(ids, ~is_among(ids, found))):
        raise InputError(
            f"No dataset of the owner {owner.name} has {listed(unknown, 50)}, so nothing was done. "
            "Give each person's real id, and check `owner`."
        )
    return list(compress(spelt := sorted(found), is_among(spelt, ids))), unreadable


@dataclass
class _Holder:
    """What one recipient has of the people who are sought."""

    people: set[str] = field(default_factory=set)  # by their real ids
    keys: set[tuple[str, str]] = field(default_factory=set)  # kinds and ids, as it knows them
    named: set[str] = field(default_factory=set)  # the people for whom it has a person's id
    datasets: dict[str, str] = field(default_factory=dict)  # each one's file name

    def result(self, recipient: str) -> dict[str, Any]:
        return {
            "recipient": recipient,
            "people": sorted(self.people),
            "ids": sorted(id for kind, id in self.keys if not kind),
            "records": [{"id": id, "kind": kind} for kind, id in sorted(self.keys) if kind],
            "datasets": list(self.datasets),
            "filenames": list(dict.fromkeys(self.datasets.values())),
        }


class _HolderSearch:
    """Finds each recipient that was issued a copy with one of these people in it."""

    def __init__(self, store: Store, tenant: str, owner: Owner, people: Sequence[str]) -> None:
        self._store, self._people = store, people
        self._portions = Portions(store, tenant, owner.id)
        self._left_at = times_of(withdrawals_of(store, tenant, owner.id))
        self._by_record: list[str] = []  # the datasets whose rows or samples may name no person
        self._secret, self._entries_seen = bytes.fromhex(owner.secret), set[int]()
        # By its number, each file of a study whose path names these people, with its id for each.
        self._in_paths: dict[int, tuple[StudyEntry, dict[str, PathId]]] = {}
        self.holders: dict[str, _Holder] = defaultdict(_Holder)
        self.warnings: list[str] = []

    def add_people(self, dataset: Dataset) -> None:
        """Note the holders of a dataset that has these people's own ids."""
        population = population_of(self._store, dataset)
        self._by_record += [dataset.id] * is_linked(dataset, population)
        keys = list(self._people_in(population.people_among(self._people)))
        for copy, held in self._holdings(dataset, [person for person, _ in keys]):
            own = [key for person, key in keys if person in held]
            self._note(dataset, copy, held, own).named.update(held)
        try:
            is_lone = keys and dataset.study is None
            population.view(Portion(), View(without=self._left_at if is_lone else ()))
        except NotGiven:
            self.warnings.append(
                f"Dataset {dataset.id} holds nobody else, so no more copies of it are given. Keep "
                "it, to trace those that are out."
            )
        else:
            if keys and not population.header and dataset.summary["kind"] in ("track", "checkins"):
                self.warnings.append(
                    f"Nobody can be cut out of dataset {dataset.id}, so its copies are refused "
                    "from now on. Take their trails out of the file, and issue that."
                )

    def add_paths(self, study: Study) -> None:
        """Note who holds those of a study's files that have these people's ids in their paths."""
        numbers = set(numbers_of(study)) - self._entries_seen
        self._entries_seen |= numbers
        for entry in files_of(self._store, study, sorted(numbers)):
            ids = {id["key"]: PathId(**id) for id in entry.path_ids}
            if named := dict(self._people_in(list(ids))):
                self._in_paths[entry.number] = entry, {x: ids[key] for x, key in named.items()}
        for number in self._in_paths.keys() & numbers_of(study):
            entry, of_person = self._in_paths[number]
            for name, held in self._path_holdings(study, entry, list(of_person)):
                holder = self.holders[name]
                secret, seed = self._secret, seeds_of(self._secret, [name]).tobytes()
                for person in held:
                    id = of_person[person]
                    holder.keys.add(
                        ("", pseudonyms_of([id], secret, seed)[0] if id.shape else id.key)
                    )
                holder.people.update(held)
                holder.named.update(held)
                holder.datasets.setdefault(entry.dataset or study.id, entry.table)

    def _path_holdings(
        self, study: Study, entry: StudyEntry, people: Sequence[str]
    ) -> Iterator[tuple[str, set[str]]]:
        """Yield each recipient who had this file of a study, with those of its `people`."""
        for dataset in find_datasets(self._store, study.tenant, datasets_in([entry])).values():
            yield from ((copy.recipient, held) for copy, held in self._holdings(dataset, people))
        for copy in () if entry.dataset else study_copies(self._store, study):
            portion = RecipientTree(self._store, study, copy.recipient).portion_of(entry.table)
            is_given = entry.is_document or portion.is_given
            if is_given and (held := self._held(people, [Period(portion, copy.issued_at)])):
                yield copy.recipient, held

    def add_records(self, dataset: Dataset) -> None:
        """Note who holds these people's records, such as visits, or samples in this dataset."""
        if dataset.id not in self._by_record:
            return
        keys = records_in(self._store, linked_tables(self._store, dataset))
        population = population_of(self._store, dataset)

        @cache
        def records(*people: str) -> list[str]:
            return population.named(keys.of(people).difference(people))

        for copy, held in self._holdings(dataset, self._people if records(*self._people) else []):
            known = self.holders[copy.recipient].named if copy.recipient in self.holders else set()
            if not records(*sorted(held)):
                continue
            # A recipient that has the person's id can find the visits, but may not find a sample.
            sought = held - known if population.is_table else held
            people = [person for person in sought if records(person)]
            self._note(dataset, copy, people, [key for x in people for key in records(x)])

    def _people_in(self, ids: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Yield each sought person whom a file has, with the file's spelling of the id."""
        sought = set(self._people)
        for id in compress(ids, is_among(ids, sought)):
            alike = [id] if id in sought else compress(self._people, is_among(self._people, [id]))
            yield from ((person, id) for person in alike)

    def _holdings(self, dataset: Dataset, people: Sequence[str]) -> Iterator[tuple[Copy, set[str]]]:
        """Yield each copy of a dataset that had some of these people, with those people."""
        places = range(dataset.recipients if people else 0)
        for batch in batched(places, _AT_ONCE, strict=False):
            copies = copies_at(self._store, dataset, batch)
            limited = set(self._portions.ever_limited([copy.recipient for copy in copies]))
            for copy in copies:
                periods = [Period(Portion(), copy.issued_at)]
                if copy.recipient in limited:
                    periods = self._portions.issued(dataset, copy)
                if held := self._held(people, periods):
                    yield copy, held

    def _held(self, people: Sequence[str], periods: Sequence[Period]) -> set[str]:
        """Return those of these people who were in one of these portions before they withdrew."""
        held = set[str]()
        for period in periods:
            shared = people
            if period.portion.people is not None:
                shared = list(compress(people, is_among(people, period.portion.people)))
            held.update(x for x in shared if period.since < self._left_at.get(x, inf))
        return held

    def _note(
        self, dataset: Dataset, copy: Copy, people: Collection[str], keys: Sequence[str]
    ) -> _Holder:
        """Note that a copy has these people, under these real keys or its pseudonyms for them."""
        holder = self.holders[copy.recipient]
        holder.people.update(people)
        holder.datasets[dataset.id] = dataset.filename
        population = population_of(self._store, dataset)
        is_unnamed = population.aliases and not (population.lineup and population.lineup.ids)
        keys = population.aliases[:1] if population.aliases and not is_unnamed else keys
        kinds, ids = [split_key(key)[0] for key in keys], [split_key(key)[1] for key in keys]
        carriers = carriers_of(self._store, dataset)
        if keys and carriers and carriers.people:
            seed = seed_of(dataset, copy.recipient).tobytes()
            secret = carrier_key(bytes.fromhex(dataset.secret), PseudonymDetector.carrier, seed)
            ids = _pseudonyms(carriers.people, keys, secret)
        elif is_unnamed:
            # The recipient knows the person only by the file's name.
            ids = [id if id in dataset.filename else dataset.filename for id in ids]
        holder.keys.update(zip(kinds, ids, strict=True))
        return holder


def _pseudonyms(people: People, keys: Sequence[str], secret: bytes) -> list[str]:
    """Return one recipient's pseudonyms for some keys, which a large table may not list."""
    if people.unlisted:
        from dyepack.carriers.pseudonyms.unlisted import Renamer  # It loads Arrow.
        from dyepack.tabular.labels import Labels

        return list(Renamer(people, secret)(Labels.of(keys))[0])
    wanted = set(keys)
    place = {key: at for at, key in enumerate(people.ids) if key in wanted}
    # A large table is read again for its keys, and may spell one in two ways.
    for key in wanted - place.keys():
        place[key] = is_among(people.ids, [key]).tolist().index(True)
    return people.take([place[key] for key in keys]).pseudonyms(secret)
