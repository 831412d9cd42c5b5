"""The check that ends every registration. `docs/releases.md` says what it covers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from pyarrow import ArrowException

from dyepack.carriers.arranging import Carriers, changes_of
from dyepack.carriers.marks import MarksCarrier
from dyepack.carriers.pseudonyms.people import BLOCK_SPACE, People
from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.domains.contract import Layout
from dyepack.domains.genotypes.consumer.layout import ConsumerLayout
from dyepack.domains.genotypes.filesets.layout import BinaryLayout
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.domains.locations.layout import CheckinLayout, TrackLayout
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.randomness import derive_key, seeds_of
from dyepack.releases.checking import filesets, genotype_text, streamed
from dyepack.releases.checking.ids import IdFinder, Place
from dyepack.releases.checking.markup import check_markup
from dyepack.releases.checking.tables import TablePlan, check_table
from dyepack.releases.checking.trial import Trial, WrongCopy
from dyepack.schemes.contract import Plan


def check_copies(
    source: Source, layout: Layout, plan: Plan, key: bytes, carriers: Carriers | None
) -> None:
    """Make one trial copy and read it back. Raise WrongCopy if it has wrong data or a real id."""
    trial = _shortened(whole := make_trial(source, layout, plan, key, carriers))
    copy = trial.render()
    finder = (
        IdFinder(carriers.lineup.ids, trial.arrangement.ids)
        if carriers and trial.arrangement.ids
        else None
    )
    try:
        for place in _read_back(trial, copy):
            if finder and finder.is_in(place):
                raise trial.id_left(place.name, place.way_out)
        if finder and carriers and carriers.people and isinstance(layout, StreamedLayout):
            streamed.search_all_rows(whole, finder, carriers.people.unlisted > 0)
    except WrongCopy:
        raise
    except (InputError, ArrowException) as error:
        fault = f"it cannot be read back ({str(error).rstrip('.')})"
        way_out = f"Save the data alone as {trial.other_format}, and issue that."
        raise WrongCopy(source.name, fault, way_out) from error


def make_trial(
    source: Source, layout: Layout, plan: Plan, key: bytes, carriers: Carriers | None
) -> Trial:
    """Choose the marks, pseudonyms and order of a copy that goes to nobody."""
    # A recipient's seed and pseudonyms follow from the owner's secret. This secret is no owner's.
    secret = derive_key(key, "trial copy")
    if carriers and (people := carriers.people) and not carriers.lineup.is_sample:
        dealt = _DealtPeople(people.ids, people.shapes, people.shape, people.numbers)
        carriers = replace(carriers, people=dealt)
    in_use = [MarksCarrier(plan, key), *(carriers.in_use if carriers else ())]
    changes = changes_of(in_use, secret, seed := seeds_of(secret, ["trial"])[0])
    source, lineup = replace(source, limits=NO_LIMITS), carriers.lineup if carriers else None
    trial = Trial(source, layout, changes.marks, lineup, changes.arrangement)
    if not carriers:
        return trial
    rename = partial(carriers.renamed, secret=secret, seed=seed.tobytes())
    inside = rename if carriers.renames_members else str
    return replace(trial, copy_name=rename(source.name), rename=inside)


class _DealtPeople(People):
    """People whose pseudonyms are their own numbers, dealt out at random.

    They have the shapes of a recipient's, and spare enciphering a million ids for nobody.
    """

    def permuted(self, key: bytes) -> Numbers:
        numbers, spaces = self.numbers.copy(), self.spaces
        random = np.random.default_rng(int.from_bytes(key))
        for space in np.unique(spaces):
            numbers[spaces == space] = random.permutation(numbers[spaces == space])
        numbers[spaces == BLOCK_SPACE] += 99 * 10**BLOCK_SPACE  # which no other shape can equal
        return numbers


def _shortened(trial: Trial) -> Trial:
    """Return the trial with genotypes cut to their first variants, to fit in memory.

    A large table is cut to its sample, and other data is left whole.
    """
    if isinstance(trial.layout, StreamedLayout):
        return streamed.of_sample(trial)
    if isinstance(trial.layout, BinaryLayout):
        return replace(filesets.with_first_variants(trial), other_format="VCF")
    if isinstance(trial.layout, VcfLayout | ConsumerLayout):
        return replace(genotype_text.with_first_lines(trial), other_format="a plain VCF")
    return trial


def _read_back(trial: Trial, copy: Source) -> Iterator[Place]:
    """Compare the copy's data with the plan, and yield the places in it to search for ids."""
    layout, marks = trial.layout, trial.marks
    if isinstance(layout, BinaryLayout):
        yield from filesets.check_fileset(trial, copy)
    elif isinstance(layout, VcfLayout):
        yield from genotype_text.check_vcf(trial, copy)
    elif isinstance(layout, ConsumerLayout):
        yield from genotype_text.check_consumer_file(trial, copy)
    else:
        assert isinstance(layout, TableLayout | TrackLayout | CheckinLayout)
        schema = layout.schema
        if schema.dialect is None:
            assert not isinstance(layout, TableLayout)
            yield from check_markup(trial, copy, schema, layout.sorted_edits(marks))
        else:
            plan = TablePlan.of(trial, schema, lambda table: layout.cells(table, marks))
            if schema.dialect.format == "xlsx":
                from dyepack.releases.checking.workbooks import check_workbook

                yield from check_workbook(trial, copy, plan)
            else:
                yield from check_table(trial, copy, plan)
    yield Place("the file's name", [copy.name], way_out="Rename the file")
