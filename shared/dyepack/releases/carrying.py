"""Which carriers a new release gets: what the owner stated, what earlier ones had, and the need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from dyepack.carriers.choice import Choice, Wanted, can_shuffle, choose
from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.contract import Lineup, Original, Request
from dyepack.errors import InputError
from dyepack.releases.catalogue import Catalogue, Release


@dataclass
class Carrying:
    request: Request
    original: Original
    stated: Mapping[str, bool]  # of the fields of `Wanted`
    earlier: Release | None  # the release whose carriers it takes over

    @cached_property
    def terms(self) -> dict[str, bool]:
        """A forgotten option must not hand out real ids, or change values that may not change."""
        return {**(self.earlier.wanted if self.earlier else {}), **self.stated}

    @cached_property
    def wanted(self) -> Wanted:
        return Wanted(**self.terms)

    @cached_property
    def lineup(self) -> Lineup | None:
        return self.original.layout.lineup(self.request.source)

    def choose(self, catalogue: Catalogue | None, marks_fall_short: bool) -> Choice:
        # A table of sequences, or a cohort, is shuffled only when that is asked for.
        is_ordinary = self.original.summary.kind == "table" and not self.request.options.column
        is_open = "shuffle" not in self.terms and not self.wanted.exact
        needs_order = marks_fall_short and is_ordinary and is_open
        if not (needs_order or any(self.terms.values())):
            return Choice(None)
        known = known_people(catalogue) if catalogue else ()
        found = choose(self.lineup, self.wanted, known, marks_fall_short=needs_order)
        return Choice(found.carriers, (*self._on_taken_over(), *found.warnings))

    @property
    def has_nothing_to_move(self) -> bool:
        """Whether it is a table with no such value. Its reader's last warning then says why."""
        found = self.original
        return bool(found.summary.columns and found.warnings and found.markable.protected.all())

    def cause(self, error: InputError) -> str:
        """Why there are no marks."""
        if self.has_nothing_to_move:
            return f"{self.request.source.name}: {self.original.warnings[-1]}"
        return str(error)

    def other_ways(self) -> str:
        """Sentences to follow a cause, each with a space before it."""
        has_ids = bool(self.lineup and self.lineup.ids)
        order = " With `shuffle`, each copy has its own order of rows." * can_shuffle(self.lineup)
        return order + " With `pseudonyms`, each copy has its own ids." * has_ids

    def refusal(self, error: InputError) -> InputError:
        """The one message for a file that marks cannot carry: it says what would."""
        return InputError(self.cause(error) + self.other_ways())

    def _on_taken_over(self) -> Iterator[str]:
        taken = [name for name, is_on in self.terms.items() if is_on and name not in self.stated]
        if self.earlier and taken:
            yield (
                f"As {self.earlier.title} was, this is issued with "
                f"{' and '.join(f'`{name}`' for name in taken)}. Give `{taken[0]}=false` to stop."
            )


def known_people(catalogue: Catalogue) -> Iterator[People]:
    """Of all the catalogue's files with pseudonyms, oldest first."""
    for datasets in catalogue.index().pseudonymised().values():
        for dataset in datasets:
            yield people_of(catalogue, catalogue.release(dataset))


def people_of(catalogue: Catalogue, release: Release) -> People:
    carriers = catalogue.carriers(release)
    assert carriers and carriers.people
    return carriers.people
