"""Numbers and settings, as messages give them.

A message is stored once and read in many places, so it names a setting one way: by its name in the
API and in Python, between backticks, as in `id_column` or `order_column=date:dmy`. The command line
shows that with `as_flags`, and the console with the labels of its fields.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

# The apostrophe is here too, so that dropping one leading apostrophe always gives the text back.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_NUMBER = re.compile(r"-\d*[.,]?\d+([eE][-+]?\d+)?", re.ASCII)
REST_UNEXPLAINED = "Nothing shows where the rest came from."
_NEARLY_ALL = 0.75  # of a leak; noise and rounding hide some of even a whole copy
_MOST_IN_A_SENTENCE = 4
_BEYOND_WORDS, _HIGHEST_SCORE = 12, 100  # in log10
MOST_LINES = 20  # of one file, that a verdict lists
# The second form is how a number out of range is refused: "min_plausibility must be a number…".
_SETTING = re.compile(r"`([a-z][a-z_]*)(?:=([^`]*))?`|^([a-z][a-z_]*)(?= must be )")


def as_flags(message: str) -> str:
    """Rewrite each setting in a message as its flag: `--id-column`, `--order-column date:dmy`."""

    def flag(found: re.Match[str]) -> str:
        name, value = found[1] or found[3], found[2]
        if value == "false":
            name, value = f"no_{name}", None
        return "--" + name.replace("_", "-") + (f" {value}" if value else "")

    return _SETTING.sub(flag, message)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun in the singular or plural, such as "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join the first few names with commas, and say how many more there are."""
    more = len(names) - most
    return ", ".join(name[:100] for name in names[:most]) + f" and {more:,} more" * (more > 0)


def counted_units(number: int, unit: str) -> str:
    """Write a number of rows, people, variants or the like, such as "1,200 people"."""
    return counted(number, unit, "people" if unit == "person" else None)


def percent(part: int, whole: int) -> str:
    """Write `part` of `whole` as a percentage, rounded down so that 100% means all of it."""
    if 0 < 1000 * part < whole:
        return "under 0.1%"
    return f"{1000 * part // whole / 10:g}%"


def sighting(file: str, count: int, lines: Sequence[int]) -> str:
    """Return words for where something was found, such as "3 in notes.ipynb, lines 12–14, 20"."""
    starts = [line for line in lines if line - 1 not in lines]
    stops = [line for line in lines if line + 1 not in lines]
    runs = [f"{a}–{b}" if b > a else str(a) for a, b in zip(starts, stops, strict=True)]
    where = f", line{'s' * (len(lines) > 1)} {', '.join(runs)}" if lines else ""
    return f"{count:,} in {file}{where}{' and on' * (len(lines) >= MOST_LINES)}"


def whose_leak(accused: Sequence[str], coverage: Sequence[Mapping[str, Any]]) -> str:
    """Return a sentence on whose copies a leak came from, all of it or only a part.

    `accused` are their names, and `coverage` has the share of the leak that shows each one's copy.
    """
    *others, last = accused
    if len(accused) > _MOST_IN_A_SENTENCE:
        whose = f"the copies issued to the {len(accused)} recipients below"
    elif others:
        whose = f"the copies issued to {', '.join(others)} and {last}"
    else:
        whose = f"the copy issued to {last}"
    if not is_partial(coverage):
        return f"This leak came from {whose}."
    extent = "" if others else f": {coverage[0]['summary']}"
    return f"Part of this leak came from {whose}{extent}."


def scan_headline(scan: Mapping[str, Any]) -> str:
    """Say in one line what a scan found."""
    files, unread = counted(scan["files"], "file"), len(scan["skipped"])
    rest = f" {unread:,} could not be cleared." * bool(unread)
    if scan["outcome"] == "found":
        return f"Found your data in {len(scan['findings']):,} of {files}.{rest}"
    return f"Nothing was found in {files}.{rest}" if unread else f"All clean: {files} read."


def is_partial(coverage: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether the accused's copies together cover under three quarters of a leak.

    `coverage` has each one's share. It is empty in verdicts from before 0.3.0, which gives False.
    """
    return bool(coverage) and sum(one["share"] for one in coverage) < _NEARLY_ALL


def chance_by_luck(log10_evidence: float) -> str:
    """Put evidence as the most that the chance of reaching it by luck can be: "1 in 20,000"."""
    if log10_evidence >= _BEYOND_WORDS:
        return "under 1 in a trillion"
    odds = int(10**log10_evidence)
    return f"1 in {odds - odds % 10 ** max(len(str(odds)) - 2, 0):,}"


def score(log10_evidence: float) -> str:
    """Write evidence as a score, such as "12.3". Past 100, its size tells a reader nothing more."""
    return f"{log10_evidence:.1f}" if log10_evidence < _HIGHEST_SCORE else f"over {_HIGHEST_SCORE}"


def as_text(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula."""
    # Some locales take a full-width sign for the plain one.
    start = unicodedata.normalize("NFKC", text).lstrip()
    return f"'{text}" if start.startswith(_FORMULA_STARTS) else text


def as_cell(value: str) -> str:
    """Make a value safe for a spreadsheet as `as_text` does, but leave a negative number alone."""
    return value if _NUMBER.fullmatch(value) else as_text(value)


def spreadsheet_csv(rows: Iterable[Iterable[object]], newline: str = "\n") -> str:
    """Write rows as CSV that is safe to open in a spreadsheet: no cell is taken for a formula."""
    text = io.StringIO()
    plain = csv.writer(text, lineterminator=newline)
    quoted = csv.writer(text, lineterminator=newline, quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [as_cell(x) if isinstance(x, str) and not x.isalnum() else x for x in row]
        # Unquoted, a spreadsheet that splits at semicolons or tabs would find a cell inside a cell.
        splits = any(isinstance(x, str) and (";" in x or "\t" in x) for x in cells)
        (quoted if splits else plain).writerow(cells)
    return text.getvalue()


def timestamp(seconds: float) -> str:
    """Write seconds since 1970 as an ISO 8601 time in UTC."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
