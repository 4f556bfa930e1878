"""Where the knots of a spline baseline go."""

from dataclasses import replace

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import map_line, smooth_grid
from recurreg.numerics.virtual_age.shapes import Shape, Weibull
from recurreg.numerics.virtual_age.spline import AgeSpline, LogAgeSpline

#: The share of the events before the first knot of a log-age spline, and after its last.
_TAIL = 0.01
#: Events at the time of the repair before them get a coefficient if they are this many.
_FEWEST_REPEATS, _LEAST_SHARE_OF_REPEATS = 10, 0.02


def place_splines(sample: Sample, n_basis: int | None, in_logs: bool) -> list[Shape]:
    """Give each stratum a spline, with knots at quantiles of its events' ages."""
    ages = sample.ages(pilot_effects(sample))[1]
    oldest = sample.oldest(np.full(2, sample.bounds[0]))
    splines: list[Shape] = []
    for rows, last in zip(sample.strata, oldest, strict=True):
        weights = sample.observed[rows]
        n_events = min(weights.sum(), 100 * np.count_nonzero(weights))
        usual = np.ceil(n_events**0.2) if in_logs else round(n_events**0.2) + 2
        size = n_basis or int(np.clip(usual, 4, 12))
        if in_logs:
            splines.append(_log_age_spline(sample, rows, ages[rows], size, last))
        else:
            splines.append(_age_spline(sample, ages[rows], weights, size, last))
    return splines


def _log_age_spline(
    sample: Sample, rows: slice, ages: Floats, size: int, oldest: float
) -> LogAgeSpline:
    weights, is_later, burst = sample.observed[rows], sample.elapsed[1, rows] > 0, 0.0
    n_later, n_repeats = float(weights @ is_later), float(weights @ ~is_later)
    if n_later and n_repeats >= max(_FEWEST_REPEATS, _LEAST_SHARE_OF_REPEATS * n_later):
        weights, burst = weights * is_later, 2 * sample.same_time_age
    shift = min(sample.shortest_gap / 1000, sample.typical_age / 10_000)
    shares = np.linspace(_TAIL, 1 - _TAIL, size - 1)
    knots = np.quantile(ages, shares, weights=weights, method="inverted_cdf")
    knots = np.maximum(knots, sample.same_time_age)
    knots = knots[np.diff(np.log(knots + shift), prepend=-np.inf) > 1e-6]  # tied ages are one knot
    if len(knots) == 1:
        knots = np.append(knots, knots + sample.typical_age)
    return LogAgeSpline(knots, oldest + sample.same_time_age, shift, burst)


def _age_spline(
    sample: Sample, ages: Floats, weights: Floats, size: int, oldest: float
) -> AgeSpline:
    shares = np.linspace(0, 1, size - 2)[1:-1]
    knots = np.quantile(ages, shares, weights=weights, method="inverted_cdf")
    inside = np.unique(knots[(knots > 0) & (knots < oldest)])
    ends = np.concatenate([[0], inside, [ages.max()]])
    return AgeSpline(inside, (ends[2:] - ends[:-2]) / 2, oldest, sample.typical_age / 4)


def pilot_effects(sample: Sample) -> Floats:
    """Guess the effects from a Weibull baseline on a coarse grid.

    Covariates, frailty and held effects play no part, so that models of the same rows and memory
    get the same knots, and are nested.
    """
    scale = sample.typical_age
    start, stop = sample.elapsed
    plain = replace(
        sample,
        n_strata=1,
        elapsed=np.array([start, np.maximum(stop, scale / 1000)]),  # a Weibull has no event at 0
        x=sample.x[:0],
        offset=0 * sample.offset,
        stratum=0 * sample.stratum,
    )
    surface = LikelihoodSurface(FullLikelihood(plain, [Weibull(scale)], has_frailty=False))
    grid, best = smooth_grid(sample.stretches.most_actions, sample.bounds), np.zeros(2)
    # Both effects move together; then, if there is maintenance, each by itself.
    lines = [(True, True), (False, True), (True, False)]
    for moving in lines if sample.stretches.kinds[1].any() else lines[:1]:
        points = [np.where(moving, value, best) for value in grid]
        values, heights = map_line(surface, points, grid)
        best = np.where(moving, values[heights.argmax()], best)
    return best
