"""What the owner states with a file, and what the file takes over from earlier releases.

A forgotten option must not hand out real ids or change a value that has to stay. So an option holds
for later releases until the owner states another. This module loads no JIT.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from dyepack.releases.catalogue import Release
from dyepack.tabular.columns import fold
from dyepack.tabular.naming import Names

# The settings that describe the data's needs, and not the number of marks.
_LASTING_SETTINGS = ("min_plausibility", "privacy_overlap")
# A release's kinds of keys are passed on with its pseudonyms, and not as an option.
OF_A_STUDY = ("in_study", "keys", "placeholders", "row_key")
OF_ONE_FILE = ("sample", "kinds", "roles", *OF_A_STUDY)
_LARGEST_MOVE = re.compile(r":[\d.,]+$")


@dataclass(frozen=True)
class StatedOptions:
    """What the owner stated with a file. Leaving an option out does not ask for its default."""

    options: Mapping[str, Any] = field(default_factory=dict)  # of the fields of `ReadOptions`
    settings: Mapping[str, Any] = field(default_factory=dict)  # of the fields of `Settings`
    smallest_leak: int | float | str | None = None
    model: str | None = None
    separate: bool = False
    carriers: Mapping[str, bool] = field(default_factory=dict)  # of the fields of `Wanted`
    # For one of several files that are issued together:
    collection: str | None = None  # to join, unless it is a release of another
    shared_rate: float | None = None  # planned for them all
    shared_resistance: bool = False  # whether that rate goes with `resist_repair`
    lines_up_with: str | None = None  # the name of one whose rows may match its own by position
    mentioned: Sequence[str] = ()  # the keys of a study that it has in its text or its path
    forerunners: Sequence[str] | None = None  # in a study: the datasets whose place it may take


def settings_after(stated: Mapping[str, Any], earlier: Release) -> dict[str, Any]:
    """Return the stated settings, with an earlier release's lasting ones for those left out."""
    if stated.get("scheme", "sites") != "sites":
        return dict(stated)
    names = [*_LASTING_SETTINGS, *["resist_repair"] * bool(stated_rate(earlier))]
    return {name: earlier.settings[name] for name in names if name in earlier.settings} | {**stated}


def stated_rate(release: Release) -> float | None:
    """Return the rate of a release if its owner chose it, and None if the planner did."""
    return None if release.forecast else release.settings["rate"]


def column_names(release: Release) -> list[str]:
    """Return the names of a release's columns; none if its kind of data has no columns."""
    return [column["name"] for column in release.summary.get("columns", ())]


def has_same_columns(release: Release, kind: str, names: Sequence[str]) -> bool:
    """Tell whether a file has most of a release's columns, or its kind if it has no columns."""
    ours, theirs = set(map(fold, names)), set(map(fold, column_names(release)))
    if not (ours and theirs):
        return kind == release.summary["kind"]
    return 2 * len(ours & theirs) > min(len(ours), len(theirs))


def read_options_after(
    stated: Mapping[str, Any], earlier: Sequence[Release], names: Sequence[str]
) -> dict[str, Any]:
    """Return the options for reading a file that follows these releases, which are newest first.

    A stated option replaces the earlier one, except that `keep` adds to it. `names` are the columns
    of the file if it is an ordinary table. Columns are then followed by name, wherever they stand.
    """
    before = {name: value for name, value in earlier[0].options.items() if name not in OF_ONE_FILE}
    if stated.get("in_study"):
        before.pop("id_column", None)
    stated = {**stated, "columns": _columns_after(stated.get("columns", {}), earlier, names)}
    if not names or not (old_names := column_names(earlier[0])):
        keep = [*_as_list(before.get("keep")), *_as_list(stated.get("keep"))]
        return _without_empty({**before, **stated, "keep": list(dict.fromkeys(keep))})
    if isinstance(ids := before.get("id_column"), str):
        before["id_column"] = ",".join(x.text for x in _selections([ids], old_names, "id_column"))
    now_marked, now_kept = (_selected(stated, option, names) for option in ("mark", "keep"))
    keep = [*_lasting_entries("keep", earlier, names, now_marked), *_as_list(stated.get("keep"))]
    mark = stated.get("mark") or list(_lasting_entries("mark", earlier, names, now_kept))
    return _without_empty({**before, **stated, "keep": list(dict.fromkeys(keep)), "mark": mark})


