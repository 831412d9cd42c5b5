"""Test whether a leak holds one recipient's pseudonyms.

For an innocent, the tokens that decipher to real people are a uniform sample of all the numbers.
The count is tested over all the tokens, and over each short run of them, so that three ids in a row
are not drowned by a flood of numbers elsewhere. Every test takes a share of the bound.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.contract import Coverage, Finding, KeyedDetector, Sighting, Suspects, Workings
from dyepack.carriers.pseudonyms.permutation import Numbers, permute, sift
from dyepack.carriers.pseudonyms.shapes import digits_of, size_of
from dyepack.carriers.pseudonyms.tails import log10_hit_rarity
from dyepack.carriers.pseudonyms.tokens import Tokens, tokens_in
from dyepack.domains.contract import LeakSize
from dyepack.errors import require_range
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.wording import MOST_LINES, counted, counted_units

MOST_TRIED = 1 << 17  # for each recipient, when both the tokens and the people are more
_SHORTEST_RUN, _RUN_GROWTH = 8, 4
_MOST_FILES = 20
_MOST_IDS_IN_A_ROW = 4  # a line with more is a list or a whole document, and no row
_STORED = ("people", "tokens", "seen", "series")
_NO_SERIES = np.zeros((0, 3), np.int64)
_LARGEST_COUNT = 1 << 23


@dataclass(frozen=True)
class _Space:
    """The people and the leak's tokens that have pseudonyms of one length."""

    space: int
    people: Numbers  # ascending
    tokens: Numbers  # distinct, in the leak's order
    seen: NDArray[np.int64]  # as `Tokens.of_space`
    registered: Numbers  # the tokens that a registered file holds too, which never count
    # Runs of numbers that all count as people's, as ascending rows of a first and the one after.
    # They stand for the ids that a large table does not list, and `people` lie outside them.
    series: Numbers

    @cached_property
    def count(self) -> int:
        """How many numbers count as people's."""
        return len(self.people) + int(np.diff(self.series).sum())

    @cached_property
    def _by_token(self) -> tuple[Numbers, NDArray[np.int64]]:
        """The tokens in ascending order, and the place of each in the leak's order."""
        order = np.argsort(self.tokens)
        return self.tokens[order], order

    def hits(self, key: bytes) -> NDArray[np.int64]:
        """Return the indexes in `tokens` of those that are pseudonyms under a recipient's `key`.

        Tokens that a registered file holds too are left out. It deciphers the tokens or enciphers
        the people, whichever are fewer.
        """
        digits, back = digits_of(self.space), len(self.tokens) <= len(self.people)
        ascending, order = self._by_token
        back = back or bool(len(self.series))
        few, many = (self.tokens, self.people) if back else (self.people, ascending)

        def are_hits(numbers: Numbers) -> NDArray[np.bool_]:
            return _among(numbers, many) | within_runs(numbers, self.series)

        likely = few[are_hits(sift(key, digits, few, back=back))]
        found = permute(key, digits, likely, back=back)
        sure = are_hits(found)
        pseudonyms = (likely if back else found)[sure]
        if len(self.registered):
            pseudonyms = pseudonyms[~np.isin(pseudonyms, self.registered)]
        return order[np.searchsorted(ascending, pseudonyms)]


