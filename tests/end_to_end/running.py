"""The `dyepack` command and `dyepack up`, run as real processes."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from dyepack_client.gateway import Gateway
from dyepack_client.local.folder import DataFolder
from tests.servers import eventually

DYEPACK = str(Path(sys.executable).with_name("dyepack"))
PROJECT = Path(__file__).parents[2]


def environment(**extra):
    """The caller's own settings must not point a test at a real deployment."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("DYEPACK_") or name == "DYEPACK_REDIS_SERVER"
    }
    path = f"{Path(DYEPACK).parent}{os.pathsep}{os.environ['PATH']}"
    return {**kept, "PATH": path, **{name: str(value) for name, value in extra.items()}}


class Cli:
    """`dyepack`, with these settings in its environment."""

    def __init__(self, cwd=None, **settings):
        self.cwd = cwd
        self.settings = settings

    def start(self, *arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        return subprocess.Popen(
            [DYEPACK, *map(str, arguments)],
            cwd=self.cwd,
            env=environment(**self.settings),
            stdin=subprocess.DEVNULL,
            text=True,
            **options,
        )

    def run(self, *arguments, status=0):
        return finish(self.start(*arguments), status)

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def refusal(self, *arguments):
        """The message with which bad input is turned away."""
        done = self.run(*arguments, status=2)
        assert done.stdout == ""
        return done.stderr


def finish(process, status=0):
    try:
        stdout, stderr = process.communicate(timeout=240)
    finally:
        process.kill()
    assert "Traceback" not in stderr, stderr
    assert process.returncode == status, f"exit {process.returncode}: {stdout}{stderr}"
    return subprocess.CompletedProcess(process.args, status, stdout, stderr)


class Up:
    """`dyepack up` on a free port, from `with` until its end."""

    def __init__(self, data_dir, *arguments, **settings):
        self.folder = DataFolder(data_dir)
        self.cli = Cli(DYEPACK_DATA_DIR=data_dir, **settings)
        self._arguments = arguments

    def __enter__(self):
        self._stderr = tempfile.TemporaryFile("a+")
        self.process = self.cli.start("up", "--port", 0, *self._arguments, stderr=self._stderr)
        self.banner = "".join(self.process.stdout.readline() for _ in range(4))
        assert "dyepack is up" in self.banner, self.complaints()
        self.url, self.sign_in_link = re.findall(r"https?://\S+", self.banner)
        return self

    def __exit__(self, *_):
        self.stop()
        self.process.stdout.close()
        self._stderr.close()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def complaints(self):
        self._stderr.seek(0)
        return self._stderr.read()

    @property
    def api_key(self):
        return self.folder.recall().api_key

    def gateway(self):
        return Gateway(self.url, self.api_key)

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, word):
        """The supervisor's child with this word in its command: gateway, worker or -server."""

        def find():
            for supervisor in psutil.Process(self.process.pid).children():
                for process in supervisor.children():
                    with suppress(psutil.Error):
                        if word in " ".join(process.cmdline()[:4]) and alive([process]):
                            return process

        return eventually(find)


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if is_alive(process)]
