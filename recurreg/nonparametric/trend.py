"""Tests of whether events come faster or slower with time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Bools, Floats, Ints
from recurreg.data.exposure import Exposure
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, check_choice, warn
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import Grouped
from recurreg.nonparametric.rounded_trend import Period, WholePeriods
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.ages import recur

_TESTS = ["laplace", "mil-hdbk-189", "lewis-robinson"]
#: The largest bias from rounding that is ignored, in standard errors. A bias of this size makes a
#: 5% test reject 5.3% of the time.
_TOLERATED_BIAS = 0.15


def trend_test(
    formula: Any, data: Any = None, *, test: str | None = None, alternative: str = "two-sided"
) -> pd.DataFrame:
    """Test for a trend in the rate of events, in one system or within each of many.

    Each system may have its own rate. Its clock stops while it is not observed. If its record ends
    with an event, that event is taken as the end of observation and is not counted.

    Times that were rounded to days, weeks or months are detected. If the rounding could bias a
    test, that test counts events by period. It then leaves out each record's first and last period,
    which may have been observed only in part.

    Parameters
    ----------
    formula : str or Recur
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to test each group separately.
    data : DataFrame or mapping, optional
        The table that holds the columns named in the formula.
    test : {None, "laplace", "mil-hdbk-189", "lewis-robinson"}
        The test to run; by default, all three. The null hypothesis of the Laplace and MIL-HDBK-189
        tests is a homogeneous Poisson process. They are most powerful against a log-linear rate and
        a power-law rate respectively. The null hypothesis of the Lewis-Robinson test is any renewal
        process.
    alternative : {"two-sided", "increasing", "decreasing"}
        The trend in the rate under the alternative hypothesis.

    Returns
    -------
    DataFrame
        The columns ``statistic``, ``pvalue``, ``df`` and ``direction``, indexed by test, or by
        group and test. ``direction`` is the trend that the data suggest, whether or not it is
        significant. The MIL-HDBK-189 statistic is chi-square, and the others are standard normal.

    See Also
    --------
    MCF : The mean cumulative function, whose curvature shows a trend.
    smooth_gof_test : Test the distribution of the time to first failure.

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
        systems, rows = _Systems(unit[kept], line.start[kept], line.stop[kept], event[kept]), {}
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
    """The event times of each system, on a clock that runs only while the system is observed."""

    def __init__(self, unit: Ints, start: Floats, stop: Floats, event: Bools) -> None:
        opens = np.diff(unit, prepend=-1) != 0
        clock, system = recur(~opens, stop - start), np.cumsum(opens) - 1
        self._system, self._times = system[event], clock[event]
        ends = clock[np.roll(opens, -1)].take(self._system)
        is_last = np.diff(self._system, append=-1) != 0
        counted = ~(is_last & (self._times >= ends * (1 - 1e-12))) & (ends > 0)
        if not counted.any():
            raise DataError("A trend test needs an event before the end of a system's record.")
        self._shares, self._ends = self._times[counted] / ends[counted], ends[counted]
        self._is_late = start[opens] > 0

        # An event at either end of a stretch of observation may have been moved there to keep it
        # inside the stretch, so it is not used to detect rounding.
        resumes = opens | (start > np.roll(stop, 1))
        stretch = np.cumsum(resumes) - 1
        inner = (
            event & (stop > start[resumes][stretch]) & (stop < stop[np.roll(resumes, -1)][stretch])
        )
        self._period = Period.of(system[inner], stop[inner])
        if self._period:
            self._whole = WholePeriods(self._period, system, start, stop, inner, resumes)

    def test(self, name: str) -> tuple[float, tuple[float, float], float]:
        """Return the statistic, the one-sided p-values (increasing, decreasing) and df or NaN."""
        is_rounded = self._rounding_bias(name) > _TOLERATED_BIAS
        if is_rounded and not len(self._whole):
            warn(
                "The times are rounded too coarsely for a trend test. It needs a system with an "
                "event, and two periods, between the first and last periods of its record."
            )
            return np.nan, (np.nan, np.nan), np.nan
        if name == "mil-hdbk-189":
            statistic, df = self._whole.mil_hdbk() if is_rounded else self._mil_hdbk()
            return statistic, (stats.chi2.cdf(statistic, df), stats.chi2.sf(statistic, df)), df
        if name == "laplace":
            z = self._whole.laplace() if is_rounded else self._laplace()
        else:
            z = self._lewis_robinson(is_rounded)
        return z, (stats.norm.sf(z), stats.norm.cdf(z)), np.nan

    def _laplace(self) -> float:
        return float((self._shares - 0.5) @ self._ends / np.sqrt(self._ends @ self._ends / 12))

    def _mil_hdbk(self) -> tuple[float, float]:
        if not self._shares.all():
            warn("MIL-HDBK-189's test is undefined for an event at time 0. Use Laplace's.")
            return np.nan, 2 * len(self._shares)
        return float(-2 * np.log(self._shares).sum()), 2 * len(self._shares)

    def _lewis_robinson(self, is_rounded: bool) -> float:
        system, gaps, events = self._whole.gaps() if is_rounded else self._gaps()
        excess, variance = _over_all_orders(system, gaps, events)
        if not variance > 1e-20 * (gaps @ gaps):
            warn(
                "The Lewis-Robinson test needs a system with two unequal gaps between events"
                f"{', after its first event, since the times are rounded' * is_rounded}."
            )
            return np.nan
        if not is_rounded and self._system[0] == self._system[-1]:
            return float(self._laplace() * gaps.mean() / gaps.std(ddof=1))
        # Laplace's sum is slightly biased for a renewal process, and the bias adds up over systems.
        # Many systems therefore get a permutation test: with no trend, every order of a system's
        # complete gaps is equally likely.
        return float(excess / np.sqrt(variance))

    def _gaps(self) -> tuple[Ints, Floats, Floats]:
        """Return each gap's system, its length and the number of events that end it, here 1."""
        is_first = np.diff(self._system, prepend=-1) != 0
        gaps = self._times - np.where(is_first, 0, np.roll(self._times, 1))
        # After a late entry, the first gap is only part of one. That bias adds up over systems, so
        # the gap is left out if there are several.
        kept = ~(is_first & self._is_late[self._system] & (is_first.sum() > 1))
        return self._system[kept], gaps[kept], np.ones(kept.sum())

    def _rounding_bias(self, name: str) -> float:
        """Return the bias, in standard errors, that rounding up or down would give a statistic."""
        if self._period is None:
            return 0.0
        half, ends = self._period.length / 2, self._ends
        if name == "laplace":
            return float(half * len(ends) / np.sqrt(ends @ ends / 12))
        if name == "mil-hdbk-189":  # the sum of the periods' logs is from Stirling's formula
            shift = (half / ends * np.log(np.pi * np.maximum(ends / half, 1))).sum()
            return float(shift / np.sqrt(len(ends))) if self._shares.all() else np.inf
        system, gaps, events = self._gaps()
        n_later = len(self._system) - len(np.unique(self._system))
        variance = _over_all_orders(system, gaps, events)[1]
        shift = half * n_later / (1 if self._system[0] == self._system[-1] else 2)
        return float(shift / np.sqrt(variance)) if variance > 0 else 0.0


def _over_all_orders(system: Ints, gaps: Floats, events: Floats) -> tuple[float, float]:
    """Return the centred sum of the event times, and its variance, under permutation of the gaps.

    The gaps are permuted within each system, and gap i ends with ``events[i]`` events. The centred
    sum is half the sum of ``gaps[i] * events[j] - gaps[j] * events[i]`` over each system's pairs
    with i before j.
    """
    if not len(system):
        return 0.0, 0.0
    carries = np.diff(system, prepend=-1) == 0
    count = total_by(system, events)[system]
    # Centring each system's gaps changes no term, and avoids cancellation in the sums.
    gaps = gaps - events * total_by(system, gaps)[system] / count
    excess = events @ recur(carries, gaps) - gaps @ recur(carries, events)
    squares, weights, cross = (total_by(system, x) for x in (gaps**2, events**2, gaps * events))
    variance = squares @ weights - cross @ cross + (count * gaps) @ (count * gaps)
    return float(excess / 2), float(variance / 12)
