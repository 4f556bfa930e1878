"""Sorting ages, and finding those that are tied up to rounding error.

Ages are differences of times, and subtraction breaks ties: 0.3 - 0.1 is not 0.2. The rounding error
of an age is proportional to the time that it was computed from, not to the age itself.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints


@dataclass(frozen=True)
class SortedAges:
    """Ages from the oldest to the youngest, stratum by stratum."""

    order: Ints
    ages: Floats
    opens_tie: Bools
    """Whether each sorted age is the first of its group of tied ages."""


def sort_ages(ages: Floats, times: Floats, strata: Ints | None) -> SortedAges:
    """Sort `ages` and group those that differ by no more than the rounding of their `times`."""
    order = _oldest_first(ages)
    if strata is not None:
        codes = strata.take(order).astype(np.min_scalar_type(strata.max()))  # radix-sorted if small
        order = order.take(np.argsort(codes, kind="stable"))
    ages = ages.take(order)
    fall = ages[:-1] - ages[1:]
    opens_tie = np.ones(len(ages), dtype=bool)
    opens_tie[1:] = fall != 0
    opens_stratum = np.zeros(len(ages), dtype=bool)
    if strata is not None:
        opens_stratum[1:] = np.diff(strata.take(order)) != 0

    widest = TIME_TOLERANCE * max(times.max(), -times.min())
    if (opens_tie[1:] & (fall <= widest)).any():
        firsts = np.flatnonzero(opens_tie | opens_stratum)
        slack = TIME_TOLERANCE * np.maximum.reduceat(np.abs(times).take(order), firsts)
        opens_tie[firsts[1:]] = fall[firsts[1:] - 1] > np.maximum(slack[:-1], slack[1:])
    return SortedAges(order, ages, opens_tie | opens_stratum)


def _oldest_first(ages: Floats) -> Ints:
    """Sort from the oldest age, through 16-bit keys, which NumPy sorts in linear time."""
    with np.errstate(invalid="ignore", over="ignore"):
        whole = ages.astype(np.uint16)
        if (whole == ages).all():  # such as whole days
            return np.argsort(~whole, kind="stable")
        bits = ~ages.astype(np.float32).view(np.uint32)
    nearly = np.lexsort((bits.astype(np.uint16), (bits >> 16).astype(np.uint16)))
    return nearly.take(np.argsort(-ages.take(nearly), kind="stable"))  # quick when nearly sorted
