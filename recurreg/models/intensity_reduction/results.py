"""The results of `IntensityReduction`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from recurreg._base import Floats
from recurreg.core import inference, parametric, summary
from recurreg.core.forecasting_results import ForecastingResults
from recurreg.core.report import page
from recurreg.core.residuals import exponential_quantiles
from recurreg.curves import as_ages, hazard_curve
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import check_choice
from recurreg.models.intensity_reduction import diagnostics, forecasts, measures, wording
from recurreg.models.intensity_reduction.estimation import ReductionFit
from recurreg.models.intensity_reduction.storage import STORAGE
from recurreg.planning.intensity import Ages, FittedIntensity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class IntensityReductionResults(ForecastingResults):
    """A fit of `IntensityReduction`.

    Its log-likelihood is a full one, so `recurreg.compare` can rank it against a `VirtualAge` fit
    to the same rows.
    """

    _fit: ReductionFit
    _storage, _rechecks, _measures = STORAGE, diagnostics.RECHECKS, measures.MEASURES
    _json_attributes = ("rho", "on_boundary")

    @property
    def rho(self) -> float:
        """The share of the intensity that a repair removes, whether estimated or held."""
        return self._fit.rho

    @property
    def on_boundary(self) -> list[str]:
        """The parameters whose estimates are at an end of their range."""
        return list(self._fit.on_boundary)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give a confidence interval for each parameter.

        That of rho comes from the profile likelihood, unless the errors are clustered or from a
        bootstrap. The others are Wald intervals, which for the shape and the scale are on the log
        scale.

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
        summary : Show the intervals beside the estimates.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(200, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
        >>> fit.conf_int().round(1)
                 0    1
        rho    0.5  0.7
        shape  3.0  3.4
        scale  1.0  1.1
        """
        return self._fit.confidence_intervals(alpha)

    def baseline_cumulative_hazard(
        self, times: Any, *, at: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the cumulative hazard of a new unit's first failure.

        Parameters
        ----------
        times : float or array_like
            The ages.
        at : mapping or DataFrame, optional
            The covariates, with any offset, of one or more units. By default they are all 0.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The ``estimate``, its ``se``, and the ``lower`` and ``upper`` ends, indexed by time, and
            first by row if `at` has several.

        See Also
        --------
        forecast : Count all the failures to come, and not only the first.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(200, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
        >>> fit.baseline_cumulative_hazard([1, 2]).round(2).reset_index()
           time  estimate    se  lower  upper
        0   1.0      0.86  0.06   0.75   0.98
        1   2.0      7.94  0.49   7.04   8.95
        """
        fit, ages, law = self._fit, as_ages(times), self._fit.coordinates.law

        def curve(x: Floats, offset: float) -> pd.DataFrame:
            return hazard_curve(ages, *fit.power_law(ages, x, offset), alpha)

        if at is None:
            return curve(0 * law.centre, 0.0)
        return parametric.curves_at(fit.info, law, at, curve)

    def predict(self, exog: Any = None, which: str = "linear") -> pd.Series:
        """Predict each row's intensity relative to a unit of the same history with covariates of 0.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New rows, which need only the covariates and any offset. By default the fitted rows are
            used.
        which : {"linear", "hazard_ratio"}
            Whether to give ``x @ beta + offset``, or its exponential.

        Returns
        -------
        Series
            The predictions, with the index of the data. A row with a blank gets NaN.

        See Also
        --------
        hazard_ratios : Give the ratio for each covariate, with its interval.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.IntensityReduction.from_formula(formula, cgd, rho=0).fit()
        >>> fit.predict({"treat": ["placebo", "rIFN-g"]}, "hazard_ratio").round(2).tolist()
        [1.0, 0.35]
        """
        return parametric.predictions(self._fit, exog, which, "hazard_ratio")

    def residuals(self, kind: str = "rescaled", *, by_unit: bool = False) -> Any:
        """Give residuals. By default they are the gaps between failures on a rescaled clock.

        Parameters
        ----------
        kind : {"rescaled", "martingale", "deviance"}
            ``"rescaled"`` integrates the fitted intensity over each gap between failures. If the
            model is right, those are censored draws from the exponential distribution of mean 1.
            The other two compare each row's failures with the number expected of it.
        by_unit : bool
            Add up each unit's rows first. This is not for the rescaled gaps.

        Returns
        -------
        DataFrame or Series
            The rescaled gaps have the columns ``id``, ``event_number``, ``residual`` and
            ``event``, which is False for a censored gap.

        See Also
        --------
        plot_residuals : Draw the rescaled gaps against exponential quantiles.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(200, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
        >>> fit.residuals().head(2).round(2)
           id  event_number  residual  event
        0   1             1      0.57   True
        1   1             2      0.66   True
        """
        check_choice("kind", kind, ["martingale", "deviance", *["rescaled"] * (not by_unit)])
        return diagnostics.residuals(self._fit, kind, by_unit)

    def plot_residuals(self, *, ax: Any = None) -> "Figure":
        """Draw a Q-Q plot of `residuals` against the exponential, allowing for censoring.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        See Also
        --------
        residuals : Give the rescaled gaps that are drawn.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(50, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
        >>> figure = fit.plot_residuals()
        """
        from recurreg.plots.virtual_age import plot_residuals

        return plot_residuals(*exponential_quantiles(self.residuals()), ax)

    def plot_trajectories(self, units: Any = None, *, axes: Any = None) -> "Figure":
        """Draw the fitted intensity of some units against their age, with their failures.

        Parameters
        ----------
        units : id or list of ids, optional
            The units to draw. By default they are the first three that have a failure.
        axes : array of Axes, optional
            Where to draw, one for each unit. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        See Also
        --------
        plot_residuals : Check the fit on all the units.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(200, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
        >>> figure = fit.plot_trajectories([1, 2])
        """
        from recurreg.plots.intensity_reduction import plot_trajectories

        paths = diagnostics.intensity_paths(self._fit, units)
        return plot_trajectories(paths, diagnostics.POINTS_PER_ROW, axes)

    def _summary(
        self, labels: summary.Labels, table: pd.DataFrame, alpha: float
    ) -> summary.Contents:
        fit, names = self._fit, list(table.index)
        parametric.without_wald_tests(table, names[:1] if fit.profile else [], names[-2:])
        facts = wording.facts(fit) | summary.likelihood_facts(fit)
        panels = summary.panels(fit, labels, facts, table, "hazard ratio")
        doubts = [*wording.unlike_units(fit), *(each.text for each in self._caveats(alpha))]
        return panels, [*fit.problems, *doubts, *wording.method_notes(fit), *summary.row_notes(fit)]

    def _own_sentences(self) -> dict[str, str]:
        return wording.sentences(self._fit, self.conf_int())

    def _boundary_pvalues(self) -> dict[int, float]:
        fit = self._fit
        if not fit.profile or (fit.cov_type != "nonrobust" and fit.rho):
            return {}
        return {0: inference.boundary_test(max(2 * fit.minimal.drop, 0), 1)[1]}

    def _law(self, max_events: int | None, plug_in: bool = False) -> FittedIntensity:
        return forecasts.fitted_intensity(self._fit)

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        return forecasts.AgesInService.of(line, self._fit.info.late_entry)

    def _has_fallback(self) -> bool:
        fit = self._fit
        return bool(fit.profile) and not fit.info.terms and self.n_events <= self.df_model + 1

    def _diagnostics(self) -> Iterator[str]:
        yield page.image(self.plot_trajectories(), "The fitted intensity of a few units")
        yield page.image(self.plot_residuals(), "The rescaled gaps against the exponential")
