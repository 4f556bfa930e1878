"""Curves and predictions of a virtual-age fit, as functions of the virtual age."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import sites
from recurreg.core.cox_comparison import CoxComparison, compare_first_gaps, fit_first_gaps
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.records import remembered
from recurreg.curves import as_ages, hazard_curve, stacked, warn_if_remote
from recurreg.data.exposure import Exposure
from recurreg.errors import RecurregError, check_alpha, check_choice
from recurreg.models.virtual_age.estimation import VirtualAgeFit, baselines
from recurreg.models.virtual_age.intervals import inner_covariance, resampled_baselines
from recurreg.numerics.frailty import averaged_over_frailty
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline


@remembered
def oldest_ages(fit: VirtualAgeFit) -> Floats:
    """Find the oldest virtual age observed in each stratum."""
    exits = fit.problem.sample.ages(fit.best.effects)[1]
    return np.array([exits[rows].max() for rows in fit.problem.sample.strata])


def default_ages(oldest: float) -> Floats:
    """Give 200 evenly spaced ages, up to the `oldest`."""
    return np.linspace(0, oldest, 201)[1:]


def one_row(fit: VirtualAgeFit, at: Any, centered: bool) -> CovariateRow:
    """Code the row in ``at=``. Without one, the covariates are their means if `centered`, or 0."""
    if at is None:
        return CovariateRow(fit.parameters.centre * bool(centered))
    sites.warn_if_named(fit, at)
    return NewRows.of(fit.info.design.encode(at), []).only_row()


def predict(fit: VirtualAgeFit, data: Any, which: str) -> pd.Series:
    """Give the linear predictor or its exponential, for `data` or else for the fitted rows."""
    check_choice("which", which, ["linear", "hazard_ratio"])
    beta = fit.params[fit.parameters.beta]
    if data is None:
        blanks = fit.data.covariates.blanks
        linear = fit.data.linear_predictor(beta) + sites.fitted_log_frailties(fit)
    else:
        rows = sites.at_their_sites(fit, NewRows.of(fit.info.design.encode(data), []), data)[0]
        blanks, linear = rows.blanks, rows.x @ beta + rows.offset
    values = blanks.spread(linear if which == "linear" else np.exp(linear))
    return pd.Series(values, blanks.index, name=which)


def next_failure(fit: VirtualAgeFit, data: Any, times: Any, virtual_age: Any) -> pd.DataFrame:
    """Predict the cumulative hazard of each row's next failure, from its present virtual age."""
    rows, variance = sites.at_their_sites(fit, NewRows.of(fit.info.design.encode(data), []), data)
    now = rows.ages_now(virtual_age, "virtual_age", data)
    ahead = default_ages(oldest_ages(fit).max()) if times is None else as_ages(times)
    rows.check_grid(ahead)
    hazard = np.empty((len(ahead), len(now)))
    for stratum in np.unique(rows.strata):
        own, baseline = rows.strata == stratum, baselines(fit)[stratum]
        ages, place = np.unique(now[own], return_inverse=True)
        later = ages + np.maximum(ahead, 0)[:, None]
        rise = _within_reach(baseline, "cumulative", later.ravel()).reshape(later.shape)
        # A new unit is exposed to any jump at age 0.
        rise -= _within_reach(baseline, "cumulative", ages) * (ages > 0)
        rise[ahead < 0] = 0
        level = log_risk(fit, fit.best, rows.x[own], rows.offset[own])
        hazard[:, own] = _times_exp(np.maximum(rise, 0)[:, place], level)
    hazard = rows.blanks.spread(averaged_over_frailty(hazard, variance))
    return pd.DataFrame(hazard, pd.Index(ahead, name="time"), rows.blanks.index)


