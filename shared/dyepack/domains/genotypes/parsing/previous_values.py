"""The values that an earlier release wrote in the fields of a marked call.

A recipient who compares two releases must find a marked call as unchanged as the others, down to
its likelihoods and the order of its alleles.
"""

from collections.abc import Mapping, Sequence

PreviousValues = Mapping[str, Sequence[str]]  # for each field: its true value, and the marked one


def record_values(before: Mapping[str, str], after: Mapping[str, str]) -> PreviousValues:
    """Pair each field's true value, in `before`, with its marked value, in `after`."""
    return {name: (before[name], after[name]) for name in before.keys() & after.keys()}


def reuse_values(previous: PreviousValues, fields: Mapping[str, str]) -> dict[str, str]:
    """Return the earlier marked values to write again in a call whose true fields are `fields`.

    Return none if the true value of a field that the mark moved has changed since.
    """
    moved = {name for name in fields.keys() & previous.keys() if len(set(previous[name])) > 1}
    if any(fields[name] != previous[name][0] for name in moved):
        return {}
    return {
        name: previous[name][1]
        for name in fields.keys() & previous.keys()
        if fields[name] == previous[name][0]
    }
