"""Results go to standard output; progress and warnings to standard error. Names stay text."""

import json
import logging
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

import click

from dyepack.progress import Progress, silent
from dyepack.wording import as_flags
from dyepack_client.watching import naming_files

if TYPE_CHECKING:
    from rich.console import Console

# Control characters could redraw the screen; a lone surrogate is a byte that was not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?%?")


def say(text: str = "", *, bold: bool = False) -> None:
    click.secho(_printable(text), bold=bold or None)


def note(text: str) -> None:
    click.echo(_printable(text), file=sys.stderr)


def warn(warnings: Iterable[str], about: str | None = None) -> None:
    """Print each warning once. `about` is the name of the file that they concern."""
    for warning in naming_files([(about, warnings)]) if about else dict.fromkeys(warnings):
        note(f"Warning: {as_flags(warning)}")


class Remarks(logging.Handler):
    """What the client logs, as notes and warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        note("Warning: " * (record.levelno >= logging.WARNING) + as_flags(record.getMessage()))


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns. No cell is cut or wrapped, so a name or an id can be copied whole."""
    cells = [[_printable(str(cell)) for cell in row] for row in (header, *rows)]
    columns = list(zip(*cells, strict=True))
    widths = [max(map(_width, column)) for column in columns]
    numeric = [all(_NUMBER.fullmatch(cell) for cell in column[1:]) for column in columns]
    for number, row in enumerate(cells):
        pads = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (
            pad + cell if right else cell + pad
            for cell, pad, right in zip(row, pads, numeric, strict=True)
        )
        say("  ".join(padded).rstrip(), bold=number == 0)


def _width(text: str) -> int:
    """Count the columns of a terminal that a text takes. Accents take none, and Chinese two."""
    visible = (x for x in text if unicodedata.category(x) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in visible)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar that vanishes when the work ends. A log or a pipe gets none, nor the light client."""
    if not sys.stderr.isatty() or not find_spec("rich"):
        yield silent
        return
    from rich import progress as bars

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[step]}", style="dim", markup=False),
    )
    with bars.Progress(*columns, console=_console(), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(_printable(title), total=None, step="")
        yield lambda done, step: bar.update(task, total=1, completed=done, step=_printable(step))


@cache
def _console() -> "Console":
    from rich.console import Console

    return Console(file=sys.stderr)


def _printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
