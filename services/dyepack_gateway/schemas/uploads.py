"""Files that are sent in parts."""

from marshmallow import Schema, fields, validate

from dyepack_gateway.schemas.basics import Reply, about


class NewUploadSchema(Schema):
    name = fields.String(required=True, validate=validate.Length(1, 1000))
    size = fields.Integer(required=True, strict=True, validate=validate.Range(1))
    identity = fields.String(
        validate=validate.Length(1, 200),
        **about("Any text that changes whenever the file does. The same again resumes the upload."),
    )
    to_issue = fields.Boolean(**about("Whether to refuse a size at which it could not be issued."))


class UploadSchema(Reply):
    id = fields.String(**about("Give it in a form, in place of the file."))
    name = fields.String()
    size = fields.Integer()
    part_bytes = fields.Integer(**about("The size of every part but the last."))
    missing = fields.List(fields.Integer(), **about("The parts still to send, numbered from 0."))
