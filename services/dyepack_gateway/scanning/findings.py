"""Put a scan together from its job and its attributions, and list the people whom they found."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from dyepack.wording import counted, spreadsheet_csv
from dyepack_state.catalogue.people import name_people
from dyepack_state.jobs.records import Job
from dyepack_state.store import Store

_PEOPLE_HEADER = ("id", "dataset", "found_in", "columns", "match")


def scan_of(job: Job, attributions: Sequence[Job]) -> dict[str, Any]:
    """Return a finished scan with a finding for each file. `attributions` are those still kept."""
    assert job.result
    scan = {"id": job.id, **job.result}
    findings = [finding for one in attributions for finding in _findings_in(one)]
    if lost := len(scan["attributions"]) - len(attributions):
        gone = f"{counted(lost, 'finding')} of this scan went with an erased owner, or expired."
        scan["warnings"] = [*scan["warnings"], gone]
    outcome = "found" if scan["attributions"] else "incomplete" if scan["skipped"] else "clean"
    findings.sort(key=lambda finding: (finding["path"], finding["commit"] or ""))
    return scan | {"outcome": outcome, "findings": findings}


def _findings_in(attribution: Job) -> Iterator[dict[str, Any]]:
    """Yield a finding for each file that holds the content which an attribution is about."""
    result, private = attribution.result, attribution.private
    assert result
    datasets = [result["dataset"], *(one["dataset"] for one in private["people"])]
    for path, commit in private["locations"]:
        yield {
            "path": path,
            "commit": commit,
            "verdict": result["verdict"],
            "accused": result["accused"],
            "coverage": result.get("coverage", []),
            "datasets": list(dict.fromkeys(datasets)),
            "people": private["count"],
            "attribution": attribution.id,
        }


def people_csv(store: Store, tenant: str, attributions: Sequence[Job]) -> bytes:
    """Return a CSV file with a row for each person and file in these attributions."""
    parts = [spreadsheet_csv([_PEOPLE_HEADER])]
    for attribution in attributions:
        for files, found in _by_file(attribution):
            people = name_people(store, tenant, found)
            parts += [
                spreadsheet_csv(
                    (
                        x.id,
                        x.dataset,
                        file,
                        ";".join(x.columns),
                        "sure" if x.is_sure else "doubtful",
                    )
                    for x in people
                )
                for file in files
            ]
    return "".join(parts).encode(errors="replace")


def _by_file(attribution: Job) -> list[tuple[Sequence[str], Sequence[Any]]]:
    """Group an attribution's people by content: the names of its files, and who is in them."""
    private = attribution.private
    if "locations" in private:
        return [([path for path, _ in private["locations"]], private["people"])]
    of_file = defaultdict(list)
    for found in private["people"]:
        of_file[found["file"]].append(found)
    return [([file], found) for file, found in of_file.items()]
