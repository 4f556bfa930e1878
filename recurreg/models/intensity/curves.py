"""Curves and predictions of a proportional-intensity fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import cox, sites
from recurreg.core.prediction import CovariateRow, NewRows, event_numbers
from recurreg.core.records import remembered
from recurreg.curves import as_ages, stacked
from recurreg.data.covariates import Blanks
from recurreg.models.intensity.estimation import IntensityFit, baselines
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.frailty import averaged_over_frailty


def event_ages(fit: IntensityFit) -> Floats:
    """List the ages at which any of the baselines jumps."""
    return np.unique(np.concatenate([each.ages for each in baselines(fit)]))


@remembered
def _age_factors(fit: IntensityFit) -> list[Floats] | None:
    """With ``tt()`` terms, give the factor of each column at the ages of each baseline's jumps."""
    info, ages = fit.info, [each.ages for each in baselines(fit)]
    terms = cox.age_terms(info.design, info.terms, info.coefficient_names, np.concatenate(ages))
    if terms is None:
        return None
    return np.split(terms.values[terms.function_of].T, np.cumsum([*map(len, ages)])[:-1])


def baseline_for(fit: IntensityFit, place: int, x: Floats) -> Baseline:
    """Give a baseline that suits the row `x`, with any effects that change with age folded in."""
    baseline, factors = baselines(fit)[place], _age_factors(fit)
    return baseline if factors is None else baseline.following(x, factors[place], fit.coefficients)


def next_event(
    fit: IntensityFit, data: Any, times: Any, event_number: Any, age: Any, is_averaged: bool
) -> pd.DataFrame:
    """Predict each row's cumulative hazard from its `age`, averaged over any frailty or not."""
    rows, variance = sites.at_their_sites(fit, new_rows(fit, data, event_number), data)
    now = rows.ages_now(age, "age", data)
    ahead = event_ages(fit) if times is None else as_ages(times)
    rows.check_grid(ahead)
    if not now.any():
        hazard = _hazards(fit, rows, ahead)
    else:
        later = np.where(ahead[:, None] < 0, -1, now + ahead[:, None])
        so_far = _hazards(fit, rows, np.where(now > 0, now, -1)[None, :])
        hazard = np.maximum(_hazards(fit, rows, later) - so_far, 0)
        if is_averaged:  # having lasted so long makes a low frailty more likely
            hazard /= 1 + variance * so_far
    hazard = averaged_over_frailty(hazard, variance) if is_averaged else hazard
    return pd.DataFrame(rows.blanks.spread(hazard), pd.Index(ahead, name="time"), rows.blanks.index)


def _hazards(fit: IntensityFit, rows: NewRows, ages: Floats) -> Floats:
    """Give the cumulative hazards at `ages`, which the rows share or have a column of each."""
    hazard, factors = np.empty((len(ages), len(rows.x))), _age_factors(fit)
    for place in np.unique(rows.strata):
        own, baseline = rows.strata == place, baselines(fit)[place]
        given = ages if ages.ndim == 1 else ages[:, own], fit.coefficients, rows.x[own]
        if factors is None:
            hazard[:, own] = baseline.hazard(*given, rows.offset[own])
        else:
            hazard[:, own] = baseline.varying_hazard(*given, rows.offset[own], factors[place])
    return hazard


def new_rows(fit: IntensityFit, data: Any, event_number: Any) -> NewRows:
    """Code new rows that wait for some event, and find their baselines."""
    covariates = fit.info.design.encode(data)
    numbers = event_numbers(event_number, data, covariates.blanks)
    rows = NewRows.of(covariates, list(fit.term(numbers).values()))
    return replace(rows, strata=fit.index.find(rows.strata, numbers))


def one_row(fit: IntensityFit, at: Any, event_number: int) -> CovariateRow:
    """Code the row in ``at=``. Without one, every covariate is zero."""
    if at is not None:
        sites.warn_if_named(fit, at)
        return new_rows(fit, at, event_number).only_row()
    number = event_numbers(event_number, {}, Blanks.find([], pd.RangeIndex(1)))
    own = np.ravel(list(fit.term(number).values()))
    x = np.append(own, np.zeros(len(fit.coefficients) - len(own)))
    return CovariateRow(x, event_number=int(number[0]))


def linear_predictor(fit: IntensityFit, data: Any, event_number: Any) -> tuple[Blanks, Floats]:
    """Compute the linear predictor of the complete rows of `data`, or of the fitted rows."""
    cox.refuse_age_terms(fit.info, "predict()", "Use predict_cumulative_hazard().")
    if data is not None:
        rows = new_rows(fit, data, 1 if event_number is None else event_number)
        rows = sites.at_their_sites(fit, rows, data)[0]
        return rows.blanks, rows.linear_predictor(fit.coefficients)
    fit.info.refuse_on_dask("predict() without exog", "Pass the rows to predict, in memory.")
    blanks, linear = fit.data.covariates.blanks, fit.data.linear_predictor(fit.coefficients)
    linear += sites.fitted_log_frailties(fit)
    if event_number is not None:
        own = fit.term(event_numbers(event_number, {}, blanks))
        for place, (name, column) in enumerate(own.items()):
            linear += fit.params[place] * (column - fit.data.own[name])
    return blanks, linear


def cumulative_hazard(
    fit: IntensityFit, times: Any, alpha: float, at: CovariateRow, variance: float = 0.0
) -> pd.DataFrame:
    """Tabulate the cumulative hazard of one row, in each stratum unless it names one.

    With a frailty `variance`, the curve is that of a unit whose frailty is unknown.
    """

    def curve(place: int) -> pd.DataFrame:
        baseline = baseline_for(fit, place, at.x)
        return cox.step_curve(
            baseline, fit.coefficients, fit.covariance, times, alpha, at, variance
        )

    if at.stratum is not None or fit.index.strata is None:
        return curve(at.stratum or 0)
    if at.event_number is None:
        labels = fit.index.strata.labels
        return stacked([curve(place) for place in range(len(labels))], labels)
    given = np.arange(fit.info.n_strata)
    curves = [*map(curve, fit.index.find(given, np.full(len(given), at.event_number)).tolist())]
    return stacked(curves, fit.info.strata.labels) if fit.info.strata else curves[0]
