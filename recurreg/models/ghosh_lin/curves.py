"""The mean counts that a proportional means fit predicts."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Floats
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.curves import as_ages, hazard_curve, stacked, warn_if_remote
from recurreg.models.ghosh_lin.estimation import MeanFit, baselines


def mean_curve(fit: MeanFit, times: Any, alpha: float, at: CovariateRow) -> pd.DataFrame:
    """Tabulate the mean count of one row, in each stratum unless the row names one."""

    def curve(stratum: int) -> pd.DataFrame:
        baseline = baselines(fit)[stratum]
        warn_if_remote(float((at.x - baseline.centre) @ fit.params))
        ages = baseline.ages if times is None else as_ages(times)
        mean = _means(fit, stratum, ages, at.x[None], np.array([at.offset]))[:, 0]
        error = baseline.relative_error(ages, at.x, fit.sandwich)
        return hazard_curve(ages, mean, error, alpha)

    if at.stratum is not None or fit.info.strata is None:
        return curve(at.stratum or 0)
    return stacked([*map(curve, range(fit.info.n_strata))], fit.info.strata.labels)


def predicted_means(fit: MeanFit, data: Any, times: Any) -> pd.DataFrame:
    """Give the mean count of each row of `data`: times by rows."""
    rows = NewRows.of(fit.info.design.encode(data), [])
    if times is None:
        times = np.unique(np.concatenate([each.ages for each in baselines(fit)]))
    ages = as_ages(times)
    rows.check_grid(ages)
    means = np.empty((len(ages), len(rows.x)))
    for stratum in np.unique(rows.strata):
        own = rows.strata == stratum
        means[:, own] = _means(fit, stratum, ages, rows.x[own], rows.offset[own])
    return pd.DataFrame(rows.blanks.spread(means), pd.Index(ages, name="time"), rows.blanks.index)


def _means(fit: MeanFit, stratum: int, ages: Floats, x: Floats, offset: Floats) -> Floats:
    baseline = baselines(fit)[stratum]
    log_risk = (x - baseline.centre) @ fit.params + offset - baseline.level
    with np.errstate(divide="ignore", over="ignore"):  # logs keep 0 times a huge risk at 0
        means = np.exp(np.log(baseline.mean[baseline.steps(ages), None]) + log_risk)
    means[ages > baseline.last_age * (1 + TIME_TOLERANCE)] = np.nan
    return means
