"""Lists, a page at a time. A cursor stays good while records come and go."""

from collections.abc import Callable
from dataclasses import dataclass

from dyepack.errors import InputError
from dyepack_state.store import Store


@dataclass(frozen=True)
class Page[Item]:
    items: list[Item]
    next: str | None
    total: int


def read_cursor(cursor: str) -> int:
    if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 16):
        raise InputError("The cursor is not one that this list gave. Start again without it.")
    return int(cursor)


def newest_first[Item](
    store: Store,
    index: str,
    load: Callable[[list[str]], list[Item]],
    limit: int,
    cursor: str | None,
) -> Page[Item]:
    """A page of a sorted set of ids. `load` leaves out those that have gone since."""
    below = f"({read_cursor(cursor)}" if cursor else "+inf"
    pipe = store.redis.pipeline(transaction=False)
    pipe.zrevrangebyscore(index, below, "-inf", 0, limit + 1, withscores=True)
    entries, total = pipe.zcard(index).execute()
    following = str(int(entries[limit - 1][1])) if len(entries) > limit else None
    return Page(load([name.decode() for name, _ in entries[:limit]]), following, total)
