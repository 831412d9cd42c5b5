"""An owner and its recipients, with no store."""

import hashlib

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.carriers.pseudonyms.tokens import find_tokens
from dyepack.files.sources import Source

SECRET = bytes(range(32))


def seed(number):
    return hashlib.sha256(b"%d" % number).digest()[:12]


def keys(carrier, count):
    return [carrier_key(SECRET, carrier, seed(number)) for number in range(count)]


def detector_of(people, leak, name="leak.txt", **options):
    by_space = people.by_space()
    data = leak.encode() if isinstance(leak, str) else leak
    tokens = find_tokens([Source.from_bytes(data, name)], by_space)
    return PseudonymDetector.of(tokens, by_space, **options)
