"""A cache that forgets by the clock, so that an erased owner's data soon leaves memory too."""

import threading
import time
from collections.abc import Callable, Hashable


class Recent[Value]:
    """The last few values used. Look a record up first: the cache must never vouch for one."""

    def __init__(self, size: int, seconds: float = 10) -> None:
        self._size = size
        self._seconds = seconds
        self._entries: dict[Hashable, tuple[float, Value]] = {}
        self._lock = threading.Lock()
        self._forgetting = False

    def get(self, key: Hashable, load: Callable[[], Value]) -> Value:
        entry = self._entries.get(key)
        value = entry[1] if entry else load()
        with self._lock:
            self._entries.pop(key, None)
            self._entries[key] = (time.monotonic() + self._seconds, value)
            if len(self._entries) > self._size:
                del self._entries[next(iter(self._entries))]
            if not self._forgetting:
                self._forgetting = True
                threading.Thread(target=self._forget, daemon=True).start()
        return value

    def _forget(self) -> None:
        while True:
            time.sleep(self._seconds / 4)
            with self._lock:
                now = time.monotonic()
                self._entries = {key: x for key, x in self._entries.items() if x[0] > now}
                if not self._entries:
                    self._forgetting = False
                    return
