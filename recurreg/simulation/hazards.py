"""Baselines for simulation: cumulative hazards that can be inverted to draw failure ages."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError


class Hazard(Protocol):
    """What the simulator needs of a baseline."""

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age at which the cumulative hazard has risen by `needed`; inf past `limit`."""


class AdditiveHazard:
    """A baseline plus a constant rate for each stratum, which may be negative."""

    def __init__(self, baseline: "CumulativeHazard", rates: Floats) -> None:
        self._baseline, self._rates = baseline, rates

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age at which the cumulative hazard has risen by `needed`; inf past `limit`."""
        rates = self._rates.take(stratum)

        def cumulative(ages: Floats) -> Floats:
            return self._baseline(ages) + rates * ages

        levels = cumulative(age) + needed
        found = bisect(cumulative, levels, age, limit)
        until = np.where(np.isinf(found), age, found)
        steps = np.array([cumulative(age + share * (until - age)) for share in np.arange(9) / 8])
        if (np.diff(steps, axis=0) < -1e-9 * np.abs(steps[1:])).any():
            raise RecurregError(
                "A cause's hazard is negative: additive= takes away more than its baseline= has."
            )
        return np.where(steps[-1] >= levels * (1 - 1e-12), found, np.inf)


class CumulativeHazard:
    """Wraps a function of age, or a frozen ``scipy.stats`` distribution of the first gap."""

    def __init__(self, baseline: Any, option: str = "baseline") -> None:
        self._option = option
        self._distribution = baseline if hasattr(baseline, "logsf") else None
        lacks_shape = isinstance(baseline, stats.rv_continuous) and baseline.numargs > 0
        if lacks_shape or (self._distribution is None and not callable(baseline)):
            raise RecurregError(
                f"{self._option}= must be a cumulative hazard, such as lambda t: (t / 100) ** 2, "
                "or a frozen scipy.stats distribution, such as weibull_min(2, scale=100)."
            )
        self._function: Callable[[Floats], Any] = baseline
        if self(np.zeros(2)).any():
            raise RecurregError(
                f"{self._option}= must have a cumulative hazard of 0 at age 0. Pass the integral "
                "of the hazard from 0, or a distribution of positive times."
            )

    def __call__(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""
        with np.errstate(over="ignore", divide="ignore"):
            if self._distribution is not None:
                return -self._distribution.logsf(ages)
            try:
                values = np.asarray(self._function(ages), dtype=np.float64)
            except (TypeError, ValueError) as error:
                raise RecurregError(
                    f"{self._option}= fails on an array of ages ({error}). Write it with NumPy's "
                    "functions, or wrap it in np.vectorize(..., otypes=[float])."
                ) from error
        if values.shape != ages.shape or not (values >= 0).all():
            raise RecurregError(
                f"{self._option}= must map an array of ages to as many numbers, none negative or "
                "NaN."
            )
        return values

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age at which the cumulative hazard has risen by `needed`; inf past `limit`."""
        so_far, reachable, found = self(age), np.full(len(age), np.inf), np.full(len(age), np.inf)
        reachable[limit < np.inf] = self(limit[limit < np.inf])
        if (reachable < so_far * (1 - 1e-9)).any():
            raise RecurregError(
                f"{self._option}= decreases. Pass the cumulative hazard, not the hazard."
            )
        fails = so_far + needed <= reachable
        found[fails] = self._age_at((so_far + needed)[fails], age[fails], limit[fails])
        return found

    def _age_at(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        if self._distribution is None:
            return bisect(self, levels, low, high)
        # ppf is accurate in the lower tail and isf in the upper. Where exp(-level) would underflow,
        # bisection takes over.
        ages = np.empty(len(levels))
        early, far = levels < 1, levels > 700
        middle = ~early & ~far
        ages[early] = self._distribution.ppf(-np.expm1(-levels[early]))
        ages[middle] = self._distribution.isf(np.exp(-levels[middle]))
        if far.any():
            ages[far] = bisect(self, levels[far], low[far], high[far])
        return np.clip(ages, low, high)


def bisect(rising: Callable[[Floats], Floats], levels: Floats, low: Floats, high: Floats) -> Floats:
    """Find the first age in ``(low, high]`` at which `rising` reaches each level, or else `high`.

    Positive floats have the same order as their bit patterns, so we bisect those. At most 63 steps
    give full precision at any scale, even with the jumps and flat stretches that defeat other root
    finders.
    """
    high, trial = high.copy(), np.maximum(low, 1.0)
    while (unknown := np.isinf(high) & (trial < 1e300)).any():
        trial[unknown] *= 16
        reached = unknown & (rising(trial) >= levels)
        high[reached] = trial[reached]
    below, above = (low + 0.0).view(np.int64), high.view(np.int64)
    below = np.where(np.isinf(high), above, below)
    while (above - below > 1).any():
        middle = below + (above - below) // 2
        reached = rising(np.where(np.isinf(high), 0.0, middle.view(np.float64))) >= levels
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return above.view(np.float64)
