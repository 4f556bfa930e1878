"""Maximising a log-likelihood within bounds, and tracing its profile over one parameter.

Unlike `newton.maximise`, the search here does not need a concave function. A parameter is held at
a value by giving it equal lower and upper bounds.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq
from scipy.special import ndtri

from recurreg._base import Bools, Floats
from recurreg.numerics.newton import P, Point

#: A search has converged when its next step would move the estimates by less than this many
#: standard errors. Along a profile only the height matters, and its error is the square of that.
_EXACT, _ROUGH = 1e-8, 1e-3
#: A profile is traced this many standard errors out, with knots at most `_SPACING` apart.
_REACH, _SPACING, _MOST_KNOTS = 4.5, 1.3, 40


class Bounds(NamedTuple):
    """The least and the greatest value of each parameter."""

    low: Floats
    high: Floats

    @property
    def is_free(self) -> Bools:
        """Whether each parameter is estimated, as opposed to held."""
        return self.low < self.high

    def holding(self, place: int, value: float) -> Self:
        """Return the same bounds with one parameter held at a value."""
        low, high = self.low.copy(), self.high.copy()
        low[place] = high[place] = value
        return type(self)(low, high)


@dataclass(frozen=True)
class Summit(Generic[P]):
    """Where a search ended, and the log-likelihood and its derivatives there."""

    params: Floats
    point: P
    iterations: int
    converged: bool


def maximise_within(
    evaluate: Callable[[Floats], P],
    start: Floats,
    bounds: Bounds,
    maxiter: int = 100,
    tolerance: float = _EXACT,
) -> Summit[P]:
    """Climb from `start` by Newton steps, which stop at the bounds and are halved if they fall."""
    params = np.clip(start, *bounds)
    point = evaluate(params)
    for iteration in range(maxiter + 1):
        if point.loglike == -np.inf:
            break
        step = _newton_step(point, params, bounds)
        rounding = 1e-13 * (1 + abs(point.loglike))
        if point.score @ step < tolerance**2 + 1e-6 * rounding:
            return Summit(params, point, iteration, True)
        if iteration == maxiter:
            break
        edge = np.where(step > 0, bounds.high, bounds.low)
        room = np.divide(edge - params, step, out=np.full(len(step), np.inf), where=step != 0)
        for share in min(room.min(), 1.0) * 0.5 ** np.arange(60):
            trial = np.where(room <= share, edge, params + share * step)
            if (reached := evaluate(trial)).loglike >= point.loglike - rounding:
                params, point = trial, reached
                break
        else:
            break
    return Summit(params, point, iteration, False)


def _newton_step(point: Point, params: Floats, bounds: Bounds) -> Floats:
    """Give the Newton step of the parameters that are not pressed against a bound."""

    def is_blocked(direction: Floats) -> Bools:
        return np.where(direction > 0, params >= bounds.high, params <= bounds.low)

    moves = ~is_blocked(point.score)
    while True:
        step = inverse_of(point.information, moves) @ point.score
        if not (blocked := moves & is_blocked(step)).any():
            return step
        moves &= ~blocked


def inverse_of(information: Floats, among: Bools, floor: float = 1e-150) -> Floats:
    """Invert the information of some parameters, and give the others zeros.

    A negative eigenvalue is replaced by its size, so that a Newton step always leads uphill.
    """
    inverse, block = np.zeros_like(information), np.ix_(among, among)
    inverse[block] = positive_inverse(information[block], floor)
    return inverse


def positive_inverse(information: Floats, floor: float = 1e-300) -> Floats:
    """Invert a matrix after making its eigenvalues positive, so that a Newton step leads uphill."""
    scales = np.sqrt(np.maximum(np.abs(np.diag(information)), floor))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    return (vectors / np.maximum(np.abs(values), 1e-14)) @ vectors.T / np.outer(scales, scales)


@dataclass(frozen=True)
class Profile:
    """The profile log-likelihood of one parameter, at knots in increasing order.

    Between knots it is a cubic, so intervals of any level can be read from it without the data.
    """

    values: Floats
    drops: Floats
    """How far the profile is below the maximum."""
    slopes: Floats
    """The derivatives of `drops`."""
    params: Floats
    """The best values of all the parameters: knots by parameters."""
    covariances: Floats
    """Their covariance at each knot, given the value of the profiled parameter."""

    @classmethod
    def trace(
        cls,
        evaluate: Callable[[Floats], P],
        best: Summit[P],
        bounds: Bounds,
        place: int,
        also: Iterable[Floats] = (),
        top: float | None = None,
    ) -> Self:
        """Walk away from `best` in both directions, then add knots where the profile is steep.

        Each parameter vector in `also` starts one more knot, which may be on another peak. The
        drops are measured from `top`, which by default is the height of `best`.
        """
        others = bounds.holding(place, 0).is_free
        knots: dict[float, _Knot] = {}
        height = best.point.loglike if top is None else top

        def add(start: Floats) -> _Knot:
            held = bounds.holding(place, start[place])
            found = maximise_within(evaluate, start, held, tolerance=_ROUGH)
            knot = _Knot.of(found, height, place, others)
            if knot.drop < np.inf:
                knots[start[place]] = knot
            return knot

        first = add(best.params)
        error = np.sqrt(inverse_of(best.point.information, bounds.is_free)[place, place])
        error = min(error, 0.5 / max(abs(first.slope), 1e-300), 0.25 + best.params[place])
        for edge in (bounds.low[place], bounds.high[place]):
            knot, length = first, error
            while knot.params[place] != edge and knot.distance < first.distance + _REACH:
                start = knot.moved(place, edge, length, bounds)
                before, knot = knot, add(start)
                length *= 1.1 / np.clip(knot.distance - before.distance, 0.5, 2)
        for start in also:
            if start[place] not in knots:
                add(start)
        while len(knots) < _MOST_KNOTS and (coarse := _too_coarse(knots)):
            for left, right in coarse:
                add((left.params + right.params) / 2)
            if coarse == _too_coarse(knots):  # the likelihood cannot be computed in between
                break
        ordered = [knots[value] for value in sorted(knots)]
        return cls(
            np.array(sorted(knots)),
            np.array([knot.drop for knot in ordered]),
            np.array([knot.slope for knot in ordered]),
            np.array([knot.params for knot in ordered]),
            np.array([knot.covariance for knot in ordered]),
        )

    def interval(self, alpha: float, bounds: tuple[float, float]) -> tuple[float, float]:
        """Give the least and the greatest value that a test of level `alpha` does not reject.

        An end that lies beyond the knots is replaced by the bound on that side.
        """
        level = ndtri(alpha / 2) ** 2 / 2
        inside = np.flatnonzero(self.drops <= level)
        if not len(inside):
            return bounds[0], bounds[0]

        def crossing(left: int) -> float:
            cubic, (low, high) = self._cubic(left), self.values[left : left + 2]
            return brentq(lambda value: cubic(value) - level, low, high, xtol=1e-10 * (high - low))

        return (
            crossing(inside[0] - 1) if inside[0] else bounds[0],
            crossing(inside[-1]) if inside[-1] + 1 < len(self.values) else bounds[1],
        )

    def params_at(self, values: Floats) -> Floats:
        """Interpolate the best parameters at some `values`: values by parameters."""
        return np.column_stack([np.interp(values, self.values, each) for each in self.params.T])

    def density(self, n_between: int = 16) -> tuple[Floats, Floats]:
        """Cut the range into narrow cells. Give their middles, and the likelihood's integrals."""
        shares, middles, masses = (np.arange(n_between) + 0.5) / n_between, [], []
        for left, width in enumerate(np.diff(self.values)):
            middles.append(self.values[left] + width * shares)
            masses.append(np.exp(-self._cubic(left)(middles[-1])) * width / n_between)
        return np.ravel(middles), np.ravel(masses)

    def _cubic(self, left: int) -> CubicHermiteSpline:
        """Interpolate between two knots, with slopes limited so that the cubic is monotone."""
        values, drops, slopes = (
            each[left : left + 2] for each in (self.values, self.drops, self.slopes)
        )
        limit = 3 * (drops[1] - drops[0]) / (values[1] - values[0])
        return CubicHermiteSpline(values, drops, np.clip(slopes, min(limit, 0), max(limit, 0)))