@dataclass(frozen=True)
class PseudonymDetector(KeyedDetector):
    """Counts the tokens of a leak that decipher to real people under each recipient's key."""

    carrier = "pseudonyms"
    method = "pseudonyms: hypergeometric tails over runs of tokens, version 1"

    files: Sequence[str]
    spaces: Sequence[_Space]
    sampled: bool = False  # whether some tokens were left untried
    lines: int = 0  # in all of the leak's files

    @classmethod
    def of(
        cls,
        tokens: Tokens,
        people: Mapping[int, Numbers],
        most: int = MOST_TRIED,
        series: Numbers = _NO_SERIES,
    ) -> Self | None:
        """Prepare the test of a leak's `tokens`, or return None if none has a pseudonym's shape.

        `people` has the numbers of an owner's people, by space. At most `most` numbers of a space
        are tried for each recipient. `series` are those of `People.series`.
        """
        spaces, sampled = [], False
        for space, numbers in sorted(people.items()):
            if len(seen := tokens.of_space[space]):
                distinct = seen[np.sort(np.unique(seen[:, 0], return_index=True)[1])]
                own = merged_runs(series[series[:, 0] == space, 1:])
                numbers = np.unique(numbers[~within_runs(numbers, own)])
                if len(distinct) > most and (len(numbers) > most or len(own)):
                    distinct, sampled = distinct[_first_of_each(distinct[:, 1], most)], True
                spaces.append(_Space(space, numbers, distinct[:, 0], seen, numbers[:0], own))
        return cls(tokens.files, spaces, sampled, tokens.lines) if spaces else None

    def without_evidence_in(self, registered: Iterable[Source]) -> Self:
        held = tokens_in(registered, {space.space: space.tokens for space in self.spaces})
        if not any(map(len, held.values())):
            return self
        return replace(self, spaces=[replace(x, registered=held[x.space]) for x in self.spaces])

    @property
    def cost(self) -> int:
        """How many numbers are enciphered for each recipient."""
        return sum(min(len(space.tokens), space.count) for space in self.spaces)

    @property
    def seconds(self) -> float:
        return 3e-4 + 2e-7 * self.cost

    def people_found(self, key: bytes) -> dict[int, Numbers]:
        """Return the numbers of the people whose pseudonyms under `key` are in the leak.

        They come as a dict by space, with up to 1,000 in each.
        """
        return {
            x.space: permute(key, digits_of(x.space), x.tokens[x.hits(key)[:1000]], back=True)
            for x in self.spaces
        }

    def evidence(self, keys: Sequence[bytes]) -> NDArray[np.float64]:
        return np.array([self._best([x.hits(key) for x in self.spaces])[0] for key in keys])

    def finding(self, key: bytes) -> Finding:
        hits = [space.hits(key) for space in self.spaces]
        evidence, workings = self._best(hits)
        by_chance = sum(len(x.tokens) * x.count / size_of(x.space) for x in self.spaces)
        summary = (
            f"{sum(map(len, hits)):,} of this recipient's pseudonyms, among "
            f"{counted(sum(len(x.tokens) for x in self.spaces), 'token')} tried"
            + (f"; chance alone gives about {by_chance:.2g}." if by_chance >= 0.05 else ".")
        )
        return Finding(self.carrier, evidence, summary, workings, self._sightings(hits))

    def coverage(self, suspects: Suspects, number: int, size: LeakSize | None) -> Coverage:
        (key,) = suspects.keys(self.carrier, [number])
        hits = [space.hits(key) for space in self.spaces]
        seen, ids = self._occurrences(hits), sum(map(len, hits))
        lines = len(np.unique(seen[:, 1] << 40 | seen[:, 2]))
        has_rows = ids <= _MOST_IDS_IN_A_ROW * lines
        shown = float(lines if has_rows else len(seen))
        if self.sampled:
            tried = sum(np.count_nonzero(np.isin(x.seen[:, 0], x.tokens)) for x in self.spaces)
            shown *= sum(len(space.seen) for space in self.spaces) / tried
        if size and size.id_places:
            places, total = size.id_places, counted_units(size.total, size.unit)
        elif has_rows:
            # Each file may have a header.
            places, total = self.lines - len(self.files), counted(self.lines, "line")
        else:
            places = sum(len(space.seen) for space in self.spaces)
            total = f"{counted(places, 'token')} of their shape"
        return Coverage(min(shown / max(places, 1), 1.0), f"{counted(ids, 'id')}, in {total}")

    def _occurrences(self, hits: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
        """Return a row for each time that a pseudonym occurs in the leak: number, file and line.

        `hits` has, for each space, the indexes of the tokens that are one recipient's pseudonyms.
        """
        return np.concatenate(
            [
                space.seen[np.isin(space.seen[:, 0], space.tokens[own])]
                for space, own in zip(self.spaces, hits, strict=True)
            ]
        )

    def _sightings(self, hits: Sequence[NDArray[np.int64]]) -> tuple[Sighting, ...]:
        """List the files with most of one recipient's pseudonyms, each with its first lines.

        `hits` has, for each space, the indexes of the tokens that are those pseudonyms.
        """
        seen, sightings = self._occurrences(hits), []
        counts = np.bincount(seen[:, 1])
        fullest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        for file in fullest[:_MOST_FILES]:
            own = seen[seen[:, 1] == file]
            lines = np.unique(own[own[:, 2] > 0, 2])[:MOST_LINES].tolist()
            sightings.append(Sighting(self.files[file], len(np.unique(own[:, 0])), tuple(lines)))
        return tuple(sightings)

    def shortfall(self, strongest: Finding) -> str:
        tokens = counted(sum(len(space.tokens) for space in self.spaces), "token")
        if not strongest.workings["found"]:
            found = f"Of {tokens} with the shape of a pseudonym, none was found to be one."
        else:
            found = (
                f"Of {tokens} with the shape of a pseudonym, no recipient's are more than chance "
                "could give. It takes about three ids that stand together."
            )
        if any(len(space.registered) for space in self.spaces):
            found += " Those that a registered file holds too were not counted."
        return found + " Only the first of each file were tried." * self.sampled

    @staticmethod
    def recheck(workings: Workings) -> float:
        size, people = size_of(workings["space"]), workings["people"]
        require_range("spaces", workings["spaces"], 1, 11, whole=True)
        require_range("space", workings["space"], 0, 18, whole=True)
        require_range("people", people, 1, size // 2, whole=True)
        require_range("tokens", workings["tokens"], 1, min(_LARGEST_COUNT, size // 2), whole=True)
        require_range("found", workings["found"], 0, min(people, workings["run"]), whole=True)
        share = dict(_runs(workings["tokens"]))[workings["run"]] / workings["spaces"]
        rarity = log10_hit_rarity(size, people, workings["run"])[workings["found"]]
        return max(float(rarity + np.log10(share)), 0)

    def _best(self, hits: Sequence[NDArray[np.int64]]) -> tuple[float, Workings]:
        """Return the log10 evidence and the workings of the strongest test of one recipient.

        `hits` has, for each space, the indexes of the tokens that are that recipient's pseudonyms.
        """
        tests: list[tuple[float, dict[str, Any]]] = []
        for space, own in zip(self.spaces, hits, strict=True):
            people, tokens = space.count, len(space.tokens)
            about = {"spaces": len(self.spaces), "space": space.space, "people": people}
            for run, share in _runs(tokens) if len(own) else [(tokens, 1.0)]:
                found = len(own) if run == tokens else _most_in_a_run(own, run)
                rarity = log10_hit_rarity(size_of(space.space), people, run)[found]
                evidence = float(rarity + np.log10(share / len(self.spaces)))
                tests.append((evidence, {**about, "tokens": tokens, "run": run, "found": found}))
        evidence, workings = max(tests, key=lambda test: (test[1]["found"] > 0, test[0]))
        return max(evidence, 0) if workings["found"] else 0.0, workings

    def to_record(self) -> Record:
        fields = {
            "files": self.files,
            "spaces": [space.space for space in self.spaces],
            "sampled": self.sampled,
            "lines": self.lines,
        }
        arrays = {
            f"{space.space}.{part}": getattr(space, part)
            for space in self.spaces
            for part in _STORED
        }
        return Record(self.carrier, 1, fields, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(1)
        fields, spaces = record.fields, []
        for space in fields["spaces"]:
            people, tokens, seen = (record.arrays[f"{space}.{part}"] for part in _STORED[:3])
            series = record.arrays.get(f"{space}.series", _NO_SERIES[:, 1:])
            spaces.append(_Space(space, people, tokens, seen, tokens[:0], series))
        return cls(fields["files"], spaces, fields["sampled"], fields.get("lines", 0))


def _runs(tokens: int) -> Iterator[tuple[int, float]]:
    """Yield each length of a run of adjacent tokens to test, and one such run's share of the bound.

    `tokens` is how many there are. All of them together have half the bound, or all of it if they
    are few. Shorter runs start at every multiple of half their length.
    """
    lengths, run = [], _SHORTEST_RUN
    while 2 * run < tokens:
        lengths.append(run)
        run *= _RUN_GROWTH
    yield tokens, 0.5 if lengths else 1.0
    for run in lengths:
        yield run, 0.5 / len(lengths) / -(-tokens // (run // 2))


def _most_in_a_run(hits: NDArray[np.int64], run: int) -> int:
    """Count the pseudonyms in the fullest run of `run` adjacent tokens.

    `hits` has the indexes of the tokens that are pseudonyms.
    """
    halves, counts = np.unique(hits // (run // 2), return_counts=True)
    counts[:-1] += np.where(np.diff(halves) == 1, counts[1:], 0)
    return int(counts.max())


def _among(values: Numbers, ascending: Numbers) -> NDArray[np.bool_]:
    """Tell which of the `values` are in a sorted array."""
    if not len(ascending):
        return np.zeros(len(values), bool)
    return ascending.take(np.searchsorted(ascending, values), mode="clip") == values


def within_runs(values: Numbers, runs: Numbers) -> NDArray[np.bool_]:
    """Tell which of the `values` lie in one of these ascending runs, which do not overlap."""
    return np.searchsorted(runs.ravel(), values, "right") % 2 == 1


def merged_runs(runs: Numbers) -> Numbers:
    """Join the runs of numbers that overlap, and return all in ascending order."""
    firsts, stops = np.sort(runs, axis=0).T
    apart = firsts[1:] > stops[:-1]
    opens, closes = np.append(True, apart), np.append(apart, True)
    return np.column_stack((firsts[opens], stops[closes])) if len(runs) else runs


def _first_of_each(files: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    """Return the indexes of `most` tokens, taken in turn from the start of each file.

    `files` has the number of each token's file. Taking turns lets no file crowd out another.
    """
    order = np.argsort(files, kind="stable")
    turn = np.arange(len(files)) - np.searchsorted(files[order], files[order])
    return np.sort(order[np.argsort(turn, kind="stable")[:most]])
