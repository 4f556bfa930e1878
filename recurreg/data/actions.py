"""The repairs and preventive actions that come before each row.

A *stretch* runs from a unit's start, or from one action, to its next action.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.columns import and_others
from recurreg.data.recur import locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError


@dataclass(frozen=True)
class Actions:
    """The stretches of all units in time order, and each row's place in one."""

    repair: Bools
    """Whether each stretch begins with a repair."""
    preventive: Bools
    """Whether it begins with a preventive action. One that begins with neither opens a unit."""
    began: Floats
    """When each stretch begins."""
    stretch: Ints
    """Each row's stretch. This and the rest follow the caller's row order."""
    elapsed: Floats
    """The time since that stretch began, at `start` and at `stop`, with the shape (2, rows)."""
    order: Ints
    """The positions of the rows, sorted by unit and time."""


def derive_actions(line: Timeline, restart_at_entry: bool = False, go_on: bool = False) -> Actions:
    """Cut each unit's time at its actions. At one time, repairs come before a preventive one.

    An action at the very end of a unit's record opens a further stretch only with `go_on`, which a
    forecast needs.
    """
    order = line.arrange(np.arange(len(line.stop)))
    preventive = _preventive_rows(line, order)
    n_actions = line.event.astype(np.intp) + preventive
    n_actions[np.roll(line.opens_unit, -1)] *= go_on
    after = np.cumsum(line.opens_unit + n_actions)
    stretch = after - n_actions - 1

    began = np.zeros(after[-1])
    is_repair, is_preventive = np.zeros((2, len(began)), dtype=bool)
    began[stretch.take(line.first_rows)] = line.entry if restart_at_entry else 0.0
    for kind, rows, opened in [
        (is_repair, line.event, stretch + 1),
        (is_preventive, preventive, after - 1),
    ]:
        acting = np.flatnonzero(rows & (n_actions > 0))
        kind[opened[acting]], began[opened[acting]] = True, line.stop[acting]

    origin = began.take(stretch)
    elapsed = np.array([line.start - origin, line.stop - origin])
    elapsed[elapsed <= line.slack] = 0.0
    elapsed = np.array([line.restore(each) for each in elapsed])
    return Actions(is_repair, is_preventive, began, line.restore(stretch), elapsed, order)


def _preventive_rows(line: Timeline, order: Ints) -> Bools:
    """Mark each preventive action on the last of its unit's rows that stop at its time."""
    if line.rows.pm is None:
        return np.zeros(len(order), dtype=bool)
    marked = line.arrange(line.rows.pm)
    if not line.instant.any():
        return marked

    def refuse(flagged: Bools, fault: str) -> None:
        if flagged.any():
            row = locate(line.rows, order[flagged.argmax()])
            raise DataError(f"The preventive action in {row}{and_others(flagged)} {fault}")

    closes_unit = np.roll(line.opens_unit, -1)
    closes_time = closes_unit | (np.roll(line.stop, -1) - line.stop > line.slack)
    last = _next_where(closes_time)
    repeated = marked & (np.bincount(last, marked)[last] > 1)
    refuse(repeated, "is recorded twice. Keep one row for each action.")

    following = _next_where(~line.idle | closes_unit)
    is_inside = marked & line.idle & (line.start[following] < line.stop - line.slack)
    refuse(is_inside, "falls inside another row. Split that row at the time of the action.")
    return np.bincount(last, marked, len(marked)) > 0


def _next_where(flags: Bools) -> Ints:
    """Give for each position the next flagged one, itself included. The last must be flagged."""
    return np.flatnonzero(flags)[np.cumsum(flags) - flags]
