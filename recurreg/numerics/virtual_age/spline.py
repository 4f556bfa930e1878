"""Cubic splines for the log of the baseline hazard.

The hazard has no closed-form integral, so it is taken to be linear between closely spaced nodes.
Any row's integral is then a weighted sum of the hazard at the nodes, and all the rows together
reduce to one exposure at each node. The nodes are evenly spaced in ``log(1 + age / scale)``. That
resolves both the small ages left by good repairs and the large ones left by minimal repairs, and
the cell of an age can be computed without a search.
"""

from abc import abstractmethod
from functools import cached_property
from math import prod

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse import csc_array, csr_array
from scipy.special import expit

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import blocks
from recurreg.numerics.virtual_age.shapes import SIGNS, LogLinear, Moments, Shape, Spans, Weibull

MOST_COEFFICIENTS = 200
#: The limit on ``log(1 + oldest / scale)``. No fit comes near it, but an edited file might.
_LONGEST = 80
#: The penalty is 1/2 for a jump in the third derivative at a knot that changes the log hazard by
#: this much at the next knot.
_SHARPEST_CUBIC = 100
#: The penalty is 1/2 for a change of this size in the slope of log hazard against log age.
_SHARPEST_BEND = 100
_STEEPNESS = 16
#: The rows are prepared in blocks of this size, whose temporary arrays fit in the cache.
_BLOCK = 16_384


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
        n_nodes = int(self.cell(np.array([self.oldest]))[0]) + 3
        return self.scale * np.expm1(np.arange(n_nodes) / self.density)

    @cached_property
    def at_nodes(self) -> Floats:
        """The basis functions evaluated at the nodes."""
        return np.ascontiguousarray(self.basis(self.nodes))

    def cell(self, ages: Floats) -> Ints:
        """Find the last node at or below each age.

        Single precision is much faster, and is enough: an age that it puts in the wrong cell is so
        close to the node between the two that either cell gives the same integral.
        """
        logs = np.log(ages * (1 / self.scale) + 1, dtype=np.float32)
        return (logs * self.density).astype(np.int32)

    def over(self, ages: Floats) -> Spans:
        return SplineSpans(self, ages)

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
        # One sparse product with the four powers is several times faster than SciPy's evaluation.
        piece, past_start = self._pieces(ages)
        powers, columns = np.ones((len(ages), 4)), np.empty((len(ages), 4), dtype=np.int32)
        n_pieces, size = self._curve.c.shape[1:]
        for power in range(4):
            if power:
                np.multiply(powers[:, power - 1], past_start, out=powers[:, power])
            columns[:, power] = piece + power * n_pieces
        values = (
            _sparse_rows(powers, columns, 4 * n_pieces) @ self._curve.c[::-1].reshape(-1, size)
        ).T
        values[len(self.knots) :] = self._others(ages)
        return values

    def total(self, ages: Floats, weights: Floats) -> Floats:
        # Summing four powers within each piece avoids evaluating every function at every age.
        piece, past_start = self._pieces(ages)
        sums, terms = [], weights
        for _ in range(4):
            sums.append(np.bincount(piece, terms, len(self._curve.x) - 1))
            terms = terms * past_start
        totals: Floats = np.tensordot(sums[::-1], self._curve.c)
        totals[len(self.knots) :] = [each @ weights for each in self._others(ages)]
        return totals

    def log_slope(self, c: Floats, ages: Floats) -> Floats:
        piece, past_start = self._pieces(ages)
        slope, shifted = np.zeros(len(ages)), ages + self.scale
        for power, coefficients in zip([3, 2, 1], self._curve.c[:3] @ c, strict=True):
            slope *= past_start
            slope += (power * coefficients).take(piece)
        slope /= shifted
        slope += c[len(self.knots)] / self._span
        if self.burst:
            step = self._others(ages)[1]
            slope -= c[-1] * _STEEPNESS * step * (1 - step) / shifted
        return slope

    def includes(self, other: Shape) -> bool:
        return super().includes(other) or isinstance(other, Weibull)

    def _pieces(self, ages: Floats) -> tuple[Ints, Floats]:
        """Find the cubic piece that holds each age, and how far into it the log of the age lies."""
        logs, starts = np.log(ages + self.scale), self._curve.x[:-1]
        piece = (logs >= starts[1:, None]).sum(axis=0, dtype=np.uint8).astype(np.intp)
        logs -= starts.take(piece)
        return piece, logs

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


