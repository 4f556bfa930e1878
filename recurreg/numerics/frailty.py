"""Gamma frailty: each unit's intensity is multiplied by a random factor of mean 1 and variance v.

Without frailty, a unit adds ``-A`` to the log-likelihood, where A is its cumulative intensity.
Integrating the frailty out replaces that term by
``sum(log(1 + j v) for j < N) - (1/v + N) log(1 + v A)``, where N is the unit's number of events.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

from recurreg._base import Bools, Floats, Ints

#: The largest frailty variance that is tried. Reaching it means that the data do not bound it.
LARGEST_VARIANCE = 1e4

# Below 0.01 the closed forms in `_bend` lose digits, while nine terms of their series lose none.
_POWERS = np.arange(9)
_SERIES = (-1.0) ** _POWERS * (_POWERS + 1) / (_POWERS + 2)
_SLOPE_SERIES = _SERIES[1:] * _POWERS[1:]


class GammaFrailty:
    """The frailty terms of the likelihood, for units with given `events` counts and `weights`.

    In the methods, `expected` is each unit's cumulative intensity A at a frailty of 1.
    """

    def __init__(self, events: Floats, weights: Floats) -> None:
        self.events, self.weights = events, weights
        by_count = np.bincount(events.astype(np.intp), weights)
        self._more_than = np.cumsum(by_count[:0:-1])[::-1]
        self._j = np.arange(len(self._more_than))

    def posterior(self, variance: float, expected: Floats) -> Floats:
        """Return the posterior mean of each unit's frailty, given its history."""
        return (1 + variance * self.events) / (1 + variance * expected)

    def log_change(self, before: float, after: float, expected: Floats) -> Floats:
        """Return the change in the log of `posterior` between two variances, however close."""
        rise = (after - before) * (self.events - expected)
        return np.log1p(rise / ((1 + before * self.events) * (1 + after * expected)))

    def loglike(self, variance: float, expected: Floats) -> float:
        """Return the weighted sum of the units' frailty terms of the log-likelihood."""
        if variance == 0:
            return -float(self.weights @ expected)
        by_unit = (1 / variance + self.events) * np.log1p(variance * expected)
        return float(self._more_than @ np.log1p(self._j * variance) - self.weights @ by_unit)

    def score_by_unit(self, variance: float, expected: Floats) -> Floats:
        """Differentiate each unit's term with respect to the variance."""
        so_far = np.append(0, np.cumsum(self._j / (1 + self._j * variance)))
        scaled = variance * expected
        own = expected * (expected * _bend(scaled) - self.events / (1 + scaled))
        return self.weights * (so_far.take(self.events.astype(np.intp)) + own)

    def information(self, variance: float, expected: Floats) -> float:
        """Return minus the second derivative of `loglike` with respect to the variance."""
        scaled = variance * expected
        own = expected**2 * (expected * _bend(scaled, slope=True) + self.events / (1 + scaled) ** 2)
        return float(
            self._more_than @ (self._j / (1 + self._j * variance)) ** 2 - self.weights @ own
        )

    def next_variance(self, variance: float, slope: float, curvature: float) -> tuple[float, bool]:
        """Take a safeguarded Newton step in the variance, and say whether it was taken whole.

        `slope` and `curvature` are the log-likelihood's first derivative and minus its second.
        The step is in the log of a typical unit's total variance, ``variance + 1 / count``, in
        which the log-likelihood is nearly a parabola, for small and large variances alike.
        """
        counts = self.weights * self.events
        total = variance + counts.sum() / (counts @ self.events)
        bend = total * curvature - slope
        is_whole = bend > abs(slope)
        wanted = variance + total * np.expm1(slope / bend if is_whole else np.sign(slope))
        allowed = min(max(wanted, variance / 10), LARGEST_VARIANCE)
        return float(allowed), bool(is_whole and allowed == wanted)

    def best_variance(self, expected: Floats) -> float:
        """Return the variance that maximises `loglike`: 0 unless the counts are overdispersed."""

        def score(variance: float) -> float:
            return float(self.score_by_unit(variance, expected).sum())

        if not score(0.0) > 0:
            return 0.0
        low, high = 0.0, 1.0
        while score(high) > 0:
            if high >= LARGEST_VARIANCE:
                return LARGEST_VARIANCE
            low, high = high, high * 10
        return brentq(score, low, high, xtol=1e-14, rtol=1e-13)


def averaged_over_frailty(hazard: Any, variance: Floats | float) -> Any:
    """Convert a cumulative hazard at a frailty of 1 to the marginal (population) one."""
    return np.log1p(variance * hazard) / variance if np.any(variance) else hazard


def given_the_past(unit: Ints, length: Floats, event: Bools, variance: float) -> Floats:
    """Turn the cumulative hazards of gaps for a frailty of 1 into those given each unit's past.

    The gaps are sorted by unit and time. Given the past, the frailty has the mean
    ``(1 + v N) / (1 + v A)``, and that is integrated against the intensity over each gap.
    """
    if not variance:
        return length
    first = np.searchsorted(unit, unit)
    spent, failures = (np.cumsum(each) - each for each in (length, 1.0 * event))
    rise = variance * length / (1 + variance * (spent - spent[first]))
    return (1 / variance + failures - failures[first]) * np.log1p(rise)


def averaged_slopes(hazard: Floats, variance: float) -> tuple[Floats, Floats]:
    """Differentiate `averaged_over_frailty` with respect to the log hazard and the variance."""
    return hazard / (1 + variance * hazard), -(hazard**2) * _bend(np.nan_to_num(variance * hazard))


def _bend(x: Floats, slope: bool = False) -> Floats:
    """Give ``(log(1 + x) - x / (1 + x)) / x**2``, or its derivative."""
    series, is_small = _SLOPE_SERIES if slope else _SERIES, x < 0.01
    if not x.any():  # as at a variance of 0
        return np.full(x.shape, series[0])
    large = np.maximum(x, 0.01)
    values = (np.log1p(large) - large / (1 + large)) / large**2
    if slope:
        values = (1 / (1 + large) ** 2 - 2 * values) / large
    if is_small.any():
        values[is_small] = polyval(x[is_small], series)
    return values
