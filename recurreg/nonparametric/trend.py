"""Tests of whether events come faster or slower with time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.data.exposure import Exposure
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, check_choice, warn
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import Grouped
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.ages import recur

_TESTS = ["laplace", "mil-hdbk-189", "lewis-robinson"]


def trend_test(
    formula: Any, data: Any = None, *, test: str | None = None, alternative: str = "two-sided"
) -> pd.DataFrame:
    """Test for a trend in the rate of events, in one system or within many.

    Each system may have its own rate. Its clock stops during a hole. If its record ends with an
    event, that event only marks the end.

    Parameters
    ----------
    formula : str or Recur
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to test each group.
    data : DataFrame or mapping
    test : {None, "laplace", "mil-hdbk-189", "lewis-robinson"}
        By default, all three. The first two take no trend to mean a Poisson process, and are best
        against a log-linear and a power-law rate. The third allows any renewal process.
    alternative : {"two-sided", "increasing", "decreasing"}
        The trend in the rate to look for.

    Returns
    -------
    DataFrame
        ``statistic``, ``pvalue``, ``df`` and the ``direction`` in which the rate leans, by any
        group and test. MIL-HDBK-189's statistic is chi-square, and the others are normal.

    Examples
    --------
    >>> import recurreg as rr
    >>> rows = rr.simulate(1, baseline=lambda t: t**2, theta=0, end=8, seed=0)
    >>> rr.trend_test("Recur(start, stop, event, id)", rows).loc["laplace", "direction"]
    'increasing'
    """
    check_choice("test", test, [None, *_TESTS])
    check_choice("alternative", alternative, ["two-sided", "increasing", "decreasing"])
    grouped, _ = Grouped.read(formula, data, callers_names(depth=1), {})
    line = Timeline(grouped.rows)
    event, codes = line.arrange(Exposure.in_service(line)[0].event), line.arrange(grouped.codes)
    unit = line.arrange(grouped.rows.unit_number)

    def of_group(group: int) -> pd.DataFrame:
        kept = codes == group
        systems, rows = _Systems(unit[kept], (line.stop - line.start)[kept], event[kept]), {}
        for name in [test] if test else _TESTS:
            statistic, rising, df = systems.test(name)
            tails = {"increasing": rising[0], "decreasing": rising[1]}
            pvalue = tails.get(alternative, 2 * min(rising))
            direction = None if np.isnan(statistic) else min(tails, key=lambda key: tails[key])
            rows[name] = statistic, pvalue, df, direction
        index = pd.Index(list(rows), name="test")
        return pd.DataFrame(list(rows.values()), index, ["statistic", "pvalue", "df", "direction"])

    return grouped.stack(of_group)


class _Systems:
    """Events on each system's clock of time observed."""

    def __init__(self, unit: Any, lengths: Floats, event: Any) -> None:
        opens = np.diff(unit, prepend=-1) != 0
        clock, system = recur(~opens, lengths), np.cumsum(opens) - 1
        self._system, self._times = system[event], clock[event]
        ends = clock[np.roll(opens, -1)].take(self._system)
        is_last = np.diff(self._system, append=-1) != 0
        counted = ~(is_last & (self._times >= ends * (1 - 1e-12))) & (ends > 0)
        if not counted.any():
            raise DataError("A trend test needs an event before the end of a system's record.")
        self._shares, self._ends = self._times[counted] / ends[counted], ends[counted]

    def test(self, name: str) -> tuple[float, tuple[float, float], float]:
        """Give a statistic, its p-values against a rise and a fall, and any degrees of freedom."""
        if name == "mil-hdbk-189":
            df = 2 * len(self._shares)
            if not self._shares.all():
                warn("MIL-HDBK-189's test is undefined for an event at time 0. Use Laplace's.")
                return np.nan, (np.nan, np.nan), df
            statistic = float(-2 * np.log(self._shares).sum())
            return statistic, (stats.chi2.cdf(statistic, df), stats.chi2.sf(statistic, df)), df
        z = float((self._shares - 0.5) @ self._ends / np.sqrt(self._ends @ self._ends / 12))
        z = z if name == "laplace" else self._lewis_robinson(z)
        return z, (stats.norm.sf(z), stats.norm.cdf(z)), np.nan

    def _lewis_robinson(self, laplace: float) -> float:
        system = self._system
        is_first = np.diff(system, prepend=-1) != 0
        gaps = self._times - np.where(is_first, 0, np.roll(self._times, 1))
        size = np.bincount(system)
        mean = total_by(system, gaps) / np.maximum(size, 1)
        squares = total_by(system, (gaps - mean[system]) ** 2)
        if not (squares > 1e-20 * mean**2).any():
            warn("The Lewis-Robinson test needs a system with two unequal gaps between events.")
            return np.nan
        if np.count_nonzero(size) == 1:
            return laplace * mean[-1] / np.sqrt(squares[-1] / (size[-1] - 1))
        # Laplace's sum is a little off centre for a renewal process, which adds up over systems.
        # Up to its last event, though, a system's gaps could have come in any order.
        centred = total_by(system, self._times) - mean * size * (size + 1) / 2
        return float(centred.sum() / np.sqrt((squares * size * (size + 1) / 12).sum()))
