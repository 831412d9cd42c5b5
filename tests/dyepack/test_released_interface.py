"""Every call, command and request that a release documented or exported is still accepted.

The lists in released_names/ never change. A new parameter needs a default, and goes last or is
keyword-only.
"""

import inspect
import json
from pkgutil import resolve_name

import pytest

from tests.dyepack.released_interface import LISTS, commands, parameters, routes


def released(kind):
    lists = [json.loads(path.read_text()) for path in LISTS.glob(f"*-{kind}.json")]
    assert lists
    return [entry for entries in lists for entry in entries.items()]


def breaks(then, function):
    """The ways in which a call that suited the parameters `then` fails or means something else."""
    now, signature = parameters(function), inspect.signature(function)
    defaults = {name: default for name, _, default in (x.partition("=") for x in now)}
    positional, keywords, required, found = [], [], [], []
    past_star = False
    for name, _, default in (x.partition("=") for x in then):
        if name.startswith("*"):
            past_star = True
            stars = len(name) - len(name.lstrip("*"))
            if name != "*" and not any(x[:stars] == name[:stars] and x[stars:] for x in now):
                found.append(f"{name} is gone")
            continue
        (keywords if past_star else positional).append(name)
        required += [name] * (not default)
        if name not in defaults and not any(x.startswith("**") for x in now):
            found.append(f"{name} is gone")
        elif default not in ("", "...") and defaults.get(name, default) != default:
            found.append(f"{name} no longer defaults to {default}")
    if list(defaults)[: len(positional)] != positional:
        found.append("the positional parameters have moved")
    for names in (required, positional + keywords):
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            found.append(str(error))
    return found


def test_every_released_call_is_still_accepted():
    resolved = [(name, then, resolve_name(name)) for name, then in released("signatures")]
    found = {name: breaks(then, now) for name, then, now in resolved if then is not None}
    assert {name: ways for name, ways in found.items() if ways} == {}


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda a, b=1, new=2, *, c=None, newer=3: 0, False),
        (lambda a, b=1, c=None: 0, False),
        (lambda renamed, b=1, *, c=None: 0, True),
        (lambda a, new=2, b=1, *, c=None: 0, True),
        (lambda a, *, b=1, c=None: 0, True),
        (lambda a, /, b=1, *, c=None: 0, True),
        (lambda a, b=2, *, c=None: 0, True),
        (lambda a, b=1, *, c=None, new: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_a_change_of_signature_is_judged_rightly(function, is_broken):
    assert bool(breaks(["a", "b=1", "*", "c=None"], function)) == is_broken


@pytest.mark.parametrize("describe", [commands, routes])
def test_every_released_command_and_route_accepts_as_much_and_requires_no_more(describe):
    today = describe()
    for name, then in released(describe.__name__):
        assert set(then["accepts"]) <= set(today[name]["accepts"]), name
        assert set(today[name]["requires"]) <= set(then["requires"]), name
