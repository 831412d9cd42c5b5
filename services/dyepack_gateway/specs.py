"""Join an uploaded spec to the other fields of a form."""

from typing import Any

from marshmallow import ValidationError

from dyepack.domains.contract import ReadOptions
from dyepack.errors import InputError, SpecFault
from dyepack.schemes.settings import Settings
from dyepack_client.files import File
from dyepack_client.options import IssueOptions, checked, picked
from dyepack_client.spec import MOST_BYTES, OPTIONS, Spec
from dyepack_gateway.schemas.forms import DatasetForm, grouped
from dyepack_state.store import Store


def with_spec(store: Store, form: dict[str, Any]) -> dict[str, Any]:
    """Return a job's arguments from a form. Its fields override what its spec says."""
    form = dict(form)
    if blob := form.pop("spec", None):
        with store.blobs.open(blob) as stream:
            spec = Spec.read(File(blob.name, stream.read(MOST_BYTES + 1)))
        options, tables = spec.under(form)
        form = _as_fields(spec, options, form) | form | {"spec": tables}
    if "owner" not in form:
        raise ValidationError({"owner": ["Missing data for required field."]})
    return grouped(form)


def _as_fields(spec: Spec, options: dict[str, Any], form: dict[str, Any]) -> dict[str, Any]:
    """Check a spec's options as the form's fields are checked, and refuse with each one's line."""
    fields, loaded, faults = DatasetForm().fields, {}, []
    for name, value in options.items():
        if name in ("to", "to_file", "out") or value == []:
            continue  # Copies are issued by a later request.
        try:
            if OPTIONS[name].kind == "file":
                field = "model" if name == "panel" else name
                raise InputError(f"The gateway opens no path. Send the field {field} as well.")
            if name == "smallest_leak":
                value = str(checked({name: value}, IssueOptions)[name])
            is_one = OPTIONS[name].kind == "texts" and isinstance(value, str)
            loaded[name] = fields[name].deserialize([value] if is_one else value)
            picked(ReadOptions, {name: loaded[name]})
        except ValidationError as error:
            faults.append(SpecFault((name,), f"{name}: {' '.join(map(str, error.messages))}"))
        except InputError as error:
            faults.append(SpecFault((name,), str(error)))
    try:
        picked(Settings, loaded | form)
    except InputError as error:
        blamed = [name for name in loaded if name in str(error)]
        if not blamed:
            raise
        faults.append(SpecFault((blamed[0],), str(error)))
    if faults:
        raise spec.lines.refusal(faults)
    return loaded
