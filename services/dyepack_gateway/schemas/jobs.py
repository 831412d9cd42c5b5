"""Jobs, and the attributions that they reach."""

from apispec import APISpec
from marshmallow import Schema, fields, validate

from dyepack_gateway.schemas.basics import PageQuery, ProblemSchema, Reply, Time, about
from dyepack_gateway.schemas.results import RESULTS, AttributionResultSchema
from dyepack_state.jobs.records import STATUSES
from dyepack_state.jobs.requests import KINDS

LONGEST_WAIT = 60
_SCHEMAS = "#/components/schemas/"
_ANY_RESULT = {
    "description": "Once it has succeeded. It depends on the kind.",
    "anyOf": [*({"$ref": f"{_SCHEMAS}{kind.title()}Result"} for kind in RESULTS), {"type": "null"}],
}


class JobSchema(Reply):
    id = fields.String()
    kind = fields.String(validate=validate.OneOf(KINDS))
    status = fields.String(validate=validate.OneOf(STATUSES))
    progress = fields.Float(validate=validate.Range(0, 1))
    step = fields.String()
    result = fields.Raw(metadata=_ANY_RESULT)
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


class AttributionSchema(AttributionResultSchema):
    id = fields.String(**about("The id of its job."))


def document_jobs(spec: APISpec) -> None:
    """A job is one of a schema for each kind, so a generated client knows its result's type."""
    mapping = {}
    for kind, result in RESULTS.items():
        name = f"{kind.title()}Job"
        own: dict[str, fields.Field] = {
            "kind": fields.String(validate=validate.OneOf([kind])),
            "result": fields.Nested(result, allow_none=True),
        }
        spec.components.schema(name, schema=JobSchema.from_dict(own, name=name))
        mapping[kind] = _SCHEMAS + name
    union = {
        "oneOf": [{"$ref": reference} for reference in mapping.values()],
        "discriminator": {"propertyName": "kind", "mapping": mapping},
    }
    spec.components.schema("Job", union, schema=JobSchema)
