"""The arguments and options that several commands share.

A command hands its flags on to the client as keyword arguments of the same names.
"""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from dyepack.wording import as_flags
from dyepack_client.options import DEFAULT_OWNER, CarrierOptions, Option, OwnerOptions, declared

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _InputFile(click.Path):
    """A file that can be read twice, as a repeated upload must."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = super().convert(value, param, ctx)
        if not Path(path).is_file():  # type: ignore[arg-type]
            self.fail(f"{value} is a pipe or a device. Save it as a file first.", param, ctx)
        return path


class _FileOrFolder(_InputFile):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return Path(value) if Path(value).is_dir() and value else super().convert(value, param, ctx)


class _Text(click.ParamType):
    name = "text"

    def convert(self, value: str, param: Any, ctx: Any) -> str:
        if not value:
            self.fail("it is empty.", param, ctx)
        if any("\ud800" <= character <= "\udfff" for character in value):
            self.fail("it is not valid text in the terminal's encoding.", param, ctx)
        return value


INPUT_FILE = _InputFile(exists=True, dir_okay=False, path_type=Path)
FILE_OR_FOLDER = _FileOrFolder(exists=True, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
TEXT = _Text()

data_dir_option = click.option(
    "--data-dir",
    type=FOLDER,
    envvar="DYEPACK_DATA_DIR",
    help="Where state is kept. Default: DYEPACK_DATA_DIR, or your user data folder.",
)
people_option = click.option(
    "--people", type=OUTPUT_FILE, help="Write whose records were found, by real id, as CSV."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class _ResearchFlag(click.Option):
    """A flag that `GroupedHelp` lists under a heading of its own."""


class GroupedHelp(click.Command):
    """A command whose help lists the research options after the everyday ones."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        everyday: list[tuple[str, str]] = []
        research: list[tuple[str, str]] = []
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                (research if isinstance(parameter, _ResearchFlag) else everyday).append(record)
        for heading, records in (("Options", everyday), ("Research options", research)):
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def flags_of(group: type, without: Collection[str] = ()) -> Decorator:
    """Add a flag for each option that the typed dictionary `group` declares."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name, option in reversed(list(declared(group).items())):
            if name not in without:
                _flag(name, option)(command)
        return command

    return decorate


def _flag(name: str, option: Option, default: object = None) -> Decorator:
    spelling = "--" + name.replace("_", "-")
    attributes: dict[str, Any] = {"metavar": option.metavar or None, "default": default}
    match option.kind:
        case "switch":
            attributes["is_flag"] = True
            # A carrier that is left out is as in the last release, so it takes a flag to drop it.
            if name in declared(CarrierOptions):
                spelling += f"/--no-{spelling[2:]}"
        case "texts":
            attributes |= {"type": TEXT, "multiple": True}
        case "text" if option.choices:
            attributes["type"] = click.Choice(option.choices)
        case kind:
            types = {"text": TEXT, "integer": int, "number": float, "file": INPUT_FILE}
            attributes["type"] = types[kind]
    kind_of_flag = _ResearchFlag if option.research else click.Option
    return click.option(spelling, cls=kind_of_flag, help=as_flags(option.description), **attributes)


owner_option = _flag("owner", declared(OwnerOptions)["owner"], DEFAULT_OWNER)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user gave. The gateway fills in the rest."""
    return {name: value for name, value in values.items() if value is not None and value != ()}
