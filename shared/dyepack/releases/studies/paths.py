"""Ids in the paths of a study's files, and the paths in a copy. This module loads no JIT."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

import numpy as np

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.people import People
from dyepack.tabular.identity import split_key
from dyepack.tabular.mentions import Mentions


@dataclass(frozen=True)
class PathId:
    """An id that stands in a file's path."""

    key: str  # as `key_of` joins it to its kind
    folder: str | None = None  # the name, such as "person_id=17", of which it is the value
    # Those of its pseudonyms, as in `People`. It has no shape if the study keeps its real ids.
    shape: str | None = None
    number: int = 0


def renamed_paths(
    paths: Collection[str], ids: Sequence[PathId], secret: bytes, seed: bytes
) -> list[str]:
    """Return the paths of one file or fileset, with one recipient's pseudonyms for these ids."""
    if not (ids := [id for id in ids if id.shape]):
        return list(paths)
    pairs = list(zip(ids, pseudonyms_of(ids, secret, seed), strict=True))
    folders = {
        x.folder: f"{x.folder.partition('=')[0]}={quote(new, '')}" for x, new in pairs if x.folder
    }
    in_names = {split_key(id.key)[1]: re.sub(r"[/\\]", "_", new) for id, new in pairs}
    return [_renamed(path, folders, in_names) for path in paths]


def pseudonyms_of(ids: Sequence[PathId], secret: bytes, seed: bytes) -> list[str]:
    """Return one recipient's pseudonyms for ids that have a shape."""
    shapes, numbers = [id.shape or "" for id in ids], np.array([id.number for id in ids], np.int64)
    people = People([id.key for id in ids], shapes, np.arange(len(ids), dtype=np.int32), numbers)
    return people.pseudonyms(carrier_key(secret, "pseudonyms", seed))


def _renamed(path: str, folders: Mapping[str, str], in_names: Mapping[str, str]) -> str:
    """Return a path with these `folders` renamed, and the ids `in_names` replaced elsewhere."""
    mentions, (*above, file) = Mentions(in_names), path.split("/")
    names = [folders.get(name) or mentions.replaced(name) for name in above]
    return "/".join([*names, mentions.in_name(file, is_one_person=not folders)])
