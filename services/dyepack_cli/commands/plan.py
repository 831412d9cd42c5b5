"""`dyepack plan`."""

from pathlib import Path
from typing import Any

import click

from dyepack.wording import as_flags, counted
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import print_json, print_table, say, warn
from dyepack_cli.wording import ROLE_HEADINGS, describe_roles, describe_summary
from dyepack_client.options import PlanOptions


@click.command(cls=options.GroupedHelp)
@click.argument("file", type=options.INPUT_FILE)
@options.flags_of(PlanOptions)
@options.json_option
@options.data_dir_option
def plan(file: Path, as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Say what a number of marks would buy on FILE. Nothing is issued."""
    given = options.given(flags)
    if "rate" in given:
        warn(["The planner chooses the rate. To try a given one, use `dyepack evaluate FILE`."])
    with client_for(data_dir) as client:
        planned = client.plan(file, **given)
    warn(planned.warnings, about=file.name)
    if as_json:
        print_json(planned.raw)
        return
    forecast, threat = planned.forecast, planned.forecast.threat
    say(f"{file.name}: {describe_summary(planned.summary.raw)}.")
    if columns := planned.summary.columns:
        say("")
        print_table(ROLE_HEADINGS, describe_roles(columns))
        say("")
    say(
        f"The threat: {counted(threat.colluders, 'leaker')} among "
        f"{counted(threat.recipients, 'recipient')}, with {100 * threat.noise:g}% noise.\n"
    )
    rows = [
        (
            f"{outlook.marks:,.0f}",
            f"{outlook.rate:.3g}",
            f"{outlook.convicts:.0%}",
            outlook.worst_rule,
            "<- chosen" if outlook == forecast.chosen else "",
        )
        for outlook in forecast.curve
    ]
    if rows:
        print_table(("marks", "--rate", "convicts", "under the worst attack", ""), rows)
    say(f"\n{as_flags(forecast.advice)}", bold=True)
    if forecast.outlasts:
        say("\nIn a whole copy, a lone leaker's marks outlast about this much in every column:\n")
        print_table(
            ("column", "usual move", "noise (SD)", "or rounding to"),
            [
                (x.column, f"{x.move:g}", f"{x.noise:g}", f"{x.rounding:g}")
                for x in forecast.outlasts
            ],
        )
        say("\nLarger moves, as with --mark COLUMN:MOST, outlast more.")
