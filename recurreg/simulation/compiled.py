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


def compiled(function: F) -> F:
    """Compile a function when it is first called."""
    function.__qualname__ += f"_{_EDITION:08x}"
    with suppress(RuntimeError):  # with no folder to write to, each process compiles for itself
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    return numba.njit(function, nogil=True, **_OPTIONS)


def part(function: F) -> F:
    """Mark a function that is compiled into its callers. Called from Python, it stays Python."""
    return register_jitable(**_OPTIONS)(function)


def loose(*liberties: str) -> Callable[[F], F]:
    """Mark a part whose rounding may vary: it may fuse ("contract") or reorder ("reassoc")."""
    return register_jitable(fastmath=set(liberties), **_OPTIONS)
