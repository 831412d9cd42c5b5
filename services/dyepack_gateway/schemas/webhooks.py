"""Webhook endpoints and their deliveries."""

from marshmallow import Schema, fields, validate

from dyepack_gateway.schemas.basics import Reply, Time, about
from dyepack_gateway.schemas.tenants import LONGEST_GRACE
from dyepack_state.webhooks.deliveries import STATUSES
from dyepack_state.webhooks.events import TYPES

_URL = validate.And(validate.Length(1, 2000), validate.Predicate("isprintable", error="Not a URL."))


class WebhookSchema(Reply):
    id = fields.String()
    url = fields.String()
    events = fields.List(fields.String())
    enabled = fields.Boolean()
    disabled_reason = fields.String(allow_none=True)
    created_at = Time()


class SecretWebhookSchema(WebhookSchema):
    secret = fields.String(**about("Shown this once."))


class NewWebhookSchema(Schema):
    url = fields.String(required=True, validate=_URL)
    events = fields.List(
        fields.String(validate=validate.OneOf(TYPES)),
        validate=validate.Length(1),
        **about("A new webhook gets them all by default."),
    )


class WebhookChangeSchema(NewWebhookSchema):
    url = fields.String(validate=_URL)
    enabled = fields.Boolean()


class SecretRotationSchema(Schema):
    grace_seconds = fields.Integer(
        strict=True,
        load_default=86400,
        validate=validate.Range(0, LONGEST_GRACE),
        **about("How long the old secret signs too."),
    )


class AttemptSchema(Reply):
    number = fields.Integer()
    at = Time()
    seconds = fields.Float()
    succeeded = fields.Boolean()
    response_status = fields.Integer(allow_none=True)
    error = fields.String(**about("Why there was no status.", allow_none=True))


class DeliverySchema(Reply):
    id = fields.String(attribute="event.id", **about("Sent as webhook-id."))
    type = fields.String(attribute="event.type")
    data = fields.Dict(attribute="event.data")
    status = fields.String(validate=validate.OneOf(STATUSES))
    attempts = fields.List(fields.Nested(AttemptSchema))
    next_attempt_at = Time(allow_none=True)
    created_at = Time(attribute="event.created_at")
