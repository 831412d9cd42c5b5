"""Made-up tables to try dyepack on. They describe no real person."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from random import Random

# For each kind of transaction, the weights of the kinds that follow it.
_NEXT_KIND = {
    "salary": {"rent": 5, "groceries": 3, "restaurant": 2, "cash": 2, "refund": 1},
    "refund": {"groceries": 4, "transport": 2, "restaurant": 2, "cash": 1, "salary": 1},
    "rent": {"groceries": 5, "transport": 3, "cash": 2, "restaurant": 1},
    "groceries": {"groceries": 3, "transport": 3, "restaurant": 2, "cash": 2, "salary": 1},
    "transport": {"groceries": 4, "restaurant": 3, "transport": 2, "refund": 1, "salary": 1},
    "restaurant": {"transport": 4, "groceries": 3, "cash": 2, "restaurant": 1, "salary": 1},
    "cash": {"groceries": 4, "restaurant": 3, "transport": 2, "refund": 1, "salary": 1},
}
# The channels of each kind, and the least and most that it brings in.
_PAYMENTS = {
    "salary": (("transfer",), 300, 900),
    "refund": (("transfer", "card"), 5, 90),
    "rent": (("transfer",), -700, -300),
    "groceries": (("card", "phone"), -80, -4),
    "transport": (("card", "phone"), -60, -2),
    "restaurant": (("card", "phone"), -90, -6),
    "cash": (("machine",), -200, -20),
}
_NEXT_STATE = {
    "school": {"school": 65, "training": 13, "work": 13, "unemployed": 9},
    "training": {"training": 60, "work": 22, "unemployed": 10, "school": 8},
    "work": {"work": 72, "unemployed": 12, "training": 10, "school": 6},
    "unemployed": {"unemployed": 52, "work": 24, "training": 16, "school": 8},
}


def write_examples(folder: Path) -> list[Path]:
    """Write two tables of sequences, transactions.csv and months.csv, and return their paths."""
    return [
        _write(folder / "transactions.csv", transactions()),
        _write(folder / "months.csv", months()),
    ]


def write_visits(folder: Path) -> list[Path]:
    """Write visits.csv, an ordinary table, into `folder`, and return its path in a list."""
    return [_write(folder / "visits.csv", visits())]


def _write(path: Path, rows: list[list[str]]) -> Path:
    """Write rows of cells to a CSV file, and return its path."""
    path.write_bytes("".join(",".join(row) + "\n" for row in rows).encode())
    return path


def visits(rows: int = 3000, seed: int = 0) -> list[list[str]]:
    """Make up a header and so many `rows` of clinic visits, by date. Some patients return."""
    random = Random(seed)

    def normal(mean: float, deviation: float) -> float:
        return mean + deviation * (sum(random.random() for _ in range(12)) - 6)

    header = "visit_id patient_id date sex height_cm weight_kg bmi bmi_class systolic glucose cost"
    table, patients = [header.split()], list[tuple[str, str, float, float]]()
    for visit in range(rows):
        if not patients or random.random() < 0.6:
            sex = _draw({"F": 1, "M": 1}, random)
            height = round(normal(164 if sex == "F" else 177, 7), 1)
            number = f"P{100_000 + len(patients) * 7919 % 900_000}"
            patients.append((number, sex, height, max(normal(26, 4), 17)))
            number, sex, height, build = patients[-1]
        else:
            number, sex, height, build = patients[int(random.random() * len(patients))]
        weight = round(normal(build, 1.5) * height * height / 10_000, 1)
        bmi = round(weight * 10_000 / (height * height), 1)
        day = date(2024, 1, 1) + timedelta(days=visit // 6)
        known = [f"V{visit + 1:05}", number, day.isoformat(), sex, *map(str, (height, weight, bmi))]
        known.append("normal" if bmi < 25 else "overweight" if bmi < 30 else "obese")
        glucose = f"{normal(3.2 + bmi / 11, 0.7):.2f}" if random.random() < 0.85 else ""
        size = normal(13, 3.5)
        table.append([*known, f"{normal(100 + bmi, 15):.0f}", glucose, f"{20 + size * size:.2f}"])
    return table


def transactions(accounts: int = 60, each: int = 100, seed: int = 0) -> list[list[str]]:
    """Make up a header and `each` bank transactions for each account, all in order of date."""
    random = Random(seed)
    rows = []
    for account in range(accounts):
        day = date(2025, 1, 1)
        for kind in _walk(_NEXT_KIND, "salary", each, random):
            day += timedelta(days=int(random.random() * 6))
            channels, least, most = _PAYMENTS[kind]
            channel = _draw(dict.fromkeys(channels, 1), random)
            amount = least + random.random() * (most - least)
            rows.append([f"A{account + 1:03}", day.isoformat(), kind, channel, f"{amount:.2f}"])
    rows.sort(key=lambda row: row[1])
    header = ["transaction_id", "account_id", "date", "kind", "channel", "amount"]
    return [header, *([f"T{number:05}", *row] for number, row in enumerate(rows, 1))]


def months(people: int = 300, seed: int = 0) -> list[list[str]]:
    """Make up a header and a row for each person, with their activity in each of 36 months."""
    random = Random(seed)
    steps = [f"{year}-{month:02}" for year in (2023, 2024, 2025) for month in range(1, 13)]
    rows = [["id", "region", *steps]]
    for person in range(people):
        region = _draw({"north": 1, "south": 1, "west": 1}, random)
        start = _draw(_NEXT_STATE["school"], random)
        rows.append([f"P{person + 1:03}", region, *_walk(_NEXT_STATE, start, len(steps), random)])
    return rows


def _walk(
    following: Mapping[str, Mapping[str, int]], state: str, steps: int, random: Random
) -> Iterator[str]:
    """Yield `steps` states of a Markov chain, whose transition weights are in `following`."""
    for _ in range(steps):
        yield state
        state = _draw(following[state], random)


def _draw(weights: Mapping[str, int], random: Random) -> str:
    """Draw one of the names at random, in proportion to its weight."""
    # Only `random()` is promised to give the same numbers in every release of Python.
    tickets = [name for name, weight in weights.items() for _ in range(weight)]
    return tickets[int(random.random() * len(tickets))]
