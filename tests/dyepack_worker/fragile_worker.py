"""The real worker, but it dies in the round of a scan that a file's name gives."""

import os
import signal
import sys

from dyepack_worker.__main__ import main
from dyepack_worker.tasks import scanning


def dying(function, ending):
    def call(*arguments):
        if any(getattr(getattr(x, "file", x), "name", "").endswith(ending) for x in arguments):
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments)

    return call


scanning.Filter.screen = dying(scanning.Filter.screen, "filter.txt")
scanning.judge = dying(scanning.judge, "trace.csv")
scanning._TRACE_SHARDS = 1  # so that the file takes others with it in the second round too
if __name__ == "__main__":
    sys.exit(main())
