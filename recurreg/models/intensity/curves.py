"""Curves and predictions of a proportional-intensity fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.cox import step_curve
from recurreg.core.prediction import CovariateRow, NewRows, event_numbers
from recurreg.curves import stacked
from recurreg.data.covariates import Blanks
from recurreg.models.intensity.estimation import IntensityFit, baselines


def event_ages(fit: IntensityFit) -> Floats:
    """List the ages at which any of the baselines jumps."""
    return np.unique(np.concatenate([each.ages for each in baselines(fit)]))


def new_rows(fit: IntensityFit, data: Any, event_number: Any) -> NewRows:
    """Code new rows that wait for some event, and find their baselines."""
    covariates = fit.info.design.encode(data)
    numbers = event_numbers(event_number, data, covariates.blanks)
    rows = NewRows.of(covariates, list(fit.term(numbers).values()))
    return replace(rows, strata=fit.index.find(rows.strata, numbers))


def one_row(fit: IntensityFit, at: Any, event_number: int) -> CovariateRow:
    """Code the row in ``at=``. Without one, every covariate is zero."""
    if at is not None:
        return new_rows(fit, at, event_number).only_row()
    number = event_numbers(event_number, {}, Blanks.find([], pd.RangeIndex(1)))
    own = np.ravel(list(fit.term(number).values()))
    x = np.append(own, np.zeros(len(fit.coefficients) - len(own)))
    return CovariateRow(x, event_number=int(number[0]))


def linear_predictor(fit: IntensityFit, data: Any, event_number: Any) -> tuple[Blanks, Floats]:
    """Compute the linear predictor of the complete rows of `data`, or of the fitted rows."""
    if data is not None:
        rows = new_rows(fit, data, 1 if event_number is None else event_number)
        return rows.blanks, rows.x @ fit.coefficients + rows.offset
    blanks, linear = fit.data.covariates.blanks, fit.data.linear_predictor(fit.coefficients)
    if event_number is not None:
        for place, column in enumerate(fit.term(event_numbers(event_number, {}, blanks)).values()):
            linear += fit.params[place] * (column - fit.data.exog[:, place])
    return blanks, linear


def cumulative_hazard(
    fit: IntensityFit, times: Any, alpha: float, at: CovariateRow, variance: float = 0.0
) -> pd.DataFrame:
    """Tabulate the cumulative hazard of one row, in each stratum unless it names one.

    With a frailty `variance`, the curve is that of a unit whose frailty is unknown.
    """

    def curve(place: int) -> pd.DataFrame:
        baseline = baselines(fit)[place]
        return step_curve(baseline, fit.coefficients, fit.covariance, times, alpha, at, variance)

    if at.stratum is not None or fit.index.strata is None:
        return curve(at.stratum or 0)
    if at.event_number is None:
        labels = fit.index.strata.labels
        return stacked([curve(place) for place in range(len(labels))], labels)
    given = np.arange(fit.info.n_strata)
    curves = [*map(curve, fit.index.find(given, np.full(len(given), at.event_number)).tolist())]
    return stacked(curves, fit.info.strata.labels) if fit.info.strata else curves[0]
