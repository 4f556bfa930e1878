"""A fit that is ready to simulate, and the state in which it starts each unit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints, ragged_range
from recurreg.core.forecasting.fleet import Records
from recurreg.core.records import Fit
from recurreg.data.history import History, derive_history
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, RecurregError
from recurreg.numerics.blocks import total_by
from recurreg.planning.calendar.history import CalendarHistory, DatedRows
from recurreg.planning.intensity import Ages, Exposed, FittedIntensity, Units
from recurreg.planning.reports.correction import Correction, LateReports, mean_completeness
from recurreg.planning.reports.delays import Delays

_NO_ACTIONS = (np.zeros(0, dtype=np.intp), np.zeros(0))


@dataclass(frozen=True)
class Forecaster:
    """All that forecasts need of a fit, whatever its family."""

    results: Any
    """The results as the user sees them."""
    fit: Fit[Any]
    law: FittedIntensity
    ages: Callable[[Timeline, History, dict[str, Floats]], Ages]
    """Work out the ages of some units, given any columns that the age is read from."""
    counted_events: Callable[[History, Ages], Bools]
    """Flag the events from which a unit's frailty is learnt."""
    max_events: float
    plug_in: bool
    delays: Delays | None = None
    """The distribution of the reporting delay, if the `law` has been corrected for it."""

    def late_reports(self, records: Records, delays: Delays | None) -> LateReports | None:
        """Work out what any `delays` took away from the fit to these `records`."""
        if delays is None or records.clock is None:
            return None
        (units, rows), days = self.follow(records), records.clock.days_per_unit
        in_days = rows._replace(start=rows.start * days, stop=rows.stop * days)
        return LateReports(delays, Correction.of(self.law, units, in_days, delays))

    def allowing_for(self, late: LateReports | None) -> Self:
        """Correct the fit for any late reports."""
        if late is None:
            return self
        return replace(self, law=late.correction.apply(self.law), delays=late.delays)

    def units(self, records: Records) -> Units:
        """Follow each unit through its history, to the state from which its forecast starts."""
        # Only a frailty needs the past rows.
        return self._follow(records, records.complete & bool(self.fit.info.frailty))[0]

    def follow(self, records: Records) -> tuple[Units, DatedRows]:
        """Do the same, and keep every complete row with its times from the end of the log."""
        units, counted = self._follow(records, records.complete)
        row = units.exposed.row
        start, stop = (records.times - records.now)[:, row]
        return units, DatedRows(start, stop, counted.astype(float), records.weight[row])

    def calendar_history(self, records: Records) -> CalendarHistory | None:
        """Count the events by day beside those expected, if the rows carry dates."""
        if records.clock is None:
            return None
        units, rows = self.follow(records)
        n_days = records.clock.n_days(rows.start)
        completeness = self.delays.completeness(n_days) if self.delays else np.zeros(0)
        return CalendarHistory.of(self.law, units, records.clock, rows, completeness)

    def _follow(self, records: Records, is_kept: Bools) -> tuple[Units, Bools]:
        """Give the units, with some of their rows, and flag the events that count in those rows."""
        (start, stop), info = records.times, self.fit.info
        rows = Recur(start, stop, records.event, records.unit, pm=records.pm)
        line = Timeline(rows)
        history = derive_history(line, info.late_entry == "restart")
        order = line.arrange(np.arange(len(rows)))
        closes = np.roll(line.opens_unit, -1)
        last = order[closes]

        def latest(flagged: Bools) -> Ints:
            """Find each unit's last row that is flagged, or else its first row."""
            is_candidate = flagged[order] | line.opens_unit
            return order[np.maximum.accumulate(np.arange(len(rows)) * is_candidate)[closes]]

        known, weights = latest(records.complete), records.weight[latest(records.weight > 0)]
        if not weights.any():
            raise DataError("Every unit has a weight of 0, so there is nothing to forecast.")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            ages = self.ages(line, history, records.extras)

        def baseline(rows: Ints, numbers: Ints) -> Ints:
            size = self.law.n_numbered
            return records.strata[rows] * size + np.minimum(numbers, size) - 1

        row = np.flatnonzero(is_kept)
        unit, numbers = records.unit[row], history.event_number[row]
        counted = self.counted_events(history, ages)[row]
        n_events = total_by(unit, counted, len(last))
        x, offset = records.x[row], records.offset[row]
        exposed = Exposed(row, unit, x, offset, baseline(row, numbers), numbers, n_events)
        if self.delays and records.clock:
            days = (records.times - records.now)[:, row] * records.clock.days_per_unit
            exposed = replace(exposed, completeness=mean_completeness(self.delays, *days))
        is_dead = total_by(records.unit, records.died, len(last)) > 0
        units = Units(
            stop[last],
            records.delay[last],
            np.where(is_dead, stop[last], records.end[last]),
            history.event_number[last].astype(np.int64) + line.event[closes],
            records.x[known],
            records.offset[known],
            baseline(known, np.ones(len(last), dtype=np.intp)),
            ages,
            exposed,
            _NO_ACTIONS,
            weights=None if (weights == 1).all() else weights,
            is_dead=is_dead if is_dead.any() else None,
            sites=None if self.fit.sites is None else _site_numbers(records.site[last]),
        )
        return units, counted

    def maintained(self, units: Units, records: Records, every: float, horizon: float) -> Units:
        """Schedule preventive actions at a fixed interval, counted from each unit's last one."""
        if not self.fit.models_maintenance:
            raise RecurregError("pm_every= needs a VirtualAge fit with Recur(..., pm=).")
        last = np.zeros(len(units))
        if self.fit.info.late_entry == "restart":  # a unit is new at its entry, not at time 0
            last += np.inf
            np.minimum.at(last, records.unit, records.times[0])
        np.maximum.at(last, records.unit[records.pm], records.times[1, records.pm])
        due = np.maximum(last + every, units.now)  # an overdue action is done at once
        n_actions = np.ceil((units.now + horizon - due) / every).clip(0)
        if n_actions.sum() > 5e7 or n_actions.max() > 10_000:
            raise RecurregError(
                f"pm_every={every:g} makes too many actions. Is it in the fit's time unit?"
            )
        unit, step = ragged_range(np.zeros(len(units), dtype=np.intp), n_actions.astype(np.intp))
        return replace(units, serviced=(unit, due[unit] + every * step))


def _site_numbers(labels: Any) -> Ints:
    """Number the units' sites from 0, with a site of its own for each unit that has a blank."""
    numbers, distinct = pd.factorize(labels)
    return np.where(numbers < 0, len(distinct) + np.cumsum(numbers < 0) - 1, numbers)
