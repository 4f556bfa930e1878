"""What the estimates of a survival curve share."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.curves import as_ages, curve_on_scale, residual_life_curve, steps_at
from recurreg.errors import RecurregError, check_alpha, check_positive
from recurreg.nonparametric.base import CurveResults, Grouped
from recurreg.numerics.increments import ClusteredIncrements, Increments
from recurreg.numerics.residual_life import ResidualLife, StepLife
from recurreg.tables import Panel, Summary, interval_headers


class SurvivalResults(CurveResults):
    """The base class of survival curves: by default, product-limit with Greenwood's variance."""

    _quantity = "Survival"
    _if_unwatched = (
        "{} through the watched ages",
        "Those ages were not free of risk, so the curve is blank there, and later it leaves out "
        "their failures: it and its median are too high for a new unit. Read it as survival given "
        "that a unit got through those ages.",
    )

    _grouped: Grouped
    _parts: list[ClusteredIncrements]

    def __init__(
        self, grouped: Grouped, parts: list[ClusteredIncrements], notes: list[str]
    ) -> None:
        super().__init__(grouped, parts, [*notes, *grouped.notes])

    def curve(self, times: Any = None, alpha: float = 0.05, *, age: float = 0) -> pd.DataFrame:
        """Evaluate the survival curve, with pointwise confidence intervals.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve, counted from `age`. By default, the times at
            which it jumps.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        age : float
            The current age. The curve is the probability of surviving each further time, given
            survival to this age.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by group
            and time. They are NaN past the last observed age, and at ages when no unit was under
            observation. After such ages, the curve leaves out any events during them.

        See Also
        --------
        mean_residual_life : The area under this curve.
        plot : Draw the curve.

        Examples
        --------
        >>> import recurreg as rr
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ 1", bladder).fit()
        >>> fit.curve([6, 12], age=12)["estimate"].round(2).tolist()
        [0.85, 0.76]
        """
        if not check_positive("age", age, or_zero=True):
            return super().curve(times, alpha)

        def of_group(group: int) -> pd.DataFrame:
            part = self._parts[group]
            jumps = part.times[part.jumps != 0]
            ahead = jumps[jumps > age] - age if times is None else as_ages(times)
            later = age + np.maximum(ahead, 0)
            rise, error = self._onward(group, age, later)
            survival = np.exp(-rise) * steps_at(part, later)[2]
            return curve_on_scale(ahead, survival, survival * error, alpha, "survival", (0, 1))

        return self._grouped.stack(of_group)

    def cumulative_hazard(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the cumulative hazard, with pointwise confidence intervals.

        It is the Nelson-Aalen estimate on the same risk sets as the survival curve. With a frailty,
        it is minus the log of the survival curve.

        Parameters
        ----------
        times : float or array_like, optional
            The ages at which to evaluate it. By default, those at which it jumps.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            A table like that of `curve`.

        See Also
        --------
        curve : The survival curve.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(300, baseline=lambda t: t**2, p_perfect=0.3, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
        >>> fit.cumulative_hazard([1, 2])["estimate"].round().tolist()
        [1.0, 4.0]
        """
        return self._grouped.stack(lambda group: self._hazard_curve(group, times, alpha))

    def mean_residual_life(
        self, times: Any = None, alpha: float = 0.05, *, limit: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean time that is left until the event, given survival to each age.

        The curve says nothing past the oldest age observed, so the time is counted up to a limit.

        Parameters
        ----------
        times : float or array_like, optional
            The ages that have been reached. At 0, the result is the mean of the whole life or gap.
            By default, 100 evenly spaced ages from 0 towards the limit.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        limit : float, optional
            The age at which counting stops. By default, each group's oldest observed age. Give one
            in order to compare groups.

        Returns
        -------
        DataFrame
            The columns of `curve`, the ``limit``, and the probability ``p_beyond`` of outliving it.
            The estimate is NaN if it needs ages at which no unit was under observation.

        Warns
        -----
        DataWarning
            If no `limit` is given and more than 5% outlive the oldest age observed.

        See Also
        --------
        curve : With ``age=``, the survival curve whose area this is.

        Examples
        --------
        >>> import recurreg as rr
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ 1", bladder).fit()
        >>> fit.mean_residual_life([0, 12], limit=36)["estimate"].round(1).tolist()
        [16.8, 18.7]
        """

        def life(group: int, ages: Floats, end: float) -> ResidualLife:
            return self._residual_life(group, ages, end).outside(
                self._unwatched(self._parts[group]), ages, end
            )

        def of_group(group: int) -> pd.DataFrame:
            oldest = float(self._parts[group].times[-1])
            return residual_life_curve(partial(life, group), times, alpha, limit, oldest, oldest)

        return self._grouped.stack(of_group)

    def median(self, alpha: float = 0.05, *, quantile: float = 0.5) -> pd.DataFrame:
        """Estimate each group's median, or another quantile, with a confidence interval.

        The median is the first time at which the survival curve is at or below one half. The ends
        of its interval are the times at which the pointwise confidence limits get there.

        Parameters
        ----------
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        quantile : float
            The fraction that has failed by the time sought. For example, 0.1 gives the B10 life.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``lower`` and ``upper``, with a row for each group. A value is
            NaN if its curve does not fall far enough within the observed times.

        See Also
        --------
        curve : The survival probability at given times.

        Examples
        --------
        >>> import recurreg as rr
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
        >>> fit.median()  # doctest: +NORMALIZE_WHITESPACE
            estimate  lower  upper
        rx
        1        9.0    6.0   12.0
        2       18.0    6.0   26.0
        """
        check_alpha(alpha)
        if not 0 < quantile < 1:
            raise RecurregError(f"quantile={quantile!r} must lie between 0 and 1.")
        rows = []
        for group in range(len(self._parts)):
            curve = self._curve(group, None, alpha).drop(columns="se")
            rows.append(
                {name: curve.index[curve[name] <= 1 - quantile + 1e-12].min() for name in curve}
            )
        return pd.DataFrame(rows, self._grouped.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise each group's numbers of units and events, and its median.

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
        median : The medians, as numbers.

        Examples
        --------
        >>> import recurreg as rr
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.GapSurvival.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
        >>> print(fit.summary())  # doctest: +NORMALIZE_WHITESPACE
                                 Gap Survival (product-limit)
        ==============================================================================
                                         units    events    median    [0.025    0.975]
        ------------------------------------------------------------------------------
        rx = 1                              47        72    9.0000    6.0000   12.0000
        rx = 2                              38        40   18.0000    6.0000   26.0000
        ------------------------------------------------------------------------------
        """
        own = self.median(alpha).set_axis(["median", *interval_headers(alpha)], axis=1)
        notes = ["A blank is beyond the ages observed."] * int(own.isna().to_numpy().any())
        return self._summary(own, self._own_panels(alpha), notes)

    def _sizes(self, group: int) -> tuple[int, int]:
        return self._grouped.sizes(group)

    def _unwatched(self, part: Increments) -> Floats:
        """List the stretches with no unit at risk, except those after the curve has reached 0."""
        return part.unwatched[
            part.unwatched[:, 0] < part.times[part.survival == 0].min(initial=np.inf)
        ]

    def _own_panels(self, alpha: float) -> list[Panel]:
        return []

    def _variance(self, group: int, cells: Ints, emphasis: Floats | float = 1.0) -> Floats:
        """Give the variance of the cumulative hazard, with the gaps taken as independent.

        With the jumps' leverage as `emphasis`, it is Greenwood's variance of the log of survival.
        """
        part = self._parts[group]
        return np.cumsum(part.jumps * part.per_head * emphasis)[cells]

    def _life(self, group: int) -> StepLife:
        part = self._parts[group]
        has_event, terms = part.jumps != 0, part.jumps * part.per_head * part.leverage
        return StepLife.product_limit(
            part.times[has_event], part.jumps[has_event], terms[has_event]
        )

    def _onward(self, group: int, age: float, later: Floats) -> tuple[Floats, Floats]:
        """Give minus the log of the survival from `age` to each `later` age, and its error."""
        return self._life(group).onward(age, later)

    def _residual_life(self, group: int, ages: Floats, limit: float) -> ResidualLife:
        return self._life(group).residual_life(ages, limit)

    def _hazard_curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        ages, cells, within = steps_at(self._parts[group], times)
        hazard = np.cumsum(self._parts[group].jumps)[cells] * within
        error = np.sqrt(self._variance(group, cells)) * within
        return curve_on_scale(ages, hazard, error, alpha, "log")

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        ages, cells, within = steps_at(self._parts[group], times)
        survival = self._parts[group].survival[cells] * within
        error = survival * np.sqrt(self._variance(group, cells, self._parts[group].leverage))
        return curve_on_scale(ages, survival, error, alpha, "survival", (0, 1))


def hall_wellner_shape(curve: pd.DataFrame, size: float) -> pd.Series:
    """Give the half-width of Hall and Wellner's band around a survival `curve`, per critical value.

    `size` is the number of lives. The band is undefined once the curve has reached 0.
    """
    level = curve["estimate"].where(curve["estimate"] > 0)
    return (level + size * curve["se"] ** 2 / level) / np.sqrt(size)


def with_band(curve: pd.DataFrame, half_width: pd.Series) -> pd.DataFrame:
    """Replace the pointwise intervals of a survival `curve` by a band."""
    level = curve["estimate"]
    return curve.assign(
        lower=(level - half_width).clip(0, 1), upper=(level + half_width).clip(0, 1)
    )
