"""How a caller follows the work: progress through `Bars`, and remarks through `log`."""

import logging
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from dyepack.progress import Progress, silent
from dyepack.wording import counted

log = logging.getLogger("dyepack_client")

Bars = Callable[[str], AbstractContextManager[Progress]]
"""Called with the title of a piece of work. What it yields is told how that work goes."""


def no_bars(title: str) -> AbstractContextManager[Progress]:
    return nullcontext(silent)


def naming_files(warnings_by_file: Iterable[tuple[str, Iterable[str]]]) -> list[str]:
    """Each warning once, with the name of its file in front unless it names that file already."""
    files_of: dict[str, list[str]] = {}
    for name, warnings in warnings_by_file:
        for warning in dict.fromkeys(warnings):
            files_of.setdefault(warning, []).append(name)
    named = []
    for warning, (first, *others) in files_of.items():
        if others:
            named.append(f"{first} and {counted(len(others), 'other file')}: {warning}")
        elif re.search(rf"(?<![\w.-]){re.escape(first)}(?![\w-])", warning) and (
            "." in first or warning.startswith(f"{first}: ")
        ):
            named.append(warning)
        else:
            named.append(f"{first}: {warning}")
    return named
