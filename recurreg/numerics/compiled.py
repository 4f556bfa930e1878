"""Compiling loops with numba, and caching the machine code on disk.

Importing numba is slow, so that waits until a compiled function is first called. Compiled code
divides by zero as NumPy does, checks no index, and cannot allocate an array.
"""

import threading
import traceback
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
#: Unsigned indices, which spare a compiled loop the check for a negative index.
Places = NDArray[np.uint32]

#: Options that numba does not document, and so may drop. They only save time: ``_nrt=False`` turns
#: off the reference counting of arrays, which takes longer than the work itself. The parts of a
#: function inherit it.
_SHORTCUTS = {"_nrt": False, "no_cfunc_wrapper": True}
#: The sets of options to compile with, from the best to the plainest.
_WAYS: list[dict[str, Any]] = [
    {"cache": True, **_SHORTCUTS},
    {"cache": False, **_SHORTCUTS},
    {"cache": True},
    {"cache": False},
]

# numba recompiles a function only when its own file changes, and would keep running old code for
# what it calls in other files. The cached name therefore includes a checksum of all the files
# that hold compiled code.
_SOURCES = [
    source
    for folder in ("numerics", "simulation", "planning")
    for path in sorted((Path(__file__).parents[1] / folder).rglob("*.py"))
    if b"numerics.compiled import" in (source := path.read_bytes())
]
_EDITION = zlib.crc32(b"".join(_SOURCES))

#: What numba has yet to be told: a function that compiled code may call, its body, its options.
_UNREGISTERED: list[tuple[Callable[..., Any], Callable[..., Any], dict[str, Any]]] = []
_LOCK = threading.Lock()


def compiled(function: F) -> F:
    """Compile a function when it is first called. Other compiled functions may call it too."""
    machine_code = _MachineCode(function)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return machine_code.run(arguments, keywords)

    _UNREGISTERED.append((call, function, {}))
    return cast(F, call)


def part(function: F) -> F:
    """Mark a function that is compiled into its callers. Called from Python, it stays Python."""
    _UNREGISTERED.append((function, function, {}))
    return function


def loose(*liberties: str) -> Callable[[F], F]:
    """Mark a `part` in which the compiler may fuse ("contract") or reorder ("reassoc") arithmetic.

    Its rounding may then differ between processors.
    """

    def mark(function: F) -> F:
        _UNREGISTERED.append((function, function, {"fastmath": set(liberties)}))
        return function

    return mark


class _MachineCode:
    """A function that is compiled in the first of the `_WAYS` that works.

    The cache and the shortcuts only save time, so neither may stop the work. The disk may be
    full or read-only, a cached file damaged, or an option unknown to a new release of numba.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._name = function, function.__qualname__
        self._dispatchers: dict[int, Any] = {}
        self._way = 0

    def run(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        for way in range(self._way, len(_WAYS) - 1):
            # A damaged file is replaced at the second try, and code that could not be saved runs.
            for _ in range(2 if _WAYS[way]["cache"] else 1):
                try:
                    return self._run(way, arguments, keywords)
                except Exception as error:  # a damaged pickle can raise anything
                    if not _is_from_numba(error):
                        raise
                    self._empty_cache(way)
        return self._run(len(_WAYS) - 1, arguments, keywords)

    def _run(self, way: int, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if way not in self._dispatchers:
            self._dispatchers.setdefault(way, self._dispatcher(way))
        result = self._dispatchers[way](*arguments, **keywords)
        self._way = way
        return result

    def _dispatcher(self, way: int) -> Any:
        import numba

        with _LOCK:
            while _UNREGISTERED:
                _register(*_UNREGISTERED[-1])
                _UNREGISTERED.pop()
            # numba names its files after the function, whatever the options are.
            self._function.__qualname__ = f"{self._name}_{_EDITION:08x}_{way}"
            return numba.njit(self._function, nogil=True, error_model="numpy", **_WAYS[way])

    def _empty_cache(self, way: int) -> None:
        """Empty the cache's index, which is written before the code and may point to old code."""
        with suppress(Exception):
            self._dispatcher(way).recompile()  # a new dispatcher has nothing to compile again


def _register(called: Callable[..., Any], body: Any, options: dict[str, Any]) -> None:
    """Tell numba to compile `body` wherever compiled code calls the function `called`."""
    from numba.extending import overload

    settings: Any = {"error_model": "numpy", **options}
    overload(called, settings, strict=False)(lambda *_, **__: body)


def _is_from_numba(error: Exception) -> bool:
    """Tell whether numba failed before the function ran, so that it is safe to call it again."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)
