"""Read a large cohort for marking, in one pass over its genotypes."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.contract import Request, Summary
from dyepack.domains.genotypes.filesets import sizes
from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.large.candidates import SampledGrid
from dyepack.domains.genotypes.filesets.large.constraints import MarkConstraints, TrioIndex
from dyepack.domains.genotypes.filesets.large.layouts import OpenCohort
from dyepack.domains.genotypes.filesets.large.sampling import CandidateSampler, candidate_model
from dyepack.domains.genotypes.marks.checks import warn_of_unmarked_people
from dyepack.domains.genotypes.marks.marking import rows_on_protect_list
from dyepack.domains.genotypes.marks.protection import read_protected
from dyepack.domains.genotypes.parsing.bases import Codes, both_known
from dyepack.domains.genotypes.parsing.calls import require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import MT, X, Y
from dyepack.domains.genotypes.people.pedigrees import Trios, clean_trios, infer_trios
from dyepack.domains.genotypes.variants.identity import index_variants
from dyepack.errors import InputError
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent

# Relatives whom no pedigree states are looked for among so many people, every pair of them.
_MOST_PEOPLE_TO_RELATE, _ROWS_TO_RELATE = 4000, 3000


@dataclass(frozen=True)
class SampledCohort:
    """A large cohort's candidate points, with what planning and the layout need."""

    markable: Markable
    points: SampledGrid
    phases: Codes
    origin: OpenCohort
    summary: Summary
    warnings: tuple[str, ...]


def sample_points(request: Request, fileset: Fileset) -> SampledCohort:
    """Read a large cohort once, and choose by key the genotypes that marks may change."""
    variants, people = fileset.listing.variants, fileset.people
    if people > sizes.MOST_CANDIDATES:
        raise InputError(
            f"{fileset.name} has over {sizes.MOST_CANDIDATES:,} samples, the limit. Split it."
        )
    rows = np.flatnonzero(both_known(variants.alleles))
    require_genotypes(bool(len(rows)), fileset.name)
    identity, repeated = index_variants(variants)
    details: dict[str, str | int | float] = {"rows": len(variants), "panel": "the cohort itself"}
    warnings: list[str] = []
    free = variants.writable & ~repeated & ~np.isin(variants.loci >> 32, (Y, MT))
    if request.protect is not None:
        listed = rows_on_protect_list(
            read_protected(request.protect), variants, None, None, warnings
        )
        details["protected_by_list"] = int(listed.sum())
        free &= ~listed
    if request.panel is not None:
        warnings.append(
            f"{fileset.name} is large enough to be its own panel, so `panel` is not used."
        )
    families = TrioIndex(_trios(request, fileset, rows), people)
    if families.members:
        details["people_with_relatives"] = families.members
    rules = MarkConstraints(variants.loci[rows], free[rows], fileset.sample_list.female, families)

    sampler = CandidateSampler(people, sizes.candidates_for_each(people), rules, request.key)
    for block in fileset.blocks(rows):
        request.progress(int(block.rows[0]) / len(variants), "reading the genotypes")
        sampler.add(block)
    require_genotypes(bool(sampler.frequencies.any()), fileset.name)
    drawn, (sketch_rows, sketch) = sampler.finish(), sampler.sketcher.finish()
    warnings += warn_of_unmarked_people(drawn.states < 0, fileset.name)
    states = drawn.states.ravel()
    points = SampledGrid(
        identity.select(rows),
        variants.alleles[rows],
        sampler.frequencies,
        variants.spans[rows],
        (people, drawn.rows.shape[1]),
        drawn.rows.ravel(),
        states,
        np.zeros(0, np.int64),
        sketch_rows,
        sketch,
        fileset.sample_list.names,
    )
    genotypes, candidates = people * len(rows), int(np.count_nonzero(states >= 0))
    details |= {"rare_in_panel": int(np.count_nonzero(~sampler.common)), "candidates": candidates}
    extent = Extent("person", people, cells=genotypes, sampled=True)
    return SampledCohort(
        Markable(
            states.astype(np.int16), candidate_model(drawn.tables.ravel()), states < 0, extent
        ),
        points,
        np.packbits(drawn.second_first),
        OpenCohort(fileset, rows, rules),
        Summary("cohort", fileset.format, genotypes, candidates, people, details),
        tuple(warnings),
    )


def _trios(request: Request, fileset: Fileset, rows: Offsets) -> Trios:
    """Return the stated families, and those evident in the genotypes if the cohort is small."""
    trios, loci = fileset.trios(request.pedigree), fileset.listing.variants.loci
    rows = rows[~np.isin(loci[rows] >> 32, (X, Y, MT))]
    if fileset.people > _MOST_PEOPLE_TO_RELATE or not len(rows):
        return trios
    rows = rows[:: len(rows) // _ROWS_TO_RELATE + 1]
    return clean_trios(np.vstack((trios, infer_trios(fileset.part(None, rows).T, loci[rows]))))
