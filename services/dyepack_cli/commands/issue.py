"""`dyepack issue`."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import Any

import click

from dyepack.errors import InputError
from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.atomic import atomic_file
from dyepack_cli.client import Gateway, Json
from dyepack_cli.connection import connect
from dyepack_cli.destinations import check_outputs, copy_paths
from dyepack_cli.submissions import issue_copies, submit_original
from dyepack_cli.terminal import print_json, print_table, progress_bar, say, warn
from dyepack_cli.wording import describe_facts, describe_summary

# A name that does not depend on the file's name or place, so that the same bytes are one dataset.
DEFAULT_OWNER = "default"
_ROWS_SHOWN = 50


@click.command()
@click.argument("file", type=options.INPUT_FILE)
@click.option("--to", multiple=True, type=options.TEXT, metavar="NAME", help="A recipient.")
@click.option("--to-file", type=options.INPUT_FILE, help="Recipients, one a line.")
@click.option("--out", required=True, type=options.FOLDER, help="Copies go to OUT/NAME/.")
@click.option(
    "--owner",
    default=DEFAULT_OWNER,
    show_default=True,
    type=options.TEXT,
    metavar="NAME",
    help="Whose data it is.",
)
@options.model_option
@options.reading_options
@options.settings_options
@options.json_option
@options.data_dir_option
def issue(
    file: Path,
    to: tuple[str, ...],
    to_file: Path | None,
    out: Path,
    owner: str,
    model: str | None,
    reading: options.Reading,
    settings: dict[str, Any],
    as_json: bool,
    data_dir: Path | None,
) -> None:
    """Write each recipient its own copy of FILE.

    A recipient always gets the same copy, however often it is issued. A copy has changed values:
    it is not for diagnosis.
    """
    options.require_one_panel(reading, model)
    recipients = _recipients(to, to_file)
    paths = copy_paths(out, recipients, file.name)
    check_outputs(paths.values(), [file, to_file, reading.panel, reading.protect])

    with connect(data_dir) as gateway:
        fields = {"owner": owner, "model": model, **settings}
        registered = submit_original(gateway, "/v1/datasets", file, reading, fields)
        dataset = registered["dataset"]
        issuances = list(issue_copies(gateway, dataset, recipients))
        warn(line for result in (registered, *issuances) for line in result["warnings"])
        # As with cp, a copy is no more readable than its original.
        _download(gateway, dataset, paths, mode=file.stat().st_mode & 0o666 | 0o600)

    changed = {copy["recipient"]: copy["changed"] for i in issuances for copy in i["copies"]}
    copies = [
        {"recipient": name, "path": str(path), "changed": changed[name]}
        for name, path in paths.items()
    ]
    effects = _largest_effects(issuances)
    if as_json:
        print_json({"dataset": dataset, "copies": copies, "effects": effects})
        return
    say(f"{file.name}: {describe_summary(registered['summary'])}.")
    if details := registered["summary"]["details"]:
        say(f"({describe_facts(details)})")
    say(f"Issued {counted(len(copies), 'copy', 'copies')} of dataset {dataset}.\n", bold=True)
    rows = [(c["recipient"], f"{c['changed']:,}", c["path"]) for c in copies[:_ROWS_SHOWN]]
    print_table(("recipient", "points changed", "copy"), rows)
    if len(copies) > _ROWS_SHOWN:
        say(f"… and {len(copies) - _ROWS_SHOWN:,} more; --json lists them all.")
    if effects:
        say(f"\nEffect on the data ({describe_facts(effects)})")


def _recipients(named: tuple[str, ...], listed: Path | None) -> list[str]:
    names = [*named, *(_read_names(listed) if listed else ())]
    if not names:
        raise InputError("Name at least one recipient, with --to or --to-file.")
    if joined := next((name for name in names if re.search(r",\S", name)), None):
        warn([f"{joined} is taken as one name. Repeat --to, or list one name a line."])
    # The gateway knows a name by its composed form, however it was typed.
    return list(dict.fromkeys(unicodedata.normalize("NFC", name) for name in names))


def _read_names(path: Path) -> list[str]:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            lines = text.replace("\r", "\n").split("\n")
            return [name for line in lines if (name := line.strip())]
    raise InputError(f"{path} is not text. Save it as UTF-8, with one recipient a line.")


def _download(gateway: Gateway, dataset: str, paths: dict[str, Path], mode: int) -> None:
    with progress_bar("Writing copies") as progress:
        for done, (recipient, path) in enumerate(paths.items()):
            progress(done / len(paths), recipient)
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(path, mode) as copy:
                gateway.download(dataset, recipient, copy)


def _largest_effects(issuances: list[Json]) -> dict[str, float]:
    largest: dict[str, float] = {}
    for issuance in issuances:
        for name, value in issuance["effects"].items():
            largest[name] = max(value, largest.get(name, value))
    return largest
