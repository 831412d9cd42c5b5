"""A made-up study that gains a Parquet partition of lab results each day."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

PEOPLE = [f"PT{number:05}" for number in range(7001, 7301)]


def write_people(folder):
    rng = np.random.default_rng(0)
    rows = (f"{id},{rng.choice(['F', 'M'])},{rng.normal(170, 9):.1f}\n" for id in PEOPLE)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "people.csv").write_text("patient_id,sex,height_cm\n" + "".join(rows))


def results(day, rows):
    rng = np.random.default_rng(day)
    return pa.table(
        {
            "sample_id": pa.array([f"S{day:03}{row:06}" for row in range(rows)], pa.string()),
            "patient_id": pa.array(rng.choice(PEOPLE, rows).tolist(), pa.string()),
            "glucose": rng.normal(100, 15, rows).round(1),
            "cholesterol": rng.normal(190, 30, rows).round(1),
        }
    )


def write_partition(folder, name, table):
    path = folder / name / "part-0.parquet"
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path)


def write_day(folder, day, rows):
    write_partition(folder, f"labs/day={day}", results(day, rows))
