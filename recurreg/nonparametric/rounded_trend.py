"""Trend tests for times that were rounded to whole periods.

Rounding up or down moves every event in the same direction, by half a period on average. This bias
grows with the number of events faster than the standard error does, so a large sample shows a trend
that is not there. Data seldom say which way they were rounded, or whether the ends of the records
were rounded too. In every case, though, only the first and last period of a stretch of observation
can be partly observed. With no trend, a system's events are uniform over the periods in between,
and the tests here use only those periods.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.data.lattice import FEWEST_TIMES, common_step
from recurreg.numerics.blocks import total_by

#: The mean lengths of a year, a quarter and a month, in days. A gap of whole calendar periods
#: differs from a multiple of the mean length by at most `_STRAY` days.
_CALENDAR_PERIODS, _STRAY = (365.25, 365.25 / 4, 365.25 / 12), 3.5
_MOST_TABULATED = 10_000


@dataclass(frozen=True)
class Period:
    """The period that times were rounded to.

    A gap may differ from a multiple of `length` by the fraction `stray` of one period.
    """

    length: float
    stray: float = 1e-6

    @classmethod
    def of(cls, unit: Ints, times: Floats) -> "Period | None":
        """Detect the period, if any, from event `times` that are sorted within each unit."""
        if len(times) < FEWEST_TIMES:
            return None
        # We use gaps because, if dates were rounded, each unit's ages have their own offset.
        gaps, error = np.diff(times)[np.diff(unit) == 0], 2 * TIME_TOLERANCE * times.max()
        if np.count_nonzero(gaps > error) < FEWEST_TIMES:
            gaps = np.diff(np.unique(times))
        gaps = gaps[gaps > error]
        if (step := common_step(gaps, np.full(len(gaps), error))) is None:
            return None
        for days in _CALENDAR_PERIODS if len(gaps) >= FEWEST_TIMES else []:
            periods = gaps / (days * step)
            if (np.abs(periods - np.round(periods).clip(1)) <= _STRAY / days).all():
                return cls(days * step, _STRAY / days)
        return cls(step)


class WholePeriods:
    """The events in fully observed periods, with those periods numbered within each system.

    The rows are in time order. `opens` flags each row that starts a stretch of unbroken
    observation.
    """

    def __init__(
        self, period: Period, system: Ints, start: Floats, stop: Floats, event: Bools, opens: Bools
    ) -> None:
        stretch, owner = np.cumsum(opens) - 1, system[opens]
        anchor = np.zeros(system[-1] + 1)  # any event of a system lies on its grid of periods
        anchor[system[event]] = stop[event]
        begins, ends = (
            (each - anchor[owner]) / period.length
            for each in (start[opens], stop[np.roll(opens, -1)])
        )
        first, last = np.ceil(begins + 1 - period.stray), np.floor(ends - 1 + period.stray)
        sizes = np.maximum(last - first + 1, 0)
        totals = total_by(owner, sizes)
        earlier = np.cumsum(sizes) - sizes - (np.cumsum(totals) - totals)[owner]

        system, stretch = system[event], stretch[event]
        place = np.round((stop[event] - anchor[system]) / period.length) - first[stretch]
        kept = (place >= 0) & (place < sizes[stretch]) & (totals[system] > 1)
        self.system, self.number = system[kept], (earlier[stretch] + place + 1)[kept]
        self.out_of = totals[self.system]

    def __len__(self) -> int:
        return len(self.system)

    def laplace(self) -> float:
        """Return the Laplace statistic: the standardised sum of the events' period numbers."""
        excess = (self.number - (self.out_of + 1) / 2).sum()
        return float(excess / np.sqrt((self.out_of**2 - 1).sum() / 12))

    def mil_hdbk(self) -> tuple[float, float]:
        """Return the MIL-HDBK-189 statistic and its degrees of freedom.

        Each event's log(T / t) is averaged over its period. That keeps the mean at 1 but lowers the
        variance, so the statistic and the degrees of freedom are both scaled to match.
        """
        scores = 1 + np.log(self.out_of) - _log_moment(self.number)
        # Nearly all the variance is lost in the first periods, so a short table is enough.
        size = np.minimum(self.out_of, _MOST_TABULATED).astype(np.intp)
        squares = np.cumsum(_log_moment(np.arange(1.0, size.max() + 1)) ** 2)[size - 1]
        variance = np.mean(1 - (size * (1 + np.log(size) ** 2) - squares) / self.out_of)
        return float(2 * scores.sum() / variance), float(2 * len(self) / variance)

    def gaps(self) -> tuple[Ints, Floats, Floats]:
        """Return the system, length and number of closing events of each gap between event periods.

        The time to a system's first event is left out, since only its end was rounded.
        """
        is_new = (np.diff(self.system, prepend=-1) != 0) | (np.diff(self.number, prepend=0) != 0)
        system, number = self.system[is_new], self.number[is_new]
        events, is_gap = np.bincount(np.cumsum(is_new) - 1), np.diff(system) == 0
        return system[1:][is_gap], np.diff(number)[is_gap], events[1:][is_gap].astype(np.float64)


def _log_moment(number: Floats) -> Floats:
    """Give 1 plus the mean of log(t) from ``number - 1`` to `number`."""
    return xlogy(number, number) - xlogy(number - 1, number - 1)
