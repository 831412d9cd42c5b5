"""The carriers that leave values alone: each recipient's own ids, and its own order of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.contract import Carrier, CopyChanges, carrier_key
from dyepack.carriers.order.detector import OrderDetector
from dyepack.carriers.order.ranks import keyed_order, ranks
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.contract import Arrangement, RowIndex
from dyepack.records import Record
from dyepack.tabular.mentions import Mentions, suspects_in

Order = Literal["kept", "by pseudonym", "keyed"]


@dataclass(frozen=True)
class PseudonymCarrier(Carrier):
    """Replaces every person's id, and may sort the rows by the new ids."""

    name = PseudonymDetector.carrier

    people: People
    person_of_row: NDArray[np.int64] | None  # given when the rows are to be sorted
    is_streamed: bool = False

    def apply(self, changes: CopyChanges, secret: bytes, seed: np.void) -> CopyChanges:
        key = carrier_key(secret, self.name, seed.tobytes())
        if self.is_streamed:
            from dyepack.carriers.pseudonyms.unlisted import Renamer  # It loads Arrow.

            rename, sorts = Renamer(self.people, key), self.person_of_row is not None
            arrangement = Arrangement(rename.listed(), None, rename, None, sorts)
            return replace(changes, arrangement=arrangement)
        numbers = self.people.permuted(key)
        order = changes.arrangement.order
        if self.person_of_row is not None:
            nobody_last = np.append(numbers, np.iinfo(np.int64).max)
            order = np.argsort(nobody_last[self.person_of_row], kind="stable")
        return replace(changes, arrangement=Arrangement(self.people.spelt(numbers), order))


@dataclass(frozen=True)
class OrderCarrier(Carrier):
    """Sorts the rows by a keyed hash of each row's identity."""

    name = OrderDetector.carrier

    identity: NDArray[np.uint64]
    is_streamed: bool = False

    def apply(self, changes: CopyChanges, secret: bytes, seed: np.void) -> CopyChanges:
        key = carrier_key(secret, self.name, seed.tobytes())
        if self.is_streamed:
            rank = partial(ranks, key)
            return replace(changes, arrangement=replace(changes.arrangement, rank=rank))
        order = keyed_order(key, self.identity)
        return replace(changes, arrangement=replace(changes.arrangement, order=order))


def changes_of(carriers: Sequence[Carrier], secret: bytes, seed: np.void) -> CopyChanges:
    """Return the marks, ids and order of the copy of the recipient with this `seed`.

    Each of the `carriers` adds its part. `secret` is the owner's.
    """
    changes = CopyChanges()
    for carrier in carriers:
        changes = carrier.apply(changes, secret, seed)
    return changes


@dataclass(frozen=True)
class Carriers:
    """What a dataset stores for pseudonyms and order. It holds nothing about any recipient."""

    lineup: RowIndex
    people: People | None  # present when ids are replaced
    order: Order
    # Whether ids are replaced in the names inside a zip or a gzip header. 0.2.0 left those.
    renames_members: bool = True
    # For each name that has been seen, the ids that it may hold. All recipients share the search.
    _suspects: dict[str, list[int]] = field(default_factory=dict, init=False, compare=False)

    @property
    def in_use(self) -> list[Carrier]:
        """The carriers that this dataset's copies have, marks aside."""
        carriers: list[Carrier] = []
        if self.people:
            sorted_by = self.lineup.person if self.order == "by pseudonym" else None
            carriers.append(PseudonymCarrier(self.people, sorted_by, self.lineup.is_sample))
        if self.order == "keyed":
            carriers.append(OrderCarrier(self.lineup.identity, self.lineup.is_sample))
        return carriers

    @property
    def names(self) -> list[str]:
        """The names of the carriers in use."""
        return [carrier.name for carrier in self.in_use]

    def arrangement(self, secret: bytes, seed: bytes) -> Arrangement:
        """Give the ids and the order of rows in the copy of the recipient with this `seed`."""
        return changes_of(self.in_use, secret, np.void(seed)).arrangement

    def renamed(self, name: str, secret: bytes, seed: bytes) -> str:
        """Return a file's name with one recipient's pseudonyms for any ids that it holds."""
        if self.people and name not in self._suspects:
            # People are listed first, so in reverse they win over an equal key of another kind.
            self._suspects[name] = suspects_in(name, self.lineup.ids)[::-1]
        if not self.people or not (places := self._suspects[name]):
            return name
        key = carrier_key(secret, PseudonymCarrier.name, seed)
        ids = self.lineup.ids
        pseudonyms = self.people.take(places).pseudonyms(key)
        renamed = {ids[at]: new for at, new in zip(places, pseudonyms, strict=True)}
        return Mentions(renamed).in_name(name, is_one_person=len(ids) == 1)

    def identities(self, units: NDArray[np.int64] | None) -> NDArray[np.uint64]:
        """Return the hash that identifies each of a leak's rows, for the test of their order.

        `units` is the leak's `Alignment.order`, with −1 for a row to skip. The array is empty if
        `units` is None or copies are not shuffled.
        """
        if units is None or self.order != "keyed":
            return np.empty(0, np.uint64)
        if self.lineup.is_sample:
            return units.view(np.uint64)
        return self.lineup.identity[units[units >= 0]]

    def to_record(self) -> Record:
        """Put the row index, the people and the kind of order into a record for the store."""
        lineup = self.lineup
        fields = {"order": self.order, "shapes": self.people and self.people.shapes}
        arrays: dict[str, np.ndarray] = {
            "ids": _packed(lineup.ids),
            "person": lineup.person,
            "identity": lineup.identity,
        }
        if self.people:
            arrays |= {"shape": self.people.shape, "numbers": self.people.numbers}
        about = {"ordered_by": lineup.ordered_by, "id_source": lineup.id_source}
        if lineup.kinds:
            arrays["kinds"] = _packed(lineup.kinds)
        if lineup.is_sample:
            people = self.people or People((), (), arrays["person"][:0], arrays["person"][:0])
            more = {"unlisted": people.unlisted, "is_wide": people.is_wide}
            return Record(
                "carriers", 3, {**fields, **about, **more}, arrays | {"series": people.series}
            )
        return Record("carriers", 2 if self.renames_members else 1, fields | about, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Load what `to_record` stored."""
        record.require_version(3)
        fields, arrays = record.fields, record.arrays
        lineup = RowIndex(
            _unpacked(arrays["ids"]),
            arrays["person"],
            arrays["identity"],
            fields["ordered_by"],
            fields["id_source"],
            kinds=_unpacked(arrays["kinds"]) if "kinds" in arrays else (),
            is_sample="series" in arrays,
        )
        shapes = fields["shapes"]
        people = People(lineup.keys, shapes, arrays["shape"], arrays["numbers"]) if shapes else None
        if people and lineup.is_sample:
            more = {name: fields[name] for name in ("unlisted", "is_wide")}
            people = replace(people, series=arrays["series"], **more)
        return cls(lineup, people, fields["order"], renames_members=record.version > 1)


def _packed(ids: Sequence[str]) -> NDArray[np.uint8]:
    """Encode ids as one array of bytes, with a zero byte after each."""
    text = "".join(person.replace("\0", "\ufffd") + "\0" for person in ids)
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)


def _unpacked(packed: NDArray[np.uint8]) -> list[str]:
    """Decode the ids that `_packed` encoded."""
    return packed.tobytes().decode(errors="surrogatepass").split("\0")[:-1]
