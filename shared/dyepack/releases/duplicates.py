"""Recognise a file that its owner has registered before. This module loads no JIT.

One file must stay one dataset. Otherwise a recipient could get two different copies of it, and find
the marks by comparing them.
"""

import hashlib
from collections.abc import Iterator

from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.planning.forecasts import Threat
from dyepack.randomness import derive_key
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.descriptions import OF_THE_SCHEMA, describe_table
from dyepack.releases.options import OF_A_STUDY, StatedOptions
from dyepack.tabular.formats.registry import is_text


def content_digest(source: Source) -> str:
    """Hash a file's content, whatever its compression and with or without a byte-order mark."""
    digest = hashlib.sha256()
    members = find_fileset(source)
    # A workbook holds more than its table, and a copy has all of it.
    if not members and not is_text(source):
        with source.open() as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
    for chunk in members.content() if members else open_text(source).chunks():
        digest.update(chunk)
    return digest.hexdigest()


def dataset_key(secret: bytes, content: str, stated: StatedOptions) -> bytes:
    """Derive a dataset's key from its owner and content, so a lost registration can be redone."""
    return derive_key(secret, "dataset", content, stated.options.get("sample") or "")


def same_dataset(
    catalogue: Catalogue, content: str, stated: StatedOptions, people: int | None = None
) -> Release | None:
    """Return the dataset that a file with this content and these options already is, if any.

    Naming a file's only sample is the same as naming none. To see that, give `people`, the
    number of people in the file.
    """
    same = []
    for release in map(catalogue.release, catalogue.index().with_digest(content)):
        samples = {release.options.get("sample"), stated.options.get("sample")}
        alone = None in samples and people == release.summary["people"] == 1
        if release.content == content and (len(samples) == 1 or alone):
            same.append(release)
    # The same file with other carriers becomes a new release with the same marks, so there may be
    # several. A command that is repeated must find the dataset that it made.
    fitting = [x for x in same[::-1] if not _other_carriers(x, stated)]
    asked = {name for name, is_on in stated.carriers.items() if is_on}
    fitting.sort(key=lambda x: {name for name in x.wanted if x.wanted[name]} != asked)
    fitting.sort(key=lambda x: x.fault is not None)  # It gives way to the release that mends it.
    return next(iter(fitting + [x for x in same if not x.recipients]), None)


def needs_new_plan(
    catalogue: Catalogue, release: Release, stated: StatedOptions, name: str, protect: Source | None
) -> bool:
    """Tell whether a dataset must be planned again, since the stated options differ from its own.

    It raises InputError if the marks would change and copies have been issued already. `name` is
    the file's, and `protect` is the list of protected points that came with it, if any.
    """
    changes = list(_differences(catalogue, release, stated, protect))
    if changes and release.recipients:
        raise InputError(
            f"{name} is already dataset {release.id}, and copies of it are out, so its settings "
            f"cannot change: {'; '.join(changes)}. A recipient with two different copies could "
            "compare them and remove the marks. Leave the settings out, to issue it as before."
        )
    return bool(changes) or _other_carriers(release, stated)


def _differences(
    catalogue: Catalogue, release: Release, stated: StatedOptions, protect: Source | None
) -> Iterator[str]:
    """Yield a clause for each stated option that a dataset was not registered with."""
    threat = (release.forecast or {}).get("threat", {})
    settings = {"resist_repair": False, **release.settings}  # which 0.1.0 did not store
    current = {**release.options, **settings, "smallest_leak": threat.get("smallest_leak")}
    smallest_leak = Threat(smallest_leak=stated.smallest_leak).smallest_leak
    asked = {**stated.options, **stated.settings, "smallest_leak": smallest_leak, "sample": None}
    asked["roles"] = None  # They are guesses, which more partitions may have changed.
    if release.recipients and set(asked.get("keep") or ()) <= set(current.get("keep", ())):
        asked["keep"] = None  # A release also keeps what earlier releases kept.
    if any(asked.get(name) not in (None, current.get(name)) for name in OF_THE_SCHEMA):
        # What a spec says of the table may have been guessed before, and so is no change.
        source, layout = catalogue.source(release), catalogue.layout(release)
        yield from describe_table(source, layout, release.summary, release.options).unlike(asked)
    for name, value in asked.items():
        if name in OF_THE_SCHEMA:
            continue
        if value is not None and _as_stored(value) != _as_stored(old := current.get(name)):
            yield f"{name} is {'not set' if old is None else old}, not {value}"
    if stated.model not in (None, release.model):
        yield f"it was planned with {'another' if release.model else 'no'} panel"
    if stated.separate and not release.separate:
        yield "it is not separate"
    if protect and not (earlier := catalogue.protect(release)):
        yield "it has no list of protected points"
    elif protect and earlier and content_digest(protect) != content_digest(earlier):
        yield "it has another list of protected points"


def _other_carriers(release: Release, stated: StatedOptions) -> bool:
    """Tell whether the stated `pseudonyms`, `shuffle`, `exact` or keys differ from a dataset's."""
    ours, theirs = stated.options, release.options
    if ours.get("in_study"):
        keeps_more = not set(ours.get("keep", ())) <= set(theirs.get("keep", ()))
        if keeps_more or any((ours.get(x) or None) != (theirs.get(x) or None) for x in OF_A_STUDY):
            return True
    has = {**release.wanted, "shuffle": "order" in release.carriers}
    return any(has.get(name, False) != is_on for name, is_on in stated.carriers.items())


def _as_stored(value: object) -> object:
    """Return an option's value as it comes back from storage, where a tuple is a list."""
    return list(value) if isinstance(value, tuple) else value
