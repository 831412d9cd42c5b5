"""Check a dataset that 0.2.0 or 0.1.0 registered, and tell its owner if its copies are wrong."""

from dataclasses import replace

from dyepack.compat.layouts import with_schema
from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS
from dyepack.progress import Progress
from dyepack.releases.checking.trial import WrongCopy
from dyepack.wording import counted
from dyepack_state.catalogue.copies import as_source, carriers_of, layout_of, plan_of
from dyepack_state.catalogue.datasets import Dataset, record_check
from dyepack_state.store import Store


def checked(store: Store, dataset: Dataset, progress: Progress) -> Dataset:
    """Return the dataset with the outcome of its check, which is run now if it never was."""
    if dataset.checked_at is not None:
        return dataset
    from dyepack.releases.checking.check import check_copies  # It loads Arrow, which is slow.

    progress(0.05, "checking a trial copy")
    source = replace(as_source(store, dataset.original), limits=NO_LIMITS)
    layout, plan = with_schema(layout_of(store, dataset), source), plan_of(store, dataset)
    try:
        check_copies(source, layout, plan, bytes.fromhex(dataset.key), carriers_of(store, dataset))
    except WrongCopy as error:
        return record_check(store, dataset, error.fault)
    return record_check(store, dataset, None)


def not_for_new_recipients(faulty: Dataset) -> str:
    """Say why a dataset is no longer issued, and how to get right copies."""
    return (
        f"{_what_is_wrong(faulty)} It goes to no new recipient. For right copies with the same "
        f"marks, issue the file {faulty.filename} again, under the same owner."
    )


def was_mended(faulty: Dataset, has_same_marks: bool) -> str:
    """Say that a new release takes the place of a dataset whose copies are wrong."""
    marks = (
        "the same marks"
        if has_same_marks
        else "other marks, which a recipient who holds both copies could find by comparing them"
    )
    return (
        f"{_what_is_wrong(faulty)} This is a new release of the file, whose copies are right and "
        f"have {marks}. Issue it to those recipients too, and ask them to delete the old copy."
    )


def cannot_be_mended(faulty: Dataset, error: InputError) -> str:
    """Say that a dataset's copies are wrong, and why its file is refused today."""
    return (
        f"{_what_is_wrong(faulty)} {error} Under the same owner, the corrected file is a new "
        "release, and keeps the marks."
    )


def _what_is_wrong(faulty: Dataset) -> str:
    return (
        f"The copies of {faulty.filename} (dataset {faulty.id}) that an earlier version of dyepack "
        f"made for {counted(faulty.recipients, 'recipient')} are wrong: {faulty.fault}. They can "
        "still be traced."
    )
