"""Every public module, function and class of a release still imports under the name that it had.

Each line of a file in released_names/ is a module, then its names. If this fails, add the name's
new home to compat/old_names.txt. The lists never change. They leave out the policy that the
worker's tasks once held, which ran only under a lease.
"""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

from dyepack.compat.old_names import HOMES

RELEASES = sorted(Path(__file__).with_name("released_names").glob("*.txt"))


def missing(module, *names):
    try:
        found = import_module(module)
    except ImportError:
        return [module]
    return [f"{module}.{name}" for name in names if not hasattr(found, name)]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_name_of_a_release_still_imports(release):
    lines = release.read_text().splitlines()
    assert len(lines) > 200
    assert [name for line in lines for name in missing(*line.split())] == []


def test_every_home_exists():
    homes = [home.removesuffix(".*").split(":") for homes in HOMES.values() for home in homes]
    assert [name for home in homes for name in missing(*home)] == []


def test_a_former_name_is_the_very_object_and_no_other_name_is_made_up():
    from dyepack.planning.forecasts import Threat

    assert pickle.loads(b"cdyepack.forecasts\nThreat\n.") is Threat
    assert missing("dyepack.forecasts", "Threat", "Absent") == ["dyepack.forecasts.Absent"]
    assert missing("dyepack.absent") == ["dyepack.absent"]
