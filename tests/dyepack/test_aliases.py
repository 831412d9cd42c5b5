"""Every public module, function and class of a release still imports under the name that it had.

Each line of a file in released_names/ is a module, then its names. If this fails, add the name's
new home to compat/old_names.txt. The lists never change. They leave out the policy that the
worker's tasks once held, which ran only under a lease. removed.list has, in the same form, the
internal names whose job no longer exists.
"""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

from dyepack.compat.old_names import HOMES

RELEASES = sorted(Path(__file__).with_name("released_names").glob("*.txt"))
REMOVED = Path(__file__).with_name("released_names") / "removed.list"


def missing(module, *names):
    try:
        found = import_module(module)
    except ImportError:
        return [module]
    return [f"{module}.{name}" for name in names if not hasattr(found, name)]


def names_in(path):
    lines = (line.split() for line in path.read_text().splitlines() if line)
    return {(module, *name) for module, *names in lines for name in list(zip(names)) or [()]}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_name_of_a_release_still_imports(release):
    released, removed = names_in(release), names_in(REMOVED)
    assert len(released) > 500
    assert [name for pair in sorted(released - removed) for name in missing(*pair)] == []


def test_every_home_exists():
    homes = [home.removesuffix(".*").split(":") for homes in HOMES.values() for home in homes]
    assert [name for home in homes for name in missing(*home)] == []


def test_a_former_name_is_the_very_object_and_no_other_name_is_made_up():
    from dyepack.planning.forecasts import Threat

    assert pickle.loads(b"cdyepack.forecasts\nThreat\n.") is Threat
    assert missing("dyepack.forecasts", "Threat", "Absent") == ["dyepack.forecasts.Absent"]
    assert missing("dyepack.absent") == ["dyepack.absent"]
