"""Random numbers for compiled loops, by seed and place.

The bits are SplitMix64's (Steele, Lea and Flood, 2014). No number waits for the one before, so the
processor makes several at a time: an exponential takes about a quarter of NumPy's time.
"""

import numpy as np

from recurreg._base import Floats
from recurreg.simulation.compiled import part
from recurreg.simulation.elementary import log


@part
def bits_at(seed: np.uint64, place: int) -> np.uint64:
    """Give 64 random bits."""
    bits = seed + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@part
def one_of(values: Floats, seed: np.uint64, place: int) -> float:
    """Pick one of some equally likely values."""
    return values[int(uniform(seed, place) * len(values))]


@part
def exponential(seed: np.uint64, place: int) -> float:
    """Give a standard exponential."""
    return -log(uniform(seed, place))


@part
def uniform(seed: np.uint64, place: int) -> float:
    """Give a number strictly between 0 and 1."""
    return (np.int64(bits_at(seed, place) >> np.uint64(12)) + 0.5) * 2.0**-52
