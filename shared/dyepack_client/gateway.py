"""The gateway's HTTP API, call by call. Every wait in here has an end."""

import ipaddress
import math
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import httpx

from dyepack.errors import InputError
from dyepack.progress import Progress, silent
from dyepack_client.downloads import receive
from dyepack_client.errors import AccessDenied, JobCancelled, NotFound, ServiceError, StillRunning
from dyepack_client.files import File, as_files
from dyepack_client.partial import Partial, partial_file
from dyepack_client.results import Json
from dyepack_client.uploads import send_large
from dyepack_client.watching import Bars, log, no_bars

PATIENCE_SECONDS = 60.0  # for a gateway that restarts, or a queue that has no worker
_PAGE = 1000
_PASSING = (502, 503, 504)
_DROPPED = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)


class _TryAgain(Exception):
    def __init__(self, reason: str, after: float = 0.0) -> None:
        super().__init__(reason)
        self.after = after


class Gateway:
    """`diagnose` may raise a better error than ours when the gateway fails or is silent.

    `renew_key` is asked, once, for another key if the first is refused.
    """

    def __init__(
        self,
        url: str,
        api_key: str,
        *,
        diagnose: Callable[[], None] = lambda: None,
        renew_key: Callable[[], str] | None = None,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        address = _parse(url)
        if not (api_key.isascii() and api_key.isprintable()):
            raise InputError("The API key has characters that no key has. Check DYEPACK_API_KEY.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self.is_outdated: Callable[[], bool] = lambda: False
        """Whether the local stack has been started anew, so that its user must connect again."""
        self._diagnose = diagnose
        self._renew_key = renew_key
        self._patience = patience
        self._has_answered = False
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {api_key}"},
            timeout=httpx.Timeout(2 * patience, connect=10),
            trust_env=not _is_loopback(address.host),  # a proxy has no business with these
            verify=address.scheme == "https",  # loading certificates is a tenth of our start-up
        )

    def __enter__(self) -> Gateway:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def get(self, path: str, **query: Any) -> Json:
        return self._persist(lambda: self._read(self._http.get(path, params=query)))

    def delete(self, path: str, **query: Any) -> Json:
        return self._persist(lambda: self._read(self._http.delete(path, params=query)))

    def items(self, path: str, **query: Any) -> Iterator[Json]:
        while True:
            page = self.get(path, limit=_PAGE, **query)
            yield from page["items"]
            if not page["next"]:
                return
            query["cursor"] = page["next"]

    def post(self, path: str, body: Json) -> Json:
        headers = {"Idempotency-Key": str(uuid.uuid4())}
        return self._persist(lambda: self._read(self._http.post(path, json=body, headers=headers)))

    def put(self, path: str, pieces: Callable[[], Iterator[bytes]], length: int) -> None:
        headers = {"Content-Length": str(length), "Content-Type": "application/octet-stream"}
        self._persist(lambda: self._check(self._http.put(path, content=pieces(), headers=headers)))

    def stream[T](
        self,
        path: str,
        query: Mapping[str, Any],
        headers: Callable[[], Mapping[str, str]],
        read: Callable[[httpx.Response], T],
    ) -> T:
        """GET a reply that `read` takes as it comes. Each try asks `headers` afresh."""

        def attempt() -> T:
            with self._http.stream("GET", path, params=query, headers=headers()) as response:
                return read(self._check(response))

        return self._persist(attempt)

    def upload(
        self,
        path: str,
        files: Mapping[str, Path | File | Sequence[File] | None],
        fields: Mapping[str, object],
        bars: Bars = no_bars,
        *,
        to_issue: bool = False,
    ) -> Json:
        """POST a form. What is None is left out, and a list repeats its field.

        Large files go ahead of it in parts, so that a break or a second try repeats little.
        """
        headers = {"Idempotency-Key": str(uuid.uuid4())}
        data = {name: _as_field(value) for name, value in fields.items() if value is not None}
        named = [(name, x) for name, given in files.items() if given for x in as_files(given)]

        def post(uploads: list[str | None]) -> Json:
            with ExitStack() as opened:
                parts: list[tuple[str, Any]] = [
                    (field, (None, id) if id else (x.text_name, opened.enter_context(x.open())))
                    for (field, x), id in zip(named, uploads, strict=True)
                ]
                # With no file at all, httpx would not send the form as multipart.
                parts = parts or [("file", (None, ""))]
                return self._read(self._http.post(path, data=data, files=parts, headers=headers))

        def send() -> Json:
            uploads = send_large(self, [file for _, file in named], bars, to_issue=to_issue)
            return self._persist(lambda: post(uploads))

        try:
            return send()
        except NotFound as error:
            if "no such upload" not in str(error):
                raise
            return send()  # the job that held the file has just let it go

    def download(self, dataset: str, recipient: str, file: BinaryIO) -> None:
        self.save(f"{dataset_path(dataset)}/copy", file, recipient=recipient)

    def save(self, path: str, file: BinaryIO, **query: Any) -> None:
        receive(self, path, query, Partial(file), silent)

    def fetch(
        self, path: str, place: Path, mode: int = 0o600, progress: Progress = silent, **query: Any
    ) -> None:
        """Download to a file, going on from what an earlier try left beside it."""
        with partial_file(place, mode) as partial:
            receive(self, path, query, partial, progress)

    def report(self, attribution: str) -> bytes:
        path = f"/v1/attributions/{attribution}/report"
        return self._persist(lambda: self._check(self._http.get(path)).content)

    def result(self, job: Json, progress: Progress = silent, timeout: float | None = None) -> Json:
        """Wait for a job to end. Ctrl-C cancels it."""
        path = f"/v1/jobs/{job['id']}"
        attended = time.monotonic()
        deadline = attended + (math.inf if timeout is None else timeout)
        try:
            while job["status"] in ("queued", "running"):
                progress(job["progress"], job.get("step") or job["status"])
                job = self.get(path, wait=round(min(max(deadline - time.monotonic(), 0), 1), 3))
                if job["status"] in ("queued", "running"):
                    if time.monotonic() >= deadline:
                        raise StillRunning(f"Job {job['id']} has not ended after {timeout:g} s.")
                    attended = self._last_attended(job, attended)
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                self._http.post(f"{path}/cancel", timeout=2)
            raise
        if job["status"] == "cancelled":
            raise JobCancelled(f"Job {job['id']} was cancelled.")
        if job["status"] == "failed":
            raise _as_error(job["error"], job["error"]["status"])
        return job["result"]

    def _last_attended(self, job: Json, since: float) -> float:
        now = time.monotonic()
        if now - since < self._patience / 6:
            return since
        with suppress(httpx.HTTPError, ValueError):
            if self._http.get("/readyz").json().get("workers") != 0:
                return now
        if now - since < self._patience:
            return since
        self._diagnose()
        raise ServiceError(
            f"No worker has been running behind {self.url} for {self._patience:g} s. "
            f"Job {job['id']} is kept, and will run when one starts."
        )

    def _persist[T](self, attempt: Callable[[], T]) -> T:
        """Repeat a request through a passing fault. A POST keeps its idempotency key."""
        first_fault, pause = None, 0.05
        while True:
            try:
                return attempt()
            except httpx.TransportError as error:
                if not self._has_answered and not isinstance(error, _DROPPED):
                    self._diagnose()
                    raise InputError(
                        f"No gateway answers at {self.url}: {error or 'timed out'}. Check that it "
                        "is running, and that DYEPACK_URL is right."
                    ) from error
                fault = _TryAgain(f"The gateway at {self.url} stopped answering: {error}")
            except _TryAgain as again:
                fault = again
            self._diagnose()
            first_fault = first_fault or time.monotonic()
            pause = max(min(2 * pause, 2.0), fault.after)
            if time.monotonic() + pause > first_fault + self._patience:
                raise ServiceError(str(fault))
            time.sleep(pause)

    def _read(self, response: httpx.Response) -> Json:
        if self._check(response).status_code == 204:
            return {}
        try:
            return response.json()
        except ValueError:
            raise self._stranger(response) from None

    def _check(self, response: httpx.Response) -> httpx.Response:
        self._has_answered = True
        if warning := response.headers.get("Dyepack-Warning"):
            log.warning(warning)
        if response.is_success:
            return response
        response.read()
        status = response.status_code
        ours = response.headers.get("Content-Type", "").startswith("application/problem+json")
        if not ours and status not in (*_PASSING, 413, 429, 500):
            raise self._stranger(response)
        problem = response.json() if ours else {"title": f"{self.url} says {_status(response)}."}
        if status == 401 and self._renew_key:
            self._http.headers["Authorization"] = f"Bearer {self._renew_key()}"
            self._renew_key = None
            raise _TryAgain(_detail(problem))
        if status == 401:
            raise AccessDenied(f"The gateway at {self.url} refused the API key. {_detail(problem)}")
        after = response.headers.get("Retry-After", "")
        if status in _PASSING or (status in (409, 429) and after.isdecimal()):
            raise _TryAgain(_detail(problem), float(after) if after.isdecimal() else 0.0)
        if status >= 500:
            self._diagnose()
        raise _as_error(problem, status)

    def _stranger(self, response: httpx.Response) -> InputError:
        return InputError(
            f"{self.url} answers {_status(response)}, but not as a dyepack gateway does. "
            "Check DYEPACK_URL."
        )


def dataset_path(dataset: str) -> str:
    """Return the path of a dataset, or of a study, which has the same routes below it."""
    is_study = isinstance(dataset, str) and dataset.startswith("stu_")
    return record_path("studies" if is_study else "datasets", dataset)


def record_path(resource: str, id: str) -> str:
    if not (isinstance(id, str) and id):
        given = "an empty one" if id == "" else f"a {type(id).__name__}"
        raise InputError(f"Give the id of one of the {resource} as text, not {given}.")
    return f"/v1/{resource}/" + quote(id, safe="").replace(".", "%2E")


def _as_field(value: object) -> str | list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else str(value)


def _parse(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 65536:
            return address
    raise InputError("DYEPACK_URL must look like https://HOST or http://HOST:PORT.")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _status(response: httpx.Response) -> str:
    return f"{response.status_code} {response.reason_phrase}".strip()


def _detail(problem: Json) -> str:
    return problem.get("detail") or problem.get("title") or "The gateway gave no reason."


def _as_error(problem: Json, status: int) -> Exception:
    detail = _detail(problem)
    if found := re.fullmatch(r"There is no such (dataset|model|owner|study)\.", detail):
        records = {"model": "models", "study": "studies"}.get(found[1], "datasets")
        detail += f" `dyepack list {records}` shows them."
    kinds = {403: AccessDenied, 404: NotFound}
    return kinds.get(status, InputError if status < 500 else ServiceError)(detail)
