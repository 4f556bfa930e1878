"""The mean cumulative function of counts or costs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.curves import curve_on_scale, stacked, steps_at
from recurreg.data.causes import Causes
from recurreg.data.exposure import Exposure
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, RecurregError, check_alpha, check_keywords
from recurreg.nonparametric.base import CurveResults, Estimator, Grouped
from recurreg.numerics.blocks import total_by
from recurreg.numerics.increments import Increments
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Panel, Summary, interval_headers, p_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A band goes on for as long as this many units are at risk.
_FEWEST_FOR_A_BAND = 10


class MCF(Estimator):
    """Nelson's estimate of the mean number of events, or their mean cost, by each age.

    It assumes nothing of how a unit's events depend on each other, only that being observed is
    unrelated to failing. Units may enter late and have holes. With ``Recur(..., cost=)`` it is the
    curve of cost. If there are ages at which no unit was watched, it is blank there, and later it
    falls short of the full mean by the unknown amount of those ages.

    Parameters
    ----------
    endog : Recur
    groups : array_like, optional
        A curve is estimated for each value.
    unknown : value or list of values, optional
        As in `AdditiveCompetingRisks`.
    missing : {"drop", "raise"}
        What a blank group does.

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
        unknown: Any = None,
        missing: str = "drop",
        **others: Any,
    ) -> None:
        check_keywords(MCF, others)
        self._grouped = Grouped(endog, groups, missing)
        rows = self._grouped.rows
        self._causes = None if rows.cause is None else Causes.of(rows, unknown)
        self._exposure, self._notes = Exposure.in_service(Timeline(rows))
        self._marks = np.ones(len(rows)) if rows.cost is None else rows.cost

    def fit(self) -> "MCFResults":
        """Estimate the curves.

        Returns
        -------
        MCFResults

        Warns
        -----
        DataWarning
            If there are ages at which nobody was watched.
        """
        return MCFResults(self, self._marks)._announced()


