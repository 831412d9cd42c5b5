"""A large file from the client to its encrypted blob and back, beside copying it.

    python -m tests.benchmarks.bench_transfers [--gigabytes N]

The gateway is the real one, with one more route, which serves a blob as a copy that is patched in
place would be served. So this times the path, and no format.
"""

import argparse
import filecmp
import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import psutil

from dyepack.domains.contract import SizedCopy
from dyepack.progress import silent
from dyepack_client.files import as_file
from dyepack_client.gateway import Gateway
from dyepack_client.uploads import send_large
from dyepack_client.watching import no_bars
from dyepack_gateway import __main__ as gateway_command
from dyepack_gateway import downloads
from dyepack_gateway.access import ISSUE
from dyepack_gateway.routes.uploads import routes
from dyepack_state.transfers.uploads import finish_upload, hashed
from tests.benchmarks.measuring import report, timed
from tests.dyepack_gateway import stack as stacks

PIECE_BYTES = 1 << 20


class Unchanged(SizedCopy):
    def __init__(self, store, blob):
        self.store, self.blob, self.size = store, blob, blob.size

    def pieces(self, start):
        with self.store.blobs.open(self.blob) as stream:
            stream.seek(start)
            while piece := stream.read(PIECE_BYTES):
                yield piece


def serve():
    @routes.operation("GET /bench/<id>", ISSUE)
    def read_back(caller, id):
        blob = finish_upload(caller.store, caller.tenant, id)
        return downloads.send((id,), lambda: Unchanged(caller.store, blob), blob.name)

    gateway_command.main()


def copy_durably(source, target):
    shutil.copyfile(source, target)
    with target.open("rb") as file:
        os.fsync(file.fileno())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--gigabytes", type=float, default=2.5)
    pieces = round(parser.parse_args().gigabytes * 1e9 / PIECE_BYTES)
    with tempfile.TemporaryDirectory() as scratch, stacks.Stack(Path(scratch)) as stack:
        original, copy = Path(scratch, "original"), Path(scratch, "copy")
        with original.open("wb") as file:
            file.writelines([os.urandom(PIECE_BYTES)] * pieces)
            os.fsync(file.fileno())
        stack.gateway.stop()
        stack.gateway.command[2] = __spec__.name
        stack.gateway.start()
        client, [server] = stack.client(), psutil.Process(stack.gateway.process.pid).children()

        def step(what, work):
            baseline = timed(lambda: copy_durably(original, copy))[0]
            copy.unlink()
            processes = (psutil.Process(), server)
            before = [sum(x.cpu_times()[:2]) for x in processes]
            seconds, result = timed(work)
            cpu = [sum(x.cpu_times()[:2]) - then for x, then in zip(processes, before, strict=True)]
            detail = "{:.1f} s, {:.1f} s; CPU {:.1f} s here, {:.1f} s in the gateway"
            report(
                f"{what} ÷ copying",
                seconds / baseline,
                detail=detail.format(seconds, baseline, *cpu),
            )
            return result

        with Gateway(stack.gateway.url, client.secret) as gateway:
            [id] = step("uploading", lambda: send_large(gateway, [as_file(original)], no_bars))
            blob = finish_upload(stack.store, client.key.tenant, id)
            step("a worker's check", lambda: hashed(stack.store, client.key.tenant, blob, silent))
            step("downloading", lambda: gateway.fetch(f"/bench/{id}", copy))
        assert filecmp.cmp(original, copy, shallow=False)
        report("the gateway's memory, MB", server.memory_info().rss / 1e6)
        report("the client's peak, MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


if __name__ == "__main__":
    serve() if "--bind" in sys.argv else main()