@dataclass(frozen=True, eq=False)
class _Knot:
    params: Floats
    drop: float
    slope: float
    covariance: Floats
    tangent: Floats
    """How the best parameters move with the profiled one."""

    @classmethod
    def of(cls, found: Summit[P], top: float, place: int, others: Bools) -> Self:
        point, size = found.point, len(found.params)
        if point.loglike == -np.inf:
            return cls(found.params, np.inf, np.inf, np.zeros((size, size)), np.zeros(size))
        covariance = inverse_of(point.information, others)
        tangent = -covariance @ point.information[place]
        drop = max(top - point.loglike, 0.0)
        return cls(found.params, drop, -float(point.score[place]), covariance, tangent)

    @property
    def distance(self) -> float:
        """The square root of the likelihood-ratio statistic, which is in standard errors."""
        return float(np.sqrt(2 * self.drop))

    def moved(self, place: int, edge: float, length: float, bounds: Bounds) -> Floats:
        """Guess the best parameters at a `length` further towards the `edge`."""
        value = self.params[place]
        target = edge if abs(edge - value) <= length else value + np.sign(edge - value) * length
        guess = self.params + self.tangent * (target - value)
        guess = np.where((bounds.low < guess) & (guess < bounds.high), guess, self.params)
        guess[place] = target
        return guess


def _too_coarse(knots: dict[float, _Knot]) -> list[tuple[_Knot, _Knot]]:
    return [
        (left, right)
        for left, right in pairwise(knots[value] for value in sorted(knots))
        if abs(left.distance - right.distance) > _SPACING
        and min(left.distance, right.distance) < _REACH - 1
    ]
