"""What an evaluation hands back: tables to read, plots, and every figure as CSV."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dyepack.evaluation.measures import Estimate
from dyepack.evaluation.plots import Plot
from dyepack.evaluation.trials import Case, Outcome, Results
from dyepack.wording import spreadsheet_csv

ABSENT = "–"


@dataclass(frozen=True)
class Table:
    """One table of a report, with every cell already formatted as text."""

    name: str  # of its CSV file
    title: str
    note: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def to_markdown(self) -> str:
        """Return the title, the note and the rows as Markdown."""
        lines = (self.header, ("---",) * len(self.header), *self.rows)
        grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"### {self.title}\n\n{self.note}\n\n{grid}\n"


@dataclass(frozen=True)
class Report:
    """The result of an evaluation: tables to read, plots, and every case's figures."""

    tables: tuple[Table, ...]
    plots: tuple[Plot, ...]
    cases: tuple[dict[str, Any], ...]  # every case's settings and measures, as numbers
    failures: tuple[str, ...] = ()  # where the false-accusation bound was exceeded

    def to_markdown(self) -> str:
        """Return all the tables as one Markdown text."""
        return "\n".join(table.to_markdown() for table in self.tables)

    def to_json(self) -> dict[str, Any]:
        """Return the tables, the cases and the failures as values that JSON can hold."""
        return {
            "tables": [asdict(table) for table in self.tables],
            "cases": list(self.cases),
            "failures": list(self.failures),
        }

    def write(self, folder: str | Path) -> list[Path]:
        """Save the report in a folder, and return the paths of the files.

        They are tables.md, cases.csv, a CSV file for each table and a PNG file for each plot.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        markdown = folder / "tables.md"
        markdown.write_text(self.to_markdown(), encoding="utf-8")
        cases = [list(self.cases[0]), *(list(case.values()) for case in self.cases)]
        return [
            markdown,
            _write_csv(folder / "cases.csv", cases),
            *(_write_csv(folder / f"{t.name}.csv", (t.header, *t.rows)) for t in self.tables),
            *(plot.draw(folder / f"{plot.name}.png") for plot in self.plots),
        ]


def make_report(
    results: Results,
    tables: Iterable[Table],
    plots: Iterable[Plot] = (),
    failures: Iterable[str] = (),
) -> Report:
    """Return a report with these tables and plots, and the figures of every case in `results`."""
    cases = tuple(_case_row(results, case) for case in results)
    return Report(tuple(tables), tuple(plots), cases, tuple(failures))


def _case_row(results: Results, case: Case) -> dict[str, Any]:
    """Return a dict of a case's settings, and of each measure with the ends of its interval."""
    row = {
        **asdict(case.settings),
        "points": case.subjects.points,
        "recipients": case.recipients,
        "attack": case.attack.name,
        "colluders": case.attack.colluders,
        "flips": case.attack.flips,
        "strength": case.attack.strength,
        "detector": case.detector,
        "false_accusation": case.false_accusation,
        "search_width": case.search_width,
        "trials": len(results.values(case, "top")),
    }
    for measure in Outcome._fields:
        found = results.estimate(case, measure)
        for end, number in (("", found.value), ("_low", found.low), ("_high", found.high)):
            row[measure + end] = round(number, 6) if math.isfinite(number) else None
    return row


def make_table(
    name: str, title: str, note: str, header: Sequence[str], rows: Iterable[Sequence[str]]
) -> Table:
    """Return a `Table`, from a header and rows of any sequence type."""
    return Table(name, title, note, tuple(header), tuple(map(tuple, rows)))


def format_value(estimate: Estimate, digits: int = 2) -> str:
    """Format an estimate's value to `digits` decimals, or as a dash if it had no trials."""
    return f"{estimate.value:z.{digits}f}" if estimate.trials else ABSENT


def format_interval(estimate: Estimate, digits: int = 3) -> str:
    """Format an estimate as "value (low–high)", or as its value alone if it has no interval."""
    if not math.isfinite(estimate.high):
        return format_value(estimate, digits)
    return (
        f"{format_value(estimate, digits)} ({estimate.low:z.{digits}f}–{estimate.high:z.{digits}f})"
    )


def _write_csv(path: Path, rows: Iterable[Iterable[object]]) -> Path:
    path.write_text(spreadsheet_csv(rows, "\r\n"), encoding="utf-8", newline="")
    return path
