"""Run a native library on a file in another process, where a crash or a loop harms nothing."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from dyepack.files.sources import Limits, Source, require_held

READER = Path(__file__).with_name("reader.py")

_SPARE_BYTES = 256 << 20  # for Python and the libraries themselves
_SECONDS, _BYTES_PER_SECOND = 30, 200_000
_PATIENCE = 4  # On a busy machine, a second of work may take so many.
_NOT_INSTALLED = 3  # the reader's exit status, after it has printed a library's name
_REMEMBERED, _LARGEST_REMEMBERED = 256, 1 << 20
_remembered: dict[bytes, bytes | None] = {}


def run(kind: str, data: bytes, source: Source) -> Any:
    """Return what `reader.py` finds in the `data` of `source`, a file of this `kind`.

    The result is None if the reader fails or passes a limit.
    """
    output = _output(kind, data, source)
    return None if output is None else json.loads(output)


def run_once(kind: str, data: bytes, source: Source) -> Any:
    """Do as `run` does, but remember the latest small results, since a trace reads a leak twice."""
    digest = hashlib.sha256(data).digest()
    output = _remembered.pop(digest) if digest in _remembered else _output(kind, data, source)
    if output and len(output) <= _LARGEST_REMEMBERED:
        _remembered[digest] = output
        for oldest in list(_remembered)[:-_REMEMBERED]:
            _remembered.pop(oldest, None)
    return None if output is None else json.loads(output)


def _output(kind: str, data: bytes, source: Source) -> bytes | None:
    """Return what the reader prints, or None if it fails."""
    memory = _SPARE_BYTES + min(source.limits.held_bytes, 4 * Limits().held_bytes)
    seconds = _SECONDS + len(data) // _BYTES_PER_SECOND
    # Each thread would reserve memory.
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", READER, kind, str(memory), str(seconds)],
            input=data,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=_PATIENCE * seconds,
            env=os.environ | threads,
        )
    except subprocess.SubprocessError:
        return None
    if done.returncode == _NOT_INSTALLED:
        raise ImportError(name=done.stdout.decode())
    require_held(len(done.stdout), source)
    return None if done.returncode else done.stdout
