"""Which files make a fileset. It loads no NumPy, so that a client starts quickly."""

from collections.abc import Callable

from dyepack.errors import InputError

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
    """The stem, which the companions share, and the ending in lower case."""
    stem, dot, ending = main.rpartition(".")
    return stem, (dot + ending).lower()


def companions_of(main: str, exists: Callable[[str], bool]) -> dict[str, str]:
    """The name of each companion that is there, by its role."""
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
