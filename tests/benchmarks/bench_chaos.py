"""500 jobs while Redis, the gateway and workers are killed 50 times, with default settings.

python -m tests.benchmarks.bench_chaos [--jobs N] [--kills N] [--seed N]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.measuring import report
from tests.end_to_end.chaos import run_chaos
from tests.end_to_end.running import Cli

parser = argparse.ArgumentParser()
parser.add_argument("--jobs", type=int, default=500)
parser.add_argument("--kills", type=int, default=50)
parser.add_argument("--seed", type=int, default=0)
asked = parser.parse_args()

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    Cli().run("examples", folder)
    start = time.monotonic()
    outcome = run_chaos(folder, folder / "me.vcf", asked.jobs, asked.kills, asked.seed)

report("jobs that got a 202", len(outcome.accepted), detail=f"{time.monotonic() - start:.0f} s")
report("kills", outcome.kills.total(), detail=str(dict(outcome.kills)))
report("webhooks that arrived more than once", outcome.repeated_webhooks)
report("wrong results, lost jobs or webhooks, differing copies", len(outcome.faults), at_most=0)
sys.exit("\n".join(outcome.faults) or None)
