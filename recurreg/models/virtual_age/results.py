"""The results of a virtual-age fit."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import cox_comparison, forecasting_results, frailty
from recurreg.core.report import page
from recurreg.core.residuals import check_kind, exponential_quantiles
from recurreg.core.summary import Contents, Labels, row_notes
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import check_alpha, check_choice, check_positive, check_whole
from recurreg.models.virtual_age import comparisons, curves, diagnostics, forecasts, intervals
from recurreg.models.virtual_age.estimation import VirtualAgeFit
from recurreg.models.virtual_age.measures import MEASURES
from recurreg.models.virtual_age.storage import STORAGE
from recurreg.models.virtual_age.wording import RECHECKS, falling_notes, panels_and_notes, sentences
from recurreg.planning.intensity import Ages, FittedIntensity
from recurreg.planning.maintenance import MaintenancePlan
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VirtualAgeResults(forecasting_results.ForecastingResults):
    """A fitted `VirtualAge` model. It behaves as statsmodels' results do.

    With a kernel baseline, `llf` is the sum of the log intensities at the events. That is not a
    likelihood, so such a fit has no AIC, BIC or likelihood-ratio test.

    Attributes
    ----------
    params : Series
        The estimates by name: the free effects, the covariates, the parameters of the baseline,
        and any ``frailty_variance``.
    bse : Series
        The standard errors.
    tvalues : Series
        The z statistics, which are the estimates divided by their standard errors.
    theta : float
        The share of the age that a repair removes, whether it was estimated or held.
    theta_pm : float or None
        The share that a preventive action removes. It is None if the rows have no such actions.
    bandwidth : float or None
        The bandwidth of a kernel baseline, whether it was given or cross-validated.
    on_boundary : list of str
        The parameters that are estimated at an end of their range. Each has a profile-likelihood
        interval, and its standard error is the longer arm of the 95% interval divided by 1.96.
    undetermined : list of str
        The effects that the data do not identify. They have the same intervals and errors.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.
    cov_type : str
        How the covariance was estimated: ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    converged : bool
        It is False if an estimate is infinite, or the search did not converge.

    Examples
    --------
    The examples of the methods use these `rows`, this `formula` and this `fit`.

    >>> import recurreg as rr
    >>> rows = rr.simulate(60, baseline=lambda age: age**3, theta=0.6, end=3, seed=0)
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> fit = rr.VirtualAge.from_formula(formula, rows, baseline="weibull").fit()
    """

    _fit: VirtualAgeFit
    _storage, _rechecks, _measures = STORAGE, RECHECKS, MEASURES
    _json_attributes = ("bandwidth", "on_boundary", "undetermined")

    def __init__(self, model: Any, fit: VirtualAgeFit) -> None:
        super().__init__(model, fit)
        del self.normalized_cov_params  # it is computed when it is first needed
        self.theta, self.bandwidth = float(fit.best.effects[0]), fit.bandwidth
        self.theta_pm = float(fit.best.effects[1]) if fit.has_pm else None
        self.on_boundary, self.undetermined = fit.findings.on_boundary, fit.findings.undetermined
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}

    @cached_property
    def normalized_cov_params(self) -> Floats:
        """The covariance of the parameters."""
        return intervals.covariance(self._fit)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Floats:
        """Give a confidence interval for each parameter.

        By default the effects and the frailty variance get profile-likelihood intervals. So do the
        shape of a Weibull baseline and the slope of a log-linear one, if the profile of an effect
        is far from a parabola. The rest get Wald intervals, as all do in a clustered fit. A
        bootstrap gives percentile intervals.

        A parameter that is `on_boundary` or `undetermined` gets its profile interval under every
        method. Under a bootstrap, its interval is at least that wide.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {None, "wald", "profile"}
            Use one kind of interval for all the parameters. A Wald interval is cut off at any
            boundary, and for a shape or a scale it is made on the log scale.

        Returns
        -------
        DataFrame
            The lower and the upper end, in the columns 0 and 1, indexed by parameter.

        See Also
        --------
        profile : Trace the profile likelihood of an effect.

        Examples
        --------
        >>> fit.conf_int().loc["theta"].round(1).tolist()
        [0.5, 0.7]
        """
        check_alpha(alpha)
        check_choice("method", method, [None, "wald", "profile"])
        return intervals.conf_int(self._fit, alpha, method)

    def baseline_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline hazard, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Virtual ages. By default there are 200, evenly spaced up to the oldest observed.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Use the covariates' means, and not zeros. Either way, the offset is 0 and the frailty 1.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by
            stratum and time. With the single kernel, the estimate is too low within one bandwidth
            of the youngest and the oldest age.

        See Also
        --------
        plot_baseline : Draw the hazard and the cumulative hazard.

        Examples
        --------
        >>> fit.baseline_hazard([0.5, 1])["estimate"].round(1).tolist()
        [0.6, 2.8]
        """
        row = curves.one_row(self._fit, None, centered)
        return curves.curves(self._fit, times, alpha, row, "hazard")

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard, with intervals that allow for the effects.

        Parameters
        ----------
        times : array_like, optional
            Virtual ages. By default there are 200, evenly spaced up to the oldest observed.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Use the covariates' means, and not zeros. Either way, the offset is 0 and the frailty 1.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by
            stratum and time. Past the oldest age observed, a spline or kernel baseline is NaN.

        See Also
        --------
        baseline_hazard : Estimate its slope.

        Examples
        --------
        >>> fit.baseline_cumulative_hazard([1, 2])["estimate"].round(1).tolist()
        [0.9, 7.6]
        """
        row = curves.one_row(self._fit, None, centered)
        return curves.curves(self._fit, times, alpha, row, "cumulative")

    def plot_baseline(
        self, alpha: float = 0.05, centered: bool = False, *, axes: Any = None
    ) -> "Figure":
        """Draw the baseline hazard and the cumulative hazard, with their intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Use the covariates' means, and not zeros. Either way, the offset is 0 and the frailty 1.
        axes : array_like of Axes, optional
            Two axes to draw on. By default a new figure is made.
        """
        from recurreg.plots.virtual_age import plot_baseline

        hazard = self.baseline_hazard(None, alpha, centered)
        cumulative = self.baseline_cumulative_hazard(None, alpha, centered)
        return plot_baseline(hazard, cumulative, alpha, axes)

    def predict(self, exog: Any = None, which: str = "linear") -> pd.Series:
        """Predict each row's hazard relative to the baseline, with its group's frailty if any.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            The covariates of the rows to predict. By default the fitted rows are used.
        which : {"linear", "hazard_ratio"}
            Whether to give ``x @ beta + offset``, or its exponential.

        Returns
        -------
        Series
            The predictions, with the index of the data. A row with a blank gets NaN.

        See Also
        --------
        predict_survival_function : Give the probability of no failure.
        """
        return curves.predict(self._fit, exog, which)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, virtual_age: Any = 0
    ) -> pd.DataFrame:
        """Predict the cumulative hazard of the next failure, with no maintenance before it.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata and offset.
        times : array_like, optional
            Times from now. By default there are 200, up to the oldest virtual age observed.
        virtual_age : float, array_like or str
            The virtual age now (0 if new): one for all rows, one for each, or the name of a column.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`. It is averaged over any
            frailty, as for a unit with no history. It is NaN for a row with a blank, and past the
            ages that a spline or a kernel has seen.

        See Also
        --------
        predict_survival_function : Give the probability of no failure.
        """
        return curves.next_failure(self._fit, data, times, virtual_age)

    def predict_survival_function(
        self, data: Any, times: Any = None, *, virtual_age: Any = 0
    ) -> pd.DataFrame:
        """Predict the probability of no failure within each time.

        Parameters
        ----------
        data : DataFrame or mapping
            The covariates of the rows to predict, with any strata and offset.
        times : array_like, optional
            Times from now. By default there are 200, up to the oldest virtual age observed.
        virtual_age : float, array_like or str
            The virtual age now (0 if new): one for all rows, one for each, or the name of a column.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each row of `data`.

        See Also
        --------
        forecast : Count all the failures to come, and not only the next one.

        Examples
        --------
        >>> fit.predict_survival_function({"age": [0, 1]}, [0.5], virtual_age="age").round(1)
                0    1
        time
        0.5   0.9  0.1
        """
        return np.exp(-self.predict_cumulative_hazard(data, times, virtual_age=virtual_age))

    def compare_cox(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> cox_comparison.CoxComparison:
        """Set this fit beside a Cox model of the time to each unit's first action.

        Until then the virtual age is the real age, so the two should agree if this model is right.

        Parameters
        ----------
        times : array_like, optional
            Virtual ages. By default there are 200, evenly spaced up to the oldest observed.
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
        residual_test : Check the model on all the gaps.

        Examples
        --------
        >>> figure = fit.compare_cox().plot()
        """
        return curves.beside_cox(self, self._fit, times, alpha, at)

    def profile(
        self,
        grid: Any = None,
        *,
        parameter: str = "theta",
        unsmoothed: bool = False,
        discrete: bool = False,
    ) -> pd.DataFrame:
        """Trace the log-likelihood over one effect, with all other parameters at their best.

        Parameters
        ----------
        grid : array_like, optional
            The values of the effect. By default they are the estimate, and 101 even steps across
            ``theta_bounds``.
        parameter : {"theta", "theta_pm"}
            The effect to trace. It may be one that the fit held.
        unsmoothed : bool
            Add the profile for a baseline that is free to jump at each event. It rises towards an
            effect of 0 whatever the truth, so it estimates nothing. It leaves out any frailty,
            and keeps the other effect at its estimate.
        discrete : bool
            Add the same profile in discrete time.

        Returns
        -------
        DataFrame
            The column ``loglike``, and any ``unsmoothed`` and ``discrete``, indexed by the effect.

        See Also
        --------
        plot_profile : Draw the profile, with the cut-off of the confidence interval.

        Examples
        --------
        >>> fit.profile([0.4, 0.6, 0.8])["loglike"].round().tolist()
        [11.0, 23.0, -8.0]
        """
        return comparisons.profile(self._fit, grid, parameter, unsmoothed, discrete)

    def plot_profile(self, alpha: float = 0.05, *, ax: Any = None, **options: Any) -> "Figure":
        """Draw each `profile` relative to its own maximum, and the cut-off of the interval.

        Parameters
        ----------
        alpha : float
            The cut-off is that of the profile interval of level ``1 - alpha``.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.
        **options
            The options of `profile`.
        """
        from recurreg.plots.virtual_age import plot_profile

        check_alpha(alpha)
        level = None if self._fit.baseline == "kernel" else alpha
        return plot_profile(self.profile(**options), self._fit.baseline, level, ax)

    def repair_tests(self) -> pd.DataFrame:
        """Test each estimated effect against 0 (as bad as old) and 1 (as good as new).

        By default both values are ends of ``theta_bounds``. There the likelihood-ratio statistic
        is 0 half of the time, so the p-value is half that of chi-square with one degree of freedom.
        The two names presume that units age. Where the hazard falls with age, new is worse.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue``, indexed by parameter and hypothesis. A value outside
            ``theta_bounds`` has no row.

        See Also
        --------
        conf_int : Give an interval for each effect.

        Examples
        --------
        >>> fit.repair_tests().round()
                                  statistic  pvalue
        parameter hypothesis
        theta     as bad as old        63.0     0.0
                  as good as new      219.0     0.0
        """
        return comparisons.repair_tests(self._fit)

    def aic_table(
        self,
        memories: Sequence[float] | None = None,
        baselines: Sequence[str] = ("spline", "weibull", "loglinear"),
    ) -> pd.DataFrame:
        """Fit the model again with each memory and baseline, and rank the fits by AIC.

        Parameters
        ----------
        memories : sequence, optional
            The memories to try. By default they are 1, 2, infinity and the fit's own.
        baselines : sequence of str
            The baselines to try. The kernel is not allowed, since it has no AIC.

        Returns
        -------
        DataFrame
            A row for each fit, with the best first. It has the ``memory``, ``baseline``, effects,
            ``llf``, ``df``, ``aic`` and ``delta_aic``, and a ``note`` if the fit would have warned.
            A model that the data cannot support is left out, with a warning.

        See Also
        --------
        recurreg.compare : Rank any fits whose likelihoods are comparable.

        Examples
        --------
        >>> fit.aic_table([1, 2], ["weibull"])[["memory", "theta", "delta_aic"]].round(1)
           memory  theta  delta_aic
        0       1    0.6        0.0
        1       2    0.4       18.5
        """
        return comparisons.aic_table(self._fit, memories, baselines)

    def bandwidth_path(self, bandwidths: Any = None) -> pd.DataFrame:
        """Fit a kernel baseline again at other bandwidths. `plot_bandwidths` draws the result.

        Parameters
        ----------
        bandwidths : array_like, optional
            By default, the fit's own and 13 others across the range that cross-validation searches.

        Returns
        -------
        DataFrame
            The estimates of the free effects and the covariates, indexed by bandwidth. The column
            ``cross_validated`` is the cross-validated log-likelihood, and higher is better.

        Examples
        --------
        >>> kernel = rr.VirtualAge.from_formula(formula, rows, baseline="kernel").fit()
        >>> kernel.bandwidth_path([0.3, 0.6])["theta"].round(1).tolist()
        [0.6, 0.6]
        """
        return comparisons.bandwidth_path(self._fit, bandwidths)

    def plot_bandwidths(self, bandwidths: Any = None, *, ax: Any = None) -> "Figure":
        """Draw the estimated effects against the bandwidth, for the single and double kernels.

        Parameters
        ----------
        bandwidths : array_like, optional
            By default, the fit's own and 13 others across the range that cross-validation searches.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.
        """
        from recurreg.plots.virtual_age import plot_bandwidths

        return plot_bandwidths(comparisons.both_paths(self._fit, bandwidths), self.bandwidth, ax)

    def trajectories(self, units: Any = None, times: Any = None) -> pd.DataFrame:
        """Follow each unit's virtual age and intensity over time, as `plot_trajectories` draws.

        Parameters
        ----------
        units : id or list of ids, optional
            The units to follow. By default all are followed.
        times : array_like, optional
            Times in service. At the time of an action, the values are those just before it. By
            default both ends of every row are given, so that each action shows as a drop.

        Returns
        -------
        DataFrame
            The columns ``id``, ``time``, ``virtual_age`` and ``intensity``, for the times at which
            a unit is in the likelihood. The intensity includes any posterior frailty.

        Examples
        --------
        >>> fit.trajectories(1, [1, 2])["virtual_age"].round(1).tolist()
        [0.5, 0.9]
        """
        return diagnostics.trajectories(self._fit, units, times)

    def plot_trajectories(self, units: Any = None, *, axes: Any = None) -> "Figure":
        """Draw the virtual ages and intensities of some units, with their failures and maintenance.

        Parameters
        ----------
        units : id or list of ids, optional
            At most 12 units. By default they are the 4 with the most events.
        axes : array_like of Axes, optional
            Two axes for each unit. By default a new figure is made.
        """
        from recurreg.plots.virtual_age import plot_trajectories

        lines, marks = diagnostics.to_draw(self._fit, units)
        return plot_trajectories(lines, diagnostics.POINTS_DRAWN, marks, axes)

    def residuals(self, kind: str = "rescaled", *, by_unit: bool = False) -> Any:
        """Give residuals. By default they are the gaps between failures on a rescaled clock.

        Schoenfeld residuals are on the scale of the fitted virtual age. The score and dfbeta
        residuals cover all the parameters, and a kernel baseline has neither.

        Parameters
        ----------
        kind : str
            ``"rescaled"`` integrates the fitted intensity over each gap between failures. If the
            model is right, those are censored draws from the exponential distribution of mean 1.
            The other kinds are those of `IntensityResults.residuals`.
        by_unit : bool
            Add up each unit's rows. This works for martingale, deviance, score and dfbeta.

        Returns
        -------
        Series or DataFrame
            The rescaled gaps have the columns ``id``, ``event_number``, ``residual`` and
            ``event``, which is False for a censored gap.

        See Also
        --------
        plot_residuals : Draw the rescaled gaps against exponential quantiles.
        residual_test : Test whether they are exponential.

        Examples
        --------
        >>> fit.residuals().head(2).round(1)
           id  event_number  residual  event
        0   1             1       0.6   True
        1   1             2       0.1   True
        """
        check_kind(kind, by_unit)
        return diagnostics.residuals(self._fit, kind, by_unit)

    def plot_residuals(self, *, ax: Any = None) -> "Figure":
        """Draw a QQ plot of the rescaled gaps against the exponential, allowing for censoring.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.
        """
        from recurreg.plots.virtual_age import plot_residuals

        return plot_residuals(*exponential_quantiles(self.residuals()), ax)

    def residual_test(
        self, n_boot: int = 200, *, seed: Any = None, n_jobs: int | None = 1, progress: bool = True
    ) -> diagnostics.ResidualTest:
        """Test whether the rescaled gaps are exponential, by a parametric bootstrap.

        The statistic is of the Cramer-von Mises kind. Fleets are simulated from the fit, with the
        units' own covariates, maintenance times and censoring, and each is fitted afresh.

        Parameters
        ----------
        n_boot : int
            The number of bootstrap samples.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes; -1 uses every core. It does not change the result.
        progress : bool
            Show a progress bar for the bootstrap on standard error.

        Returns
        -------
        ResidualTest
            A named tuple of the ``statistic``, its ``pvalue``, and the number ``n_boot`` of
            simulated fleets that could be fitted.

        See Also
        --------
        plot_residuals : Show where the gaps depart from the exponential.

        Examples
        --------
        >>> round(fit.residual_test(n_boot=20, seed=0, progress=False).pvalue, 1)
        0.8
        """
        return diagnostics.residual_test(self._fit, SeededRuns.of(n_boot, seed, n_jobs, progress))

    def plan_maintenance(
        self,
        cost_failure: float,
        cost_pm: float,
        *,
        life: float | None = None,
        theta_pm: float | None = None,
        at: Any = None,
        alpha: float = 0.05,
        n_draws: int = 200,
        seed: Any = None,
    ) -> MaintenancePlan:
        """Find the interval between preventive actions that costs least per unit of time.

        Between the actions, failures are repaired as the fit says. The plan says that maintenance
        pays only if the data show that units age. It repeats any warning that the fit gave.

        Parameters
        ----------
        cost_failure : float
            The cost of a failure and its repair.
        cost_pm : float
            The cost of a preventive action.
        life : float, optional
            The service life, over which actions with the effect `theta_pm` are spaced evenly.
            Without it, each action renews the unit, and the cost is that of the long run.
        theta_pm : float, optional
            The effect of a preventive action, if it is not the fitted one.
        at : mapping or one-row DataFrame, optional
            The unit's covariates, with any stratum and offset. By default they are the means.
        alpha : float
            The intervals have level ``1 - alpha``.
        n_draws : int
            The number of sets of parameters that are drawn for the intervals, at most 100,000.
        seed : int or numpy.random.Generator, optional
            A seed makes the plan repeatable.

        Returns
        -------
        MaintenancePlan
            The best interval and its cost, with a summary and a plot.

        See Also
        --------
        forecast : Count the failures under a schedule, with ``pm_every=``.

        Examples
        --------
        >>> plan = fit.plan_maintenance(cost_failure=5, cost_pm=1, n_draws=20, seed=0)
        >>> plan.interval.round(2).to_dict()
        {'estimate': 0.5, 'lower': 0.46, 'upper': 0.53}
        """
        costs = check_positive("cost_failure", cost_failure), check_positive("cost_pm", cost_pm)
        check_whole("n_draws", n_draws, least=2, most=100_000)
        unit = forecasts.machine(self._fit, life, theta_pm, at)
        return forecasts.best_plan(self._fit, unit, costs, life, alpha, n_draws, seed)

    def _summary(self, labels: Labels, table: pd.DataFrame, alpha: float) -> Contents:
        fit, (panels, notes) = self._fit, panels_and_notes(self._fit, labels, table)
        doubts = [*falling_notes(fit), *(each.text for each in self._caveats(alpha))]
        return panels, [*fit.problems, *doubts, *notes, *row_notes(fit)]

    def _own_sentences(self) -> dict[str, str]:
        return sentences(self._fit, self.conf_int())

    def _boundary_pvalues(self) -> dict[int, float]:
        return intervals.boundary_pvalues(self._fit)

    def _fit_section(self) -> Iterator[str]:
        yield from super()._fit_section()
        figure = self.plot_baseline(centered=True)
        yield page.image(figure, "The baseline hazard, at the mean covariates")

    def _diagnostics(self) -> Iterator[str]:
        yield "<p>If the model is right, the rescaled gaps lie along the diagonal.</p>"
        yield page.image(self.plot_residuals(), "Rescaled gaps against exponential quantiles")
        for name in self._fit.parameters.effect_names[:1]:
            grid = np.interp(np.arange(41), [0, 40], self.model.theta_bounds)
            yield page.image(self.plot_profile(grid=grid, parameter=name), "The profile")

    def _unit_frailties(self) -> frailty.UnitFrailties:
        return diagnostics.frailties(self._fit)

    def _frailty_statistic(self) -> float:
        return intervals.frailty_statistic(self._fit)

    def _law(self, max_events: int | None, plug_in: bool = False) -> FittedIntensity:
        return forecasts.law(self._fit, plug_in)

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        return forecasts.ages(self._fit, line)

    def _has_fallback(self) -> bool:
        return forecasts.falls_back_on_constant(self._fit)