class SplineSpans(Spans):
    """The integrals of a spline, as a sparse matrix that takes values at the nodes to the rows.

    Within a cell, the integral up to an age is a quadratic in the distance past the cell's first
    node. The matrix has a column for each of the three coefficients of each cell. A row holds the
    powers of that distance at its exit, and minus those at its entry.
    """

    def __init__(self, spline: Spline, ages: Floats) -> None:
        self._spline, self._exits, n_rows = spline, ages[1], ages.shape[1]
        # Outside the ages in use the spline may overflow, so the nodes there are left out.
        first, last = spline.cell(np.array([ages.min(), ages.max()])) if n_rows else (0, 0)
        nodes, self._basis = spline.nodes[first : last + 2], spline.at_nodes[:, first : last + 2]
        self._widths = np.diff(nodes)
        n_cells = len(self._widths)
        powers, columns = np.empty((n_rows, 3, 2)), np.empty((n_rows, 3, 2), dtype=np.int32)
        for rows in blocks(n_rows, _BLOCK):
            # A rounded logarithm may put an age just beyond the cell of the youngest or the oldest.
            cell = np.minimum(np.maximum(spline.cell(ages[:, rows]), first), last) - first
            past_node = ages[:, rows] - nodes.take(cell)
            signed = SIGNS * past_node
            for power, values in enumerate([SIGNS, signed, signed * past_node]):
                for end in range(2):
                    powers[rows, power, end] = values[end]
                    np.add(cell[end], power * n_cells, out=columns[rows, power, end])
        self._rows = _sparse_rows(powers, columns, 3 * n_cells)

    def at_exits(self, rows: Ints, weights: Floats) -> Floats:
        return self._spline.total(self._exits.take(rows), weights)

    def integrals(self, c: Floats) -> Floats:
        """Integrate the hazard alone over each row, at a small part of the cost of `by_row`."""
        hazards = np.exp(c @ self._basis)
        return self._rows @ self._quadratics(hazards[None], hazards.argmin()).ravel()

    def by_row(self, c: Floats) -> Floats:
        hazards = np.exp(c @ self._basis)
        return (self._rows @ self._quadratics(self._basis * hazards, hazards.argmin())).T

    def moments(self, load: Floats) -> Moments:
        ends, linear, square = (self._columns @ load).reshape(3, -1)
        # Each cell's time at risk is shared between the nodes on either side of it.
        halves = np.cumsum(ends[:0:-1])[::-1] * self._widths[:-1] / 2
        exposure = np.zeros(len(ends) + 1)
        exposure[1:] = square / (2 * self._widths)
        exposure[:-1] += linear - exposure[1:]
        exposure[:-2] += halves
        exposure[1:-1] += halves
        basis, exposure = self._basis, np.maximum(exposure, 0)
        return lambda c: (basis * (exposure * np.exp(c @ basis))) @ basis.T

    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        hazards = np.exp(c @ self._basis)
        lines = [hazards[:-1], np.diff(hazards) / self._widths, np.zeros(len(self._widths))]
        return self._spline.log_slope(c, self._exits), self._rows @ np.concatenate(lines)

    @cached_property
    def _columns(self) -> csc_array:
        return self._rows.T

    def _quadratics(self, heights: Floats, least: np.intp) -> Floats:
        """Give the coefficients of the integrals of functions with these `heights` at the nodes.

        The result has a column for each function. The areas are accumulated outwards from the node
        `least`, where the hazard is lowest, or a huge hazard at one end would swamp the sums.
        """
        left, right = heights[:, :-1], heights[:, 1:]
        table = np.empty((3, len(self._widths), len(heights)))
        so_far, linear, square = table.swapaxes(1, 2)
        areas = (left + right) * (self._widths / 2)
        so_far[:, least : least + 1] = 0
        np.cumsum(areas[:, least:-1], axis=1, out=so_far[:, least + 1 :])
        np.cumsum(-areas[:, :least][:, ::-1], axis=1, out=so_far[:, :least][:, ::-1])
        linear[:] = left
        np.multiply(right - left, 0.5 / self._widths, out=square)
        return table.reshape(-1, len(heights))


def _sparse_rows(values: Floats, columns: Ints, n_columns: int) -> csr_array:
    """Make a sparse matrix whose row i has the entries ``values[i]`` in the ``columns[i]``."""
    starts = np.arange(0, values.size + 1, prod(values.shape[1:]), dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), starts), (len(values), n_columns))
