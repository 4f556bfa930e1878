"""Baselines for simulation: a cumulative hazard, and the age at which it reaches a level."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError

#: The ages at which a fitted hazard is tabulated, as shares of its reach.
TABULATED = np.union1d(np.linspace(0, 1, 801), np.geomspace(1e-9, 0.05, 400))


class Hazard(Protocol):
    """What the simulator needs of a baseline."""

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age by which each unit uses up the hazard `needed`; inf if past its `limit`."""


class TabulatedHazard:
    """Cumulative hazards, one for each stratum, linear between the ages ``reach * TABULATED``.

    Past its reach, a hazard stays at its rate in `beyond`.
    """

    def __init__(self, levels: Floats, reach: Floats, beyond: Floats) -> None:
        self._reach, self._beyond = reach, beyond
        self._levels = np.minimum(np.nan_to_num(levels, nan=1e15), 1e15).ravel()
        self._levels[:: len(TABULATED)] = 0  # a jump at age 0 is still to come, for a new unit
        self._tops = self._levels[len(TABULATED) - 1 :: len(TABULATED)]
        # Laid end to end, all tables are searched at once. Logs keep a steep one from swamping.
        self._keys = np.log1p(self._levels) + 40 * (np.arange(levels.size) // len(TABULATED))

    def __call__(self, ages: Floats, stratum: Ints) -> Floats:
        """Evaluate the cumulative hazard."""
        reach = self._reach.take(stratum)
        place = np.interp(ages / reach, TABULATED, np.arange(len(TABULATED)))
        cell = np.minimum(place.astype(np.intp), len(TABULATED) - 2)
        low, high = (self._levels.take(cell + len(TABULATED) * stratum + end) for end in (0, 1))
        past = self._beyond.take(stratum) * np.clip(ages - reach, 0, 1e250)
        return low + (place - cell) * (high - low) + past

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age by which each unit uses up the hazard `needed`; inf if past its `limit`."""
        levels, found = self(age, stratum) + needed, np.full(len(age), np.inf)
        fails = np.flatnonzero(levels < self(limit, stratum))
        levels, stratum = levels[fails], stratum[fails]
        inside, first = np.minimum(levels, self._tops.take(stratum)), len(TABULATED) * stratum
        cell = np.searchsorted(self._keys, np.log1p(inside) + 40 * stratum, side="right") - first
        cell = np.clip(cell - 1, 0, len(TABULATED) - 2)
        low, high = self._levels.take(first + cell), self._levels.take(first + cell + 1)
        share = np.divide(inside - low, high - low, out=np.ones(len(low)), where=high > low)
        ages = self._reach.take(stratum) * (TABULATED[cell] + share * np.diff(TABULATED)[cell])
        ages += (levels - inside) / np.maximum(self._beyond.take(stratum), 1e-300)
        found[fails] = np.clip(ages, age[fails], limit[fails])
        return found


def late_rate(levels: Floats, reach: Floats) -> Floats:
    """Give each tabulated hazard's mean over the last fifth of its ages."""
    return (levels[..., -1] - levels[..., np.searchsorted(TABULATED, 0.8 - 1e-9)]) / (0.2 * reach)


class AdditiveHazard:
    """A baseline plus a constant rate for each stratum, which may be negative."""

    def __init__(self, baseline: "CumulativeHazard", rates: Floats) -> None:
        self._baseline, self._rates = baseline, rates

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age by which each unit uses up the hazard `needed`; inf if past its `limit`."""
        rates = self._rates.take(stratum)

        def cumulative(ages: Floats) -> Floats:
            return self._baseline(ages) + rates * ages

        levels = cumulative(age) + needed
        found = _bisect(cumulative, levels, age, limit)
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
        """Find the age by which each unit uses up the hazard `needed`; inf if past its `limit`."""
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
            return _bisect(self, levels, low, high)
        # Each tail has its own inverse, and both give out where exp(-level) underflows.
        ages = np.empty(len(levels))
        early, far = levels < 1, levels > 700
        middle = ~early & ~far
        ages[early] = self._distribution.ppf(-np.expm1(-levels[early]))
        ages[middle] = self._distribution.isf(np.exp(-levels[middle]))
        if far.any():
            ages[far] = _bisect(self, levels[far], low[far], high[far])
        return np.clip(ages, low, high)


def _bisect(
    rising: Callable[[Floats], Floats], levels: Floats, low: Floats, high: Floats
) -> Floats:
    """Find the first age in ``(low, high]`` that reaches each level, or else give `high`.

    Positive floats sort as their bits do. At most 63 halvings of those reach the last digit at any
    scale, and steps and flat stretches, which defeat root finders, need no care.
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
