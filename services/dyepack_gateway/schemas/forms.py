"""The multipart forms, built from the options that `dyepack_client.options` declares.

A field that is left out stays out, so the core's own default applies.
The core checks the ranges, so that the library, the commands and the API say the same.
"""

from typing import Any

from flask_smorest.fields import Upload
from marshmallow import Schema, fields, validate

from dyepack_client import options
from dyepack_gateway.names import Name
from dyepack_gateway.schemas.basics import about

_MOST_FILES = 500


def _field(option: options.Option) -> fields.Field:
    described = about(option.description)
    match option.kind:
        case "file":
            return Upload(**described)
        case "texts":
            return fields.List(fields.String(), **described)
        case "integer":
            return fields.Integer(validate=validate.Range(1, 10**9), **described)
        case "number":
            return fields.Float(**described)
        case "switch":
            return fields.Boolean(**described)
        case "text":
            choices = validate.OneOf(option.choices) if option.choices else None
            return fields.String(validate=choices, **described)


def _form(name: str, group: type, **own: fields.Field) -> type[Schema]:
    """A schema with a field for each option of the group. `own` adds fields, or replaces some."""
    # The client fits a panel first, and sends its model.
    derived = {x: _field(option) for x, option in options.declared(group).items() if x != "panel"}
    return Schema.from_dict(own | derived | own, name=name)


def _files(description: str) -> fields.Field:
    size = validate.Length(1, _MOST_FILES)
    return fields.List(Upload(), required=True, validate=size, **about(description))


ModelForm = _form("ModelForm", options.ReadingOptions, file=Upload(required=True))
PlanForm = _form("PlanForm", options.PlanOptions, file=Upload(required=True))
DatasetForm = _form(
    "DatasetForm",
    options.IssueOptions,
    file=_files("It may repeat: files that are issued together share one budget of marks."),
    people=fields.List(Upload(), **about("Each file of ids that the spec names, once, in order.")),
    study=Name(
        **about("The name of the folder that `file` is a zip of. Paths are relative to it.")
    ),
    unchanged=Upload(
        **about(
            "A JSON object of the SHA-256 at each path that the study had last time, and keeps."
        )
    ),
    owner=Name(**about("Whose data it is. It is required, unless the spec names one.")),
)
AttributionForm = _form(
    "AttributionForm",
    options.TraceOptions,
    file=_files("It may repeat: several files are one leak."),
)

# The fields that a job's request keeps together.
OptionFields = _form("OptionFields", options.ReadingOptions)
SettingFields = _form("SettingFields", options.MarkingOptions)
ThreatFields = _form("ThreatFields", options.ThreatOptions)
CarrierFields = _form("CarrierFields", options.CarrierOptions)
_GROUPS = {
    "options": tuple(OptionFields().fields),
    "settings": tuple(SettingFields().fields),
    "threat": tuple(ThreatFields().fields),
    "carriers": tuple(CarrierFields().fields),
}


def grouped(form: dict[str, Any]) -> dict[str, Any]:
    """A form with its fields under `options`, `settings` and `threat`, as a job has them."""
    arguments = dict(form)
    if isinstance(form["file"], list):
        arguments["file"], *arguments["more"] = form["file"]
    for group, names in _GROUPS.items():
        if stated := {name: arguments.pop(name) for name in names if name in form}:
            arguments[group] = stated
    return arguments
