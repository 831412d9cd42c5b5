"""A made-up survey as Stata, SPSS and SAS save it, written and read by other programs."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

LABELS = {"pid": "Respondent", "height": "Height in cm", "income": "Monthly income in €"}
SEXES = {1: "male", 2: "female"}
# Codes that any guess would take for a measurement.
JOBS = {code: f"job {code}" for code in range(20, 80)}
REFUSED = -9


def survey(count=400, ids=None):
    random = np.random.default_rng(3)
    income = random.normal(2500, 600, count).round()
    income[::9] = REFUSED
    frame = pd.DataFrame(
        {
            "pid": np.arange(1001, 1001 + count, dtype="i2") if ids is None else ids,
            "sex": random.integers(1, 3, count).astype("i1"),
            "job": random.normal(50, 9, count).clip(20, 79).astype("i1"),
            "age": random.normal(50, 12, count).clip(18, 99).astype("i1"),
            "height": random.normal(170, 9, count).round(1).astype("f4"),
            "weight": random.normal(75, 12, count).round(2),
            "income": income,
            "town": random.choice(["Köln", "Ulm", "Mainz"], count),
            "seen": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(random.integers(0, 99, count), "D"),
        }
    )
    frame.loc[5::40, "weight"] = np.nan
    return frame


def dta(frame, version=118, **options):
    options = {
        "variable_labels": {x: LABELS[x].replace("€", "EUR") for x in LABELS if x in frame},
        "value_labels": {"sex": SEXES, "job": JOBS, "income": {REFUSED: "refused"}},
        "data_label": "A survey",
    } | options
    frame.to_stata(
        file := io.BytesIO(),
        write_index=False,
        version=version,
        convert_dates={"seen": "td"},
        **options,
    )
    return file.getvalue()


def sav(frame, **options):
    options = {
        "variable_value_labels": {"sex": SEXES, "job": JOBS},
        "missing_ranges": {"income": [REFUSED]},
        "variable_format": {"seen": "DATE11"},
        "note": "Collected in 2024",
    } | options
    return _written(pyreadstat.write_sav, frame, **options)


def xpt(frame, version=5, **options):
    return _written(pyreadstat.write_xport, frame, file_format_version=version, **options)


def _written(write, frame, **options):
    frame = frame.assign(height=frame.height.astype(float).round(1), seen=frame.seen.dt.date)
    options = {"file_label": "A survey", "column_labels": LABELS} | options
    with tempfile.TemporaryDirectory() as folder:
        write(frame, path := Path(folder, "survey"), **options)
        return path.read_bytes()


FORMATS = {
    "dta 114": lambda frame: dta(frame, 114),
    "dta 117, big-endian": lambda frame: dta(frame, 117, byteorder=">", convert_strl=["town"]),
    "dta 118": lambda frame: dta(frame, convert_strl=["town"]),
    "dta 119": lambda frame: dta(frame, 119, convert_strl=["town"]),
    "sav, plain": sav,
    "sav": lambda frame: sav(frame, row_compress=True),
    "zsav": lambda frame: sav(frame, compress=True),
    "xpt 5": xpt,
    "xpt 8": lambda frame: xpt(frame, 8, column_labels={"weight": "Weight, " * 9 + "in kg"}),
}


def read(data):
    """The values as they are stored, and all that ReadStat finds in the dictionary."""
    if data.startswith(b"HEADER"):
        frame, about = pyreadstat.read_xport(io.BytesIO(data))
    else:
        reader = pyreadstat.read_sav if data.startswith(b"$FL") else pyreadstat.read_dta
        frame, about = reader(io.BytesIO(data), user_missing=True)
    return frame, vars(about)


def in_pandas(data):
    """The file as its recipient would load it, with labels in place of codes."""
    if data.startswith(b"HEADER"):
        return pd.read_sas(io.BytesIO(data), format="xport", encoding="utf-8")
    return (pd.read_spss if data.startswith(b"$FL") else pd.read_stata)(io.BytesIO(data))
