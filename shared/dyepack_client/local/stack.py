"""One stack to a data folder, shared by every command that needs it.

A command joins by taking a share of the users' lock, and starts the stack if none is running. The
last one to leave stops it; if that one is killed, the supervisor sees the lock come free and stops
by itself. Starting, joining, leaving and stopping happen one at a time, behind the gate lock.

A client may stay open after its stack has stopped. Its share must not count, so the users' lock is
a new file for each stack.
"""

import os
import select
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from dyepack.errors import InputError
from dyepack_client.errors import ServiceError
from dyepack_client.local import redis_server, store_setup
from dyepack_client.local.folder import Addresses, DataFolder
from dyepack_client.local.locks import Lock, is_held
from dyepack_client.local.processes import (
    Supervisor,
    python_command,
    require_disk_space,
    stop_stack,
    wait_until,
)
from dyepack_client.local.supervisor import Child
from dyepack_client.watching import log

HOST = "127.0.0.1"
_TURN_SECONDS = 600  # a backup or a restore may be ahead of us
_LOAD_SECONDS = 600  # Redis replays its whole log
_START_SECONDS = 120
_REWRITE_SECONDS = 30


@dataclass(frozen=True)
class Launch:
    port: int = 0  # any that is free
    workers: int = 1  # a second would double the imports and the JIT work of a short command
    redis_url: str | None = None  # None for the one that the folder was last run with


