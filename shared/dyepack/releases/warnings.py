"""What an owner must hear about a new file and its earlier releases, before any copy is made."""

from collections.abc import Collection, Iterator, Sequence

from dyepack.planning.forecasts import Forecast
from dyepack.releases.catalogue import Release
from dyepack.releases.inheritance import Inheritance
from dyepack.releases.options import StatedOptions
from dyepack.releases.related import RelatedRelease
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan

_COST = "A recipient of both could compare them and remove the marks: give each recipient only one."
# How far a copy's number of marks may be from the forecast's, as a factor, before that is said.
_TOO_FEW, _TOO_MANY = 0.8, 1.5
_SETTINGS_OF_SITES = ("rate", "min_plausibility", "privacy_overlap", "resist_repair")
_CONSEQUENCES = {"pseudonyms": "the real ids", "exact": "changed values"}


def nothing_inherited(name: str, earlier: Release, lost: Collection[str]) -> str:
    """Return a warning that the file `name` lacks the `lost` options of a similar dataset.

    That dataset, `earlier`, is not one that the file is a release of.
    """
    return (
        f"Nothing is inherited: {name} is not taken for a release of {earlier.title}, which was "
        f"issued with {_listed(lost)}. {_way_out(lost)}"
    )


def options_not_kept(name: str, earlier: Release, lost: Collection[str], cause: str = "") -> str:
    """Return a warning that the file `name` lacks the `lost` options of the release it follows.

    `cause` says why, if that is known.
    """
    return (
        f"{name} follows {earlier.title}, but does not keep its {_listed(lost)}. "
        f"{cause + ' ' if cause else ''}{_way_out(lost)}"
    )


def columns_not_found(name: str, earlier: Release, missing: Sequence[str]) -> str:
    """Return a warning that the file `name` lacks columns that an earlier `keep` or `mark` named.

    They may have been renamed.
    """
    return (
        f"{name} has new columns, and lacks {', '.join(missing)}, which `keep` or `mark` named for "
        f"{earlier.title}. If a column was renamed, give the option again with its new name."
    )


def same_file_of_another_owner(dataset: str) -> str:
    """Warn that the same file is marked separately under another owner's name."""
    return (
        f"The same file is dataset {dataset} of another owner, and is marked separately there. If "
        "that is the owner you meant, issue under that name: a recipient of both copies could "
        "compare them and remove the marks."
    )


def about_overlaps(
    related: Sequence[RelatedRelease],
    inheritance: Inheritance | None,
    settings: Settings,
    stated: StatedOptions,
) -> Iterator[str]:
    """Yield a warning for each dataset that has some of the file's points, with other marks."""
    for at, one in enumerate(related):
        release = one.release
        schemes = [x for x in (release.settings["scheme"], settings.scheme) if x != "sites"]
        if not one.overlaps:
            continue
        if stated.separate:
            cause = "With `separate` it is marked afresh."
        elif release.separate:
            cause = "That one is separate, so this one does not follow it."
        elif schemes:
            cause = (
                f"The scheme {schemes[0]} cannot pass marks from one release to the next, as the "
                "scheme sites does, so this one is marked afresh."
            )
        elif inheritance and any(x.can_pass_on and _share_points(x, one) for x in related[:at]):
            cause = (
                f"It was marked apart from {inheritance.parents[0].title}, which this one follows."
            )
        elif ("sample" in stated.options) != ("sample" in release.options):
            cause = "With `sample`, any other people in a file stay in its copies, unmarked."
        else:
            continue
        yield f"All or part of this is nearly the same data as {release.title}. {cause} {_COST}"


def about_inherited_marks(
    plan: SitesPlan, inheritance: Inheritance, stated: StatedOptions, forecast: Forecast | None
) -> Iterator[str]:
    """Yield a warning for each stated setting or forecast that the inherited marks do not meet."""
    earlier = inheritance.parents[0]
    for name in _SETTINGS_OF_SITES:
        if stated.settings.get(name) not in (None, earlier.settings.get(name, False)):
            yield (
                f"The `{name}` holds only for values that are new. The others keep the marks of "
                f"{earlier.title}."
            )
    if not forecast:
        return
    marks = float(plan.sites.bias[plan.site_points.site].sum()) / BIAS_SCALE
    both = (
        f"A copy has about {marks:,.0f} marks, and the forecast is for {forecast.chosen.marks:,.0f}"
    )
    if marks < _TOO_FEW * forecast.chosen.marks:
        yield (
            f"{both}, so a leak of this file alone will convict less often. Values that earlier "
            "releases had cannot take more marks without showing them."
        )
    elif marks > _TOO_MANY * forecast.chosen.marks:
        yield (
            f"{both}, so it changes more values than the forecast says. Values that earlier "
            "releases had cannot lose their marks without showing them."
        )


def _share_points(one: RelatedRelease, other: RelatedRelease) -> bool:
    """Tell whether two earlier releases both have some point of the new file."""
    count = min(len(one.match.seen), len(other.match.seen))
    return bool((one.match.seen[:count] & other.match.seen[:count]).any())


def _listed(options: Collection[str]) -> str:
    """Join options' names for a message, each in backticks, with "and" before the last."""
    *others, last = (f"`{name}`" for name in options)
    return f"{', '.join(others)} and {last}" if others else last


def _way_out(lost: Collection[str]) -> str:
    """Say what the lack of these options means for the copies, and what to do."""
    consequences = " and ".join(text for name, text in _CONSEQUENCES.items() if name in lost)
    advice = f"If this file needs {'them' if len(lost) > 1 else 'that'} too, say so again."
    return f"Its copies will have {consequences}. {advice}" if consequences else advice


def about_true_values(overlapping: Sequence[Release]) -> list[str]:
    """Warn that a private release shares values with copies that went out with no noise."""
    return [
        f"Copies of {release.title} are out, with true values that this file has too. The "
        "guarantee of `epsilon` does not hold against whoever has one."
        for release in overlapping
        if release.recipients and not release.is_private
    ]
