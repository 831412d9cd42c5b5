"""Read a large cohort for marking, in one pass over its genotypes."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.contract import Request, Summary
from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.large import sizes
from dyepack.domains.genotypes.filesets.large.candidates import Candidates
from dyepack.domains.genotypes.filesets.large.drawing import Drawer, model_of
from dyepack.domains.genotypes.filesets.large.layouts import Origin
from dyepack.domains.genotypes.filesets.large.rules import Kin, Rules
from dyepack.domains.genotypes.marks.marking import listed_rows
from dyepack.domains.genotypes.marks.protection import read_protected
from dyepack.domains.genotypes.marks.signs import unmarked_people
from dyepack.domains.genotypes.parsing.bases import Codes, is_pair
from dyepack.domains.genotypes.parsing.calls import require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import MT, X, Y
from dyepack.domains.genotypes.people.pedigrees import Trios, evident_trios, proper
from dyepack.domains.genotypes.variants.identity import identify
from dyepack.errors import InputError
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent

# Relatives whom no pedigree states are looked for among so many people, every pair of them.
_MOST_PEOPLE_TO_RELATE, _ROWS_TO_RELATE = 4000, 3000


@dataclass(frozen=True)
class Sampling:
    markable: Markable
    points: Candidates
    phases: Codes
    origin: Origin
    summary: Summary
    warnings: tuple[str, ...]


def sample_points(request: Request, fileset: Fileset) -> Sampling:
    variants, people = fileset.listing.variants, fileset.people
    if people > sizes.MOST_CANDIDATES:
        raise InputError(
            f"{fileset.name} has over {sizes.MOST_CANDIDATES:,} samples, the limit. Split it."
        )
    rows = np.flatnonzero(is_pair(variants.alleles))
    require_genotypes(bool(len(rows)), fileset.name)
    identity, repeated = identify(variants)
    details: dict[str, str | int | float] = {"rows": len(variants), "panel": "the cohort itself"}
    warnings: list[str] = []
    free = variants.writable & ~repeated & ~np.isin(variants.loci >> 32, (Y, MT))
    if request.protect is not None:
        listed = listed_rows(read_protected(request.protect), variants, None, None, warnings)
        details["protected_by_list"] = int(listed.sum())
        free &= ~listed
    if request.panel is not None:
        warnings.append(
            f"{fileset.name} is large enough to be its own panel, so `panel` is not used."
        )
    kin = Kin(_trios(request, fileset, rows), people)
    if kin.members:
        details["people_with_relatives"] = kin.members
    rules = Rules(variants.loci[rows], free[rows], fileset.roll.female, kin)

    drawer = Drawer(people, sizes.candidates_for_each(people), rules, request.key)
    for block in fileset.blocks(rows):
        request.progress(int(block.rows[0]) / len(variants), "reading the genotypes")
        drawer.add(block)
    require_genotypes(bool(drawer.frequencies.any()), fileset.name)
    drawn, (sketch_rows, sketch) = drawer.finish(), drawer.sketcher.finish()
    warnings += unmarked_people(drawn.states < 0, fileset.name)
    states = drawn.states.ravel()
    points = Candidates(
        identity.select(rows),
        variants.alleles[rows],
        drawer.frequencies,
        variants.spans[rows],
        (people, drawn.rows.shape[1]),
        drawn.rows.ravel(),
        states,
        np.zeros(0, np.int64),
        sketch_rows,
        sketch,
        fileset.roll.names,
    )
    genotypes, candidates = people * len(rows), int(np.count_nonzero(states >= 0))
    details |= {"rare_in_panel": int(np.count_nonzero(~drawer.common)), "candidates": candidates}
    extent = Extent("person", people, cells=genotypes, sampled=True)
    return Sampling(
        Markable(states.astype(np.int16), model_of(drawn.tables.ravel()), states < 0, extent),
        points,
        np.packbits(drawn.second_first),
        Origin(fileset, rows, rules),
        Summary("cohort", fileset.format, genotypes, candidates, people, details),
        tuple(warnings),
    )


def _trios(request: Request, fileset: Fileset, rows: Offsets) -> Trios:
    trios, loci = fileset.trios(request.pedigree), fileset.listing.variants.loci
    rows = rows[~np.isin(loci[rows] >> 32, (X, Y, MT))]
    if fileset.people > _MOST_PEOPLE_TO_RELATE or not len(rows):
        return trios
    rows = rows[:: len(rows) // _ROWS_TO_RELATE + 1]
    return proper(np.vstack((trios, evident_trios(fileset.part(None, rows).T, loci[rows]))))
