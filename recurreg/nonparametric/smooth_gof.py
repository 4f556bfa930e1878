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

    The null hazard is multiplied by the exponential of a polynomial in its own cumulative hazard,
    and this is the score test that the polynomial is 0.

    Parameters
    ----------
    formula : str or Recur
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to test each group.
    data : DataFrame or mapping
    null : frozen scipy.stats distribution, callable, "exponential" or "weibull"
        The distribution or its cumulative hazard; or a family, to be fitted to the same rows.
    order : int
        How many polynomials, from degree 0; at most 6.
    basis : {"orthogonal", "polynomial"}
        Scaled Laguerre polynomials, or powers. The overall test is the same for both; Laguerre's
        directional tests are nearly independent.
    age, degree, perfect, late_entry
        As in `PenaHollander`; but by default every repair is minimal.
    tau : float, optional
        Leave out effective ages above this.

    Returns
    -------
    DataFrame
        ``statistic``, ``pvalue`` and ``df`` of the ``"overall"`` test and of each direction, by any
        group and component. A fitted null leaves nothing to test in direction 1, the level.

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
        # Both are polynomials in p_perfect times the level, which keeps their sizes near 1.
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
    """Give the cumulative hazard at the ages, under the best exponential or Weibull."""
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
    """Give the overall statistic and each direction's, with their degrees of freedom."""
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
    if n_fitted:  # the null's own scores are 1, and for a Weibull's shape the log of the level
        squared = np.diff(u * (logs**2 - 2 * logs + 2), axis=0).sum() / scale
        own = np.array([[integral(one), with_log(one)], [with_log(one), squared]])
        cross = np.array([[integral(each), with_log(each)] for each in basis])[:, :n_fitted]
        variance -= cross @ np.linalg.solve(own[:n_fitted, :n_fitted], cross.T)
    score, variance = score / sizes, variance / np.outer(sizes, sizes)

    def test(chosen: Any) -> tuple[float, int]:
        return score_statistic(score[chosen], variance[np.ix_(chosen, chosen)], 1e-11)

    return [test(np.arange(len(basis))), *(test([each]) for each in range(len(basis)))]
