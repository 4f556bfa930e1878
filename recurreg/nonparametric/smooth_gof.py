"""Agustin and Peña's smooth test of a life distribution, from the failures of repaired units."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Laguerre, Polynomial
from scipy import optimize, stats
from scipy.special import xlogy

from recurreg._base import Bools, Floats
from recurreg.data.history import LATE_ENTRY, derive_history, report_assumptions
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import DataError, RecurregError, check_choice, check_positive, check_whole
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import Grouped
from recurreg.numerics.rank import score_statistic
from recurreg.simulation.hazards import CumulativeHazard

_FITTED = {"exponential": 1, "weibull": 2}
_HIGHEST_ORDER = 6


def smooth_gof_test(
    formula: Any,
    data: Any = None,
    *,
    null: Any,
    order: int = 3,
    basis: str = "orthogonal",
    age: Any = "calendar",
    degree: Any = None,
    perfect: Any = None,
    tau: float | None = None,
    late_entry: str | None = None,
) -> pd.DataFrame:
    """Test whether the time to a new unit's first failure has a given distribution.

    This is Agustin and Peña's smooth goodness-of-fit test, which uses the failures after repairs
    too. Under the alternative, the null hazard is multiplied by the exponential of a polynomial in
    the null cumulative hazard. The test is the score test that the polynomial is 0.

    Parameters
    ----------
    formula : str or Recur
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to test each group separately.
    data : DataFrame or mapping, optional
        The table that holds the columns named in the formula.
    null : frozen scipy.stats distribution, callable, "exponential" or "weibull"
        The null hypothesis: a distribution, a cumulative hazard function, or the name of a family
        whose parameters are estimated from the same rows.
    order : int
        The number of basis polynomials, of degrees 0 to ``order - 1``. It may be at most 6.
    basis : {"orthogonal", "polynomial"}
        Scaled Laguerre polynomials, or plain powers. The overall test is the same for both. With
        Laguerre polynomials, the tests of the single components are nearly independent.
    age : {"calendar", "gap", "kijima1", "kijima2"} or array_like
        The effective age: the time in service (minimal repairs), the time since the last event
        (perfect repairs), Kijima's model I or II, or each row's effective age at its ``start``.
        With a formula, it may be the name of a column.
    degree : array_like or str, optional
        For Kijima's models, on each row with an event: the fraction of the last gap (model I) or of
        the whole age (model II) that the repair leaves. 0 is a perfect repair and 1 is a minimal
        one. With a formula, it may be the name of a column.
    perfect : array_like or str, optional
        In place of `age`, on each row with an event: 1 if the repair was perfect and 0 if it was
        minimal. With a formula, it may be the name of a column.
    tau : float, optional
        The largest effective age to use. Time at risk and events above it are left out.
    late_entry : {None, "from_zero", "restart"}
        How to treat a unit that is first observed after time 0. ``"from_zero"`` runs its clock from
        0 and assumes no earlier events. ``"restart"`` takes it to be new when it is first observed.
        The default is like ``"from_zero"``, with a warning.

    Returns
    -------
    DataFrame
        The columns ``statistic``, ``pvalue`` and ``df``, indexed by component, or by group and
        component. The row ``"overall"`` tests all the polynomials together, and row k tests the one
        of degree k - 1. A fitted null has no row 1, since the fit already matches the overall level
        of the hazard.

    See Also
    --------
    RepairSurvival : Estimate the same distribution nonparametrically.
    trend_test : Test whether the rate of events changes with age.

    Examples
    --------
    >>> import recurreg as rr
    >>> rows = rr.simulate(50, baseline=lambda t: t**2, theta=0, end=2, seed=0)
    >>> tests = rr.smooth_gof_test("Recur(start, stop, event, id)", rows, null="exponential")
    >>> bool(tests.loc["overall", "pvalue"] < 0.001)
    True
    """
    check_choice("basis", basis, ["orthogonal", "polynomial"])
    check_choice("late_entry", late_entry, LATE_ENTRY)
    if isinstance(null, str):
        check_choice("null", null, _FITTED)
    n_fitted = _FITTED[null] if isinstance(null, str) else 0
    check_whole("order", order, least=1 + bool(n_fitted))
    if order > _HIGHEST_ORDER:
        raise RecurregError(
            f"order={order} is more than {_HIGHEST_ORDER}, and would be unreliable."
        )
    options = {"age": age, "degree": degree, "perfect": perfect}
    grouped, options = Grouped.read(formula, data, callers_names(depth=1), options)
    line = Timeline(grouped.rows)
    history = derive_history(line, late_entry == "restart")
    report_assumptions(grouped.rows, history, late_entry is not None)
    exposure = EffectiveAge(**options).exposure(line, history)
    limit = np.inf if tau is None else check_positive("tau", tau)

    def of_group(group: int) -> pd.DataFrame:
        part = exposure.among(grouped.codes == group)
        ages, event = np.clip([part.entry, part.exit], 0, limit), part.event & (part.exit <= limit)
        if not event.any():
            raise DataError("The test needs an event in each group, by tau.")
        levels = _fitted_levels(ages, event, n_fitted) if n_fitted else _given_levels(ages, null)
        p_perfect = min(max(np.isneginf(part.entry).sum(), 1) / event.sum(), 1)
        laguerre = [Laguerre.basis(k).convert(kind=Polynomial) for k in range(order)]
        powers = [Polynomial.basis(k) for k in range(order)]
        # Both bases take p_perfect times the cumulative hazard, which keeps their values near 1.
        overall, *directions = _tests(laguerre, levels, event, p_perfect, n_fitted)
        if basis == "polynomial":
            directions = _tests(powers, levels, event, p_perfect, n_fitted)[1:]
        index = pd.Index(["overall", *range(1, order + 1)], name="component")
        table = pd.DataFrame([overall, *directions], index, ["statistic", "df"]).query("df > 0")
        table.insert(1, "pvalue", stats.chi2.sf(table["statistic"], table["df"]))
        return table

    return grouped.stack(of_group)


def _given_levels(ages: Floats, null: Any) -> Floats:
    levels = CumulativeHazard(null, "null")(ages.ravel()).reshape(2, -1)
    if not np.isfinite(levels).all() or (levels[1] < levels[0] * (1 - 1e-9)).any():
        raise DataError("null= must be a finite, rising cumulative hazard over the ages observed.")
    return levels


def _fitted_levels(ages: Floats, event: Bools, n_fitted: int) -> Floats:
    """Return the cumulative hazard at `ages` of the maximum-likelihood exponential or Weibull."""
    ages, shape = ages / (ages.max() or 1), 1.0
    if not np.diff(ages, axis=0).any():
        raise DataError("No row covers any time, so no distribution can be fitted.")
    if n_fitted == 2:
        if not ages[1, event].all():
            raise DataError("A Weibull has no event at age 0. Count events at one time as one.")
        mean_log = np.log(ages[1, event]).mean()

        def score(shape: float) -> float:
            powers = ages**shape
            logged = np.diff(xlogy(powers, ages), axis=0).sum()
            return 1 / shape + mean_log - logged / np.diff(powers, axis=0).sum()

        if not score(1e-3) > 0 > score(500):
            raise DataError("No Weibull shape fits these failures. Give null= a distribution.")
        shape = optimize.brentq(score, 1e-3, 500)
    return ages**shape * event.sum() / np.diff(ages**shape, axis=0).sum()


def _tests(
    basis: list[Any], levels: Floats, event: Bools, scale: float, n_fitted: int
) -> list[tuple[float, int]]:
    """Return the score statistic and its degrees of freedom, overall and for each polynomial.

    `levels` has two rows: the null cumulative hazard at each entry and at each exit.
    """
    u = scale * levels
    logs = np.log(np.where(u > 0, u, 1))

    def integral(polynomial: Any) -> float:
        return np.diff(polynomial.integ()(u), axis=0).sum() / scale

    def with_log(polynomial: Any) -> float:
        """Integrate the polynomial times the log, by parts."""
        rising = polynomial.integ()
        logged = np.diff(rising(u) * logs, axis=0).sum() / scale
        return logged - integral(rising // Polynomial.identity())

    score = np.array([each(u[1, event]).sum() - integral(each) for each in basis])
    variance = np.array([[integral(one * other) for other in basis] for one in basis])
    sizes, one = np.sqrt(np.diag(variance)), Polynomial([1.0])
    if n_fitted:  # project out the scores of the fitted scale (1) and Weibull shape (log u)
        squared = np.diff(u * (logs**2 - 2 * logs + 2), axis=0).sum() / scale
        own = np.array([[integral(one), with_log(one)], [with_log(one), squared]])
        cross = np.array([[integral(each), with_log(each)] for each in basis])[:, :n_fitted]
        variance -= cross @ np.linalg.solve(own[:n_fitted, :n_fitted], cross.T)
    score, variance = score / sizes, variance / np.outer(sizes, sizes)

    def test(chosen: Any) -> tuple[float, int]:
        return score_statistic(score[chosen], variance[np.ix_(chosen, chosen)], 1e-11)

    return [test(np.arange(len(basis))), *(test([each]) for each in range(len(basis)))]
