"""Check and store the shares that a spec states, and give each recipient its portion at issue."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import PurePosixPath
from typing import Any

from dyepack.domains.views import is_among
from dyepack.errors import InputError, NotGiven, SpecFault
from dyepack.releases.portions import Population, Portion
from dyepack.releases.share_forecasts import ShareForecast, ShownSites, too_thin
from dyepack.releases.specs import composed
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.spec_faults import SpecLines
from dyepack.wording import counted, listed
from dyepack_state.catalogue.copies import (
    keyed_layout,
    plan_of,
    population_of,
    render_for,
    view_with,
    withdrawn_from,
)
from dyepack_state.catalogue.datasets import Dataset, find_datasets
from dyepack_state.catalogue.portions import ANYWHERE, Portions, study_scope, table_scope
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.store import Store

type Tables = Mapping[str, Sequence[Dataset]]  # by the name that a spec gives each table


def state_shares(
    store: Store, tables: Tables, spec: Mapping[str, Any], study: str | None = None
) -> list[dict[str, Any]]:
    """Store the shares of a spec's recipients, and return each one's forecast and warnings.

    `study` is the name of the study that the tables are in, where a table may have no dataset.
    If any share does not fit the tables, one InputError lists every cause, and none is stored.
    """
    stated: Mapping[str, Mapping[str, Any]] = spec.get("recipients") or {}
    if not stated:
        return []
    first = next(dataset for datasets in tables.values() for dataset in datasets)
    portions = Portions.of(store, first)
    were_limited = portions.ever_limited(list(stated))
    shares = [_Share(name, **fields) for name, fields in stated.items()]
    if any(share.is_limited for share in shares):
        withdrawn = withdrawn_from(store, first)
        together = [dataset for datasets in tables.values() for dataset in datasets]
        for table, datasets in tables.items():
            for dataset in datasets:
                _add_file(store, shares, table, dataset, withdrawn, together)
            for share in () if datasets else shares:
                share.portions[table] = share.portion_of(table, Population(None))
                share.files += [table] * share.portions[table].is_given
        if faults := [fault for share in shares for fault in share.faults(tables, withdrawn)]:
            raise SpecLines(spec["name"], spec["lines"]).refusal(faults)
    results = []
    for share in shares:
        warnings = list(share.warnings())
        if not share.is_limited and share.recipient in were_limited:
            latest = (datasets[-1] for datasets in tables.values() if datasets)
            before = (portions.standing(share.recipient, _scopes(store, x)) for x in latest)
            if any(portion and not portion.is_whole for portion in before):
                warnings.append(
                    f"The share of {share.recipient} was limited, and is now everything, since "
                    "the spec gives it no people and no columns."
                )
        if share.is_limited or share.recipient in were_limited:
            _store(portions, share, tables, study)
        if share.files or warnings:
            results.append(share.result() | {"warnings": warnings})
    return results


def share_faults(
    tables: Iterable[tuple[str, Population]], spec: Mapping[str, Any], withdrawn: set[str]
) -> list[SpecFault]:
    """List the tables, columns and people that a spec's shares name and these files lack."""
    shares = [_Share(name, **fields) for name, fields in spec["recipients"].items()]
    names: dict[str, Sequence[Dataset]] = {}
    for table, population in tables:
        names[table] = ()
        for share in shares:
            share.files += [table] * share.portion_of(table, population).is_given
    return [fault for share in shares for fault in share.faults(names, withdrawn)]


