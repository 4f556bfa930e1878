"""Testing whether the hazard is higher at young ages than at old ones."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints


@dataclass(frozen=True)
class EarlyRate:
    """The ratio of the event rates before and after `age`. `z` tests whether it is 1."""

    age: float
    ratio: float
    z: float


def early_rate_ratio(
    entry: Floats,
    exit: Floats,
    event: Bools,
    risk: Floats,
    weights: Floats | None,
    strata: Ints | None,
) -> EarlyRate | None:
    """Compare the rates before and after the median event age, by the Mantel-Haenszel method.

    Each row is at risk over ``(entry, exit]`` with its relative `risk`. The result is None if one
    side has no time at risk, or if there are no later events to compare with.
    """
    weights = np.ones(len(exit)) if weights is None else weights
    strata = np.zeros(len(exit), dtype=np.intp) if strata is None else strata
    if not (timed := event & (exit > 0) & (weights > 0)).any():
        return None
    order = np.argsort(exit[timed])
    so_far = np.cumsum(weights[timed][order])
    age = float(exit[timed][order][np.searchsorted(so_far, so_far[-1] / 2)])

    entry, is_early = np.maximum(entry, 0), exit <= age * (1 + 1e-9)
    spans = np.minimum(exit, age) - np.minimum(entry, age), exit - entry
    early_time, time = (np.bincount(strata, weights * risk * each) for each in spans)
    early, events = (np.bincount(strata, weights * each) for each in (event & is_early, event))
    share = np.divide(early_time, time, out=np.zeros(len(time)), where=time > 0).clip(0, 1)
    early, events = early * (time > 0), events * (time > 0)
    variance, late = events @ (share * (1 - share)), (events - early) @ share
    if not (variance > 0 and late > 0):
        return None
    excess = early.sum() - events @ share
    return EarlyRate(age, float(early @ (1 - share) / late), float(excess / np.sqrt(variance)))
