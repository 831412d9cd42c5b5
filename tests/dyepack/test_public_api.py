"""docs/public-api.md lists names that exist, and leaves out none that is exported or released."""

import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.dyepack.released_interface import declared

RELEASED = sorted(Path(__file__).with_name("released_names").glob("*-signatures.json"))


def test_every_name_on_the_page_imports_from_a_module_of_today():
    assert len(declared()) > 100
    assert [pair for pair in declared() if not hasattr(import_module(pair[0]), pair[1])] == []
    # A name that has moved still imports, but its old module neither holds nor exports it.
    held = {module: vars(import_module(module)) for module, _ in declared()}
    present = {(x, name) for x in held for name in (*held[x], *held[x].get("__all__", ()))}
    assert declared() - present == set()


@pytest.mark.parametrize(
    "module", ["dyepack", "dyepack_client", "dyepack.attacks", "dyepack.evaluation"]
)
def test_every_exported_name_is_on_the_page(module):
    assert {(module, name) for name in import_module(module).__all__} - declared() == set()


def test_everything_that_a_release_documented_is_on_the_page():
    listed = [getattr(import_module(module), name) for module, name in declared()]
    names = {name for path in RELEASED for name in json.loads(path.read_text())}
    outermost = sorted(name for name in names if "." not in name.partition(":")[2])
    assert len(outermost) > 100
    assert [name for name in outermost if resolve_name(name) not in listed] == []
