"""The results of a proportional means fit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from recurreg.core import summary
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.report import page
from recurreg.core.report.meaning import Effects
from recurreg.core.results import Results
from recurreg.models.ghosh_lin import curves
from recurreg.models.ghosh_lin.estimation import STORAGE, MeanFit
from recurreg.nonparametric.mcf import MCF

_ESTIMAND = (
    "The ratios compare mean counts among all units, living or dead. A unit that has died has no "
    "further events, so a covariate can lower the mean by shortening life. Check its effect on "
    "survival too, with MCF or JointFrailty."
)


class GhoshLinResults(Results):
    """A fitted `GhoshLin` model.

    It behaves as statsmodels' results do. The exponentials of the coefficients, which
    `hazard_ratios` gives, are ratios of mean counts. The model has no likelihood, and it does not
    say how a unit's events depend on its past, so it has no AIC and makes no forecast.

    Attributes
    ----------
    params : Series
        The log ratios of the mean counts, by covariate.
    bse : Series
        The standard errors.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use, which includes the deaths if they are counted.
    n_deaths : int
        The number of deaths.
    cov_type : str
        How the covariance was estimated: ``"cluster"`` or ``"bootstrap"``.
    converged : bool
        It is False if an estimate is infinite, or the search did not converge.
    """

    _fit: MeanFit
    _storage, _json_attributes = STORAGE, ("n_deaths",)

    def __init__(self, model: Any, fit: MeanFit) -> None:
        super().__init__(model, fit)
        self.n_deaths = fit.n_deaths

    def baseline_mean(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> pd.DataFrame:
        """Estimate the mean number of events by each age, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            The ages at which to evaluate it. By default they are those at which it jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default every column is zero.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by
            stratum and time. It is NaN past the oldest age observed. The errors always come from
            the sandwich.

        See Also
        --------
        predict_mean : Give the mean for many rows at once.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.GhoshLin.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.baseline_mean(36, at={"treatment": "thiotepa"}).round(2).to_numpy()
        array([[1.21, 0.29, 0.76, 1.94]])
        """
        fit, row = self._fit, CovariateRow(0 * self._fit.params)
        if at is not None:
            row = NewRows.of(fit.info.design.encode(at), []).only_row()
        return curves.mean_curve(fit, times, alpha, row)

    def predict_mean(self, data: Any, times: Any = None) -> pd.DataFrame:
        """Predict the mean number of events by each age, for new units that may die.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata and offset.
        times : array_like, optional
            The ages at which to evaluate it. By default they are those at which it jumps.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. It is NaN for a row with a
            blank, and past the oldest age observed.

        See Also
        --------
        baseline_mean : Give the mean for one row, with confidence intervals.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.GhoshLin.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.predict_mean({"treatment": ["placebo", "thiotepa"]}, 36).round(2).to_numpy()
        array([[1.87, 1.21]])
        """
        return curves.predicted_means(self._fit, data, times)

    def _summary(
        self, labels: summary.Labels, table: pd.DataFrame, alpha: float
    ) -> summary.Contents:
        fit, problem = self._fit, self._fit.problem
        facts = {
            "Deaths": f"{fit.n_deaths:,}",
            "Deaths count as events": "yes" if problem.count_terminal else "no",
            "Curves of censoring": f"{sum(len(each.censorings) for each in problem.strata):,}",
            "Converged": "yes" if fit.converged else "NO",
        }
        panels = summary.panels(fit, labels, facts, table, "mean ratio")
        return panels, [*fit.problems, *self._own_sentences().values(), *summary.row_notes(fit)]

    def _effects(self) -> list[Effects]:
        return [Effects(self._fit.info.terms, quantity="the mean count")]

    def _own_sentences(self) -> dict[str, str]:
        return {"deaths": _ESTIMAND} if self.n_deaths and self._fit.info.terms else {}

    def _sections(self) -> dict[str, page.Section]:
        def means() -> Iterator[str]:
            data = self._fit.data
            figure = MCF(data.rows, weights=data.row_weights).fit().plot()
            yield page.image(figure, "The mean count and the survival of all the units together")

        return {**super()._sections(), "Events and survival": means}
