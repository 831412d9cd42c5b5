"""Search the shortlist for a suspect's accomplices, and say what they imply of the suspect's bits.

A *scenario* is a hypothesised attack and a set of accomplices. The coalition's other places, called
seats, are filled by unknown recipients, who carry each site with its bias. The search adds one
accomplice at a time, and keeps the likeliest scenarios of each length. It draws nothing at random.

What it expects of a suspect is found without reading the suspect's row, so the bound holds however
badly it searches.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.schemes.sites.hypotheses import MERGE_SIZE, merge_outcomes
from dyepack.schemes.sites.plan import BIAS_SCALE
from dyepack.schemes.sites.weighing import TEMPER, AttackOdds
from dyepack.tracing.exhibits import SHARE_SCALE

# The search keeps this many scenarios of each length. Twice as many convict no more often.
WIDTH = 64
# In nats: a scenario this far behind the best is dropped.
_HOPELESS = 10.0
# A seat's chance of being held by someone whom the search passes over.
_UNKNOWN = 0.5


class Scenarios(NamedTuple):
    """Scenarios with the same number of accomplices: each one's attack, members and log odds."""

    attack: NDArray[np.int64]
    members: NDArray[np.int64]  # (scenarios, accomplices), ascending in a row
    log_odds: NDArray[np.float64]


class AccompliceSearch:
    """Searches the shortlist for the sets of colluders that best explain a leak.

    `bits` has a 0 or 1 for each shortlisted recipient at each of the `sites`. Colluders who are
    already known to `belief` are not among them.
    """

    def __init__(
        self,
        belief: AttackOdds,
        sites: NDArray[np.int64],
        bits: NDArray[np.uint8],
        recipients: int,
        width: int = WIDTH,
    ) -> None:
        self._cell, self._bits, self._width = belief.cells.of_site[sites], bits, width
        self._log_seat = -np.log(recipients * _UNKNOWN)
        rows, self._carried = np.divmod(np.flatnonzero(bits), len(sites))
        self._starts = np.searchsorted(rows, np.arange(len(bits) + 1))
        seats = MERGE_SIZE - belief.known
        odds = np.where(seats[:, None] > 0, belief.log_odds, -np.inf)
        likeliest = np.argsort(-odds, axis=None, kind="stable")[:width]
        likeliest = likeliest[odds.ravel()[likeliest] >= odds.max() - 2 * _HOPELESS]
        # The largest coalitions come first, so that those with seats to spare are always a prefix.
        merge, channel = np.divmod(likeliest, odds.shape[1])
        order = np.argsort(-seats[merge], kind="stable")
        merge, channel = merge[order], channel[order]
        self._seats = seats[merge]
        self._log_odds = odds[merge, channel] + self._seats * np.log(_UNKNOWN)
        self._chances = _chances(belief, merge, channel, self._seats)
        self._logs = [np.log(chances) for chances in self._chances]
        # The attacks that leave a seat open are weighed against this: that there is none.
        self._log_complete = belief.log_odds[seats == 0].max(initial=-np.inf)

    def guilt(self) -> NDArray[np.float64]:
        """Estimate each shortlisted recipient's chance of being a colluder, over all the scenarios
        found.
        """
        found = self._scenarios(np.arange(len(self._bits)), 0)
        best = max(self._log_complete, *(scenarios.log_odds.max() for scenarios in found))
        total, guilt = np.exp(self._log_complete - best), np.zeros(len(self._bits))
        for _, members, log_odds in found:
            odds = np.exp(log_odds - best)
            total += odds.sum()
            guilt += np.bincount(members.ravel(), np.repeat(odds, members.shape[1]), len(guilt))
        return guilt / total

    def expected(
        self, others: NDArray[np.int64], bias: NDArray[np.int32]
    ) -> tuple[NDArray[np.int64], NDArray[np.uint16]]:
        """Predict which sites one more colluder carries, if its accomplices are among `others`.

        `others` are rows of `bits`, and `bias` has each site's. Return each likely scenario's share
        of the probability, and the chance in it that this colluder carries each site.
        """
        found = self._scenarios(others, 1)
        log_odds = np.concatenate([scenarios.log_odds for scenarios in found])
        odds = np.exp(log_odds - log_odds.max())
        odds[np.argsort(-odds, kind="stable")[self._width :]] = 0
        shares = (odds / odds.sum() * SHARE_SCALE).astype(np.int64)
        shares[shares.argmax()] += SHARE_SCALE - shares.sum()
        ratios, done = [], 0
        for length, (attack, members, _) in enumerate(found):
            kept = np.flatnonzero(shares[done : done + len(attack)])
            done += len(attack)
            carriers = self._bits[members[kept]].sum(axis=1, dtype=np.int64)
            at = attack[kept, None], self._cell
            ratios.append(
                self._chances[length + 1][carriers + 1, *at] / self._chances[length][carriers, *at]
            )
        chances = np.clip(np.rint(np.concatenate(ratios) * bias), 1, BIAS_SCALE - 1)
        return shares[shares > 0], chances.astype(np.uint16)

    def _scenarios(self, rows: NDArray[np.int64], reserved: int) -> list[Scenarios]:
        """Find the likeliest scenarios for each number of accomplices among these `rows`.

        `reserved` places in the coalition are kept for unknown recipients.
        """
        attack = np.arange(len(self._seats))
        first = self._log_odds + reserved * np.log(self._seats)
        found = [Scenarios(attack, np.empty((len(attack), 0), np.int64), first)]
        best = first.max()
        for length in range(min(self._seats[0] - reserved, len(rows))):
            attack, members, log_odds = found[-1]
            free = self._seats[attack] - reserved - length
            if not (free > 0).any():
                break
            attack, members, log_odds, free = (x[free > 0] for x in (*found[-1], free))
            gains = TEMPER * gains_of(
                self._logs[length],
                self._logs[length + 1],
                self._cell,
                attack,
                members,
                self._bits,
                self._starts,
                self._carried,
                rows,
            )
            gains += log_odds + np.log(free) + self._log_seat
            best = max(best, gains.max())
            row, scenario = _likeliest(gains, best - _HOPELESS, self._width * (length + 1))
            if not len(row):
                break
            longer = np.sort(np.column_stack((members[scenario], rows[row])), axis=1)
            kept = _distinct(attack[scenario], longer)[: self._width]
            found.append(
                Scenarios(attack[scenario[kept]], longer[kept], gains[row, scenario][kept])
            )
        return found


