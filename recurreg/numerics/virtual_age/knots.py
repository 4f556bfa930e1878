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
#: A small spline can miss the early failures of a bathtub, which are few but span many log ages. It
#: gets knots at these shares of the events too, if the log-likelihood gains decisively by them.
_EARLY, _DECISIVE, _FEWEST_FOR_EARLY_KNOTS = (0.03, 0.1), 9.0, 200
#: Events at the time of the repair before them get a coefficient if they are this many.
_FEWEST_REPEATS, _LEAST_SHARE_OF_REPEATS = 10, 0.02


def place_splines(sample: Sample, n_basis: int | None, in_logs: bool) -> list[Shape]:
    """Give each stratum a spline, with knots at quantiles of its events' ages."""
    pilot = pilot_effects(sample)
    ages, oldest = sample.ages(pilot)[1], sample.oldest(np.full(2, sample.bounds[0]))
    splines: list[Shape] = []
    for rows, last in zip(sample.strata, oldest, strict=True):
        weights = sample.observed[rows]
        n_events = min(weights.sum(), 100 * np.count_nonzero(weights))
        usual = np.ceil(n_events**0.2) if in_logs else round(n_events**0.2) + 2
        size = n_basis or int(np.clip(usual, 4, 12))
        if not in_logs:
            splines.append(_age_spline(sample, ages[rows], weights, size, last))
            continue
        shares = np.linspace(_TAIL, 1 - _TAIL, size - 1)
        spline = _log_age_spline(sample, rows, ages[rows], shares, last)
        if n_basis is None and size < 6 and n_events >= _FEWEST_FOR_EARLY_KNOTS:
            richer = _log_age_spline(sample, rows, ages[rows], np.union1d(shares, _EARLY), last)
            if _gain(sample.take(np.r_[rows]), pilot, spline, richer) > _DECISIVE:
                spline = richer
        splines.append(spline)
    return splines


def _gain(sample: Sample, effects: Floats, simple: Shape, richer: Shape) -> float:
    """Give what a richer baseline adds to the log-likelihood, without covariates or frailty."""
    likelihoods = (FullLikelihood(_plain(sample), [each], False) for each in (simple, richer))
    low, high = (LikelihoodSurface(each).at(effects, 0.1).loglike for each in likelihoods)
    return high - low


def _plain(sample: Sample) -> Sample:
    """Leave out the covariates, the offset and the strata."""
    return replace(
        sample, n_strata=1, x=sample.x[:0], offset=0 * sample.offset, stratum=0 * sample.stratum
    )


def _log_age_spline(
    sample: Sample, rows: slice, ages: Floats, shares: Floats, oldest: float
) -> LogAgeSpline:
    weights, is_later, burst = sample.observed[rows], sample.elapsed[1, rows] > 0, 0.0
    n_later, n_repeats = float(weights @ is_later), float(weights @ ~is_later)
    if n_later and n_repeats >= max(_FEWEST_REPEATS, _LEAST_SHARE_OF_REPEATS * n_later):
        weights, burst = weights * is_later, 2 * sample.same_time_age
    shift = min(sample.shortest_gap / 1000, sample.typical_age / 10_000)
    knots = np.quantile(ages, shares, weights=weights, method="inverted_cdf")
    knots = np.maximum(knots, sample.same_time_age)
    knots = knots[np.diff(np.log(knots + shift), prepend=-np.inf) > 1e-6]  # tied ages are one knot
    if len(knots) == 1:
        knots = np.append(knots, knots + sample.typical_age)
    # Events at the time of a repair are counted later, so the nodes must run past the oldest age.
    return LogAgeSpline(knots, 2 * oldest + sample.same_time_age, shift, burst)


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
    # A Weibull has no event at age 0.
    plain = replace(_plain(sample), elapsed=np.array([start, np.maximum(stop, scale / 1000)]))
    surface = LikelihoodSurface(FullLikelihood(plain, [Weibull(scale)], has_frailty=False))
    grid, best = smooth_grid(sample.stretches.most_actions, sample.bounds), np.zeros(2)
    # Both effects move together; then, if there is maintenance, each by itself.
    lines = [(True, True), (False, True), (True, False)]
    for moving in lines if sample.stretches.kinds[1].any() else lines[:1]:
        points = [np.where(moving, value, best) for value in grid]
        values, heights = map_line(surface, points, grid)
        best = np.where(moving, values[heights.argmax()], best)
    return best
