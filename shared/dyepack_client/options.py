"""Every option of issuing, planning and tracing, each declared once.

An option is an entry of a typed dictionary: its name, its type, and an `Option` that describes it.
The client's keywords are these dictionaries. The command line's flags, the gateway's forms and the
console's fields are built from `declared`. An option that is None is left out of a request, so the
default applies.

Every command imports this module, so it must not import NumPy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Literal, TypedDict, get_args

from dyepack.errors import InputError, require_range
from dyepack.planning.forecasts import Threat, leak_size, refuse_both
from dyepack.schemes.settings import SCHEMES, Settings
from dyepack_client.files import Data, File

# A name that does not depend on the file's name or place, so that the same bytes are one dataset.
DEFAULT_OWNER = "default"

type Kind = Literal["text", "texts", "integer", "number", "switch", "file"]


@dataclass(frozen=True)
class Option:
    """How an option is presented to users."""

    help: str
    metavar: str = ""  # what stands for the value in `--help`
    default: object = None  # a value, or words for what is done without one
    choices: Sequence[str] = ()
    research: bool = False  # for comparing schemes, so it is listed apart from the rest
    label: str = ""  # of its field in the console
    kind: Kind = "text"  # `declared` works this out from the type

    @property
    def description(self) -> str:
        """The help, followed by the choices and the default."""
        choices = f" One of {', '.join(self.choices)}." if self.choices else ""
        default = "" if self.default is None else f" Default: {self.default}."
        return self.help + choices + default


class ColumnOptions(TypedDict, total=False):
    """How to read a table, be it the original or its panel."""

    column: Annotated[
        str | None,
        Option(
            "The column of a table's sequences, or FIRST:LAST for a run of columns.",
            "NAME",
            label="Column of sequences",
        ),
    ]
    id_column: Annotated[
        str | Sequence[str] | None,
        Option(
            "The column that says whose row it is. Any further columns, such as the ids of visits, "
            "get pseudonyms too.",
            "NAME",
            label="Person column",
        ),
    ]
    order_column: Annotated[
        str | None, Option("The column that orders a person's rows.", "NAME", label="Order column")
    ]


class ReadingOptions(ColumnOptions, total=False):
    """How to read an original. The core receives these as a `ReadOptions`."""

    mark: Annotated[
        str | Sequence[str] | None,
        Option(
            "Mark only these columns of a table, each as COLUMN or COLUMN:MOST, where MOST is the "
            "largest move.",
            "COLUMN[:MOST]",
            default="its measurements",
            label="Columns to mark",
        ),
    ]
    keep: Annotated[
        str | Sequence[str] | None,
        Option("Never change these columns of a table.", "COLUMN", label="Columns to keep"),
    ]
    sample: Annotated[
        str | None,
        Option(
            "One person of a VCF. Without it, many samples are a cohort.", "NAME", label="Sample"
        ),
    ]
    max_detour: Annotated[
        float | None,
        Option("How far a mark may move a place, in metres.", "METRES", label="Longest detour"),
    ]


class CompanionFiles(TypedDict, total=False):
    """Further files that are uploaded with an original."""

    protect: Annotated[
        Data | None,
        Option("What never to mark: a list of ids, or a BED file.", label="Protected points"),
    ]
    pedigree: Annotated[
        Data | None,
        Option(
            "A cohort's families, as in a .fam, so that no mark makes a Mendel error.",
            label="Pedigree",
        ),
    ]


class PanelOptions(TypedDict, total=False):
    """Where to learn what is plausible. The client fits a `panel`, and sends the `model`."""

    panel: Annotated[
        Data | None,
        Option(
            "Other people's data, to learn what is plausible.",
            default="the file itself, which is weaker",
            label="Reference panel",
        ),
    ]
    model: Annotated[str | None, Option("A panel that was fitted earlier.", "ID")]


class MarkingOptions(TypedDict, total=False):
    """How to mark an original. The core receives these as its `Settings`."""

    rate: Annotated[
        float | None,
        Option(
            "The mean share of values to change.",
            "R",
            default="the least that traces the expected leaks",
            label="Marks a copy",
        ),
    ]
    scheme: Annotated[
        str | None,
        Option("How marks are chosen.", "NAME", Settings.scheme, choices=SCHEMES, research=True),
    ]
    min_plausibility: Annotated[
        float | None,
        Option(
            "No mark makes a transition rarer than this.",
            "TAU",
            Settings.min_plausibility,
            research=True,
        ),
    ]
    rate_adjustment: Annotated[
        float | None,
        Option(
            "How hard the paper's schemes steer towards the rate.",
            "THETA",
            Settings.rate_adjustment,
            research=True,
        ),
    ]
    codewords: Annotated[
        int | None,
        Option("The number of Boneh-Shaw codewords.", "C", Settings.codewords, research=True),
    ]
    block_size: Annotated[
        int | None, Option("The number of values in a Boneh-Shaw block.", "R", research=True)
    ]
    privacy_overlap: Annotated[
        float | None,
        Option(
            "The share of marks that every copy carries.",
            "LAMBDA",
            Settings.privacy_overlap,
            research=True,
        ),
    ]
    epsilon: Annotated[
        float | None,
        Option(
            "Give every copy the same random errors, for differential privacy with this budget.",
            "EPSILON",
        ),
    ]
    resist_repair: Annotated[
        bool | None,
        Option(
            "Use higher biases, against colluders who pool their genomes and repair them. The "
            "planner sets it if needed.",
            research=True,
        ),
    ]


class CarrierOptions(TypedDict, total=False):
    """What else tells copies apart. One that is left out is as in the file's last release."""

    pseudonyms: Annotated[
        bool | None, Option("Give each recipient its own ids for people.", label="Pseudonyms")
    ]
    shuffle: Annotated[
        bool | None,
        Option(
            "Give each recipient its own order of rows.",
            default="only if a table's marks fall short and its order is free",
            label="Shuffle",
        ),
    ]
    exact: Annotated[
        bool | None,
        Option("Change no value. It needs `pseudonyms` or `shuffle`.", label="Exact values"),
    ]


