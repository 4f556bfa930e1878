"""The results of a proportional-intensity fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core import cox_comparison, forecasting_results, frailty, inference, records
from recurreg.core.cox import refuse_age_terms
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.report import page
from recurreg.core.residuals import check_kind
from recurreg.core.summary import Contents, Labels, row_notes
from recurreg.curves import distribution_curve
from recurreg.data.exposure import Exposure
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import RecurregError, check_choice
from recurreg.models.intensity import curves, diagnostics, forecasts, storage, support, wording
from recurreg.models.intensity.estimation import (
    IntensityFit,
    baselines,
    frailties,
    variance_interval,
)
from recurreg.models.intensity.measures import MEASURES
from recurreg.planning.intensity import Ages, FittedIntensity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class IntensityResults(forecasting_results.ForecastingResults):
    """A fitted `EGFRR`, `AndersenGill`, `PWP` or `PenaHollander` model.

    It behaves as statsmodels' results do. Every curve and prediction is a function of age on the
    model's own time scale. For EGFRR, that age is the time since the last event.

    Attributes
    ----------
    params : Series
        The estimates by name: any ``gamma``, the covariates, and any ``frailty_variance``.
    bse : Series
        The standard errors.
    tvalues : Series
        The z statistics, which are the estimates divided by their standard errors.
    llnull : float
        The log-likelihood with every parameter at zero.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.
    cov_type : str
        How the covariance was estimated: ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    on_boundary : list of str
        It is ``["frailty_variance"]`` if that is estimated at 0, and otherwise empty. The standard
        error is then the length of the 95% profile interval, divided by 1.96.
    converged : bool
        It is False if an estimate is infinite, or the search did not converge.
    """

    _fit: IntensityFit
    _measures = MEASURES
    _storage, _rechecks, _json_attributes = storage.STORAGE, wording.RECHECKS, ("on_boundary",)

    def __init__(self, model: Any, fit: IntensityFit) -> None:
        super().__init__(model, fit)
        self.llnull, self.on_boundary = fit.llnull, [records.FRAILTY_VARIANCE] * fit.is_on_boundary
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}

    @property
    def rho(self) -> float:
        """The repair effect, ``exp(gamma)``. Its interval is in `hazard_ratios`."""
        if self._fit.term.names != ["gamma"]:
            raise RecurregError("The model has no single gamma. See hazard_ratios().")
        return float(np.exp(self.params[0]))

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Floats:
        """Give a confidence interval for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {None, "wald"}
            By default they are Wald intervals, except that the frailty variance gets a
            profile-likelihood interval if the errors are model-based.

        Returns
        -------
        DataFrame
            The lower and the upper end, in the columns 0 and 1, indexed by parameter.

        See Also
        --------
        hazard_ratios : Give the same intervals as ratios.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.conf_int().round(2)
                            0    1
        gamma            0.18  0.5
        treat[T.rIFN-g] -1.48 -0.4
        """
        check_choice("method", method, [None, "wald"])
        fit, ends = self._fit, super().conf_int(alpha)
        if fit.info.frailty and method is None and fit.cov_type == "nonrobust":
            ends[fit.frailty_place] = variance_interval(fit, alpha)
        elif fit.info.frailty:
            ends[fit.frailty_place] = np.maximum(ends[fit.frailty_place], 0)
        return ends

    def global_tests(self) -> pd.DataFrame:
        """Test that every coefficient is zero.

        After a clustered fit the Wald and score tests are robust, but the likelihood-ratio test
        never is. The robust tests are NaN unless there are more clusters than coefficients. With a
        frailty there is no score test, and the variance is estimated under both hypotheses.

        Returns
        -------
        DataFrame
            The ``statistic``, ``pvalue`` and ``df`` of each test.

        See Also
        --------
        wald_test_terms : Test the terms one at a time.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.global_tests().round(3)
                          statistic  pvalue  df
        Likelihood ratio     31.587     0.0   2
        Wald                 35.591     0.0   2
        Score                41.794     0.0   2
        """
        return diagnostics.global_tests(self._fit).copy()

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Ages on the model's time scale. By default they are those at which the baseline jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Evaluate it at the mean of each column of ``model.exog``, as lifelines does, and not
            at zero. Either way, the offset is 0 and the frailty is 1.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by
            stratum and time. It is 0 before the first event, and NaN past the oldest age observed.

        See Also
        --------
        predict_cumulative_hazard : Give the cumulative hazard for chosen covariates.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.baseline_cumulative_hazard([100, 200]).round(2)
               estimate    se  lower  upper
        time
        100.0      0.22  0.05   0.14   0.33
        200.0      0.43  0.08   0.30   0.61
        """
        x = self._fit.info.mean_x if centered else 0 * self._fit.coefficients
        return curves.cumulative_hazard(self._fit, times, alpha, CovariateRow(x))

    def predict(
        self, exog: Any = None, which: str = "linear", *, event_number: Any = None
    ) -> pd.Series:
        """Predict each row's hazard relative to the baseline, for a frailty of 1.

        With ``frailty_by=``, this and the other predictions use the frailty of each row's group, if
        the rows name one that was fitted.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            The covariates of the rows to predict. By default the fitted rows are used.
        which : {"linear", "hazard_ratio"}
            Whether to give ``gamma * a(j) + x @ beta + offset``, or its exponential.
        event_number : int, array_like or str, optional
            The event number j: one for all rows, one for each row, or the name of a column. By
            default it is 1 for new rows, and each fitted row keeps its own.

        Returns
        -------
        Series
            The predictions, with the index of the data. A row with a blank gets NaN.

        See Also
        --------
        predict_survival_function : Give the probability of no event.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.predict({"treat": ["placebo", "rIFN-g"]}, "hazard_ratio", event_number=2).round(2)
        0    1.40
        1    0.55
        Name: hazard_ratio, dtype: float64
        """
        check_choice("which", which, ["linear", "hazard_ratio"])
        blanks, linear = curves.linear_predictor(self._fit, exog, event_number)
        values = blanks.spread(linear if which == "linear" else np.exp(linear))
        return pd.Series(values, blanks.index, name=which)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, event_number: Any = 1, age: Any = 0
    ) -> pd.DataFrame:
        """Predict the cumulative hazard of a gap, with each row's covariates held fixed over it.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata and offset.
        times : array_like, optional
            Ages on the model's time scale. By default they are those at which the baseline jumps.
        event_number : int, array_like or str
            The number of the event that ends the gap: one for all rows, one for each row, or the
            name of a column.
        age : float, array_like or str
            The age that each row has reached without its event: one for all rows, one for each
            row, or the name of a column. The `times` are then counted from it.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. It is NaN for a row with a
            blank, and past the longest gap that was observed.

        See Also
        --------
        predict_survival_function : Give the probability that the gap lasts longer.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.predict_cumulative_hazard({"treat": ["placebo", "rIFN-g"]}, [100, 200]).round(2)
                  0     1
        time
        100.0  0.22  0.09
        200.0  0.43  0.17
        """
        return curves.next_event(self._fit, data, times, event_number, age, is_averaged=False)

    def predict_survival_function(
        self, data: Any, times: Any = None, *, event_number: Any = 1, age: Any = 0
    ) -> pd.DataFrame:
        """Predict the probability that a gap lasts longer than each time.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata and offset.
        times : array_like, optional
            Ages on the model's time scale. By default they are those at which the baseline jumps.
        event_number : int, array_like or str
            The number of the event that ends the gap: one for all rows, one for each row, or the
            name of a column.
        age : float, array_like or str
            The age that each row has reached without its event: one for all rows, one for each
            row, or the name of a column. The `times` are then counted from it.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. The probabilities are
            averaged over any frailty.

        See Also
        --------
        gap_distribution : Give the complement for one row, with confidence intervals.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.predict_survival_function({"treat": ["placebo", "rIFN-g"]}, [100, 200]).round(2)
                  0     1
        time
        100.0  0.80  0.92
        200.0  0.65  0.85
        """
        hazard = curves.next_event(self._fit, data, times, event_number, age, is_averaged=True)
        return np.exp(-hazard)

    def gap_distribution(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, event_number: int = 1
    ) -> pd.DataFrame:
        """Estimate the distribution function of a gap, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Ages on the model's time scale. By default they are those at which the baseline jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default every column is zero.
        event_number : int
            The number of the event that ends the gap.

        Returns
        -------
        DataFrame
            The probability that the gap has ended by each time, in the columns ``estimate``,
            ``se``, ``lower`` and ``upper``.

        See Also
        --------
        predict_survival_function : Give the complement for many rows at once.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.gap_distribution([100, 200], at={"treat": "rIFN-g"}).round(2)
               estimate    se  lower  upper
        time
        100.0      0.08  0.02   0.05   0.14
        200.0      0.15  0.04   0.10   0.24
        """
        fit, row = self._fit, curves.one_row(self._fit, at, event_number)
        hazard = curves.cumulative_hazard(fit, times, alpha, row, fit.frailty_variance)
        return distribution_curve(hazard)

    def compare_cox(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> cox_comparison.CoxComparison:
        """Set this fit beside a Cox model of the time to each unit's first event.

        No repair comes before a first event, so the two should agree if this model is right, and
        this one should be the more precise. It is Figure 11 of Wang, Chen and Ye (2022).

        Parameters
        ----------
        times : array_like, optional
            Ages on the model's time scale. By default they are those at which the baseline jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default every column is zero.

        Returns
        -------
        CoxComparison
            Both sets of curves in ``table``, both sets of ``coefficients``, and a ``plot`` method.

        See Also
        --------
        proportional_hazards_test : Test whether the coefficients change with age.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.compare_cox().coefficients.loc["treat[T.rIFN-g]"].unstack().round(2)
               estimate    se  lower  upper
        model
        EGFRR     -0.94  0.27  -1.48  -0.40
        Cox       -1.09  0.33  -1.75  -0.44
        """
        self._fit.info.refuse_on_dask("compare_cox()")
        fit, row = self._fit, curves.one_row(self._fit, at, 1)
        refuse_age_terms(fit.info, "compare_cox()", "Run it on the model without that term.")
        history = fit.problem.history()
        first_gaps = Exposure.in_gaps(history).only(history.event_number == 1)
        cox = cox_comparison.fit_first_gaps(
            fit.data, first_gaps, fit.spec.ties, fit.cov_type != "nonrobust"
        )
        if times is None:
            times = np.union1d(curves.event_ages(fit), [0, *(x.last_age for x in baselines(fit))])
        ours = curves.cumulative_hazard(fit, times, alpha, row, fit.frailty_variance)
        if at is not None:  # the Cox model has a baseline for each stratum, not each event number
            row = replace(row, stratum=int(NewRows.of(fit.info.design.encode(at), []).strata[0]))
        return cox_comparison.compare_first_gaps(self, cox, ours, times, alpha, row)

    def residuals(self, kind: str = "martingale", *, by_unit: bool = False) -> Any:
        """Give residuals. All but the rescaled gaps are defined as in R's survival package.

        Parameters
        ----------
        kind : str
            - ``"martingale"``: a row's events minus those expected.
            - ``"deviance"``: the martingale residual, transformed to be more symmetric.
            - ``"score"``: a row's contribution to the score.
            - ``"dfbeta"``: how much a row moves each estimate. Only this kind is weighted.
            - ``"schoenfeld"``: an event's covariates minus their mean in its risk set.
            - ``"scaled_schoenfeld"``: the same, scaled to estimate the coefficients at that age.
            - ``"rescaled"``: the fitted intensity integrated over each gap between events, which
              is a Cox-Snell residual. If the model is right, these are censored draws from the
              exponential distribution of mean 1.

            The rescaled gaps use the frailty given only the unit's past. The other kinds hold
            each frailty at its estimate.
        by_unit : bool
            Add up each unit's rows. This works for the first four kinds.

        Returns
        -------
        Series or DataFrame
            The first four kinds are indexed by row, with NaN for a dropped row, or by id.
            Schoenfeld residuals are indexed by the age of the event. The score, dfbeta and
            Schoenfeld residuals have a column for each coefficient. The rescaled gaps have the
            columns ``id``, ``event_number``, ``residual`` and ``event``, which is False for a
            censored gap.

        See Also
        --------
        proportional_hazards_test : Test whether the Schoenfeld residuals drift with age.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.residuals(by_unit=True).nlargest(2).round(2)
        id
        14    3.12
        53    2.45
        Name: martingale, dtype: float64
        """
        check_kind(kind, by_unit)
        self._fit.info.refuse_on_dask("residuals()")
        return diagnostics.residuals(self._fit, kind, by_unit)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether the effect of each term changes with age, as R's ``cox.zph`` does.

        It is the score test of adding each column times a function of age. It is model-based,
        whatever the covariance of the fit.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of age: one minus the Kaplan-Meier curve, the rank of the age, its
            logarithm, or the age itself.

        Returns
        -------
        DataFrame
            The ``statistic``, ``pvalue`` and ``df`` for each term, and then for ``"GLOBAL"``.

        See Also
        --------
        plot_proportional_hazards : Draw each coefficient against age.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.proportional_hazards_test().round(2)
                statistic  pvalue  df
        gamma        3.18    0.07   1
        treat        0.28    0.59   1
        GLOBAL       3.80    0.15   2
        """
        self._fit.info.refuse_on_dask("proportional_hazards_test()")
        return diagnostics.proportional_hazards_test(self._fit, transform)

    def plot_proportional_hazards(
        self, columns: Any = None, alpha: float = 0.05, *, axes: Any = None
    ) -> "Figure":
        """Draw each coefficient against age. If the model is right, the curves are level.

        Parameters
        ----------
        columns : str or list of str, optional
            The coefficients to draw. By default they are the first 12.
        alpha : float
            The intervals, for means of the scaled Schoenfeld residuals, have level ``1 - alpha``.
        axes : array_like of Axes, optional
            One axes for each coefficient. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        See Also
        --------
        proportional_hazards_test : Test whether the curves are level.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> figure = fit.plot_proportional_hazards()
        """
        from recurreg.plots.diagnostics import plot_changing_effects

        self._fit.info.refuse_on_dask("plot_proportional_hazards()")
        refuse_age_terms(self._fit.info, "This plot", "Draw it for the model without that term.")
        fitted = pd.Series(self._fit.coefficients, self._fit.info.coefficient_names)
        wanted = list(fitted.index[:12]) if columns is None else np.ravel(columns).tolist()
        if not wanted:
            raise RecurregError("The model has no coefficient to draw.")
        for name in wanted:
            check_choice("columns", name, fitted.index)
        residuals = self.residuals("scaled_schoenfeld")[wanted]
        return plot_changing_effects(residuals, fitted, self._fit.spec.age_name, alpha, axes)

    def exponent_test(self) -> tuple[float, float, int]:
        """Test the chosen a(j) against ``exponent="free"``, by their likelihood ratio.

        In both models, the highest event numbers are pooled where their events are sparse.

        Returns
        -------
        statistic : float
            The likelihood-ratio statistic.
        pvalue : float
            A small value suggests another exponent.
        df : int
            The degrees of freedom.

        See Also
        --------
        recurreg.compare : Rank fits with different exponents.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> statistic, pvalue, df = fit.exponent_test()
        >>> round(pvalue, 2), df
        (0.6, 1)
        """
        remedy = "Fit with exponent='free' too, and set the fits side by side with compare()."
        self._fit.info.refuse_on_dask("exponent_test()", remedy)
        return diagnostics.exponent_test(self._fit)

    def _summary(self, labels: Labels, table: pd.DataFrame, alpha: float) -> Contents:
        fit, tests = self._fit, self.global_tests()
        if fit.info.frailty:
            tests.loc[f"{records.FRAILTY_VARIANCE} = 0"] = [*self.frailty_test(), 1]
        notes = [*fit.problems, *(each.text for each in self._caveats(alpha)), *row_notes(fit)]
        return wording.panels(fit, labels, table, tests), notes + wording.method_notes(fit)

    def _own_sentences(self) -> dict[str, str]:
        return wording.sentences(self._fit, self.conf_int())

    def _diagnostics(self) -> Iterator[str]:
        if not self._fit.info.terms:
            yield "<p>The model has no coefficient to check.</p>"
            return
        if self._fit.info.design.age_functions:
            yield "<p>The tt() terms let effects change with age, so their tests are the check.</p>"
            return
        yield (
            "<p>Is each effect the same at all ages? A small p-value suggests that it is not. The "
            "test trusts the rest of the model, so units that differ can also give one.</p>"
        )
        yield page.tests(self.proportional_hazards_test())
        yield page.image(self.plot_proportional_hazards(), "Each coefficient against age")

    def _unit_frailties(self) -> frailty.UnitFrailties:
        return frailties(records.from_rows(self._fit.point))

    def _frailty_statistic(self) -> float:
        return inference.likelihood_ratio(self.llf, self._fit.llf_without_frailty)

    def _law(self, max_events: int | None, plug_in: bool = False) -> FittedIntensity:
        remedy = "Put the covariate in strata() instead, which gives each level its own baseline."
        refuse_age_terms(self._fit.info, "A forecast, or any other simulation,", remedy)
        return forecasts.law(self._fit, max_events)

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        return forecasts.ages(self._fit, line, history, extras)

    def _counted_events(self, history: History, ages: Ages) -> Bools:
        return forecasts.counted_events(self._fit, history, ages)

    def _has_fallback(self) -> bool:
        return support.find_support(self._fit) is not None
