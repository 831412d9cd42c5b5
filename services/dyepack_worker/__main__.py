"""`python -m dyepack_worker`: check the store, then take tasks until SIGTERM."""

import argparse
import os
import sys

from dyepack.errors import InputError
from dyepack_state.errors import StoreError
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from dyepack_worker.health import require_live_worker


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m dyepack_worker")
    parser.add_argument("--concurrency", type=int, default=1, help="tasks at once (default: 1)")
    parser.add_argument(
        "--check", action="store_true", help="exit 0 if a worker on this host is taking tasks"
    )
    parser.add_argument(
        "--alive", action="store_true", help="as --check, but also exit 0 while Redis is away"
    )
    parser.add_argument(
        "--start-method", choices=("fork", "spawn"), help="of the pool (default: the platform's)"
    )
    arguments = parser.parse_args()
    if arguments.concurrency < 1:
        parser.error("--concurrency must be 1 or more")
    # Tasks run in parallel as processes. Threads inside each would only fight for the same cores.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        settings = ServiceSettings.from_env()
        if arguments.check or arguments.alive:
            # Not `open_store`: a probe that touched the bucket would restart all workers with it.
            require_live_worker(Store(settings), or_outage=arguments.alive)
            return 0
        store = open_store(settings)
        from dyepack_worker.service import serve

        return serve(store, arguments.concurrency, arguments.start_method)
    except (InputError, StoreError) as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
