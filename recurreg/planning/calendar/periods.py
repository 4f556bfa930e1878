"""Cut days into periods: single days, weeks or months, counted from the end of the log."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.planning.calendar.history import DAY

YEAR = 365.25
_LENGTHS = {"day": 1, "week": 7, "month": YEAR / 12}


@dataclass(frozen=True)
class Periods:
    """Periods of one kind, one of which ends at `end`. Times are in days from that instant."""

    name: str
    end: pd.Timestamp

    @classmethod
    def longest(cls, end: pd.Timestamp, most_days: float) -> Self:
        """Choose the longest kind of period that is no longer than about `most_days`."""
        names = [name for name, days in _LENGTHS.items() if days <= 1.03 * most_days]
        return cls(names[-1] if names else "day", end)

    @property
    def days(self) -> float:
        """The mean length of a period."""
        return _LENGTHS[self.name]

    def edges(self, first: float, last: float) -> Floats:
        """Give the edges of the periods from `first` to `last`. The outer periods may be short."""
        steps = np.arange(np.floor(first / self.days) - 1, np.ceil(last / self.days) + 2)
        edges = self._months_later(steps.astype(int)) if self.name == "month" else steps * self.days
        return np.concatenate([[first], edges[(first < edges) & (edges < last - 1e-6)], [last]])

    def totals(self, by_day: Floats, edges: Floats) -> Floats:
        """Add up the values of the last days between `edges`, which end at 0."""
        return np.add.reduceat(by_day, len(by_day) + edges[:-1].astype(np.intp))

    def _months_later(self, steps: Ints) -> Floats:
        """Find the same day of other months, or their last day if they are too short."""
        today = np.datetime64(self.end.date())
        months = today.astype("datetime64[M]") + steps
        first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
        return (np.minimum(first + self.end.day - 1, last) - today) / DAY.to_timedelta64()
