"""The result of each kind of job.

A job's result is sent as it was stored. So a field that an earlier release did not store is
declared `dump_only`, which makes it optional.
"""

from marshmallow import Schema, fields, validate

from dyepack.planning.forecasts import Forecast
from dyepack.schemes.settings import Settings
from dyepack_gateway.schemas.basics import Reply, Time, about, schema_of
from dyepack_gateway.schemas.catalogue import CopySchema, LineageSchema, SummarySchema
from dyepack_gateway.schemas.scans import CoverageSchema, ScanResultSchema
from dyepack_gateway.schemas.studies import NamedStudySchema, RegisteredStudySchema


class ModelResultSchema(Reply):
    model = fields.String()
    summary = fields.Nested(SummarySchema)
    warnings = fields.List(fields.String())


class RegisteredSchema(Reply):
    dataset = fields.String()
    collection = fields.String(allow_none=True, dump_only=True)
    lineage = fields.Nested(LineageSchema, allow_none=True, dump_only=True)
    filename = fields.String()
    path = fields.String(**about("In its study.", dump_only=True))
    table = fields.String(**about("Its name in its study's spec.", dump_only=True))
    id_in_name = fields.Boolean(
        **about(
            "Whether the uploaded name holds an id, and so is no name for a copy.", dump_only=True
        )
    )
    summary = fields.Nested(SummarySchema)
    settings = fields.Nested(schema_of(Settings))
    carriers = fields.List(fields.String(), **about("Those that its copies have.", dump_only=True))
    forecast = fields.Nested(schema_of(Forecast), allow_none=True)
    warnings = fields.List(fields.String())


class RecipientShareSchema(Reply):
    recipient = fields.String()
    tables = fields.List(fields.String())
    people = fields.Integer()
    forecast = fields.Dict(
        allow_none=True, **about("For its marks alone: `marks`, `convicts`, `smallest`, `advice`.")
    )
    warnings = fields.List(fields.String())


class DatasetResultSchema(RegisteredSchema):
    shares = fields.List(
        fields.Nested(RecipientShareSchema),
        dump_only=True,
        **about("One for each recipient in the spec, if it limits any."),
    )
    datasets = fields.List(
        fields.Nested(RegisteredSchema),
        dump_only=True,
        **about("With several files, one for each. The fields beside it are the first file's."),
    )
    study = fields.Nested(
        RegisteredStudySchema,
        dump_only=True,
        **about("For a folder or a zip of several files. `datasets` then has the new ones only."),
    )


class PlanResultSchema(Reply):
    filename = fields.String(dump_only=True)
    summary = fields.Nested(SummarySchema)
    forecast = fields.Nested(schema_of(Forecast))
    warnings = fields.List(fields.String())


class DescribedColumnSchema(Reply):
    name = fields.String(**about("As a spec names it: `#3` if its name is blank or not its own."))
    role = fields.String()
    by = fields.List(fields.String(), dump_only=True)
    most = fields.Float(dump_only=True, **about("The limit on its moves, if one was stated."))
    changes = fields.Boolean()
    largest_move = fields.Float(allow_none=True)
    note = fields.String()


class DescribedFileSchema(Reply):
    filename = fields.String()
    kind = fields.String()
    format = fields.String()
    carriers = fields.List(fields.String(), **about("Those that its copies would have."))
    chosen = fields.Dict(**about("Further options that it would get without being told."))
    header_rows = fields.Integer(allow_none=True, **about("Null if it is not held in rows."))
    missing = fields.List(fields.String())
    keep = fields.List(fields.String())
    keys = fields.Dict(values=fields.String(), **about("The kind of id in each key column."))
    columns = fields.List(fields.Nested(DescribedColumnSchema))
    summary = fields.Nested(SummarySchema, **about("Without the columns."))
    forecast = fields.Nested(schema_of(Forecast), allow_none=True)
    lineage = fields.Nested(LineageSchema, allow_none=True)
    refusal = fields.String(allow_none=True, **about("Why it could not be issued as it stands."))
    same_people = fields.List(
        fields.String(), **about("Other owners' datasets that are about its people or rows.")
    )
    notes = fields.List(fields.String())
    warnings = fields.List(fields.String())


class DescriptionResultSchema(Reply):
    spec = fields.String(**about("All of this in TOML, to correct and to send as `spec`."))
    options = fields.Dict(**about("Those in force for all the files: stated, or taken over."))
    files = fields.List(fields.Nested(DescribedFileSchema))
    study = fields.Dict(
        dump_only=True,
        **about(
            "Its `name`, its `keys`, why each file that is `passed` on is, its `forecast`, the "
            "study that it `follows`, and `warnings`."
        ),
    )


class IssuedCopySchema(CopySchema):
    filename = fields.String(**about("With a pseudonym for any id in it.", dump_only=True))


