"""A cubic B-spline for the log of the baseline.

Its hazard has no closed integral, so it is taken as linear between close nodes. Any row's
integral is then a weighted sum of the hazard at the nodes, and all rows together come down to an
exposure at each node. The nodes are even in ``log(1 + age / scale)``: they resolve the ages of
good repairs and of useless ones alike, and an age finds its cell without a search.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from recurreg._base import Floats, Ints
from recurreg.numerics.virtual_age.shapes import LogLinear, Shape, Spans

#: Cells to each unit of ``log(1 + age / scale)``. Integrals are right to about five digits.
_DENSITY = 768
#: A change of cubic at a knot costs 1/2 if it moves the log hazard this much by the next knot.
_SHARPEST = 100


class Spline(Shape):
    """A spline on the ages from 0 to `oldest`, with interior `knots` about `spacing` apart.

    For some effects a knot lies just below the oldest event, where a free spline would put a spike
    of unbounded likelihood. A faint penalty on the jumps of the third derivative rules that out.
    """

    extrapolates = False

    def __init__(self, knots: Floats, spacing: Floats, oldest: float, scale: float) -> None:
        self.knots, self.spacing, self.oldest = knots, spacing, oldest
        self._padded = np.concatenate([np.zeros(4), knots, np.full(4, oldest)])
        size = len(knots) + 4
        self.names, self.level = tuple(f"spline{j + 1}" for j in range(size)), np.ones(size)
        super().__init__(scale)
        self._basis = BSpline(self._padded, np.eye(size), 3)
        jumps = np.diff(self._basis(self._padded[3:-4], nu=3), axis=0)
        self.roughness = jumps * spacing[:, None] ** 3 / (6 * _SHARPEST)
        self.nodes = scale * np.expm1(np.arange(int(self.cell(np.array(oldest))) + 3) / _DENSITY)
        self.at_nodes = self.basis(self.nodes)

    def basis(self, ages: Floats) -> Floats:
        return self._basis(ages).T

    def over(self, ages: Floats) -> Spans:
        return _SplineSpans(self, ages)

    def includes(self, other: Shape) -> bool:
        if isinstance(other, Spline):
            return all(
                np.isclose(knot, self.knots, rtol=1e-9, atol=0).any() for knot in other.knots
            )
        return isinstance(other, LogLinear)

    def cell(self, ages: Floats) -> Ints:
        """Find the last node at or below each age."""
        return (np.log1p(ages / self.scale) * _DENSITY).astype(np.int32)

    def log_slope(self, c: Floats, ages: Floats) -> Floats:
        """Differentiate the log hazard by the age."""
        return BSpline.construct_fast(self._padded, c, 3)(ages, nu=1)


class _SplineSpans(Spans):
    def __init__(self, spline: Spline, ages: Floats) -> None:
        self._spline, self._exits = spline, ages[1]
        cell = spline.cell(ages)
        # Beyond the ages in use the spline is free to overflow, so those nodes are left out.
        first, last = (cell.min(), cell.max()) if cell.size else (0, 0)
        nodes, self._basis = spline.nodes[first : last + 2], spline.at_nodes[:, first : last + 2]
        self._cell, self._widths = cell - first, np.diff(nodes)
        past_node = ages - nodes.take(self._cell)
        self._share = past_node / self._widths.take(self._cell)

        # The integral up to an age is that up to its node, plus parts of two nodes' hazards.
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
        return self._spline.basis(self._exits.take(counted)) @ weights.take(counted)

    def by_row(self, c: Floats) -> Floats:
        heights = self._basis * np.exp(c @ self._basis)
        so_far = np.zeros_like(heights)
        np.cumsum((heights[:, :-1] + heights[:, 1:]) * self._widths / 2, axis=1, out=so_far[:, 1:])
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
