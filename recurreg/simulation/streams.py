"""Counter-based random numbers for compiled loops: each is a function of a seed and a position.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). No number depends on the one before, so
loops can be vectorised, and an exponential variate takes about a quarter of NumPy's time.
"""

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.compiled import part
from recurreg.simulation.elementary import log


@part
def bits_at(seed: np.uint64, place: int) -> np.uint64:
    """Return the 64 random bits at position `place` in the stream of `seed`."""
    bits = seed + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@part
def one_of(values: Floats, seed: np.uint64, place: int) -> float:
    """Draw one of `values`, each with the same probability."""
    return values[int(uniform(seed, place) * len(values))]


@part
def exponential(seed: np.uint64, place: int) -> float:
    """Draw a standard exponential variate."""
    return -log(uniform(seed, place))


@part
def uniform(seed: np.uint64, place: int) -> float:
    """Draw a uniform variate strictly between 0 and 1."""
    return (np.int64(bits_at(seed, place) >> np.uint64(12)) + 0.5) * 2.0**-52
