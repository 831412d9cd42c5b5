"""Find a fileset's files by their names. This loads no NumPy, so that a client starts quickly."""

from collections.abc import Callable
from pathlib import Path

from dyepack.errors import InputError
from dyepack.files.stored_zips import VirtualZip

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


def split_name(main: str) -> tuple[str, str]:
    """Split a file name into its stem and its ending, with the ending in lower case."""
    stem, dot, ending = main.rpartition(".")
    return stem, (dot + ending).lower()


def companions_of(main: str, exists: Callable[[str], bool]) -> dict[str, str]:
    """Name the companions of the file `main`, by role. It is an error to lack a needed one."""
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
