"""The names of owners and recipients: any reasonable text, compared in one Unicode form."""

import re
import unicodedata
from typing import Any

from marshmallow import ValidationError, fields, validate
from werkzeug.routing import BaseConverter

MAX_LENGTH = 200

# Controls, line breaks and lone surrogates cannot be shown, and the bidirectional overrides would
# let one name pose as another in a verdict. U+FFFD stands where bytes were not UTF-8.
_UNFIT = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffd]")


def normal_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text)
    if not 1 <= len(name) <= MAX_LENGTH:
        raise ValidationError(f"A name has 1 to {MAX_LENGTH} characters, not {len(name):,}.")
    if unfit := _UNFIT.search(name):
        raise ValidationError(
            f"A name cannot hold U+{ord(unfit[0]):04X}, found at character {unfit.start() + 1}. "
            "Remove control characters, and send text as UTF-8."
        )
    if name != name.strip():
        raise ValidationError("A name cannot begin or end with a space. Trim it.")
    return name


def file_name(sent: str) -> str:
    """The last part of an upload's name, fit to show and to put in a header."""
    name = _UNFIT.sub("_", re.split(r"[/\\]", unicodedata.normalize("NFC", sent))[-1]).strip()
    return name[-255:] if name.strip(".") else "file"


class Name(fields.String):
    def __init__(self, **options: Any) -> None:
        super().__init__(validate=validate.Length(1, MAX_LENGTH), **options)

    def _deserialize(self, *args: Any, **kwargs: Any) -> str:
        return normal_name(super()._deserialize(*args, **kwargs))


class NameConverter(BaseConverter):
    """The rest of the path. WSGI has decoded `%2F` by now, so a name may span slashes."""

    regex = r"[\s\S]+"
    part_isolating = False
    weight = 200
