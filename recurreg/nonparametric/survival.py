"""What the estimates of a survival curve share."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.curves import curve_on_scale, steps_at
from recurreg.errors import RecurregError, check_alpha
from recurreg.nonparametric.base import CurveResults
from recurreg.numerics.increments import Increments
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

    def _unwatched(self, part: Increments) -> Floats:
        """List the stretches with no unit at risk, except those after the curve has reached 0."""
        return part.unwatched[
            part.unwatched[:, 0] < part.grid.times[part.survival == 0].min(initial=np.inf)
        ]

    def _own_panels(self, alpha: float) -> list[Panel]:
        return []

    def _log_variance(self, group: int, cells: Ints) -> Floats:
        return self._parts[group].greenwood[cells]

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        ages, cells, within = steps_at(self._parts[group], times)
        survival = self._parts[group].survival[cells] * within
        error = survival * np.sqrt(self._log_variance(group, cells))
        return curve_on_scale(ages, survival, error, alpha, "survival", (0, 1))
