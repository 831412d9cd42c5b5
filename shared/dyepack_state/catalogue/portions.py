"""What each recipient's share has of each dataset, now and before.

PORTIONS, for each dataset, has a field for each recipient whose share was ever limited. It holds a
line for each portion that was issued, oldest first: a tag, a space, and the sealed record in
base64. "FIELD stated" holds the portion that a spec last stated, which the next issuance gives.
A recipient with no lines holds the whole file. A portion is stored before the recipient's place is.

OWNER_PORTIONS holds what outlives a dataset: each list of people once, compressed, and each
recipient's last stated portion by table, by collection and overall, for later releases to inherit.
"""

import base64
import json
import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import batched
from math import inf

from dyepack.releases.portions import Portion
from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.recipients import Copy
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.recent import Recent
from dyepack_state.store import Store

ANYWHERE = "anywhere"  # the scope that is set for every recipient whose share was ever limited
_AT_ONCE = 500
_lists: Recent[list[str]] = Recent(8)


@dataclass(frozen=True)
class Period:
    """A portion, and the time from which a recipient could download it."""

    portion: Portion
    since: float


def table_scope(study: str | None, table: str) -> str:
    return json.dumps(["table", study, table])


def study_scope(study: str) -> str:
    return f"study {study}"


class Portions:
    """The stored portions of one owner's recipients."""

    def __init__(self, store: Store, tenant: str, owner_id: str) -> None:
        self._store, self._tenant, self._owner_id = store, tenant, owner_id
        self._place = redis_keys.OWNER_PORTIONS % (tenant, owner_id)
        self._key = store.keyring.owner(owner_id)
        self._list_fields: dict[int, tuple[Sequence[str], str]] = {}

    @classmethod
    def of(cls, store: Store, dataset: Dataset) -> Portions:
        return cls(store, dataset.tenant, dataset.owner_id)

    def is_any_copy_cut(self) -> bool:
        """Tell whether the owner has ever limited a share, or recorded a withdrawal."""
        withdrawals = redis_keys.WITHDRAWALS % (self._tenant, self._owner_id)
        return bool(self._store.redis.exists(self._place, withdrawals))

    def ever_limited(self, names: Sequence[str]) -> list[str]:
        """Return those of these recipients whose share of any of the owner's data was limited."""
        if not self._store.redis.exists(self._place):
            return []
        found: list[str] = []
        for batch in batched(names, _AT_ONCE, strict=False):
            values = self._store.redis.hmget(self._place, [self._field(x, ANYWHERE) for x in batch])
            found += (name for name, value in zip(batch, values, strict=True) if value)
        return found

    def history(self, dataset: Dataset, recipient: str) -> list[Period]:
        """Return the portions that a recipient was issued, oldest first; none if only the whole."""
        field = self._field(recipient, dataset.id)
        lines = self._store.redis.hget(self._place_of(dataset), field) or b""
        return [self._open(base64.b64decode(x.split()[1]), field) for x in lines.splitlines()]

    def issued(self, dataset: Dataset, copy: Copy) -> list[Period]:
        """Return each portion that the holder of a copy could download, oldest first."""
        periods = self.history(dataset, copy.recipient) or [Period(Portion(), copy.issued_at)]
        ends = [*(period.since for period in periods[1:]), inf]
        return [
            Period(period.portion, max(period.since, copy.issued_at))
            for period, end in zip(periods, ends, strict=True)
            if period.portion.is_given and end > copy.issued_at
        ]

    def stated(self, dataset: Dataset, recipient: str) -> Portion | None:
        """Return the portion that a spec last stated for this very dataset."""
        field = self._field(recipient, dataset.id) + " stated"
        sealed = self._store.redis.hget(self._place_of(dataset), field)
        return self._open(sealed, field).portion if sealed else None

    def standing(self, recipient: str, scopes: Sequence[str]) -> Portion | None:
        """Return the portion that was last stated in the first of these scopes that has one."""
        fields = [self._field(recipient, scope) for scope in scopes]
        values = zip(fields, self._store.redis.hmget(self._place, fields), strict=True)
        return next((self._open(sealed, field).portion for field, sealed in values if sealed), None)

    def gives_table(self, recipient: str, study: str, table: str) -> bool:
        """Tell whether a recipient's share has a study's table that goes out with no dataset."""
        portion = self.standing(recipient, [table_scope(study, table), study_scope(study)])
        return portion is None or portion.is_given

    def state(
        self,
        recipient: str,
        by_scope: Mapping[str, Portion],
        by_dataset: Iterable[tuple[Dataset, Portion]] = (),
    ) -> None:
        """Store what a spec says: for later releases to inherit, and for these datasets."""
        fields = {self._field(recipient, scope): x for scope, x in by_scope.items()}
        entries = [("", field, self._seal(x, field)) for field, x in fields.items()]
        for dataset, portion in by_dataset:
            field = self._field(recipient, dataset.id) + " stated"
            entries.append((dataset.id, field, self._seal(portion, field)))
        self._write(entries)

    def add(self, dataset: Dataset, recipient: str, portion: Portion, since: float = 0) -> None:
        """Record that a recipient's copy is this portion from now on, or from the time `since`."""
        field = self._field(recipient, dataset.id)
        tag = self._key.digest("portion", repr((field, self._fields(portion))).encode())[:12].hex()
        sealed = base64.b64encode(self._seal(portion, field, since)).decode()
        if not self._store.scripts.call(
            "add_portion", self._tenant, dataset.id, field, tag, sealed
        ):
            raise NotFound("dataset")

    def _write(self, entries: Sequence[tuple[str, str, bytes]]) -> None:
        for batch in batched(entries, _AT_ONCE, strict=False):
            parts = (part for entry in batch for part in entry)
            if not self._store.scripts.call("state_portions", self._tenant, self._owner_id, *parts):
                raise NotFound("owner")

    def _place_of(self, dataset: Dataset) -> str:
        return redis_keys.PORTIONS % (self._tenant, dataset.id)

    def _field(self, recipient: str, scope: str) -> str:
        return self._key.digest("portions", json.dumps([recipient, scope]).encode())[:16].hex()

    def _fields(self, portion: Portion) -> dict[str, object]:
        people = None if portion.people is None else self._keep_list(portion.people)
        columns = None if portion.columns is None else list(portion.columns)
        return {"people": people, "columns": columns, "is_given": portion.is_given}

    def _seal(self, portion: Portion, field: str, since: float = 0) -> bytes:
        return self._key.seal_record(self._fields(portion) | {"since": since or time.time()}, field)

    def _open(self, sealed: bytes, field: str) -> Period:
        fields = self._key.unseal_record(sealed, field)
        people = fields["people"] and self._read_list(fields["people"])
        return Period(Portion(people, fields["columns"], fields["is_given"]), fields["since"])

    def _keep_list(self, people: Sequence[str]) -> str:
        """Store a list of people unless it is there already, and return its field."""
        if id(people) not in self._list_fields:
            text = json.dumps(sorted(people)).encode()
            field = "people " + self._key.digest("people", text)[:16].hex()
            if not self._store.redis.hexists(self._place, field):
                self._write([("", field, self._key.seal(zlib.compress(text), field))])
            self._list_fields[id(people)] = people, field
        return self._list_fields[id(people)][1]

    def _read_list(self, field: str) -> list[str]:
        def load() -> list[str]:
            if not (sealed := self._store.redis.hget(self._place, field)):
                raise Damaged("The people of a recipient's share are lost. Restore from a backup.")
            return json.loads(zlib.decompress(self._key.unseal(sealed, field)))

        return _lists.get((self._place, field), load)
