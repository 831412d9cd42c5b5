"""A random table is refused with a cause, or its copy differs only as `changes` and `ids` say.

pandas reads the files, with Python's CSV reader and with openpyxl: not what the check reads with.
"""

import io
import os
import re
import uuid
from random import Random

import pandas as pd
import pytest

from dyepack.errors import InputError
from dyepack.randomness import seeds_of
from dyepack.releases import registration
from dyepack.releases.checking.trial import WrongCopy
from dyepack.releases.inheritance import plan_what_fits
from tests.dyepack.releases.memory import Memory

TABLES = int(os.environ.get("DYEPACK_RANDOM_TABLES", "40"))
ID_NAMES = ["patient_id", "Subject ID", "participantId", "record_id"]
ID_STYLES = [
    lambda n, _: n + 1,
    lambda n, _: 100_001 + n,
    lambda _, random: random.randrange(10**9, 10**10),
    lambda n, _: f"P{n + 1:03}",
    lambda n, _: f"MRN-{7 * n + 4100:07}",
    lambda n, _: f"{3 * n + 70_000:08}",
    lambda _, random: str(uuid.UUID(int=random.getrandbits(128), version=4)),
]
ROLES = {
    "weight (kg)": lambda random, _: round(random.gauss(78, 12), 1),
    "Größe": lambda random, _: round(random.gauss(170, 9)),
    "income": lambda random, _: round(random.gauss(100_100, 300)),
    "glucose": lambda random, _: round(random.gauss(5, 1), 2) if random.random() < 0.8 else None,
    "sex": lambda random, _: random.choice("FM"),
    'site, "main"': lambda random, _: random.choice(["north", "Süd", "a, b", None]),
    "seen": lambda random, _: f"2024-{random.randint(1, 12):02}-{random.randint(1, 28):02}",
    "phone": lambda random, _: f"555-{random.randint(100, 999)}-{random.randint(1000, 9999)}",
    "note": lambda random, id: random.choice(["fine", 'said "no"\nthen left', f"see {id} again"]),
}


def random_table(random):
    rows, style = random.randint(30, 90), random.choice(ID_STYLES)
    ids = [style(n, random) for n in range(rows // random.choice([1, 1, 4]))]
    people = sorted(random.choices(ids, k=rows)) if len(ids) < rows else ids
    columns = {random.choice(ID_NAMES): people}
    for name in random.sample(sorted(ROLES), random.randint(2, 6)):
        columns[name] = [ROLES[name](random, id) for id in people]
    # This column tells the test which row is which.
    columns["remark"] = [f"the {chr(97 + n // 26)}{chr(97 + n % 26)} remark" for n in range(rows)]
    return pd.DataFrame(columns)[random.sample(list(columns), len(columns))], next(iter(columns))


def random_format(random):
    """Return a function that writes a table, and one that reads it as text."""
    kind, title = random.choice(["csv", "csv", "xlsx", "parquet"]), random.choice([0, 0, 2])
    style = {"sep": random.choice(",;\t"), "encoding": random.choice(["utf-8", "cp1252", "utf-16"])}

    def write(frame):
        if kind == "csv":
            text = frame.to_csv(index=False, sep=style["sep"], quoting=random.choice([0, 1]))
            return ("A made-up study\n\n" * bool(title) + text).encode(style["encoding"])
        data = io.BytesIO()
        if kind == "xlsx":
            frame.to_excel(data, index=False, startrow=title)
        else:
            frame.to_parquet(data)
        return data.getvalue()

    def read(data):
        if kind == "csv":
            frame = pd.read_csv(
                io.BytesIO(data), dtype=str, skiprows=title, engine="python", **style
            )
        elif kind == "xlsx":
            frame = pd.read_excel(io.BytesIO(data), dtype=object, header=title, engine="openpyxl")
        else:
            frame = pd.read_parquet(io.BytesIO(data))
        return frame.astype(object).map(as_text).set_index("remark")

    return write, read


def as_text(value):
    return "" if pd.isna(value) else str(value)


@pytest.mark.parametrize("seed", range(TABLES))
def test_a_copy_differs_only_as_its_changes_and_ids_say(seed, monkeypatch):
    monkeypatch.setattr(registration, "traceable_plan", plan_what_fits)  # Few rows seldom convict.
    random, memory = Random(seed), Memory()
    (frame, id_column), (write, read) = random_table(random), random_format(random)
    carriers = {name: random.random() < 0.7 for name in ("pseudonyms", "shuffle")}
    options = random.choice([{}, {"id_column": id_column}, {"keep": [frame.columns[0]]}])
    try:
        name = memory.add(data := write(frame), ["a"], 0.1, carriers=carriers, options=options)
    except InputError as error:
        assert not isinstance(error, WrongCopy), "No writer should fail on so plain a table."
        assert "`" in str(error) or "ds_0" in str(error)
        return
    release, seed = memory.release(name), seeds_of(memory.secret, ["a"])[0]
    original, copy = read(data), read(memory.copy(name, "a"))
    assert sorted(copy.index) == sorted(original.index)
    assert list(copy.columns) == list(original.columns)
    if not carriers["pseudonyms"]:
        assert (list(copy.index) != list(original.index)) == carriers["shuffle"]
    copy = copy.loc[original.index]

    if carriers["pseudonyms"]:
        stored = memory.carriers(release)
        pseudonyms = stored.arrangement(memory.secret, seed.tobytes()).ids
        real = dict(zip(pseudonyms, stored.lineup.ids, strict=True))
        assert list(copy[id_column].map(real)) == list(original[id_column])
        for id in (x for x in real.values() if len(x) >= 6 and "note" in copy):
            assert not copy["note"].str.contains(rf"\b{id}\b").any()
        copy = copy.map(lambda cell: " ".join(real.get(word, word) for word in cell.split(" ")))

    marks = memory.plan(release).marks(release.key, seed)
    listed = memory.layout(release).differences(memory.source(release), marks)
    found = [
        (column, as_number(was), as_number(now))
        for column in original
        for was, now in zip(original[column], copy[column], strict=True)
        if was != now
    ]
    assert sorted(found) == sorted(
        (x.column, as_number(x.original), as_number(x.copy)) for x in listed
    )


def as_number(text):
    return repr(float(text)) if re.fullmatch(r"-?[\d.]+", text) else text
