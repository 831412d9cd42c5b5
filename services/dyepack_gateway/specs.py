"""Join an uploaded spec to the other fields of a form."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from marshmallow import ValidationError

from dyepack.domains.contract import ReadOptions
from dyepack.errors import InputError, SpecFault
from dyepack.schemes.settings import Settings
from dyepack.wording import counted
from dyepack_client.files import File
from dyepack_client.options import IssueOptions, checked, picked
from dyepack_client.recipients import read_lines
from dyepack_client.spec import MOST_BYTES, OPTIONS, Spec
from dyepack_gateway.names import normal_name
from dyepack_gateway.schemas.forms import DatasetForm, grouped
from dyepack_state.blobs.storage import Blob
from dyepack_state.store import Store

_MOST_LIST_BYTES = 64 << 20


def with_spec(store: Store, form: dict[str, Any]) -> dict[str, Any]:
    """Return a job's arguments from a form. Its fields override what its spec says."""
    form = dict(form)
    lists = form.pop("people", [])
    if blob := form.pop("spec", None):
        with store.blobs.open(blob) as stream:
            spec = Spec.read(File(blob.name, stream.read(MOST_BYTES + 1)))
        options, tables = spec.under(form)
        tables["recipients"] = _shares(store, spec, lists)
        form = _as_fields(spec, options, form) | form | {"spec": tables}
    elif lists:
        raise ValidationError({"people": ["Send the spec whose recipients these lists are for."]})
    if blob := form.get("unchanged"):
        form["unchanged"] = _unchanged(store, blob, form.get("study"))
    if "owner" not in form:
        raise ValidationError({"owner": ["Missing data for required field."]})
    return grouped(form)


def _unchanged(store: Store, blob: Blob, study: str | None) -> dict[str, str]:
    """Read the list of the files that a study keeps from its last issue."""
    with suppress(ValueError, RecursionError):
        listing = json.loads(store.blobs.read(blob)) if blob.size <= _MOST_LIST_BYTES else None
        if study and isinstance(listing, dict) and all(type(x) is str for x in listing.values()):
            return listing
    raise ValidationError({"unchanged": ["Send a JSON object of paths and digests, with study."]})


def _shares(store: Store, spec: Spec, lists: Sequence[Blob]) -> dict[str, dict[str, Any]]:
    """Return each recipient's share, with the ids from the uploaded `lists` for its file's path."""
    paths = list(spec.people_paths())
    if len(paths) != len(lists):
        raise InputError(
            f"The gateway opens no path. {spec.file.name} names {counted(len(paths), 'file')} of "
            "people: send each once as the field people, in the spec's order."
        )
    people = {}
    for path, blob in zip(paths, lists, strict=True):
        if blob.size > _MOST_LIST_BYTES:
            raise InputError(
                f"{path} is too large for a list of ids: over {_MOST_LIST_BYTES:,} bytes."
            )
        people[path] = read_lines(File(blob.name, store.blobs.read(blob)), "id")
    shares = {}
    for name, share in spec.shares.items():
        own = shares[normal_name(name)] = dict(share)
        if "people" in own:
            given = own["people"]
            own["people"] = list(
                dict.fromkeys(people[given] if isinstance(given, str) else map(str, given))
            )
    return shares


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
