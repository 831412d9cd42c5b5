"""Room for long polls. Each holds a thread, so they may have only some of the threads."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class WaitingRoom:
    """Long polls get at most three quarters of the threads, and one tenant's at most half."""

    def __init__(self, threads: int) -> None:
        self._seats = threads * 3 // 4
        self._seats_each = threads // 2
        self._taken: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def seat(self, tenant: str) -> Iterator[bool]:
        """Whether there was a seat. Without one, answer at once."""
        with self._lock:
            seated = self._taken.total() < self._seats and self._taken[tenant] < self._seats_each
            self._taken[tenant] += seated
        try:
            yield seated
        finally:
            with self._lock:
                self._taken[tenant] -= seated
