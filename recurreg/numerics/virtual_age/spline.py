"""Cubic splines for the log of the baseline hazard.

The hazard has no closed-form integral, so it is taken to be linear between closely spaced nodes.
Any row's integral is then a weighted sum of the hazard at the nodes, and all the rows together
reduce to one exposure at each node. The nodes are evenly spaced in ``log(1 + age / scale)``. That
resolves both the small ages left by good repairs and the large ones left by minimal repairs, and
the cell of an age can be computed without a search.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse import csr_array
from scipy.special import expit

from recurreg._base import Floats, Ints
from recurreg.numerics.virtual_age.shapes import LogLinear, Shape, Spans, Weibull

MOST_COEFFICIENTS = 200
#: The limit on ``log(1 + oldest / scale)``. No fit comes near it, but an edited file might.
_LONGEST = 100
#: The penalty is 1/2 for a jump in the third derivative at a knot that changes the log hazard by
#: this much at the next knot.
_SHARPEST_CUBIC = 100
#: The penalty is 1/2 for a change of this size in the slope of log hazard against log age.
_SHARPEST_BEND = 100
_STEEPNESS = 16


class Spline(Shape):
    """A spline with `size` coefficients, on the ages from 0 to `oldest`.

    For some effects a knot lies just below the oldest event, where an unpenalised spline could make
    the likelihood unbounded with a spike. A weak penalty on its `roughness` prevents that.
    """

    extrapolates = False
    density: int
    """The number of cells per unit of ``log(1 + age / scale)``, for five-digit integrals."""

    def __init__(self, knots: Floats, size: int, oldest: float, scale: float) -> None:
        if not (size <= MOST_COEFFICIENTS and scale > 0 and np.log1p(oldest / scale) < _LONGEST):
            raise ValueError("the spline has too many knots, or spans too many ages")
        self.knots, self.oldest = knots, oldest
        self.names = tuple(f"spline{j + 1}" for j in range(size))
        super().__init__(scale)

    @abstractmethod
    def log_slope(self, c: Floats, ages: Floats) -> Floats:
        """Differentiate the log hazard with respect to the age."""

    def total(self, ages: Floats, weights: Floats) -> Floats:
        """Return the weighted sum of the basis functions over the given ages."""
        return self.basis(ages) @ weights

    @cached_property
    def nodes(self) -> Floats:
        """The ages between which the hazard is taken to be linear."""
        n_nodes = int(self.cell(np.array(self.oldest))) + 3
        return self.scale * np.expm1(np.arange(n_nodes) / self.density)

    @cached_property
    def at_nodes(self) -> Floats:
        """The basis functions evaluated at the nodes."""
        return np.ascontiguousarray(self.basis(self.nodes))

    def cell(self, ages: Floats) -> Ints:
        """Find the last node at or below each age."""
        return (np.log1p(ages / self.scale) * self.density).astype(np.int32)

    def over(self, ages: Floats) -> Spans:
        return _SplineSpans(self, ages)

    def includes(self, other: Shape) -> bool:
        if isinstance(other, Spline) and type(other) is type(self):
            return all(
                np.isclose(knot, self.knots, rtol=1e-9, atol=0).any() for knot in other.knots
            )
        return isinstance(other, LogLinear)


class LogAgeSpline(Spline):
    """A natural cubic spline in ``log(age + scale)``, plus a straight line in the age.

    The spline alone includes the Weibull, whose hazard may be infinite at age 0, and the line alone
    is the log-linear baseline. Together they can form a bathtub curve. The tiny shift by `scale`
    keeps the hazard finite. There is a coefficient for the spline's value at each of the `knots`,
    and one for the rise of the line from the first knot to the last.

    If many events are recorded at the time of the repair before them, no smooth hazard fits. One
    more coefficient then raises the hazard up to the age `burst`, to give those events their own
    rate.
    """

    density, same_time_events = 256, "delayed"

    def __init__(self, knots: Floats, oldest: float, scale: float, burst: float = 0.0) -> None:
        super().__init__(knots, size := len(knots) + 1 + bool(burst), oldest, scale)
        self.burst, self._span = burst, knots[-1] - knots[0]
        logs, heights = np.log(knots + scale), np.eye(len(knots), size)
        self.level = heights.sum(axis=0)
        self._curve = curve = CubicSpline(logs, heights, bc_type="natural")
        for end, beyond in [(logs[0], logs[0] - 1), (logs[-1], logs[-1] + 1)]:  # straight tails
            slope = curve(end, 1)
            at_left = curve(end) + slope * min(beyond - end, 0)
            curve.extend(np.array([0 * slope, 0 * slope, slope, at_left])[:, None], [beyond])
        bends = np.diff(np.diff(heights, axis=0) / np.diff(logs)[:, None], axis=0)
        self.roughness = np.vstack([bends, np.eye(size)[len(knots) :]]) / _SHARPEST_BEND

    def basis(self, ages: Floats) -> Floats:
        values = self._curve(np.log(ages + self.scale)).T
        values[len(self.knots) :] = self._others(ages)
        return values

    def total(self, ages: Floats, weights: Floats) -> Floats:
        # Summing four powers within each piece avoids evaluating every function at every age.
        logs, starts = np.log(ages + self.scale), self._curve.x[:-1]
        piece = (logs >= starts[1:, None]).sum(axis=0, dtype=np.uint8).astype(np.intp)
        sums, terms = [], weights
        logs -= starts.take(piece)
        for _ in range(4):
            sums.append(np.bincount(piece, terms, len(starts)))
            terms = terms * logs
        totals: Floats = np.tensordot(sums[::-1], self._curve.c)
        totals[len(self.knots) :] = [each @ weights for each in self._others(ages)]
        return totals

    def log_slope(self, c: Floats, ages: Floats) -> Floats:
        shifted = ages + self.scale
        curve = CubicSpline.construct_fast(self._curve.c @ c, self._curve.x)
        slope = curve(np.log(shifted), 1) / shifted + c[len(self.knots)] / self._span
        if self.burst:
            step = self._others(ages)[1]
            slope -= c[-1] * _STEEPNESS * step * (1 - step) / shifted
        return slope

    def includes(self, other: Shape) -> bool:
        return super().includes(other) or isinstance(other, Weibull)

    def _others(self, ages: Floats) -> list[Floats]:
        """Evaluate the straight line and, with a `burst`, the steep but smooth step down there."""
        line = (ages - self.knots[0]) / self._span
        if not self.burst:
            return [line]
        return [line, expit(_STEEPNESS * np.log(self.burst / (ages + self.scale)))]


class AgeSpline(Spline):
    """A cubic B-spline in the age itself, with interior `knots` about `spacing` apart."""

    density = 768

    def __init__(self, knots: Floats, spacing: Floats, oldest: float, scale: float) -> None:
        super().__init__(knots, size := len(knots) + 4, oldest, scale)
        self.spacing, self.level = spacing, np.ones(size)
        self._padded = np.concatenate([np.zeros(4), knots, np.full(4, oldest)])
        self._basis = BSpline(self._padded, np.eye(size), 3)
        jumps = np.diff(self._basis(self._padded[3:-4], nu=3), axis=0)
        self.roughness = jumps * spacing[:, None] ** 3 / (6 * _SHARPEST_CUBIC)

    def basis(self, ages: Floats) -> Floats:
        return self._basis(ages).T

    def log_slope(self, c: Floats, ages: Floats) -> Floats:
        return BSpline.construct_fast(self._padded, c, 3)(ages, nu=1)


class _SplineSpans(Spans):
    def __init__(self, spline: Spline, ages: Floats) -> None:
        self._spline, self._exits = spline, ages[1]
        cell = spline.cell(ages)
        # Outside the ages in use the spline may overflow, so the nodes there are left out.
        first, last = (cell.min(), cell.max()) if cell.size else (0, 0)
        nodes, self._basis = spline.nodes[first : last + 2], spline.at_nodes[:, first : last + 2]
        self._cell, self._widths = cell - first, np.diff(nodes)
        past_node = ages - nodes.take(self._cell)
        self._share = past_node / self._widths.take(self._cell)

        # The integral up to an age is the integral up to the node below it, plus a weighted sum of
        # the hazards at the nodes on either side.
        n_rows = ages.shape[1]
        data, columns = np.empty((n_rows, 2, 3)), np.empty((n_rows, 2, 3), dtype=np.int32)
        for end, sign in enumerate([-1.0, 1.0]):
            upper = sign / 2 * past_node[end] * self._share[end]
            for place, (value, shift) in enumerate(
                [(sign, len(nodes)), (sign * past_node[end] - upper, 0), (upper, 1)]
            ):
                data[:, end, place], columns[:, end, place] = value, self._cell[end] + shift
        starts = np.arange(0, 6 * n_rows + 1, 6, dtype=np.int32)
        self._rows = csr_array((data.ravel(), columns.ravel(), starts), (n_rows, 2 * len(nodes)))
        self._columns = self._rows.T

    def at_exits(self, weights: Floats) -> Floats:
        counted = np.flatnonzero(weights)
        return self._spline.total(self._exits.take(counted), weights.take(counted))

    def by_row(self, c: Floats) -> Floats:
        hazards = np.exp(c @ self._basis)
        heights = self._basis * hazards
        areas = (heights[:, :-1] + heights[:, 1:]) * self._widths / 2
        so_far = np.zeros_like(heights)
        # Accumulate outwards from the lowest hazard, or a huge one at an end would swamp the sums.
        least = hazards.argmin()
        np.cumsum(areas[:, least:], axis=1, out=so_far[:, least + 1 :])
        so_far[:, :least] = -np.cumsum(areas[:, :least][:, ::-1], axis=1)[:, ::-1]
        return (self._rows @ np.hstack([heights, so_far]).T).T

    def moments(self, c: Floats, load: Floats) -> Floats:
        exposure, ends = (self._columns @ load).reshape(2, -1)
        halves = np.cumsum(ends[:0:-1])[::-1] * self._widths / 2
        exposure[:-1] += halves
        exposure[1:] += halves
        expected = np.maximum(exposure, 0) * np.exp(c @ self._basis)
        return (self._basis * expected) @ self._basis.T

    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        heights = np.exp(c @ self._basis)
        hazards = heights.take(self._cell) + self._share * np.diff(heights).take(self._cell)
        return self._spline.log_slope(c, self._exits), hazards[1] - hazards[0]
