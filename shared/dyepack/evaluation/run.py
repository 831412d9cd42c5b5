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
    """How to run an evaluation: its number of trials, its seed and its processes.

    The same seed and size give the same figures, on any number of processes.
    """

    quick: bool = False  # few trials, and so wide intervals
    seed: int = 0
    trials: int | None = None  # overrides the evaluation's own number
    processes: int | None = None  # None: one for each core
    progress: Progress = silent

    def __post_init__(self) -> None:
        """Raise InputError if the seed, the trials or the processes are out of range."""
        require_range("seed", self.seed, 0, whole=True)
        if self.trials is not None:
            require_range("trials", self.trials, 1, 1_000_000, whole=True)
        if self.processes is not None:
            require_range("processes", self.processes, 1, 1024, whole=True)

    def size(self, full: int, quick: int) -> int:
        """Return the number of trials: the one that was asked for, or else `full` or `quick`."""
        return self.trials or (quick if self.quick else full)

    def map[Answer](self, work: Callable[[int], Answer], count: int, step: str) -> list[Answer]:
        """Call `work` on each number below `count`, in parallel, and return the answers in order.

        `work` is pickled and sent once to each process. `step` names the work in progress reports.
        """
        self.progress(0.0, step)
        processes = min(self.processes or os.process_cpu_count() or 1, count)
        if processes == 1:
            return self._collect(map(work, range(count)), count, step)
        # Forking would copy the caller's threads' locks, such as a progress bar's.
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(processes, context, _start_process, (work,))
        try:
            return self._collect(pool.map(_do_work, range(count)), count, step)
        finally:
            pool.shutdown(cancel_futures=True)

    def _collect(self, answers: Any, count: int, step: str) -> list[Any]:
        """Return the answers as a list, and report progress as each of the `count` arrives.

        `step` names the work in the progress reports.
        """
        gathered = []
        for answer in answers:
            gathered.append(answer)
            self.progress(len(gathered) / count, step)
        return gathered


def seeded_generator(seed: int, *labels: object) -> np.random.Generator:
    """Return a random generator that is decided by the seed and the labels alone.

    With a label for each purpose, no draw depends on what else is being run.
    """
    return np.random.default_rng([seed, *(zlib.crc32(str(label).encode()) for label in labels)])


_work: Callable[[int], Any]


def _start_process(work: Callable[[int], Any]) -> None:
    """Set up a new worker process, storing the function that `_do_work` will call."""
    global _work
    _work = work
    # Ctrl-C is for the parent, which then cancels what is left.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _do_work(number: int) -> Any:
    """Call the function that `_start_process` stored in this process."""
    return _work(number)
