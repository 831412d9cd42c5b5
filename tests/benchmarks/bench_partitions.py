"""A study that gains a partition each day: what the last day costs beside the tenth.

Run it small with: python -m tests.benchmarks.bench_partitions --days 20 --rows 500
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import redis

from dyepack_client import Client
from tests.benchmarks.measuring import report
from tests.end_to_end.daily import write_day, write_people
from tests.end_to_end.running import Up


def stored_bytes(up):
    """The size of the blobs, and of the keys and values in Redis."""
    blobs = sum(x.stat().st_size for x in up.folder.blobs.rglob("*") if x.is_file())
    with redis.Redis.from_url(up.folder.announced().redis_url) as server:
        return blobs + sum(server.memory_usage(x, samples=0) or 0 for x in server.scan_iter())


def processor_seconds(up):
    return time.process_time() + sum(sum(x.cpu_times()[:4]) for x in up.processes())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--rows", type=int, default=2000)
    given, costs = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch, Up(Path(scratch, "data"), "--workers", 1) as up:
        folder, out = Path(scratch, "clinic"), Path(scratch, "out")
        write_people(folder)
        with Client(up.url, up.api_key) as client:
            for day in range(1, given.days + 1):
                write_day(folder, day, given.rows)
                size, spent, start = stored_bytes(up), processor_seconds(up), time.perf_counter()
                client.issue(folder, ["a", "b"], out, pseudonyms=True)
                seconds, spent = time.perf_counter() - start, processor_seconds(up) - spent
                costs.append((seconds, spent, (stored_bytes(up) - size) / 1000))
            leak = out / "b" / "clinic" / "labs" / f"day={given.days}"
            assert client.trace(leak).accused == ["b"]
    measures = ("time", "s"), ("CPU time", "s"), ("growth of the store", "kB")
    for at, (measure, unit) in enumerate(measures):
        # The median of three days, so that one pause does not decide.
        tenth, last = (statistics.median(x[at] for x in days) for days in (costs[8:11], costs[-3:]))
        detail = f"{tenth:.2f} {unit}, {last:.2f} {unit}"
        report(f"day {given.days} beside day 10: {measure}", last / tenth, at_most=2, detail=detail)


if __name__ == "__main__":
    main()
