"""A tenant, its keys, its sessions and its audit log."""

from datetime import UTC

from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from dyepack_gateway.names import Name
from dyepack_gateway.schemas.basics import PageQuery, Reply, Time, about, page_of
from dyepack_state.access.api_keys import SCOPES

LONGEST_GRACE = 30 * 86400
_RETENTION = about("Verdicts older than this are deleted. Null keeps them.", allow_none=True)


class TenantSchema(Reply):
    id = fields.String()
    name = fields.String()
    created_at = Time()
    verdict_retention_days = fields.Float(**_RETENTION)
    stored_bytes = fields.Integer()
    storage_quota_bytes = fields.Integer(**about("0 is no limit."))
    unfinished_jobs = fields.Integer()
    job_quota = fields.Integer(**about("0 is no limit."))
    requests_per_second = fields.Float(**about("0 is no limit."))
    max_upload_bytes = fields.Integer()


class TenantChangeSchema(Schema):
    verdict_retention_days = fields.Float(**_RETENTION)


class KeySchema(Reply):
    id = fields.String()
    name = fields.String()
    scopes = fields.List(fields.String())
    usable = fields.Boolean()
    created_at = Time()
    expires_at = Time(allow_none=True)
    revoked_at = Time(allow_none=True)
    links_expire_at = Time(allow_none=True)


class SecretKeySchema(KeySchema):
    api_key = fields.String(**about("Shown this once."))


class NewKeySchema(Schema):
    name = Name()
    scopes = fields.List(
        fields.String(validate=validate.OneOf(SCOPES)), required=True, validate=validate.Length(1)
    )


class KeyRotationSchema(Schema):
    grace_seconds = fields.Integer(
        strict=True,
        load_default=0,
        validate=validate.Range(0, LONGEST_GRACE),
        **about("How long the old key goes on working."),
    )
    revoke_links = fields.Boolean(**about("End the old key's links when it stops working."))


class SignInSchema(Schema):
    token = fields.String(**about("The one-time token of a sign-in link."))
    api_key = fields.String()

    @validates_schema
    def _one(self, given: dict[str, str], **_: object) -> None:
        if len(given) != 1:
            raise ValidationError("Give either token or api_key.", "token")


class SessionSchema(Reply):
    tenant = fields.String(**about("The tenant's name."))
    key = fields.Nested(KeySchema)
    csrf_token = fields.String(**about("Null for a bearer key, which needs none.", allow_none=True))


class AuditEntrySchema(Reply):
    at = Time()
    action = fields.String()
    key = fields.String(**about("The key that acted, or that made the session or the link."))
    via = fields.String(validate=validate.OneOf(("key", "session", "link")))
    request_id = fields.String()
    details = fields.Dict()
    filenames = fields.Dict(values=fields.String(), **about("Of its datasets, by their ids."))


class AuditPageSchema(page_of(AuditEntrySchema)):  # type: ignore[misc]
    total = fields.Integer(**about("Null if a filter has too much to search.", allow_none=True))


class AuditQuery(PageQuery):
    action = fields.String(**about("Such as `copy.downloaded`, or `key` for all of `key.*`."))
    dataset = fields.String()
    recipient = Name()
    since = fields.AwareDateTime(default_timezone=UTC, **about("In ISO 8601; UTC unless stated."))
    until = fields.AwareDateTime(default_timezone=UTC, **about("Entries before this time."))
