"""The keyword arguments of the calls. Each is named as its flag and its form field are.

One that is None is left out, so the gateway's default applies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from decimal import Decimal
from typing import Any, TypedDict

from dyepack.errors import InputError, require_range
from dyepack.planning.forecasts import Threat, leak_size, refuse_both
from dyepack.schemes.settings import Settings
from dyepack_client.files import Data

# A name that does not depend on the file's name or place, so that the same bytes are one dataset.
DEFAULT_OWNER = "default"


class ColumnOptions(TypedDict, total=False):
    """How to read a table, be it the original or its panel."""

    column: str | None
    id_column: str | None
    order_column: str | None


class OriginalOptions(ColumnOptions, total=False):
    """How to read an original, and how to mark it."""

    panel: Data | None
    model: str | None
    protect: Data | None
    pedigree: Data | None
    sample: str | None
    mark: str | Sequence[str] | None  # each as COLUMN or COLUMN:MOST
    keep: str | Sequence[str] | None
    max_detour: float | None

    scheme: str | None
    rate: float | None
    min_plausibility: float | None
    rate_adjustment: float | None
    codewords: int | None
    block_size: int | None
    privacy_overlap: float | None
    epsilon: float | None
    resist_repair: bool | None
    smallest_leak: int | float | str | None  # a count, or a share as 0.05 or "5%"


class IssueOptions(OriginalOptions, total=False):
    owner: str | None
    separate: bool | None
    pseudonyms: bool | None
    shuffle: bool | None
    exact: bool | None


class PlanOptions(OriginalOptions, total=False):
    recipients: int | None
    colluders: int | None
    noise: float | None
    false_accusation: float | None
    goal: float | None


class TraceOptions(TypedDict, total=False):
    dataset: str | None
    false_accusation: float | None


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