def _columns_after(
    stated: Mapping[str, Any], earlier: Sequence[Release], names: Sequence[str]
) -> dict[str, Any]:
    """Return what is stated of each column, and what was stated in the newest release that had it.

    What is stated now adds to that, unless it gives the column another role.
    """
    header, settled, before = Names(names), set[int](), dict[int, Any]()
    for release in earlier if names else ():
        old = Names(column_names(release))
        for label, column in release.options.get("columns", {}).items():
            for at in _same_column(old, label, header) - settled:
                by = column.get("by") or ()
                has_groups = all(_same_column(old, other, header) for other in by)
                before[at] = {x: v for x, v in column.items() if x != "by" or has_groups}
        had = set(map(fold, old.header))
        settled.update(at for at, name in enumerate(names) if fold(name) in had)
    columns = {}
    for label, column in stated.items():
        old_column = before.pop(next(iter(header.places(label)), -1), {})
        keeps_role = column.get("role") in (None, old_column.get("role", "measurement"))
        columns[label] = {**old_column, **column} if keeps_role else column
    return {header.label(at): column for at, column in before.items()} | columns


def _same_column(old: Names, label: str, new: Names) -> set[int]:
    """Return the position in the `new` header of the column that `label` picks in the `old`.

    It goes by name, or else by name and place. The result is a set, which is empty if there is
    none.
    """
    for at in old.places(label)[:1]:
        name = fold(old.header[at])
        alike = {place for place in new.places(name) if fold(new.header[place]) == name}
        return alike if len(alike) == 1 else alike & {at}
    return set()


def missing_columns(earlier: Release, names: Sequence[str]) -> list[str]:
    """Return the columns that an earlier `keep` or `mark` named, and that a table now lacks."""
    old_names, present = column_names(earlier), set(map(fold, names))
    named = _selected(earlier.options, "keep", old_names)
    named |= _selected(earlier.options, "mark", old_names)
    return [name for name in old_names if name in named and fold(name) not in present]


@dataclass(frozen=True)
class _Selection:
    """One column's name, or a pattern with *, as `keep` or `mark` gave it."""

    text: str
    is_pattern: bool = False
    largest_move: str = ""  # such as ":0.5"

    def among(self, names: Sequence[str]) -> list[str]:
        """Return the column names that this selection picks."""
        if self.is_pattern:
            return [name for name in names if fnmatchcase(fold(name), fold(self.text))]
        return [name for name in names if fold(name) == fold(self.text)]


def _lasting_entries(
    option: str, earlier: Sequence[Release], names: Sequence[str], overruled: set[str]
) -> Iterator[str]:
    """Yield the entries of `keep` or `mark` that still hold for a table with these column `names`.

    `option` says which. For each column, the newest of the `earlier` releases that had it decides.
    The columns in `overruled` are left out.
    """
    settled, chosen = set(map(fold, overruled)), set[str]()
    for release in earlier:
        old_names = column_names(release)
        for each in _selections(_as_list(release.options.get(option)), old_names, option):
            matching = each.among(names)
            still_open = [name for name in matching if fold(name) not in settled | chosen]
            chosen.update(map(fold, still_open))
            # A pattern that is passed on whole also covers the columns of later releases.
            is_whole = each.is_pattern and still_open and still_open == matching
            yield from (x + each.largest_move for x in ([each.text] if is_whole else still_open))
        settled.update(map(fold, old_names))
        if settled.issuperset(map(fold, names)):
            return


def _selected(options: Mapping[str, Any], option: str, names: Sequence[str]) -> set[str]:
    """Return the columns, of those with these names, that `keep` or `mark` picks."""
    selections = _selections(_as_list(options.get(option)), names, option)
    return {name for selection in selections for name in selection.among(names)}


def _selections(entries: Sequence[str], names: Sequence[str], option: str) -> Iterator[_Selection]:
    """Yield each column name or pattern in the `entries` of an option such as `keep` or `mark`.

    Lists are split, and positions and ranges are turned into the table's column `names`.
    """
    place_of = {str(at + 1): at for at in range(len(names))}
    place_of |= {fold(name): at for at, name in enumerate(names)}

    def split(text: str) -> tuple[str, str]:
        move = option == "mark" and fold(text) not in place_of and _LARGEST_MOVE.search(text)
        return (text[: move.start()], move[0]) if move else (text, "")

    for entry in entries:
        # A comma or a colon may also be part of a name.
        parts = [entry] if fold(split(entry)[0]) in place_of else entry.split(",")
        for text, move in map(split, parts):
            ranges = [(text[:at], text[at + 1 :]) for at, x in enumerate(text) if x == ":"]
            known = (x for x in [(text, text), *ranges] if place_of.keys() >= set(map(fold, x)))
            if ends := next(known, None):
                first, last = sorted(place_of[fold(end)] for end in ends)
                yield from (_Selection(name, False, move) for name in names[first : last + 1])
            else:
                yield _Selection(text.strip(), "*" in text, move)


def _as_list(value: str | Sequence[str] | None) -> list[str]:
    """Return an option's value as a list of strings, which is empty for None."""
    return [value] if isinstance(value, str) else list(value or ())


def _without_empty(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options without those whose value is an empty list or mapping."""
    return {name: value for name, value in options.items() if value not in ([], (), {})}
