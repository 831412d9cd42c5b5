"""Tables that are large beside tiny limits."""

import gzip
import io
import json

import numpy as np
import pandas as pd

from dyepack.files.sources import Limits
from tests.dyepack.releases.memory import Memory

SMALL = Limits(held_cells=40_000)  # A sample then has 1,000 rows, and 2,000 ids are listed.
FORMATS = ("csv", "csv.gz", "jsonl", "parquet")


def catalogue():
    return Memory(limits=SMALL)


def visits(rows=9000, each=3, seed=0, first=0):
    """Each person has so many rows, spread over the table, and one height."""
    random = np.random.default_rng(seed)
    person = np.arange(rows) % (rows // each)
    return pd.DataFrame(
        {
            "patient_id": [f"P{first + x:06d}" for x in person],
            "date": (np.datetime64("2020-01-01") + np.arange(rows) // 10).astype(str),
            "ward": random.choice(["north", "south", "east, upper"], rows),
            "height": random.normal(170, 9, rows).round(2)[person],
            "glucose": random.normal(100, 15, rows).round(2),
            "cost": random.lognormal(6, 0.6, rows).round(2),
        }
    )


def save(frame, format="csv"):
    if format == "parquet":
        return frame.to_parquet(index=False, row_group_size=2000)
    if format == "jsonl":
        return frame.to_json(orient="records", lines=True).encode()
    text = frame.to_csv(index=False).encode()
    return gzip.compress(text, 1, mtime=0) if format == "csv.gz" else text


def load(data, format="csv"):
    if format == "parquet":
        return pd.read_parquet(io.BytesIO(data))
    if format == "jsonl":
        return pd.DataFrame(map(json.loads, data.splitlines()))
    return pd.read_csv(io.BytesIO(gzip.decompress(data) if format == "csv.gz" else data))
