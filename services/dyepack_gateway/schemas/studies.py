"""Studies, and a recipient's copy of one."""

from marshmallow import fields

from dyepack_gateway.names import Name
from dyepack_gateway.schemas.basics import PageQuery, Reply, Time, about


class StudySchema(Reply):
    id = fields.String()
    name = fields.String(**about("That of its folder."))
    owner = fields.String()
    created_at = Time()
    collection = fields.String()
    follows = fields.String(allow_none=True, **about("The study that its folder was before."))
    files = fields.Integer(attribute="file_count")
    size = fields.Integer(**about("In bytes."))
    recipients = fields.Integer()


class RegisteredStudySchema(StudySchema):
    files = fields.Integer()
    keys = fields.Dict(
        values=fields.List(fields.String()), **about("By kind: its columns, as TABLE:COLUMN.")
    )
    warnings = fields.List(fields.String(), **about("Those of no one file."))


class StudiesQuery(PageQuery):
    owner = Name()
    name = fields.String()


class StudyFileSchema(Reply):
    digests = fields.Dict(
        values=fields.String(), **about("The SHA-256 at each path. A fileset has several.")
    )
    size = fields.Integer()
    table = fields.String(**about("Its name in a spec: for a partition, its table's folder."))
    dataset = fields.String(allow_none=True, **about("Null if it goes into copies as it is."))
    is_stored = fields.Boolean(**about("If not, the next issue has to send it again."))


class StudyFilesSchema(Reply):
    items = fields.List(fields.Nested(StudyFileSchema))


class CopyFileSchema(Reply):
    number = fields.Integer()
    paths = fields.List(fields.String(), **about("A fileset has several. A folder's ends in /."))
    size = fields.Integer(**about("That of the original."))
    sha256 = fields.List(
        fields.String(), allow_none=True, **about("For each path. Null until it is downloaded.")
    )


class TreeSchema(Reply):
    name = fields.String(**about("That of the copy's folder."))
    filename = fields.String(**about("That of the copy as one file."))
    items = fields.List(fields.Nested(CopyFileSchema))


class StudyCopySchema(Reply):
    recipient = fields.String()
    issued_at = Time()


class NamedStudySchema(Reply):
    id = fields.String()
    name = fields.String()
    created_at = Time()
