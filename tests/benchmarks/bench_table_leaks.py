"""Real tables, issued with no options to 20 recipients: what the marks cost, and what convicts.

    DYEPACK_CORPUS=FOLDER python -m tests.benchmarks.bench_table_leaks [FILE…] [--trials N]

Leaks are real files, and only the marks are judged: the order of rows is kept out of it.
"""

import argparse
import gzip
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from dyepack.domains.tables.examples import visits
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_table
from tests.benchmarks import hunters
from tests.dyepack.domains.sequences.conversions import as_csv, as_xlsx, parse
from tests.dyepack.releases.memory import Memory

NAMES = [f"lab-{n}" for n in range(20)]
WORKBOOK_CELLS = 200_000


def read(data):
    table = open_table(Source.from_bytes(data))
    cells = [table.written(place, np.arange(table.rows)) for place in range(len(table.header))]
    return pd.DataFrame(
        zip(*cells, strict=True), columns=table.header if table.has_header else None
    )


def numeric(table):
    return table.apply(pd.to_numeric, errors="coerce")


def written(table):
    text = io.StringIO()
    table.to_csv(text, index=False, header=isinstance(table.columns[0], str))
    return text.getvalue().encode()


def leaks(original, copy, trial):
    shuffled, values = copy.sample(frac=1, random_state=trial), numeric(copy)
    cut = copy.mask(values.notna(), values.map("{:.5g}".format)).loc[shuffled.index]
    yield "shuffled", written(shuffled)
    yield "200 rows", written(shuffled[:200])
    yield "5 digits", written(cut)
    yield "column dropped", written(shuffled.drop(columns=(original != copy).sum().idxmax()))
    if not trial and copy.size < WORKBOOK_CELLS:
        yield "workbook", as_xlsx(parse(written(shuffled)))


def attacks(copies, moving, person, rng):
    """On every column that may move. The hunters blank 5% of all the table's cells."""
    copy = copies[0]
    values = np.array([numeric(each.iloc[:, moving]) for each in copies], float)
    own = values[0]

    def leak(numbers):
        table, texts = copy.copy(), pd.DataFrame(numbers).map("{:.12g}".format).replace("nan", "")
        table.iloc[:, moving] = texts.to_numpy()
        return written(table.iloc[rng.permutation(len(table))])

    picks = rng.integers(len(values), size=(1, *own.shape))
    yield "4 average", 4, leak(values.mean(axis=0))
    yield "4 take medians", 4, leak(np.median(values, axis=0))
    yield "4 pick at random", 4, leak(np.take_along_axis(values, picks, axis=0)[0])
    yield "noise of 0.02 SD", 1, leak(own + rng.normal(0, 0.02 * np.nanstd(own, axis=0), own.shape))
    yield "3 digits", 1, leak(pd.DataFrame(own).map("{:.3g}".format).astype(float))
    everything = numeric(copy).to_numpy(float)
    suspicions = {
        "hunts by a model": hunters.unlike_a_model(everything)[:, moving],
        "by digits": hunters.odd_last_digits(own),
        "by people": hunters.unlike_the_person(own, person),
    }
    for name, suspicion in suspicions.items():
        yield name, 1, leak(hunters.blanked(own, suspicion, copy.size // 20, rng))


def cost(original, copy):
    """The share of cells changed, and the largest shifts of a mean, in SD, and a correlation."""
    changed = (original != copy).any()
    old, new = numeric(original), numeric(copy)
    means = ((new.mean() - old.mean()).abs() / old.std())[changed].max()
    usable = old.columns[old.std() > 0]
    pairs = (new[usable].corr(min_periods=30) - old[usable].corr(min_periods=30)).abs()
    return (original != copy).to_numpy().mean(), means, pairs.max().max()


def measure(name, data, trials):
    memory = Memory()
    try:
        dataset = memory.add(data, NAMES, None, carriers={"shuffle": False})
    except InputError as error:
        return print(f"{name}: {error}", flush=True)
    made, original = memory.made[dataset], read(data)
    moving = [place for place, column in enumerate(made.summary.columns) if column.changes]
    whose = made.summary.details.get("id_column")
    person = pd.factorize(original[whose])[0] if whose else np.arange(len(original))
    costs, convicted, wrong = [], {}, 0
    for trial in range(trials):
        names = NAMES[4 * trial % 20 :][:4]
        issued = [memory.copy(dataset, each) for each in names]
        copies = list(map(read, issued))
        costs += [cost(original, copy) for copy in copies]
        lone = (("as issued", issued[0]), *leaks(original, copies[0], trial))
        attacked = attacks(copies, moving, person, np.random.default_rng(trial))
        for kind, leakers, leak in (*((kind, 1, leak) for kind, leak in lone), *attacked):
            accused, guilty = set(memory.trace(leak).accused), set(names[:leakers])
            convicted.setdefault(kind, []).append(bool(accused & guilty))
            wrong += len(accused - guilty)
    wrong += len(memory.trace(written(original.sort_values(original.columns[-1]))).accused)
    share, means, pairs = np.max(costs, axis=0)
    print(
        f"{name}: {original.shape}, {len(moving)} columns move\n"
        f"    cells {share:.2%}, means {means:.4f} SD, correlations {pairs:.4f}; forecast "
        f"{made.forecast.fragment.smallest} rows, 4 colluders "
        f"{made.forecast.chosen.convicts:.0%}; innocents named {wrong}\n    "
        + ", ".join(f"{kind} {sum(each)}/{len(each)}" for kind, each in convicted.items()),
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=5)
    given = parser.parse_args()
    tables = {} if given.files else {"visits.csv": as_csv(visits())}
    corpus = Path(os.environ.get("DYEPACK_CORPUS", "nowhere"), "tables")
    for path in given.files or sorted(corpus.glob("*")):
        data = path.read_bytes()
        tables[path.name] = gzip.decompress(data) if path.suffix == ".gz" else data
    for name, data in tables.items():
        measure(name, data, given.trials)


if __name__ == "__main__":
    main()
