"""The mean cumulative function of counts or costs."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from recurreg.curves import as_ages, stacked, steps_at
from recurreg.data.table import is_dask
from recurreg.errors import RecurregError, check_alpha, check_keywords
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import CurveResults, Estimator, Grouped
from recurreg.nonparametric.dask_sample import read_sample
from recurreg.nonparametric.group_comparisons import GroupComparisons
from recurreg.nonparametric.group_means import GroupMeans
from recurreg.nonparametric.mean_band import half_widths, last_well_observed
from recurreg.nonparametric.sample import Sample
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Panel, Summary, interval_headers, p_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A fit on Dask makes the curve of each cause beforehand, unless there are more causes than this.
_MOST_CAUSES_KEPT = 30


class MCF(Estimator):
    """The mean cumulative function (MCF): the mean number of events per unit by each age.

    This is Nelson's estimator. It makes no assumption about the dependence between a unit's events,
    and needs only that being under observation is independent of the events. Units may enter late
    and may have unobserved periods. With ``Recur(..., cost=)`` it estimates the mean cumulative
    cost instead.

    With ``Recur(..., terminal=)`` it estimates the mean count with deaths, in which a unit that has
    died has no further events. This is Cook and Lawless's estimator, with Ghosh and Lin's standard
    errors. Without ``terminal=``, a death is taken as censoring, and the curve is too high.

    The curve is NaN at ages when no unit was under observation. After such ages it underestimates
    the mean, because it leaves out the events that happened during them.

    Parameters
    ----------
    endog : Recur
        The event histories: the start, stop, event indicator and unit of each row.
    groups : array_like, optional
        The group of each row. A separate curve is estimated for each group.
    weights : array_like, optional
        The weight of each row. Whole numbers that are constant within each unit are numbers of
        identical, independent units, as in the rows of `from_nevada`. Any others are sampling
        weights, whose scale does not affect the standard errors.
    unknown : value or list of values, optional
        With ``Recur(..., cause=)``, the labels besides a blank that mean an unknown cause, such as
        ``["NFF", "?"]``. Letter case is ignored.
    missing : {"drop", "raise"}
        Whether a row whose group is blank is left out, with a warning, or raises an error.

    See Also
    --------
    trend_test : Test whether the rate of events changes with age.
    AndersenGill : A regression model for the rate of events.
    GhoshLin : A regression model for the mean count with deaths.

    Examples
    --------
    >>> import recurreg as rr
    >>> seats = rr.datasets.load("valve_seats")
    >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", seats).fit()
    >>> round(fit.curve(400)["estimate"].item(), 2)
    0.66
    """

    def __init__(
        self,
        endog: Any,
        groups: Any = None,
        *,
        weights: Any = None,
        unknown: Any = None,
        missing: str = "drop",
        **others: Any,
    ) -> None:
        check_keywords(MCF, others)
        if not isinstance(endog, Sample):  # a Dask frame has been read already
            grouped = Grouped(endog, groups, missing, knows_deaths=True)
            endog = Sample.in_memory(grouped, weights, unknown)
        self._sample: Sample = endog

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, progress: bool = True, **options: Any
    ) -> Self:
        """Set up the estimator from a formula and a table, in memory or on Dask.

        Parameters
        ----------
        formula : str
            ``"Recur(start, stop, event, id) ~ 1"`` for one curve, or ``~ group`` for a curve for
            each value of ``group``. With several terms, each combination of values is a group.
        data : DataFrame, mapping or dask.dataframe.DataFrame
            The table that holds the columns named in the formula. The rows of a Dask frame stay on
            the workers, and the results are the same as in memory.
        progress : bool
            Whether to show a progress bar for each pass over a Dask frame.
        **options
            The keyword options of the class. ``weights`` may be the name of a column, and with a
            Dask frame it must be.

        Returns
        -------
        MCF
            The estimator. Call its `fit` method to estimate the curves.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> rr.MCF.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        <MCFResults: 2 groups>
        """
        caller = callers_names(depth=1)
        if not is_dask(data):
            return cls._from_table(formula, data, caller, options)
        check_keywords(cls, options)
        estimator = cls(read_sample(formula, data, caller, options, progress))
        estimator.formula = formula
        return estimator

    def fit(self) -> "MCFResults":
        """Estimate the mean cumulative function of each group.

        Returns
        -------
        MCFResults
            The estimated curves.

        Warns
        -----
        DataWarning
            If there are ages at which no unit was under observation.
        """
        return MCFResults(self._sample)._announced()


class MCFResults(CurveResults):
    """An estimated mean cumulative function, with robust standard errors.

    `MCF.fit` returns it.
    """

    _title, _age_name = "Mean Cumulative Function", "Time in service"
    _if_unwatched = (
        "{} at the watched ages",
        "Those ages were not free of risk, so the curve is blank there, and later it leaves out "
        "their events: it is not the full mean. Use its rise between two ages with no such stretch "
        "between them.",
    )

    def __init__(self, sample: Sample) -> None:
        self._sample, self._means = sample, GroupMeans(sample)
        self._comparisons = GroupComparisons(self._means)
        self._has_deaths = "terminal" in sample.facts.options
        self._quantity = f"Mean cumulative {'cost' if 'cost' in sample.facts.options else 'events'}"
        self._of_causes: list[GroupMeans] = []
        super().__init__(sample.groups, self._means.parts, sample.notes)
        if sample.is_on_dask:
            self._keep_sums()

    def by_cause(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the mean cumulative function of each cause. It needs ``Recur(..., cause=)``.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curves. By default, each curve's own jump times.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of `curve`, indexed by cause, by group if there are groups, and by time.
            Events with no recorded cause come under ``"(unknown)"``. At each time, the estimates
            add up to that of `curve`.

        See Also
        --------
        curve : The curve of all causes together.

        Examples
        --------
        >>> import recurreg as rr
        >>> causes = {"leak": lambda t: t, "wear": lambda t: t**2}
        >>> rows = rr.simulate(50, baseline=causes, end=2, seed=0)
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id, cause=cause) ~ 1", rows).fit()
        >>> fit.by_cause(2).round(2)  # doctest: +NORMALIZE_WHITESPACE
                    estimate    se  lower  upper
        cause time
        leak  2.0       1.92  0.21   1.56   2.37
        wear  2.0       3.92  0.30   3.38   4.55
        """
        if "cause" not in self._sample.facts.options:
            raise RecurregError("The rows have no causes. Name them with Recur(..., cause=).")
        labels = self._sample.causes
        if not self._of_causes:
            self._sample.rows_for(f"by_cause() with more than {_MOST_CAUSES_KEPT} causes")
        means = self._of_causes or self._means_of_causes()
        return stacked([each.curves("mean", times, alpha) for each in means], labels)

    def survival(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the probability of being alive, by Kaplan and Meier's method.

        The mean number of events also falls when units die sooner, so read the two together.
        Without ``Recur(..., terminal=)`` it is 1 at every age.

        Parameters
        ----------
        times : float or array_like, optional
            The ages at which to evaluate it. By default, the times of the deaths.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns and the index of `curve`.

        See Also
        --------
        time_alive : The area under this curve.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ 1"
        >>> fit = rr.MCF.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> round(fit.survival(48.75)["estimate"].item(), 2)
        0.66
        """
        return self._means.curves("survival", times, alpha)

    def time_alive(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the mean time alive up to each age: the restricted mean survival time.

        It is NaN after any age at which no unit was under observation.

        Parameters
        ----------
        times : float or array_like, optional
            The ages at which to evaluate it. By default, the times of the deaths.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns and the index of `curve`.

        See Also
        --------
        while_alive : The number of events for each unit of this time.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ 1"
        >>> fit = rr.MCF.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> round(fit.time_alive(48.75)["estimate"].item(), 1)
        41.3
        """
        return self._means.curves("time_alive", times, alpha)

    def area(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the area under the mean cumulative function up to each age.

        It is the mean, over the units, of the total time that has passed since each of a unit's
        events, so early events count for more. It is NaN after any age at which no unit was under
        observation.

        Parameters
        ----------
        times : float or array_like, optional
            The ages at which to evaluate it. By default, the times of the events and deaths.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns and the index of `curve`.

        See Also
        --------
        contrasts : Compare the areas of groups.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ 1"
        >>> fit = rr.MCF.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> round(fit.area(48.75)["estimate"].item(), 1)
        54.8
        """
        return self._means.curves("area", times, alpha)

    def while_alive(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the rate of events while alive: the mean count over the mean time alive.

        Unlike the mean count, it does not favour a group whose units die sooner. It is a ratio of
        means, and not the mean of the units' own rates. It is NaN after any age at which no unit
        was under observation.

        Parameters
        ----------
        times : float or array_like, optional
            The ages at which to evaluate it. By default, the times of the events and deaths.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns and the index of `curve`.

        See Also
        --------
        contrasts : Compare the rates of groups.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ 1"
        >>> fit = rr.MCF.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> round(fit.while_alive(48.75)["estimate"].item(), 4)
        0.0496
        """
        return self._means.curves("while_alive", times, alpha)

    def contrasts(self, time: float, alpha: float = 0.05, *, reference: Any = None) -> pd.DataFrame:
        """Compare each group with a reference group at one age, by differences and by ratios.

        On Dask, if a unit or a cluster is in several groups, the cluster of workers must be open.

        Parameters
        ----------
        time : float
            The age at which to compare the groups. Choose it before looking at the curves.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        reference : label, optional
            The group to compare the others with. By default it is the first.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The index has the
            quantity (``mean``, ``area``, ``while_alive``, ``time_alive`` or ``survival``), the
            group, and the contrast (``difference`` or ``ratio``). The interval and the test of a
            ratio are made on the log scale. A quantity that a group lacks at that age gives NaN.

        See Also
        --------
        test_groups : Compare the whole curves.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment"
        >>> fit = rr.MCF.from_formula(formula, rr.datasets.load("bladder1")).fit()
        >>> fit.contrasts(36).loc[("mean", "thiotepa", "ratio")].round(2).tolist()
        [0.67, 0.19, 0.38, 1.18, 0.16]
        """
        return self._comparisons.contrasts(time, reference, alpha)

    def band(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        n_boot: int = 1000,
        seed: Any = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Compute a simultaneous confidence band for each group's curve.

        The band covers the whole curve with probability about ``1 - alpha``, up to the last time at
        which 10 units are at risk. Its width comes from a multiplier bootstrap, which on Dask runs
        on the workers, so the cluster must still be open.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve. By default, the times at which it jumps.
        alpha : float
            The significance level. The band has confidence level ``1 - alpha``.
        n_boot : int
            The number of bootstrap replicates.
        seed : int or numpy.random.Generator, optional
            The seed of the bootstrap, which makes the band reproducible.
        n_jobs : int
            The number of processes; -1 uses every core. It does not change the result, and it is
            not used on Dask.

        Returns
        -------
        DataFrame
            The table of `curve`, with the band in ``lower`` and ``upper``. These two are NaN past
            the end of the band.

        See Also
        --------
        curve : Pointwise intervals, which hold at one time each.

        Examples
        --------
        >>> import recurreg as rr
        >>> seats = rr.datasets.load("valve_seats")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", seats).fit()
        >>> fit.band([200, 400], n_boot=200, seed=0).round(2)  # doctest: +NORMALIZE_WHITESPACE
               estimate    se  lower  upper
        time
        200.0      0.27  0.08   0.00   0.61
        400.0      0.66  0.13   0.22   1.09
        """
        check_alpha(alpha)
        runs = SeededRuns.of(n_boot, seed, n_jobs, progress=False)
        ages = None if times is None else as_ages(times)
        in_cells = half_widths(self._means, alpha, runs)

        def of_group(group: int) -> pd.DataFrame:
            curve, part = self._curve(group, ages, alpha), self._parts[group]
            widths = in_cells[group][steps_at(part, curve.index)[1]]
            level = curve["estimate"]
            ends = {"lower": level - widths, "upper": level + widths}
            if (part.jumps >= 0).all():
                ends["lower"] = np.maximum(ends["lower"], 0)
            return curve.assign(**ends)

        return self._grouped.stack(of_group)

    def test_groups(self) -> tuple[float, float, int]:
        """Test whether all groups have the same curve, by Lawless and Nadeau's robust score test.

        Like the log-rank test, it has little power against curves that cross. With deaths it is
        Ghosh and Lin's generalised log-rank test, of the mean counts with deaths.

        Returns
        -------
        statistic : float
            The chi-square statistic.
        pvalue : float
            The p-value of the hypothesis that the curves are equal.
        df : int
            The degrees of freedom, usually one fewer than the number of groups.

        See Also
        --------
        recurreg.AndersenGill : Estimate the ratio of the groups' rates.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> statistic, pvalue, df = fit.test_groups()
        >>> round(statistic, 1), round(pvalue, 3), df
        (10.2, 0.001, 1)
        """
        return self._comparisons.test()

    def plot(
        self,
        alpha: float = 0.05,
        *,
        ax: Any = None,
        band: bool = False,
        by_cause: bool = False,
        seed: Any = None,
    ) -> "Figure":
        """Draw each group's curve, with its confidence intervals, and beside it any survival.

        Parameters
        ----------
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. With `by_cause`, pass one for each group. With deaths, pass two, or
            one to leave survival out. By default a new figure is made.
        band : bool
            Whether to shade the simultaneous confidence band in place of the pointwise intervals.
        by_cause : bool
            Whether to draw a curve for each cause. It cannot be combined with `band`.
        seed : int or numpy.random.Generator, optional
            The seed of the bootstrap for the band.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        See Also
        --------
        curve : The values that are drawn by default.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> figure = fit.plot()
        """
        times = self._drawn_times()
        if band and by_cause:
            raise RecurregError("A band is for all causes together. Pass band= or by_cause=.")
        if self._has_deaths and not by_cause and (ax is None or np.size(ax) == 2):
            from recurreg.plots.curves import panels, plot_curves

            ax, beside = panels(ax, 1, 2).flat
            deaths = np.hstack([x.times[x.deaths.jumps > 0] for x in self._means.parts])
            ages = np.union1d(times, np.sort(deaths)[:: len(deaths) // 2000 + 1])
            plot_curves(self.survival(ages, alpha), "Survival", alpha, beside, self._age_name)
            beside.set_ylim(0, 1.02)
        if band:
            return self._plot(self.band(times, alpha, seed=seed), alpha, ax, band=True)
        return self._plot((self.by_cause if by_cause else self.curve)(times, alpha), alpha, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise each group's mean at one common time, and test whether the groups differ.

        Each group is followed to the last time at which it has 10 units at risk (or its largest
        number, if that is smaller). The common time is the earliest of these.

        Parameters
        ----------
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The tables, which can be printed or written as HTML, LaTeX or CSV.

        See Also
        --------
        curve : The estimate at any time.
        test_groups : The test, as numbers.

        Examples
        --------
        >>> import recurreg as rr
        >>> seats = rr.datasets.load("valve_seats")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", seats).fit()
        >>> print(fit.summary())  # doctest: +NORMALIZE_WHITESPACE
                                   Mean Cumulative Function
        ==============================================================================
                               units    events    at 651   std err    [0.025    0.975]
        ------------------------------------------------------------------------------
        All                       41        48    1.3205    0.2285    0.9406    1.8536
        ------------------------------------------------------------------------------
        Mean cumulative events for each unit.
        """
        time = self._common_time
        header = f"{'watched ages to' if self._missed else 'at'} {time:.6g}"
        own = self.curve(time, alpha).set_axis(
            [header, "std err", *interval_headers(alpha)], axis=1
        )
        extra = []
        if len(self._parts) > 1 and own.iloc[:, 0].any():
            statistic, pvalue, df = self.test_groups()
            row = ["Equal curves", f"{statistic:.3f}", str(df), p_value(pvalue)]
            extra = [Panel([row], ["chi2", "df", "P>chi2"])]
        notes = [f"{self._quantity}{',' * bool(self._missed)} for each unit."]
        if self._has_deaths:
            extra = [*self._comparisons.panels(time, alpha), *extra]
            notes.append(
                "A unit that has died has no further events, so a group can have a lower mean "
                "because its units die sooner. Read it beside survival, or use the rate while "
                f"alive. The estimates and their ratios are all for age {time:.6g}."
            )
        return self._summary(own, extra, notes)

    def _keep_sums(self) -> None:
        """Make the sums over the rows that the methods need, so that the cluster can be closed."""
        sample = self._sample
        if "cause" in sample.facts.options and len(sample.causes) <= _MOST_CAUSES_KEPT:
            self._of_causes = list(self._means_of_causes())
        for means in [self._means, *self._of_causes]:
            means.keep_variances()
        self._sizes(0)  # the census is kept once it is taken
        if len(sample.groups) > 1:
            self._comparisons.keep(self._common_time if self._has_deaths else None)

    def _means_of_causes(self) -> Iterator[GroupMeans]:
        return (GroupMeans(self._sample, cause) for cause in range(len(self._sample.causes)))

    @cached_property
    def _common_time(self) -> float:
        return float(min(part.times[last_well_observed(part)] for part in self._means.parts))

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        return self._means.curve("mean", group, times, alpha)

    def _sizes(self, group: int) -> tuple[int, int]:
        census = self._sample.census
        return int(census.n_units[group]), int(census.n_events[group])
