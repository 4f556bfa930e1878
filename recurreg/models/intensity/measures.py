"""The concordance, mean residual life and failure rate of a proportional-intensity fit."""

from dataclasses import replace

import numpy as np

from recurreg._base import Floats
from recurreg.core import cox
from recurreg.core.concordance import Ranking, linear_scores
from recurreg.core.prediction import CovariateRow
from recurreg.core.records import ModelData, without_data_warnings
from recurreg.core.reliability import STEP_WINDOW, FailureRate, Life, Measures
from recurreg.data.timeline import Timeline
from recurreg.models.intensity import curves
from recurreg.models.intensity.estimation import IntensityFit
from recurreg.models.intensity.problem import ByEventNumber
from recurreg.models.intensity.support import find_support
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.residual_life import ResidualLife, StepLife


def _ranking(fit: IntensityFit, data: ModelData, is_fitted: bool) -> Ranking:
    """Rank rows on the model's own age. As in R, the fitted rows include their frailties."""
    cox.refuse_age_terms(fit.info, "concordance()", "Compare such fits by their aic.")
    spec, line = replace(fit.spec, age=replace(fit.spec.age, **data.extras)), Timeline(data.rows)
    with without_data_warnings():
        history = spec.history(line)
        exposure = spec.exposure(line, history if spec.uses_history else None)[0]
    numbers = data.complete(history.event_number)
    scores = linear_scores(data, fit.coefficients, fit.term(numbers).values())
    if is_fitted and fit.point:
        scores += fit.point.logs.take(data.frailty_groups[0])
    return Ranking(exposure, fit.index.separate(data.strata, numbers), scores)


def _life(fit: IntensityFit, row: CovariateRow) -> Life:
    """Describe the gap that ends in some event, averaged over any frailty."""
    baseline, life = _step_life(fit, row, fit.frailty_variance)

    def residual(ages: Floats, limit: float) -> ResidualLife:
        return life.residual_life(ages, limit).outside(_unwatched(fit, row), ages, limit)

    return Life(residual, baseline.last_age, baseline.last_age)


def _rate(fit: IntensityFit, row: CovariateRow) -> FailureRate | None:
    """Read the rate off the cumulative hazard, if earlier events have no effect on it."""
    if fit.spec.age.name != "calendar" or fit.term.names or isinstance(fit.index, ByEventNumber):
        return None
    row = replace(row, event_number=1)
    (baseline, life), (low, high) = _step_life(fit, row, 0.0), _unwatched(fit, row).T

    def rate(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        found = [life.onward(*ends) for ends in zip(starts, stops, strict=True)]
        is_blind = ((starts[:, None] < high) & (low < stops[:, None])).any(axis=1)
        mean, error = np.where(is_blind, np.nan, np.transpose(found) / (stops - starts))
        return mean, error

    return FailureRate.with_errors(rate, STEP_WINDOW, baseline.last_age)


def _step_life(fit: IntensityFit, row: CovariateRow, variance: float) -> tuple[Baseline, StepLife]:
    """Describe the steps of a row's cumulative hazard, averaged over a frailty of some variance."""
    numbers = np.array([row.event_number])
    x = np.append(np.ravel([*fit.term(numbers).values()]), row.x)
    baseline = curves.baseline_for(fit, int(fit.index.find(np.array([row.stratum]), numbers)[0]), x)
    hazard = baseline.hazard(baseline.ages, fit.coefficients, x[None], np.array([row.offset]))
    shared = fit.frailty_variance / (fit.info.n_units if fit.sites is None else len(fit.sites))
    life = StepLife.of_baseline(baseline, hazard[:, 0], x, fit.covariance, variance, shared)
    return baseline, life


def _unwatched(fit: IntensityFit, row: CovariateRow) -> Floats:
    """List the ranges of age at which no row of this row's baseline was at risk."""
    if (support := find_support(fit)) is None:
        return np.zeros((0, 2))
    places = support.places[row.stratum]
    return support.unwatched[places[min(row.event_number or 1, len(places)) - 1]]


MEASURES = Measures(_ranking, _life, _rate)
