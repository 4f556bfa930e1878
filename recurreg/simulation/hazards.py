"""Baselines for simulation: a cumulative hazard, and the age at which it reaches a level."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import stats

from recurreg._base import Floats
from recurreg.errors import RecurregError


class Hazard(Protocol):
    """What the simulator needs of a baseline."""

    def __call__(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""

    def age_at(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Find the first age in ``(low, high]`` that reaches each level; `high` may be inf."""


class TabulatedHazard:
    """A fitted cumulative hazard, linear between close ages up to `reach`.

    Past that, the hazard stays at its mean over the last fifth of the ages, or over them all if
    that is more: a unit that must fail again then does.
    """

    def __init__(self, cumulative: Callable[[Floats], Floats], reach: float) -> None:
        ages = reach * np.union1d(np.linspace(0, 1, 2000), np.geomspace(1e-9, 1, 2000))
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.append(0, cumulative(ages[1:]))
        ages, levels = ages[levels < 1e15], levels[levels < 1e15]
        late = (levels[-1] - np.interp(0.8 * ages[-1], ages, levels)) / 0.2
        self._ages = np.append(ages, 1e9 * ages[-1])
        self._levels = np.append(levels, levels[-1] + 1e9 * max(late, levels[-1]))

    def __call__(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""
        return np.interp(ages, self._ages, self._levels)

    def age_at(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Find the age in ``(low, high]`` that reaches each level."""
        return np.clip(np.interp(levels, self._levels, self._ages), low, high)


class CumulativeHazard:
    """Wraps a function of age, or a frozen ``scipy.stats`` distribution of the first gap."""

    def __init__(self, baseline: Any) -> None:
        self._distribution = baseline if hasattr(baseline, "logsf") else None
        lacks_shape = isinstance(baseline, stats.rv_continuous) and baseline.numargs > 0
        if lacks_shape or (self._distribution is None and not callable(baseline)):
            raise RecurregError(
                "baseline= must be a cumulative hazard, such as lambda t: (t / 100) ** 2, or a "
                "frozen scipy.stats distribution, such as weibull_min(2, scale=100)."
            )
        self._function: Callable[[Floats], Any] = baseline
        if self(np.zeros(2)).any():
            raise RecurregError(
                "baseline= must have a cumulative hazard of 0 at age 0. Pass the integral of the "
                "hazard from 0, or a distribution of positive times."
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
                    f"baseline= fails on an array of ages ({error}). Write it with NumPy's "
                    "functions, or wrap it in np.vectorize(..., otypes=[float])."
                ) from error
        if values.shape != ages.shape or not (values >= 0).all():
            raise RecurregError(
                "baseline= must map an array of ages to as many numbers, none negative or NaN."
            )
        return values

    def age_at(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Find the first age in ``(low, high]`` that reaches each level; `high` may be inf."""
        if self._distribution is None:
            return self._bisect(levels, low, high)
        # Each tail has its own inverse, and both give out where exp(-level) underflows.
        ages = np.empty(len(levels))
        early, far = levels < 1, levels > 700
        middle = ~early & ~far
        ages[early] = self._distribution.ppf(-np.expm1(-levels[early]))
        ages[middle] = self._distribution.isf(np.exp(-levels[middle]))
        if far.any():
            ages[far] = self._bisect(levels[far], low[far], high[far])
        return np.clip(ages, low, high)

    def _bisect(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Bisect on the bits of the ages, which sort as positive floats do.

        At most 63 halvings reach the last digit at any scale, and steps and flat stretches in
        the hazard, which defeat root finders, need no care.
        """
        high = self._bracket(levels, low, high)
        below, above = (low + 0.0).view(np.int64), high.view(np.int64)
        below = np.where(np.isinf(high), above, below)
        while (above - below > 1).any():
            middle = below + (above - below) // 2
            reached = self(np.where(np.isinf(high), 0.0, middle.view(np.float64))) >= levels
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
        return above.view(np.float64)

    def _bracket(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Replace each infinite `high` by an age that reaches the level, if there is one."""
        high = high.copy()
        unknown = np.flatnonzero(np.isinf(high))
        trial = np.maximum(low[unknown], 1.0)
        while len(unknown) and trial.max() < 1e300:
            trial = trial * 16
            reached = self(trial) >= levels[unknown]
            high[unknown[reached]] = trial[reached]
            unknown, trial = unknown[~reached], trial[~reached]
        return high
