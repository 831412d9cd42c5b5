"""The names of recipients, as typed or as listed in a file."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

from dyepack.errors import InputError
from dyepack_client.files import Data, File, as_file
from dyepack_client.watching import log


def recipient_names(to: str | Iterable[str], to_file: Data | None = None) -> list[str]:
    names = [to] if isinstance(to, str) else list(to)
    if to_file is not None:
        names += read_lines(as_file(to_file), "recipient")
    if not names:
        raise InputError("Name at least one recipient, with `to` or `to_file`.")
    if odd := [name for name in names if not (isinstance(name, str) and name)]:
        raise InputError(f"A recipient's name is some text, not {odd[0]!r}.")
    if joined := next((name for name in names if re.search(r",\S", name)), None):
        log.warning(
            "%s is taken as one name. Give each to `to` separately, or list one name a line.",
            joined,
        )
    # The gateway knows a name by its composed form, however it was typed.
    return list(dict.fromkeys(unicodedata.normalize("NFC", name) for name in names))


def read_lines(file: File, what: str) -> list[str]:
    """Read a list that has one name or id a line. `what` says which, for an error."""
    with file.open() as opened:
        data = opened.read()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            lines = text.replace("\r", "\n").split("\n")
            return [name for line in lines if (name := line.strip())]
    where = file.path or file.name
    raise InputError(f"{where} is not text. Save it as UTF-8, with one {what} a line.")
