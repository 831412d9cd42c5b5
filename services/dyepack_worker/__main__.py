"""`python -m dyepack_worker`: check the store, then take tasks until SIGTERM."""

import argparse
import os
import sys

from dyepack.errors import InputError
from dyepack_state.errors import StoreError
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import open_store
from dyepack_worker.health import require_live_worker


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m dyepack_worker")
    parser.add_argument("--concurrency", type=int, default=1, help="tasks at once (default: 1)")
    parser.add_argument(
        "--check", action="store_true", help="exit 0 if a worker on this host is taking tasks"
    )
    arguments = parser.parse_args()
    if arguments.concurrency < 1:
        parser.error("--concurrency must be 1 or more")
    # Tasks run in parallel as processes. Threads inside each would only fight for the same cores.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        store = open_store(ServiceSettings.from_env())
        if arguments.check:
            require_live_worker(store)
            return 0
        from dyepack_worker.service import serve

        return serve(store, arguments.concurrency)
    except (InputError, StoreError) as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
