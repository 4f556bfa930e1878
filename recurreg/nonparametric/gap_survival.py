"""The distribution of the time between events."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.curves import baseline_curve, distribution_curve, steps_at
from recurreg.data.exposure import Exposure
from recurreg.data.history import LATE_ENTRY, derive_history, report_assumptions
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, check_choice, check_keywords
from recurreg.nonparametric.base import Estimator, Grouped
from recurreg.nonparametric.survival import SurvivalResults
from recurreg.numerics.blocks import total_by
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.shared_frailty import Point, SharedFrailty, covariance_of
from recurreg.tables import Panel, number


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
        self.method, self._grouped = method, Grouped(endog, groups, missing)
        rows = self._grouped.rows
        self._history = derive_history(Timeline(rows), late_entry == "restart")
        self._notes = report_assumptions(rows, self._history, late_entry is not None)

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
        grouped, history, self._method = estimator._grouped, estimator._history, estimator.method
        exposure, unit, parts = Exposure.in_gaps(history), grouped.rows.unit_number, []
        in_use, weights = np.ones(len(unit), dtype=bool), np.ones(len(unit))
        if self._method == "wang-chang":  # a unit's complete gaps share a total weight of 1
            complete = total_by(unit, history.event | history.unobserved).take(unit)
            in_use, weights = (
                history.event_number <= np.maximum(complete, 1),
                1 / np.maximum(complete, 1),
            )
        members = [grouped.codes == group for group in range(len(grouped))]
        for kept in members:
            parts.append(
                grouped.increments(
                    exposure, kept & in_use if (kept & in_use).any() else kept, 1.0, weights
                )
            )
        super().__init__(grouped, parts, estimator._notes)
        self._title = f"Gap Survival ({self._method})"
        self.frailty_variance = None
        if self._method == "frailty":
            points = [_fit_frailty(grouped, exposure, kept) for kept in members]
            self._fits = [
                (each.baselines()[0], covariance_of(each), each.variance) for each in points
            ]
            self.frailty_variance = pd.Series([each.variance for each in points], grouped.index)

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

    def _log_variance(self, group: int, cells: Ints) -> Floats:
        if self._method != "wang-chang":
            return super()._log_variance(group, cells)
        part, (wanted, among) = self._parts[group], np.unique(cells, return_inverse=True)
        return part.variance(wanted, part.leverage)[among]

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        if self._method != "frailty":
            return super()._curve(group, times, alpha)
        (baseline, covariance, variance), none = self._fits[group], np.zeros(0)
        ages, _, within = steps_at(self._parts[group], times)
        hazard = baseline.hazard(ages, none, none[None, :], np.zeros(1))[:, 0] * within
        failed = distribution_curve(
            baseline_curve(baseline, ages, hazard, none, covariance, variance, alpha)
        )
        return failed.assign(
            estimate=1 - failed["estimate"], lower=1 - failed["upper"], upper=1 - failed["lower"]
        )


def _fit_frailty(grouped: Grouped, exposure: Exposure, kept: Bools) -> Point:
    part, (ids, unit) = (
        exposure.among(kept),
        np.unique(grouped.rows.unit_number[kept], return_inverse=True),
    )
    if len(ids) < 2 or not part.event.any():
        raise DataError(
            "A frailty needs several units, and an event, in each group. Use another method."
        )
    risk = find_risk_sets(part.entry, part.exit, part.event, grouped.rows.stop[kept])
    likelihood = PartialLikelihood(risk, np.zeros((len(unit), 0)))
    return SharedFrailty(likelihood, unit.take(risk.rows), len(ids)).maximise(np.zeros(0), None)
