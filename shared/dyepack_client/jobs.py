"""Work that the gateway has accepted, and that goes on whether or not anyone waits."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dyepack.progress import Progress, silent
from dyepack_client import results
from dyepack_client.results import Json

if TYPE_CHECKING:
    from dyepack_client.session import Session


RESULTS: dict[str, type[results.Answer]] = {
    "model": results.Fitted,
    "dataset": results.Registered,
    "plan": results.Plan,
    "description": results.Description,
    "issuance": results.Issuance,
    "holders": results.Holders,
    "withdrawal": results.Holders,
    "attribution": results.Attribution,
    "scan": results.Scan,
}


@dataclass(frozen=True)
class Job[T]:
    """Keep `id`, and `Client.job` finds it again, in this process or another."""

    id: str
    _session: "Session" = field(repr=False, compare=False)  # which keeps its stack running
    _accepted: Json = field(repr=False, compare=False)
    _result: type[T] = field(repr=False)

    def status(self) -> str:
        """queued, running, succeeded, failed or cancelled."""
        return self._session.gateway.get(f"/v1/jobs/{self.id}")["status"]

    def wait(self, timeout: float | None = None, progress: Progress = silent) -> T:
        """The result, or the job's error. Ctrl-C cancels the job; a timeout does not."""
        result = self._session.gateway.result(self._accepted, progress, timeout)
        if self._accepted["kind"] == "attribution":
            result = {"id": self.id, **result}
        elif self._accepted["kind"] == "scan":
            result = self._session.gateway.get(f"/v1/scans/{self.id}")
        return results.parse(self._result, result)

    def cancel(self) -> None:
        self._session.gateway.post(f"/v1/jobs/{self.id}/cancel", {})
