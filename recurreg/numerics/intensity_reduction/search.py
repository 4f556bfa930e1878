"""Finding the highest point of the likelihood of intensity reduction.

A hazard that falls with age would be reduced below 0 sooner or later. The parameter space is
therefore in two parts: a shape of 1 or more with any rho from 0 to 1, and any shape with rho = 0.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.bounded import Bounds, Summit, maximise_within
from recurreg.numerics.intensity_reduction.likelihood import (
    LEVEL,
    RHO,
    SHAPE,
    Evaluation,
    RepairedRows,
)
from recurreg.numerics.newton import Maximum
from recurreg.numerics.power_law import SHAPE_LIMITS

#: The profile over rho can have several peaks, so the search first visits these values.
_GRID = (0.0, 0.1, 0.35, 0.65, 0.9)


@dataclass(frozen=True)
class ReductionSearch:
    """The best fit, with the simpler ones that it was compared with."""

    constant: Maximum
    """The coefficients of the covariates under a constant rate."""
    steady: Summit[Evaluation]
    """The same fit as a point of the whole parameter space."""
    minimal: Summit[Evaluation]
    """The fit with rho = 0 and any shape."""
    best: Summit[Evaluation]
    ageing: Summit[Evaluation]
    """The best fit with a shape of 1 or more, and so within `bounds`."""
    bounds: Bounds
    visited: list[Floats]
    """The best parameters at each value of the grid that is not far below the top."""


def search(rows: RepairedRows, rho: float | None = None, maxiter: int = 100) -> ReductionSearch:
    """Maximise the likelihood, with `rho` held at a value if one is given."""
    constant, level = rows.constant_rate().fit(maxiter)
    start = np.array([0, *constant.params, 1, level])
    low, high = np.full((2, len(start)), [[-np.inf], [np.inf]])
    low[SHAPE], high[SHAPE] = SHAPE_LIMITS
    any_shape = Bounds(low, high).holding(RHO, 0)
    steady = maximise_within(rows.at, start, any_shape.holding(SHAPE, 1), maxiter)
    minimal = maximise_within(rows.at, start, any_shape, maxiter)
    if rho == 0:
        return ReductionSearch(constant, steady, minimal, minimal, minimal, any_shape, [])

    low[SHAPE], (low[RHO], high[RHO]) = 1, (0, 1) if rho is None else (rho, rho)
    bounds = Bounds(low, high)
    visited, start = [], (minimal if minimal.params[SHAPE] > 1 else steady).params
    for value in _GRID if rho is None else [rho]:
        held = bounds.holding(RHO, value)
        visited.append(maximise_within(rows.at, _feasible(rows, start, value), held, maxiter, 0.05))
        start = visited[-1].params
    heights = np.array([-np.inf, *(each.point.loglike for each in visited), -np.inf])
    peaks = np.flatnonzero(heights[1:-1] >= np.maximum(heights[:-2], heights[2:]))
    summits = [maximise_within(rows.at, visited[peak].params, bounds, maxiter) for peak in peaks]
    best = ageing = max(summits, key=lambda summit: summit.point.loglike)
    if rho is None and minimal.params[SHAPE] < 1 and minimal.point.loglike > best.point.loglike:
        best = minimal
    params = [each.params for each in visited if each.point.loglike > ageing.point.loglike - 10]
    return ReductionSearch(constant, steady, minimal, best, ageing, bounds, params)


def _feasible(rows: RepairedRows, params: Floats, rho: float) -> Floats:
    """Change rho, and the level with it so that the expected failures are the observed ones."""
    params = params.copy()
    # With a shape of 1, repeated reductions can leave an intensity that is lost in rounding.
    params[RHO], params[SHAPE] = rho, max(params[SHAPE], 1 + rho / 4)
    if (point := rows.at(params)).loglike > -np.inf:
        params[LEVEL] += np.log(rows.observed.sum() / (rows.weights @ point.expected))
    return params
