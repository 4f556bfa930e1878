"""Counting rows and finding what is unusual in them, for the command and the report."""

import numpy as np

from recurreg.data.recur import Counts, Recur, Surv, event_counts, locate
from recurreg.data.timeline import Timeline
from recurreg.errors import count


def check_rows(rows: Recur) -> tuple[dict[str, str], list[str]]:
    """Give counts, and remarks on whatever is unusual. Rows that overlap are refused."""
    line, n_units = Timeline(rows), len(rows.ids)
    closes = np.roll(line.opens_unit, -1)
    per_unit = np.bincount(rows.unit_number, event_counts(rows))
    facts = {
        "Units": f"{n_units:,}",
        "Rows": f"{len(rows):,}",
        "Events": f"{per_unit.sum():,.0f}",
        "Units with no event": f"{np.count_nonzero(per_unit == 0):,}",
        "Most events in a unit": f"{per_unit.max():,.0f}",
        "Time observed, in all": _time((rows.stop - rows.start).sum()),
        "Oldest age observed": _time(rows.stop.max()),
    }
    if rows.pm is not None:
        facts["Preventive actions"] = f"{rows.pm.sum():,}"
    if rows.terminal is not None:
        facts["Deaths"] = f"{rows.terminal.sum():,}"
        closes &= ~line.arrange(rows.terminal)
    place = line.arrange(np.arange(len(rows)))
    has_hole = ~line.opens_unit & ~line.idle & (line.start - np.roll(line.stop, 1) > line.slack)
    oddities = {
        ("unit", "came under observation after time 0"): line.opens_unit & (line.start > 0),
        ("hole", "between rows, in which events would go unseen"): has_hole,
        ("event", "at time 0, or at the same time as the unit's last"): line.event & line.instant,
    }
    if not isinstance(rows, Surv | Counts):
        oddities["record", "ended with an event, and not at a later time"] = line.event & closes
    remarks = [
        f"{count(int(flagged.sum()), noun)} {what}; first {locate(rows, place[flagged.argmax()])}."
        for (noun, what), flagged in oddities.items()
        if flagged.any()
    ]
    if per_unit.all() and n_units >= 20:
        remarks.append(
            "Every unit has an event. If units that never failed were left out, rates are too high."
        )
    if not rows.event.any():
        remarks.append("There is no event, so no model can be fitted.")
    return facts, remarks


def _time(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"
