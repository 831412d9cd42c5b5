"""Run every benchmark, or those named: python -m tests.benchmarks [tracing formats ...]."""

import subprocess
import sys
from pathlib import Path

known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
names = sys.argv[1:] or known
if unknown := set(names) - set(known):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")
failed = False
for name in names:
    print(f"\n## {name}", flush=True)
    # A process each, so that one benchmark's memory does not count against the next.
    failed |= subprocess.call([sys.executable, "-m", f"tests.benchmarks.bench_{name}"]) != 0
sys.exit(failed)
