"""Testing whether the fitted hazard changes with age, and in which direction."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, expit

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import Evaluation, FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.shapes import Constant, Shape, Weibull
from recurreg.numerics.virtual_age.surface import Estimator, Fitted, FittedBaseline

_MOST_EVENTS = 2_000


def constant_hazard_test(
    surface: Estimator, held: Floats, best: Fitted, constant: Evaluation | None
) -> float:
    """Return the p-value of the likelihood-ratio test of a constant baseline hazard.

    The alternative is the fitted model or, for a kernel fit, a Weibull model. The free effects are
    not identified under the null hypothesis, and each is counted as one degree of freedom.
    `constant` is the result of `fit_constant`, if the caller has it.
    """
    sample = surface.sample
    if not isinstance(surface, LikelihoodSurface):
        weibulls: list[Shape] = [Weibull(sample.typical_age)]
        surface = LikelihoodSurface(FullLikelihood(sample, weibulls * sample.n_strata, False))
        best = surface.peaks(held)[0]
    constant = constant or fit_constant(surface.likelihood, best)
    df = len(best.coef) - len(constant.coef) + np.isnan(held).sum()
    return float(chdtrc(df, max(2 * (best.loglike - constant.loglike), 0)))


def fit_constant(likelihood: FullLikelihood, best: Fitted) -> Evaluation:
    """Fit the same model with constant baselines, under which the effects change nothing."""
    sample = likelihood.sample
    shapes: list[Shape] = [Constant(sample.typical_age)] * sample.n_strata
    constant = FullLikelihood(sample, shapes, likelihood.frailty is not None)
    surface = LikelihoodSurface(constant)
    if sample.is_large:  # the covariates' coefficients are then a better start than 0
        start = constant.flat[0].copy()
        start[constant.beta] = best.coef[constant.beta]
        surface.suggest(replace(best, coef=start))
    fitted = surface.at(best.effects, 0.01)
    return surface.given(best.effects).at(fitted.coef)


def weight_of_constant(gain: float, n_extra: int, n_params: int, n_events: float) -> float:
    """Return the Akaike weight of a constant baseline, with the small-sample correction (AICc).

    The other model has `n_params` parameters, `n_extra` more than the constant one, and its
    log-likelihood is higher by `gain`. If there are too few events for the correction, the constant
    baseline gets all the weight.
    """
    if n_events <= n_params + 1:
        return 1.0
    small, large = (k + k * (k + 1) / (n_events - k - 1) for k in (n_params - n_extra, n_params))
    return float(expit(large - small - gain))


def is_younger_worse(sample: Sample, best: Fitted, baselines: list[FittedBaseline]) -> bool:
    """Tell whether, on average over the events, reducing the virtual age raises the hazard.

    The fraction removed is theta, but at least one half, so that the check also works at theta = 0.
    """
    ages, share = sample.ages(best.effects)[1], max(best.effects[0], 0.5)
    younger = ages - share * (sample.elapsed[1] if sample.stretches.memory == 1 else ages)
    # Average the hazard over a short time ahead, since a kernel fit's cumulative hazard is a step
    # function and a hazard may be infinite at age 0.
    gain = 0.0
    for baseline, rows, oldest in zip(
        baselines, sample.strata, sample.oldest(best.effects), strict=True
    ):
        events = rows.start + np.flatnonzero(sample.event[rows])
        step = len(events) // _MOST_EVENTS + 1
        events, ahead = events[::step], min(sample.typical_age / 4, oldest / 2)
        before, after = (
            baseline.cumulative(start + ahead) - baseline.cumulative(start) * (start > 0)
            for start in (np.minimum(each[events], oldest - ahead) for each in (ages, younger))
        )
        gain += step * sample.weights[events] @ ((after - before) / (after + before + 1e-300))
    return bool(gain > 0)