class MCFResults(CurveResults):
    """An estimated `MCF`, with Lawless and Nadeau's errors."""

    _title, _age_name = "Mean Cumulative Function", "Time in service"
    _if_unwatched = (
        "{} at the watched ages",
        "Those ages were not free of risk, so the curve is blank there, and later it leaves out "
        "their events: it is not the full mean. Use its rise between two ages with no such stretch "
        "between them.",
    )

    def __init__(self, estimator: MCF, marks: Floats) -> None:
        grouped, exposure = estimator._grouped, estimator._exposure
        parts = [
            grouped.increments(exposure, grouped.codes == g, marks) for g in range(len(grouped))
        ]
        self._quantity = f"Mean cumulative {'events' if grouped.rows.cost is None else 'cost'}"
        super().__init__(grouped, parts, estimator._notes)
        self._estimator, self._marks = estimator, marks

    def by_cause(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Split the curve among the causes, and ``"(unknown)"`` if any event has none.

        Parameters
        ----------
        times, alpha
            As in `curve`.

        Returns
        -------
        DataFrame
            Curves that add up to `curve`, indexed by cause, any group, and time.
        """
        if (causes := self._estimator._causes) is None:
            raise RecurregError("The rows have no causes. Name them with Recur(..., cause=).")
        codes = np.unique(causes.codes[self._grouped.rows.event])
        labels = pd.Index([*causes.labels, "(unknown)"], name="cause")[codes]
        fits = (MCFResults(self._estimator, self._marks * (causes.codes == code)) for code in codes)
        return stacked([fit.curve(times, alpha) for fit in fits], labels)

    def band(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        n_boot: int = 1000,
        seed: Any = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Give a band that holds a group's whole curve, for as long as 10 units are at risk.

        Parameters
        ----------
        times : array_like, optional
            By default, those at which the curve jumps.
        alpha : float
            The band has level ``1 - alpha``.
        n_boot, seed, n_jobs
            For the multiplier bootstrap that finds its width, as in `VirtualAge.fit`.

        Returns
        -------
        DataFrame
            A curve, whose ``lower`` and ``upper`` are NaN past the end of the band.
        """
        check_alpha(alpha)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress=False)

        def of_group(group: int) -> pd.DataFrame:
            curve, part = self._curve(group, times, alpha), self._parts[group]
            widths = self._half_widths(group, alpha, repeats)[steps_at(part, curve.index)[1]]
            level = curve["estimate"]
            ends = {"lower": level - widths, "upper": level + widths}
            if (part.jumps >= 0).all():
                ends["lower"] = np.maximum(ends["lower"], 0)
            return curve.assign(**ends)

        return self._grouped.stack(of_group)

    def test_groups(self) -> tuple[float, float, int]:
        """Test that the groups have one curve, by Lawless and Nadeau's robust score test.

        Like the log-rank test, it is weak against curves that cross.

        Returns
        -------
        statistic, pvalue, df : float, float, int
        """
        grouped, exposure = self._grouped, self._estimator._exposure
        if len(grouped) < 2:
            raise RecurregError("The test needs groups. Name them in the formula, as in ~ brand.")
        kept = grouped.codes >= 0
        pooled = grouped.increments(exposure, kept, self._marks)
        grid, marks, scores = pooled.grid, (self._marks * exposure.event)[kept], []
        for group in range(1, len(grouped)):
            inside = (grouped.codes[kept] == group).astype(np.float64)
            share = grid.at_risk(inside) * pooled.per_head
            expected = inside * grid.over_rows(pooled.jumps) - grid.over_rows(share * pooled.jumps)
            scores.append(
                total_by(grouped.clusters[kept], marks * (inside - share[grid.last]) - expected)
            )
        # The squared length of the projection of a column of ones on the units' scores.
        design = np.transpose(scores) / (np.abs(marks).max() or 1)
        design[np.abs(design) < 1e-12] = 0
        solution, _, df, _ = np.linalg.lstsq(design, np.ones(len(design)), rcond=1e-8)
        if not df:
            raise DataError(
                "The groups are never at risk together at an event, so cannot be compared."
            )
        statistic = float((design @ solution).sum())
        return statistic, float(stats.chi2.sf(statistic, df)), int(df)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        ax: Any = None,
        band: bool = False,
        by_cause: bool = False,
        seed: Any = None,
    ) -> "Figure":
        """Draw each group's curve, with its intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw; by cause, one for each group. By default a new figure is made.
        band, by_cause : bool
            Draw `band`, with its `seed`, or `by_cause`, in place of `curve`.
        seed : int, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        times = self._drawn_times()
        if band and by_cause:
            raise RecurregError("A band is for all causes together. Pass band= or by_cause=.")
        if band:
            return self._plot(self.band(times, alpha, seed=seed), alpha, ax, band=True)
        return self._plot((self.by_cause if by_cause else self.curve)(times, alpha), alpha, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay out each group's mean at the last time when all are observed, and `test_groups`.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        time = min(part.grid.times[_last_well_observed(part)] for part in self._parts)
        header = f"{'watched ages to' if self._missed else 'at'} {time:.6g}"
        own = self.curve(time, alpha).set_axis(
            [header, "std err", *interval_headers(alpha)], axis=1
        )
        extra = []
        if len(self._parts) > 1 and own.iloc[:, 0].any():
            statistic, pvalue, df = self.test_groups()
            row = ["Equal curves", f"{statistic:.3f}", str(df), p_value(pvalue)]
            extra = [Panel([row], ["chi2", "df", "P>chi2"])]
        return self._summary(
            own, extra, [f"{self._quantity}{',' * bool(self._missed)} for each unit."]
        )

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        part, grouped = self._parts[group], self._grouped
        ages, cells, within = steps_at(part, times)
        wanted, among = np.unique(cells, return_inverse=True)
        estimate, error = np.cumsum(part.jumps)[cells], np.sqrt(part.variance(wanted))[among]
        if np.ptp(grouped.clusters[grouped.codes == group]) == 0:  # one unit shows no variation
            error = np.where(estimate == 0, 0, np.nan)
        scale = "log" if (part.jumps >= 0).all() else "linear"
        return curve_on_scale(ages, estimate * within, error * within, alpha, scale)

    def _half_widths(self, group: int, alpha: float, repeats: SeededRuns) -> Floats:
        """Give Hall and Wellner's shape, with a width found by perturbing the units at random."""
        part, n_clusters = self._parts[group], int(self._grouped.clusters.max()) + 1
        if part.n_at_risk.max() < _FEWEST_FOR_A_BAND:
            raise DataError(f"A band needs {_FEWEST_FOR_A_BAND} units at risk in each group.")
        size = _last_well_observed(part) + 1
        variance = np.maximum.accumulate(part.variance(np.arange(size)))
        typical = variance[
            np.flatnonzero(part.n_at_risk >= part.n_at_risk.max() / 2)[-1].clip(0, size - 1)
        ]
        typical = typical or variance[-1] or 1.0
        shape = (typical + variance) / np.sqrt(typical)

        def largest(rng: np.random.Generator) -> float:
            return np.abs(part.perturbation(rng.normal(size=n_clusters))[:size] / shape).max()

        # The variance is itself estimated, from skewed counts: about four units to a degree.
        grouped = self._grouped
        df = max(
            len(np.unique(grouped.clusters[(grouped.codes == group) & grouped.rows.event])) // 4, 1
        )
        widening = stats.t.isf(alpha / 2, df) / stats.norm.isf(alpha / 2)
        critical = np.quantile(repeats.run(largest, "Band"), 1 - alpha) * widening
        return np.append(critical * shape, np.full(len(part.jumps) - size, np.nan))


def _last_well_observed(part: Increments) -> int:
    return int(np.flatnonzero(part.n_at_risk >= min(_FEWEST_FOR_A_BAND, part.n_at_risk.max()))[-1])
