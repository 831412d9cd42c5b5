"""Names that a person would take for one, and that get two copies. This module loads no JIT."""

import re
import unicodedata

_PUNCTUATION = re.compile(r"(?<=\d)([\W_]+)(?=\d)|[\W_]+")
_SEPARATORS = re.compile(r"[-_.\s]+")


def folded(name: str) -> str:
    """A name without its case, spacing, punctuation and choice of Unicode form.

    Punctuation between two digits becomes a hyphen, so that 1-12 and 11-2 stay apart.
    """
    plain = _without_case_or_spacing(name)
    return _PUNCTUATION.sub(_fold_punctuation, plain) or plain


def earlier_folds(name: str) -> set[str]:
    """Return the folded forms that 0.2.0 stored for a name and its likely other spellings.

    That release kept punctuation.
    """
    spellings = (name, *(_SEPARATORS.sub(separator, name) for separator in "-_."))
    return set(map(_without_case_or_spacing, spellings))


def look_alike(name: str, known: str) -> str:
    """Return the warning that a new recipient's `name` is nearly the same as a `known` one."""
    return (
        f"The new name {name!r} differs from {known!r} only by case, spacing, punctuation or "
        "Unicode form, and has a copy of its own. If they are one recipient, do not hand it both: "
        "it could compare them and remove the marks."
    )


def _without_case_or_spacing(name: str) -> str:
    """Return a name in lower case and one Unicode form, with no spaces or invisible characters."""
    if name.isascii():
        return "".join(name.lower().split())
    plain = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return "".join(x for x in plain if not x.isspace() and unicodedata.category(x) != "Cf")


def _fold_punctuation(run: re.Match[str]) -> str:
    """Return what replaces a matched run of punctuation: nothing, or a hyphen between digits.

    Symbols in the run are kept.
    """
    # The pattern also matches symbols and vowel signs, which do tell names apart.
    kept = "".join(x for x in run[0] if not unicodedata.category(x).startswith("P"))
    return kept or ("-" if run[1] else "")
