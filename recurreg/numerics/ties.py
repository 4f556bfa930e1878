"""Sorting ages, and finding those that are tied up to rounding error.

Ages are differences of times, and subtraction breaks ties: 0.3 - 0.1 is not 0.2. The rounding error
of an age is proportional to the time that it was computed from, not to the age itself.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints, ragged_range


@dataclass(frozen=True)
class SortedAges:
    """Ages from the oldest to the youngest, stratum by stratum."""

    order: Ints
    ages: Floats
    opens_tie: Bools
    """Whether each sorted age is the first of its group of tied ages."""


def sort_ages(ages: Floats, times: Floats, strata: Ints | None) -> SortedAges:
    """Sort `ages` and group those that differ by no more than the rounding of their `times`."""
    order, ages = _oldest_first(ages)
    new_strata = np.zeros(0, dtype=np.intp)
    if strata is not None:
        codes = strata.astype(np.min_scalar_type(strata.max())).take(order)  # radix-sorted if small
        by_stratum = np.argsort(codes, kind="stable")
        order, ages, codes = order.take(by_stratum), ages.take(by_stratum), codes.take(by_stratum)
        new_strata = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    fall = ages[:-1] - ages[1:]
    opens_tie = np.ones(len(ages), dtype=bool)
    opens_tie[1:] = fall != 0
    opens_tie[new_strata] = True

    widest = TIME_TOLERANCE * max(times.max(), -times.min())
    if (is_close := opens_tie[1:] & (fall <= widest)).any():
        # Each run of equal ages has the slack of its largest time. Find it for the runs that are
        # close to a neighbour, and join two runs if they are within the slack of either.
        bounds = np.append(np.flatnonzero(opens_tie), len(ages))
        follows_closely = np.append(False, is_close).take(bounds[:-1])
        runs = np.flatnonzero(follows_closely | np.roll(follows_closely, -1))
        starts, stops = bounds.take(runs), bounds.take(runs + 1)
        sizes = np.abs(times.take(order.take(ragged_range(starts, stops)[1])))
        lengths = stops - starts
        slack = TIME_TOLERANCE * np.maximum.reduceat(sizes, np.cumsum(lengths) - lengths)
        opens_tie[starts[1:]] = fall.take(starts[1:] - 1) > np.maximum(slack[:-1], slack[1:])
        opens_tie[new_strata] = True
    return SortedAges(order, ages, opens_tie)


def _oldest_first(ages: Floats) -> tuple[Ints, Floats]:
    """Sort from the oldest age, keeping equal ages in order. Return the order and the sorted ages.

    NumPy sorts values several times as fast as it sorts their positions. Positive floats are in
    the order of their bits, so each age's last bits are replaced by its position, and those keys
    are sorted. Ages that differ only in those last bits are put in order afterwards.
    """
    ages = np.asarray(ages, dtype=np.float64)
    bits, last_bits = ages.view(np.uint64), np.uint64(2 ** len(ages).bit_length() - 1)
    bits_in_use = np.bitwise_or.reduce(bits)
    if bits_in_use >> np.uint64(63):  # some age is negative
        order = np.argsort(-ages, kind="stable")
        return order, ages.take(order)
    order, keys = np.arange(len(ages), dtype=np.int64), ~(bits | last_bits)
    keys |= order.view(np.uint64)
    keys.sort()
    np.bitwise_and(keys, last_bits, out=order.view(np.uint64))
    keys |= last_bits
    if not bits_in_use & last_bits:  # the keys have lost nothing, as with whole days
        return order, np.invert(keys, out=keys).view(np.float64)
    ages = ages.take(order)
    if (ages[1:] > ages[:-1]).any():
        is_shared = np.append(keys[1:] == keys[:-1], False)
        places = np.flatnonzero(is_shared | np.roll(is_shared, 1))
        mended = places.take(np.argsort(-ages.take(places), kind="stable"))
        order[places], ages[places] = order.take(mended), ages.take(mended)
    return order, ages
