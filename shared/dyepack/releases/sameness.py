"""One file of one owner is one dataset. This module loads no JIT.

With two, a recipient could get two different copies, compare them, and so collude alone.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.planning.forecasts import Threat
from dyepack.randomness import derive_key
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.formats.opening import is_sheet


@dataclass(frozen=True)
class Terms:
    """What the owner stated with a file. What is left out is no request for its default."""

    options: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    smallest_leak: int | float | str | None = None
    model: str | None = None
    separate: bool = False
    carriers: Mapping[str, bool] = field(default_factory=dict)  # of the fields of `Wanted`
    # For one of several files that are issued together:
    collection: str | None = None  # to join, unless it is a release of another
    shared_rate: float | None = None  # planned for them all
    shared_resistance: bool = False  # whether that rate goes with `resist_repair`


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


def dataset_key(secret: bytes, content: str, terms: Terms) -> bytes:
    """It follows from the owner and the file, so a registration that was lost can be made again."""
    return derive_key(secret, "dataset", content, terms.options.get("sample") or "")


def same_dataset(
    catalogue: Catalogue, content: str, terms: Terms, people: int | None = None
) -> Release | None:
    """Naming a file's only sample is the same as naming none. That takes `people`, once read."""
    same = []
    for release in map(catalogue.release, catalogue.index().with_digest(content)):
        samples = {release.options.get("sample"), terms.options.get("sample")}
        alone = None in samples and people == release.summary["people"] == 1
        if release.content == content and (len(samples) == 1 or alone):
            same.append(release)
    # Other carriers make a release of the same file, with the same marks. A command that is given
    # again must find the dataset that it made.
    fitting = [x for x in same[::-1] if not _other_carriers(x, terms)]
    asked = {name for name, is_on in terms.carriers.items() if is_on}
    fitting.sort(key=lambda x: {name for name in x.wanted if x.wanted[name]} != asked)
    return next(iter(fitting + [x for x in same if not x.recipients]), None)


def needs_new_plan(
    catalogue: Catalogue, release: Release, terms: Terms, name: str, protect: Source | None
) -> bool:
    """Whether the terms differ from the dataset's. Once a copy is out, that is refused."""
    asked = Threat(smallest_leak=terms.smallest_leak).smallest_leak
    threat = (release.forecast or {}).get("threat", {})
    settings = {"resist_repair": False, **release.settings}  # which 0.1.0 did not store
    current = {**release.options, **settings, "smallest_leak": threat.get("smallest_leak")}
    stated = {**terms.options, **terms.settings, "smallest_leak": asked}
    changes = [
        f"{x} is {'not set' if current.get(x) is None else current[x]}, not {value}"
        for x, value in stated.items()
        if x != "sample" and value is not None and _plain(value) != _plain(current.get(x))
    ]
    if terms.model not in (None, release.model):
        changes.append(f"it was planned with {'another' if release.model else 'no'} panel")
    if terms.separate and not release.separate:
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
    return bool(changes) or _other_carriers(release, terms)


def _other_carriers(release: Release, terms: Terms) -> bool:
    has = {**release.wanted, "shuffle": "order" in release.carriers}
    return any(has.get(name, False) != is_on for name, is_on in terms.carriers.items())


def _plain(value: object) -> object:
    """As it is after being stored."""
    return list(value) if isinstance(value, tuple) else value
