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
from recurreg.nonparametric.survival import SurvivalResults, hall_wellner_shape, with_band
from recurreg.tables import Panel, interval_headers, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RepairSurvival(Estimator):
    """The survival curve of a new unit's first failure, estimated from repaired units too.

    This is the product-limit estimator of Dorado, Hollander and Sethuraman. It uses every gap
    between events. A gap enters the risk set at the effective age that the last repair left, so the
    effect of each repair must be known.

    Parameters
    ----------
    endog : Recur
        The event histories: the start, stop, event indicator and unit of each row.
    groups : array_like, optional
        The group of each row. A separate curve is estimated for each group.
    age : {"gap", "calendar", "kijima1", "kijima2"} or array_like
        The effective age: the time since the last event (perfect repairs), the time in service
        (minimal repairs), Kijima's model I or II, or each row's effective age at its ``start``.
        With a formula, it may be the name of a column.
    degree : array_like or str, optional
        For Kijima's models, on each row with an event: the fraction of the last gap (model I) or of
        the whole age (model II) that the repair leaves. 0 is a perfect repair and 1 is a minimal
        one. With a formula, it may be the name of a column.
    perfect : array_like or str, optional
        In place of `age`, on each row with an event: 1 if the repair was perfect and 0 if it was
        minimal. With a formula, it may be the name of a column.
    supplement : array_like or str, optional
        The life supplement of each row: the effective age gained per unit of time. The default is
        1. With a formula, it may be the name of a column.
    late_entry : {None, "from_zero", "restart"}
        How to treat a unit that is first observed after time 0. ``"from_zero"`` runs its clock from
        0 and assumes no earlier events. ``"restart"`` takes it to be new when it is first observed.
        The default is like ``"from_zero"``, with a warning.
    missing : {"drop", "raise"}
        Whether a row whose group is blank is left out, with a warning, or raises an error.

    See Also
    --------
    GapSurvival : The distribution of the gaps, when every repair is perfect.
    PenaHollander : Regression with known effective ages.
    VirtualAge : Estimate the effect of a repair when it is not known.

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
        effective_age = EffectiveAge(age, degree, perfect, supplement)
        grouped = Grouped(endog, groups, missing)
        line = Timeline(grouped.rows)
        history = derive_history(line, late_entry == "restart")
        notes = report_assumptions(grouped.rows, history, late_entry is not None)
        self._sample = grouped, line, effective_age, effective_age.exposure(line, history), notes

    def fit(self) -> "RepairSurvivalResults":
        """Estimate the survival curve of each group.

        Returns
        -------
        RepairSurvivalResults
            The estimated curves.
        """
        return RepairSurvivalResults(self)._announced()


class RepairSurvivalResults(SurvivalResults):
    """The estimated survival curve of a new unit, as `RepairSurvival.fit` returns it."""

    _age_name = "Effective age"

    def __init__(self, estimator: RepairSurvival) -> None:
        grouped, self._line, self._age, self._exposure, notes = estimator._sample
        parts = [
            grouped.increments(self._exposure, grouped.codes == g) for g in range(len(grouped))
        ]
        super().__init__(grouped, parts, notes)
        self._title = f"Repair Survival (age: {self._age.name})"

    def band(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Compute a simultaneous confidence band of the Hall-Wellner type for each group's curve.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve. By default, the times at which it jumps.
        alpha : float
            The significance level. In large samples, the band covers the whole curve with
            probability at least ``1 - alpha``.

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
        >>> rows = rr.simulate(100, baseline=lambda t: t**2, p_perfect=0.3, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
        >>> fit.band([0.5, 1.0]).round(2)  # doctest: +NORMALIZE_WHITESPACE
              estimate    se  lower  upper
        time
        0.5       0.79  0.03   0.67   0.91
        1.0       0.40  0.03   0.32   0.49
        """
        check_alpha(alpha)
        grouped = self._grouped

        def of_group(group: int) -> pd.DataFrame:
            curve = self._curve(group, times, alpha)
            n_units = len(np.unique(grouped.rows.unit_number[grouped.codes == group]))
            return with_band(curve, stats.kstwobign.isf(alpha) * hall_wellner_shape(curve, n_units))

        return grouped.stack(of_group)

    def p_perfect(self, ages: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the probability that a repair is perfect. It needs ``perfect=``.

        Parameters
        ----------
        ages : float or array_like, optional
            The effective ages at failure at which to estimate the probability, by logistic
            regression on age (the model of Block, Borges and Savits). By default the probability is
            constant (the model of Brown and Proschan), and has Wilson's interval.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, with a row for each group.
            With `ages`, they are indexed by age, or by group and age.

        See Also
        --------
        between_perfect_repairs : The distribution of the time between perfect repairs.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(100, baseline=lambda t: t**2, p_perfect=0.3, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
        >>> fit.p_perfect().round(2)
             estimate    se  lower  upper
        all      0.31  0.02   0.27   0.36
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
        """Estimate the survival curve of the time between perfect repairs. It needs ``perfect=``.

        Its hazard is the hazard of a failure times the probability that the repair is perfect.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve. By default, the effective ages at failure.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        by_age : bool
            Whether the probability of a perfect repair is a logistic function of age. By default it
            is constant.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed as in `curve`.

        See Also
        --------
        p_perfect : The probability that a repair is perfect.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(100, baseline=lambda t: t**2, p_perfect=0.3, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
        >>> fit.between_perfect_repairs([1.0, 2.0]).round(2)  # doctest: +NORMALIZE_WHITESPACE
              estimate    se  lower  upper
        time
        1.0       0.75  0.02   0.70   0.79
        2.0       0.29  0.03   0.23   0.36
        """

        def of_group(group: int) -> pd.DataFrame:
            part = self._parts[group]
            ages, cells, within = steps_at(part, times)
            chance, moves = self._chance(group, part.times, by_age)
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
        """Draw each group's curve, with its confidence intervals.

        Parameters
        ----------
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        band : bool
            Whether to shade the simultaneous confidence band in place of the pointwise intervals.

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
        >>> rows = rr.simulate(100, baseline=lambda t: t**2, p_perfect=0.3, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.RepairSurvival.from_formula(formula, rows, perfect="perfect").fit()
        >>> figure = fit.plot(band=True)
        """
        curves = (self.band if band else self.curve)(self._drawn_times(), alpha)
        return self._plot(curves, alpha, ax, band)

    def _own_panels(self, alpha: float) -> list[Panel]:
        if self._age.perfect is None:
            return []
        headers = ["P(perfect repair)", "std err", *interval_headers(alpha)]
        return [
            Panel.of_numbers(self.p_perfect(None, alpha).set_axis(headers, axis=1), [number] * 4)
        ]

    def _repairs(self, group: int) -> tuple[Floats, Floats]:
        """Give the age at each recorded repair, and whether it was perfect."""
        line = self._line
        if self._age.perfect is None:
            raise RecurregError("The kinds of repair are not known. Pass perfect=.")
        ages, codes = (
            line.arrange(each)[line.event] for each in (self._exposure.exit, self._grouped.codes)
        )
        flags = 1 - self._age.degrees(line)
        if not (kept := (codes == group) & ~np.isnan(flags)).any():
            raise DataError("A group has no recorded repair. Merge it with another.")
        return ages[kept], flags[kept]

    def _chance(self, group: int, ages: Floats, by_age: bool) -> tuple[Floats, Floats]:
        """Return the probability of a perfect repair at each age, and a factor of its covariance.

        The factor F has a row for each parameter, and the covariance between ages is ``F.T @ F``.
        """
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
