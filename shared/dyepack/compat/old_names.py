"""Keep the names of earlier releases importing after their code has moved or been renamed.

`old_names.txt` says where each name went. Importing this module adds two finders to Python's
import system, which act only on the modules that the table lists.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any


def _read_table() -> dict[str, tuple[str, ...]]:
    """Read old_names.txt into a dict from each old name to its new homes."""
    table: dict[str, tuple[str, ...]] = {}
    for line in Path(__file__).with_suffix(".txt").read_text().splitlines():
        if names := line.partition("#")[0].split():
            table[names[0]] = (*table.get(names[0], ()), *names[1:])
    return table


HOMES = _read_table()
_LISTED_MODULES = {old.partition(":")[0].removesuffix(".*") for old in HOMES}
_LISTED_PARENTS = {module.rpartition(".")[0] for module in _LISTED_MODULES}


def former_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for `module` that finds each name that it once had."""

    def find(name: str) -> Any:
        submodule = f"{module}.{name}"
        if name == "__all__" and not _exists(module):
            return sorted(_public_names(module))
        # Python asks a package for a submodule before it imports that submodule.
        if not name.startswith("_") and not _exists(submodule):
            for value in _values(module, name, set()):
                return value
            if _was_module(submodule):
                return import_module(submodule)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def _new_homes(module: str) -> Iterator[str]:
    """Yield the modules that `module` moved to, by itself or with a package above it."""
    yield from HOMES.get(module, ())
    package = module
    while package:
        for home in HOMES.get(f"{package}.*", ()):
            yield home.removesuffix(".*") + module.removeprefix(package)
        package = package.rpartition(".")[0]


def _values(module: str, name: str, visited: set[tuple[str, str]]) -> Iterator[Any]:
    """Yield each object that the old name `module.name` leads to, through moves and renamings.

    `visited` collects the names already tried, so that a circle ends.
    """
    if (module, name) in visited:
        return
    visited.add((module, name))
    for renamed in HOMES.get(f"{module}:{name}", ()):
        yield from _values(*renamed.partition(":")[::2], visited)
    if _exists(module) and name in (names := vars(import_module(module))):
        yield names[name]
    for home in _new_homes(module):
        yield from _values(home, name, visited)


def _public_names(module: str) -> set[str]:
    """Return the names that `from module import *` gives for a module that has moved."""
    names = {old.partition(":")[2] for old in HOMES if old.startswith(f"{module}:")}
    if _exists(module):
        names |= {name for name in vars(import_module(module)) if not name.startswith("_")}
    return names.union(*map(_public_names, _new_homes(module)))


def _exists(module: str) -> bool:
    """Tell whether a module has a source file today, without importing it."""
    top, *parts = module.split(".")
    folder = Path(str(import_module(top).__file__)).parent.joinpath(*parts)
    return folder.with_suffix(".py").is_file() or (folder / "__init__.py").is_file()


def _was_module(module: str) -> bool:
    """Tell whether a module that is gone leads, through the table, to code of today."""
    if module in _LISTED_MODULES or module in _LISTED_PARENTS:
        return True
    return any(_exists(home) or _was_module(home) for home in _new_homes(module))


class _LoaderWithOldNames(SourceFileLoader):
    """Loads a module that has lost some names, and lets it still answer to them."""

    def exec_module(self, module: ModuleType) -> None:
        """Run the module, and give it a `__getattr__` for its old names unless it has one."""
        super().exec_module(module)
        vars(module).setdefault("__getattr__", former_names(module.__name__))


class _ChangedModules(MetaPathFinder):
    """Finds the modules that still exist, but from which a name or a submodule has moved."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return a spec that adds old names to a module that has lost some, or else None."""
        if name not in _LISTED_MODULES and name not in _LISTED_PARENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _LoaderWithOldNames(name, spec.loader.path)
        return spec


class _RemovedModules(MetaPathFinder, Loader):
    """Makes a stand-in for a module that is gone, which looks each name up in its new home."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return a spec for a module that has moved and has no file today, or else None."""
        if name.startswith("dyepack") and "." in name and _was_module(name) and not _exists(name):
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Give the empty module a `__getattr__` that finds each name in its new home."""
        vars(module)["__getattr__"] = former_names(module.__name__)


sys.meta_path[:0] = [_ChangedModules(), _RemovedModules()]
