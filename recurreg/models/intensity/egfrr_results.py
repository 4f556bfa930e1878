"""The results of an EGFRR fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg.data.covariates import Blanks
from recurreg.data.exposure import Exposure
from recurreg.errors import check_choice
from recurreg.models.intensity.cox_comparison import CoxComparison, fit_first_gaps
from recurreg.models.intensity.results import IntensityResults
from recurreg.models.intensity.summary import summarise
from recurreg.models.prediction import NewRows, Profile, event_numbers
from recurreg.models.summary import Labels, Summary
from recurreg.nonparametric.curves import as_ages, distribution_curve

if TYPE_CHECKING:
    from recurreg.models.intensity.egfrr import EGFRR


class EGFRRResults(IntensityResults):
    """A fitted `EGFRR` model.

    It behaves as statsmodels' results do. Every curve and prediction is for one gap between
    events, as a function of the time since that gap began.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By name: ``gamma``, then the covariates.
    llf, llnull : float
        The log partial likelihood at the estimate and at zero.
    nobs, n_units, n_events : int
        The rows, units and events in the likelihood.
    cov_type : str
        ``"nonrobust"`` or ``"cluster"``.
    converged : bool
        False after a warning of separation or non-convergence.
    """

    model: "EGFRR"

    @property
    def rho(self) -> float:
        """The repair effect, ``exp(gamma)``. `hazard_ratios` has its interval."""
        return float(np.exp(self.params[0]))

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Lay out the fit for reading.

        Parameters
        ----------
        yname, xname, title : optional
            A name for the response, one for each parameter, and a title.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html`` or ``as_latex``.
        """
        facts = {"Exponent a(j)": str(self.model._exponent)}
        labels = Labels.of(self.model, yname, xname, title)
        return summarise(
            self, labels, alpha, facts, {"gamma": "rho = exp(gamma)"}, self.model._notes
        )

    def predict(
        self, exog: Any = None, which: str = "linear", *, event_number: Any = None
    ) -> pd.Series:
        """Predict each row's hazard relative to the baseline.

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
                wanted = self.model._exponent(event_numbers(event_number, {}, blanks))
                linear += self.params[0] * (wanted - self.model.exog[:, 0])
        else:
            rows = self._new_rows(exog, 1 if event_number is None else event_number)
            blanks, linear = rows.blanks, rows.x @ self.params + rows.offset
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
            Times since the gap began; by default, those at which the baseline jumps.
        event_number : int, array_like or str
            The event that ends the gap: for all rows, for each row, or a column's name.

        Returns
        -------
        DataFrame
            Times by rows of `data`. It is NaN for a row with a blank, and past the longest gap
            that was observed.
        """
        rows = self._new_rows(data, event_number)
        ages = np.unique(self.model._likelihood.risk.ages) if times is None else as_ages(times)
        hazard = rows.cumulative_hazard(self._baselines, self.params, ages)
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
            ``exp(-cumulative hazard)``, as times by rows of `data`.
        """
        return np.exp(-self.predict_cumulative_hazard(data, times, event_number=event_number))

    def gap_distribution(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, event_number: int = 1
    ) -> pd.DataFrame:
        """Estimate the distribution function of a gap, by default the first, with intervals.

        Parameters
        ----------
        times : array_like, optional
            Times since the gap began; by default, those at which the baseline jumps.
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
        return distribution_curve(self._curves(times, alpha, self._one_row(at, event_number)))

    def compare_cox(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> CoxComparison:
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
        model, risk, row = self.model, self.model._likelihood.risk, self._one_row(at, 1)
        history = model._history(model._rows)
        first_gaps = Exposure.in_gaps(history).only(history.event_number == 1)
        cox = fit_first_gaps(model, first_gaps, model.ties, self.cov_type)
        if times is None:
            times = np.unique(np.concatenate([[0], risk.ages, risk.last_ages]))
        return CoxComparison(self, self._curves(times, alpha, row), cox, times, alpha, row)

    def _new_rows(self, data: Any, event_number: Any) -> NewRows:
        covariates = self.model._design.encode(data)
        numbers = event_numbers(event_number, data, covariates.blanks)
        return NewRows.of(covariates, [self.model._exponent(numbers)])

    def _one_row(self, at: Any, event_number: int) -> Profile:
        if at is None:
            number = event_numbers(event_number, {}, Blanks.find([], pd.RangeIndex(1)))
            return Profile(np.append(self.model._exponent(number), np.zeros(self.df_model - 1)))
        return self._new_rows(at, event_number).only_row()
