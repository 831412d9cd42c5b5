"""The Lua in `lua/`, where every change that spans several keys is made atomically.

Each file defines functions in the table `calls`. Redis does not roll a script back, so a function
checks all it needs before its first write. A client may send it twice after a dropped connection,
so it must also be safe to repeat. Redis serves nobody else meanwhile, so none may loop over what
can grow without bound: it does a BATCH, and is called again.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from dyepack_state import redis_keys

_RECORDS_AT_ONCE = 200
_FILES = (
    *("basics", "purging", "blobs", "jobs", "leases", "scans", "catalogue", "recipients"),
    *("snapshot", "webhooks", "requests", "uploads", "custody", "portions", "studies"),
)


class Scripts:
    def __init__(self, redis: Any) -> None:
        self.redis = redis
        self._script = redis.register_script(lua_source())

    def call(self, name: str, *arguments: str | bytes | float, client: Any = None) -> Any:
        return self._script(args=[name, *arguments], client=client)

    def read(self, records: Sequence[Sequence[Sequence[str]]]) -> list[Any]:
        """The replies to each record's commands, in one list. A record is read at one instant."""
        replies = []
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            commands = [x for record in records[start : start + _RECORDS_AT_ONCE] for x in record]
            replies += self.call("read_together", json.dumps(commands, ensure_ascii=False))
        return replies


@cache
def lua_source() -> str:
    names = "\n".join(
        f"local {name} = {json.dumps(template)}"
        for name, template in vars(redis_keys).items()
        if name.isupper() and isinstance(template, str)
    )
    folder = files("dyepack_state") / "lua"
    bodies = "\n".join((folder / f"{name}.lua").read_text("utf-8") for name in _FILES)
    return f"{names}\n{bodies}\nreturn calls[ARGV[1]](unpack(ARGV, 2))"
