"""What happened before the forecast: the events in the last periods, and in each unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core.forecasting.days import calendar_periods
from recurreg.core.forecasting.fleet import Records, fleet_records, per_row
from recurreg.core.records import Fit, ModelData
from recurreg.data.log_columns import FREEZE
from recurreg.data.recur import Counts, event_counts
from recurreg.planning.calendar.history import Clock
from recurreg.planning.forecast import Forecast

#: The default horizons of dated rows, in days: a year, a half, a quarter, four weeks, and so on.
_HORIZONS = (365, 182, 91, 28, 7, 1)
#: If more of the events than this end their records, the ends are no common point in time.
_FEW = 0.05


@dataclass(frozen=True)
class Past:
    """The fitted rows, with their times counted back from the end of the log."""

    data: ModelData
    records: Records

    @classmethod
    def of(cls, fit: Fit[Any]) -> Self:
        """Read a fit's rows. Without dates, the log ends at any freeze, or with each record."""
        data, records = fit.data, fleet_records(fit, None, None, np.inf)
        if records.clock is None and data.table is not None and FREEZE in data.table:
            freeze = per_row(FREEZE, FREEZE, data.table, data.rows)
            records = replace(records, now=np.where(freeze < np.inf, freeze, records.now))
        return cls(data, records)

    @property
    def clock(self) -> Clock | None:
        """What ties the rows to dates, if they carry any."""
        return self.records.clock

    @cached_property
    def times(self) -> Floats:
        """The start and the stop of each row, which are negative."""
        return self.records.times - self.records.now

    @property
    def span(self) -> float:
        """The length of the log."""
        return float(-self.times.min())

    @property
    def n_events(self) -> float:
        """The number of events, with each row counted as often as its weight says."""
        return float(self.records.weight @ event_counts(self.data.rows))

    @property
    def n_units(self) -> float:
        """The number of units, each counted as often as its weight says."""
        return float(pd.Series(self.records.weight).groupby(self.records.unit).max().sum())

    @property
    def has_periods(self) -> bool:
        """Whether it means anything to count the events in the last periods."""
        if isinstance(self.data.rows, Counts):
            return False
        ending = self.records.weight @ (self.records.event & (self.times[1] >= 0))
        return self.clock is not None or ending <= _FEW * self.n_events

    def usual_horizon(self) -> float:
        """Choose a round horizon, of at most about a quarter of the mean time observed."""
        start, stop = self.records.times
        most = np.bincount(self.records.unit, stop - start).mean() / 4
        if self.clock:
            for days in _HORIZONS:
                if days <= 1.1 * most * self.clock.days_per_unit:
                    return days / self.clock.days_per_unit
        return float(f"{most:.1g}") or 1.0

    def forecast_options(self, horizon: float | None) -> dict[str, Any]:
        """Choose the horizon, the periods and the number of simulations of a report's forecast."""
        horizon = horizon or self.usual_horizon()
        times = calendar_periods(self.records, horizon) if self.clock else None
        n_sim = int(np.clip(2e7 // len(self.records.ids), 200, 1000))
        return {"horizon": horizon, "times": times, "n_sim": n_sim}

    def precedes(self, forecast: Forecast) -> bool:
        """Tell whether a forecast continues these rows, and is not for other units or dates."""
        records = self.records
        known = records.ids[np.unique(records.unit[records.complete])]
        is_next = forecast.start is None or (self.clock and self.clock.end == forecast.start)
        return bool(is_next and known.isin(forecast.by_unit.index).all())

    def between(self, start: float, stop: float) -> dict[str, float]:
        """Count the events of a period, their cost, and the mean number of units in service."""
        weights, costs = self.records.weight * self._has_event(start, stop), self.data.rows.cost
        watched = self.records.weight @ np.diff(self.times.clip(start, stop), axis=0)[0]
        cost = np.nan if costs is None else np.nansum(weights * costs)
        return {"events": weights.sum(), "cost": cost, "units": watched / (stop - start)}

    def by_unit(self, start: float = -np.inf) -> pd.Series:
        """Count each unit's events since a time."""
        counts = np.bincount(self.records.unit, self._has_event(start, 0))
        return pd.Series(counts, self.records.ids)

    def _has_event(self, start: float, stop: float) -> Bools:
        times = self.times[1] - 1e-9 * self.span
        # An event at the very start of the log belongs to its first period.
        is_after = (times > start) | (start <= -self.span * (1 - 1e-9))
        return self.records.event & is_after & (times <= stop)
