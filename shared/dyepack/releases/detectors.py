"""Prepare a leak's tests of pseudonyms and of order from the catalogue, using no
recipient's key.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.order.detector import OrderDetector
from dyepack.carriers.pseudonyms.detector import MOST_TRIED, PseudonymDetector
from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.carriers.pseudonyms.tokens import Tokens, find_tokens
from dyepack.files.sources import Source
from dyepack.releases.carrier_choice import people_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.trials import Match, Trial

# Numbers enciphered for all of an owner's recipients together, but no fewer than this for each.
_MOST_WORK, _FEWEST_TRIED = 200_000_000, 4096


@dataclass(frozen=True)
class OwnerDetector:
    """The test of one owner's pseudonyms, which are the same in all of that owner's datasets."""

    releases: Sequence[Release]  # those with pseudonyms, newest first
    detector: PseudonymDetector


class PseudonymSearch:
    """Finds the numbers in some files that could be pseudonyms, and prepares tests of them."""

    def __init__(self, catalogue: Catalogue, files: Sequence[Source]) -> None:
        self._catalogue = catalogue
        self.tokens: Tokens = find_tokens(files, catalogue.index().spaces())

    def detectors(self, most_tried: int = MOST_TRIED) -> Iterator[OwnerDetector]:
        """Yield a test for each owner who gave out pseudonyms of a shape that the files hold.

        At most `most_tried` numbers of each shape are tried for each recipient.
        """
        held = [space for space, seen in self.tokens.of_space.items() if len(seen)]
        for datasets in self._catalogue.index().pseudonymised(held).values():
            releases = [x for x in map(self._catalogue.release, datasets[::-1]) if x.recipients]
            if not releases:
                continue
            recipients = max(release.recipients for release in releases)
            most = min(max(_MOST_WORK // recipients, _FEWEST_TRIED), most_tried)
            numbers, series = self._numbers(releases)
            if detector := PseudonymDetector.of(self.tokens, numbers, most, series):
                yield OwnerDetector(releases, detector)

    def trials(self, owners: Sequence[OwnerDetector], bound: float) -> Iterator[Trial]:
        """Yield a trial of pseudonyms alone for each of the `owners`, who share the `bound`."""
        for one in owners:
            datasets, points = [x.id for x in one.releases], one.releases[0].summary["points"]
            match = Match(datasets, bound / len(owners), points, 0, "pseudonyms", False)
            yield Trial.of_pseudonyms(self._catalogue, match, [one.detector])

    def _numbers(self, releases: Sequence[Release]) -> tuple[dict[int, Numbers], Numbers]:
        """Gather the numbers of all the people in these `releases`, by the space of their
        pseudonyms. The series of any large tables come with them.
        """
        series = []
        numbers: dict[int, Numbers] = defaultdict(lambda: np.empty(0, np.int64))
        for release in releases:
            series.append((people := people_of(self._catalogue, release)).series)
            for space, own in people.by_space().items():
                numbers[space] = np.union1d(numbers[space], own)
        return numbers, np.concatenate(series)


def order_detector(
    catalogue: Catalogue, units: Mapping[int, Mapping[str, NDArray[np.int64] | None]]
) -> OrderDetector | None:
    """Prepare the test of the order of a leak's rows, or return None if no shuffled rows matched.

    `units` gives, by the leak's file and by dataset, the original's row for each leaked row. A file
    counts once, in the dataset that has most of it.
    """
    parts = [np.empty(0, np.uint64)]
    for _, of_dataset in sorted(units.items()):
        found = [
            carriers.identities(own)
            for dataset, own in of_dataset.items()
            if OrderDetector.carrier in (release := catalogue.release(dataset)).carriers
            and (carriers := catalogue.carriers(release))
        ]
        parts.append(max(found, key=len, default=parts[0]))
    return OrderDetector.of(np.concatenate(parts))
