"""Turn a file into all that must be stored to issue and trace its copies."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

from dyepack.carriers.arranging import Carriers
from dyepack.carriers.choice import Choice
from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Original, Request, Summary, Tokens
from dyepack.domains.registry import family_of, tokens_of
from dyepack.errors import InputError
from dyepack.planning.forecasts import Forecast, Threat, refuse_both
from dyepack.planning.refusals import traceable_plan
from dyepack.progress import Progress, silent
from dyepack.releases.carrier_choice import CarrierChooser
from dyepack.releases.catalogue import Catalogue, Lineage, Release
from dyepack.releases.following import Reading, lost_options_warnings, read_as_next_release
from dyepack.releases.inheritance import Inheritance, inherit, plan_what_fits
from dyepack.releases.options import StatedOptions, stated_rate
from dyepack.releases.reading import forecast_for, naming_the_file, read
from dyepack.releases.related import (
    RelatedRelease,
    find_related,
    release_to_follow,
    tables_to_sample_for,
)
from dyepack.releases.returned import refuse_a_copy, refuse_pseudonyms
from dyepack.releases.schema_changes import about_columns
from dyepack.releases.studies.siblings import possible_releases
from dyepack.releases.warnings import about_inherited_marks, about_overlaps, about_true_values
from dyepack.schemes.contract import Plan
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.plan import SitesPlan

# Earlier releases stored this among every dataset's warnings. It is no longer shown as one.
NOT_FOR_DIAGNOSIS = (
    "A copy has changed values. It is not for diagnosis or any decision about a person."
)


@dataclass(frozen=True)
class Registration:
    """All that was decided about a file, ready to be stored as a dataset."""

    plan: bytes  # for `Fingerprinter.from_bytes` and `render_copy`, with the request's key
    layout: bytes  # for `load_layout`
    settings: Settings  # as asked, with the planner's rate filled in
    summary: Summary
    forecast: Forecast | None  # present when the planner chose the rate
    warnings: tuple[str, ...]
    collection: str | None = None  # the one that it joins
    lineage: Lineage | None = None
    carriers: Carriers | None = None  # present when copies have their own ids or order
    carrier_names: Sequence[str] = (MARKS,)
    wanted: Mapping[str, bool] = field(default_factory=dict)  # as stated, or taken over


def register(
    request: Request,
    settings: Settings,
    progress: Progress = silent,
    smallest_leak: int | float | str | None = None,
) -> Registration:
    """Plan a file's marks, and return all that must be stored to issue and trace its copies.

    It pays no regard to any other file, and gives no pseudonyms or shuffling.
    """
    stated = StatedOptions({}, asdict(settings), smallest_leak, carriers={"shuffle": False})
    return Registrar(request, stated, progress).register(None)


@dataclass(frozen=True)
class _Marking:
    """The marks that were planned for a file, if any."""

    original: Original  # whose layout can write them
    plan: Plan
    settings: Settings
    warnings: tuple[str, ...] = ()
    forecast: Forecast | None = None
    lineage: Lineage | None = None
    collection: str | None = None  # of the release that it inherits from
    failure: InputError | None = None  # why there are none, though marks were wanted

    @property
    def has_marks(self) -> bool:
        """Whether the plan makes copies differ at all."""
        return self.plan.capacity_bits > 0


class Registrar:
    """Reads a file once, and registers it against a catalogue as often as the catalogue changes."""

    def __init__(self, request: Request, terms: StatedOptions, progress: Progress = silent) -> None:
        refuse_both(Settings(**terms.settings), terms.smallest_leak)
        if Settings(**terms.settings).is_private and not request.is_noised:
            raise InputError(
                "With `epsilon`, copies are made from a shared release, and not from the true "
                "file. Make one with dyepack.releases.privacy.shared_release, and register that."
            )
        self.reading = Reading(request, terms, read(request, progress))
        self._progress = progress
        self._forecasts: dict[tuple[Settings, str], Forecast] = {}
        self._fresh_plans: dict[Settings, Plan] = {}

    @property
    def original(self) -> Original:
        """The file as it was last read for marking."""
        return self.reading.original

    @property
    def terms(self) -> StatedOptions:
        """The options in force: those stated, and those taken over from an earlier release."""
        return self.reading.options

    @property
    def took_from(self) -> str | None:
        """The id of the release whose protected points and pedigree are used if none were given."""
        return self.reading.lists_from

    @property
    def family(self) -> str:
        """The file's domain: genotypes, locations or tables."""
        return family_of(self.original.layout.kind)

    def tokens(self) -> Tokens:
        """Return the hashes by which the index will find this file."""
        return tokens_of(self.original.layout)

    def register(self, catalogue: Catalogue | None, replacing: str | None = None) -> Registration:
        """Decide the file's marks, pseudonyms and order, given the owner's other datasets.

        `replacing` is a dataset of this very file, whose plan is to be made again.
        """
        everything = catalogue
        if catalogue:
            self._progress(0.5, "looking for earlier releases")
            refuse_pseudonyms(catalogue, self.reading.request.source)
            # A large table's sample may miss the rows that it shares with another.
            if (
                self.terms.forerunners is not None
                and "sampled_rows" not in self.original.summary.details
            ):
                catalogue = possible_releases(catalogue, self.original, self.terms.forerunners)
        related = self._find_related(catalogue, replacing) if catalogue else []
        latest = self._latest_releases(catalogue, related, replacing) if catalogue else []
        chooser = CarrierChooser(
            self.reading.request,
            self.original,
            self.terms.carriers,
            latest,
            self.terms.lines_up_with,
            self.terms.mentioned,
        )
        marking = self._choose_marks(catalogue, related, replacing, chooser)
        choice = self._choose_carriers(everything, chooser, marking)
        lost = lost_options_warnings(catalogue, self.reading, chooser.options, replacing)
        lost += about_columns(
            self.reading.request.source.name, self.reading.followed, self.original.summary
        )
        if self.reading.request.is_noised:
            lost += about_true_values([x.release for x in related if x.overlaps])
        collections = [self.terms.collection] * self._may_join() + [x.collection for x in latest]
        self._check(marking, choice.carriers)
        return Registration(
            marking.plan.to_record().to_bytes(),
            marking.original.layout.to_record().to_bytes(),
            marking.settings,
            marking.original.summary if marking.has_marks else _unchanged(marking.original.summary),
            marking.forecast,
            (*lost, *marking.warnings, *choice.warnings),
            marking.collection or next(filter(None, collections), None),
            marking.lineage,
            choice.carriers,
            [MARKS] * marking.has_marks + list(choice.carriers.names if choice.carriers else ()),
            chooser.options,
        )

    def _find_related(self, catalogue: Catalogue, replacing: str | None) -> list[RelatedRelease]:
        """Find the related datasets, and take over the options of the one that the file follows."""
        source, first_reading = self.reading.request.source, self.original
        if not self.terms.separate and (
            earlier := tables_to_sample_for(catalogue, self.original.summary, replacing)
        ):
            request = replace(self.reading.request, earlier_releases=earlier)
            original = read(request, self._progress)
            self.reading = replace(self.reading, request=request, original=original)
            self._forecasts, self._fresh_plans, first_reading = {}, {}, original
        related = find_related(catalogue, self.original, replacing)
        for one in related:
            if one.overlaps:
                refuse_a_copy(catalogue, source, one.release, one.has_changes)
        followed = release_to_follow(related, self.original.summary)
        if followed and not (self.terms.separate or self.reading.followed):
            others = [one.release for one in related if one.can_pass_on]
            self.reading = read_as_next_release(
                catalogue, self.reading, [followed, *others], replacing, self._progress
            )
        if self.original is first_reading:
            return related
        self._forecasts, self._fresh_plans = {}, {}
        return find_related(catalogue, self.original, replacing)

    @property
    def _is_in_study(self) -> bool:
        """Whether the file is one of a study's, and so need not be traceable by itself."""
        return self.reading.request.options.in_study

    def _may_join(self) -> bool:
        """Tell whether the file may become a release of a collection."""
        return Settings(**self.terms.settings).scheme == "sites" and not self.terms.separate

    def _latest_releases(
        self, catalogue: Catalogue, related: Sequence[RelatedRelease], replacing: str | None
    ) -> list[Release]:
        """Return the newest release of each collection that the file may join."""
        joined = [x.release.collection for x in related if x.can_pass_on and self._may_join()]
        releases = ([x for x in catalogue.collection(one) if x.id != replacing] for one in joined)
        return [some[-1] for some in releases if some]

    def _choose_marks(
        self,
        catalogue: Catalogue | None,
        related: Sequence[RelatedRelease],
        replacing: str | None,
        chooser: CarrierChooser,
    ) -> _Marking:
        """Plan the marks. A file that cannot take any is left for pseudonyms or order to carry."""
        settings = Settings(**self.terms.settings)
        stated = settings.rate, settings.epsilon, self.terms.smallest_leak
        insists_on_marks = any(stated) or settings.scheme != "sites"
        if chooser.wanted.exact and insists_on_marks:
            raise InputError(
                "With `exact` no value changes, so there is no `rate`, `scheme` or `smallest_leak` "
                "to choose. Leave those out, or give `exact=false`."
            )
        empty_plan = SitesPlan.empty(self.original.markable.original, settings)
        if chooser.wanted.exact:
            return _Marking(self.original, empty_plan, settings)
        matches = {x.release.id: x.match for x in related if x.can_pass_on and self._may_join()}
        try:
            inherited = None
            if catalogue:
                inherited = inherit(
                    catalogue, self.original, matches, replacing, settings.is_private
                )
            return self._plan_marks(inherited, related)
        except InputError as error:
            is_spared = self._is_in_study and chooser.has_nothing_to_mark
            if insists_on_marks and not is_spared:
                raise
            warning = f"{chooser.why_unmarked(error)} No value is changed."
            return _Marking(self.original, empty_plan, settings, (warning,), failure=error)

    def _plan_marks(
        self, inheritance: Inheritance | None, related: Sequence[RelatedRelease]
    ) -> _Marking:
        """Choose the rate and place the sites, beside any that the file inherits.

        Return the plan with its warnings, some of which are about the `related` datasets.
        """
        original = inheritance.original if inheritance else self.original
        settings, forecast = self._choose_rate(inheritance)
        self._progress(0.8, "placing the marks")
        plan: Plan
        lineage, collection, warnings = None, None, list(original.warnings)
        if forecast and (settings.scheme != "sites" or forecast.shortfall):
            warnings.append((settings.scheme == "sites" and forecast.shortfall) or forecast.advice)
        if inheritance:
            plan, lineage = inheritance.with_new_layer(settings, self.reading.request.key)
            warnings += about_inherited_marks(plan, inheritance, self.terms, forecast)
            collection = inheritance.parents[0].collection
        else:
            plan = self._fresh_plan(settings)
        warnings += [*about_overlaps(related, inheritance, settings, self.terms), *plan.warnings]
        return _Marking(original, plan, settings, tuple(warnings), forecast, lineage, collection)

    def _choose_rate(self, inheritance: Inheritance | None) -> tuple[Settings, Forecast | None]:
        """Return the settings with a rate: the stated one, an earlier release's, or the planner's.

        The planner's forecast is returned too, or None if it did not choose the rate.
        """
        stated, settings = self.terms, Settings(**self.terms.settings)
        if not settings.needs_rate:
            return settings, None
        earlier = inheritance.parents[0] if inheritance else self.reading.followed
        if earlier and self._may_join() and stated_rate(earlier) and not stated.smallest_leak:
            return replace(settings, rate=stated_rate(earlier)), None
        if stated.shared_rate:
            resist = settings.resist_repair or stated.shared_resistance
            return replace(settings, rate=stated.shared_rate, resist_repair=resist), None
        threat = (earlier.forecast or {}).get("threat", {}) if earlier else {}
        original = self.original
        if inheritance and inheritance.original.summary.kind != original.summary.kind:
            original = inheritance.original  # An earlier release showed what kind of data it is.
        # A small part may be too short to plan for as before, and must still keep its marks.
        with suppress(InputError):
            smallest_leak = stated.smallest_leak or threat.get("smallest_leak")
            return self._planned_rate(original, settings, smallest_leak)
        if not inheritance:
            return self._planned_rate(original, settings, stated.smallest_leak)
        before = inheritance.parents[0].settings
        resist = stated.settings.get("resist_repair", before.get("resist_repair", False))
        return replace(settings, rate=before["rate"], resist_repair=resist), None

    def _planned_rate(
        self, original: Original, settings: Settings, smallest_leak: int | float | str | None
    ) -> tuple[Settings, Forecast]:
        """Return the settings with the rate that the planner chooses, and its forecast."""
        question = settings, f"{original.summary.kind} {smallest_leak}"
        if question not in self._forecasts:
            self._progress(0.6, "choosing the number of marks")
            threat, request = Threat(smallest_leak=smallest_leak), self.reading.request
            self._forecasts[question] = forecast_for(request, original, settings, threat)
        return self._forecasts[question].applied_to(settings), self._forecasts[question]

    def _fresh_plan(self, settings: Settings) -> Plan:
        """Place the marks of a file that inherits none."""
        if settings not in self._fresh_plans:
            followed, request = self.reading.followed, self.reading.request
            # A rate that was chosen for other files may not fit, and need not convict by itself.
            others = self.terms.shared_rate or (followed and stated_rate(followed))
            is_borrowed = others and self._may_join() and not self.terms.settings.get("rate")
            is_borrowed = is_borrowed or (self._is_in_study and self._may_join())
            place = plan_what_fits if is_borrowed else traceable_plan
            with naming_the_file(request):
                self._fresh_plans[settings] = place(self.original.markable, settings, request.key)
        return self._fresh_plans[settings]

    def _choose_carriers(
        self, catalogue: Catalogue | None, chooser: CarrierChooser, marking: _Marking
    ) -> Choice:
        """Choose pseudonyms and order, and refuse a file that nothing at all can carry."""
        if marking.forecast:
            marks_fall_short = bool(marking.forecast.shortfall)
        else:
            had_order = any("order" in release.carriers for release in chooser.earlier[:1])
            marks_fall_short = had_order or not marking.has_marks
        with naming_the_file(self.reading.request):
            choice = chooser.choose(catalogue, marks_fall_short, marking.has_marks)
        if marking.failure and not (choice.carriers or self._is_in_study):
            why = " ".join((chooser.why_unmarked(marking.failure), *choice.warnings))
            raise InputError(why + chooser.alternatives() * (not choice.warnings))
        return choice

    def _check(self, marking: _Marking, carriers: Carriers | None) -> None:
        """Refuse the file unless a trial copy of it reads back as planned."""
        from dyepack.releases.checking.check import check_copies  # It loads Arrow, which is slow.

        self._progress(0.85, "checking a trial copy")
        request = self.reading.request
        check_copies(request.source, marking.original.layout, marking.plan, request.key, carriers)


def _unchanged(summary: Summary) -> Summary:
    """Return the summary of a file whose copies change no value."""
    columns = [replace(column, changes=False, largest_move=None) for column in summary.columns]
    return replace(summary, columns=columns)
