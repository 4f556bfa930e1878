"""Points along the ridge of a likelihood, weighted by the profile likelihood of their effects.

When units barely age, very different effects fit about equally well, each with its own baseline.
The ridge that joins those fits is curved, so a single normal distribution cannot approximate it.
"""

from itertools import product

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.search import smooth_grid
from recurreg.numerics.virtual_age.surface import Fitted, SmoothSurface, with_effect

#: By the number of free effects: the number of steps in the first grid, and the largest share of
#: the likelihood that may lie between neighbouring values of an effect.
_FIRST_STEPS, _LARGEST_SHARE = {1: 8, 2: 4}, {1: 0.1, 2: 0.3}
_MOST_HALVINGS, _MOST_POINTS = 30, 64
#: Points with less than this fraction of the largest weight are left out.
_NEGLIGIBLE = 1e-3
#: A point this far below the top of the log-likelihood has no weight, so a rough fit will do.
_WEIGHTLESS = 20.0


def trace_ridge(
    surface: SmoothSurface, held: Floats, best: Fitted, flatten: float = 1.0
) -> tuple[list[Fitted], Floats]:
    """Return fits on a grid of effects, weighted by the profile likelihood around each point.

    The log-likelihood is first divided by `flatten`, which multiplies the variance of the effects.
    """
    free = np.flatnonzero(np.isnan(held))
    if not len(free):
        return [best], np.ones(1)
    sample, known = surface.sample, {tuple(best.effects[free]): best}
    grid = smooth_grid(sample.stretches.most_actions, sample.bounds, _FIRST_STEPS[len(free)])
    axes = [np.union1d(grid, value) for value in best.effects[free]]
    surface.suggest(best)
    floor = best.loglike - _WEIGHTLESS * flatten

    def fit(values: tuple[float, ...]) -> Fitted:
        if values not in known:
            known[values] = surface.roughly_at(with_effect(best.effects, free, values), 1e-4, floor)
        return known[values]

    for _ in range(_MOST_HALVINGS):
        fits = [*map(fit, product(*axes))]
        heights = np.array([each.loglike for each in fits]).reshape([*map(len, axes)])
        density = np.exp((heights - heights.max()) / flatten)
        weights = density * np.prod(np.meshgrid(*map(_widths, axes), indexing="ij"), axis=0)
        weights /= weights.sum()
        finer = [_halved(axes, which, weights) for which in range(len(axes))]
        if [*map(len, finer)] == [*map(len, axes)]:
            break
        axes = finer
    shares = _thinned(weights.ravel())
    return [fits[place] for place in np.flatnonzero(shares)], shares[shares > 0]


def _widths(values: Floats) -> Floats:
    """Give the weights of the trapezoid rule."""
    steps = np.diff(values)
    return (np.append(steps, 0) + np.append(0, steps)) / 2


def _halved(axes: list[Floats], which: int, weights: Floats) -> Floats:
    """Halve the steps of one axis that may hold too much of the likelihood."""
    values = axes[which]
    density = np.moveaxis(weights, which, 0).reshape(len(values), -1).sum(axis=1) / _widths(values)
    is_coarse = np.maximum(density[:-1], density[1:]) * np.diff(values) > _LARGEST_SHARE[len(axes)]
    return np.union1d(values, (values[:-1] + values[1:])[is_coarse] / 2)


def _thinned(weights: Floats) -> Floats:
    """Reduce the weights to at most `_MOST_POINTS` points, by systematic resampling if needed."""
    shares = np.where(weights < _NEGLIGIBLE * weights.max(), 0, weights)
    shares /= shares.sum()
    if np.count_nonzero(shares) <= _MOST_POINTS:
        return shares
    chosen = np.searchsorted(np.cumsum(shares), (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS)
    return np.bincount(chosen, minlength=len(shares)) / _MOST_POINTS
