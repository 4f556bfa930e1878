"""Read the reporting delays of some rows, and work out what was known at an earlier cutoff."""

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core.forecasting.fleet import Records
from recurreg.data.log_columns import REPORT_DELAY
from recurreg.errors import warn
from recurreg.planning.reports.delays import Delays, days_ago, with_unreported


def delays_of(records: Records, replay: bool = True) -> Delays | None:
    """Estimate the delay's distribution, if the rows have delays that can be used.

    An event whose delay is blank is taken to have had a delay like the others'. Only the
    interval for the unreported events needs the `replay` at earlier dates.
    """
    is_known = _has_delay(records)
    if records.clock is None or not is_known.any() or _obstacle(records):
        return None
    happened, reported = _in_days(records)[:, is_known]
    n_days = records.clock.n_days(records.times[0] - records.now)
    return Delays.of(happened, reported, records.weight[is_known], n_days, replay)


def unused_delay_notes(records: Records) -> list[str]:
    """Warn if the rows have delays that cannot be used, and give the warning as a note."""
    if not (_has_delay(records).any() and (obstacle := _obstacle(records))):
        return []
    note = f"The column {REPORT_DELAY!r} is not used, so the last weeks may look quiet. {obstacle}"
    warn(note)
    return [note]


def reported_after(whole: Records, cut: Floats) -> Bools:
    """Flag the events that were reported after a cutoff, which is given as each row's age then.

    A blank delay is borrowed from the next event that has one, which the log could have held too.
    """
    assert whole.clock is not None
    order = np.argsort(whole.times[1] - whole.now, kind="stable")
    delays = pd.Series(np.where(whole.event, whole.report_delay, np.nan)[order], order)
    reported = whole.times[1] + delays.bfill().fillna(0).sort_index().to_numpy()
    return whole.event & (days_ago((reported - cut) * whole.clock.days_per_unit) < 0)


def guess_unreported(records: Records, delays: Delays, horizon: float) -> tuple[Floats, Floats]:
    """Give a time in each day of the log, and the events that a naive forecast adds to that day."""
    assert records.clock is not None
    clock, (start, stop) = records.clock, records.times - records.now
    n_days, days = clock.n_days(start), horizon * clock.days_per_unit
    counts = clock.by_day(stop, records.weight * records.event, n_days)
    added = with_unreported(counts, delays.completeness(n_days), days) - counts
    return np.arange(0.5 - n_days, 0) / clock.days_per_unit, added


def _has_delay(records: Records) -> Bools:
    return records.event & ~np.isnan(records.report_delay) & (records.weight > 0)


def _in_days(records: Records) -> Floats:
    """Give the times of each row's end and of its report, in days from the end of the log."""
    assert records.clock is not None
    stop = records.times[1] - records.now
    return np.array([stop, stop + records.report_delay]) * records.clock.days_per_unit


def _obstacle(records: Records) -> str:
    """Say why the delays cannot be used and what to do about it, or else nothing."""
    if records.clock is None:
        return "Late reports need a log with dates, and the times that from_logs made of them."
    if (days_ago(_in_days(records)[1, _has_delay(records)]) < 0).any():
        return (
            "Some reports are from after the end of the rows. To end the log earlier, make the "
            "rows again with from_logs(freeze=)."
        )
    return ""
