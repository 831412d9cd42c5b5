"""The paths of a study's files: which are left out, which are refused, and those in a zip."""

import re
import stat
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from dyepack.errors import InputError
from dyepack.files import zips
from dyepack.files.sources import Source
from dyepack.wording import counted, listed

MOST_FILES = 10_000

# What an operating system, an editor or version control leaves in a folder.
_LITTER = re.compile(
    r"(^|/)(\.(?!\.?(/|$))[^/]*|~\$[^/]*|__MACOSX|__pycache__|_temporary|Thumbs\.db|desktop\.ini)"
    r"(/|$)",
    re.I,
)
_UNFIT = re.compile("[\\\\\x00-\x1f\x7f\ud800-\udfff]")
_MOST_CAUSES = 50


@dataclass(frozen=True)
class Tree:
    """The files in a zip. Each is named by its path, and an empty folder's path ends in a slash."""

    files: Sequence[Source]
    left_out: Sequence[str]


def litter_in(path: str) -> str | None:
    """Return the start of a path that is no part of a study, such as `.git`, or None."""
    found = _LITTER.search(path)
    return path[: found.end()].rstrip("/") if found else None


def left_out_warning(paths: Iterable[str]) -> list[str]:
    """Return a warning that these paths are in no copy, unless there are none."""
    names = list(dict.fromkeys(paths))
    return [f"Left out, as no part of the data: {listed(names, 10)}."] if names else []


def normal_path(path: str) -> str:
    """Return a path in the one Unicode form in which a study's paths are compared."""
    return unicodedata.normalize("NFC", path)


def path_faults(paths: Sequence[str]) -> Iterator[str]:
    """Yield a sentence for each path that a copy could not safely have."""
    for path, count in Counter(map(normal_path, paths)).items():
        if _UNFIT.search(path):
            yield f"{path!a} has a backslash, a control character or bytes that are not UTF-8."
        elif {"", ".", ".."} & set(path.removesuffix("/").split("/")):
            yield f"The path {path} leads out of the folder."
        elif count > 1:
            yield f"{count} files have the path {path}. Rename or remove all but one."
    folders = {path[: found.start()] for path in paths for found in re.finditer("/", path)}
    yield from (f"{path} is both a file and a folder." for path in paths if path in folders)
    if len(paths) > MOST_FILES:
        yield f"A study has at most {MOST_FILES:,} files. Issue a part of it at a time."


def refusal(name: str, causes: Sequence[str]) -> InputError:
    """Return one error that lists every cause for which the study called `name` is refused."""
    if len(causes) == 1:
        return InputError(causes[0])
    lines = [f"{name} cannot be issued, for {counted(len(causes), 'reason')}:"]
    lines += [f"  {cause}" for cause in causes[:_MOST_CAUSES]]
    return InputError("\n".join(lines + ["  …"] * (len(causes) > _MOST_CAUSES)))


def read_tree(source: Source) -> Tree:
    """List the files in a zip. If any cannot go into a copy, one InputError lists every cause."""
    files, left_out, causes = [], [], []
    with zips.open_archive(source) as archive:
        members = archive.infolist()
    paths = [normal_path(member.filename).removeprefix("./") for member in members]
    parents = {x[: found.end()] for x in paths for found in re.finditer("/(?!$)", x)}
    for member, path in zip(members, paths, strict=True):
        if litter := litter_in(path):
            left_out.append(litter)
        elif stat.S_ISLNK(member.external_attr >> 16):
            causes.append(f"{path} is a symbolic link. Zip the file that it leads to.")
        elif path and path not in parents:
            files.append(replace(zips.member_source(source, member), name=path))
    if causes := causes + list(path_faults([file.name for file in files])):
        raise refusal(source.name, causes)
    return Tree(files, left_out)