def curves(
    fit: VirtualAgeFit, times: Any, alpha: float, at: CovariateRow, kind: str
) -> pd.DataFrame:
    """Tabulate a row's ``"hazard"`` or ``"cumulative"`` hazard, by stratum unless it names one."""
    check_alpha(alpha)
    warn_if_remote(float(log_risk(fit, fit.best, at.x, at.offset)))
    labels = fit.info.strata.labels if fit.info.strata and at.stratum is None else None
    wanted = {
        stratum: default_ages(oldest_ages(fit)[stratum]) if times is None else as_ages(times)
        for stratum in ([at.stratum or 0] if labels is None else range(len(labels)))
    }

    def values(fitted: Fitted, found: list[FittedBaseline]) -> list[Floats]:
        level = log_risk(fit, fitted, at.x, at.offset)
        return [_times_exp(_within_reach(found[i], kind, x), level) for i, x in wanted.items()]

    estimates, tables = values(fit.best, baselines(fit)), []
    resampled = [values(*each) for each in resampled_baselines(fit)] if fit.is_bootstrap else []
    for place, ((stratum, ages), estimate) in enumerate(
        zip(wanted.items(), estimates, strict=True)
    ):
        if resampled:
            others = np.array([each[place] for each in resampled])
            tables.append(_percentile_curve(ages, estimate, others, alpha))
        else:
            error = _relative_error(fit, stratum, kind, ages, at)
            tables.append(hazard_curve(ages, estimate, error, alpha))
    return tables[0] if labels is None else stacked(tables, labels)


def beside_cox(
    results: Any, fit: VirtualAgeFit, times: Any, alpha: float, at: Any
) -> CoxComparison:
    """Compare the `results` of a fit with a Cox model of the time to each first action."""
    if fit.info.frailty:
        raise RecurregError(
            "Cox's model averages over units and a frailty model does not, so their estimates "
            "should differ. Compare a fit without frailty=."
        )
    layout, row = fit.problem.layout, one_row(fit, at, centered=False)
    is_new = ~layout.stretches.follows_action.take(layout.actions.stretch)
    first = Exposure.in_gaps(layout.history).only(is_new)
    cox = fit_first_gaps(fit.data, first, "breslow", fit.cov_type == "cluster")
    times = np.append(0, default_ages(first.exit.max())) if times is None else times
    ours = curves(fit, times, alpha, row, "cumulative")
    return compare_first_gaps(results, cox, ours, times, alpha, row)


def log_risk(fit: VirtualAgeFit, fitted: Fitted, x: Floats, offset: Floats | float) -> Floats:
    """Give the log risk of some rows, relative to the baseline at the mean covariates."""
    centre, level = fit.parameters.centre, fit.parameters.offset_centre
    return (x - centre) @ fitted.coef[: len(centre)] + offset - level


def _relative_error(
    fit: VirtualAgeFit, stratum: int, kind: str, ages: Floats, at: CovariateRow
) -> Floats:
    """Apply the delta method to the log of a curve."""
    baseline, parameters = baselines(fit)[stratum], fit.parameters
    assert isinstance(baseline, ShapeBaseline)
    ages = np.clip(ages, 0, baseline.reach)
    slopes = np.zeros((len(fit.best.coef), len(ages)))
    slopes[: len(at.x)] = (at.x - parameters.centre)[:, None]
    with np.errstate(all="ignore"):
        if kind == "hazard":
            own = baseline.basis(ages)
        else:
            own = baseline.cumulative_slopes(ages) / baseline.cumulative(ages)
    slopes[parameters.blocks[stratum]] = np.where(np.isfinite(own), own, 0)
    covariance = inner_covariance(fit)[parameters.coefficients, parameters.coefficients]
    return np.sqrt(np.maximum(((covariance @ slopes) * slopes).sum(axis=0), 0))


def _within_reach(baseline: FittedBaseline, kind: str, ages: Floats) -> Floats:
    """Evaluate a baseline. It is 0 before age 0, and NaN past the ages that it covers."""
    values = np.where(ages < 0, 0.0, np.nan)
    known = (ages >= 0) & (ages <= baseline.reach) & (ages < np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        values[known] = getattr(baseline, kind)(ages[known])
    return values


def _times_exp(values: Floats, log_factor: Floats) -> Floats:
    """Multiply on the log scale, so that a huge risk and a hazard of 0 do not give inf * 0."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log(values) + log_factor)


def _percentile_curve(
    ages: Floats, estimate: Floats, resampled: Floats, alpha: float
) -> pd.DataFrame:
    """Summarise the resamples that reach each age, if at least two do."""
    draws, index = pd.DataFrame(resampled), pd.Index(ages, name="time")
    with np.errstate(all="ignore"):
        lower, upper = draws.quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
        error = draws.std().to_numpy()
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    curve = pd.DataFrame({"estimate": estimate, "se": error, "lower": lower, "upper": upper}, index)
    curve.loc[np.isnan(error + estimate), ["se", "lower", "upper"]] = np.nan
    return curve
