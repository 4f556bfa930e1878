"""Choosing the number and the positions of the knots of a spline baseline."""

from dataclasses import replace

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import map_line, smooth_grid
from recurreg.numerics.virtual_age.shapes import Shape, Weibull
from recurreg.numerics.virtual_age.spline import AgeSpline, LogAgeSpline
from recurreg.numerics.virtual_age.surface import Fitted

#: The share of the events before the first knot of a log-age spline, and after its last.
_TAIL = 0.01
#: A bathtub hazard has few early failures, spread over a wide range of log age, which the usual
#: knots can miss. The spline may then get extra *early knots* at these quantiles of the event ages.
_EARLY = (0.03, 0.1)
#: Early knots are considered only for this range of event counts. With fewer events they make the
#: confidence intervals too narrow, and with more the usual knots are numerous enough.
_EVENTS_FOR_EARLY_KNOTS = (200, 30_000)
#: The early knots are added if they raise the log-likelihood by more than this. That costs another
#: fit, so it is tried only for a spline with at most this many coefficients.
_DECISIVE, _SMALL_SPLINE = 9.0, 5
#: With at least this many events, any bathtub hazard gets them. A misfit that is too small to
#: detect would otherwise bias theta by about half of its standard error.
_EVENTS_FOR_BATHTUB = 1_000
#: A *repeat* is an event at the very time of the previous repair. Repeats get a coefficient of
#: their own if there are at least this many, and at least this many for each other event.
_FEWEST_REPEATS, _LEAST_SHARE_OF_REPEATS = 10, 0.02


def place_splines(sample: Sample, n_basis: int | None, in_logs: bool) -> list[Shape]:
    """Give each stratum a spline, with knots at quantiles of its events' ages."""
    pilot = pilot_effects(sample)
    ages, oldest = sample.ages(pilot)[1], sample.oldest(np.full(2, sample.bounds[0]))
    splines: list[Shape] = []
    for rows, last in zip(sample.strata, oldest, strict=True):
        weights = sample.observed[rows]
        n_events = float(min(weights.sum(), 100 * np.count_nonzero(weights)))
        usual = np.ceil(n_events**0.2) if in_logs else round(n_events**0.2) + 2
        size = n_basis or int(np.clip(usual, 4, 12))
        if not in_logs:
            splines.append(_age_spline(sample, ages[rows], weights, size, last))
            continue
        shares = np.linspace(_TAIL, 1 - _TAIL, size - 1)
        spline = _log_age_spline(sample, rows, ages[rows], shares, last)
        fewest, most = _EVENTS_FOR_EARLY_KNOTS
        if n_basis is None and fewest <= n_events <= most:
            richer = _log_age_spline(sample, rows, ages[rows], np.union1d(shares, _EARLY), last)
            if _needs_early_knots(sample.take(np.r_[rows]), pilot, spline, richer, n_events):
                spline = richer
        splines.append(spline)
    return splines


def _needs_early_knots(
    sample: Sample, effects: Floats, simple: LogAgeSpline, richer: LogAgeSpline, n_events: float
) -> bool:
    """Tell whether the `richer` spline is needed, from fits without covariates or frailty."""

    def fit(spline: Shape) -> Fitted:
        return LikelihoodSurface(FullLikelihood(_plain(sample), [spline], False)).at(effects, 0.1)

    fitted = fit(simple)
    log_hazards = fitted.coef @ simple.basis(simple.knots)
    lowest = log_hazards.argmin()
    fall_and_rise = log_hazards[0], log_hazards[lowest:].max()
    # A slight rise is enough. The effects come from a Weibull fit, which gets the virtual ages of a
    # bathtub somewhat wrong and so flattens its shape.
    is_bathtub = min(fall_and_rise) > log_hazards[lowest] + np.log(1.2)
    if is_bathtub and n_events >= _EVENTS_FOR_BATHTUB:
        return True
    return len(simple.knots) < _SMALL_SPLINE and fit(richer).loglike - fitted.loglike > _DECISIVE


def _plain(sample: Sample) -> Sample:
    """Leave out the covariates, the offset and the strata."""
    return replace(
        sample, n_strata=1, x=sample.x[:0], offset=0 * sample.offset, stratum=0 * sample.stratum
    )


def _log_age_spline(
    sample: Sample, rows: slice, ages: Floats, shares: Floats, oldest: float
) -> LogAgeSpline:
    """Make a spline in log age, with knots at the quantiles `shares` of the event ages."""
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
    # A repeat is counted at a slightly later age, so the spline must extend past the oldest one.
    return LogAgeSpline(knots, 2 * oldest + sample.same_time_age, shift, burst)


def _age_spline(
    sample: Sample, ages: Floats, weights: Floats, size: int, oldest: float
) -> AgeSpline:
    """Make a B-spline of `size` coefficients, with knots at even quantiles of the event ages."""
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
    # A Weibull likelihood is undefined for an event at age 0, so such events are moved a little.
    plain = replace(_plain(sample), elapsed=np.array([start, np.maximum(stop, scale / 1000)]))
    surface = LikelihoodSurface(FullLikelihood(plain, [Weibull(scale)], has_frailty=False))
    grid, best = smooth_grid(sample.stretches.most_actions, sample.bounds), np.zeros(2)
    # First vary both effects together. Then, if there is maintenance, vary each by itself.
    lines = [(True, True), (False, True), (True, False)]
    for moving in lines if sample.stretches.kinds[1].any() else lines[:1]:
        points = [np.where(moving, value, best) for value in grid]
        values, heights = map_line(surface, points, grid)
        best = np.where(moving, values[heights.argmax()], best)
    return best
