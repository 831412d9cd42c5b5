"""Say on which line of a spec each fault lies. The client and the workers both find faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dyepack.errors import InputError, SpecFault

_MOST_SHOWN = 20


@dataclass(frozen=True)
class SpecLines:
    """Where each name stands in a spec."""

    name: str  # of the spec's file
    lines: Sequence[Sequence[Any]]  # each is a line's number, then the names that lead to it

    def refusal(self, faults: Sequence[SpecFault]) -> InputError:
        """Return one error that has every fault on a line of its own, in the spec's order."""
        line_of = {tuple(path): line for line, *path in self.lines}

        def line(path: tuple[str, ...]) -> int:
            return line_of[path] if path in line_of else line(path[:-1]) if path else 0

        found = sorted(dict.fromkeys((line(x.path), x.cause) for x in faults), key=lambda x: x[0])
        said = [f"{self.name}{f', line {at}' * bool(at)}: {cause}" for at, cause in found]
        more = len(said) - _MOST_SHOWN
        return InputError("\n".join(said[:_MOST_SHOWN]) + f"\n… and {more:,} more." * (more > 0))
