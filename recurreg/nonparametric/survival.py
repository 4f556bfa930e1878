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
    """A product-limit curve for each group, by default with Greenwood's variance."""

    _quantity = "Survival"
    _if_unwatched = (
        "{} through the watched ages",
        "Those ages were not free of risk, so the curve is blank there, and later it leaves out "
        "their failures: it and its median are too high for a new unit. Read it as survival given "
        "that a unit got through those ages.",
    )

    def median(self, alpha: float = 0.05, *, quantile: float = 0.5) -> pd.DataFrame:
        """Find when the curve, and each end of its interval, first falls to one half.

        Parameters
        ----------
        alpha : float
            The interval has level ``1 - alpha``.
        quantile : float
            Another share to have failed.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by group; NaN for one that is not reached.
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
        """Lay out each group's median.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        own = self.median(alpha).set_axis(["median", *interval_headers(alpha)], axis=1)
        notes = ["A blank is beyond the ages observed."] * int(own.isna().to_numpy().any())
        return self._summary(own, self._own_panels(alpha), notes)

    def _unwatched(self, part: Increments) -> Floats:
        """Leave out ages after the curve has reached 0, which can change nothing."""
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
