"""The gateway's answers, in sentences."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from dyepack.wording import counted, listed
from dyepack_client.results import ColumnRole, Json, RecipientShare, Registered

ROLE_HEADINGS = ("role", "largest move", "columns")
_NAME_WIDTH, _MOST_NAMED = 40, 100
_UNSHOWN_DETAILS = ("rows", "fixes", "a point is", "fixes in a window")


def describe_summary(summary: Json) -> str:
    """A file's format and size, such as "VCF 4.2, 7,690 variants, 99 people"."""
    details, points = summary["details"], summary["points"]
    match summary["kind"]:
        case "table":
            size = counted(details.get("rows", points), "row")
        case "track":
            size = counted(details.get("fixes", points), "position")
        case "checkins":
            size = counted(points, "check-in")
        case "cohort" if "rows" not in details:
            size = counted(points, "genotype")
        case _:
            size = counted(details.get("rows", points), "variant")
    people = f", {summary['people']:,} people" if summary["people"] > 1 else ""
    return f"{summary['format']}, {size}{people}"


def describe_details(details: Json) -> str:
    """What else was recognised in a file, beyond what `describe_summary` says."""
    return describe_facts({x: value for x, value in details.items() if x not in _UNSHOWN_DETAILS})


def describe_facts(facts: Mapping[str, object]) -> str:
    return "; ".join(f"{name.replace('_', ' ')}: {_figure(value)}" for name, value in facts.items())


def describe_roles(columns: Sequence[ColumnRole]) -> list[tuple[str, str, str]]:
    """A line for each column that may change, and one for each role among the rest."""
    lines, staying = [], defaultdict(list)
    for place, column in enumerate(columns, 1):
        name = column.name[:_NAME_WIDTH] or f"column {place}"
        role = f"{column.role} ({column.note})" if column.note else column.role
        if column.largest_move:
            lines.append((role, f"{column.largest_move:g}", name))
        elif column.changes:
            lines.append((role, "another value", name))
        else:
            staying[role].append(name)
    if more := len(lines[_MOST_NAMED:]):
        lines[_MOST_NAMED:] = [("…", "", f"and {more:,} more; `dyepack describe` lists them all")]
    return lines + [(role, "none", listed(names, _MOST_NAMED)) for role, names in staying.items()]


def _figure(value: object) -> str:
    if isinstance(value, float) and abs(value) < 1000:
        return f"{value:.4g}"
    return f"{value:,.0f}" if isinstance(value, int | float) else str(value)


def describe_time(timestamp: str) -> str:
    """An RFC 3339 time in UTC, to the minute."""
    return f"{timestamp[:10]} {timestamp[11:16]} UTC"


def describe_lineage(release: Registered) -> str:
    lineage = release.lineage
    assert lineage
    return (
        f"{release.filename} is a release in collection {release.collection}, and follows dataset "
        f"{lineage.follows}. Of the values that may be marked, {lineage.inherited:,} keep their "
        f"marks, {lineage.added:,} are new, and {lineage.retired:,} are no longer marked."
    )


SHARE_HEADINGS = ("share of", "tables", "people", "by its values alone")


def describe_shares(shares: Iterable[RecipientShare]) -> Iterator[tuple[str, ...]]:
    """Give a row for each recipient's share, under SHARE_HEADINGS."""
    for share in shares:
        advice = share.forecast["advice"] if share.forecast else ""
        yield share.recipient, f"{len(share.tables):,}", f"{share.people:,}", advice
