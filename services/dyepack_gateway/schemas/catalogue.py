"""Models, owners, datasets and copies."""

from marshmallow import Schema, fields, validate

from dyepack.domains.contract import ColumnRole
from dyepack_gateway.names import Name
from dyepack_gateway.schemas.basics import PageQuery, Reply, Time, about, schema_of

MOST_RECIPIENTS = 1_000_000


class SummarySchema(Reply):
    kind = fields.String(**about("genotypes, cohort, track, checkins or table."))
    format = fields.String()
    points = fields.Integer()
    markable_points = fields.Integer()
    people = fields.Integer()
    details = fields.Dict()
    columns = fields.List(
        fields.Nested(schema_of(ColumnRole)),
        **about("An ordinary table's, each with its role and its largest move.", dump_only=True),
    )


class ModelSchema(Reply):
    id = fields.String()
    model = fields.String(attribute="id", **about("The same as `id`.", dump_only=True))
    filename = fields.String()
    summary = fields.Nested(SummarySchema)
    warnings = fields.List(fields.String())
    created_at = Time()


class OwnerSchema(Reply):
    name = fields.String()
    created_at = Time()


class OwnerQuery(Schema):
    name = Name(required=True)


class LineageSchema(Reply):
    follows = fields.String(**about("The latest earlier release that has some of its points."))
    inherited = fields.Integer(**about("Sites kept from earlier releases."))
    added = fields.Integer(**about("Sites on its new points."))
    retired = fields.Integer(**about("Sites whose true value has changed, or is now protected."))
    new_points = fields.Integer(**about("Points that no earlier release had."))
    covers = fields.List(fields.String(), **about("Releases whose points are all in this one."))


class DatasetSchema(Reply):
    id = fields.String()
    dataset = fields.String(attribute="id", **about("The same as `id`.", dump_only=True))
    collection = fields.String(
        attribute="shown_collection", allow_none=True, **about("Null if it is separate.")
    )
    lineage = fields.Nested(LineageSchema, allow_none=True)
    owner = fields.String()
    filename = fields.String()
    study_name = fields.String(attribute="study", allow_none=True, **about("If it came in one."))
    table = fields.String(allow_none=True, **about("Its name in that study's spec."))
    model = fields.String(allow_none=True)
    recipients = fields.Integer()
    summary = fields.Nested(SummarySchema)
    options = fields.Dict(**about("What was said about how to read the file."))
    settings = fields.Dict(**about("The scheme and its settings, with the rate filled in."))
    carriers = fields.List(fields.String(), **about("Of `marks`, `pseudonyms` and `order`."))
    passed_check = fields.Boolean(**about("Whether a trial copy has read back as planned."))
    fault = fields.String(allow_none=True, **about("What was wrong with that copy."))
    forecast = fields.Dict(**about("The planner's curve, if it chose the rate.", allow_none=True))
    warnings = fields.List(fields.String())
    created_at = Time()


class DatasetsQuery(PageQuery):
    owner = Name()
    collection = fields.String(**about("Only the releases of this collection."))


class DeletionSchema(Reply):
    dataset = fields.String()
    filename = fields.String()
    recipients = fields.Integer()
    other_releases = fields.Integer()
    untraceable = fields.Integer(**about("How many of its recipients hold no other release."))
    names = fields.List(fields.String(), **about("The first 100 of those."))


class ErasureQuery(Schema):
    owner = Name(required=True)


class ErasureSchema(Reply):
    owner = fields.String()
    datasets = fields.Integer()
    copies = fields.Integer(**about("They could never be traced again."))
    verdicts = fields.Integer(**about("Each goes with its report and its bundle."))
    deleted_datasets = fields.Integer(**about("Their files' names are forgotten."))


class IssuanceSchema(Schema):
    recipients = fields.List(Name(), required=True, validate=validate.Length(1, MOST_RECIPIENTS))
    leave_out = fields.Boolean(
        **about("Pass over those whose share has nothing of the dataset, in place of refusing.")
    )


class CopySchema(Reply):
    recipient = fields.String()
    changed = fields.Integer(**about("Null until the issuance has counted.", allow_none=True))
    issued_at = Time()


class CopiesQuery(PageQuery):
    recipient = fields.List(Name(), **about("Look up these names, in one page. It may repeat."))


class CopyQuery(Schema):
    recipient = Name(required=True)


class IdsQuery(CopyQuery):
    owner = Name(required=True)


class NewLinkSchema(Schema):
    recipient = Name(required=True)
    expires_in = fields.Integer(
        strict=True,
        load_default=7 * 86400,
        validate=validate.Range(1, 90 * 86400),
        **about("In seconds."),
    )


class IssuedShareSchema(Reply):
    dataset = fields.String()
    filename = fields.String()
    since = Time()
    people = fields.Integer(allow_none=True, **about("How many are listed. Null for everybody."))
    columns = fields.List(fields.String(), allow_none=True, **about("Null for all."))


class IssuedSharesSchema(Reply):
    items = fields.List(fields.Nested(IssuedShareSchema))
    ever_limited = fields.Boolean(**about("Whether a spec has ever limited its share."))


class PeopleSchema(Schema):
    owner = Name(required=True)
    ids = fields.List(
        fields.String(validate=validate.Length(1, 1000)),
        required=True,
        validate=validate.Length(1, 100_000),
        **about("The people's real ids."),
    )


class WithdrawalsQuery(Schema):
    owner = Name(required=True)


class WithdrawalSchema(Reply):
    id = fields.String()
    people = fields.List(fields.String())
    created_at = Time()


class WithdrawalsSchema(Reply):
    items = fields.List(fields.Nested(WithdrawalSchema))
