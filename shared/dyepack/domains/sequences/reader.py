"""Read a table of sequences for marking, or as a panel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import (
    Original,
    Panel,
    ReadOptions,
    Request,
    Summary,
)
from dyepack.domains.sequences import combinations, transitions
from dyepack.domains.sequences.choices import Choices
from dyepack.domains.sequences.inheritance import SequenceOriginal
from dyepack.domains.sequences.layout import SequenceLayout, pack_cells
from dyepack.domains.sequences.sequences import Sequences, read_sequences
from dyepack.domains.sequences.spellings import find_spellings
from dyepack.files.sources import Source
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.tabular.columns import names_of
from dyepack.tabular.keys import find_keys, schema_of
from dyepack.tabular.protection import protected_rows

_FEW_POINTS = 1000


def read_sequence_table(request: Request) -> Original:
    """Read a table of sequences for marking, with a model of which value follows which."""
    sequences = read_sequences(request.source, request.options, request.earlier_ids)
    if sequences.is_attribute and request.panel is None:
        from dyepack.domains.tables.marking import read_ordinary  # It loads the JIT.

        options = replace(request.options, column=None, mark=[request.options.column or "1"])
        read = read_ordinary(replace(request, options=options))
        warning = (
            f"{sequences.marked_name} is the same in all of a person's rows, so it is no sequence. "
            "It is marked as `mark` would mark it: in all of a person's rows, or in none."
        )
        return replace(read, warnings=(warning, *read.warnings))
    contexts = combinations.find_contexts(sequences)
    places = combinations.situations(sequences, contexts)
    own_panel = request.panel is None
    choices = Choices.from_bits(
        combinations.allowed_values(sequences, contexts, places, own_panel=own_panel)
    )
    markable = choices.sizes[choices.set_of_point] > 1
    combinations.require_markable(sequences, contexts, markable)
    warnings = [*sequences.table.warnings, *sequences.warnings]
    warnings += _warnings(request, sequences, contexts, markable)

    if request.panel is None:
        keys = transitions.step_keys(sequences) if sequences.wide else places
        counts = transitions.own_counts(sequences, keys)
    else:
        keys, counts = transitions.panel_counts(request.panel, sequences)
    model, unknown = transitions.build_model(sequences, choices, keys, counts)
    markable &= ~unknown
    barred = np.zeros_like(markable)
    if request.protect is not None:
        rows, unmatched = protected_rows(
            request.protect, sequences.table, sequences.ids.people, sequences.steps
        )
        barred = np.repeat(rows[sequences.rows], len(sequences.steps))
        markable &= ~barred
        warnings += unmatched

    barred |= _fixed(sequences)
    markable &= ~barred

    states = choices.states(choices.set_of_point, sequences.values.ravel())
    table, others = sequences.table, sequences.others
    layout = SequenceLayout(
        [step.name for step in sequences.steps],
        sequences.labels,
        find_spellings(sequences),
        choices,
        [column.name for column in others],
        [pack_cells(label.encode() for label in column.labels) for column in others],
        [column.codes[sequences.rows] for column in others],
        [table.columns.index(column) for column in (*sequences.steps, *others)],
        schema_of(table, find_keys(table.columns, sequences.ids, sequences=not sequences.wide)),
        table.is_text,
    )
    row_of_point = np.repeat(sequences.rows, len(sequences.steps))
    extent = Extent("row", table.rows, row_of_point, table.rows * len(table.columns))
    details = {"combined_with": names_of(contexts.categorical)} if contexts.categorical else {}
    summary = _summary(sequences, int(markable.sum()), details)
    return SequenceOriginal(
        Markable(states, model, ~markable, extent), layout, summary, tuple(warnings), barred=barred
    )


def read_panel(source: Source, options: ReadOptions) -> Panel:
    """Count the transitions in other people's sequences, to serve as a reference panel."""
    sequences = read_sequences(source, options)
    summary = _summary(sequences, int(np.count_nonzero(sequences.values >= 0)), {})
    return Panel(transitions.panel_record(sequences), summary)


def _fixed(sequences: Sequences) -> NDArray[np.bool_]:
    """Flag each point whose cell cannot take a mark, such as a formula."""
    table = sequences.table
    masks = [table.fixed(table.columns.index(step)) for step in sequences.steps]
    rows = [np.zeros(table.rows, bool) if mask is None else mask for mask in masks]
    return np.column_stack(rows)[sequences.rows].ravel()


def _warnings(
    request: Request,
    sequences: Sequences,
    contexts: combinations.Contexts,
    markable: NDArray[np.bool_],
) -> list[str]:
    """Return warnings of too few cells to learn from, and of columns that give marks away."""
    warnings = []
    if request.panel is None and len(markable) < _FEW_POINTS:
        warnings.append(
            f"With no panel, what is plausible is learnt from these {len(markable):,} cells alone. "
            "A recipient who knows such data better may spot the marks."
        )
    if revealing := combinations.revealing_columns(sequences, contexts, markable):
        warnings.append(
            f"Rows with the same {names_of(revealing)} nearly always have the same "
            f"{sequences.marked_name}. A recipient who compares such rows can find and undo marks. "
            "Take those columns out if recipients do not need them."
        )
    return warnings


def _summary(sequences: Sequences, markable: int, details: Mapping[str, str]) -> Summary:
    """Return what the owner is told about the table, which has `markable` points to mark."""
    form = "wide" if sequences.wide else "long"
    roles = {
        "column": sequences.marked_name,
        "id_column": names_of(sequences.ids.people),
        "order_column": names_of(sequences.order_columns),
    }
    return Summary(
        "table",
        ", ".join(filter(None, (f"table in {form} form", sequences.table.format))),
        sequences.values.size,
        markable,
        sequences.people,
        {
            "rows": len(sequences.rows),
            "values": len(sequences.labels),
            **{role: name for role, name in roles.items() if name},
            **details,
        },
    )
