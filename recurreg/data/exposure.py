"""When each row is at risk, on the time scale of a baseline."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.columns import and_others
from recurreg.data.history import History
from recurreg.data.recur import finding, locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, warn


@dataclass(frozen=True)
class Exposure:
    """The ages ``(entry, exit]`` of each row. An `entry` of -inf takes in age 0 itself."""

    entry: Floats
    exit: Floats
    event: Bools
    host: Ints | None = None
    """For a unit's second or later event at one time, the position of the row that has the unit at
    risk at that time. For any other row it is -1."""

    @classmethod
    def in_gaps(cls, history: History) -> "Exposure":
        """Take the time since the last event as the age."""
        return cls(history.gap_start, history.gap_stop, history.event)

    @classmethod
    def in_service(
        cls, line: Timeline, history: History | None = None
    ) -> tuple["Exposure", list[str]]:
        """Take the time in service as the age, and note any events that fall outside every row.

        If a `history` is given, its events are used, and it has already reported those left out.
        """
        rows, notes = line.rows, list[str]()
        if (negative := rows.start < 0).any():
            raise DataError(
                f"The time {rows.start[negative.argmax()]:.15g} in "
                f"{locate(rows, negative.argmax())}{and_others(negative)} is negative. Count time "
                "from the start of service."
            )
        entry = np.where(line.opens_unit & (line.start == 0), -np.inf, line.start)
        has_no_time = line.instant & (entry > -np.inf)
        if not (further := has_no_time & line.arrange(rows.event)).any():
            return cls(line.restore(entry), rows.stop, rows.event), notes

        place = np.arange(len(entry))
        last = np.maximum.accumulate(np.where(has_no_time & ~line.opens_unit, 0, place))
        is_hosted = further & ~has_no_time[last] & (line.stop - line.stop[last] <= line.slack)
        if (unobserved := line.restore(further & ~is_hosted)).any() and history is None:
            note = (
                "{n:event} fell outside any observed interval, and the estimates leave such events "
                "out."
            )
            advice = (
                " See {first}{others}, which has no length. If the unit was observed before the "
                "event, start the row then."
            )
            notes.append(finding(rows, unobserved, note))
            warn(finding(rows, unobserved, note + advice))
        host = line.restore(np.where(is_hosted, line.arrange(place)[last], -1))
        event = rows.event & ~unobserved if history is None else history.event
        return cls(line.restore(entry), rows.stop, event, host), notes

    def only(self, kept: Bools) -> "Exposure":
        """Take the rows that are not `kept` out of every risk set, but leave them in place."""
        entry, event = np.where(kept, self.entry, 0.0), self.event & kept
        host = None if self.host is None else np.where(kept & kept[self.host], self.host, -1)
        return Exposure(entry, self.exit * kept, event, host)

    def among(self, kept: Bools) -> "Exposure":
        """Remove the rows that are not `kept`."""
        if kept.all():
            return self
        host = self.only(kept).host
        if host is not None:
            host = np.where(host < 0, -1, (np.cumsum(kept) - 1)[host])[kept]
        return Exposure(self.entry[kept], self.exit[kept], self.event[kept], host)

    def already_at_risk(self, strata: Ints | None) -> Bools | None:
        """Flag the events whose unit another row already puts at risk, in the same stratum."""
        if self.host is None:
            return None
        return (self.host >= 0) & (True if strata is None else strata == strata[self.host])
