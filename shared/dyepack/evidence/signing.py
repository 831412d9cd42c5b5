"""JSON statements in DSSE envelopes, signed with Ed25519. securesystemslib does the signing."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from securesystemslib.dsse import Envelope
from securesystemslib.exceptions import VerificationError
from securesystemslib.signer import CryptoSigner, SSlibKey

from dyepack.errors import InputError
from dyepack.evidence.refusals import Unsound, well_formed

RECEIPT = "application/vnd.dyepack.receipt+json"
MANIFEST = "application/vnd.dyepack.manifest+json"
VERSION = 1


@dataclass(frozen=True)
class PublicKey:
    """A tenant's public key, which checks its receipts and bundles."""

    key: Ed25519PublicKey

    @classmethod
    def from_pem(cls, pem: bytes, name: str) -> Self:
        """Load a key from PEM text. `name` stands for it in the error if it is no Ed25519 key."""
        try:
            key = serialization.load_pem_public_key(as_utf8(pem))
        except ValueError, UnsupportedAlgorithm:
            key = None
        if not isinstance(key, Ed25519PublicKey):
            raise InputError(
                f"{name} is not an Ed25519 public key in PEM. `dyepack public-key` prints one."
            )
        return cls(key)

    @property
    def pem(self) -> bytes:
        """The key as PEM text."""
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return self.key.public_bytes(serialization.Encoding.PEM, form)

    @property
    def id(self) -> str:
        """The `keyid` of its signatures, as the library derives it."""
        return SSlibKey.from_crypto(self.key).keyid

    def open(self, signed: bytes, payload_type: str, name: str) -> dict[str, Any]:
        """Check the signature on the envelope `signed`, and return its statement as a dict.

        Raise Unsound unless this key signed it as a `payload_type`, such as a receipt. The error
        calls the envelope `name`.
        """
        with well_formed(name):
            envelope = Envelope.from_dict(json.loads(signed))
            if self.id not in envelope.signatures:
                raise Unsound(
                    f"{name} was not signed with the key {self.id}. It comes from another "
                    "tenant, or has been altered."
                )
            try:
                envelope.verify([SSlibKey.from_crypto(self.key)], 1)
            except VerificationError:
                raise Unsound(f"{name} has been altered: its signature is wrong.") from None
            if envelope.payload_type != payload_type:
                raise Unsound(f"{name} is signed, but is not of the type {payload_type}.")
            statement = json.loads(envelope.payload)
            if statement["version"] > VERSION:
                raise Unsound(f"{name} was made by a later release. Upgrade dyepack.")
            return statement


class SigningKey:
    """A tenant's private key, made from 32 secret bytes, which signs receipts and bundles."""

    def __init__(self, secret: bytes) -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        self.public = PublicKey(self._key.public_key())

    def sign(self, statement: Mapping[str, Any], payload_type: str) -> bytes:
        """Sign a JSON `statement`, and return the envelope's bytes, which are always the same.

        `payload_type` says whether it is a receipt or a manifest.
        """
        payload = json.dumps({"version": VERSION, **statement}, indent=1).encode()
        envelope = Envelope(payload, payload_type, {})
        envelope.sign(CryptoSigner(self._key))
        return _written(envelope)


def as_utf8(saved: bytes) -> bytes:
    """Recode the bytes of a key or receipt as UTF-8, since Windows may have used UTF-16."""
    return saved.decode(json.detect_encoding(saved), errors="replace").encode()


def is_as_signed(signed: bytes) -> bool:
    """Tell whether a signed envelope is byte for byte as dyepack writes it.

    Its signature covers its payload alone, and so would not show an addition.
    """
    envelope = Envelope.from_dict(json.loads(signed))
    extra = len(envelope.signatures) != 1 or any(
        signature.unrecognized_fields for signature in envelope.signatures.values()
    )
    return not extra and _written(envelope) == signed


def _written(envelope: Envelope) -> bytes:
    """Encode an envelope as JSON, in the one form that dyepack writes."""
    return json.dumps(envelope.to_dict(), indent=1, sort_keys=True).encode() + b"\n"
