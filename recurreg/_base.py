"""The version, array aliases, the one time tolerance and one array tool, shared by the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

__version__ = "0.1.0"

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

#: Two times closer than this share of their size are one time. It is about 450 roundings:
#: enough for a change of unit, a subtraction and a trip through a 15-digit text file.
TIME_TOLERANCE = 1e-13


def ragged_range(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Chain ``range(low[i], high[i])`` for every i; give the i and the value of each item."""
    sizes = np.maximum(high - low, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (low + sizes - np.cumsum(sizes)).take(owner)
