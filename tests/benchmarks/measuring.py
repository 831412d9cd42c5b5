"""Timing and reporting for the benchmarks."""

import time


def best_time(work, repeats=5):
    """The fastest of several runs, in seconds, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(what, value, *, at_least=None, at_most=None, detail=""):
    """Print one figure beside its target."""
    target = ""
    if at_least is not None:
        target = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<68} {value:>9.2f}  {target}  {detail}", flush=True)
