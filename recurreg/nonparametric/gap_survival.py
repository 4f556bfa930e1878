"""The distribution of the time between events."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Bools, Floats, Ints
from recurreg.curves import baseline_curve, distribution_curve, steps_at
from recurreg.data.exposure import Exposure
from recurreg.data.history import LATE_ENTRY, derive_history, report_assumptions
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, check_alpha, check_choice, check_keywords
from recurreg.nonparametric.base import Estimator, Grouped
from recurreg.nonparametric.survival import SurvivalResults, hall_wellner_shape, with_band
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import averaged_slopes
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.residual_life import ResidualLife, StepLife
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.shared_frailty import Point, SharedFrailty, covariance_of
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Panel, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A band from the multiplier bootstrap needs this many independent units or clusters.
_FEWEST_FOR_A_BAND = 10


class GapSurvival(Estimator):
    """The survival curve of the gap time, which is the time from one event to the next.

    Parameters
    ----------
    endog : Recur
        The event histories: the start, stop, event indicator and unit of each row.
    groups : array_like, optional
        The group of each row. A separate curve is estimated for each group.
    method : {"product-limit", "wang-chang", "frailty"}
        ``"product-limit"`` is the estimator of Peña, Strawderman and Hollander, which assumes that
        all gaps are independent and identically distributed. ``"wang-chang"`` is that of Wang and
        Chang, which lets units differ in any way. ``"frailty"`` assumes that units differ by a
        gamma frailty, and gives the marginal curve: that of a unit drawn at random.
    late_entry : {None, "from_zero", "restart"}
        How to treat a unit that is first observed after time 0. ``"from_zero"`` runs its clock from
        0 and assumes no earlier events. ``"restart"`` takes it to be new when it is first observed.
        The default is like ``"from_zero"``, with a warning.
    missing : {"drop", "raise"}
        Whether a row whose group is blank is left out, with a warning, or raises an error.

    See Also
    --------
    RepairSurvival : The time to first failure, when repairs are not all perfect.
    EGFRR : Regression on the gap time scale.

    Examples
    --------
    >>> import recurreg as rr
    >>> bladder = rr.datasets.load("bladder")
    >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
    >>> fit.median()["estimate"].tolist()
    [9.0, 18.0]
    """

    def __init__(
        self,
        endog: Any,
        groups: Any = None,
        *,
        method: str = "product-limit",
        late_entry: str | None = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        check_keywords(GapSurvival, unknown)
        check_choice("method", method, ["product-limit", "wang-chang", "frailty"])
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self.method, grouped = method, Grouped(endog, groups, missing)
        history = derive_history(Timeline(grouped.rows), late_entry == "restart")
        notes = report_assumptions(grouped.rows, history, late_entry is not None)
        self._sample = grouped, history, notes

    def fit(self) -> "GapSurvivalResults":
        """Estimate the survival curve of each group.

        Returns
        -------
        GapSurvivalResults
            The estimated curves.
        """
        return GapSurvivalResults(self)._announced()


class GapSurvivalResults(SurvivalResults):
    """The estimated survival curve of the gap time, as `GapSurvival.fit` returns it.

    Attributes
    ----------
    frailty_variance : Series or None
        The estimated variance of the frailty in each group. It is None unless ``method="frailty"``.
    """

    _age_name = "Time since the last event"

    def __init__(self, estimator: GapSurvival) -> None:
        (grouped, history, notes), self._method = estimator._sample, estimator.method
        exposure, unit, parts = Exposure.in_gaps(history), grouped.rows.unit_number, []
        in_use, weights = np.ones(len(unit), dtype=bool), np.ones(len(unit))
        if self._method == "wang-chang":  # a unit's complete gaps share a total weight of 1
            complete = total_by(unit, history.event | history.unobserved).take(unit)
            in_use = history.event_number <= np.maximum(complete, 1)
            weights = 1 / np.maximum(complete, 1)
        members = [grouped.codes == group for group in range(len(grouped))]
        for kept in members:
            rows = kept & in_use if (kept & in_use).any() else kept
            parts.append(grouped.increments(exposure, rows, weights))
        super().__init__(grouped, parts, notes)
        self._title = f"Gap Survival ({self._method})"
        self.frailty_variance = None
        if self._method == "frailty":
            self._points = points = [_fit_frailty(grouped, exposure, kept) for kept in members]
            self._fits = [
                (each.baselines()[0], covariance_of(each), each.variance) for each in points
            ]
            self.frailty_variance = pd.Series([each.variance for each in points], grouped.index)

    def band(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        n_boot: int = 1000,
        seed: Any = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Compute a simultaneous confidence band of the Hall-Wellner type for each group's curve.

        The product-limit band has Kolmogorov's critical value. With the other two methods a unit's
        gaps are dependent, so the critical value comes from a multiplier bootstrap of the units.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve. By default, the times at which it jumps.
        alpha : float
            The significance level. The band covers the whole curve with probability about
            ``1 - alpha``.
        n_boot : int
            The number of bootstrap replicates.
        seed : int or numpy.random.Generator, optional
            The seed of the bootstrap, which makes the band reproducible.
        n_jobs : int
            The number of processes; -1 uses every core. It does not change the result.

        Returns
        -------
        DataFrame
            The table of `curve`, with the band in ``lower`` and ``upper``. These two are NaN once
            the estimate reaches 0.

        See Also
        --------
        curve : Pointwise intervals, which hold at one time each.

        Examples
        --------
        >>> import recurreg as rr
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ 1", bladder).fit()
        >>> fit.band(12).round(2)  # doctest: +NORMALIZE_WHITESPACE
              estimate    se  lower  upper
        time
        12.0      0.45  0.04   0.35   0.56
        """
        check_alpha(alpha)
        runs = SeededRuns.of(n_boot, seed, n_jobs, progress=False)

        def of_group(group: int) -> pd.DataFrame:
            if self._method == "product-limit":
                size, critical = self._parts[group].at_risk.max(), stats.kstwobign.isf(alpha)
            else:
                size, critical = self._bootstrap_band(group, alpha, runs)
            curve = self._curve(group, times, alpha)
            return with_band(curve, critical * hall_wellner_shape(curve, size))

        return self._grouped.stack(of_group)

    def plot(
        self, alpha: float = 0.05, *, ax: Any = None, band: bool = False, seed: Any = None
    ) -> "Figure":
        """Draw each group's curve, with its confidence intervals.

        Parameters
        ----------
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        band : bool
            Whether to shade the simultaneous confidence band in place of the pointwise intervals.
        seed : int or numpy.random.Generator, optional
            The seed of any bootstrap for the band.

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
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
        >>> figure = fit.plot(band=True)
        """
        times = self._drawn_times()
        curves = self.band(times, alpha, seed=seed) if band else self.curve(times, alpha)
        return self._plot(curves, alpha, ax, band)

    def _bootstrap_band(self, group: int, alpha: float, runs: SeededRuns) -> tuple[float, float]:
        """Give the number of lives that shapes the band, and its critical value."""
        grouped = self._grouped
        n_clusters = len(np.unique(grouped.clusters[grouped.codes == group]))
        if n_clusters < _FEWEST_FOR_A_BAND or not self._parts[group].jumps.any():
            raise DataError(
                f"With method={self._method!r}, a band needs an event and {_FEWEST_FOR_A_BAND} "
                "units in each group. Use curve() for pointwise intervals."
            )
        curve = self._curve(group, None, alpha)
        # Near the median, the curve is as precise as this many independent, uncensored lives.
        middle = curve.iloc[np.abs(curve["estimate"].to_numpy() - 0.5).argmin()]
        level, error = middle["estimate"], middle["se"]
        size = level * (1 - level) / error**2 if error > 0 else n_clusters
        scale = (curve["estimate"] / hall_wellner_shape(curve, size)).fillna(0).to_numpy()
        draw = self._frailty_errors(group) if self._method == "frailty" else self._errors(group)
        largest = runs.run(lambda rng: np.abs(draw(rng) * scale).max(), "Band")
        widening = stats.t.isf(alpha / 2, n_clusters // 2) / stats.norm.isf(alpha / 2)
        return size, np.quantile(largest, 1 - alpha) * widening

    def _errors(self, group: int) -> Callable[[np.random.Generator], Floats]:
        """Make a function that draws errors of the log of Wang and Chang's curve, at its jumps."""
        part, n_clusters = self._parts[group], int(self._grouped.clusters.max()) + 1

        def draw(rng: np.random.Generator) -> Floats:
            jumps = np.diff(part.perturbation(rng.normal(size=n_clusters)), prepend=0)
            return np.cumsum(jumps * part.leverage)[part.jumps != 0]

        return draw

    def _frailty_errors(self, group: int) -> Callable[[np.random.Generator], Floats]:
        """Make a function that draws errors of the log of the frailty curve, at its jumps."""
        point, (_, covariance, variance) = self._points[group], self._fits[group]
        shifts, hazard = covariance @ point.score_by_unit(), self._at_unit_frailty(group)
        by_variance = averaged_slopes(hazard, variance)[1]

        def draw(rng: np.random.Generator) -> Floats:
            multipliers = rng.normal(size=len(point.logs))
            shift = shifts @ multipliers
            moved = np.cumsum(point.perturbation(multipliers, shift)[::-1])
            return moved / (1 + variance * hazard) + by_variance * shift[-1]

        return draw

    def _own_panels(self, alpha: float) -> list[Panel]:
        if self.frailty_variance is None:
            return []
        rows = [
            [str(label), number(variance), number(np.sqrt(covariance.item())) if variance else ""]
            for label, (_, covariance, variance) in zip(
                self.frailty_variance.index, self._fits, strict=True
            )
        ]
        return [Panel(rows, ["frailty variance", "std err"])]

    def _variance(self, group: int, cells: Ints, emphasis: Floats | float = 1.0) -> Floats:
        if self._method != "wang-chang":
            return super()._variance(group, cells, emphasis)
        return self._parts[group].variance(cells, emphasis)

    def _life(self, group: int) -> StepLife:
        if self._method != "frailty":
            return super()._life(group)
        baseline, covariance, variance = self._fits[group]
        hazard, shared = self._at_unit_frailty(group), variance / len(self._points[group].logs)
        return StepLife.of_baseline(baseline, hazard, np.zeros(0), covariance, variance, shared)

    def _onward(self, group: int, age: float, later: Floats) -> tuple[Floats, Floats]:
        rise, error = super()._onward(group, age, later)
        if self._method == "wang-chang":
            part = self._parts[group]
            is_later = np.arange(len(part.jumps)) > steps_at(part, age)[1]
            error = np.sqrt(part.variance(steps_at(part, later)[1], part.leverage * is_later))
        return rise, error

    def _residual_life(self, group: int, ages: Floats, limit: float) -> ResidualLife:
        found = super()._residual_life(group, ages, limit)
        if self._method != "wang-chang":
            return found
        life, part = self._life(group), self._parts[group]

        def error(cell: int) -> float:
            areas = np.zeros(len(part.jumps))
            areas[part.jumps != 0] = life.areas_beyond(cell, limit)
            return float(np.linalg.norm(part.influences(areas * part.leverage)))

        cells, among = np.unique(life.cells(ages), return_inverse=True)
        return found._replace(error=np.array([*map(error, cells)])[among])

    def _at_unit_frailty(self, group: int, ages: Floats | None = None) -> Floats:
        """Give the cumulative hazard at a frailty of 1; by default, at the ages where it jumps."""
        baseline, none = self._fits[group][0], np.zeros(0)
        ages = baseline.ages if ages is None else ages
        return baseline.hazard(ages, none, none[None, :], np.zeros(1))[:, 0]

    def _hazard_curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        if self._method != "frailty":
            return super()._hazard_curve(group, times, alpha)
        baseline, covariance, variance = self._fits[group]
        ages, _, within = steps_at(self._parts[group], times)
        hazard = self._at_unit_frailty(group, ages) * within
        return baseline_curve(baseline, ages, hazard, np.zeros(0), covariance, variance, alpha)

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        if self._method != "frailty":
            return super()._curve(group, times, alpha)
        failed = distribution_curve(self._hazard_curve(group, times, alpha))
        return failed.assign(
            estimate=1 - failed["estimate"], lower=1 - failed["upper"], upper=1 - failed["lower"]
        )


def _fit_frailty(grouped: Grouped, exposure: Exposure, kept: Bools) -> Point:
    part = exposure.among(kept)
    ids, unit = np.unique(grouped.rows.unit_number[kept], return_inverse=True)
    if len(ids) < 2 or not part.event.any():
        raise DataError(
            "A frailty needs several units, and an event, in each group. Use another method."
        )
    risk = find_risk_sets(part.entry, part.exit, part.event, grouped.rows.stop[kept])
    likelihood = PartialLikelihood(risk, np.zeros((len(unit), 0)))
    return SharedFrailty(likelihood, unit.take(risk.rows), len(ids)).maximise(np.zeros(0))
