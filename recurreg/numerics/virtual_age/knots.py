"""Where the knots of a spline baseline go."""

from dataclasses import replace

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import rough_heights, smooth_grid
from recurreg.numerics.virtual_age.shapes import Shape, Weibull
from recurreg.numerics.virtual_age.spline import Spline


def place_splines(sample: Sample, n_basis: int | None) -> list[Shape]:
    """Give each stratum a spline, with knots at quantiles of its events' ages."""
    ages, oldest = sample.ages(pilot_effects(sample))[1], sample.oldest(np.zeros(2))
    splines: list[Shape] = []
    for rows, last in zip(sample.strata, oldest, strict=True):
        weights = sample.observed[rows]
        n_events = min(weights.sum(), 100 * np.count_nonzero(weights))
        size = n_basis or int(np.clip(round(n_events**0.2) + 2, 4, 12))
        shares = np.linspace(0, 1, size - 2)[1:-1]
        knots = np.quantile(ages[rows], shares, weights=weights, method="inverted_cdf")
        inside = np.unique(knots[(knots > 0) & (knots < last)])
        splines.append(Spline(inside, last, sample.typical_age / 4))
    return splines


def pilot_effects(sample: Sample) -> Floats:
    """Guess the effects, taken to be equal, from a Weibull baseline on a coarse grid.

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
    points = [np.full(2, each) for each in smooth_grid(sample.stretches.most_actions, n_axes=2)]
    return points[int(rough_heights(surface, points).argmax())]
