"""Compiling the loops of the simulator, and keeping the result on disk.

Compiled code divides as NumPy does, checks no index, and cannot make an array.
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
#: Indices that cannot be negative, which spares a loop the test for it.
Places = NDArray[np.uint32]

# Without its runtime numba counts no references to arrays, which took more time than the work.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba watches only a function's own file, and would go on running the old code of whatever it
# calls in another. So the name under which it is kept changes with any of these files.
_SOURCES = [
    path
    for folder in ("simulation", "planning")
    for path in sorted((Path(__file__).parents[1] / folder).glob("*.py"))
]
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


class _Cache(FunctionCache):
    """Kept code only saves time, so a full disk or a damaged file is no reason to fail."""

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
            self._discard()  # the index is written first, and may point to another's code

    def _discard(self) -> None:
        with suppress(OSError):
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"):
                path.unlink(missing_ok=True)


def compiled(function: F) -> F:
    """Compile a function when it is first called."""
    function.__qualname__ += f"_{_EDITION:08x}"
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    # This is all that cache=True does, but with our class.
    with suppress(RuntimeError):  # with no folder to write to, each process compiles for itself
        dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return dispatcher


def part(function: F) -> F:
    """Mark a function that is compiled into its callers. Called from Python, it stays Python."""
    return register_jitable(**_OPTIONS)(function)


def loose(*liberties: str) -> Callable[[F], F]:
    """Mark a part whose rounding may vary: it may fuse ("contract") or reorder ("reassoc")."""
    return register_jitable(fastmath=set(liberties), **_OPTIONS)
