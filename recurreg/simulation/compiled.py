"""Compiling the simulator's loops with numba, and caching the machine code on disk.

Compiled code divides by zero as NumPy does, checks no index, and cannot allocate an array.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
#: Unsigned indices, which spare a compiled loop the check for a negative index.
Places = NDArray[np.uint32]

# _nrt=False turns off numba's reference counting of arrays, which takes longer than the work
# itself.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba recompiles a function only when its own file changes, and would keep running old code for
# what it calls in other files. The cached name therefore includes a checksum of all the files
# that hold compiled code.
_SOURCES = [
    path
    for folder in ("simulation", "planning")
    for path in sorted((Path(__file__).parents[1] / folder).glob("*.py"))
    if b"simulation.compiled import" in path.read_bytes()
]
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


class _Cache(FunctionCache):
    """A numba cache that tolerates a full disk or a damaged file, since it only saves time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # a damaged pickle can raise anything
            self._discard()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except Exception:
            self._discard()  # the index is written first, and may point to the wrong code

    def _discard(self) -> None:
        with suppress(OSError):
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"):
                path.unlink(missing_ok=True)


def compiled(function: F) -> F:
    """Compile a function when it is first called."""
    function.__qualname__ += f"_{_EDITION:08x}"
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    # This does what cache=True does, but with our own cache class.
    with suppress(RuntimeError):  # with no folder to write to, each process compiles for itself
        dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return dispatcher


def part(function: F) -> F:
    """Mark a function that is compiled into its callers. Called from Python, it stays Python."""
    return register_jitable(**_OPTIONS)(function)


def loose(*liberties: str) -> Callable[[F], F]:
    """Mark a `part` in which the compiler may fuse ("contract") or reorder ("reassoc") arithmetic.

    Its rounding may then differ between processors.
    """
    return register_jitable(fastmath=set(liberties), **_OPTIONS)
