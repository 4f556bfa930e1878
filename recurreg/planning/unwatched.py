"""Find the ages, below the oldest observed, at which no unit was under observation."""

import numpy as np

from recurreg._base import Floats

#: A range shorter than this share of the oldest age is rounding.
_SLACK = 1e-9


def watched_ages(entry: Floats, exit: Floats) -> Floats:
    """Merge the intervals ``(entry, exit]`` into the fewest ranges of ages from 0 on.

    Each row of the result holds the start and the end of one range, youngest first.
    """
    has_length = exit > np.maximum(entry, 0)
    entry, exit = np.sort(np.maximum(entry[has_length], 0)), np.sort(exit[has_length])
    # Nobody is watched when as many rows have ended as have begun.
    opens = entry > np.append(-1, exit)[:-1]
    return np.column_stack([entry[opens], exit[np.roll(opens, -1)]])


def unwatched_ages(entry: Floats, exit: Floats) -> Floats:
    """Find the ranges of ages from 0 on that none of the intervals covers, in the same layout."""
    starts, ends = watched_ages(entry, exit).T
    ranges = np.column_stack([np.append(0, ends)[:-1], starts])
    return ranges[ranges[:, 1] - ranges[:, 0] > _SLACK * ends.max(initial=0)]
