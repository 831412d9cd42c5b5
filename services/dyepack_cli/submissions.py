"""The jobs that commands submit: each call shows a progress bar and returns the job's result."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from dyepack.wording import counted
from dyepack_cli.client import Gateway, Json, dataset_path
from dyepack_cli.options import Columns, Reading
from dyepack_cli.terminal import progress_bar, warn

_BATCH = 1000  # an issuance lists this many copies in its result


def fit_panel(gateway: Gateway, panel: Path, columns: Columns) -> Json:
    title = f"Fitting {panel.name}"
    return _run(gateway, title, "/v1/models", {"file": panel}, vars(columns))


def submit_original(
    gateway: Gateway, path: str, file: Path, reading: Reading, fields: Mapping[str, object]
) -> Json:
    """Register `file` or plan for it, as `path` says, fitting its panel first."""
    fields = {**reading.read_options(), **fields}
    if reading.panel:
        fitted = fit_panel(gateway, reading.panel, reading.columns)
        warn(fitted["warnings"])
        fields["model"] = fitted["model"]
    files = {"file": file, "protect": reading.protect}
    return _run(gateway, f"Reading {file.name}", path, files, fields)


def issue_copies(gateway: Gateway, dataset: str, recipients: Sequence[str]) -> Iterator[Json]:
    """One result for each batch of recipients."""
    for start in range(0, len(recipients), _BATCH):
        batch = recipients[start : start + _BATCH]
        with progress_bar(f"Issuing {counted(len(batch), 'copy', 'copies')}") as progress:
            job = gateway.post(f"{dataset_path(dataset)}/issuances", {"recipients": batch})
            result = gateway.result(job, progress)
        yield result


def trace_leak(
    gateway: Gateway, leak: Path, dataset: str | None = None, false_accusation: float | None = None
) -> Json:
    fields = {"dataset": dataset, "false_accusation": false_accusation}
    with progress_bar(f"Tracing {leak.name}") as progress:
        progress(0, "uploading")
        job = gateway.upload("/v1/attributions", {"file": leak}, fields)
        return {"id": job["id"], **gateway.result(job, progress)}


def _run(
    gateway: Gateway,
    title: str,
    path: str,
    files: Mapping[str, Path | None],
    fields: Mapping[str, object],
) -> Json:
    with progress_bar(title) as progress:
        progress(0, "uploading")
        return gateway.result(gateway.upload(path, files, fields), progress)
