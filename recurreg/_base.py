"""The array types, time tolerance and one array helper that the whole package shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

#: Two times count as equal if they differ by less than this fraction of their size. It is about 450
#: times the machine epsilon, which allows for a change of time unit, a subtraction, and being
#: written to a text file with 15 digits.
TIME_TOLERANCE = 1e-13


def ragged_range(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Concatenate ``range(low[i], high[i])`` over all i, and return each item's i and its value."""
    sizes = np.maximum(high - low, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (low + sizes - np.cumsum(sizes)).take(owner)
