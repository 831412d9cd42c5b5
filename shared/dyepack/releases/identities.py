"""A recipient's pseudonyms, for the owner; and what its copies give away together. No JIT."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.pseudonyms.people import People, everyone
from dyepack.errors import DamageError, InputError
from dyepack.randomness import seeds_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.wording import spreadsheet_csv

_ROWS_AT_ONCE = 1 << 16
_MOST_COMPARED = 10
_MOST_NAMED = 5


def mapping_csv(files: Iterable[People], secret: bytes, recipient: str) -> Iterator[bytes]:
    """Each person of these files, with the pseudonym that this recipient knows them by."""
    people = everyone(files)
    key = carrier_key(secret, PseudonymDetector.carrier, seeds_of(secret, [recipient]).tobytes())
    rows = zip(people.ids, people.pseudonyms(key), strict=True)
    yield b"id,pseudonym\n"
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield spreadsheet_csv(some).encode(errors="replace")


def exposures(catalogue: Catalogue, release: Release, names: Sequence[str]) -> Iterator[str]:
    """Warnings for names that hold another of the owner's files, which undoes a carrier."""
    for other in catalogue.collection(release.collection)[::-1]:
        exact = [one.wanted.get("exact", False) for one in (release, other)]
        if exact[0] != exact[1] and (who := _holding(catalogue, other, names)):
            yield (
                f"{who} {other.title}. One of the two is exact and the other is marked, so "
                "comparing them would show the marks wherever they share values."
            )
            break
    index = catalogue.index()
    hidden = {x for datasets in index.pseudonymised().values() for x in datasets}
    unlike = (x for x in index.datasets[::-1] if (x in hidden) != (release.id in hidden))
    held = (
        (x, who) for x in map(catalogue.release, unlike) if (who := _holding(catalogue, x, names))
    )
    ours = None
    for other, who in islice(held, _MOST_COMPARED):
        ours = set(_ids(catalogue, release)) if ours is None else ours
        theirs = _ids(catalogue, other)
        shared = len(ours.intersection(theirs))
        # A table that 0.1.0 stored cannot say who is in it.
        if shared or (not (ours and theirs) and other.collection == release.collection):
            count = f"{shared:,}" if shared else "some"
            manner = "pseudonyms" if other.id in hidden else "real ids"
            yield (
                f"{who} {other.title}, which has {count} of these people under their "
                f"{manner}. With both files, a recipient can link the pseudonyms to the real ids, "
                "and leak under those."
            )


def _holding(catalogue: Catalogue, release: Release, names: Sequence[str]) -> str | None:
    """Such as "lab-a already holds"."""
    holders = catalogue.seeds(release, np.arange(release.recipients)).view("S12")
    found = np.flatnonzero(np.isin(seeds_of(release.secret, names).view("S12"), holders))
    if not len(found):
        return None
    listed = ", ".join(names[at] for at in found[:_MOST_NAMED])
    more = f" and {len(found) - _MOST_NAMED:,} more" * (len(found) > _MOST_NAMED)
    return f"{listed}{more} already hold{'s' * (len(found) == 1)}"


def _ids(catalogue: Catalogue, release: Release) -> Sequence[str]:
    with suppress(InputError, DamageError):
        if carriers := catalogue.carriers(release):
            return carriers.lineup.ids
        if lineup := catalogue.layout(release).lineup(catalogue.source(release)):
            return lineup.ids
    return ()
