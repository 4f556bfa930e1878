"""The cumulative hazard of a fitted partial likelihood, and its variance."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import side_by_side
from recurreg.numerics.partial_likelihood import Evaluation


@dataclass(frozen=True)
class Baseline:
    """One stratum's Breslow cumulative hazard, at covariates `centre` and an offset of `level`.

    The arrays of steps have one more entry than `ages`. The first is for ages before any event.
    """

    ages: Floats
    slack: Floats
    last_age: float
    last_slack: float
    centre: Floats
    level: float
    cumulative: Floats
    relative_variance: Floats
    """The variance of `cumulative` if the parameters were known, divided by its square."""
    mean_x: Floats
    """The centred risk-set means, averaged with the jumps of `cumulative` as weights."""

    def hazard(self, times: Floats, params: Floats, x: Floats, offset: Floats) -> Floats:
        """Return the cumulative hazard, of shape (times, rows of `x`); NaN past the last age."""
        log_risk = (x - self.centre) @ params + offset - self.level
        # Work in logs, so that a huge risk before the first event does not give inf * 0.
        with np.errstate(divide="ignore", over="ignore"):
            hazard = np.exp(np.log(self.cumulative[self._steps(times), None]) + log_risk)
        hazard[times > self.last_age + self.last_slack] = np.nan
        return hazard

    def relative_error(self, times: Floats, covariance: Floats, x: Floats) -> Floats:
        """Return the standard error of the log of `hazard`, for one row of covariates `x`.

        This is equation 10 of Wang, Chen and Ye (2022), extended from covariates of zero to `x`.
        """
        steps = self._steps(times)
        slope = self.slope(times, x)
        variance = self.relative_variance[steps] + ((slope @ covariance) * slope).sum(axis=1)
        return np.where(steps > 0, np.sqrt(np.maximum(variance, 0)), 0.0)

    def slope(self, times: Floats, x: Floats) -> Floats:
        """Differentiate the log of `hazard` with respect to the parameters, frailty included."""
        own = np.pad(x - self.centre, (0, self.mean_x.shape[1] - len(x)))
        return own - self.mean_x[self._steps(times)]

    def _steps(self, times: Floats) -> Ints:
        return np.searchsorted(np.maximum(self.ages - self.slack, 0), times, side="right")


def estimate_baselines(fitted: Evaluation, moves: Floats | None = None) -> list[Baseline]:
    """Return each stratum's Breslow estimate, with Efron's tie correction if the fit used it.

    `moves` holds the derivatives of the rows' linear predictors with respect to each parameter. By
    default they are the columns of the design matrix.
    """
    likelihood, risk = fitted.likelihood, fitted.likelihood.risk
    log_totals = np.log(fitted.sums.totals)
    jumps = fitted.hazard()
    columns = likelihood.x if moves is None else moves
    slopes = side_by_side([fitted.hazard_slope(column) for column in columns], risk.n_event_times)
    log_variances = np.log(fitted.tie_sum(0, 2)) - 2 * log_totals  # the square could overflow

    def stratum(number: int) -> Baseline:
        by_age = np.arange(*risk.stratum_event_times[number : number + 2])[::-1]  # youngest first
        cumulative = np.cumsum(jumps[by_age])
        variance = np.exp(np.logaddexp.accumulate(log_variances[by_age]) - 2 * np.log(cumulative))
        return Baseline(
            ages=risk.ages[by_age],
            slack=risk.slack[by_age],
            last_age=float(risk.last_ages[number]),
            last_slack=float(risk.last_slack[number]),
            centre=likelihood.centres[number],
            level=fitted.shift + float(likelihood.offset_centres[number]),
            cumulative=_after_zero(cumulative),
            relative_variance=_after_zero(variance),
            mean_x=_after_zero(np.cumsum(slopes[by_age], axis=0) / cumulative[:, None]),
        )

    return [stratum(number) for number in range(len(risk.last_ages))]


def _after_zero(steps: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *steps.shape[1:])), steps])
