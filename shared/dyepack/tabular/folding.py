"""One spelling for text that differs only in letter case, spacing or Unicode form."""

import unicodedata


def fold(text: str) -> str:
    """Return the text in lower case and compatibility form, with single spaces between words."""
    # Ctrl-Z, DOS's mark for the end of a file, is dropped from the end of a row in any case.
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\x1a", "").split())
