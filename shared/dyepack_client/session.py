"""A client's connection, and the jobs that it submits without waiting."""

import os
import weakref
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any, Self, Unpack

from dyepack.errors import InputError, require_range
from dyepack.files.trees import left_out_warning, refusal
from dyepack_client.connection import connect, connect_locally
from dyepack_client.files import Data, File, Place, as_file
from dyepack_client.folders import as_leak
from dyepack_client.gateway import Gateway, Json, dataset_path, record_path
from dyepack_client.jobs import RESULTS, Job
from dyepack_client.options import (
    DEFAULT_OWNER,
    BoundOptions,
    ColumnOptions,
    IssueOptions,
    PlanOptions,
    TraceOptions,
    checked,
    columns_of,
)
from dyepack_client.pedigrees import pedigree_beside
from dyepack_client.recipients import recipient_names
from dyepack_client.results import (
    Attribution,
    Description,
    Fitted,
    Holders,
    Issuance,
    Plan,
    Registered,
    Scan,
)
from dyepack_client.spec import issue_options
from dyepack_client.studies import Folder, as_originals, form_files, is_study, paths_in, without
from dyepack_client.watching import Bars, log, naming_files, no_bars
from dyepack_client.withdrawals import Ids, people_ids


class Session:
    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        data_dir: Place | None = None,
        progress: Bars = no_bars,
    ) -> None:
        if url and data_dir is not None:
            raise InputError("Give url or data_dir, not both.")
        if url == "":  # as from a variable that is not set, when a stack here is not what is meant
            raise InputError("The url is empty. Give one, or None to connect as the commands do.")
        self._url, self._api_key, self._data_dir = url, api_key, data_dir
        self._bars = progress
        self._gateway: Gateway | None = None
        self._is_borrowed = False
        self._connecting = Lock()
        self._open = ExitStack()
        weakref.finalize(self, self._open.close)

    @classmethod
    def over(cls, gateway: Gateway, progress: Bars = no_bars) -> Self:
        """A client of a connection that stays the caller's to close."""
        session = cls(progress=progress)
        session._gateway, session._is_borrowed = gateway, True
        return session

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A stack that nobody else needs stops. Its unfinished jobs go on at its next start."""
        self._gateway = None
        self._open.close()

    @property
    def gateway(self) -> Gateway:
        """The HTTP API itself. The first use connects, and starts the stack if need be."""
        with self._connecting:
            if self._gateway and self._gateway.is_outdated() and not self._is_borrowed:
                self.close()
            if self._gateway is None:
                if self._data_dir is None:
                    connection = connect(None, self._url, self._api_key)
                else:
                    connection = connect_locally(Path(self._data_dir), self._api_key or "")
                self._gateway = self._open.enter_context(connection)
            return self._gateway

    def job(self, id: str) -> Job[Any]:
        """A job that was submitted earlier."""
        job = self.gateway.get(record_path("jobs", id))
        return self._job(job, RESULTS[job["kind"]])

    def submit_fit(self, panel: Data, **options: Unpack[ColumnOptions]) -> Job[Fitted]:
        fields, files = checked(options, ColumnOptions), {"file": as_file(panel, "panel")}
        return self._job(self.gateway.upload("/v1/models", files, fields, self._bars), Fitted)

    def submit_register(
        self, file: Data | Sequence[Data], **options: Unpack[IssueOptions]
    ) -> Job[Registered]:
        fields = issue_options(options)
        return self._job(
            self._send_original("/v1/datasets", as_originals(file), fields), Registered
        )

    def submit_describe(
        self, file: Data | Sequence[Data], **options: Unpack[IssueOptions]
    ) -> Job[Description]:
        accepted = self._send_original(
            "/v1/descriptions", as_originals(file), issue_options(options)
        )
        return self._job(accepted, Description)

    def submit_plan(self, file: Data, **options: Unpack[PlanOptions]) -> Job[Plan]:
        fields = checked(options, PlanOptions)
        return self._job(self._send_original("/v1/plans", [as_file(file)], fields), Plan)

    def submit_issuance(self, dataset: str, to: str | Iterable[str]) -> Job[Issuance]:
        """Issue a registered dataset. `download` then writes the copies."""
        return self._submit_names(dataset, recipient_names(to))

    def submit_trace(
        self, leak: Data | Sequence[Data], **options: Unpack[TraceOptions]
    ) -> Job[Attribution]:
        fields, files = checked(options, TraceOptions), {"file": as_leak(leak)}
        return self._job(
            self.gateway.upload("/v1/attributions", files, fields, self._bars), Attribution
        )

    def submit_withdrawal(
        self, ids: Ids = (), *, from_file: Data | None = None, owner: str = DEFAULT_OWNER
    ) -> Job[Holders]:
        """Withdraw people. The result has the notices, which `withdraw` also writes as files."""
        body = {"owner": owner, "ids": people_ids(ids, from_file)}
        return self._job(self.gateway.post("/v1/withdrawals", body), Holders)

    def submit_holders(
        self, ids: Ids = (), *, from_file: Data | None = None, owner: str = DEFAULT_OWNER
    ) -> Job[Holders]:
        body = {"owner": owner, "ids": people_ids(ids, from_file)}
        return self._job(self.gateway.post("/v1/holders", body), Holders)

    def submit_scan(
        self, paths: Place | Sequence[Place], **options: Unpack[BoundOptions]
    ) -> Job[Scan]:
        """List the files under some paths, and send those that no earlier scan has cleared."""
        from dyepack_client.scanning.listing import Listing
        from dyepack_client.scanning.sending import send_listing

        fields = checked(options, BoundOptions)
        if (bound := fields.get("false_accusation")) is not None:
            require_range("false_accusation", bound, 0, 1, ends="()")
        if not (given := [paths] if isinstance(paths, str | os.PathLike) else paths):
            raise InputError("Give at least one file or folder.")
        with self._bars("Listing files") as progress:
            listing = Listing(given, lambda n: None if n % 256 else progress(0, f"{n:,} files"))
        with listing, self._bars("Sending files") as progress:
            fields["pack"] = send_listing(self.gateway, listing, progress)
        return self._job(self.gateway.upload("/v1/scans", {}, fields), Scan)

    def _submit_names(
        self, dataset: str, names: Sequence[str], leave_out: bool = False
    ) -> Job[Issuance]:
        path = f"{dataset_path(dataset)}/issuances"
        body = {"recipients": names} | ({"leave_out": True} if leave_out else {})
        return self._job(self.gateway.post(path, body), Issuance)

    def _send_original(self, path: str, originals: Sequence[File], fields: dict[str, Any]) -> Json:
        files: dict[str, File | Sequence[File]] = {"file": originals}
        if len(originals) > 1 and any(map(is_study, originals)):
            raise InputError("A folder, or a zip of several files, is a study. Give it by itself.")
        if isinstance(folder := originals[0], Folder):
            files |= self._folder_files(without(folder, paths_in(fields)), fields)
            fields["study"], originals = folder.name, []
        if "protect" in fields:
            files["protect"] = as_file(fields.pop("protect"), "protect")
        if (pedigree := fields.pop("pedigree", pedigree_beside(originals))) is not None:
            files["pedigree"] = as_file(pedigree, "pedigree")
        fields = self._with_model(fields)
        if "spec" in fields:
            spec = fields.pop("spec")
            files |= {"spec": spec.file, "people": spec.people_files()}
        return self.gateway.upload(path, files, fields, self._bars, to_issue=True)

    def _folder_files(self, folder: Folder, fields: dict[str, Any]) -> dict[str, File]:
        """Return the files of the form that sends a folder, unless it has to be refused."""
        if folder.causes:
            raise refusal(folder.name, [*folder.causes, *self._other_causes(folder, fields)])
        for warning in left_out_warning(folder.left_out):
            log.warning(f"{folder.name}: {warning}")
        owner = fields.get("owner") or fields["spec"].options["owner"]
        return form_files(self.gateway, folder, owner)

    def _other_causes(self, folder: Folder, fields: dict[str, Any]) -> list[str]:
        """Say what else a folder would be refused for, if columns were named. Nothing is kept."""
        if folder.files and fields.keys() & {"spec", "keep", "mark", "id_column"}:
            try:
                rest = [replace(folder, causes=(), left_out=())]
                self.gateway.result(self._send_original("/v1/descriptions", rest, dict(fields)))
            except InputError as error:
                return str(error).splitlines()
        return []

    def _with_model(self, fields: dict[str, Any]) -> dict[str, Any]:
        """The same options, with their panel fitted."""
        if "panel" not in fields:
            return fields
        panel = as_file(fields["panel"], "panel")
        with self._bars(f"Fitting {panel.name}") as progress:
            columns = columns_of(
                {**fields["spec"].options, **fields} if "spec" in fields else fields
            )
            fitted = self.submit_fit(panel, **columns).wait(progress=progress)
        for warning in naming_files([(panel.name, fitted.warnings)]):
            log.warning(warning)
        return {name: fields[name] for name in fields if name != "panel"} | {"model": fitted.model}

    def _job[T](self, accepted: Json, result: type[T]) -> Job[T]:
        return Job(accepted["id"], self, accepted, result)
