"""How an earlier release wrote a mark, field by field.

A recipient who compares two releases must find a marked call as unchanged as the others, down to
its likelihoods and the order of its alleles.
"""

from collections.abc import Mapping, Sequence

Precedent = Mapping[str, Sequence[str]]  # for each field: its true value, and the marked one


def precedent_of(before: Mapping[str, str], after: Mapping[str, str]) -> Precedent:
    return {name: (before[name], after[name]) for name in before.keys() & after.keys()}


def follow(precedent: Precedent, fields: Mapping[str, str]) -> dict[str, str]:
    """The marked values of the fields that both releases have, unless a true one has changed."""
    moved = {name for name in fields.keys() & precedent.keys() if len(set(precedent[name])) > 1}
    if any(fields[name] != precedent[name][0] for name in moved):
        return {}
    return {
        name: precedent[name][1]
        for name in fields.keys() & precedent.keys()
        if fields[name] == precedent[name][0]
    }
