"""A forecast in plain sentences."""

from dyepack.planning.coalitions import leaked_units
from dyepack.planning.forecasts import Outlook, Repair, Threat
from dyepack.planning.fragments import Fragments
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.wording import counted


def on_colluders(markable: Markable, chosen: Outlook, met: int, threat: Threat) -> str:
    """Say how often the `chosen` marks convict a colluder, and what they do if the threat is not
    met.

    `met` is the largest coalition against which they reach the threat's goal.
    """

    def leakers(count: int) -> str:
        return "a lone leaker" if count == 1 else f"one of {count} colluders"

    extent = markable.extent
    share = chosen.marks * extent.cells_per_mark / extent.over(len(markable.original))[1]
    of = "values" if extent.cells or extent.unit != "point" else f"{_unit_name(extent)}s"
    marks = f"{chosen.marks:,.0f} marks a copy ({share * 100:.2g}% of the {of})"
    against = (
        f"{leakers(threat.colluders)} among {threat.recipients:,} recipients, with "
        f"{threat.noise:.0%} noise,"
    )
    often = f"{chosen.convicts:.0%} of the time"
    units, leaked = extent.over(len(markable.original))[0], leaked_units(markable)
    part = f" That is for a leak of any {leaked:,} of the {units:,} people." * (leaked < units)
    if met == threat.colluders:
        return f"{marks} convict {against} {often}.{part}"
    instead = (
        f"They do convict {leakers(met)} at least {threat.goal:.0%} of the time."
        if met
        else f"They fall short of {threat.goal:.0%} even against a lone leaker who adds that noise."
    )
    return (
        f"The file is too short for this threat. {marks}, the most that the planner will use, "
        f"convict {against} {often}. {instead}{part}"
    )


def on_repair(repair: Repair, threat: Threat) -> str:
    """Say how often one of the colluders who pool and repair their genomes is convicted."""
    who = f"One of {repair.colluders} who pool their copies and repair them with a panel"
    if repair.convicts >= threat.goal:
        return f"{who} is convicted {repair.convicts:.0%} of the time."
    return f"{who} is convicted only {repair.convicts:.0%} of the time; that takes more SNPs."


def on_scheme(scheme: str) -> str:
    """Note that the forecast is for the scheme sites, and not for this weaker `scheme`."""
    return f"That is for the scheme sites; {scheme} is weaker with as many marks."


def on_fragments(
    markable: Markable, fragments: Fragments, smallest: int | None, threat: Threat
) -> str:
    """Say how small a part of one copy convicts its leaker, given as `smallest` units or None."""
    unit = _unit_name(markable.extent)
    units, _ = markable.extent.over(len(markable.original))

    def part(count: int) -> str:
        words = counted(count, unit, "people" if unit == "person" else None)
        return words if unit == "person" else f"{words} ({count / units * 100:.3g}% of the file)"

    often = f"{threat.goal:.0%} of the time"
    if smallest is None:
        return f"Even a whole copy, unchanged, convicts its leaker less than {often}."
    words = f"The smallest leak that convicts a lone leaker {often} is about {part(smallest)}"
    if fragments.has_bare_stretches:
        words += ", outside the parts that cannot be marked"
    if smallest <= fragments.asked:
        return f"{words}."
    words += f". A leak of {part(fragments.asked)} would need more marks than the planner uses"
    return words + (" unless it is given `smallest_leak`." if threat.smallest_leak is None else ".")


def _unit_name(extent: Extent) -> str:
    """What a user calls the parts of this data: row, person, variant, or point for a bare array."""
    if extent.unit != "point":
        return extent.unit
    return "point" if extent.unit_of is None else "variant"