class OwnerOptions(TypedDict, total=False):
    """Which earlier files an original is compared with."""

    owner: Annotated[str | None, Option("Whose data it is.", "NAME", repr(DEFAULT_OWNER))]
    separate: Annotated[
        bool | None,
        Option("Mark the file afresh, even if it overlaps an earlier one.", label="Separate"),
    ]


class LeakSizeOptions(TypedDict, total=False):
    smallest_leak: Annotated[
        int | float | str | None,
        Option(
            "The smallest leak that must convict a lone leaker: a number of rows, people or "
            "variants, or a share such as 5%.",
            "N|P%",
            default="one person of a cohort, 1% of a genome, or 1% of the rows but at least 200",
            label="Smallest leak",
        ),
    ]


class BoundOptions(TypedDict, total=False):
    false_accusation: Annotated[
        float | None,
        Option(
            "The most that the chance of naming any innocent may be.", "A", Threat.false_accusation
        ),
    ]


class ThreatOptions(LeakSizeOptions, BoundOptions, total=False):
    """The leaks to be ready for. The core receives these as a `Threat`."""

    recipients: Annotated[
        int | None, Option("How many will have a copy.", "N", Threat.recipients, label="Recipients")
    ]
    colluders: Annotated[
        int | None, Option("How many merge their copies.", "N", Threat.colluders, label="Colluders")
    ]
    noise: Annotated[
        float | None, Option("The share of values that they then scramble.", "Q", Threat.noise)
    ]
    goal: Annotated[
        float | None, Option("How often one of them must be convicted.", "P", Threat.goal)
    ]


class OriginalOptions(
    ReadingOptions, CompanionFiles, PanelOptions, MarkingOptions, LeakSizeOptions
):
    """How to read an original, and how to mark it."""


class SpecOptions(TypedDict, total=False):
    spec: Annotated[
        Data | None,
        Option("Options, keys and roles in TOML, as `dyepack describe` writes them.", "SPEC.toml"),
    ]


class IssueOptions(SpecOptions, OwnerOptions, CarrierOptions, OriginalOptions):
    """The options of `issue`, `register` and `describe`."""


class PlanOptions(ThreatOptions, OriginalOptions):
    """The options of `plan`."""


class TraceOptions(BoundOptions, total=False):
    """The options of `trace`."""

    dataset: Annotated[
        str | None, Option("Look only in this dataset and its other releases.", "ID")
    ]


@cache
def declared(*groups: type) -> Mapping[str, Option]:
    """The options of these typed dictionaries, by name."""
    found = {}
    for group in groups:
        for name, annotated in group.__annotations__.items():
            hint, option = get_args(annotated)
            found[name] = replace(option, kind=_kind_of(hint))
    return found


def _kind_of(hint: object) -> Kind:
    # The order matters: a file may be given as text, and text may stand for a list or a number.
    kinds: dict[object, Kind] = {
        File: "file",
        Sequence[str]: "texts",
        str: "text",
        float: "number",
        int: "integer",
        bool: "switch",
    }
    return next(kind for allowed, kind in kinds.items() if allowed in get_args(hint))


def checked(options: Mapping[str, Any], known: type) -> dict[str, Any]:
    """The options that were given. What is plainly wrong is refused before any upload."""
    if unknown := sorted(options.keys() - known.__annotations__.keys()):
        raise InputError(
            f"There is no option {unknown[0]}. Choose from {', '.join(known.__annotations__)}."
        )
    given = {name: value for name, value in options.items() if value is not None}
    if "panel" in given and "model" in given:
        raise InputError("Give `panel` or `model`, not both.")
    if "false_accusation" in given:
        require_range("--false-accusation", given["false_accusation"], 0, 1, ends="()")
    refuse_both(picked(Settings, given), given.get("smallest_leak"))
    if "smallest_leak" in given:
        size = leak_size(given["smallest_leak"])
        given["smallest_leak"] = size if isinstance(size, int) else f"{Decimal(repr(size)):%}"
    if known is PlanOptions:
        given["colluders"] = threat_of(given).colluders
    return given


def picked[T](kind: type[T], options: Mapping[str, Any]) -> T:
    """A dataclass, from those of the options that are its fields."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: options[name] for name in names if options.get(name) is not None})


def columns_of(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options.get(name) for name in ColumnOptions.__annotations__}


def threat_of(options: Mapping[str, Any]) -> Threat:
    """Fewer recipients than the usual coalition are all taken to be in it."""
    most = min(Threat.colluders, options.get("recipients") or Threat.colluders)
    return picked(Threat, {"colluders": most, **options})
