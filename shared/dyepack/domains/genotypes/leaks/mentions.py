"""Notice a leak that names a dataset's variants, though its genotypes cannot be read."""

import re
from typing import NamedTuple

import numpy as np

from dyepack.domains.contract import Alignment
from dyepack.domains.genotypes.leaks.alignment import inconclusive_alignment
from dyepack.domains.genotypes.leaks.reading import texts_in
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import chromosome_code
from dyepack.domains.genotypes.variants.points import GenotypeGrid
from dyepack.files.sources import Source
from dyepack.wording import counted

_RSID = re.compile(rb"(?<![a-z\d])rs(\d{1,16})(?![a-z\d])", re.I)
_PLACE = re.compile(rb"(?<![\w.])(?:chr)?(\d\d?|X|Y)\W{1,3}(\d{3,9})(?![\d.])")
_CALL = re.compile(rb"\b(?:[01][/|][01]|[ACGT][/|]?[ACGT])\b")
_UNREAD = (
    "The leak names {} of this dataset, but no genotypes could be read from it. If it has any, put "
    "its header back, or keep only the columns of the id and the genotype."
)


class VariantMentions(NamedTuple):
    """The rsIDs and loci that appear in a leak's text."""

    ids: Offsets
    loci: Offsets


def mentions_in(leak: Source) -> VariantMentions:
    """Collect the rsIDs near the start of a leak, and its loci if genotypes stand near them."""
    ids: set[int] = set()
    loci: set[int] = set()
    for text in texts_in(leak):
        ids.update(map(int, _RSID.findall(text.head)))
        if calls := len(_CALL.findall(text.head)):
            places = set(_PLACE.findall(text.head))
            if 2 * calls > len(places):
                loci.update(chromosome_code(name) << 32 | int(at) for name, at in places)
    return VariantMentions(*(np.array(sorted(keys), np.int64) for keys in (ids, loci)))


def align_mentions(mentions: VariantMentions, grid: GenotypeGrid) -> Alignment | None:
    """Return an inconclusive alignment if the leak names the dataset's variants, or else None."""
    known = int(grid.identity.ids.find(mentions.ids)[0].sum())
    placed = int(grid.identity.human_loci.find(mentions.loci)[0].sum())
    # Any two numbers may be a place by chance.
    if 4 * placed > len(mentions.loci):
        known = max(known, placed)
    return (
        inconclusive_alignment(grid, _UNREAD.format(counted(known, "variant"))) if known else None
    )
