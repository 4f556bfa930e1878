"""The results of a competing-risks fit."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.stats.proportion import proportion_confint

from recurreg.core.concordance import concordance
from recurreg.core.inference import chi_square_test
from recurreg.core.prediction import NewRows
from recurreg.core.reliability import by_stratum, mean_residual_life, mtbf
from recurreg.core.report import page
from recurreg.core.report.meaning import Effects
from recurreg.core.results import Results
from recurreg.core.summary import Contents, Labels, row_notes
from recurreg.errors import RecurregError, check_alpha, check_choice
from recurreg.models.competing_risks import diagnostics, measures, storage, wording
from recurreg.models.competing_risks.curves import (
    at_mean,
    by_row,
    cause_places,
    curves,
    hazard_tables,
    read_path,
)
from recurreg.models.competing_risks.estimation import AdditiveFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "cumulative_incidence": "Cumulative incidence",
    "cumulative_hazard": "Cumulative hazard",
    "survival": "Survival",
    "reliability": "Reliability",
    "baseline": "Baseline cumulative hazard",
}


class CompetingRisksResults(Results):
    """A fitted `AdditiveCompetingRisks` model. It behaves as statsmodels' results do.

    The model has no likelihood, so asking for `llf`, `aic` or `bic` is an error.

    Attributes
    ----------
    params : Series
        The estimates, under the names ``"<cause>:<column>"``.
    bse : Series
        The standard errors.
    tvalues : Series
        The z statistics, which are the estimates divided by their standard errors.
    causes : pandas.Index
        The known causes, sorted.
    events_by_cause : Series
        The number of events that each is known to have caused.
    n_unknown : int
        The number of events whose cause is unknown.
    p_known : float
        The share of the events whose cause is known.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.
    cov_type : str
        How the covariance was estimated: ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.

    Examples
    --------
    The examples of the methods use this `fit` of simulated rows, unless they make their own.

    >>> import recurreg as rr
    >>> units = {"load": [0, 0.5, 1] * 100}
    >>> truth = {"baseline": {"leak": lambda t: t / 2, "wear": lambda t: t**2}, "p_known": 0.8}
    >>> rows = rr.simulate(units, **truth, additive={"wear": {"load": 1}}, end=2, seed=0)
    >>> formula = "Recur(start, stop, event, id, cause=cause) ~ load"
    >>> fit = rr.AdditiveCompetingRisks.from_formula(formula, rows).fit()
    """

    _fit: AdditiveFit
    _storage, _json_attributes = storage.STORAGE, ("p_known",)

    def __init__(self, model: Any, fit: AdditiveFit) -> None:
        super().__init__(model, fit)
        self.causes, self.events_by_cause = fit.causes, fit.events_by_cause
        self.p_known, self.n_unknown = fit.p_known, fit.n_unknown

    def p_known_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give Wilson's confidence interval for `p_known`, allowing for any clustering.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        tuple of float
            The lower and the upper end.
        """
        check_alpha(alpha)
        p, variance = self.p_known, self._fit.p_variance
        size = p * (1 - p) / variance if variance > 1e-20 else self._fit.info.total_events
        lower, upper = proportion_confint(p * size, size, alpha, "wilson")
        return float(lower), float(upper)

    def compare_estimators(self) -> pd.DataFrame:
        """Set the plain and the optimal estimates side by side.

        Returns
        -------
        DataFrame
            The columns ``plain``, ``plain_se``, ``optimal``, ``optimal_se`` and ``gain``, indexed
            by parameter. The gain is the ratio of the two variances, minus 1. It is the share of
            extra data that the plain estimator would need to be as precise.

        Examples
        --------
        >>> fit.compare_estimators().round(2)
                   plain  plain_se  optimal  optimal_se  gain
        leak:load   0.03      0.08     0.05        0.08  0.05
        wear:load   0.71      0.17     0.82        0.16  0.16
        """
        return diagnostics.both_estimators(self._fit).copy()

    def cause_tests(self) -> pd.DataFrame:
        """Make Wald tests within each cause and across the causes.

        The hypotheses are that no covariate affects a cause, that a term affects no cause, and
        that a term affects all causes alike.

        Returns
        -------
        DataFrame
            The ``statistic``, ``pvalue`` and ``df``, indexed by hypothesis and subject.

        See Also
        --------
        wald_test : Test any other linear hypothesis.

        Examples
        --------
        >>> fit.cause_tests()["pvalue"].round(2)
        hypothesis                         subject
        no covariate affects the cause     leak       0.51
                                           wear       0.00
        the term affects no cause          load       0.00
        the term affects all causes alike  load       0.00
        Name: pvalue, dtype: float64
        """
        hypotheses = diagnostics.cause_hypotheses(self._fit)
        tests = [
            chi_square_test(float(self.wald_test(matrix, scalar=True).statistic), len(matrix))
            for matrix in hypotheses.values()
        ]
        index = pd.MultiIndex.from_tuples(list(hypotheses), names=["hypothesis", "subject"])
        return pd.DataFrame(tests, index, ["statistic", "pvalue", "df"])

    def missingness_test(self) -> pd.DataFrame:
        """Test whether the chance that a cause is recorded depends on time or on the covariates.

        The model assumes that it does not. These are score tests in a logistic regression over
        the events, with time entered as its rank. An event counts as often as its weight. No test
        can show whether the chance depends on the cause itself.

        Returns
        -------
        DataFrame
            The ``statistic``, ``pvalue`` and ``df`` for everything together (``"overall"``), and
            then for ``"time"``, each term and any ``"strata"``. It is empty if every cause is
            known.

        Examples
        --------
        >>> fit.missingness_test().round(2)
                 statistic  pvalue  df
        overall       3.01    0.22   2
        time          1.09    0.30   1
        load          2.07    0.15   1
        """
        return diagnostics.missingness_tests(self._fit).copy()

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False, *, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard of each cause. As in the paper, it may dip.

        Parameters
        ----------
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Evaluate it at the mean of each covariate, and not at zero.
        cause : str or number, optional
            Give this cause alone, and leave the cause out of the index.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by cause, by stratum
            unless one is named, and by time. It is NaN past the last time observed.

        See Also
        --------
        cumulative_hazard : Give a curve that never falls, for chosen covariates.
        """
        return curves(self._fit, "baseline", times, alpha, at_mean(self._fit, centered), cause)

    def cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate the cumulative hazard of each cause, held level wherever the estimate dips.

        Parameters
        ----------
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum. It may also be a path of several rows, with
            the ``start`` from which each holds. The default is the mean of each covariate.
        cause : str or number, optional
            Give this cause alone, and leave the cause out of the index.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by cause, by stratum
            unless one is named, and by time. It is NaN past the last time observed.

        Examples
        --------
        >>> fit.cumulative_hazard(1, cause="wear").round(2)
              estimate    se  lower  upper
        time
        1.0       1.54  0.07    1.4   1.68
        """
        return curves(self._fit, "cumulative_hazard", times, alpha, read_path(self._fit, at), cause)

    def survival_function(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> pd.DataFrame:
        """Estimate the probability of no event by each time.

        Parameters
        ----------
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum. It may also be a path of several rows, with
            the ``start`` from which each holds. The default is the mean of each covariate.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by
            stratum and time.

        See Also
        --------
        predict_survival_function : Give the estimates for many rows at once.

        Examples
        --------
        >>> fit.survival_function([0.5, 1]).round(2)
              estimate    se  lower  upper
        time
        0.5       0.49  0.03   0.44   0.53
        1.0       0.14  0.01   0.12   0.16
        """
        return curves(self._fit, "survival", times, alpha, read_path(self._fit, at), self.causes[0])

    def reliability(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate the reliability function of each cause: the survival if it were the only one.

        That reading assumes that the causes act independently, as parts in series do. It is
        Figure 3 of Bordes, Dauxois and Joly (2010).

        Parameters
        ----------
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum. It may also be a path of several rows, with
            the ``start`` from which each holds. The default is the mean of each covariate.
        cause : str or number, optional
            Give this cause alone, and leave the cause out of the index.

        Returns
        -------
        DataFrame
            A table like that of `cumulative_hazard`.

        See Also
        --------
        cumulative_incidence : Give the probability of each cause while the others act too.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula, drives = "Surv(time, event, cause=mode) ~ 1", rr.datasets.load("drives")
        >>> fit = rr.AdditiveCompetingRisks.from_formula(formula, drives).fit()
        >>> fit.reliability(4)["estimate"].round(3).tolist()
        [0.985, 0.997]
        """
        return curves(self._fit, "reliability", times, alpha, read_path(self._fit, at), cause)

    def cumulative_incidence(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate the probability that the first event has come by each time, from each cause.

        Parameters
        ----------
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum. It may also be a path of several rows, with
            the ``start`` from which each holds. The default is the mean of each covariate.
        cause : str or number, optional
            Give this cause alone, and leave the cause out of the index.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by cause, by stratum
            unless one is named, and by time. It is NaN past the last time observed.

        Warns
        -----
        DataWarning
            If a fitted hazard is negative, which an additive model allows.

        See Also
        --------
        predict_cumulative_incidence : Give the estimates for many rows at once.
        plot : Draw the curves.

        Examples
        --------
        >>> fit.cumulative_incidence(1, at={"load": 0.5}).round(2)
                    estimate    se  lower  upper
        cause time
        leak  1.0       0.22  0.02   0.18   0.27
        wear  1.0       0.63  0.02   0.59   0.68
        """
        path = read_path(self._fit, at)
        return curves(self._fit, "cumulative_incidence", times, alpha, path, cause)

    def plot(
        self,
        which: str = "cumulative_incidence",
        alpha: float = 0.05,
        *,
        at: Any = None,
        axes: Any = None,
    ) -> "Figure":
        """Draw a curve for each cause, with its interval.

        Parameters
        ----------
        which : {"cumulative_incidence", "cumulative_hazard", "survival", "reliability", "baseline"}
            The curve to draw. The baseline takes no `at`.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum. It may also be a path of several rows, with
            the ``start`` from which each holds. The default is the mean of each covariate.
        axes : Axes or array_like of Axes, optional
            One axes for each stratum. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        See Also
        --------
        cumulative_incidence : Give the values that are drawn by default.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Surv(time, event, cause=mode) ~ 1"
        >>> fit = rr.AdditiveCompetingRisks.from_formula(formula, rr.datasets.load("drives")).fit()
        >>> figure = fit.plot()
        """
        from recurreg.plots.curves import plot_curves

        check_choice("which", which, [each for each in _TITLES if at is None or each != "baseline"])
        fit, one = self._fit, self.causes[0] if which == "survival" else None
        ends = np.concatenate([[0, x.times[-1], *x.event_times] for x in hazard_tables(fit)])
        times = np.unique(np.quantile(ends, np.linspace(0, 1, 2000)) if len(ends) > 2000 else ends)
        path = at_mean(fit, centered=False) if which == "baseline" else read_path(fit, at)
        return plot_curves(curves(fit, which, times, alpha, path, one), _TITLES[which], alpha, axes)

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """Predict how much each row adds to the baseline hazard of each cause.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            The covariates of the rows to predict. By default the fitted rows are used.

        Returns
        -------
        DataFrame
            A row for each row of the data, and a column for each cause. A row with a blank has NaN.

        See Also
        --------
        predict_cumulative_incidence : Give the probability of an event of each cause.

        Examples
        --------
        >>> fit.predict({"load": [1]}).round(2).to_dict("records")
        [{'leak': 0.05, 'wear': 0.82}]
        """
        rows = None if exog is None else NewRows.of(self._fit.info.design.encode(exog), [])
        blanks = rows.blanks if rows else self._fit.data.covariates.blanks
        excess = self.model.predict(self.params, rows.x if rows else None)
        return pd.DataFrame(blanks.spread(excess.T).T, blanks.index, self.causes)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, cause: Any = None
    ) -> pd.DataFrame:
        """Predict the cumulative hazard, with each row's covariates held fixed from time 0.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata.
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        cause : str or number, optional
            Give this cause alone. By default all the causes are added together.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. It never falls, and it is
            NaN past the last time observed.

        Warns
        -----
        DataWarning
            If a fitted hazard is negative, which an additive model allows.
        """
        wanted = cause_places(self._fit, cause)
        return by_row(self._fit, data, times, lambda found: found.hazard[wanted].sum(axis=0))

    def predict_survival_function(
        self, data: Any, times: Any = None, *, age: Any = 0
    ) -> pd.DataFrame:
        """Predict the probability of no event by each time.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata.
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        age : float, array_like or str
            The age that each row has reached without an event: one for all rows, one for each
            row, or the name of a column. The `times` are then counted from it.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`.

        See Also
        --------
        predict_cumulative_incidence : Give the probability of an event of each cause.

        Examples
        --------
        >>> fit.predict_survival_function({"load": [0, 1]}, [1]).iloc[0].round(2).tolist()
        [0.22, 0.09]
        """
        return by_row(self._fit, data, times, lambda found: found.survival, age)

    def predict_cumulative_incidence(
        self, data: Any, times: Any = None, *, cause: Any = None
    ) -> pd.DataFrame:
        """Predict the probability that the first event has come by each time, and from a cause.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata.
        times : array_like, optional
            The times at which to evaluate it. By default they are those of the events.
        cause : str or number, optional
            Give this cause alone. By default all the causes are added together.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. Added over the causes, it is
            one minus the survival probability.

        See Also
        --------
        cumulative_incidence : Give one row's curves, with confidence intervals.

        Examples
        --------
        >>> fit.predict_cumulative_incidence({"load": [0.2, 0.8]}, [1], cause="wear").round(2)
                 0     1
        time
        1.0   0.58  0.68
        """
        wanted = cause_places(self._fit, cause)
        return by_row(self._fit, data, times, lambda found: found.incidence[wanted].sum(axis=0))

    def mean_residual_life(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, limit: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean time that is left until an event of any cause, from each age.

        Parameters
        ----------
        times : float or array_like, optional
            The ages that the unit has reached. By default there are 100, from 0 to the limit.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum. The default is the mean of each covariate.
        limit : float, optional
            The age at which counting stops. By default it is the oldest observed.

        Returns
        -------
        DataFrame
            A table like that of `IntensityResults.mean_residual_life`.

        See Also
        --------
        survival_function : Give the curve that is integrated.

        Examples
        --------
        >>> fit.mean_residual_life(0, limit=1.5)["estimate"].round(2).tolist()
        [0.55]
        """
        life = partial(measures.life, self._fit)
        return by_stratum(self._fit, at, partial(mean_residual_life, life, times, alpha, limit, 1))

    def mtbf(
        self,
        times: Any,
        alpha: float = 0.05,
        *,
        at: Any = None,
        cause: Any = None,
        cumulative: bool = False,
        window: float | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean time between failures, with confidence bounds.

        Parameters
        ----------
        times : float or array_like
            Times in service.
        alpha : float
            The two-sided bounds have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum. The default is the mean of each covariate.
        cause : str or number, optional
            Count the failures of this cause alone. By default all causes count.
        cumulative : bool
            Give the MTBF over the whole period from 0 to each time, and not around that time.
        window : float, optional
            The length of the period around each time. By default it is half the time.

        Returns
        -------
        DataFrame
            A table like that of `IntensityResults.mtbf`.

        See Also
        --------
        cumulative_hazard : Give the cumulative hazard of each cause.

        Examples
        --------
        >>> fit.mtbf(1, cause="wear")["estimate"].round(2).tolist()
        [0.39]
        """
        rate = partial(measures.rate, self._fit, cause)
        return mtbf(self._fit, rate, times, alpha, at, cumulative, window)

    def concordance(self, data: Any = None, alpha: float = 0.05, *, cause: Any = None) -> pd.Series:
        """Measure how well the fit ranks units by their hazards: the C-index.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            Other rows to rank, laid out as for the fit. By default the fitted rows are ranked.
        alpha : float
            The interval has level ``1 - alpha``.
        cause : str or number, optional
            Rank by this cause's hazard, and take all other events as censoring. By default all the
            causes are added together.

        Returns
        -------
        Series
            The same entries as `IntensityResults.concordance` gives.

        See Also
        --------
        cause_tests : Test the effects of the covariates by cause.

        Examples
        --------
        >>> float(fit.concordance(cause="wear")["estimate"].round(2))
        0.53
        """
        return concordance(self._fit, partial(measures.ranking, self._fit, cause), data, alpha)

    def compare_lr_test(self, *args: Any, **options: Any) -> NoReturn:
        """Raise an error, since the model has no likelihood."""
        raise RecurregError(self._fit.no_likelihood)

    def hazard_ratios(self, alpha: float = 0.05) -> NoReturn:
        """Raise an error, since the coefficients are differences of hazards. Use `conf_int`.

        Parameters
        ----------
        alpha : float
            It is not used.
        """
        raise RecurregError("An additive model has hazard differences, not ratios. Use conf_int().")

    def forecast(self, *args: Any, **options: Any) -> NoReturn:
        """Raise an error, since an additive hazard can be negative and so cannot be simulated."""
        raise RecurregError(
            "An additive model makes no forecast. Use predict_cumulative_incidence, or fit "
            "AndersenGill to the events of all causes, or of one."
        )

    def _summary(self, labels: Labels, table: pd.DataFrame, alpha: float) -> Contents:
        fit, (low, high), tau = self._fit, self.p_known_conf_int(alpha), self.model.tau
        facts = {
            "Estimator": self.model.estimator,
            "Events of unknown cause": f"{self.n_unknown:,}",
            "p_known": f"{self.p_known:.3f}",
            f"  {100 * (1 - alpha):g}% interval": f"[{low:.3f}, {high:.3f}]",
            **({} if tau is None else {"End of study": f"{tau:g}"}),
        }
        notes = [*fit.problems, *wording.notes(fit), *row_notes(fit)]
        return wording.panels(fit, labels, table, facts), notes

    def _effects(self) -> list[Effects]:
        terms = self._fit.covariate_terms
        return [
            Effects(terms, f"{x}:", f" of the cause {x}", are_ratios=False) for x in self.causes
        ]

    def _own_sentences(self) -> dict[str, str]:
        return wording.sentences(self._fit)

    def _sections(self) -> dict[str, page.Section]:
        def incidence() -> Iterator[str]:
            yield page.image(self.plot(), "Cumulative incidence by cause")

        sections = super()._sections()
        return {**sections, "Diagnostics": self._diagnostics, "Cumulative incidence": incidence}

    def _diagnostics(self) -> Iterator[str]:
        if not self.n_unknown:
            yield "<p>Every cause is known, so nothing is assumed of missing ones.</p>"
            return
        yield (
            "<p>Are causes missing completely at random? A small p-value says that they are not. "
            "No test can show whether some causes are recorded more often than others.</p>"
        )
        yield page.tests(self.missingness_test())