class Stack:
    def __init__(self, folder: DataFolder) -> None:
        self.folder = folder
        self._supervisor: Supervisor | None = None
        self._joined: Addresses | None = None

    @contextmanager
    def in_use(self) -> Iterator[Addresses]:
        """The stack that is running, or one started for as long as some command needs it."""
        with self._as_user() as join:
            with self._gate():
                join()
                addresses = self._running() or self._start(Launch())[0]
            self._joined = addresses
            yield addresses

    @contextmanager
    def up(self, launch: Launch) -> Iterator[tuple[Addresses, Supervisor]]:
        """A stack of our own, which stops when we do, whoever else is using it."""
        self.folder.create()
        with Lock(self.folder.up_lock) as only:
            if not only.take():
                addresses = self.folder.announced()
                where = f", at {addresses.url}" if addresses else ""
                raise InputError(
                    f"dyepack is already up on {self.folder.path}{where}. Use that one, stop it, "
                    "or choose another `data_dir`."
                )
            with self._as_user() as join:
                with self._gate(alone=True):
                    join()
                    started = self._start(launch)
                try:
                    yield started
                finally:
                    with self._gate():
                        self._stop(self._running_redis())

    @contextmanager
    def redis_only(self, *, alone: bool = False) -> Iterator[str]:
        """The address of the folder's Redis, for work that needs no gateway and no worker."""
        with self._as_user() as join:
            with self._gate():
                if alone and self._has_users():
                    raise InputError(f"dyepack is running on {self.folder.path}. Stop it first.")
                join()
                addresses = None if alone else self._running()
                if addresses is None:
                    # The gate stays shut meanwhile: others could do nothing with half a stack.
                    stop_stack(self.folder)
                    url = None
                    try:
                        yield (url := self._start_redis(None, [])[0])
                    finally:
                        self._stop(url)
                    return
            yield addresses.redis_url

    def renew_api_key(self) -> str:
        """For when the first tenant's key has been revoked or rotated under a running stack."""
        with self._gate():
            if redis_url := self._running_redis():
                store_setup.ensure_first_tenant(self.folder, redis_url)
        return self.folder.recall().api_key or ""

    def diagnose(self) -> None:
        """Raise the cause of a silent or failing gateway, if it can be seen from here."""
        require_disk_space(self.folder)
        if not self._running():
            raise ServiceError(
                f"The stack on {self.folder.path} has stopped. Run the command again: nothing "
                "that was issued is lost."
            )

    def was_replaced(self) -> bool:
        """Whether a stack is running that was started after the one that this joined."""
        addresses = self.folder.announced()
        return addresses is not None and addresses != self._joined and bool(self._running())

    def _has_users(self) -> bool:
        return is_held(self.folder.supervisor_lock) and is_held(self.folder.users_lock)

    def _running(self) -> Addresses | None:
        return self.folder.announced() if is_held(self.folder.supervisor_lock) else None

    def _running_redis(self) -> str | None:
        return addresses.redis_url if (addresses := self._running()) else None

    def _stop(self, redis_url: str | None) -> None:
        # Stopping would abandon the rewrite that takes an erased or retired key off the disk.
        if redis_url and self.folder.has_embedded_redis():
            wait_until(lambda: not redis_server.is_rewriting(redis_url), _REWRITE_SECONDS)
        stop_stack(self.folder)

    @contextmanager
    def _as_user(self) -> Iterator[Callable[[], None]]:
        """Yield a function, to be called behind the gate, that makes this a user of the stack."""
        self.folder.create()
        user = ExitStack()

        def join() -> None:
            if not is_held(self.folder.supervisor_lock):
                self.folder.users_lock.unlink(missing_ok=True)
            user.enter_context(Lock(self.folder.users_lock)).take(shared=True)

        try:
            yield join
        finally:
            with Lock(self.folder.gate_lock) as gate:
                # Whoever keeps the gate for longer either needs the stack, or is stopping it.
                has_gate = wait_until(gate.take, 1)
                user.close()
                if has_gate and not is_held(self.folder.users_lock):
                    self._stop(self._running_redis())
            if self._supervisor:
                self._supervisor.close()

    @contextmanager
    def _gate(self, *, alone: bool = False) -> Iterator[None]:
        with ExitStack() as held:

            def enter() -> bool:
                gate = held.enter_context(Lock(self.folder.gate_lock))
                if gate.take() and not (alone and self._has_users()):
                    return True
                held.close()
                return False

            if not wait_until(enter, 10):
                log.info("Waiting for another command or open Client on %s.", self.folder.path)
                if not wait_until(enter, _TURN_SECONDS):
                    raise ServiceError(f"Another command has had {self.folder.path} too long.")
            yield

    def _start(self, launch: Launch) -> tuple[Addresses, Supervisor]:
        stop_stack(self.folder)  # what a killed command may have left
        try:
            # The socket outlives the gateway, so a request made during a restart waits for it.
            with _listen(launch.port) as listener:
                descriptor, port = listener.fileno(), listener.getsockname()[1]
                redis_url, supervisor = self._start_redis(launch.redis_url, [descriptor])
            store_setup.ensure_master_key(self.folder, redis_url)
            environment = store_setup.environment(self.folder, redis_url)
            worker = python_command("dyepack_worker", "--concurrency", str(launch.workers))
            gateway = python_command("dyepack_gateway", "--bind", f"fd://{descriptor}")
            supervisor.keep(Child("worker", worker, environment))
            supervisor.keep(Child("gateway", gateway, environment, [descriptor]))
            store_setup.ensure_first_tenant(self.folder, redis_url)
            _await_gateway(supervisor, port)
            addresses = Addresses(f"http://{HOST}:{port}", redis_url)
            self.folder.announce(addresses)
        except BaseException:
            stop_stack(self.folder)
            raise
        return addresses, supervisor

    def _start_redis(self, url: str | None, descriptors: list[int]) -> tuple[str, Supervisor]:
        require_disk_space(self.folder)
        self._supervisor = supervisor = Supervisor(self.folder, descriptors)
        url = url or os.environ.get("DYEPACK_REDIS_URL") or self.folder.recall().redis_url
        if not url:
            server, embedded = redis_server.configure(self.folder)
            supervisor.keep(server)
            supervisor.await_start(
                lambda: redis_server.has_loaded(embedded), "Redis", _LOAD_SECONDS
            )
            url = embedded
        return url, supervisor


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port), backlog=1024)
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0).lower()}. Stop what is "
            "using it, or choose another with `port`."
        ) from error


def _await_gateway(supervisor: Supervisor, port: int) -> None:
    with socket.create_connection((HOST, port)) as probe:
        probe.sendall(f"GET /healthz HTTP/1.0\r\nHost: {HOST}:{port}\r\n\r\n".encode())
        supervisor.await_start(
            lambda: bool(select.select([probe], [], [], 0)[0]), "The gateway", _START_SECONDS
        )
