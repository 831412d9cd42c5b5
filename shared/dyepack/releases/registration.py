"""From a file to all that must be stored to issue and trace its copies."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

from dyepack.carriers.arranging import Carriers
from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Original, ReadOptions, Request, Summary, Tokens
from dyepack.domains.registry import family_of, tokens_of
from dyepack.errors import InputError
from dyepack.planning.forecasts import Forecast, Threat, refuse_both
from dyepack.planning.refusals import traceable_plan
from dyepack.progress import Progress, silent
from dyepack.releases import cautions
from dyepack.releases.carrying import Carrying
from dyepack.releases.catalogue import Catalogue, Lineage, Release
from dyepack.releases.inheritance import Inheritance, inherit, plan_what_fits
from dyepack.releases.kinship import Kin, find_kin
from dyepack.releases.reading import forecast_for, naming_the_file, read
from dyepack.releases.returned import refuse_a_copy, refuse_pseudonyms
from dyepack.releases.sameness import Terms
from dyepack.schemes.contract import Plan
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.plan import SitesPlan

# Earlier releases stored this among every dataset's warnings. It is no longer shown as one.
NOT_FOR_DIAGNOSIS = (
    "A copy has changed values. It is not for diagnosis or any decision about a person."
)


@dataclass(frozen=True)
class Registration:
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
    """Mark a file afresh, with no regard to any other, and with no other carrier."""
    terms = Terms({}, asdict(settings), smallest_leak, carriers={"shuffle": False})
    return Registrar(request, terms, progress).register(None)


class Registrar:
    """Reads a file once, and plans it against the catalogue as often as that changes."""

    def __init__(self, request: Request, terms: Terms, progress: Progress = silent) -> None:
        refuse_both(Settings(**terms.settings), terms.smallest_leak)
        self.terms = terms
        self.took_from: str | None = None  # the release whose lists it used, where it has none
        self._request, self._progress = request, progress
        self._forecasts: dict[tuple[Settings, str], Forecast] = {}
        self._afresh: tuple[Settings, Plan] | None = None
        self._warnings: list[str] = []
        self._followed: str | None = None
        self.original = read(request, progress)

    @property
    def family(self) -> str:
        return family_of(self.original.layout.kind)

    def tokens(self) -> Tokens:
        return tokens_of(self.original.layout)

    def register(self, catalogue: Catalogue | None, replacing: str | None = None) -> Registration:
        """`replacing` is a dataset of this very file, whose plan is to be made again."""
        kin = self._kin(catalogue, replacing) if catalogue else []
        may_join = Settings(**self.terms.settings).scheme == "sites" and not self.terms.separate
        family = [one for one in kin if one.can_pass_on and may_join]
        newest = catalogue.collection(family[0].release.collection) if catalogue and family else []
        earlier = next((x for x in newest[::-1] if x.id != replacing), None)
        carrying = Carrying(self._request, self.original, self.terms.carriers, earlier)
        collection = self.terms.collection if may_join else None
        collection = collection or (earlier.collection if earlier else None)
        refusal = None
        if carrying.wanted.exact:
            made = self._unmarked(collection)
        else:
            try:
                made = self._marked(catalogue, kin, family, collection, replacing)
            except InputError as error:
                if self._is_about_marks():
                    raise
                refusal = error
                made = self._unmarked(collection, f"{carrying.cause(error)} No value is changed.")
        if not made.carrier_names:
            columns = [replace(x, changes=False, largest_move=None) for x in made.summary.columns]
            made = replace(made, summary=replace(made.summary, columns=columns))
        if made.forecast:
            falls_short = bool(made.forecast.shortfall)
        else:
            had_order = earlier is not None and "order" in earlier.carriers
            falls_short = had_order or not made.carrier_names
        with naming_the_file(self._request):
            choice = carrying.choose(catalogue, falls_short)
        if refusal and not choice.carriers:
            raise carrying.refusal(refusal)
        return replace(
            made,
            warnings=(*made.warnings, *choice.warnings),
            carriers=choice.carriers,
            carrier_names=[
                *made.carrier_names,
                *(choice.carriers.names if choice.carriers else ()),
            ],
            wanted=carrying.terms,
        )

    def _is_about_marks(self) -> bool:
        """Whether the owner stated a setting that means nothing without them."""
        settings = Settings(**self.terms.settings)
        stated = settings.rate, settings.epsilon, self.terms.smallest_leak
        return any(stated) or settings.scheme != "sites"

    def _unmarked(self, collection: str | None, *warnings: str) -> Registration:
        settings, original = Settings(**self.terms.settings), self.original
        if self._is_about_marks():
            raise InputError(
                "With `exact` no value changes, so there is no `rate`, `scheme` or `smallest_leak` "
                "to choose. Leave those out, or give `exact=false`."
            )
        return Registration(
            SitesPlan.empty(original.markable.original, settings).to_record().to_bytes(),
            original.layout.to_record().to_bytes(),
            settings,
            original.summary,
            None,
            warnings,
            collection,
            carrier_names=(),
        )

    def _marked(
        self,
        catalogue: Catalogue | None,
        kin: Sequence[Kin],
        family: Sequence[Kin],
        collection: str | None,
        replacing: str | None,
    ) -> Registration:
        inheritance = inherit(catalogue, self.original, family, replacing) if catalogue else None
        original = inheritance.original if inheritance else self.original
        settings, forecast = self._settings(inheritance)
        warnings = [*original.warnings, *self._warnings]
        if forecast and (settings.scheme != "sites" or forecast.shortfall):
            warnings.append((settings.scheme == "sites" and forecast.shortfall) or forecast.advice)

        self._progress(0.8, "placing the marks")
        plan: Plan
        lineage = None
        if inheritance:
            plan, lineage = inheritance.extended(settings, self._request.key)
            warnings += cautions.on_inherited(plan, inheritance, self.terms, forecast)
            collection = inheritance.givers[0].collection
        else:
            plan = self._plan_afresh(settings)
        warnings += cautions.on_overlaps(kin, inheritance, settings, self.terms)
        return Registration(
            plan.to_record().to_bytes(),
            original.layout.to_record().to_bytes(),
            settings,
            original.summary,
            forecast,
            (*warnings, *plan.warnings),
            collection,
            lineage,
            carrier_names=[MARKS] * (plan.capacity_bits > 0),
        )

    def _kin(self, catalogue: Catalogue, replacing: str | None) -> Sequence[Kin]:
        self._progress(0.5, "looking for earlier releases")
        refuse_pseudonyms(catalogue, self._request.source)
        kin = find_kin(catalogue, self.original, replacing)
        for one in kin:
            if one.overlaps:
                refuse_a_copy(catalogue, self._request.source, one.release, one.has_changes)
        earlier = next((one.release for one in kin if one.overlaps and one.can_pass_on), None)
        if earlier and not self.terms.separate and self._take_over(catalogue, earlier):
            return find_kin(catalogue, self.original, replacing)
        return kin

    def _take_over(self, catalogue: Catalogue, earlier: Release) -> bool:
        """What the owner said of a release holds for the next. True if the file was read again."""
        if self._followed:
            return False
        self._followed, terms = earlier.id, self.terms
        kept = {x: earlier.settings[x] for x in ("min_plausibility", "privacy_overlap")}
        if Settings(**terms.settings).scheme == "sites":
            self.terms = terms = replace(terms, settings={**kept, **terms.settings})
        options = {x: value for x, value in earlier.options.items() if x != "sample"}
        options |= terms.options
        given = self._request
        protect = given.protect or catalogue.protect(earlier)
        pedigree = given.pedigree or catalogue.pedigree(earlier)
        if options == terms.options and protect is given.protect and pedigree is given.pedigree:
            return False
        for tried in options, terms.options:
            try:
                request = replace(
                    given, options=ReadOptions(**tried), protect=protect, pedigree=pedigree
                )
                self.original = read(request, self._progress)
            except InputError as error:
                self._warnings = [cautions.on_terms_dropped(earlier, error)]
            else:
                self.took_from = earlier.id
                self._request, self.terms = request, replace(terms, options=tried)
                self._forecasts, self._afresh = {}, None
                return True
        return False

    def _settings(self, inheritance: Inheritance | None) -> tuple[Settings, Forecast | None]:
        terms, settings = self.terms, Settings(**self.terms.settings)
        if settings.rate is not None or settings.epsilon is not None:
            return settings, None
        if terms.shared_rate:
            resist = settings.resist_repair or terms.shared_resistance
            return replace(settings, rate=terms.shared_rate, resist_repair=resist), None
        if not inheritance:
            forecast = self._forecast(self.original, settings, terms.smallest_leak)
            return forecast.applied_to(settings), forecast
        earlier = inheritance.givers[0]
        if earlier.forecast or terms.smallest_leak or not earlier.settings["rate"]:
            asked = (earlier.forecast or {}).get("threat", {}).get("smallest_leak")
            alike = inheritance.original.summary.kind == self.original.summary.kind
            original = self.original if alike else inheritance.original
            # A small subset may be too short to plan for, and must still keep its marks.
            with suppress(InputError):
                forecast = self._forecast(original, settings, terms.smallest_leak or asked)
                return forecast.applied_to(settings), forecast
        resist = terms.settings.get("resist_repair", earlier.settings.get("resist_repair", False))
        return replace(settings, rate=earlier.settings["rate"], resist_repair=resist), None

    def _forecast(
        self, original: Original, settings: Settings, smallest_leak: int | float | str | None
    ) -> Forecast:
        question = settings, f"{original.summary.kind} {smallest_leak}"
        if question not in self._forecasts:
            self._progress(0.6, "choosing the number of marks")
            threat = Threat(smallest_leak=smallest_leak)
            self._forecasts[question] = forecast_for(self._request, original, settings, threat)
        return self._forecasts[question]

    def _plan_afresh(self, settings: Settings) -> Plan:
        if not self._afresh or self._afresh[0] != settings:
            # One of several files need not convict by itself.
            place = plan_what_fits if self.terms.shared_rate else traceable_plan
            with naming_the_file(self._request):
                self._afresh = settings, place(self.original.markable, settings, self._request.key)
        return self._afresh[1]
