"""A made-up table of patients, as rows that tests cut and paste between copies."""

import numpy as np

from dyepack.releases.identities import mapping_csv

HEADER = ["patient_id", "site", "weight", "glucose", "cost", "note"]
NOTE = HEADER.index("note")


def patients(count, seed=0, first=1):
    random = np.random.default_rng(seed)
    return [
        [
            f"PT-{number:05d}",
            random.choice(["north", "south", "east"]),
            f"{random.normal(75, 12):.1f}",
            f"{random.normal(5.5, 0.8):.2f}",
            f"{random.normal(400, 80):.2f}",
            random.choice(["seen", "called back", "referred"]),
        ]
        for number in range(first, first + count)
    ]


def as_csv(rows, header=HEADER):
    return "".join(",".join(row) + "\n" for row in (header, *rows)).encode()


def rows_of(copy):
    return [line.split(",") for line in copy.decode().splitlines()[1:]]


def by_real_id(memory, dataset, recipient):
    """A recipient's rows, in its order, under the real id of each."""
    rows, carriers = rows_of(memory.copy(dataset, recipient)), memory.made[dataset].carriers
    real = {}
    if carriers and carriers.people:
        mapping = rows_of(b"".join(mapping_csv([carriers.people], memory.secret, recipient)))
        real = {pseudonym: person for person, pseudonym in mapping}
    return {real.get(row[0], row[0]): row for row in rows}