@dataclass
class _Share:
    """One recipient's share as a spec states it, and what it is found to have of each file."""

    recipient: str
    people: Sequence[str] | None = None
    columns: Mapping[str, Sequence[str]] | None = None
    portions: dict[str, Portion] = field(default_factory=dict)  # by dataset, or else by table
    files: list[str] = field(default_factory=list)  # the tables that it has any of
    known: set[str] = field(default_factory=set)  # the names of tables that were recognised
    found_people: set[str] = field(default_factory=set)
    found_columns: dict[tuple[str, str], str | None] = field(default_factory=dict)  # or why not
    shown_people: set[str] = field(default_factory=set)
    samples: set[str] = field(default_factory=set)  # whose names need not be people's ids
    emptied: list[str] = field(default_factory=list)  # the tables with none of its people
    sites: list[ShownSites] = field(default_factory=list)
    carriers: set[str] = field(default_factory=set)
    without_ids: list[str] = field(default_factory=list)
    cannot_cut: list[str] = field(default_factory=list)

    @property
    def is_limited(self) -> bool:
        return self.people is not None or self.columns is not None

    def portion_of(self, table: str, population: Population) -> Portion:
        """Return the share's portion of one file, and note which of its names the file has."""
        self.found_people.update(population.named(self.people or ()), population.in_path)
        if self.columns is None:
            return Portion(self.people)
        names = [name for name in self.columns if _is_name_of(name, table)]
        self.known.update(names)
        entries = [(name, entry) for name in names for entry in self.columns[name]]
        columns: list[str] = []
        for name, entry in entries:
            columns += (found := population.columns_named(entry))
            if found or entry == "*":
                self.found_columns[name, entry] = None
            else:
                self.found_columns.setdefault((name, entry), _no_column(name, entry, population))
        if names and not entries and not population.header:
            self.found_columns[names[0], ""] = _no_column(names[0], "", population)
        has_all = any(entry == "*" for _, entry in entries)
        return Portion(self.people, None if has_all else list(dict.fromkeys(columns)), bool(names))

    def faults(self, tables: Tables, withdrawn: set[str]) -> Iterator[SpecFault]:
        """Yield all that is wrong with the share, once every file has been added."""
        path, causes = ("recipients", self.recipient), []
        for name in (self.columns or {}).keys() - self.known:
            cause = f"There is no table {name!r} among the files: {listed(list(tables), 20)}."
            causes.append(SpecFault((*path, "columns", name), cause))
        for (name, _), why_not in self.found_columns.items():
            causes += [SpecFault((*path, "columns", name), why_not)] if why_not else []
        people = list(self.people or ())
        is_known = is_among(people, self.found_people) | is_among(people, withdrawn)
        if unknown := [x for x, known in zip(people, is_known, strict=True) if not known]:
            cause = (
                f"No file has {counted(len(unknown), 'person', 'people')} in the share of "
                f"{self.recipient}: {listed(unknown, 20)}. List real ids, one a line."
            )
            causes.append(SpecFault((*path, "people"), cause))
        if not (causes or self.files):
            causes.append(SpecFault(path, f"The share of {self.recipient} has nothing in it."))
        yield from causes or (SpecFault(path, cause) for cause in self.cannot_cut)

    def warnings(self) -> Iterator[str]:
        if emptied := [table for table in dict.fromkeys(self.emptied) if table not in self.files]:
            yield (
                f"Nobody in the share of {self.recipient} is in {listed(emptied)}, so that is "
                "left out. If its rows name only a visit or the like, issue the files as a folder."
            )
        if self.without_ids:
            yield (
                f"No column of {listed(list(dict.fromkeys(self.without_ids)))} says whose each row "
                f"is, so {self.recipient} gets every row. If one does, name it under [keys]."
            )
        if self.is_limited and self.sites and "marks" in self.carriers and self.forecast.is_thin:
            yield too_thin(self.recipient, self.forecast, self.carriers)

    @property
    def count(self) -> int:
        """How many people the share has."""
        return max(len(self.shown_people), len(self.samples))

    @property
    def forecast(self) -> ShareForecast:
        return ShareForecast.of(self.sites, self.count)

    def result(self) -> dict[str, Any]:
        forecast = asdict(self.forecast) | {"advice": self.forecast.advice} if self.sites else None
        return {
            "recipient": self.recipient,
            "tables": list(dict.fromkeys(self.files)),
            "people": self.count,
            "forecast": forecast,
        }


def _add_file(
    store: Store,
    shares: Sequence[_Share],
    table: str,
    dataset: Dataset,
    withdrawn: set[str],
    together: Sequence[Dataset],
) -> None:
    """Work out each share's portion of one file, and the people and sites that it shows."""
    population, plan = population_of(store, dataset), plan_of(store, dataset)
    layout, tried = keyed_layout(store, dataset), set[tuple[bool, bool]]()
    for share in shares:
        portion = share.portions[dataset.id] = share.portion_of(table, population)
        try:
            view = view_with(store, dataset, portion, withdrawn, together)
        except NotGiven:
            share.emptied += [table] * (portion.is_given and population.is_table)
            continue
        share.files.append(table)
        share.carriers.update(dataset.carriers)
        shown = population.shown_people(view)
        if population.lineup and population.lineup.is_sample and not population.by_record:
            # A large table lists only some of its people, and its sites stand for all of them.
            shown = population.named(share.people) if share.people is not None else shown
        (share.shown_people if population.is_table else share.samples).update(shown)
        if (
            share.people is not None
            and view.people is None
            and not (population.aliases or population.in_path)
        ):
            share.without_ids.append(table)
        if isinstance(plan, SitesPlan):
            key = bytes.fromhex(dataset.key)
            share.sites.append(ShownSites.of(layout, plan, key, population, view))
        if not view.is_whole and (cut := (view.people is None, view.columns is None)) not in tried:
            tried.add(cut)
            try:
                next(render_for(store, dataset, share.recipient, view), None)
            except InputError as error:
                share.cannot_cut.append(str(error))


def _is_name_of(name: str, table: str) -> bool:
    """Tell whether a spec's name is this table's, or that of a folder or database that has it.

    A fileset goes by any of its files' names, and a database's table by its own name too.
    """
    main = PurePosixPath(table.removesuffix(".zip"))
    if main.suffix in (".bed", ".pgen", ".bgen"):
        endings = ("", ".bed", ".bim", ".fam", ".pgen", ".pvar", ".psam", ".bgen", ".sample")
        return name in (table, *(f"{main.with_suffix('')}{ending}" for ending in endings))
    if main.parent.suffix in (".sqlite", ".sqlite3", ".db") and name == main.name:
        return True
    return f"{table}/".startswith(composed(name).rstrip("/") + "/")


