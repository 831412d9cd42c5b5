"""Choose a new release's pseudonyms and order, from what is stated, inherited and needed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from dyepack.carriers.choice import Choice, Wanted, can_shuffle, choose
from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.contract import Lineup, Original, Request
from dyepack.errors import InputError
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.mentions import Mentions


@dataclass
class CarrierChooser:
    """Decides whether one file's copies get pseudonyms and their own order of rows."""

    request: Request
    original: Original
    stated: Mapping[str, bool]  # of the fields of `Wanted`
    earlier: Sequence[Release] = ()  # the newest release of each collection that the file joins

    @cached_property
    def options(self) -> dict[str, bool]:
        """The stated options, and the earlier releases' for those that were left out."""
        inherited = {x: on for release in self.earlier[::-1] for x, on in release.wanted.items()}
        return {**inherited, **self.stated}

    @cached_property
    def wanted(self) -> Wanted:
        return Wanted(**self.options)

    @cached_property
    def lineup(self) -> Lineup | None:
        return self.original.layout.lineup(self.request.source)

    def choose(self, catalogue: Catalogue | None, marks_fall_short: bool) -> Choice:
        """Return the carriers that were asked for, and an order too if marks are not enough."""
        # A table of sequences, or a cohort, is shuffled only when that is asked for.
        is_ordinary = self.original.summary.kind == "table" and not self.request.options.column
        is_open = "shuffle" not in self.options and not self.wanted.exact
        needs_order = marks_fall_short and is_ordinary and is_open
        if not (needs_order or any(self.options.values())):
            return Choice(None)
        self._refuse_id_in_name()
        known = known_people(catalogue) if catalogue else ()
        found = choose(self.lineup, self.wanted, known, marks_fall_short=needs_order)
        return Choice(found.carriers, (*self._inherited_options_notice(), *found.warnings))

    @property
    def has_nothing_to_mark(self) -> bool:
        """Whether it is a table in which no value may move. Its last warning then says why."""
        found = self.original
        return bool(found.summary.columns and found.warnings and found.markable.protected.all())

    def why_unmarked(self, error: InputError) -> str:
        """Explain why the file has no marks, given the error that planning them raised."""
        if self.has_nothing_to_mark:
            return f"{self.request.source.name}: {self.original.warnings[-1]}"
        return str(error)

    def alternatives(self) -> str:
        """Suggest the carriers that would work without marks, with a space before each sentence."""
        has_ids = bool(self.lineup and self.lineup.ids)
        order = " With `shuffle`, each copy has its own order of rows." * can_shuffle(self.lineup)
        return order + " With `pseudonyms`, each copy has its own ids." * has_ids

    def _refuse_id_in_name(self) -> None:
        """Refuse a table that is named after one of its people, since its copies keep its name."""
        is_table = self.original.summary.kind == "table"
        ids = self.lineup.ids if is_table and self.wanted.pseudonyms and self.lineup else ()
        name = self.request.source.name
        letters = name.casefold()
        if Mentions.of(id for id in ids if id.casefold() in letters).are_in(name):
            raise InputError(
                "Its name holds the id of one of its people, which `pseudonyms` would leave in the "
                "name of every copy. Rename the file."
            )

    def _inherited_options_notice(self) -> Iterator[str]:
        taken = [name for name, is_on in self.options.items() if is_on and name not in self.stated]
        if taken:
            source = next(release for release in self.earlier if release.wanted.get(taken[0]))
            yield (
                f"As {source.title} was, this is issued with "
                f"{' and '.join(f'`{name}`' for name in taken)}. Give `{taken[0]}=false` to stop."
            )


def known_people(catalogue: Catalogue) -> Iterator[People]:
    """Yield the people of each dataset that has pseudonyms, oldest first."""
    for datasets in catalogue.index().pseudonymised().values():
        for dataset in datasets:
            yield people_of(catalogue, catalogue.release(dataset))


def people_of(catalogue: Catalogue, release: Release) -> People:
    """Return the people whose ids a release replaces with pseudonyms."""
    carriers = catalogue.carriers(release)
    assert carriers and carriers.people
    return carriers.people
