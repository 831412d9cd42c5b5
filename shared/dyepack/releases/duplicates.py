"""One file of one owner is one dataset. This module loads no JIT.

With two, a recipient could get two different copies, compare them, and so collude alone.
"""

import hashlib

from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.planning.forecasts import Threat
from dyepack.randomness import derive_key
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.options import StatedOptions
from dyepack.tabular.formats.opening import is_sheet


def content_digest(source: Source) -> str:
    """The same for a file however it is compressed, and with or without a byte-order mark."""
    digest = hashlib.sha256()
    members = find_fileset(source)
    if not members and is_sheet(source):  # It holds more than its table, and a copy has all that.
        with source.open() as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
    for chunk in members.content() if members else open_text(source).chunks():
        digest.update(chunk)
    return digest.hexdigest()


def dataset_key(secret: bytes, content: str, stated: StatedOptions) -> bytes:
    """It follows from the owner and the file, so a registration that was lost can be made again."""
    return derive_key(secret, "dataset", content, stated.options.get("sample") or "")


def same_dataset(
    catalogue: Catalogue, content: str, stated: StatedOptions, people: int | None = None
) -> Release | None:
    """Naming a file's only sample is the same as naming none. That takes `people`, once read."""
    same = []
    for release in map(catalogue.release, catalogue.index().with_digest(content)):
        samples = {release.options.get("sample"), stated.options.get("sample")}
        alone = None in samples and people == release.summary["people"] == 1
        if release.content == content and (len(samples) == 1 or alone):
            same.append(release)
    # Other carriers make a release of the same file, with the same marks. A command that is given
    # again must find the dataset that it made.
    fitting = [x for x in same[::-1] if not _other_carriers(x, stated)]
    asked = {name for name, is_on in stated.carriers.items() if is_on}
    fitting.sort(key=lambda x: {name for name in x.wanted if x.wanted[name]} != asked)
    return next(iter(fitting + [x for x in same if not x.recipients]), None)


def needs_new_plan(
    catalogue: Catalogue, release: Release, stated: StatedOptions, name: str, protect: Source | None
) -> bool:
    """Whether the terms differ from the dataset's. Once a copy is out, that is refused."""
    asked = Threat(smallest_leak=stated.smallest_leak).smallest_leak
    threat = (release.forecast or {}).get("threat", {})
    settings = {"resist_repair": False, **release.settings}  # which 0.1.0 did not store
    current = {**release.options, **settings, "smallest_leak": threat.get("smallest_leak")}
    asked_for = {**stated.options, **stated.settings, "smallest_leak": asked}
    if release.recipients and set(stated.options.get("keep", ())) <= set(current.get("keep", ())):
        asked_for.pop("keep", None)  # A release also keeps what earlier releases kept.
    changes = [
        f"{x} is {'not set' if current.get(x) is None else current[x]}, not {value}"
        for x, value in asked_for.items()
        if x != "sample" and value is not None and _plain(value) != _plain(current.get(x))
    ]
    if stated.model not in (None, release.model):
        changes.append(f"it was planned with {'another' if release.model else 'no'} panel")
    if stated.separate and not release.separate:
        changes.append("it is not separate")
    if protect and not (earlier := catalogue.protect(release)):
        changes.append("it has no list of protected points")
    elif protect and earlier and content_digest(protect) != content_digest(earlier):
        changes.append("it has another list of protected points")
    if changes and release.recipients:
        raise InputError(
            f"{name} is already dataset {release.id}, and copies of it are out, so its settings "
            f"cannot change: {'; '.join(changes)}. A recipient with two different copies could "
            "compare them and remove the marks. Leave the settings out, to issue it as before."
        )
    return bool(changes) or _other_carriers(release, stated)


def _other_carriers(release: Release, stated: StatedOptions) -> bool:
    has = {**release.wanted, "shuffle": "order" in release.carriers}
    return any(has.get(name, False) != is_on for name, is_on in stated.carriers.items())


def _plain(value: object) -> object:
    """As it is after being stored."""
    return list(value) if isinstance(value, tuple) else value
