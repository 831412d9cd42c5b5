"""`dyepack demo`."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click

from dyepack_cli.client import Gateway, Json
from dyepack_cli.connection import connect_locally
from dyepack_cli.options import Reading
from dyepack_cli.submissions import issue_copies, submit_original, trace_leak
from dyepack_cli.terminal import print_table, progress_bar, say
from dyepack_cli.wording import describe_summary

RECIPIENTS = [f"lab-{number:02}" for number in range(1, 51)]
NOISE = 0.1


@dataclass(frozen=True)
class _Leak:
    story: str
    leakers: list[str]
    path: Path


@click.command()
def demo() -> None:
    """Issue 50 copies of a genome, and trace three leaks. The stack is a throwaway."""
    from dyepack.formats.genotypes.examples import write_examples

    # The demo must not reach a store that the environment names.
    for name in [name for name in os.environ if name.startswith("DYEPACK_")]:
        if name != "DYEPACK_REDIS_SERVER":
            del os.environ[name]

    with tempfile.TemporaryDirectory(prefix="dyepack-demo-") as scratch:
        folder = Path(scratch)
        original, panel, *_ = write_examples(folder)
        say("Starting Redis, the gateway and the workers, on a throwaway data folder.")
        with connect_locally(folder / "data") as gateway:
            say("The owner is one person of the 1000 Genomes Project; 98 others are the panel.")
            reading = Reading(panel=panel)
            dataset = submit_original(gateway, "/v1/datasets", original, reading, {"owner": "demo"})
            say(f"{original.name}: {describe_summary(dataset['summary'])}.")

            (issuance,) = issue_copies(gateway, dataset["dataset"], RECIPIENTS)
            marks = sum(copy["changed"] for copy in issuance["copies"]) / len(RECIPIENTS)
            say(f"Issued {len(RECIPIENTS)} copies, each with about {marks:.0f} points changed.\n")

            leaks = _make_leaks(gateway, dataset["dataset"], original, panel)
            traces = [(leak, trace_leak(gateway, leak.path)) for leak in leaks]

    print_table(("the leak", "who leaked", "who was named", "verdict"), [_row(*t) for t in traces])
    bound = traces[0][1]["false_accusation"]
    say(f"\nIn each trace, the chance of naming any innocent recipient is at most {bound:g}.")
    say("Try your own file: dyepack issue FILE --to NAME --out copies, then dyepack trace LEAK")


def _make_leaks(gateway: Gateway, dataset: str, original: Path, panel: Path) -> list[_Leak]:
    """What leakers do, knowing only their own copies and the public panel."""
    with progress_bar("Leaking copies"):
        import numpy as np

        from dyepack import attacks, fit_model
        from dyepack.formats.genotypes.arrays import read_genotypes
        from dyepack.formats.genotypes.examples import as_23andme, as_vcf

        rng = np.random.default_rng()
        model, points = fit_model(read_genotypes(panel).states), read_genotypes(original)
        chosen = [RECIPIENTS[number] for number in rng.choice(len(RECIPIENTS), 4, replace=False)]
        copies = []
        for recipient in chosen:
            path = original.with_name(f"{recipient}.vcf")
            with path.open("wb") as file:
                gateway.download(dataset, recipient, file)
            copies.append(read_genotypes(path).states[0])

        noisy, merged = original.with_name("noisy.txt"), original.with_name("merged.vcf")
        noisy.write_bytes(as_23andme(points, attacks.flip(copies[0], model, rng, NOISE)))
        majority = attacks.majority(np.array(copies[1:]), model, rng, 0.0)
        merged.write_bytes(as_vcf(points, attacks.flip(majority, model, rng, NOISE)))
    return [
        _Leak(f"one copy, {NOISE:.0%} noise, as 23andMe text", chosen[:1], noisy),
        _Leak(f"three copies merged, {NOISE:.0%} noise", sorted(chosen[1:]), merged),
        _Leak("the unmarked original", [], original),
    ]


def _row(leak: _Leak, attribution: Json) -> tuple[str, ...]:
    leakers, accused = (
        ", ".join(sorted(names)) for names in (leak.leakers, attribution["accused"])
    )
    return leak.story, leakers or "nobody", accused or "nobody", attribution["verdict"]
