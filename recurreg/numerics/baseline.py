"""The cumulative hazard of a fitted partial likelihood, and its variance."""

from dataclasses import dataclass, replace

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import side_by_side
from recurreg.numerics.profile import Profile

_CELLS_AT_ONCE = 250_000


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
        """Return the cumulative hazard, of shape (times, rows of `x`); NaN past the last age.

        The `times` are shared by the rows, or have a column for each.
        """
        log_risk = (x - self.centre) @ params + offset - self.level
        # Work in logs, so that a huge risk before the first event does not give inf * 0.
        with np.errstate(divide="ignore", over="ignore"):
            hazard = np.exp(np.log(self.cumulative[_as_columns(self._steps(times))]) + log_risk)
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

    def following(self, x: Floats, by_age: Floats, params: Floats) -> "Baseline":
        """Fold the covariates of one row into the baseline, when their effects change with age.

        `by_age` holds the factor that multiplies each column at each of the `ages`. The result is
        centred at `x`.
        """
        columns = by_age * (x - self.centre)
        log_risks = columns @ params
        level = log_risks.max(initial=0)
        risks, jumps = np.exp(log_risks - level), np.diff(self.cumulative)
        variances = np.diff(self.relative_variance * self.cumulative**2)
        slopes = np.diff(self.mean_x * self.cumulative[:, None], axis=0) - jumps[:, None] * columns
        cumulative = np.maximum(np.cumsum(risks * jumps), 1e-150)
        return replace(
            self,
            centre=x,
            level=self.level - level,
            cumulative=_after_zero(cumulative),
            relative_variance=_after_zero(np.cumsum(risks**2 * variances) / cumulative**2),
            mean_x=_after_zero(np.cumsum(risks[:, None] * slopes, axis=0) / cumulative[:, None]),
        )

    def varying_hazard(
        self, times: Floats, params: Floats, x: Floats, offset: Floats, by_age: Floats
    ) -> Floats:
        """Do as `hazard` does, when each column is multiplied by its factor in `by_age`."""
        hazard = np.empty((len(times), len(x)))
        steps = np.broadcast_to(_as_columns(self._steps(times)), hazard.shape)
        needed = steps.max(initial=0)
        effects, jumps = (by_age * params)[:needed], np.diff(self.cumulative)[:needed, None]
        size = max(_CELLS_AT_ONCE // (needed + 1), 1)
        for rows in (np.s_[start : start + size] for start in range(0, len(x), size)):
            with np.errstate(over="ignore"):
                risks = np.exp(effects @ (x[rows] - self.centre).T + offset[rows] - self.level)
                levels = _after_zero(np.cumsum(jumps * risks, axis=0))
            hazard[:, rows] = np.take_along_axis(levels, steps[:, rows], axis=0)
        hazard[times > self.last_age + self.last_slack] = np.nan
        return hazard

    def _steps(self, times: Floats) -> Ints:
        return np.searchsorted(np.maximum(self.ages - self.slack, 0), times, side="right")


def estimate_baselines(fitted: Profile, slopes: list[Floats] | None = None) -> list[Baseline]:
    """Return each stratum's Breslow estimate, with Efron's tie correction if the fit used it.

    `slopes` holds minus the derivatives of the hazard's jumps with respect to each parameter. By
    default the parameters are the coefficients of the design matrix.
    """
    events, risk = fitted.events, fitted.events.times
    log_totals, jumps = np.log(fitted.totals), fitted.hazard()
    if slopes is None:
        slopes = [each.slopes.at_risk for each in fitted.centrings()]
    by_time = side_by_side(slopes, risk.n_event_times)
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
            centre=events.centres[number],
            level=fitted.shift + float(events.offset_centres[number]),
            cumulative=_after_zero(cumulative),
            relative_variance=_after_zero(variance),
            mean_x=_after_zero(np.cumsum(by_time[by_age], axis=0) / cumulative[:, None]),
        )

    return [stratum(number) for number in range(len(risk.last_ages))]


def _as_columns(steps: Ints) -> Ints:
    return steps[:, None] if steps.ndim == 1 else steps


def _after_zero(steps: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *steps.shape[1:])), steps])
