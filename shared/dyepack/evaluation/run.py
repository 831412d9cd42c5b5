"""How an evaluation is run: its size, its seed and its processes."""

import multiprocessing
import os
import signal
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from dyepack.errors import require_range
from dyepack.progress import Progress, silent


@dataclass(frozen=True)
class Run:
    """The same seed and size give the same figures, on any number of processes."""

    quick: bool = False  # few trials, and so wide intervals
    seed: int = 0
    trials: int | None = None  # overrides the evaluation's own number
    processes: int | None = None  # None: one for each core
    progress: Progress = silent

    def __post_init__(self) -> None:
        require_range("seed", self.seed, 0, whole=True)
        if self.trials is not None:
            require_range("trials", self.trials, 1, 1_000_000, whole=True)
        if self.processes is not None:
            require_range("processes", self.processes, 1, 1024, whole=True)

    def size(self, full: int, quick: int) -> int:
        return self.trials or (quick if self.quick else full)

    def map[Answer](self, work: Callable[[int], Answer], count: int, step: str) -> list[Answer]:
        """`work(0)` to `work(count − 1)`, in order. `work` is sent once to each process."""
        self.progress(0.0, step)
        processes = min(self.processes or _cores(), count)
        if processes == 1:
            return self._gather(map(work, range(count)), count, step)
        # Forking would copy the caller's threads' locks, such as a progress bar's.
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(processes, context, _receive, (work,))
        try:
            return self._gather(pool.map(_do, range(count)), count, step)
        finally:
            pool.shutdown(cancel_futures=True)

    def _gather(self, answers: Any, count: int, step: str) -> list[Any]:
        gathered = []
        for answer in answers:
            gathered.append(answer)
            self.progress(len(gathered) / count, step)
        return gathered


def seeded(seed: int, *labels: object) -> np.random.Generator:
    """A generator for one purpose, so that no draw depends on what else is being run."""
    return np.random.default_rng([seed, *(zlib.crc32(str(label).encode()) for label in labels)])


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_work: Callable[[int], Any]


def _receive(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    # Ctrl-C is for the parent, which then cancels what is left.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _do(number: int) -> Any:
    return _work(number)
