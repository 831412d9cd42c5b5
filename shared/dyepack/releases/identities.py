"""List a recipient's pseudonyms, and warn when its copies together give away ids or marks.

This module loads no JIT.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.pseudonyms.people import People, everyone
from dyepack.domains.contract import EveryKey
from dyepack.domains.views import View
from dyepack.errors import DamageError, InputError
from dyepack.randomness import seeds_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.identity import split_key
from dyepack.wording import spreadsheet_csv

# Its listed people, all its keys, and the views of it that a recipient holds.
type LargeTable = tuple[People, EveryKey, Sequence[View]]

_ROWS_AT_ONCE = 1 << 16
_MOST_COMPARED = 10
_MOST_NAMED = 5


def mapping_csv(
    files: Iterable[People], secret: bytes, recipient: str, large: Sequence[LargeTable] = ()
) -> Iterator[bytes]:
    """Yield, in chunks, a CSV file of each real id and this recipient's pseudonym for it.

    `files` has the people of each dataset, and `secret` is the owner's. `large` are the tables
    among them that have more ids than they list.
    """
    people = everyone(files)
    key = carrier_key(secret, PseudonymDetector.carrier, seeds_of(secret, [recipient]).tobytes())
    kinds, ids = zip(*map(split_key, people.ids), strict=True) if people.ids else ((), ())
    # Only where some ids are not people's does a third column say what each identifies.
    rows = zip(ids, people.pseudonyms(key), *[kinds] * any(kinds), strict=True)
    yield b"id,pseudonym,kind\n" if any(kinds) else b"id,pseudonym\n"
    every = chain(rows, _unlisted(large, people, key, any(kinds)) if large else ())
    while some := list(islice(every, _ROWS_AT_ONCE)):
        yield spreadsheet_csv(some).encode(errors="replace")


def _unlisted(
    large: Sequence[LargeTable], listed: People, key: bytes, with_kinds: bool
) -> Iterator[tuple[str, ...]]:
    """Yield the rows of `mapping_csv` for the ids that large tables do not list."""
    from dyepack.carriers.pseudonyms.unlisted import Renamer, unlisted_keys

    for is_wide in {people.is_wide for people, _, _ in large}:
        tables = [(every, views) for people, every, views in large if people.is_wide == is_wide]
        rename = Renamer(replace(listed, is_wide=is_wide), key)
        for keys in unlisted_keys(tables, listed.ids):
            for (kind, id), pseudonym in zip(map(split_key, keys), rename(keys)[0], strict=True):
                yield (id, pseudonym, kind) if with_kinds else (id, pseudonym)


def exposures(catalogue: Catalogue, release: Release, names: Sequence[str]) -> Iterator[str]:
    """Yield warnings about recipients who could find marks or real ids by comparing two files.

    `names` are those who are to get `release`, and the other file is one that they already hold.
    """
    yield from islice(_exact_beside_marked(catalogue, release, names), 1)
    yield from _real_ids_beside_pseudonyms(catalogue, release, names)


def _exact_beside_marked(
    catalogue: Catalogue, release: Release, names: Sequence[str]
) -> Iterator[str]:
    """Yield a warning if any of these recipients would hold an exact and a marked release.

    Only the other releases of the same collection are looked at.
    """
    for other in catalogue.collection(release.collection)[::-1]:
        exact = [one.wanted.get("exact", False) for one in (release, other)]
        if exact[0] != exact[1] and (who := _who_holds(catalogue, other, names)):
            yield (
                f"{who} {other.title}. One of the two is exact and the other is marked, so "
                "comparing them would show the marks wherever they share values."
            )


def _real_ids_beside_pseudonyms(
    catalogue: Catalogue, release: Release, names: Sequence[str]
) -> Iterator[str]:
    """Yield a warning if these recipients would hold people under both real ids and pseudonyms."""
    index = catalogue.index()
    pseudonymised = {x for datasets in index.pseudonymised().values() for x in datasets}
    unlike = (
        x for x in index.datasets[::-1] if (x in pseudonymised) != (release.id in pseudonymised)
    )
    held = (
        (x, who) for x in map(catalogue.release, unlike) if (who := _who_holds(catalogue, x, names))
    )
    ours = None
    for other, who in islice(held, _MOST_COMPARED):
        ours = set(_ids(catalogue, release)) if ours is None else ours
        theirs = _ids(catalogue, other)
        shared = len(ours.intersection(theirs))
        # A table that 0.1.0 stored cannot say who is in it.
        if shared or (not (ours and theirs) and other.collection == release.collection):
            count = f"{shared:,}" if shared else "some"
            ids = "pseudonyms" if other.id in pseudonymised else "real ids"
            yield (
                f"{who} {other.title}, which has {count} of these people under their "
                f"{ids}. With both files, a recipient can link the pseudonyms to the real ids, "
                "and leak under those."
            )


def _who_holds(catalogue: Catalogue, release: Release, names: Sequence[str]) -> str | None:
    """Return words such as "lab-a already holds", for those of `names` who have this release.

    Return None if none has.
    """
    holders = catalogue.seeds(release, np.arange(release.recipients)).view("S12")
    found = np.flatnonzero(np.isin(seeds_of(release.secret, names).view("S12"), holders))
    if not len(found):
        return None
    listed = ", ".join(names[at] for at in found[:_MOST_NAMED])
    more = f" and {len(found) - _MOST_NAMED:,} more" * (len(found) > _MOST_NAMED)
    return f"{listed}{more} already hold{'s' * (len(found) == 1)}"


def _ids(catalogue: Catalogue, release: Release) -> Sequence[str]:
    """Return the real ids in a release, or an empty tuple if they cannot be read."""
    with suppress(InputError, DamageError):
        if carriers := catalogue.carriers(release):
            return carriers.lineup.keys
        if lineup := catalogue.layout(release).lineup(catalogue.source(release)):
            return lineup.keys
    return ()
