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


def page_of_list[Item](
    items: list[Item], limit: int = 100, cursor: str | None = None
) -> Page[Item]:
    """A page of a list that is held whole, and that grows only at its end."""
    stop = (start := read_cursor(cursor) if cursor else 0) + limit
    return Page(items[start:stop], str(stop) if stop < len(items) else None, len(items))


def newest_first[Item](
    store: Store,
    index: str | tuple[str, ...],
    load: Callable[[list[str]], list[Item]],
    limit: int,
    cursor: str | None,
) -> Page[Item]:
    """A page of one or more sorted sets of ids. `load` leaves out those that have gone since."""
    below = f"({read_cursor(cursor)}" if cursor else "+inf"
    pipe = store.redis.pipeline(transaction=False)
    for name in (index,) if isinstance(index, str) else index:
        pipe.zrevrangebyscore(name, below, "-inf", 0, limit + 1, withscores=True).zcard(name)
    replies = pipe.execute()
    entries = sorted((x for found in replies[::2] for x in found), key=lambda x: -x[1])
    following = str(int(entries[limit - 1][1])) if len(entries) > limit else None
    return Page(load([name.decode() for name, _ in entries[:limit]]), following, sum(replies[1::2]))