def _no_column(table: str, entry: str, population: Population) -> str:
    if not population.header:
        return f'{table} has no columns to choose from. Give ["*"] for it, or leave it out.'
    return f"{table} has no column {entry!r}. Its columns are {listed(population.header, 24)}."


def _store(portions: Portions, share: _Share, tables: Tables, study: str | None) -> None:
    """Store a share for these datasets, and for the releases that will follow them."""
    own = [(x, share.portions.get(x.id, Portion())) for each in tables.values() for x in each]
    # A table that the spec never saw is given only if the share does not choose among tables.
    others = Portion(share.people, is_given=share.columns is None)
    scopes = {ANYWHERE: Portion()} | ({study_scope(study): others} if study else {})
    for table, datasets in tables.items():
        if not datasets:
            scopes[table_scope(study, table)] = share.portions.get(table, Portion())
    for dataset, portion in own:
        # The next release of a lone file may have another name.
        is_lone = len(own) == 1 and not study and portion.columns
        scopes[f"collection {dataset.collection}"] = portion if is_lone else others
        scopes |= dict.fromkeys(_names_of(dataset, study), portion)
    portions.state(share.recipient, scopes, own)


def _names_of(dataset: Dataset, study: str | None = None) -> list[str]:
    """Return the scopes of a dataset's table: in its study, and in any folder or none."""
    table = dataset.table or dataset.filename
    return [table_scope(study or dataset.study, table), table_scope(None, table)]


def give_shares(
    store: Store, dataset: Dataset, names: Sequence[str], leave_out: bool
) -> tuple[dict[str, str], list[str]]:
    """Store each recipient's portion of a dataset that is about to be issued to these names.

    Return those who get nothing of it, each with the reason, and warnings. Unless `leave_out` is
    set, any such recipient is an InputError instead, and nothing is stored.
    """
    portions, withdrawn = Portions.of(store, dataset), withdrawn_from(store, dataset)
    limited = portions.ever_limited(names)
    issued_at = {x.recipient: x.issued_at for x in find_copies(store, dataset, limited)}
    chosen, standing, inheriting, unlimited = {}, {}, list[str](), []
    for name in limited:
        history = portions.history(dataset, name)
        held = history[-1].portion if history else Portion() if name in issued_at else None
        if portion := portions.stated(dataset, name) or held:
            chosen[name] = portion
        elif portion := portions.standing(name, _scopes(store, dataset)):
            chosen[name] = population_of(store, dataset).inherited(portion)
            inheriting += [name] * (not portion.is_whole)
            standing[name] = portion
        else:
            unlimited.append(name)

    def why_not(portion: Portion) -> str | None:
        try:
            view_with(store, dataset, portion, withdrawn)
        except NotGiven as error:
            return str(error)
        return None

    for_whole = why_not(Portion())
    reasons = {name: why_not(chosen[name]) if name in chosen else for_whole for name in names}
    for name in inheriting:
        if chosen[name].people is not None and not reasons[name] and not leave_out:
            view = view_with(store, dataset, chosen[name], ())
            if view.people is None and not population_of(store, dataset).aliases:
                reasons[name] = "Its share has only some people, and no column says whose a row is."
    left_out = {name: reason for name, reason in reasons.items() if reason}
    if left_out and not leave_out:
        name, reason = next(iter(left_out.items()))
        way_out = "" if for_whole else " To give it another share, state that in a spec."
        raise InputError(f"{dataset.filename} cannot be issued to {name}. {reason}{way_out}")
    for name, portion in chosen.items():
        if name in issued_at and not portions.history(dataset, name):
            portions.add(dataset, name, Portion(), issued_at[name])
        if name in issued_at or name not in left_out:
            portions.add(dataset, name, portion)
        if name in inheriting and name not in left_out:
            portions.state(name, {_names_of(dataset)[0]: standing[name]})
    return left_out, list(_issue_warnings(inheriting, unlimited))


def _scopes(store: Store, dataset: Dataset) -> list[str]:
    """List where a dataset inherits shares from, in order of preference."""
    follows = [dataset.lineage["follows"]] if dataset.lineage else []
    earlier = [_names_of(x)[0] for x in find_datasets(store, dataset.tenant, follows).values()]
    in_study, anywhere = _names_of(dataset)
    study = [study_scope(dataset.study)] if dataset.study else []
    return [in_study, *study, *earlier, anywhere, f"collection {dataset.collection}"]


def _issue_warnings(inheriting: Sequence[str], unlimited: Sequence[str]) -> Iterator[str]:
    if inheriting:
        yield (
            f"The people and columns for {listed(inheriting)} are those that an earlier spec "
            "stated. To add this release's new ones, give a spec."
        )
    if unlimited:
        yield (
            f"All of it goes to {listed(unlimited)}, whose share of this owner's other data is "
            "limited. To limit this too, give a spec."
        )
