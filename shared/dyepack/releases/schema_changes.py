"""Give a table the roles that its last release had, and say how their columns differ."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from dyepack.domains.contract import Summary
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.tables.stated import UNCHANGED
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.columns import fold
from dyepack.tabular.naming import Names
from dyepack.tabular.roles import Role

_ENOUGH_VALUES = 100  # A role that was guessed from fewer values is guessed again.
_NAMES_SHOWN = 12

# A column's folded name, and how many columns before it have that name.
type _Key = tuple[str, int]


def roles_to_keep(catalogue: Catalogue, earlier: Release, guessed: Summary) -> dict[str, str]:
    """Map each column whose role today's guess would change to its role in the `earlier` release.

    Left out are derived columns, columns now seen to be ids, columns that were marked by name, and
    those of which the earlier release had too few values to judge.
    """
    old = earlier.summary.get("columns", ())
    if not (guessed.kind == earlier.summary["kind"] == "table" and earlier.has_sound_roles):
        return {}
    differing = {}
    for before, now in _pairs(earlier, guessed):
        was, role = _basic(old[before]["role"]), _basic(guessed.columns[now].role)
        # An id that is not taken for one would go out as it is.
        is_new_id = role == Role.ID and was in UNCHANGED
        is_marked_by_name = old[before]["changes"] and earlier.options.get("mark")
        if was != role and Role.DERIVED not in (was, role) and not (is_new_id or is_marked_by_name):
            differing[before] = now, was
    if not differing:
        return {}
    layout, names = catalogue.layout(earlier), Names([x.name for x in guessed.columns])
    assert isinstance(layout, TableLayout)
    columns = layout.columns
    return {
        names.label(now): was
        for before, (now, was) in differing.items()
        if np.count_nonzero(~columns[before].blank[columns[before].codes]) >= _ENOUGH_VALUES
    }


def about_columns(name: str, earlier: Release | None, summary: Summary) -> list[str]:
    """Return a warning of the columns that are new, gone or changed in role since `earlier`.

    `name` and `summary` are the new file's. The list is empty if nothing has changed.
    """
    if not (earlier and summary.columns and (old := earlier.summary.get("columns"))):
        return []
    pairs, columns = _pairs(earlier, summary), summary.columns
    old_names, names = Names([x["name"] for x in old]), Names([x.name for x in columns])
    kept, continued = {before for before, _ in pairs}, {now for _, now in pairs}
    changes = {
        "New": [
            f"{names.label(at)} ({x.role})" for at, x in enumerate(columns) if at not in continued
        ],
        "Gone": [old_names.label(at) for at in range(len(old)) if at not in kept],
        "Changed in role": [
            f"{names.label(now)} (from {old[before]['role']} to {columns[now].role})"
            for before, now in pairs
            if _basic(old[before]["role"]) != _basic(columns[now].role)
        ],
    }
    said = " ".join(f"{kind}: {_listed(some)}." for kind, some in changes.items() if some)
    if not said:
        return []
    return [
        f"The columns of {name} differ from those of {earlier.title}. {said} If a role is wrong, "
        "correct it in a `spec`."
    ]


def _basic(role: str) -> str:
    """Count an attribute as a measurement: it is one in a release with one row for each person."""
    return Role.MEASUREMENT.value if role == Role.ATTRIBUTE else role


def _pairs(earlier: Release, summary: Summary) -> list[tuple[int, int]]:
    """Return the old and the new place of each column that both releases have."""
    old = _places(x["name"] for x in earlier.summary["columns"])
    new = _places(x.name for x in summary.columns)
    return [(old[key], at) for key, at in new.items() if key in old]


def _places(names: Iterable[str]) -> dict[_Key, int]:
    """Map each column's folded name, with a count of earlier namesakes, to its position."""
    seen, places = Counter[str](), {}
    for at, name in enumerate(map(fold, names)):
        places[name, seen[name]] = at
        seen[name] += 1
    return places


def _listed(items: Sequence[str]) -> str:
    """Join items with commas for a message, and only count those past the twelfth."""
    more = len(items) - _NAMES_SHOWN
    return ", ".join(items[:_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)
