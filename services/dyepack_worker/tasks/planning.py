"""Say what marks would cost and buy on a file. Nothing is kept but the answer."""

from dataclasses import asdict

from dyepack.planning.forecasts import Threat
from dyepack.progress import Progress
from dyepack.releases.reading import preview
from dyepack.schemes.settings import Settings
from dyepack_state.jobs.leases import Lease
from dyepack_state.jobs.requests import PlanRequest
from dyepack_worker.tasks.contract import Finished
from dyepack_worker.tasks.loading import core_request

# No copy is ever made with this key. It is fixed, so that the same request gets the same forecast.
_KEY = bytes(32)


def start(lease: Lease, request: PlanRequest, progress: Progress) -> Finished:
    """Read the file, and forecast how often each number of marks would convict a leaker."""
    file = core_request(lease.store, lease.tenant, request, _KEY)
    settings, threat = Settings(**request.settings), Threat(**request.threat)
    found = preview(file, settings, threat, progress)
    return Finished(asdict(found) | {"filename": request.file.name})
