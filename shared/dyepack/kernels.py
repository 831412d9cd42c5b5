"""numba's `njit`, with a cache that an upgrade cannot leave stale.

A compiled kernel has in it the kernels that it calls and the constants that it reads, but numba
only checks the kernel's own file. Here the others are part of the cache's key too.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

_CONSTANTS = (int, float, complex, str, bytes, np.generic, np.dtype)
_SOURCES: dict[Callable[..., Any], bytes] = {}
_CACHED: list[Any] = []


def njit(function: Any = None, *, cache: bool = False, **options: Any) -> Any:
    """Compile a function as `numba.njit` does, with a cache that notices changes in other files."""

    def decorate(plain: Callable[..., Any]) -> Any:
        # Read now: by the time of the first call, an upgrade may have replaced the file.
        _SOURCES[plain] = _digest_of(inspect.getfile(plain))
        kernel = numba.njit(**options)(plain)  # noqa: TID251
        if cache and is_jitted(kernel):
            kernel._cache = _Cache(plain)
            _CACHED.append(kernel)
        return kernel

    return decorate(function) if function else decorate


def load_cached_kernels() -> None:
    """Load each unused kernel from the disk cache, if it is there, so its first call is quick."""
    for kernel in _CACHED:
        if not kernel.signatures:
            for signature in kernel._cache.stored_signatures(kernel.targetctx.codegen()):
                kernel.compile(signature)


class _Cache(FunctionCache):
    """Numba's cache of one kernel, keyed also by everything that the kernel calls and reads."""

    def stored_signatures(self, codegen: Any) -> list[Any]:
        """List the kernel's signatures that have up-to-date compiled code on disk."""
        keys = self._cache_file._load_index()
        return [key[0] for key in keys if key == self._index_key(key[0], codegen)]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Add a digest of the kernel's dependencies to numba's own cache key."""
        digest = hashlib.sha256(b"\0".join(_ingredients(self._py_func, set())))
        return (*super()._index_key(sig, codegen), digest.hexdigest())


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """Yield bytes for all that a kernel depends on: its file, its constants and the kernels it
    calls.

    `seen` collects the functions visited, so that none is counted twice.
    """
    seen.add(function)
    yield _SOURCES.get(function, b"")
    names = sorted(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    modules = [vars(value) for value in values if isinstance(value, ModuleType)]
    values += [module.get(name) for module in modules for name in names]
    while values:
        value = values.pop()
        if is_jitted(value) and value.py_func not in seen:
            yield from _ingredients(value.py_func, seen)
        elif isinstance(value, tuple):
            values += value
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, _CONSTANTS):
            yield repr(value).encode()


def _digest_of(path: str) -> bytes:
    """Compute the SHA-256 of a source file."""
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _names(code: CodeType) -> set[str]:
    """Collect the global names that some code uses, those of its nested functions included."""
    inner = (_names(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)
