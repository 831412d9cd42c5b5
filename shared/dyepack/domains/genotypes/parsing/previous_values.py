"""The values that an earlier release wrote in the fields of a marked call.

A recipient who compares two releases must find a marked call as unchanged as the others, down to
its likelihoods and the order of its alleles.
"""

from collections.abc import Mapping, Sequence

PreviousValues = Mapping[str, Sequence[str]]  # for each field: its true value, and the marked one


def record_values(before: Mapping[str, str], after: Mapping[str, str]) -> PreviousValues:
    """Return each field's true value, in `before`, and marked one, in `after`, by name."""
    return {name: (before[name], after[name]) for name in before.keys() & after.keys()}


def reuse_values(previous: PreviousValues, fields: Mapping[str, str]) -> dict[str, str]:
    """Return the marked values that an earlier release wrote, to write again, by field name.

    `previous` has each field's true and marked value then, and `fields` its true value now. The
    result is empty if a field that the mark moved has since changed its true value.
    """
    moved = {name for name in fields.keys() & previous.keys() if len(set(previous[name])) > 1}
    if any(fields[name] != previous[name][0] for name in moved):
        return {}
    return {
        name: previous[name][1]
        for name in fields.keys() & previous.keys()
        if fields[name] == previous[name][0]
    }
