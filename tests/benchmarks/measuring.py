"""Timing and reporting for the benchmarks."""

import resource
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.end_to_end.running import finish


def best_time(work, repeats=5):
    """The fastest of several runs, in seconds, after one to warm up."""
    return best_times([work], repeats)[0]


def best_times(works, repeats=5, clock=time.perf_counter):
    """`best_time` of each. They take turns, so that a machine whose speed drifts favours none."""
    turns = [[timed(work, clock)[0] for work in works] for _ in range(1 + repeats)]
    return [min(times) for times in zip(*turns[1:], strict=True)]


def timed(work, clock=time.perf_counter):
    start = clock()
    result = work()
    return clock() - start, result


def peak_memory(process):
    if not psutil.LINUX:
        return process.memory_info().rss
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int((status.partition("VmHWM:")[2] or "0").split()[0])


def report(what, value, *, at_least=None, at_most=None, detail=""):
    """Print one figure beside its target."""
    target = ""
    if at_least is not None:
        target = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<68} {value:>9.2f}  {target}  {detail}", flush=True)


class Meter:
    """Times steps on a running stack, and keeps the peak memory of any of its processes."""

    def __init__(self, up):
        self._up = up
        self.seconds, self.processor, self.peak = {}, {}, 0

    def _spent(self):
        own = resource.getrusage(resource.RUSAGE_CHILDREN)
        return (
            own.ru_utime + own.ru_stime + sum(sum(x.cpu_times()[:4]) for x in self._up.processes())
        )

    def time(self, step, work):
        """The quickest time is kept, if a step is repeated."""
        spent, start = self._spent(), time.perf_counter()
        result = work()
        if (seconds := time.perf_counter() - start) < self.seconds.get(step, float("inf")):
            self.seconds[step], self.processor[step] = seconds, self._spent() - spent
        return result

    def dyepack(self, step, *arguments):
        def work():
            command = self._up.cli.start(*arguments)
            while True:
                with suppress(subprocess.TimeoutExpired):
                    command.wait(0.1)
                    return finish(command).stdout
                with suppress(psutil.Error, OSError):
                    self.peak = max(self.peak, peak_memory(psutil.Process(command.pid)))

        said = self.time(step, work)
        self.peak = max(self.peak, *map(peak_memory, self._up.processes()))
        return said
