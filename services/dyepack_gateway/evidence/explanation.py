"""A verdict in plain words, for a reader who is no statistician."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any

from dyepack.wording import REST_UNEXPLAINED, is_partial, percent, score, sighting, whose_leak
from dyepack_gateway.evidence.chart import Chart, chart_of

_LOOSE_BOUND = 0.01
_LABELS = {"attributed": "Attributed", "inconclusive": "Inconclusive", "no_match": "No match"}
_ADVICE = {
    "attributed": (),
    "inconclusive": (
        "Look for a fuller or less altered version of the leak, and trace it exactly as found.",
        "Do not loosen the bound, or try one variant after another, just to get a name. "
        "Every trace adds to the chance of naming an innocent.",
        "For data that you have yet to share, choose more marks when you add the dataset.",
    ),
    "no_match": (
        "Check that this is the right file, and that copies of the data were issued from here.",
        "If only one dataset was searched, search them all.",
    ),
}
_UNTESTED = "This may be from the dataset below, but no recipient could be tested."
_NO_DATASET = "Nothing in this file points to a dataset, but not all of it could be checked."
_UNTESTED_ADVICE = ("Deal with the cause above, and trace the leak again.",)


@dataclass(frozen=True)
class Entry:
    term: str
    text: str


@dataclass(frozen=True)
class Accused:
    recipient: str
    issued: str
    coverage: str = ""  # how much of the leak shows this recipient's copy


@dataclass(frozen=True)
class Carried:
    recipient: str
    carrier: str
    score: str
    summary: str
    places: tuple[str, ...]


@dataclass(frozen=True)
class Explanation:
    verdict: str
    label: str
    headline: str
    assurance: str
    accused: tuple[Accused, ...]
    reasons: tuple[str, ...]  # why nobody is named, or else what to bear in mind
    advice: tuple[str, ...]
    chart: Chart | None
    meaning: tuple[Entry, ...]  # of the bound
    leak: tuple[Entry, ...]
    method: tuple[Entry, ...]
    carriers: tuple[Carried, ...] = ()  # none if marks alone were tried


def explain(attribution: Mapping[str, Any]) -> Explanation:
    verdict, chart = attribution["verdict"], chart_of(attribution)
    issued = {entry["recipient"]: entry["issued_at"] for entry in attribution["ranking"]}
    coverage = attribution.get("coverage", ())
    covered = {one["recipient"]: one["summary"] for one in coverage}
    untested = verdict == "inconclusive" and not issued
    why_untested = _UNTESTED if attribution["dataset"] else _NO_DATASET
    return Explanation(
        verdict,
        _LABELS[verdict],
        why_untested if untested else _headline(verdict, attribution["accused"], coverage),
        _assurance(verdict, attribution["false_accusation"]),
        tuple(
            Accused(name, moment(issued[name]), covered.get(name, "not measured"))
            for name in attribution["accused"]
        ),
        tuple(attribution["warnings"]),
        _UNTESTED_ADVICE if untested else _ADVICE[verdict],
        chart,
        _meaning(attribution["false_accusation"]) if chart else (),
        _leak(attribution),
        _method(attribution),
        _carriers(attribution.get("carriers", ())),
    )


def moment(timestamp: str) -> str:
    time = datetime.fromisoformat(timestamp).astimezone(UTC)
    return f"{time.day} {time:%B %Y, %H:%M:%S} UTC"


def odds(chance: float) -> str:
    """Such as "1 in 1,000". It is a ceiling, so it is never rounded to a smaller chance."""
    exact = Fraction(str(chance))
    if exact >= 1:
        return "certainty"
    if exact < Fraction(1, 10**12):
        return str(chance)
    if exact > Fraction(1, 10):
        return f"{-(-exact * 100 // 1)} in 100"
    return f"1 in {1 // exact:,}"


def _headline(verdict: str, accused: Sequence[str], coverage: Sequence[Mapping[str, Any]]) -> str:
    if verdict == "no_match":
        return "This file does not match any dataset that was searched."
    if not accused:
        return "The evidence is not strong enough to name anyone."
    return whose_leak(accused, coverage) + f" {REST_UNEXPLAINED}" * is_partial(coverage)


def _assurance(verdict: str, bound: float) -> str:
    if verdict == "no_match":
        return "Nobody is accused."
    if verdict == "inconclusive":
        return "Nobody is accused, and nobody is cleared."
    sentence = f"The chance that this trace names any innocent recipient is at most {odds(bound)}."
    if bound > _LOOSE_BOUND:
        sentence += " That is a loose bound: treat this verdict as a lead, not as a finding."
    return sentence


def _meaning(bound: float) -> tuple[Entry, ...]:
    return (
        Entry(
            "It limits the chance of naming an innocent.",
            "A recipient is innocent if the leak was made without its copy. The chance that a "
            f"trace like this names even one such recipient is at most {odds(bound)}. That limit "
            "is the bound. The chance comes from the random choices that made the copies, so the "
            "bound holds whatever was done to the leak, provided that those choices stayed secret.",
        ),
        Entry(
            "It is not the probability of guilt.",
            "It says how seldom the method names an innocent, not how likely it is that a given "
            "recipient is at fault. Weigh it with whatever else is known.",
        ),
        Entry(
            "It holds for each trace, so repeated traces add up.",
            f"Over ten different traces, the limit is {odds(float(Fraction(str(bound)) * 10))}. "
            "Ask how many files or settings were tried before this one.",
        ),
        Entry(
            "It is about the part of the leak that shows the copy.",
            "A recipient is named if any of its copy is in the leak, even one id that somebody "
            "quoted. The coverage estimates how much of the leak that is.",
        ),
        Entry(
            "It shows whose copy leaked, not who leaked it or why.",
            "A copy may have been stolen, lost or passed on, at the recipient or on its way there.",
        ),
        Entry(
            "It is no proof against an owner who lies.",
            "The owner of the data, and whoever runs this service, can make any recipient’s copy, "
            "and so could forge a leak. No receipt or signature rules that out.",
        ),
        Entry(
            "It clears nobody.",
            "A recipient who is not named may still have had a part in the leak. A score below the "
            "threshold shows neither guilt nor innocence.",
        ),
    )


def _carriers(findings: Sequence[Mapping[str, Any]]) -> tuple[Carried, ...]:
    if all(finding["carrier"] == "marks" for finding in findings):
        return ()
    return tuple(
        Carried(
            finding["recipient"],
            finding["carrier"].capitalize(),
            score(finding["log10_evidence"]),
            finding["summary"],
            tuple(sighting(**place) for place in finding["found_in"]),
        )
        for finding in findings
    )


def _leak(attribution: Mapping[str, Any]) -> tuple[Entry, ...]:
    only = {"filename": attribution["leak_filename"], "sha256": attribution["leak_sha256"]}
    files, entries = attribution.get("leak_files") or [only], []
    for number, file in enumerate(files, 1):
        term = f"File {number} of {len(files)}" if len(files) > 1 else "File"
        entries += [Entry(term, file["filename"]), Entry("SHA-256", file["sha256"])]
    entries.append(Entry("Read as", attribution.get("read_as", "")))
    if attribution["dataset"]:
        matched = percent(round(1e4 * (attribution.get("leak_matched") or 0)), 10_000)
        study = attribution.get("study")
        tested = "tested" if attribution["ranking"] else "on record"
        entries += [
            Entry("Dataset", attribution["filename"]),
            Entry("Study", f"{study['name']}, of {study['created_at'][:10]}" if study else ""),
            Entry("Owner", attribution["owner"]),
            Entry("Size", attribution.get("leak_size") or ""),
            Entry("Matched", f"{matched} of the leak" * bool(attribution.get("leak_size"))),
            Entry("Matched by", attribution["matched_by"]),
            Entry(f"Recipients {tested}", f"{attribution['recipients']:,}"),
        ]
    return tuple(entry for entry in entries if entry.text)


def _method(attribution: Mapping[str, Any]) -> tuple[Entry, ...]:
    texts = {
        "Traced": moment(attribution["traced_at"]),
        "Software": f"dyepack {attribution['version']}",
        "Method": attribution["method"],
        "Bound asked for": str(attribution["false_accusation"]),
        "Trace id": attribution["id"],
        "Dataset id": attribution["dataset"],
    }
    return tuple(Entry(term, text) for term, text in texts.items() if text)
