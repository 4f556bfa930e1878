"""The results of a joint frailty fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.core.forecasting_results import ForecastingResults
from recurreg.core.frailty import UnitFrailties
from recurreg.core.prediction import CovariateRow, NewRows
from recurreg.core.report import page
from recurreg.core.report.meaning import Effects
from recurreg.core.summary import Contents, Labels
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import check_alpha
from recurreg.models.joint_frailty import curves, diagnostics, forecasts, wording
from recurreg.models.joint_frailty.estimation import JointFit
from recurreg.models.joint_frailty.problem import ALPHA
from recurreg.models.joint_frailty.storage import STORAGE
from recurreg.nonparametric.mcf import MCF
from recurreg.planning.intensity import Ages, FittedIntensity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class JointFrailtyResults(ForecastingResults):
    """A fitted `JointFrailty` model.

    It behaves as statsmodels' results do. Its `forecast` gives the ``deaths`` to come as well as
    the events.

    Attributes
    ----------
    params : Series
        The estimates by name: ``event:<column>`` and ``terminal:<column>`` for each covariate,
        ``frailty_variance``, and ``alpha`` unless it is held. Weibull baselines add
        ``event:shape``, ``event:scale``, ``terminal:shape`` and ``terminal:scale``, for covariates
        of zero.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.
    n_deaths : int
        The number of deaths.
    cov_type : str
        How the covariance was estimated: ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    on_boundary : list of str
        It has ``"frailty_variance"`` if that is estimated at 0. It has ``"alpha"`` if the data do
        not determine that, whose standard error is then NaN and whose interval has no ends.
    converged : bool
        It is False if an estimate is infinite, or the search did not converge.
    """

    _fit: JointFit
    _storage, _json_attributes = STORAGE, ("n_deaths", "on_boundary")

    def __init__(self, model: Any, fit: JointFit) -> None:
        super().__init__(model, fit)
        self.n_deaths, self.on_boundary = fit.n_deaths, list(fit.on_boundary)

    @cached_property
    def bse(self) -> Floats:
        """The standard errors."""
        is_lost = (np.array(self._fit.info.names) == ALPHA) & (ALPHA in self._fit.on_boundary)
        return np.where(is_lost, np.nan, np.sqrt(np.diag(self._fit.covariance)))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give a confidence interval for each parameter.

        The intervals are Wald's. Those of the frailty variance and of a Weibull's shape and scale
        are made on logarithmic scales, so that they hold no negative value.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower and the upper end, in the columns 0 and 1, indexed by parameter.

        See Also
        --------
        hazard_ratios : Give the intervals of the coefficients as ratios.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.conf_int().iloc[0].round(1).tolist()
        [-0.5, 0.8]
        """
        fit, ends = self._fit, super().conf_int(alpha)
        ends[fit.frailty_place] = fit.variance_interval(alpha)
        if ALPHA in fit.on_boundary:
            ends[fit.frailty_place + 1] = -np.inf, np.inf
        own = np.s_[fit.frailty_place + 1 + (ALPHA in fit.info.names) :]
        with np.errstate(all="ignore"):  # the scale of remote covariates may overflow
            margins = np.outer(self.bse[own] / fit.params[own], [-1, 1]) * stats.norm.isf(alpha / 2)
            ends[own] = fit.params[own, None] * np.exp(margins)
        return ends

    def frailty_test(self) -> tuple[float, float]:
        """Test that there is no frailty, so that the events and the deaths are unrelated.

        Returns
        -------
        statistic : float
            The likelihood-ratio statistic.
        pvalue : float
            Without a frailty, alpha has no meaning, so the usual theory fails. This is the mean of
            the chi-square p-values for one and two degrees of freedom, which is an approximation.
            If alpha is held, it is half the p-value for one degree of freedom.

        See Also
        --------
        rank_units : Find the units that are most frail.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> round(fit.frailty_test()[0], 1)
        81.4
        """
        return self._fit.frailty_test()

    def rank_units(self, alpha: float = 0.05) -> pd.DataFrame:
        """List the units from the most to the least frail, given their events and any death.

        Parameters
        ----------
        alpha : float
            The posterior intervals have level ``1 - alpha``. They take the parameters as known.

        Returns
        -------
        DataFrame
            Indexed by id: the unit's ``events``, the number ``expected`` in its lifetime at a
            frailty of 1, and its ``frailty`` with the ``lower`` and ``upper`` ends.

        See Also
        --------
        frailty_test : Test whether the units differ at all.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.rank_units().iloc[0].round(1).tolist()
        [5.0, 0.7, 4.0, 1.4, 7.7]
        """
        check_alpha(alpha)
        return diagnostics.ranking(self._fit, alpha)

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> pd.DataFrame:
        """Estimate the cumulative rate of events, and hazard of death, at a frailty of 1.

        Parameters
        ----------
        times : array_like, optional
            The ages at which to evaluate them. By default they span the ages observed.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any offset. By default every column is zero.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by the kind
            (``"event"`` or ``"terminal"``) and by time. A step baseline is NaN past the oldest age
            observed.

        See Also
        --------
        predict_mean : Give the mean count, which allows for death and averages over the frailty.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.baseline_cumulative_hazard(36)["estimate"].round(2).tolist()
        [2.04, 0.23]
        """
        fit, row = self._fit, CovariateRow(np.zeros(self._fit.n_columns))
        if at is not None:
            row = NewRows.of(fit.info.design.encode(at), []).only_row()
        return curves.cumulative_rates(fit, times, alpha, row)

    def predict_mean(self, data: Any, times: Any = None) -> pd.DataFrame:
        """Predict the mean number of events by each age, for new units that may die.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any offset.
        times : array_like, optional
            The ages at which to evaluate it. By default they span the ages observed.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. The means are averaged over
            the frailty. With step baselines they are NaN past the oldest age observed.

        See Also
        --------
        forecast : Predict the events of units that have a history, with prediction intervals.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.predict_mean({"treatment": ["placebo", "thiotepa"]}, 36).round(2).to_numpy()
        array([[1.81, 1.28]])
        """
        return curves.predicted(self._fit, data, times, is_mean=True)

    def predict_survival_function(self, data: Any, times: Any = None) -> pd.DataFrame:
        """Predict the probability that a new unit is alive at each age.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict.
        times : array_like, optional
            The ages at which to evaluate it. By default they span the ages observed.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. The probabilities are
            averaged over the frailty. With step baselines they are NaN past the oldest age.

        See Also
        --------
        predict_mean : Give the mean number of events of the same units.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.predict_survival_function({"treatment": ["placebo"]}, 36).round(2).to_numpy()
        array([[0.81]])
        """
        return curves.predicted(self._fit, data, times, is_mean=False)

    def plot_fit(self, alpha: float = 0.05, *, axes: Any = None) -> "Figure":
        """Draw the fitted mean count and survival over those of `MCF`, which assume no model.

        The fitted curves are averaged over the units' first covariates. If the model is right, and
        the length of follow-up does not depend on the covariates, they lie near the raw curves.

        Parameters
        ----------
        alpha : float
            The intervals of the raw curves have level ``1 - alpha``.
        axes : pair of matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        See Also
        --------
        predict_mean : Give the fitted mean for chosen covariates.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> figure = fit.plot_fit()
        """
        from recurreg.plots.curves import overlay_fit, panels

        data, pair = self._fit.data, panels(axes, 1, 2).ravel()
        ages, *fitted = diagnostics.average_curves(self._fit)
        figure = MCF(data.rows, weights=data.row_weights).fit().plot(alpha, ax=pair)
        for ax, values in zip(pair, fitted, strict=True):
            overlay_fit(ax, ages, values, alpha)
        return figure

    def _summary(self, labels: Labels, table: pd.DataFrame, alpha: float) -> Contents:
        return wording.contents(self._fit, labels, table)

    def _effects(self) -> list[Effects]:
        terms = self._fit.data.covariates.terms
        death = Effects(terms, "terminal:", quantity="the hazard of death")
        return [Effects(terms, "event:"), death]

    def _own_sentences(self) -> dict[str, str]:
        return wording.sentences(self._fit, pd.DataFrame(self.conf_int(), self._fit.info.names))

    def _diagnostics(self) -> Iterator[str]:
        yield (
            "<p>Does the model reproduce the raw curves? It should, unless the length of follow-up "
            "depends on the covariates.</p>"
        )
        yield page.image(self.plot_fit(), "The fitted mean count and survival, over the raw curves")

    def _unit_frailties(self) -> UnitFrailties:
        return diagnostics.unit_frailties(self._fit)

    def _law(self, max_events: int | None, plug_in: bool = False) -> FittedIntensity:
        return forecasts.law(self._fit)

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        return forecasts.ages(line)
