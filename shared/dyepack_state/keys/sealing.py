"""Authenticated encryption of small values: version (1 byte) | nonce (12) | AES-256-GCM."""

import hmac
import json
import secrets
from collections.abc import Mapping
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dyepack_state.errors import Damaged, require_version

_VERSION = 1
_NONCE_BYTES = 12


def new_secret() -> bytes:
    return secrets.token_bytes(32)


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


class Key:
    """One link of the key chain.

    A `context` names the place where a value belongs. The value opens there alone, so a record
    cannot be moved to another tenant or dataset by writing to Redis.
    """

    def __init__(self, secret: bytes) -> None:
        self._cipher = AESGCM(hmac.digest(secret, b"dyepack/1 seal", "sha256"))
        self._digests = hmac.new(hmac.digest(secret, b"dyepack/1 digest", "sha256"), None, "sha256")

    def seal(self, data: bytes, context: str) -> bytes:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return bytes([_VERSION]) + nonce + self._cipher.encrypt(nonce, data, context.encode())

    def unseal(self, sealed: bytes, context: str) -> bytes:
        nonce, body = sealed[1 : 1 + _NONCE_BYTES], sealed[1 + _NONCE_BYTES :]
        try:
            require_version("An encrypted record", sealed[0], _VERSION)
            return self._cipher.decrypt(nonce, body, context.encode())
        except InvalidTag, ValueError, IndexError:
            raise Damaged("A stored record fails its check. Restore from a backup.") from None

    def seal_record(self, fields: Mapping[str, Any], context: str, version: int = 1) -> bytes:
        # `item` turns a NumPy scalar, which the core may return for any number, into Python's.
        text = json.dumps([version, fields], allow_nan=False, default=lambda value: value.item())
        return self.seal(text.encode(), context)

    def unseal_record(self, sealed: bytes, context: str, newest: int = 1) -> dict[str, Any]:
        version, fields = json.loads(self.unseal(sealed, context))
        require_version("A stored record", version, newest)
        return fields

    def digest(self, label: str, data: bytes) -> bytes:
        """A keyed hash, to look a value up by without storing it."""
        digest = self._digests.copy()
        digest.update(label.encode() + b"\0" + data)
        return digest.digest()
