"""Baselines and predictions of a virtual-age fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.curves import (
    as_ages,
    hazard_curve,
    stacked,
    warn_if_remote,
)
from recurreg.data import columns
from recurreg.data.exposure import Exposure
from recurreg.errors import RecurregError, check_alpha, check_choice
from recurreg.models.intensity.cox_comparison import CoxComparison, fit_first_gaps
from recurreg.models.prediction import CovariateRow, NewRows, for_each_row
from recurreg.models.virtual_age.estimates import Estimates
from recurreg.numerics.frailty import averaged_over_frailty
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Predictions(Estimates):
    """The part of the results that is a function of virtual age."""

    def baseline_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline hazard, with pointwise intervals.

        Parameters
        ----------
        times, alpha, centered
            As in `baseline_cumulative_hazard`.

        Returns
        -------
        DataFrame
            A curve. The single kernel's is too low within a bandwidth of either end of the ages.
        """
        return self._curves(times, alpha, self._reference(centered), "hazard")

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Virtual ages at which to evaluate it; by default, 200 up to the oldest observed.
        alpha : float
            The intervals have level ``1 - alpha``, and allow for the estimated effects.
        centered : bool
            Evaluate at the mean of each covariate rather than at zero. The offset is zero and
            the frailty 1 either way.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by stratum and
            time. Past the oldest age observed, a spline or kernel baseline is NaN.
        """
        return self._curves(times, alpha, self._reference(centered), "cumulative")

    def plot_baseline(
        self, alpha: float = 0.05, centered: bool = False, *, axes: Any = None
    ) -> "Figure":
        """Draw the baseline hazard and cumulative hazard, with their intervals.

        Parameters
        ----------
        alpha, centered
            As in `baseline_cumulative_hazard`.
        axes : array_like of Axes, optional
            Two axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.virtual_age import plot_baseline

        hazard = self.baseline_hazard(None, alpha, centered)
        return plot_baseline(
            hazard, self.baseline_cumulative_hazard(None, alpha, centered), alpha, axes
        )

    def predict(self, exog: Any = None, which: str = "linear") -> pd.Series:
        """Predict each row's hazard relative to the baseline.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            Covariates; by default, the rows that were fitted.
        which : {"linear", "hazard_ratio"}
            ``x @ beta + offset``, or its exponential.

        Returns
        -------
        Series
            With the index of the data, and NaN for a row with a blank.
        """
        check_choice("which", which, ["linear", "hazard_ratio"])
        if exog is None:
            offset = 0 if self.model._offset is None else self.model._offset
            blanks, x = self.model._blanks, self.model.exog
        else:
            rows = self._new_rows(exog)
            blanks, x, offset = rows.blanks, rows.x, rows.offset
        linear = x @ self.params[self._parameters.beta] + offset
        values = blanks.spread(linear if which == "linear" else np.exp(linear))
        return pd.Series(values, blanks.index, name=which)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, virtual_age: Any = 0
    ) -> pd.DataFrame:
        """Predict the cumulative hazard of the next failure, with no maintenance before it.

        Parameters
        ----------
        data : DataFrame or mapping
            Covariates, with any strata and offset. They are held as they are.
        times : array_like, optional
            Times from now; by default, 200 up to the oldest virtual age observed.
        virtual_age : float, array_like or str
            The virtual age now: for all rows, for each row, or a column's name. 0 is a new unit.

        Returns
        -------
        DataFrame
            Times by rows of `data`, averaged over any frailty as for a unit with no history. It
            is NaN for a row with a blank, and past the ages that a spline or kernel has seen.
        """
        rows, best = self._new_rows(data), self._best
        column = for_each_row(virtual_age, "virtual_age", data, rows.blanks)
        now = columns.as_numbers(column)
        columns.refuse(column, ~((now >= 0) & (now < np.inf)), "Give a finite age of 0 or more.")
        ahead = self._default_ages(self._oldest.max()) if times is None else as_ages(times)
        rows.check_grid(ahead)
        hazard = np.empty((len(ahead), len(now)))
        for stratum in np.unique(rows.strata):
            own, baseline = rows.strata == stratum, self._baselines[stratum]
            ages, place = np.unique(now[own], return_inverse=True)
            later = ages + np.maximum(ahead, 0)[:, None]
            rise = _within_reach(baseline, "cumulative", later.ravel()).reshape(later.shape)
            # A new unit is exposed to any jump at age 0.
            rise -= _within_reach(baseline, "cumulative", ages) * (ages > 0)
            rise[ahead < 0] = 0
            log_risk = self._log_risk(best, rows.x[own], rows.offset[own])
            hazard[:, own] = _times_exp(np.maximum(rise, 0)[:, place], log_risk)
        hazard = averaged_over_frailty(hazard, best.variance)
        index = pd.Index(ahead, name="time")
        return pd.DataFrame(rows.blanks.spread(hazard), index, rows.blanks.index)

    def predict_survival_function(
        self, data: Any, times: Any = None, *, virtual_age: Any = 0
    ) -> pd.DataFrame:
        """Predict the probability of no failure within each time.

        Parameters
        ----------
        data, times, virtual_age
            As in `predict_cumulative_hazard`.

        Returns
        -------
        DataFrame
            ``exp(-cumulative hazard)``, as times by rows of `data`.
        """
        return np.exp(-self.predict_cumulative_hazard(data, times, virtual_age=virtual_age))

    def compare_cox(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> CoxComparison:
        """Set this fit beside a Cox model of the time to each unit's first action.

        Until then the virtual age is the real one, so the two should agree if this model is right.

        Parameters
        ----------
        times, alpha
            As in `baseline_cumulative_hazard`.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default all columns are zero.

        Returns
        -------
        CoxComparison
            With ``table``, ``coefficients`` and ``plot()``.
        """
        if self.model.frailty:
            raise RecurregError(
                "Cox's model averages over units and a frailty model does not, so their estimates "
                "should differ. Compare a fit without frailty=."
            )
        layout = self.model._layout
        is_new = ~layout.stretches.follows_action.take(layout.actions.stretch)
        first = Exposure.in_gaps(layout.history).only(is_new)
        cov_type = "cluster" if self.cov_type == "cluster" else "nonrobust"
        cox = fit_first_gaps(self.model, first, "breslow", cov_type)
        row = self._reference(False) if at is None else self._new_rows(at).only_row()
        if times is None:
            times = np.append(0, self._default_ages(first.exit.max()))
        curve = self._curves(times, alpha, row, "cumulative")
        return CoxComparison(self, curve, cox, times, alpha, row)

    @cached_property
    def _baselines(self) -> list[FittedBaseline]:
        return self._surface.baselines(self._best)

    @cached_property
    def _oldest(self) -> Floats:
        exits = self.model._sample.ages(self._best.effects)[1]
        return np.array([exits[rows].max() for rows in self.model._sample.strata])

    def _default_ages(self, oldest: float) -> Floats:
        return np.linspace(0, oldest, 201)[1:]

    def _new_rows(self, data: Any) -> NewRows:
        return NewRows.of(self.model._design.encode(data), [])

    def _reference(self, centered: bool) -> CovariateRow:
        return CovariateRow(self._parameters.centre * bool(centered))

    def _log_risk(self, fitted: Fitted, x: Floats, offset: Floats | float) -> Floats:
        parameters = self._parameters
        beta = fitted.coef[: len(parameters.centre)]
        return (x - parameters.centre) @ beta + offset - parameters.offset_centre

    def _curves(self, times: Any, alpha: float, at: CovariateRow, kind: str) -> pd.DataFrame:
        """Give the ``"hazard"`` or the ``"cumulative"`` one, by stratum if `at` names none."""
        check_alpha(alpha)
        warn_if_remote(float(self._log_risk(self._best, at.x, at.offset)))
        labels = self.model._strata.labels if self.model._strata and at.stratum is None else None
        wanted = {
            stratum: self._default_ages(self._oldest[stratum]) if times is None else as_ages(times)
            for stratum in ([at.stratum or 0] if labels is None else range(len(labels)))
        }

        def values(fitted: Fitted, baselines: list[FittedBaseline]) -> list[Floats]:
            log_risk = self._log_risk(fitted, at.x, at.offset)
            return [
                _times_exp(_within_reach(baselines[stratum], kind, ages), log_risk)
                for stratum, ages in wanted.items()
            ]

        estimates = values(self._best, self._baselines)
        if self._bootstrap:
            resampled = zip(*(values(*each) for each in self._bootstrap.baselines()), strict=True)
            curves = [
                _percentile_curve(ages, estimate, np.array(others), alpha)
                for ages, estimate, others in zip(
                    wanted.values(), estimates, resampled, strict=True
                )
            ]
        else:
            curves = [
                hazard_curve(ages, estimate, self._relative_error(stratum, kind, ages, at), alpha)
                for (stratum, ages), estimate in zip(wanted.items(), estimates, strict=True)
            ]
        return curves[0] if labels is None else stacked(curves, labels)

    def _relative_error(self, stratum: int, kind: str, ages: Floats, at: CovariateRow) -> Floats:
        """Apply the delta method to the log of a curve."""
        baseline, parameters = self._baselines[stratum], self._parameters
        assert isinstance(baseline, ShapeBaseline)
        ages = np.clip(ages, 0, baseline.reach)
        slopes = np.zeros((len(self._best.coef), len(ages)))
        slopes[: len(at.x)] = (at.x - parameters.centre)[:, None]
        with np.errstate(all="ignore"):
            if kind == "hazard":
                own = baseline.basis(ages)
            else:
                own = baseline.cumulative_slopes(ages) / baseline.cumulative(ages)
        slopes[parameters.blocks[stratum]] = np.where(np.isfinite(own), own, 0)
        covariance = self._inner_covariance[parameters.coefficients, parameters.coefficients]
        return np.sqrt(np.maximum(((covariance @ slopes) * slopes).sum(axis=0), 0))


def _within_reach(baseline: FittedBaseline, kind: str, ages: Floats) -> Floats:
    """Evaluate a baseline, which is 0 before age 0 and NaN where it has nothing to say."""
    values = np.where(ages < 0, 0.0, np.nan)
    known = (ages >= 0) & (ages <= baseline.reach) & (ages < np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        values[known] = getattr(baseline, kind)(ages[known])
    return values


def _times_exp(values: Floats, log_factor: Floats) -> Floats:
    """Multiply in logs, so that a vast risk cannot turn "no hazard yet" into inf * 0."""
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
