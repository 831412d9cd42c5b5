"""Jobs, and the attributions that they reach."""

from marshmallow import Schema, fields, validate

from dyepack_gateway.schemas.basics import PageQuery, ProblemSchema, Reply, Time, about
from dyepack_state.jobs.records import STATUSES
from dyepack_state.jobs.requests import KINDS

LONGEST_WAIT = 60


class JobSchema(Reply):
    id = fields.String()
    kind = fields.String(validate=validate.OneOf(KINDS))
    status = fields.String(validate=validate.OneOf(STATUSES))
    progress = fields.Float(validate=validate.Range(0, 1))
    step = fields.String()
    result = fields.Dict(**about("Once it has succeeded. It depends on the kind.", allow_none=True))
    error = fields.Nested(ProblemSchema, allow_none=True)
    attempts = fields.Integer()
    created_at = Time()
    started_at = Time(allow_none=True)
    finished_at = Time(allow_none=True)


class JobsQuery(PageQuery):
    kind = fields.String(validate=validate.OneOf(KINDS))


class WaitQuery(Schema):
    wait = fields.Float(
        load_default=0,
        validate=validate.Range(0),
        **about(f"Wait for the job to end, for this many seconds but at most {LONGEST_WAIT}."),
    )


class SuspectSchema(Reply):
    recipient = fields.String()
    log10_evidence = fields.Float()
    issued_at = Time()


class AttributionSchema(Reply):
    id = fields.String(**about("The id of its job."))
    verdict = fields.String(validate=validate.OneOf(("attributed", "inconclusive", "no_match")))
    accused = fields.List(fields.String(), **about("Only these are covered by the bound."))
    ranking = fields.List(fields.Nested(SuspectSchema), **about("Its top is not a culprit."))
    false_accusation = fields.Float()
    log10_threshold = fields.Float(allow_none=True)
    dataset = fields.String(allow_none=True)
    owner = fields.String(allow_none=True)
    filename = fields.String(allow_none=True)
    recipients = fields.Integer()
    points = fields.Integer()
    points_matched = fields.Integer()
    matched_by = fields.String(allow_none=True)
    leak_sha256 = fields.String()
    leak_filename = fields.String()
    method = fields.String(allow_none=True)
    version = fields.String()
    traced_at = Time()
    warnings = fields.List(fields.String())
