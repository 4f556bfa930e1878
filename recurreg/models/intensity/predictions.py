"""Baselines and predictions of a proportional-intensity fit."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.curves import (
    as_ages,
    baseline_curve,
    distribution_curve,
    stacked,
    warn_if_remote,
)
from recurreg.data.covariates import Blanks
from recurreg.data.exposure import Exposure
from recurreg.errors import check_choice
from recurreg.models.intensity.estimates import Estimates
from recurreg.models.prediction import CovariateRow, NewRows, event_numbers
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.frailty import averaged_over_frailty

if TYPE_CHECKING:
    from recurreg.models.intensity.cox_comparison import CoxComparison


class Predictions(Estimates):
    """The part of the results that is a function of age."""

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Ages at which to evaluate it; by default, those at which it jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Evaluate at the mean of each column of ``model.exog``, as lifelines does, rather
            than at zero. The offset is zero and the frailty 1 either way.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by stratum and
            time. It is 0 before the first event and NaN past the oldest age observed.
        """
        x = self.model._mean_x if centered else 0 * self._coefficients
        return self._curves(times, alpha, CovariateRow(x))

    def predict(
        self, exog: Any = None, which: str = "linear", *, event_number: Any = None
    ) -> pd.Series:
        """Predict each row's hazard relative to the baseline, for a frailty of 1.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            Covariates; by default, the rows that were fitted.
        which : {"linear", "hazard_ratio"}
            ``gamma * a(j) + x @ beta + offset``, or its exponential.
        event_number : int, array_like or str, optional
            j for all rows, for each row, or the name of a column that holds it. By default
            it is 1 for new rows, and its own for each fitted row.

        Returns
        -------
        Series
            With the index of the data, and NaN for a row with a blank.
        """
        check_choice("which", which, ["linear", "hazard_ratio"])
        if exog is None:
            blanks, linear = self.model._blanks, self.model.predict(self.params)
            if event_number is not None:
                wanted = self.model._wear(event_numbers(event_number, {}, blanks))
                for place, column in enumerate(wanted.values()):
                    linear += self.params[place] * (column - self.model.exog[:, place])
        else:
            rows = self._new_rows(exog, 1 if event_number is None else event_number)
            blanks, linear = rows.blanks, rows.x @ self._coefficients + rows.offset
        values = blanks.spread(linear if which == "linear" else np.exp(linear))
        return pd.Series(values, blanks.index, name=which)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, event_number: Any = 1
    ) -> pd.DataFrame:
        """Predict the cumulative hazard of a gap, with each row's covariates held over it.

        Parameters
        ----------
        data : DataFrame or mapping
            Covariates, with any strata and offset.
        times : array_like, optional
            Ages on the model's time scale; by default, those at which the baseline jumps.
        event_number : int, array_like or str
            The event that ends the gap: for all rows, for each row, or a column's name.

        Returns
        -------
        DataFrame
            Times by rows of `data`. It is NaN for a row with a blank, and past the longest gap
            that was observed.
        """
        rows = self._new_rows(data, event_number)
        ages = self._event_ages() if times is None else as_ages(times)
        hazard = rows.cumulative_hazard(self._baselines, self._coefficients, ages)
        return pd.DataFrame(hazard, pd.Index(ages, name="time"), rows.blanks.index)

    def predict_survival_function(
        self, data: Any, times: Any = None, *, event_number: Any = 1
    ) -> pd.DataFrame:
        """Predict the probability that a gap lasts longer than each time.

        Parameters
        ----------
        data, times, event_number
            As in `predict_cumulative_hazard`.

        Returns
        -------
        DataFrame
            ``exp(-cumulative hazard)``, averaged over any frailty, as times by rows of `data`.
        """
        hazard = self.predict_cumulative_hazard(data, times, event_number=event_number)
        return np.exp(-averaged_over_frailty(hazard, self._variance))

    def gap_distribution(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, event_number: int = 1
    ) -> pd.DataFrame:
        """Estimate the distribution function of a gap, by default the first, with intervals.

        Parameters
        ----------
        times : array_like, optional
            Ages on the model's time scale; by default, those at which the baseline jumps.
        alpha : float
            The pointwise intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default all columns are zero.
        event_number : int
            The event that ends the gap.

        Returns
        -------
        DataFrame
            A curve, like `baseline_cumulative_hazard`'s, of the probability that the gap has
            ended by each time.
        """
        row = self._one_row(at, event_number)
        return distribution_curve(self._curves(times, alpha, row, marginal=True))

    def compare_cox(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> "CoxComparison":
        """Set this fit beside a Cox model of the time to each unit's first event.

        No repair precedes a first event, so the two should agree if this model is right, and
        this one should be the more precise. It is Figure 11 of Wang, Chen and Ye (2022).

        Parameters
        ----------
        times, alpha, at
            As in `gap_distribution`.

        Returns
        -------
        CoxComparison
            With ``table``, ``coefficients`` and ``plot()``.
        """
        from recurreg.models.intensity.cox_comparison import CoxComparison, fit_first_gaps

        model, row = self.model, self._one_row(at, 1)
        history = model._history(model._rows)
        first_gaps = Exposure.in_gaps(history).only(history.event_number == 1)
        cox = fit_first_gaps(model, first_gaps, model.ties, self.cov_type)
        if times is None:
            times = np.union1d(
                self._event_ages(), [0, *(each.last_age for each in self._baselines)]
            )
        given = row if at is None else replace(row, stratum=self._given_stratum(at))
        return CoxComparison(
            self, self._curves(times, alpha, row, marginal=True), cox, times, alpha, given
        )

    @property
    def _variance(self) -> float:
        return float(self.params[-1]) if self.model.frailty else 0.0

    @cached_property
    def _baselines(self) -> list[Baseline]:
        return self._point.baselines() if self._point else estimate_baselines(self._evaluation())

    def _event_ages(self) -> Floats:
        return np.unique(np.concatenate([each.ages for each in self._baselines]))

    def _curves(
        self, times: Any, alpha: float, at: CovariateRow, marginal: bool = False
    ) -> pd.DataFrame:
        """The cumulative hazard of a profile, stacked by stratum if it names none.

        If `marginal`, it is that of a first event in a unit of unknown frailty.
        """

        def curve(stratum: int) -> pd.DataFrame:
            baseline = self._baselines[stratum]
            warn_if_remote(float((at.x - baseline.centre) @ self._coefficients))
            ages = baseline.ages if times is None else as_ages(times)
            hazard = baseline.hazard(ages, self._coefficients, at.x[None, :], np.array([at.offset]))
            variance = self._variance if marginal else 0.0
            return baseline_curve(
                baseline, ages, hazard[:, 0], at.x, self.cov_params(), variance, alpha
            )

        model = self.model
        if at.stratum is not None or model._baseline_strata is None:
            return curve(at.stratum or 0)
        if at.event_number is None:
            labels = model._baseline_strata.labels
            return stacked([curve(stratum) for stratum in range(len(labels))], labels)
        given = np.arange(len(model._strata.labels) if model._strata else 1)
        curves = [
            *map(curve, model._baseline_of(given, np.full(len(given), at.event_number)).tolist())
        ]
        return stacked(curves, model._strata.labels) if model._strata else curves[0]

    def _new_rows(self, data: Any, event_number: Any) -> NewRows:
        covariates = self.model._design.encode(data)
        numbers = event_numbers(event_number, data, covariates.blanks)
        rows = NewRows.of(covariates, list(self.model._wear(numbers).values()))
        return replace(rows, strata=self.model._baseline_of(rows.strata, numbers))

    def _given_stratum(self, at: Any) -> int:
        return int(NewRows.of(self.model._design.encode(at), []).strata[0])

    def _one_row(self, at: Any, event_number: int) -> CovariateRow:
        if at is not None:
            return self._new_rows(at, event_number).only_row()
        number = event_numbers(event_number, {}, Blanks.find([], pd.RangeIndex(1)))
        own = np.ravel(list(self.model._wear(number).values()))
        x = np.append(own, np.zeros(len(self._coefficients) - len(own)))
        return CovariateRow(x, event_number=int(number[0]))
