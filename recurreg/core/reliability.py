"""The mean residual life and the mean time between failures (MTBF) of one unit under a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Floats
from recurreg.core import sites
from recurreg.core.concordance import Ranking
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.records import Fit, ModelData
from recurreg.curves import as_ages, hazard_curve, residual_life_curve, stacked
from recurreg.errors import RecurregError, check_alpha, check_positive
from recurreg.numerics.residual_life import ResidualLife
from recurreg.numerics.virtual_age.likelihood_surface import differentiate

#: The default window of an MTBF, as a share of the time in service. Steps need a wide one.
STEP_WINDOW = 0.5
_COLUMNS = ["estimate", "se", "lower", "upper", "start", "stop"]


@dataclass(frozen=True)
class Life:
    """The time to one unit's next event, as a function of its age."""

    residual: Callable[[Floats, float], ResidualLife]
    """Give the mean residual life at some ages, up to a limit."""
    oldest: float
    """The oldest age observed."""
    reach: float
    """The age up to which the survival is known. It is infinite for a parametric baseline."""


@dataclass(frozen=True)
class FailureRate:
    """The mean number of events per unit of time, of a unit that is new at time 0."""

    between: Callable[[Floats, Floats, float], pd.DataFrame]
    """Tabulate the MTBF over the periods from some starts to some stops, given alpha."""
    window: float
    """The narrowest period that says something of the rate, as a share of the time in service."""
    reach: float
    """The time up to which the rate is known."""

    @classmethod
    def with_errors(
        cls, rate: Callable[[Floats, Floats], tuple[Floats, Floats]], window: float, reach: float
    ) -> "FailureRate":
        """Take a function that gives the mean `rate` over some periods, and its standard error."""

        def between(starts: Floats, stops: Floats, alpha: float) -> pd.DataFrame:
            with np.errstate(divide="ignore", invalid="ignore"):
                mean, error = rate(starts, stops)
                return hazard_curve(stops, 1 / mean, error / mean, alpha)

        return cls(between, window, reach)


@dataclass(frozen=True)
class Measures:
    """What a family supplies for these measures. One that it leaves out is refused.

    Each is a function of the fit. A `CovariateRow` has the covariates alone, and names a stratum.
    """

    ranking: Callable[[Any, ModelData, bool], Ranking] | None = None
    """Rank some rows, given whether they are the fitted ones."""
    life: Callable[[Any, CovariateRow], Life] | None = None
    rate: Callable[[Any, CovariateRow], FailureRate | None] | None = None
    """Give the failure rate if it has a closed form, or None to have it simulated."""
    has_steps: Callable[[Any], bool] = lambda fit: True
    """Tell whether the cumulative baseline hazard is a step function."""


def delta_error(
    function: Callable[[Floats], Floats], values: Floats, covariance: Floats, has_frailty: bool
) -> Floats:
    """Apply the delta method, by differences. Any frailty variance is last, and stays positive."""
    steps, low = 1e-5 * np.sqrt(np.diag(covariance)).clip(1e-9, 1), np.full(len(values), -np.inf)
    low[-1] = 0 if has_frailty else -np.inf
    with np.errstate(all="ignore"):
        slopes = differentiate(function, values, steps, low, steps + np.inf)
        return np.sqrt(np.maximum((covariance @ slopes * slopes).sum(axis=0), 0))


def offered(fit: Fit[Any], part: Any, method: str) -> Any:
    """Pass on a `part` of the family's `Measures`, or refuse the `method` that needs it."""
    if part is None:
        raise RecurregError(
            f"{fit.info.name} has no {method}(). Fit AndersenGill, EGFRR or VirtualAge for it."
        )
    return part


def by_stratum(
    fit: Fit[Any], at: Any, tabulate: Callable[[CovariateRow], pd.DataFrame]
) -> pd.DataFrame:
    """Make a table for the row `at`, or else for the mean covariates in each stratum."""
    info = fit.info
    if at is not None:
        sites.warn_if_named(fit, at)
        return tabulate(NewRows.of(info.design.encode(at), []).only_row())
    means = info.mean_x[len(info.mean_x) - len(info.covariate_names) :]
    tables = [tabulate(CovariateRow(means, 0.0, stratum)) for stratum in range(info.n_strata)]
    return stacked(tables, info.strata.labels) if info.strata else tables[0]


def mean_residual_life(
    life_of: Callable[[CovariateRow], Life],
    times: Any,
    alpha: float,
    limit: float | None,
    event_number: int,
    row: CovariateRow,
) -> pd.DataFrame:
    """Tabulate the mean residual life of one `row` that waits for some event."""
    life = life_of(replace(row, event_number=event_number))
    return residual_life_curve(life.residual, times, alpha, limit, life.oldest, life.reach)


def mtbf(
    fit: Fit[Any],
    rate_of: Callable[[CovariateRow], FailureRate],
    times: Any,
    alpha: float,
    at: Any,
    cumulative: bool,
    window: float | None,
) -> pd.DataFrame:
    """Tabulate the MTBF since time 0 if `cumulative`, and otherwise around each time."""
    check_alpha(alpha)
    if fit.info.is_lifetimes:
        raise RecurregError(
            "Each unit fails at most once, so there is no time between failures. For the mean time "
            "to failure, use mean_residual_life(0)."
        )
    if cumulative and window is not None:
        raise RecurregError("A cumulative MTBF starts at time 0. Leave window= out.")
    times = as_ages(times)
    if not ((times > 0) & (times < np.inf)).all():
        raise RecurregError("The times of an MTBF must be above 0, and finite.")
    width = None if window is None else check_positive("window", window)
    return by_stratum(fit, at, partial(_mtbf_of, rate_of, times, alpha, cumulative, width))


def _mtbf_of(
    rate_of: Callable[[CovariateRow], FailureRate],
    times: Floats,
    alpha: float,
    cumulative: bool,
    window: float | None,
    row: CovariateRow,
) -> pd.DataFrame:
    rate = rate_of(row)
    is_known = times <= rate.reach * (1 + TIME_TOLERANCE)
    known, starts, stops = times[is_known], 0 * times[is_known], times[is_known]
    if not cumulative:  # a window that would stick out at either end is moved inside
        widths = window or rate.window * known
        stops = np.minimum(np.maximum(known + widths / 2, widths), rate.reach)
        starts = np.maximum(stops - widths, 0)
    table = pd.DataFrame(np.nan, pd.Index(times, name="time"), _COLUMNS)
    if len(known):
        found = rate.between(starts, stops, alpha).assign(start=starts, stop=stops)
        table.loc[is_known] = found.to_numpy()
    return table
