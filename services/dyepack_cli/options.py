"""The arguments and options that several commands share.

A command hands its flags on to the client as keyword arguments of the same names.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dyepack.planning.forecasts import Threat
from dyepack.schemes.settings import SCHEMES
from dyepack_client.options import DEFAULT_OWNER

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _InputFile(click.Path):
    """A file that can be read twice, as a repeated upload must."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = super().convert(value, param, ctx)
        if not Path(path).is_file():  # type: ignore[arg-type]
            self.fail(f"{value} is a pipe or a device. Save it as a file first.", param, ctx)
        return path


class _Text(click.ParamType):
    name = "text"

    def convert(self, value: str, param: Any, ctx: Any) -> str:
        if not value:
            self.fail("it is empty.", param, ctx)
        if any("\ud800" <= character <= "\udfff" for character in value):
            self.fail("it is not valid text in the terminal's encoding.", param, ctx)
        return value


INPUT_FILE = _InputFile(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
TEXT = _Text()

data_dir_option = click.option(
    "--data-dir",
    type=FOLDER,
    envvar="DYEPACK_DATA_DIR",
    help="Where state is kept. Default: DYEPACK_DATA_DIR, or your user data folder.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def flags(**options: dict[str, Any]) -> Decorator:
    """Add a flag for each keyword, with these arguments to `click.option`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name, attributes in reversed(options.items()):
            click.option("--" + name.replace("_", "-"), **attributes)(command)
        return command

    return decorate


def valued(kind: Any, metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": help, **more}


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Only what the user chose: the rest is for the gateway to fill in."""
    return {k: v for k, v in values.items() if v is not None and v is not False and v != ()}


_COLUMNS = {
    "column": valued(TEXT, "NAME", "The column of a table's sequences; FIRST:LAST in wide form."),
    "id_column": valued(TEXT, "NAME", "The column that says whose row it is."),
    "order_column": valued(TEXT, "NAME", "The column that orders one person's rows."),
}
column_options = flags(**_COLUMNS)
reading_options = flags(
    panel=valued(INPUT_FILE, "FILE", "Other people's data, to learn what is plausible."),
    protect=valued(INPUT_FILE, "FILE", "Points never to mark: a list of ids, or a BED file."),
    pedigree=valued(INPUT_FILE, "FILE", "A cohort's families, if not a .fam beside the file."),
    sample=valued(TEXT, "NAME", "One person of a VCF. Without it, many samples are a cohort."),
    **_COLUMNS,
    mark=valued(
        TEXT,
        "COLUMN[:MOST]",
        "Mark only these columns of a table; MOST is the largest move. Default: its measurements.",
        multiple=True,
    ),
    keep=valued(TEXT, "COLUMN", "Never change these columns of a table.", multiple=True),
    max_detour=valued(float, "METRES", "How far a mark may move a place."),
)
settings_options = flags(
    scheme=valued(click.Choice(SCHEMES), "NAME", f"{', '.join(SCHEMES)}. Default: sites."),
    rate=valued(float, "R", "The mean share of points to change. Default: the planner's."),
    smallest_leak=valued(
        TEXT,
        "N|P%",
        "The rows, people or points, or the share, whose leak must convict. Default: one person "
        "of a cohort, 1% of a genome, or 1% of the rows but no fewer than 200.",
    ),
    min_plausibility=valued(float, "TAU", "No mark makes a transition rarer than this."),
    rate_adjustment=valued(float, "THETA", "How hard the paper's schemes steer to the rate."),
    codewords=valued(int, "C", "The number of Boneh-Shaw codewords."),
    block_size=valued(int, "R", "The points in a Boneh-Shaw block."),
    privacy_overlap=valued(float, "LAMBDA", "The share of marks that every copy carries."),
    epsilon=valued(float, "EPSILON", "The privacy budget of randomized response."),
    resist_repair={
        "is_flag": True,
        "help": "Higher biases, against pooled repair of genomes. The planner sets it if needed.",
    },
)
threat_options = flags(
    recipients=valued(int, "N", f"How many will have a copy. Default: {Threat.recipients}."),
    colluders=valued(int, "N", f"How many merge their copies. Default: {Threat.colluders}."),
    noise=valued(float, "Q", f"The share of points they then flip. Default: {Threat.noise}."),
)
model_option = click.option(
    "--model", type=TEXT, metavar="ID", help="A panel fitted earlier by `dyepack fit`."
)
owner_option = click.option(
    "--owner",
    default=DEFAULT_OWNER,
    show_default=True,
    type=TEXT,
    metavar="NAME",
    help="Whose data it is.",
)
# Each has a --no- form, since one that is left out is as it was in the file's last release.
CARRIERS = {
    "pseudonyms": "Give each recipient its own ids for people.",
    "shuffle": "Give each recipient its own order of rows.",
    "exact": "Change no value. It needs one of those two.",
}


def carrier_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for name, help in reversed(CARRIERS.items()):
        click.option(f"--{name}/--no-{name}", default=None, help=help)(command)
    return command