class IssuanceResultSchema(Reply):
    dataset = fields.String()
    issued = fields.Integer()
    copies = fields.List(fields.Nested(IssuedCopySchema), **about("The first 1,000."))
    left_out = fields.List(fields.String(), dump_only=True, **about("With `leave_out`."))
    effects = fields.Dict(values=fields.Float(), **about("The largest in any copy measured."))
    warnings = fields.List(fields.String())


class SuspectSchema(Reply):
    recipient = fields.String()
    log10_evidence = fields.Float()
    issued_at = Time()


class SightingSchema(Reply):
    file = fields.String()
    count = fields.Integer(**about("Its pseudonyms, or else its rows or variants, that match."))
    lines = fields.List(fields.Integer(), **about("The first 20. A binary file has none."))


class FindingSchema(Reply):
    recipient = fields.String()
    carrier = fields.String(**about("`marks`, `pseudonyms` or `order`."))
    log10_evidence = fields.Float(**about("From this carrier alone."))
    summary = fields.String()
    found_in = fields.List(fields.Nested(SightingSchema), **about("The files that show the copy."))
    dataset = fields.String(dump_only=True, **about("The dataset that the copy is of."))
    workings = fields.Dict(**about("What gives this evidence again, with no key."))


class ColumnMapSchema(Reply):
    column = fields.String(**about("The original's heading."))
    leak_column = fields.String(allow_none=True)
    kind = fields.String(**about("Such as `standardised`, `logged` or `one-hot`."))
    formula = fields.String(**about("The leak's value for the original's x."))


class LeakFileSchema(Reply):
    filename = fields.String()
    sha256 = fields.String()


class AttributionResultSchema(Reply):
    verdict = fields.String(validate=validate.OneOf(("attributed", "inconclusive", "no_match")))
    accused = fields.List(fields.String(), **about("Only these are covered by the bound."))
    ranking = fields.List(fields.Nested(SuspectSchema), **about("Its top is not a culprit."))
    carriers = fields.List(
        fields.Nested(FindingSchema),
        **about("For each of the accused, what each carrier that was tried gave.", dump_only=True),
    )
    coverage = fields.List(
        fields.Nested(CoverageSchema), **about("One for each of the accused.", dump_only=True)
    )
    false_accusation = fields.Float()
    log10_threshold = fields.Float(allow_none=True)
    dataset = fields.String(allow_none=True)
    owner = fields.String(allow_none=True)
    filename = fields.String(allow_none=True)
    recipients = fields.Integer()
    points = fields.Integer()
    points_matched = fields.Integer()
    matched_by = fields.String(allow_none=True)
    leak_size = fields.String(allow_none=True, dump_only=True, **about("Such as `300 rows`."))
    leak_matched = fields.Float(allow_none=True, dump_only=True, **about("A share, from 0 to 1."))
    maps = fields.List(
        fields.Nested(ColumnMapSchema),
        **about("What was done to a table's columns, and has been undone.", dump_only=True),
    )
    leak_sha256 = fields.String()
    leak_filename = fields.String()
    leak_files = fields.List(fields.Nested(LeakFileSchema), dump_only=True, **about("All of them."))
    read_as = fields.String(dump_only=True, **about("What the leak was understood to be."))
    collection = fields.String(allow_none=True, dump_only=True)
    scan = fields.String(dump_only=True, **about("The scan that found it, if one did."))
    study = fields.Nested(NamedStudySchema, dump_only=True, **about("If the dataset is in one."))
    method = fields.String(allow_none=True)
    version = fields.String()
    traced_at = Time()
    warnings = fields.List(fields.String())


class HolderSchema(Reply):
    recipient = fields.String()
    people = fields.List(fields.String(), **about("Those that it holds, by their real ids."))
    ids = fields.List(fields.String(), **about("The ids by which it knows them."))
    records = fields.List(
        fields.Dict(), **about("The `id` and `kind` of their records, if it has no id for them.")
    )
    datasets = fields.List(fields.String())
    filenames = fields.List(fields.String())


class HoldersResultSchema(Reply):
    owner = fields.String()
    people = fields.List(fields.String(), **about("As the owner's files spell their ids."))
    holders = fields.List(fields.Nested(HolderSchema))
    warnings = fields.List(fields.String())


class WithdrawalResultSchema(HoldersResultSchema):
    already_withdrawn = fields.List(fields.String(), **about("Those who had withdrawn before."))


RESULTS: dict[str, type[Schema]] = {
    "model": ModelResultSchema,
    "dataset": DatasetResultSchema,
    "plan": PlanResultSchema,
    "description": DescriptionResultSchema,
    "issuance": IssuanceResultSchema,
    "holders": HoldersResultSchema,
    "withdrawal": WithdrawalResultSchema,
    "attribution": AttributionResultSchema,
    "scan": ScanResultSchema,
}
