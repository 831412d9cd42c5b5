"""Scans, and what a client asks before it sends one."""

from flask_smorest.fields import Upload
from marshmallow import Schema, fields, validate

from dyepack_gateway.schemas.basics import Reply, Time, about

MOST_DIGESTS = 20_000
_OUTCOMES = ("found", "incomplete", "clean")


class ScanForm(Schema):
    file = fields.List(Upload(), **about("A file or an archive to scan. It may repeat."))
    pack = fields.List(Upload(), **about("Many files in one, as the client sends them."))
    false_accusation = fields.Float(**about("For the whole scan. The default is 0.001."))


class DigestsSchema(Schema):
    digests = fields.List(
        fields.String(validate=validate.Regexp(r"[0-9a-f]{40,64}\Z")),
        required=True,
        validate=validate.Length(0, MOST_DIGESTS),
        **about("Of contents, as `git hash-object` gives them."),
    )


class ClearedSchema(Reply):
    cleared = fields.List(fields.String(), **about("Those that need not be sent again."))
    tally = fields.List(fields.Integer(), **about("What they count for, to put in a pack."))


class SkippedSchema(Reply):
    path = fields.String()
    reason = fields.String()
    commit = fields.String(allow_none=True)


class CoverageSchema(Reply):
    recipient = fields.String()
    share = fields.Float(**about("From 0 to 1: how much of the leak shows this recipient's copy."))
    summary = fields.String()


class ScanFindingSchema(Reply):
    path = fields.String(**about("A `!` follows the name of an archive."))
    commit = fields.String(allow_none=True, **about("The first that had it, in a history."))
    verdict = fields.String(validate=validate.OneOf(("attributed", "inconclusive")))
    accused = fields.List(fields.String())
    coverage = fields.List(fields.Nested(CoverageSchema), **about("One for each of the accused."))
    datasets = fields.List(fields.String())
    people = fields.Integer()
    attribution = fields.String(**about("Its id, for the report and the bundle."))


class ScanResultSchema(Reply):
    files = fields.Integer()
    attributions = fields.List(fields.String(), **about("One for each content that was found."))
    skipped = fields.List(fields.Nested(SkippedSchema), **about("What could not be cleared."))
    false_accusation = fields.Float()
    warnings = fields.List(fields.String())
    scanned_at = Time()


class ScanSchema(ScanResultSchema):
    id = fields.String(**about("The id of its job."))
    outcome = fields.String(validate=validate.OneOf(_OUTCOMES))
    findings = fields.List(fields.Nested(ScanFindingSchema))
