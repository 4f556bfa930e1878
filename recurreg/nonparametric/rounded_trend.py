"""Trend tests for times that were rounded to whole periods.

Rounding moves every event the same way, by up to half a period on average. The shift adds up over
the events faster than the noise does, so a large sample shows a trend that is not there. Data
seldom say which way they were rounded, or whether the ends of the records were. But whichever it
was, only the first and last period of a stretch of observation can be partly watched. With no
trend, a system's events fall evenly in the periods between, and the tests here use those alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.data.lattice import FEWEST_TIMES, common_step
from recurreg.numerics.blocks import total_by

#: Years, quarters and months in days. Dates stray from multiples of them by up to `_STRAY` days.
_CALENDAR_PERIODS, _STRAY = (365.25, 365.25 / 4, 365.25 / 12), 3.5
_MOST_TABULATED = 10_000


@dataclass(frozen=True)
class Period:
    """What times were rounded to, and by what share of it they may stray from its multiples."""

    length: float
    stray: float = 1e-6

    @classmethod
    def of(cls, unit: Ints, times: Floats) -> "Period | None":
        """Find it from the `times` of the events, in order within each unit."""
        if len(times) < FEWEST_TIMES:
            return None
        # Gaps show it best: if dates were rounded, each unit's ages have an offset of their own.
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
    """The events of the periods that were surely watched throughout, numbered in each system.

    The rows are in time order, and each of `opens` starts a stretch of unbroken observation.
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
        """Standardise the sum of the events' period numbers."""
        excess = (self.number - (self.out_of + 1) / 2).sum()
        return float(excess / np.sqrt((self.out_of**2 - 1).sum() / 12))

    def mil_hdbk(self) -> tuple[float, float]:
        """Give a chi-square and its degrees of freedom, with log(T / t) averaged over a period.

        Averaging keeps its mean of 1 and takes some of its variance, so both are scaled to match.
        """
        scores = 1 + np.log(self.out_of) - _log_moment(self.number)
        # Nearly all that averaging takes is from the first periods, so a short table serves.
        size = np.minimum(self.out_of, _MOST_TABULATED).astype(np.intp)
        squares = np.cumsum(_log_moment(np.arange(1.0, size.max() + 1)) ** 2)[size - 1]
        variance = np.mean(1 - (size * (1 + np.log(size) ** 2) - squares) / self.out_of)
        return float(2 * scores.sum() / variance), float(2 * len(self) / variance)

    def gaps(self) -> tuple[Ints, Floats, Floats]:
        """List the gaps between periods with events: the system, length and events at the end.

        The time to a system's first event is left out, since only its end was rounded.
        """
        is_new = (np.diff(self.system, prepend=-1) != 0) | (np.diff(self.number, prepend=0) != 0)
        system, number = self.system[is_new], self.number[is_new]
        events, is_gap = np.bincount(np.cumsum(is_new) - 1), np.diff(system) == 0
        return system[1:][is_gap], np.diff(number)[is_gap], events[1:][is_gap].astype(np.float64)


def _log_moment(number: Floats) -> Floats:
    """Give 1 plus the mean of log(t) from ``number - 1`` to `number`."""
    return xlogy(number, number) - xlogy(number - 1, number - 1)
