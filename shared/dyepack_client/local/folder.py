"""The data folder.

master.key   opens everything else; it is made once, and never replaced unasked
local.json   the first tenant's API key, and the address of an outside Redis or blob store
redis/       the embedded Redis's append-only file
blobs/       files, encrypted
logs/        what each process printed
run/         locks, and the addresses of the running stack; worthless once it has stopped
"""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from dyepack.errors import InputError
from dyepack_client.atomic import atomic_file, require_short_names

_VERSION = 1


@dataclass(frozen=True)
class Remembered:
    api_key: str | None = None
    redis_url: str | None = None  # None for the embedded Redis
    blobs: str | None = None  # None for blobs/


@dataclass(frozen=True)
class Addresses:
    url: str
    redis_url: str


class DataFolder:
    def __init__(self, path: Path | None) -> None:
        if path is None and os.environ.get("DYEPACK_DATA_DIR"):
            path = Path(os.environ["DYEPACK_DATA_DIR"])
        if path is None:
            from platformdirs import user_data_path

            path = user_data_path("dyepack")
        self.path = path.expanduser().absolute()
        require_short_names(self.path)
        self.master_key = self.path / "master.key"
        self.next_master_key = self.path / "master.key.next"  # only during a rotation
        self.redis = self.path / "redis"
        self.blobs = self.path / "blobs"
        self.logs = self.path / "logs"
        self.remembered = self.path / "local.json"

        self._run = self.path / "run"
        self.addresses = self._run / "addresses.json"  # there once the stack is ready
        self.scratch = self._run / "scratch"  # a link to the folder with Redis's socket
        self.gate_lock = self._run / "gate.lock"  # held to start, join, leave or stop the stack
        self.users_lock = self._run / "users.lock"  # shared by the commands that need the stack
        self.up_lock = self._run / "up.lock"  # held by `dyepack up`
        self.supervisor_lock = self._run / "supervisor.lock"  # held by the supervisor alone
        self.stack_lock = self._run / "stack.lock"  # held by every process; holds their group's id

    def create(self) -> None:
        try:
            for folder in (self.path, self._run, self.logs):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"{self.path} cannot be the data folder: {str(error.strerror).lower()}. "
                "Choose another with `data_dir`."
            ) from error

    def holds_data(self) -> bool:
        files = (path for part in (self.redis, self.blobs) for path in part.rglob("*"))
        return self.remembered.exists() or any(
            path.is_file() and path.suffix != ".manifest" and path.stat().st_size for path in files
        )

    def keeps(self, path: Path) -> bool:
        """Whether `path` is, or is inside, one of the folder's own parts."""
        parts = (self.remembered, self.redis, self.blobs, self._run, *self.path.glob("master.key*"))
        return any(path.resolve().is_relative_to(part.resolve()) for part in parts)

    def has_embedded_redis(self) -> bool:
        """Whether the stack that is running has its own Redis, rather than an outside one."""
        return self.scratch.is_symlink()

    def recall(self) -> Remembered:
        try:
            fields = json.loads(self.remembered.read_bytes())
            if fields.pop("version") == _VERSION:
                return Remembered(**fields)
        except FileNotFoundError:
            return Remembered()
        except ValueError, KeyError, TypeError, AttributeError:
            pass
        raise InputError(
            f"{self.remembered} is damaged, or from a later release. Upgrade dyepack or remove "
            "the file: it holds only an API key and the addresses of outside stores."
        )

    def remember(self, remembered: Remembered) -> None:
        with atomic_file(self.remembered) as file:
            file.write(json.dumps({"version": _VERSION, **asdict(remembered)}).encode())

    def announce(self, addresses: Addresses) -> None:
        with atomic_file(self.addresses) as file:
            file.write(json.dumps(asdict(addresses)).encode())

    def announced(self) -> Addresses | None:
        try:
            return Addresses(**json.loads(self.addresses.read_bytes()))
        except FileNotFoundError:
            return None

    def log(self, process: str) -> Path:
        return self.logs / f"{process}.log"

    def withdraw(self) -> None:
        """Remove what a stack leaves in run/, and its scratch folder."""
        self.addresses.unlink(missing_ok=True)
        if self.scratch.is_symlink():
            scratch = self.scratch.readlink()
            # A copied data folder links to the scratch folder of a stack that may be running.
            back = scratch / "data"
            if back.is_symlink() and back.readlink() == self.path:
                for path in scratch.iterdir():
                    path.unlink(missing_ok=True)
                scratch.rmdir()
            self.scratch.unlink()
