"""The life distribution of a new unit, from histories of known repairs."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.discrete.discrete_model import Logit
from statsmodels.stats.proportion import proportion_confint

from recurreg._base import Floats
from recurreg.curves import as_ages, curve_on_scale, steps_at
from recurreg.data.history import LATE_ENTRY, derive_history, report_assumptions
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import DataError, RecurregError, check_alpha, check_choice, check_keywords
from recurreg.nonparametric.base import Estimator, Grouped
from recurreg.nonparametric.survival import SurvivalResults
from recurreg.tables import Panel, interval_headers, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RepairSurvival(Estimator):
    """Dorado, Hollander and Sethuraman's estimate of the time to a new unit's first failure.

    It uses every gap. Each enters at the effective age that the last repair left, and ages at the
    rate of its life supplement.

    Parameters
    ----------
    endog : Recur
    groups : array_like, optional
        A curve is estimated for each value.
    age, degree, perfect
        As in `PenaHollander`.
    supplement : array_like, optional
        How fast the unit ages in each row; by default 1.
    late_entry, missing
        As in `EGFRR`.

    Examples
    --------
    >>> import recurreg as rr
    >>> rows = rr.simulate(300, baseline=lambda t: t**2, p_perfect=0.3, end=4, seed=0)
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
    >>> round(fit.p_perfect()["estimate"].item(), 1)
    0.3
    """

    def __init__(
        self,
        endog: Any,
        groups: Any = None,
        *,
        age: Any = "gap",
        degree: Any = None,
        perfect: Any = None,
        supplement: Any = None,
        late_entry: str | None = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        check_keywords(RepairSurvival, unknown)
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self._age, self._grouped = (
            EffectiveAge(age, degree, perfect, supplement),
            Grouped(endog, groups, missing),
        )
        self._line = Timeline(self._grouped.rows)
        history = derive_history(self._line, late_entry == "restart")
        self._notes = report_assumptions(self._grouped.rows, history, late_entry is not None)
        self._exposure = self._age.exposure(self._line, history)

    def fit(self) -> "RepairSurvivalResults":
        """Estimate the curves.

        Returns
        -------
        RepairSurvivalResults
        """
        return RepairSurvivalResults(self)._announced()


class RepairSurvivalResults(SurvivalResults):
    """An estimated `RepairSurvival`."""

    _age_name = "Effective age"

    def __init__(self, estimator: RepairSurvival) -> None:
        grouped, self._estimator = estimator._grouped, estimator
        parts = [
            grouped.increments(estimator._exposure, grouped.codes == g) for g in range(len(grouped))
        ]
        super().__init__(grouped, parts, estimator._notes)
        self._title = f"Repair Survival (age: {estimator._age.name})"

    def band(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Give a band that holds a group's whole curve, of Hall and Wellner's kind.

        Parameters
        ----------
        times : array_like, optional
            By default, those at which the curve jumps.
        alpha : float
            The band has a level of at least ``1 - alpha``, in large samples.

        Returns
        -------
        DataFrame
            A curve, whose ``lower`` and ``upper`` are NaN once the estimate reaches 0.
        """
        check_alpha(alpha)
        grouped = self._grouped

        def of_group(group: int) -> pd.DataFrame:
            curve, part = self._curve(group, times, alpha), self._parts[group]
            n_units = len(np.unique(grouped.rows.unit_number[grouped.codes == group]))
            spread = 1 + n_units * part.greenwood[steps_at(part, curve.index)[1]]
            level = curve["estimate"].where(curve["estimate"] > 0)
            width = stats.kstwobign.isf(alpha) * level * spread / np.sqrt(n_units)
            return curve.assign(lower=(level - width).clip(0, 1), upper=(level + width).clip(0, 1))

        return grouped.stack(of_group)

    def p_perfect(self, ages: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the probability that a repair is perfect. It needs ``perfect=``.

        Parameters
        ----------
        ages : array_like, optional
            Without them it is one proportion, as Brown and Proschan have it. With them it is a
            logistic curve in the age at failure, after Block, Borges and Savits.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by group, or by any group and age.
        """
        check_alpha(alpha)
        if ages is None:
            flags = [self._repairs(group)[1] for group in range(len(self._parts))]
            size, share = np.array([(len(each), each.mean()) for each in flags]).T
            ends = proportion_confint(share * size, size, alpha, "wilson")
            values = np.column_stack([share, np.sqrt(share * (1 - share) / size), *ends])
            return pd.DataFrame(values, self._grouped.index, ["estimate", "se", "lower", "upper"])

        def of_group(group: int) -> pd.DataFrame:
            chance, moves = self._chance(group, as_ages(ages), by_age=True)
            error = np.linalg.norm(moves, axis=0)
            logits = curve_on_scale(
                as_ages(ages),
                special.logit(chance),
                error / (chance * (1 - chance)),
                alpha,
                "linear",
            )
            return special.expit(logits).assign(se=error)

        return self._grouped.stack(of_group)

    def between_perfect_repairs(
        self, times: Any = None, alpha: float = 0.05, *, by_age: bool = False
    ) -> pd.DataFrame:
        """Estimate the probability that the time between perfect repairs exceeds each time.

        Its hazard is that of a failure, times `p_perfect`.

        Parameters
        ----------
        times, alpha
            As in `curve`.
        by_age : bool
            Let the probability of a perfect repair be a logistic curve in age.

        Returns
        -------
        DataFrame
            A curve.
        """

        def of_group(group: int) -> pd.DataFrame:
            part = self._parts[group]
            ages, cells, within = steps_at(part, times)
            chance, moves = self._chance(group, part.grid.times, by_age)
            left = np.maximum(1 - chance * part.jumps, 1e-300)
            own = np.cumsum(
                (chance / np.maximum(left, 1e-9)) ** 2
                * part.jumps
                * (1 - part.jumps)
                * part.per_head
            )
            shared = np.cumsum(moves * part.jumps / np.maximum(left, 1e-9), axis=1)
            survival = np.cumprod(left)[cells] * within
            error = survival * np.sqrt(np.maximum(own + (shared**2).sum(axis=0), 0))[cells]
            return curve_on_scale(ages, survival, error, alpha, "survival", (0, 1))

        return self._grouped.stack(of_group)

    def plot(self, alpha: float = 0.05, *, ax: Any = None, band: bool = False) -> "Figure":
        """Draw each group's curve, with its intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        band : bool
            Shade the simultaneous `band`, in place of the pointwise intervals.

        Returns
        -------
        matplotlib.figure.Figure
        """
        curves = (self.band if band else self.curve)(self._drawn_times(), alpha)
        return self._plot(curves, alpha, ax, band)

    def _own_panels(self, alpha: float) -> list[Panel]:
        if self._estimator._age.perfect is None:
            return []
        headers = ["P(perfect repair)", "std err", *interval_headers(alpha)]
        return [
            Panel.of_numbers(self.p_perfect(None, alpha).set_axis(headers, axis=1), [number] * 4)
        ]

    def _repairs(self, group: int) -> tuple[Floats, Floats]:
        """Give the age at each recorded repair, and whether it was perfect."""
        estimator, line = self._estimator, self._estimator._line
        if estimator._age.perfect is None:
            raise RecurregError("The kinds of repair are not known. Pass perfect=.")
        ages, codes = (
            line.arrange(each)[line.event]
            for each in (estimator._exposure.exit, self._grouped.codes)
        )
        flags = 1 - estimator._age.degrees(line)
        if not (kept := (codes == group) & ~np.isnan(flags)).any():
            raise DataError("A group has no recorded repair. Merge it with another.")
        return ages[kept], flags[kept]

    def _chance(self, group: int, ages: Floats, by_age: bool) -> tuple[Floats, Floats]:
        """Give the probability at each age, and how independent unit errors move it."""
        at, flags = self._repairs(group)
        if not by_age:
            share = flags.mean()
            error = np.sqrt(share * (1 - share) / len(flags))
            return np.full(len(ages), share), np.full((1, len(ages)), error)
        one, other = at[flags == 1], at[flags == 0]
        if not (
            one.max(initial=0) > other.min(initial=np.inf)
            and other.max(initial=0) > one.min(initial=np.inf)
        ):
            raise DataError(
                "Age separates the perfect repairs from the minimal ones, so no logistic curve "
                "fits. Take the probability to be constant."
            )
        design, wanted = (np.vander((each - at.mean()) / at.std(), 2) for each in (at, ages))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            fit = Logit(flags, design).fit(disp=False, maxiter=200)
        chance = np.clip(special.expit(wanted @ fit.params), 1e-15, 1 - 1e-15)
        return chance, (wanted @ np.linalg.cholesky(fit.cov_params())).T * chance * (1 - chance)
