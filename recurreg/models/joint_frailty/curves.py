"""The two fitted rates of a joint frailty model, and the curves that follow from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from recurreg._base import Floats, Ints
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.records import from_rows, remembered
from recurreg.curves import as_ages, hazard_curve, stacked, warn_if_remote
from recurreg.errors import check_size
from recurreg.models.joint_frailty.estimation import JointFit, working_order, working_slopes
from recurreg.models.joint_frailty.problem import KINDS
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.terminal.quadrature import Posterior

#: The mean count is integrated over at most about this many ages.
_N_AGES = 1000


@dataclass(frozen=True)
class PowerLaw:
    """A Weibull baseline, which can stand in for a step `Baseline`.

    Its log is ``height + shape * (log(age) - pivot)``, for the covariates `centre` and an offset of
    `level`. The shape and the height are the last two of `size` parameters.
    """

    shape: float
    height: float
    pivot: float
    centre: Floats
    level: float
    last_age: float
    size: int

    @property
    def ages(self) -> Floats:
        """Ages that show the curve, and that lie closer together where it may be steep."""
        return self.last_age * np.linspace(0, 1, 201)[1:] ** 2

    def hazard(self, times: Floats, params: Floats, x: Floats, offset: Floats) -> Floats:
        """Give the cumulative rate: times by rows of `x`."""
        log_risk = (x - self.centre) @ params + offset - self.level
        with np.errstate(divide="ignore", over="ignore"):
            logs = self.height + self.shape * (np.log(np.maximum(times, 0)) - self.pivot)
            return np.exp(logs[:, None] + log_risk)

    def relative_error(self, times: Floats, covariance: Floats, x: Floats) -> Floats:
        """Give the standard error of the log of `hazard`, for one row of covariates `x`."""
        slope = np.zeros((len(times), self.size))
        slope[:, : len(x)], slope[:, -1] = x - self.centre, 1
        slope[:, -2] = np.log(np.where(times > 0, times, 1)) - self.pivot
        return np.sqrt(np.maximum((slope @ covariance * slope).sum(axis=1), 0)) * (times > 0)


def own_first(fit: JointFit, kind: int) -> Ints:
    """Order the working parameters for one rate: its coefficients first, and its baseline last."""
    size = fit.n_columns
    coefficients = np.roll(np.arange(2 * size), size * kind)
    shapes = np.roll(np.arange(2 * size + 2, len(fit.working)), 2 * (1 - kind))
    return np.concatenate([coefficients, [2 * size, 2 * size + 1], shapes])


def coefficients(fit: JointFit, kind: int) -> Floats:
    """Give the coefficients of the events, which are kind 0, or of death."""
    return fit.working[kind * fit.n_columns :][: fit.n_columns]


@remembered
def baselines(fit: JointFit) -> list[Baseline | PowerLaw]:
    """Give the two baselines, at a frailty of 1. Each orders the parameters by `own_first`."""
    best = from_rows(fit.maximum)
    point, likelihood, found = best.point, best.point.likelihood, list[Baseline | PowerLaw]()
    for kind, pivot in enumerate(likelihood.pivots):
        shape, height = fit.working[own_first(fit, kind)[-2:]].tolist()
        last_age = float(fit.problem.follow_up.lives.stop.max())
        at = likelihood.centre, likelihood.levels[kind], last_age
        found.append(PowerLaw(shape, height, pivot, *at, len(fit.working)))
    for kind, steps in enumerate(point.step_baselines(best.profile)):
        mean_x = steps.mean_x / np.maximum(working_slopes(point), 1e-300)
        found.append(replace(steps, mean_x=mean_x[:, working_order(point)[own_first(fit, kind)]]))
    return found


def cumulative_rates(fit: JointFit, times: Any, alpha: float, at: CovariateRow) -> pd.DataFrame:
    """Tabulate both cumulative rates of one row, at a frailty of 1."""

    def curve(kind: int) -> pd.DataFrame:
        baseline, beta, order = baselines(fit)[kind], coefficients(fit, kind), own_first(fit, kind)
        warn_if_remote(float((at.x - baseline.centre) @ beta))
        ages = baseline.ages if times is None else as_ages(times)
        rate = baseline.hazard(ages, beta, at.x[None], np.array([0 if kind else at.offset]))
        error = baseline.relative_error(ages, fit.working_covariance[np.ix_(order, order)], at.x)
        return hazard_curve(ages, rate[:, 0], error, alpha)

    return stacked([curve(0), curve(1)], pd.Index(KINDS, name="kind"))


def predicted(fit: JointFit, data: Any, times: Any, is_mean: bool) -> pd.DataFrame:
    """Tabulate the mean count, or the survival, of new units with the covariates in `data`."""
    rows = NewRows.of(fit.info.design.encode(data), [])
    ages = baselines(fit)[not is_mean].ages if times is None else as_ages(times)
    rows.check_grid(ages)
    values = mean_counts(fit, rows.x, rows.offset, ages) if is_mean else survival(fit, rows.x, ages)
    return pd.DataFrame(rows.blanks.spread(values), pd.Index(ages, name="time"), rows.blanks.index)


def survival(fit: JointFit, x: Floats, ages: Floats) -> Floats:
    """Give the probability of being alive, averaged over the frailty: ages by rows of `x`."""
    hazard = baselines(fit)[1].hazard(ages, coefficients(fit, 1), x, np.zeros(len(x)))
    return _averaged(fit, hazard, 0)


def mean_counts(fit: JointFit, x: Floats, offset: Floats, ages: Floats) -> Floats:
    """Integrate the rate of events times the chance of being alive: ages by rows of `x`."""
    (events, deaths), is_known = baselines(fit), np.isfinite(ages)
    grid = events.ages[:: len(events.ages) // _N_AGES + 1]
    if isinstance(events, PowerLaw):
        grid = ages[is_known].max(initial=0) * np.linspace(0, 1, _N_AGES) ** 3
    grid = np.union1d(np.append(grid, 0), np.maximum(ages[is_known], 0))
    check_size(len(grid), 4 * len(x), "The table of ages by rows", "Predict for fewer rows.")
    rises = np.diff(events.hazard(grid, coefficients(fit, 0), x, offset), axis=0, prepend=0)
    # A step's events come just before any deaths at their age. Other rises are spread out.
    is_exact = isinstance(events, Baseline) and len(events.ages) < _N_AGES
    before = np.append(-1, grid[1:] * (1 - 1e-9) if is_exact else (grid[1:] + grid[:-1]) / 2)
    hazard = deaths.hazard(before, coefficients(fit, 1), x, np.zeros(len(x)))
    means = np.cumsum(rises * _averaged(fit, hazard, 1), axis=0)
    found = means[np.searchsorted(grid, ages).clip(0, len(grid) - 1)] * (ages >= 0)[:, None]
    return np.where(is_known[:, None], found, np.nan)


def _averaged(fit: JointFit, hazards: Floats, power: int) -> Floats:
    """Average ``z**power * exp(-z**alpha * hazard)`` over the frailty z, by way of a table."""
    if not fit.frailty_variance:
        return np.exp(-hazards)
    logs = np.linspace(-30, 12, 841)
    none = np.zeros(len(logs))
    posterior = Posterior(none + power, none, none, np.exp(logs), fit.frailty_variance, fit.alpha)
    spline, is_known = CubicSpline(logs, posterior.integrals().values), ~np.isnan(hazards)
    averages = np.where(is_known, 1.0, np.nan)
    is_positive = is_known & (hazards > 0)
    averages[is_positive] = np.exp(
        np.minimum(spline(np.log(hazards[is_positive]).clip(-30, 12)), 0)
    )
    return averages