def _chances(
    belief: AttackOdds,
    merge: NDArray[np.int64],
    channel: NDArray[np.int64],
    seats: NDArray[np.int64],
) -> list[NDArray[np.float32]]:
    """Tabulate, for each number of accomplices, the chance of what the leak shows at a site.

    `merge`, `channel` and `seats` give each supposed attack, and its number of unknown colluders.
    Each table is indexed by how many accomplices carry the site, the attack and the group of like
    sites.
    """
    cells = belief.cells
    table = np.empty((seats[0] + 1, len(merge), len(cells.lean)), np.float32)
    _fill_seats(
        merge_outcomes(), merge, channel, seats, cells.carriers, cells.lean, cells.channels, table
    )
    bias = cells.bias.astype(np.float32)
    chances = []
    for length in range(seats[0], -1, -1):
        # One accomplice fewer is one unknown more.
        more = np.count_nonzero(seats > length)
        lacking, carrying = table[: length + 1, :more], table[1 : length + 2, :more]
        if more:
            lacking += (carrying - lacking) * bias
        chances.append(table[: length + 1, : np.count_nonzero(seats >= length)].copy())
    return chances[::-1]


def _likeliest(
    gains: NDArray[np.float64], floor: float, most: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Find the rows and columns of the `most` largest `gains` that reach `floor`, largest first."""
    places = np.flatnonzero(gains >= floor)
    values = gains.ravel()[places]
    if len(places) > most:
        kept = values >= np.partition(values, -most)[-most]
        places, values = places[kept], values[kept]
    return np.divmod(places[np.argsort(-values, kind="stable")], gains.shape[1])


def _distinct(attack: NDArray[np.int64], members: NDArray[np.int64]) -> NDArray[np.int64]:
    """Give the index of the first occurrence of each scenario, since several paths reach the same
    one.
    """
    order = np.lexsort((*members.T, attack))
    scenarios = np.column_stack((attack, members))[order]
    return np.sort(order[np.append(True, (scenarios[1:] != scenarios[:-1]).any(axis=1))])


@njit(cache=True)
def _fill_seats(
    outcomes: NDArray[np.float32],
    merge: NDArray[np.int64],
    channel: NDArray[np.int64],
    seats: NDArray[np.int64],
    known: NDArray[np.int64],
    lean: NDArray[np.int64],
    channels: NDArray[np.float32],
    table: NDArray[np.float32],
) -> None:
    """Fill `table` with the chance of what each group of sites shows, by carriers and attack.

    `merge`, `channel` and `seats` give each attack, and its number of unknown colluders. `known`
    counts the known colluders who carry each group's sites. `outcomes` and `channels` are the
    chances of what the merge gives, and of what the leak then shows.
    """
    for attack in range(len(merge)):
        for cell in range(len(lean)):
            for carriers in range(seats[attack] + 1):
                chance = np.float32(0)
                for outcome in range(outcomes.shape[3]):
                    chance += (
                        outcomes[merge[attack], known[cell] + carriers, lean[cell], outcome]
                        * channels[cell, outcome, channel[attack]]
                    )
                table[carriers, attack, cell] = chance


@njit(cache=True)
def gains_of(
    logs: NDArray[np.float32],
    longer: NDArray[np.float32],
    cell: NDArray[np.int64],
    attack: NDArray[np.int64],
    members: NDArray[np.int64],
    bits: NDArray[np.uint8],
    starts: NDArray[np.int64],
    carried: NDArray[np.int64],
    rows: NDArray[np.int64],
) -> NDArray[np.float64]:
    """Compute how much likelier the leak becomes when each of `rows` joins each scenario.

    The result is in nats, as [row, scenario], and is −∞ for a scenario's own members. Row r carries
    the sites `carried[starts[r] : starts[r + 1]]`. The tests have a plain version. `logs` and
    `longer` are the logs of the tables of `_chances`, without and with one more accomplice. `cell`
    is each site's group, and `attack` and `members` describe the scenarios.
    """
    scenarios, sites = len(attack), len(cell)
    weights = np.empty((sites, scenarios), np.float32)
    lacking = np.zeros(scenarios, np.float32)
    carriers = np.empty(sites, np.uint8)
    for scenario in range(scenarios):
        carriers[:] = 0
        for member in members[scenario]:
            for site in range(sites):
                carriers[site] += bits[member, site]
        own, total = np.uint64(attack[scenario]), np.float32(0)
        for site in range(sites):
            count, at = np.uint64(carriers[site]), np.uint64(cell[site])
            without = longer[count, own, at]
            total += without - logs[count, own, at]
            weights[site, scenario] = longer[count + np.uint64(1), own, at] - without
        lacking[scenario] = total
    gains = np.empty((len(rows), scenarios))
    sums = np.empty(scenarios, np.float32)
    place = np.zeros(len(bits), np.int64)
    for index, row in enumerate(rows):
        place[row] = index
        for scenario in range(scenarios):
            sums[scenario] = lacking[scenario]
        for entry in range(starts[row], starts[row + 1]):
            held = np.uint64(carried[np.uint64(entry)])
            for scenario in range(scenarios):
                sums[scenario] += weights[held, scenario]
        for scenario in range(scenarios):
            gains[index, scenario] = sums[scenario]
    for scenario in range(scenarios):
        for member in members[scenario]:
            gains[place[member], scenario] = -np.inf
    return gains
