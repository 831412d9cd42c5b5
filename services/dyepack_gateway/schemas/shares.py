"""Shares: a recipient's link to a page of its own."""

import re

from marshmallow import Schema, ValidationError, fields, validate

from dyepack_gateway.names import Name
from dyepack_gateway.schemas.basics import Reply, Time, about
from dyepack_state.custody.shares import LINK_STATES, STATES

MOST_RECIPIENTS, MOST_DATASETS, LONGEST_TERMS = 1000, 100, 100_000
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff]")
_MARKUP = re.compile(
    r"[\ufeff\s]*(?:(?P<RTF>\{\\rtf)|(?P<PDF>%PDF-)"
    r"|(?P<HTML><!doctype html|<html)|(?P<XML><\?xml))",
    re.I,
)


def _require_text(terms: str) -> None:
    if markup := _MARKUP.match(terms):
        raise ValidationError(
            f"The terms are in {markup.lastgroup}, which a page would show as markup. Save them as "
            "plain text, in UTF-8."
        )
    if unfit := _NOT_TEXT.search(terms):
        raise ValidationError(
            f"The terms hold U+{ord(unfit[0]):04X} at character {unfit.start() + 1:,}, so they "
            "are not plain text. Save them as text, in UTF-8."
        )


class NewSharesSchema(Schema):
    recipients = fields.List(
        Name(),
        required=True,
        validate=validate.Length(1, MOST_RECIPIENTS),
        **about("Each must have been issued a copy of every dataset."),
    )
    datasets = fields.List(
        fields.String(),
        validate=validate.Length(0, MOST_DATASETS - 1),
        **about("More datasets of the same owner, for the same page."),
    )
    terms = fields.String(
        validate=[validate.Length(0, LONGEST_TERMS), _require_text],
        **about("Plain text. Receipts hold the SHA-256 of its UTF-8."),
    )
    days = fields.Float(load_default=7, validate=validate.Range(0, 90, min_inclusive=False))
    sender = Name(**about("Whom the page names. By default the owner, or else the tenant."))


class ShareSchema(Reply):
    id = fields.String()
    recipient = fields.String()
    datasets = fields.List(fields.String(), **about("Those that have not been deleted."))
    study = fields.String(allow_none=True, **about("If the datasets go out as this study."))
    url = fields.String(**about("Whoever has it can accept and download."))
    state = fields.String(validate=validate.OneOf(STATES))
    sender = fields.String()
    terms_sha256 = fields.String(allow_none=True)
    created_at = Time()
    expires_at = Time()
    accepted_at = Time(allow_none=True)
    revoked_at = Time(allow_none=True)


class SharesSchema(Reply):
    items = fields.List(fields.Nested(ShareSchema), **about("In the order of `recipients`."))


class LinkSchema(ShareSchema):
    kind = fields.String(validate=validate.OneOf(("page", "direct")))
    state = fields.String(
        validate=validate.OneOf(LINK_STATES), **about("A direct link that works is `active`.")
    )
    sender = fields.String(**about("Empty for a direct link."))


class LinksSchema(Reply):
    items = fields.List(fields.Nested(LinkSchema), **about("Newest first."))


class LinksQuery(Schema):
    recipient = Name(required=True)
    dataset = fields.String(**about("Only the links that lead to this dataset."))


class AcceptanceSchema(Schema):
    accept = fields.String(required=True, validate=validate.OneOf(["yes"]))
