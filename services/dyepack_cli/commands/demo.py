"""`dyepack demo`."""

import json
import os
import random
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dyepack_cli.terminal import print_table, progress_bar, say
from dyepack_cli.wording import describe_summary

if TYPE_CHECKING:
    from dyepack_client import Client

RECIPIENTS = [f"lab-{number:02}" for number in range(1, 51)]
NOISE = 0.1
_AUTHOR = b"demo <demo@example.org>"


@dataclass(frozen=True)
class _Leak:
    story: str
    leakers: list[str]
    path: Path


@click.command(short_help="Issue a genome and a study, and find four leaks.")
def demo() -> None:
    """Issue a genome to 50 labs and a study to three projects, and find four leaks of them.

    It runs on a throwaway stack.
    """
    from dyepack.domains.genotypes.examples import write_examples
    from dyepack_client import Client

    # The demo must not reach a store that the environment names.
    for name in [name for name in os.environ if name.startswith("DYEPACK_")]:
        if name != "DYEPACK_REDIS_SERVER":
            del os.environ[name]

    with tempfile.TemporaryDirectory(prefix="dyepack-demo-") as scratch:
        folder = Path(scratch)
        original, panel, *_ = write_examples(folder)
        say("Starting Redis, the gateway and the workers, on a throwaway data folder.")
        with Client(data_dir=folder / "data", progress=progress_bar) as client:
            say("The owner is one person of the 1000 Genomes Project; 98 others are the panel.")
            registered = client.register(original, panel=panel)
            say(f"{original.name}: {describe_summary(registered.summary.raw)}.")

            (issuance,) = client.issuances(registered.dataset, RECIPIENTS)
            marks = sum(copy.changed or 0 for copy in issuance.copies) / len(RECIPIENTS)
            say(f"Issued {len(RECIPIENTS)} copies, each with about {marks:.0f} genotypes changed.")

            leaks = _make_leaks(client, registered.dataset, original, panel)
            traces = [(leak, client.trace(leak.path)) for leak in leaks]
            rows = [_row(leak, found.accused, found.verdict) for leak, found in traces]

            history = _leak_into_history(client, folder)
            say("Issued a made-up study to three projects, and scanned one's repository.\n")
            rows += [
                _row(history, x.accused, x.verdict) for x in client.scan(history.path).findings
            ]

    print_table(("the leak", "who leaked", "who was named", "verdict"), rows)
    bound = traces[0][1].false_accusation
    say(f"\nIn each trace, the chance of naming any innocent recipient is at most {bound:g}.")
    say("Try your own file: dyepack issue FILE --to NAME --out copies, then dyepack trace LEAK")


def _make_leaks(client: "Client", dataset: str, original: Path, panel: Path) -> list[_Leak]:
    """What leakers do, knowing only their own copies and the public panel."""
    with progress_bar("Leaking copies"):
        import numpy as np

        from dyepack import attacks, fit_model
        from dyepack.domains.genotypes.arrays import read_genotypes
        from dyepack.domains.genotypes.examples import as_23andme, as_vcf

        rng = np.random.default_rng()
        model, points = fit_model(read_genotypes(panel).states), read_genotypes(original)
        chosen = [RECIPIENTS[number] for number in rng.choice(len(RECIPIENTS), 4, replace=False)]
        paths = [client.download(dataset, x, original.with_name(f"{x}.vcf")) for x in chosen]
        copies = [read_genotypes(path).states[0] for path in paths]

        noisy, merged = original.with_name("noisy.txt"), original.with_name("merged.vcf")
        noisy.write_bytes(as_23andme(points, attacks.flip(copies[0], model, rng, NOISE)))
        majority = attacks.majority(np.array(copies[1:]), model, rng, 0.0)
        merged.write_bytes(as_vcf(points, attacks.flip(majority, model, rng, NOISE)))
    return [
        _Leak(f"one copy, {NOISE:.0%} noise, as 23andMe text", chosen[:1], noisy),
        _Leak(f"three copies merged, {NOISE:.0%} noise", sorted(chosen[1:]), merged),
        _Leak("the unmarked original", [], original),
    ]


def _leak_into_history(client: "Client", folder: Path) -> _Leak:
    """Issue a study. One project commits a notebook that shows five rows, and then clears it."""
    from dulwich import porcelain

    from dyepack.releases.examples import STUDY, write_study

    write_study(folder)
    copies = client.issue(folder / STUDY, out=folder / "copies", spec=folder / f"{STUDY}.toml")
    leaked, repository = random.choice(copies), folder / "analysis"
    head = (leaked.path / "visits.csv").read_text().splitlines()[:6]
    printed = {"output_type": "stream", "text": [f"{row.replace(',', '  ')}\n" for row in head]}
    porcelain.init(repository)
    for message, outputs in (("Look at the visits", [printed]), ("Clear the outputs", [])):
        cell = {"cell_type": "code", "source": ["print(visits.head())"], "outputs": outputs}
        notebook = repository / "visits.ipynb"
        notebook.write_text(json.dumps({"cells": [cell], "nbformat": 4}, indent=1))
        porcelain.add(repository, [notebook])
        porcelain.commit(repository, message, author=_AUTHOR, committer=_AUTHOR, sign=False)
    return _Leak("five rows, in a git history", [leaked.recipient], repository)


def _row(leak: _Leak, accused: Sequence[str], verdict: str) -> tuple[str, ...]:
    leakers, named = (", ".join(sorted(names)) for names in (leak.leakers, accused))
    return leak.story, leakers or "nobody", named or "nobody", verdict
