"""What is stored of a dataset's carriers, and one recipient's ids and order from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.order.probe import OrderProbe
from dyepack.carriers.order.ranks import keyed_order
from dyepack.carriers.pseudonyms.people import People
from dyepack.carriers.pseudonyms.probe import PseudonymProbe
from dyepack.domains.contract import Arrangement, Lineup
from dyepack.records import Record

Order = Literal["kept", "by pseudonym", "keyed"]


@dataclass(frozen=True)
class Carriers:
    """It holds nothing about any recipient."""

    lineup: Lineup
    people: People | None  # present when ids are replaced
    order: Order

    @property
    def names(self) -> list[str]:
        """Of the carriers that can convict."""
        used = {PseudonymProbe.carrier: self.people, OrderProbe.carrier: self.order == "keyed"}
        return [name for name, is_used in used.items() if is_used]

    def arrangement(self, secret: bytes, seed: bytes) -> Arrangement:
        ids = order = None
        if self.people:
            numbers = self.people.permuted(carrier_key(secret, PseudonymProbe.carrier, seed))
            ids = self.people.spelt(numbers)
            if self.order == "by pseudonym":
                # Rows that are nobody's go last.
                last = np.append(numbers, np.iinfo(np.int64).max)
                order = np.argsort(last[self.lineup.person], kind="stable")
        if self.order == "keyed":
            order = keyed_order(carrier_key(secret, OrderProbe.carrier, seed), self.lineup.identity)
        return Arrangement(ids, order)

    def identities(self, units: NDArray[np.int64] | None) -> NDArray[np.uint64]:
        """Those of an alignment's units, in the leak's order. There are none unless it is keyed."""
        if units is None or self.order != "keyed":
            return np.empty(0, np.uint64)
        return self.lineup.identity[units[units >= 0]]

    def to_record(self) -> Record:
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
        return Record("carriers", 1, fields | about, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(1)
        fields, arrays = record.fields, record.arrays
        ids = arrays["ids"].tobytes().decode(errors="surrogatepass").split("\0")[:-1]
        lineup = Lineup(
            ids, arrays["person"], arrays["identity"], fields["ordered_by"], fields["id_source"]
        )
        shapes = fields["shapes"]
        people = People(ids, shapes, arrays["shape"], arrays["numbers"]) if shapes else None
        return cls(lineup, people, fields["order"])


def _packed(ids: Sequence[str]) -> NDArray[np.uint8]:
    text = "".join(person.replace("\0", "\ufffd") + "\0" for person in ids)
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
