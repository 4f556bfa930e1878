"""What was known at the cutoff of a back-test, and when the units were watched afterwards."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.core.forecasting.fleet import Records, per_row
from recurreg.core.records import ModelData
from recurreg.data.history import derive_history
from recurreg.data.log_columns import END, FREEZE
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, count
from recurreg.numerics.blocks import total_by

#: A share of the events, or of the units, that is too small to bias a back-test.
_FEW = 0.05
#: More records than this do not end with the same event number by chance.
_BEYOND_CHANCE = 4


@dataclass(frozen=True)
class Hindsight:
    """A model's rows, with a cutoff. Every array has an entry for each row."""

    rows: Recur
    cut: Floats
    horizon: float
    first: Floats
    last: Floats
    """These two are the times at which the record of the row's unit begins and ends."""
    planned: Floats
    """The time at which it was planned to end, or infinity if that is not known."""

    @classmethod
    def of(cls, whole: Records, data: ModelData, cutoff: object, horizon: float) -> Self:
        """Read the option ``cutoff=``, or put the cutoff one `horizon` before the freeze."""
        rows, table = data.rows, data.table
        first, last = np.full(len(rows.ids), np.inf), np.full(len(rows.ids), -np.inf)
        np.minimum.at(first, rows.unit_number, rows.start)
        np.maximum.at(last, rows.unit_number, rows.stop)
        first, last = first[rows.unit_number], last[rows.unit_number]
        freeze, end = (
            per_row(name if table is not None and name in table else None, name, table, rows)
            for name in (FREEZE, END)
        )
        if cutoff is None and whole.clock:
            cut = whole.now - horizon
        elif cutoff is None:
            cut = (freeze if table is not None and FREEZE in table else last) - horizon
        else:
            cut = per_row(cutoff, "cutoff", table, rows)
        return cls(rows, cut, horizon, first, last, np.maximum(np.minimum(freeze, end), last))

    def blind_to_deaths(self, whole: Records, data: ModelData, cutoff: object) -> Self:
        """Follow each unit that died to the freeze, so that its record does not betray its death.

        If the freeze is not known, such a unit is followed for the whole horizon.
        """
        died = total_by(whole.unit, whole.died)[whole.unit] > 0
        name = FREEZE if data.table is not None and FREEZE in data.table else None
        freeze = whole.now if whole.clock else per_row(name, FREEZE, data.table, self.rows)
        if cutoff is None and np.isinf(freeze[died]).any():
            raise DataError(
                "A back-test cannot count back from the end of a record that ends in a death. Pass "
                f"cutoff=, or give each unit's age at the freeze in a column {FREEZE!r}."
            )
        freeze = np.where(np.isinf(freeze), self.cut + self.horizon, freeze)
        last = np.where(died, np.maximum(freeze, self.last), self.last)
        return replace(self, last=last, planned=np.maximum(self.planned, last))

    def earlier(self, n_horizons: int) -> Self:
        """Move the cutoff back."""
        return replace(self, cut=self.cut - n_horizons * self.horizon)

    @property
    def is_before(self) -> Bools:
        """The rows that had begun by the cutoff."""
        return (self.rows.start < self.cut) | self.happened

    @property
    def happened(self) -> Bools:
        """The rows that had ended by the cutoff."""
        return self.rows.stop <= self.cut

    @property
    def watched_events(self) -> Bools:
        """The rows whose event happened while the unit was under observation."""
        return derive_history(Timeline(self.rows), restart_at_entry=True).event

    def stopping(self, is_lifetimes: bool, is_strict: bool) -> tuple[Floats, float]:
        """Give the time, and the event number, at which the units were to stop being watched.

        It is fair to tell the forecast where a record ends, unless a failure ended it.
        If many did, the back-test is refused; or, unless `is_strict`, those units are followed as
        if they had stayed in service.
        """
        rows, unit, due = self.rows, self.rows.unit_number, self.cut + self.horizon
        slack = TIME_TOLERANCE * (np.abs(self.last) + self.horizon)
        failed = total_by(unit, rows.event & (rows.stop >= self.last - slack))[unit] > 0
        is_unplanned = self.last < self.planned - slack
        in_period = is_unplanned & (self.cut < self.last)
        closing = in_period & failed & (self.last <= due + slack)
        dropped = in_period & ~failed & (self.last < due - slack)
        if not closing.any():
            return self.last, np.inf

        def n_units(flagged: Bools) -> int:
            return len(np.unique(unit[flagged]))

        n_actual = (rows.event & ~self.happened & (rows.stop <= due + slack)).sum()
        harmless = max(_FEW * n_actual, np.sqrt(n_actual) / 2)  # small beside the count or noise
        n_events = total_by(unit, rows.event)[unit]
        at_most = n_events == n_events.max()
        is_capped = at_most[failed & is_unplanned].all() and failed[at_most].all()
        if is_capped and (is_lifetimes or n_units(at_most) > min(harmless, _BEYOND_CHANCE)):
            is_counted_back = (abs(due - self.last) <= slack).all()
            # If many units dropped out, one that failed might have too, at an unknown time.
            if not is_counted_back and n_units(dropped) <= _FEW * n_units(self.cut < self.last):
                return np.where(closing, self.planned, self.last), n_events.max()
        else:
            # With rounded times, a failure often falls on a day on which other records end too.
            closing &= ~np.isin(self.last, self.last[~failed])
        if n_units(closing) <= harmless:
            return self.last, np.inf
        if not is_strict:
            return np.where(closing, self.planned, self.last), np.inf
        raise DataError(
            f"Many records end with a failure ({count(n_units(closing), 'unit')} in the period "
            "tested), so where they end gives the answer away, and the back-test would be biased. "
            "End each record where watching stopped. Or, if units are watched up to one event "
            f"number, give each one's age at the freeze in a column {FREEZE!r}, or pass a cutoff= "
            "after which all are watched for the whole horizon or up to that event."
        )

    def known(self, whole: Records, end: Floats) -> Records:
        """Cut the records off. A unit that enters later keeps an empty row at its entry."""
        rows, unit, cut = self.rows, self.rows.unit_number, self.cut
        opens = (total_by(unit, self.is_before)[unit] == 0) & (rows.start == self.first)
        places = np.flatnonzero(opens)
        opens = np.isin(np.arange(len(rows)), places[np.unique(unit[places], return_index=True)[1]])
        kept, stop = self.is_before | opens, np.where(opens, rows.start, np.minimum(rows.stop, cut))
        now = np.full(len(rows.ids), -np.inf)
        np.maximum.at(now, unit[kept], stop[kept])
        ago = whole.now - cut
        is_one_date = np.ptp(ago) <= 1e-6 * self.horizon
        return replace(
            whole,
            times=np.array([rows.start, stop]),
            event=whole.event & self.happened,
            pm=whole.pm & self.happened,
            died=whole.died & self.happened,
            end=end,
            now=cut,
            clock=whole.clock.earlier(ago[0]) if whole.clock and is_one_date else None,
            # It is negative for a unit that is in a hole at the cutoff.
            delay=np.where(cut < self.last, now[unit] - cut, 0),
        ).take(kept)

    def holes(self, place: Ints) -> tuple[Ints, Floats]:
        """List the unobserved times after the cutoff. `place` numbers each row's unit, or is -1."""
        line = Timeline(self.rows)
        live = ~line.idle | line.opens_unit | np.roll(line.opens_unit, -1)
        place, cut = line.arrange(place)[live], line.arrange(self.cut)[live]
        begin, end = line.stop[live][:-1], line.start[live][1:]
        is_hole = (np.diff(place) == 0) & (place[1:] >= 0) & (begin < end) & (cut[1:] < end)
        return place[1:][is_hole], np.column_stack([begin, end])[is_hole]
