"""Find a fileset's files, on disk or in an archive. This loads no NumPy, for the client's sake."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dyepack.errors import InputError
from dyepack.files import gzips, zips
from dyepack.files.gzips import fast_zlib
from dyepack.files.sources import FileGroup, Source, read_chunks, read_start, size_of
from dyepack.files.stored_zips import VirtualZip, stream_zip, streamed_size

PLINK_MAGIC = b"\x6c\x1b"

# For each kind of main file: its companions' roles, and the endings that each may have.
_COMPANIONS: dict[str, dict[str, tuple[str, ...]]] = {
    ".bed": {"variants": (".bim", ".pvar"), "samples": (".fam", ".psam")},
    ".pgen": {"variants": (".pvar", ".pvar.zst", ".bim"), "samples": (".psam", ".fam")},
    ".bgen": {"samples": (".sample",), "index": (".bgen.bgi",)},
    ".bcf": {"index": (".bcf.csi",)},
}
MAIN_ENDINGS = tuple(_COMPANIONS)
_NEEDING_ALL = (".bed", ".pgen")
_BCF_MAGIC = b"BCF\2"
_HEAD_BYTES = 1 << 16


def split_name(main: str) -> tuple[str, str]:
    """Split a file name into its stem and its ending, with the ending in lower case."""
    stem, dot, ending = main.rpartition(".")
    return stem, (dot + ending).lower()


def companions_of(main: str, exists: Callable[[str], bool]) -> dict[str, str]:
    """Return the names of the files that go with `main`, such as its .fam, in a dict by role.

    It is an error to lack a needed one.
    """
    stem, kind = split_name(main)
    found = {}
    for role, endings in _COMPANIONS[kind].items():
        names = (stem + spelt for ending in endings for spelt in (ending, ending.upper()))
        if name := next(filter(exists, names), None):
            found[role] = name
        elif kind in _NEEDING_ALL:
            raise InputError(
                f"{stem}{endings[0]} is missing, and {main} cannot be read without it: it lists "
                f"the {role}. Put it beside {main}."
            )
    return found


def refuse_lone_companion(name: str) -> None:
    """Refuse PLINK's list of variants or samples, whose rows are tied to its main file's."""
    stem, ending = split_name(name.removesuffix(".gz"))
    for main in _NEEDING_ALL:
        if any(ending == endings[0] for endings in _COMPANIONS[main].values()):
            raise InputError(
                f"{name} is part of a PLINK fileset, and its rows line up with those of "
                f"{stem}{main}, which is missing. Give only the {main}, with this file beside it. "
                "If this is an ordinary table, give it another ending."
            )


def zip_with_companions(main: Path) -> VirtualZip | None:
    """Return a fileset's main file and its companions as one zip, or None for any other file."""
    ending = split_name(main.name)[1]
    if ending == ".ped" and main.with_suffix(".map").is_file():
        return VirtualZip([main, main.with_suffix(".map")])
    if ending not in MAIN_ENDINGS:
        return None
    with main.open("rb") as file:
        if ending in (".bed", ".pgen") and file.read(2) != PLINK_MAGIC:
            return None  # such as a list of regions
    names = companions_of(main.name, lambda name: main.with_name(name).is_file())
    return VirtualZip([main, *map(main.with_name, names.values())]) if names else None


@dataclass(frozen=True)
class FilesetFiles:
    """The files of one PLINK, BGEN or BCF fileset."""

    kind: str  # by the main file's content: plink, bgen or bcf
    files: Mapping[str, Source]  # by role: main first, then variants, samples and index
    zipped: bool = False
    left_out: tuple[str, ...] = ()  # what else the zip holds
    rename: Callable[[str], str] = str  # what a copy calls each file

    @property
    def main(self) -> Source:
        """The file that holds the genotypes, such as the .bed."""
        return self.files["main"]

    def content(self) -> Iterator[bytes]:
        """Yield bytes to hash that do not depend on the files' names or on how they were zipped."""
        for role, file in self.files.items():
            yield f"{role} {size_of(file)}\n".encode()
            yield from read_chunks(file)

    def pack(self, changed: Mapping[str, Iterable[bytes]]) -> Iterator[bytes]:
        """Yield a copy of the fileset. `changed` holds new content by role, read in order."""
        if not self.zipped:
            return iter(changed["main"])
        files = (
            (self.rename(file.name), changed[role] if role in changed else read_chunks(file))
            for role, file in self.files.items()
        )
        return stream_zip(files)

    def packed_size(self, changed: Mapping[str, int]) -> int:
        """Return the size of a zipped copy, given the new sizes of the changed files by role."""
        sizes = (
            (self.rename(x.name), changed.get(role, size_of(x))) for role, x in self.files.items()
        )
        return streamed_size(sizes)


