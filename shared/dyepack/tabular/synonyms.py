"""The other ways in which a program may export a value that its file labels or calls missing.

Stata and pandas write "female" where the file stores 2, and SPSS writes a missing code that the
others leave empty. Registration stores these synonyms, and a leak is translated back with them.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.tabular.columns import Column, fold, numbered
from dyepack.tabular.declarations import spelled
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import Table


def synonyms_of(table: Table, index: int) -> dict[str, str]:
    """Map a column's value labels to its values, and its missing codes to "". All are folded."""
    if not (declared := table.declared(index)):
        return {}
    synonyms, column = {}, table.column(index)
    if declared.missing_ranges or declared.missing_texts:
        stored = table.read_column(index).texts
        synonyms = dict.fromkeys(stored.at(np.flatnonzero(~stored.among(column.texts))), "")
    if not declared.labelled:
        return synonyms
    present, labels = {*column.labels, *synonyms}, declared.labelled.items()
    pairs = [(fold(text), code) for x, text in labels if (code := fold(spelled(x))) in present]
    uses = Counter(text for text, _ in pairs)
    return synonyms | {x: synonyms.get(code, code) for x, code in pairs if x and uses[x] == 1}


def without_synonyms(
    leak: Sequence[Column], schema: Schema, original: Sequence[Column]
) -> Sequence[Column]:
    """Return a leak's columns with the original's values in place of their synonyms.

    `original` has the columns that `schema` describes. They are found in the leak by name.
    """
    known = {
        fold(column.name): (column, each.synonyms)
        for column, each in zip(original, schema.columns, strict=False)
        if each.synonyms
    }
    return [_translated(x, *known[fold(x.name)]) if fold(x.name) in known else x for x in leak]


def _translated(leak: Column, original: Column, synonyms: Mapping[str, str]) -> Column:
    """Return a leaked column with its `synonyms` replaced by the values that they stand for.

    That is done only if more of its cells are then the original's, since a label may be a code.
    """
    labels = [synonyms.get(x, synonyms.get(x.removesuffix(".0"), x)) for x in leak.labels]
    labels, code_of = numbered(labels)
    translated = replace(leak, labels=labels, codes=code_of[leak.codes])
    before, after = (np.isin(x.keys, original.keys)[x.codes].sum() for x in (leak, translated))
    return translated if after > before else leak
