"""Gather a verdict's dossier from the findings that it rests on."""

from collections.abc import Sequence

import numpy as np

from dyepack.attribution.accusations import Conviction
from dyepack.evidence.commitments import SiteList
from dyepack.evidence.dossiers import CaseEvidence, Dossier
from dyepack.releases.catalogue import Catalogue
from dyepack.releases.trials import TrialResult
from dyepack.tracing.exhibits import ScoreExhibit


def gather_dossier(catalogue: Catalogue, convictions: Sequence[Conviction]) -> Dossier:
    """Return what must be stored so that a bundle can later check these convictions.

    That is each accused recipient's seed and exhibit, and the datasets that were tested.
    """
    datasets, cases = list[str](), list[CaseEvidence]()
    for finding in {id(one.finding): one.finding for one in convictions}.values():
        assert finding.verdict
        holders = finding.roster.holders(catalogue, finding.verdict.accused)
        wanted = {one.recipient for one in convictions if one.finding is finding}
        dossier = gather(catalogue, finding, [holder.recipient for holder in holders])
        datasets += dossier.datasets
        cases += [case for case in dossier.cases if case.recipient in wanted]
    return Dossier(list(dict.fromkeys(datasets)), cases)


def gather(catalogue: Catalogue, finding: TrialResult, names: Sequence[str]) -> Dossier:
    """Return the seed and the exhibit of each recipient whom one trial accuses, as a dossier.

    `finding` is the trial's result, and `names` are those of its accused, in its verdict's order.
    """
    assert finding.verdict
    accused, marks = finding.verdict.accused, finding.marks
    tests = {}
    if marks and (exhibited := [number for number in accused if number in marks.exhibits]):
        release = catalogue.release(finding.match.datasets[0])
        listed, sites = SiteList.of(finding.plan or catalogue.plan(release), release.key)
        place_of = np.empty_like(sites)
        place_of[sites] = np.arange(len(sites))
        for number in exhibited:
            exhibit, places = marks.exhibits[number], place_of[marks.exhibited_sites[number]]
            if isinstance(exhibit, ScoreExhibit):
                # A sum has no order, and names that rise take far less room.
                order = np.argsort(places)
                exhibit, places = exhibit.on(order), places[order]
            tests[number] = exhibit.to_record().to_bytes(), listed.take(places).to_bytes()
    seeds = finding.roster.seeds(catalogue, np.array(accused, np.int64)).tolist()
    cases = [
        CaseEvidence(name, seed.hex(), *tests.get(number, ()))
        for number, name, seed in zip(accused, names, seeds, strict=True)
    ]
    return Dossier(finding.match.datasets, cases)
