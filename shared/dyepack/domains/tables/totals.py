"""Find running totals, such as a balance, and the amounts that they add up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.domains.tables.numeric import NumericColumns
from dyepack.tabular.columns import Column, Floats, Rows
from dyepack.tabular.roles import Role

_SAMPLE_ROWS = 2000
_LEAST_OBEYING = 0.5


@dataclass(frozen=True, eq=False)
class Total:
    """A mark moves an amount and its total. The next amount takes it back, so that no more move."""

    result: Column
    amount: Column
    order: Rows  # the rows, as they are added up

    def steps(self, numbers: NumericColumns) -> tuple[Floats, Rows]:
        """For each row: +1 or −1 as its amount was added or taken, else 0; and the next row.

        Only every other row has a next, so that no two marks meet. The others have −1.
        """
        signs, following = np.zeros(len(self.order)), np.full(len(self.order), -1)
        signs[self.order[1:]] = _signs(numbers, self.result, self.amount, self.order)
        following[self.order[1:-1:2]] = self.order[2::2]
        return signs, following


def find_totals(numbers: NumericColumns, person: Rows) -> list[Total]:
    measured = [column for column in numbers.scales if numbers.roles[column] == Role.MEASUREMENT]
    found: dict[Column, Total] = {}
    for order in _orders(numbers, person) if len(measured) > 1 else ():
        some = order[:_SAMPLE_ROWS]
        amounts = np.abs([numbers.at(column, some[1:]) for column in measured])
        filled = np.count_nonzero(amounts > 0, axis=1)
        for result, change in zip(measured, _changes(numbers, measured, some), strict=True):
            step = numbers.scales[result].step
            obeying = (amounts > 0) & (np.abs(amounts - change) <= 0.6 * step + 1e-9 * change)
            for index in np.flatnonzero(obeying.sum(axis=1) > _LEAST_OBEYING * filled + 5).tolist():
                amount = measured[index]
                taken = {
                    column for total in found.values() for column in (total.result, total.amount)
                }
                if amount is not result and amount not in taken and result not in found:
                    found[amount] = Total(result, amount, order)
    return list(found.values())


def _changes(numbers: NumericColumns, columns: Sequence[Column], rows: Rows) -> Floats:
    return np.abs(np.diff([numbers.at(column, rows) for column in columns]))


def _signs(numbers: NumericColumns, result: Column, amount: Column, order: Rows) -> Floats:
    change, amounts = np.diff(numbers.at(result, order)), numbers.at(amount, order[1:])
    miss = np.abs(np.abs(change) - np.abs(amounts))
    obeyed = miss <= 0.6 * numbers.scales[result].step + 1e-9 * np.abs(change)
    return np.where(obeyed, np.sign(change * amounts), 0)


def _orders(numbers: NumericColumns, person: Rows) -> Iterator[Rows]:
    """The file's order, each person's rows in it, and each person's by date; and the reverses."""
    rows = np.arange(len(person))
    dates = [column for column in numbers.scales if numbers.roles[column] == Role.DATE][:1]
    whose = [person] if person.max() + 1 < len(person) else []
    orders = [rows, *(np.argsort(key, kind="stable") for key in whose)]
    orders += [np.lexsort((numbers.at(date), *whose)) for date in dates]
    for order in orders:
        yield order
        yield order[::-1]
