"""Real tables, issued with no options to 20 recipients, that leak as a model's input or with noise.

    DYEPACK_CORPUS=FOLDER python -m tests.benchmarks.bench_transformed_leaks [FILE…] [--trials N]

All the tables are in one catalogue, so each leak is also a stranger to the others. Every leak is
shuffled, and only the marks are judged. Noise is normal, and its standard deviation is a multiple
of each column's median move.
"""

import argparse
import gzip
import os
import re
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dyepack.domains.registry import Leak
from dyepack.domains.tables.cell_edits import values_at
from dyepack.domains.tables.examples import visits
from dyepack.errors import InputError
from dyepack.files.sources import Source
from tests.benchmarks.bench_table_leaks import NAMES, numeric, read
from tests.dyepack.domains.sequences.conversions import as_csv
from tests.dyepack.releases.memory import Memory

MOST_CATEGORIES = 60
# These are also timed, and aligned with every other table.
COMPARED = ("plain", "standardised", "ranked, no header", "a tenth, logged", "noise × 3")
MAPS = {
    "standardised": lambda x: (x - x.mean()) / x.std(),
    "0 to 1": lambda x: (x - x.min()) / (x.max() - x.min()),
    "logged": lambda x: np.log1p(x - min(x.min(), 0)),
    "converted": lambda x: (x * 1.8 + 32).round(4),
    "ranked": lambda x: x.rank(ascending=False),
}


class Table:
    """One registered table, and the leaks that an analyst makes of its copies."""

    def __init__(self, memory, dataset):
        self.dataset, self.layout = dataset, memory.layout(memory.release(dataset))
        self.roles = [column.role for column in memory.made[dataset].summary.columns]
        self.has_header = not self.layout.names[0].isdigit()
        moves = defaultdict(list)
        for edit in (x for x in self.layout.edits if x.column not in self.layout.words):
            old = values_at(self.layout.columns[edit.column], edit.rows)
            moves[edit.column] += np.abs(edit.values - old).tolist()
        self.moves = {place: np.median(sizes) for place, sizes in moves.items()}

    def model_input(self, copy, change, ids=False, one_hot=True):
        """Measurements changed, categories one-hot, dates kept, and free text dropped."""
        parts, numbers = [], numeric(copy)
        for place, (name, role) in enumerate(zip(copy, self.roles, strict=True)):
            cells = copy[name]
            if role in ("id", "text", "date"):
                parts += [cells] * (role == "date" or (ids and role == "id"))
            elif role != "category" and numbers[name].notna().any():
                parts.append(change(numbers[name], place))
            elif one_hot and cells.nunique() <= MOST_CATEGORIES:
                cells = cells.str.strip().mask(cells.isin(["", "NA"]))
                parts.append(pd.get_dummies(cells, prefix=name, dtype=int))
            else:
                parts.append(cells)
        return pd.concat(parts, axis=1)

    def leaks(self, copy, rng, only=""):
        """Yield each kind of leak that matches `only`, the leak, and whether it has a header."""
        copy = copy.iloc[rng.permutation(len(copy))]
        tenth, made = copy[: len(copy) // 10], self.model_input

        def noisy(times, x, place):
            return x + rng.normal(0, times * self.moves.get(place, 0), len(x))

        def mapped(name, table=copy, ids=False):
            return made(table, lambda x, _: MAPS[name](x), ids)

        kinds, standardise = {"plain": lambda: copy}, MAPS["standardised"]
        for name in MAPS:
            kinds[name] = partial(mapped, name)
            kinds[f"{name}, no header"] = lambda name=name: mapped(name).sample(
                frac=1, axis=1, random_state=rng
            )
        kinds["blanks filled, 3 decimals"] = lambda: made(
            copy, lambda x, _: standardise(x.fillna(x.median())).round(3)
        )
        kinds["a tenth, plain"] = lambda: tenth
        for name in "standardised", "logged":
            if "id" in self.roles:
                kinds[f"a tenth, {name}, ids"] = partial(mapped, name, tenth, ids=True)
            kinds[f"a tenth, {name}"] = partial(mapped, name, tenth)
        for times in 2, 3:
            kinds[f"noise × {times}"] = partial(made, copy, partial(noisy, times), one_hot=False)
        kinds["noise × 2, standardised"] = lambda: made(copy, lambda *x: standardise(noisy(2, *x)))
        for kind, make in kinds.items():
            if re.search(only, kind):
                yield kind, make(), self.has_header and "no header" not in kind


def measure(memory, tables, name, trials, only=""):
    table, rows, wrong, elsewhere = tables[name], defaultdict(list), 0, 0
    for trial in range(trials):
        leaker = NAMES[trial % len(NAMES)]
        copy = read(memory.copy(table.dataset, leaker))
        for kind, leak, header in table.leaks(copy, np.random.default_rng(trial), only):
            data = leak.to_csv(index=False, header=header).encode()
            found = memory.trace(data)
            evidence = sum(x.log10_evidence for x in found.ranking if x.recipient == leaker)
            wrong += len(set(found.accused) - {leaker})
            opened, seconds = Leak(Source.from_bytes(data)), defaultdict(float)
            for other in tables.values() if not trial and kind in COMPARED else ():
                start = time.process_time()
                alignment = opened.align(other.layout)
                seconds[other is table] = max(seconds[other is table], time.process_time() - start)
                elsewhere += bool(other is not table and alignment and not alignment.weak)
            elsewhere += found.dataset not in (None, table.dataset)
            row = leaker in found.accused, found.leak_matched or 0, evidence
            rows[kind].append((*row, seconds[True], seconds[False]))
    print(f"{name}: {copy.shape}; innocents named {wrong}, matched to another table {elsewhere}")
    print(f"    {'':32}named  rows  evidence  seconds to align, to dismiss")
    for kind, each in rows.items():
        named, matched, evidence = np.array(each)[:, :3].T
        print(
            f"    {kind:30}{named.sum():3.0f}/{trials:<3} {matched.mean():4.0%} "
            f"{np.median(evidence):9.1f} "
            + f"{each[0][3]:8.2f} {each[0][4]:8.2f}"
            * (kind in COMPARED),
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--only", default="", help="a pattern for the kinds of leak to make")
    given = parser.parse_args()
    corpus = Path(os.environ.get("DYEPACK_CORPUS", "nowhere"))
    paths = given.files or [*sorted(corpus.glob("tables/*")), *corpus.glob("stats/*.dta")]
    files = {path.name: path.read_bytes() for path in paths} or {"visits": as_csv(visits())}
    memory, tables = Memory(), {}
    for name, data in files.items():
        try:
            data = gzip.decompress(data) if name.endswith(".gz") else data
            tables[name] = Table(memory, memory.add(data, NAMES, None, carriers={"shuffle": False}))
        except InputError as error:
            print(f"{name}: {error}", flush=True)
    for name in tables:
        measure(memory, tables, name, given.trials, given.only)


if __name__ == "__main__":
    main()
