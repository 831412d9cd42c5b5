"""The ids of people who withdraw, and the notice that each of their holders is sent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dyepack.errors import InputError
from dyepack.wording import listed, spreadsheet_csv
from dyepack_client.destinations import check_outputs, copy_paths, noting_replacement, output_file
from dyepack_client.files import Data, as_file
from dyepack_client.recipients import read_lines
from dyepack_client.results import Holders

Ids = str | int | Iterable[str | int]
NOTICE = "withdrawn.csv"


def people_ids(ids: Ids, from_file: Data | None) -> list[str]:
    """Return the ids that were given, and those in a file that has one a line."""
    given = [str(id).strip() for id in ([ids] if isinstance(ids, str | int) else ids)]
    if from_file is not None:
        given += read_lines(as_file(from_file), "id")
    if not (given := list(dict.fromkeys(filter(None, given)))):
        raise InputError("Give at least one person's id, or a file that has one a line.")
    return given


def write_notices(found: Holders, out: Path, inputs: Iterable[Path | None]) -> Holders:
    """Write `out/NAME/withdrawn.csv` for each holder, and return the holders with those paths."""
    paths = copy_paths(out, [holder.recipient for holder in found.holders], NOTICE)
    check_outputs(paths.values(), inputs)
    earlier: list[Path] = []
    for holder in found.holders:
        path = paths[holder.recipient]
        with noting_replacement([path], earlier), output_file(path) as file:
            file.write(notice_csv(holder.ids, holder.records).encode())
    warnings = list(found.warnings)
    if earlier:
        warnings.append(
            f"Other people's notices were replaced: {listed(list(map(str, earlier)))}. If those "
            "were not sent, withdraw those people again, with another `out`."
        )
    if stale := sorted(map(str, set(out.glob(f"*/{NOTICE}")) - set(paths.values()))):
        warnings.append(f"Notices of an earlier withdrawal are still there: {listed(stale)}.")
    holders = [replace(holder, notice=paths[holder.recipient]) for holder in found.holders]
    return replace(found, holders=holders, warnings=warnings)


def notice_csv(ids: Sequence[str], records: Sequence[Mapping[str, str]]) -> str:
    """Write a notice as CSV. Only where some ids are not people's does it say what each is."""
    if not records:
        return spreadsheet_csv([["id"], *([id] for id in ids)])
    others = ([record["id"], record["kind"]] for record in records)
    return spreadsheet_csv([["id", "kind"], *([id, "person"] for id in ids), *others])
