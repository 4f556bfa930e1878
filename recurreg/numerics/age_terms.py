"""Coefficients that change with age: columns that are multiplied by a function of the event age.

At event time k, row i has the relative risk ``w[i] * exp(u[i] * g[k])``, where u collects the
row's columns that share the function g. A table of rows by event times is avoided by writing the
exponential as a short sum of products ``a[i] * b[k]``. Each product needs only the running sums of
an ordinary risk set. The sum is exact if u or g takes few values. Otherwise it is a Taylor series
around the nearest of a few centres, and is continued until it is exact to rounding.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import RiskSums, would_cancel
from recurreg.numerics.sorted_design import SortedDesign

#: The largest exponent of a Taylor series. Its terms can cancel by a factor of exp(2 * _REACH).
_REACH = 3.0
#: The largest exponent that is evaluated at all. Beyond it, a squared risk could overflow.
_STEEPEST = 300.0

_Products = Iterator[tuple[Floats, Floats]]


@dataclass(frozen=True)
class AgeTerms:
    """The functions of age that multiply the columns of a design matrix."""

    function_of: Ints
    """For each column, the number of its function. Function 0 is the constant 1."""
    values: Floats
    """The value of each function at each event time."""

    def at_times(self, kept: Ints) -> "AgeTerms":
        """Keep some of the event times."""
        return replace(self, values=self.values[:, kept])

    def function(self, place: int) -> Floats | None:
        """Give the values of the function that multiplies a column, unless it is the constant."""
        return self.values[self.function_of[place]] if self.function_of[place] else None

    @cached_property
    def middles(self) -> Floats:
        """The middle of each function's range. That part of a column's effect is a fixed one."""
        return (self.values.min(axis=1) + self.values.max(axis=1)) / 2

    def risk_sums(
        self, risk: RiskSets, weights: Floats, x: SortedDesign, params: Floats
    ) -> RiskSums:
        """Set up the sums, given row `weights` that include the functions' `middles`."""
        own = [np.flatnonzero(self.function_of == each) for each in range(1, len(self.values))]
        # A matrix product could round equal rows differently, and so hide that they are few.
        u = np.array([sum(params[place] * x[place] for place in places.tolist()) for places in own])
        g = (self.values - self.middles[:, None])[1:]
        if not np.abs(u).max(axis=1) @ np.abs(g).max(axis=1) < _STEEPEST:
            return RiskSums(risk, np.nan * weights)  # which makes the log-likelihood -inf
        return _VaryingSums(risk, weights, u, g)


class _VaryingSums(RiskSums):
    """Sums over risk sets in which the `weights` are multiplied by ``exp(u[:, i] @ g[:, k])``."""

    def __init__(self, risk: RiskSets, weights: Floats, u: Floats, g: Floats) -> None:
        self.risk, self._u, self._g, self._fixed = risk, u, g, weights
        self._series = [_shortest_series(*pair) for pair in zip(u, g, strict=True)]
        self.weights = weights * np.exp((u * g.take(risk.first, axis=1)).sum(axis=0))
        self.totals, handled = np.zeros((2, risk.n_event_times))
        for a, b in self._products():
            sums = self._over_risk_sets(a)
            self.totals += b * sums
            handled += np.abs(b) * np.maximum.accumulate(np.abs(sums))
        self.cancels = risk.past is not None and would_cancel(self.totals, handled, risk.vacant)
        if self.cancels:
            self.totals = self.total(np.ones(len(weights)))

    def exposure(self, increments: Floats) -> Floats:
        sums = np.zeros(len(self._fixed))
        for a, b in self._products():
            sums += self._while_at_risk(b * increments, a)
        return sums

    def total(self, values: Floats) -> Floats:
        sums = np.zeros(self.risk.n_event_times)
        for a, b in self._products():
            sums += b * self._weighted_total(a, values)
        return sums

    def _products(self) -> _Products:
        """Yield factors by row and by event time, whose products add up to the rows' weights."""
        n_times = self.risk.n_event_times
        if math.prod(map(len, self._series)) <= n_times:
            yield from _multiplied_out(self._fixed, np.ones(n_times), self._series)
            return
        for time, column in enumerate(self._g.T):  # one product for each event time is shorter
            yield self._fixed * np.exp(column @ self._u), (np.arange(n_times) == time) * 1.0


@dataclass(frozen=True)
class _Series:
    """The expansion of ``exp(u[i] * g[k])`` in powers of u's distance from its nearest centre."""

    u: Floats
    g: Floats
    centres: Floats
    nearest: Ints
    is_swapped: bool = False
    """Whether u belongs to the event times and g to the rows, instead of the other way round."""

    @cached_property
    def n_powers(self) -> int:
        reach = np.abs(self.u - self.centres.take(self.nearest)).max() * np.abs(self.g).max()
        n_powers, left_out = 1, reach * np.exp(reach)
        while left_out > 1e-15:
            n_powers += 1
            left_out *= reach / n_powers
        return n_powers

    def __len__(self) -> int:
        return len(self.centres) * self.n_powers

    def __iter__(self) -> _Products:
        scale = np.abs(self.g).max() or 1.0  # it keeps the powers of both sides near 1
        for number, centre in enumerate(self.centres):
            a, b = (self.nearest == number) * 1.0, np.exp(centre * self.g)
            distance = (self.u - centre) * scale
            for power in range(self.n_powers):
                if power:
                    a, b = a * distance, b * self.g / (scale * power)
                yield (b, a) if self.is_swapped else (a, b)


def _shortest_series(u: Floats, g: Floats) -> _Series:
    """Choose as centres the distinct values of u, those of g, or evenly spaced values of u."""
    width = 2 * _REACH / (np.abs(g).max() or 1.0)
    bins, nearest = np.unique((u - u.min()) // width, return_inverse=True)
    lows = u.min() + bins * width
    spaced = _Series(u, g, (lows + np.minimum(lows + width, u.max())) / 2, nearest)
    exact = [
        _Series(one, other, values, np.searchsorted(values, one), is_swapped)
        for one, other, is_swapped in [(u, g, False), (g, u, True)]
        if len(values := np.unique(one)) <= len(spaced)
    ]
    return min([*exact, spaced], key=len)


def _multiplied_out(a: Floats, b: Floats, series: list[_Series]) -> _Products:
    """Multiply one product by several sums of products."""
    if not series:
        yield a, b
        return
    for by_row, by_time in series[0]:
        yield from _multiplied_out(a * by_row, b * by_time, series[1:])