def find_fileset(source: Source) -> FilesetFiles | None:
    """Find the fileset in a zip, a FileGroup or a lone file. Return None if there is none."""
    if isinstance(source, FileGroup):
        listed = list(source.files)
    elif zips.is_zip(source):
        with zips.open_archive(source) as archive:
            listed = [zips.member_source(source, x) for x in archive.infolist() if not x.is_dir()]
    else:
        kind = _kind_of(source)
        if kind == "plink":
            raise InputError(
                f"{source.name} is PLINK's .bed or .pgen, which names neither its variants nor "
                "its samples. Keep its ending and its companions (.bim and .fam, or .pvar and "
                ".psam) beside it, or zip them together and give the zip."
            )
        return FilesetFiles(kind, {"main": source}) if kind else None
    files = {x.name: x for x in listed if not x.name.rpartition("/")[2].startswith(".")}
    named = (name for name in files if split_name(name)[1] in MAIN_ENDINGS)
    kinds = {name: kind for name in named if (kind := _kind_of(files[name]))}
    if len(kinds) > 1:
        raise InputError(
            f"{source.name} is a zip of {len(kinds)} filesets ({', '.join(list(kinds)[:3])}"
            f"{', …' * (len(kinds) > 3)}). Unzip it, and give their main files."
        )
    for main, kind in kinds.items():
        names = {"main": main, **companions_of(main, files.__contains__)}
        others = tuple(name for name in files if name not in names.values())
        by_role = {role: files[name] for role, name in names.items()}
        return FilesetFiles(kind, by_role, True, others, source.rename)
    return None


def group_filesets(files: Sequence[Source]) -> list[Source]:
    """Put each fileset among `files` into a FileGroup. Return the groups, then the other files."""
    named = {file.name: file for file in files}
    groups = []
    for main, file in named.items():
        stem, ending = split_name(main)
        names = [main]
        if ending in MAIN_ENDINGS:
            # A fileset that lacks a companion says so when it is read.
            with suppress(InputError):
                names += companions_of(main, named.__contains__).values()
        elif ending == ".ped" and f"{stem}.map" in named:
            names.append(f"{stem}.map")
        else:
            continue
        groups.append(FileGroup(main, file.open, file.limits, tuple(named[x] for x in names)))
    grouped = {file for group in groups for file in group.files}
    return [*groups, *(file for file in files if file not in grouped)]


def is_zip_of_several(source: Source) -> bool:
    """Tell whether a file is a zip of several data files, and not of one file or one fileset."""
    if not source.name.lower().endswith(".zip"):
        return False
    files = group_filesets(zips.zip_members(source))
    filesets = [x for x in files if split_name(x.name)[1] in MAIN_ENDINGS and _kind_of(x)]
    return len(files) > 1 and len(filesets) != 1


def _kind_of(file: Source) -> str | None:
    """Tell from a file's first bytes whether it is the main file of plink, bgen or bcf."""
    head = read_start(file, _HEAD_BYTES)
    if head.startswith(PLINK_MAGIC):
        return "plink"
    # The first BGEN files have zeros where later ones have the format's name. No text has a zero.
    names = (b"bgen", bytes(4)) if split_name(file.name)[1] == ".bgen" else (b"bgen",)
    if head[16:20] in names and head[7] == 0:
        return "bgen"
    if head.startswith(gzips.MAGIC):
        try:
            head = fast_zlib.decompressobj(31).decompress(head, len(_BCF_MAGIC))
        except fast_zlib.error:
            return None
    return "bcf" if head.startswith(_BCF_MAGIC) else None
