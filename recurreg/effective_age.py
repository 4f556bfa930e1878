"""Effective ages that are known from the data, either directly or from the recorded repairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.data import columns
from recurreg.data.exposure import Exposure
from recurreg.data.history import History
from recurreg.data.lattice import widened
from recurreg.data.recur import Recur, line_up, refuse_values
from recurreg.data.timeline import Timeline
from recurreg.errors import RecurregError, check_choice
from recurreg.numerics.virtual_age.ages import recur


@dataclass(frozen=True)
class EffectiveAge:
    """The options that determine a unit's effective age after each repair.

    An option that is an array has one value for each row, in the order of the caller's rows.
    """

    age: Any = "gap"
    degree: Any = None
    perfect: Any = None
    supplement: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.age, str):
            check_choice("age", self.age, ["gap", "calendar", "kijima1", "kijima2"])
        if (self.degree is None) == self.name.startswith("kijima"):
            raise RecurregError("degree= and age='kijima1' or 'kijima2' go together. Pass both.")
        if self.perfect is not None and not (isinstance(self.age, str) and self.degree is None):
            raise RecurregError("perfect= sets the age by itself. Leave age= and degree= out.")

    @property
    def name(self) -> str:
        """The kind of effective age, as a summary names it."""
        if self.perfect is not None and self.degree is None:
            return "since a perfect repair"
        return self.age if isinstance(self.age, str) else "given"

    def exposure(self, line: Timeline, history: History) -> Exposure:
        """Return the interval of effective age over which each row is at risk."""
        rows, opens_gap = line.rows, np.isneginf(history.gap_start)
        if self.name == "gap" and self.supplement is None:
            return Exposure.in_gaps(history)
        speed = self._speeds(rows)
        worked = speed * (history.gap_stop - np.where(opens_gap, 0, history.gap_start))
        if self.name == "given":
            entry = _read(rows, self.age, "age", np.ones(len(rows), bool), "an age of 0 or more")
            entry = widened(entry)
        else:
            entry = line.restore(self._entries(line, history, line.arrange(speed)))
        exit = entry + worked
        # A unit's second event at the same time is a tie, unless the repair between the two events
        # changed the age.
        host = Exposure.in_service(line, history)[0].host if line.instant.any() else None
        if host is not None:
            host = np.where(np.isclose(exit, exit[host], rtol=1e-12, atol=0), host, -1)
        is_new = opens_gap & (entry == 0) & (True if host is None else host < 0)
        return Exposure(np.where(is_new, -np.inf, entry), exit, history.event, host)

    def degrees(self, line: Timeline) -> Floats:
        """Return the degree of each repair, in time order: the fraction of the age that it leaves.

        The degree may be NaN for an event that ends its unit's record, since it is never used.
        """
        rows = line.rows
        is_needed = rows.event & ~line.restore(np.roll(line.opens_unit, -1))
        if self.degree is not None:
            left = _read(rows, self.degree, "degree", is_needed, "a degree of 0 or more")
        elif self.perfect is not None:
            left = 1 - _read(
                rows, self.perfect, "perfect", is_needed, "1 if perfect, else 0", [0, 1]
            )
        else:
            left = np.full(len(rows), float(self.name == "calendar"))
        return line.arrange(left)[line.arrange(rows.event)]

    def _speeds(self, rows: Recur) -> Floats:
        if self.supplement is None:
            return np.ones(len(rows))
        wanted = "a life supplement above 0"
        speed = _read(rows, self.supplement, "supplement", np.ones(len(rows), bool), wanted)
        column = line_up(rows, self.supplement, "supplement")
        refuse_values(rows, column, speed == 0, f"Give it {wanted}.")
        return speed

    def _entries(self, line: Timeline, history: History, speed: Floats) -> Floats:
        """Return the effective age at the start of each row, in time order."""
        since = np.maximum(line.arrange(np.array(history.gap_start)), 0)
        until = line.arrange(history.gap_stop)
        opens_gap = line.opens_unit | np.roll(line.event, 1)
        # During unobserved time before a row, the unit ages at that row's speed.
        gained = speed * (until - np.where(opens_gap, 0, np.roll(until, 1)))
        in_gap = recur(~opens_gap, gained)
        left, worked = np.ones(len(speed)), np.zeros(len(speed))
        left[line.event], worked[line.event] = np.nan_to_num(self.degrees(line)), in_gap[line.event]
        carried = np.roll(left if self.name != "kijima1" else np.ones(len(speed)), 1)
        base = recur(carried * ~line.opens_unit, np.roll(left * worked, 1) * ~line.opens_unit)
        return np.maximum(
            base + np.where(opens_gap, speed * since, in_gap - speed * (until - since)), 0
        )


def _read(
    rows: Recur, given: Any, role: str, is_needed: Any, wanted: str, allowed: Any = None
) -> Floats:
    """Read an option that has a value for each row, and refuse the values that are invalid."""
    if isinstance(given, str):
        raise RecurregError(f"{role}= names a column only beside a formula. Pass the values.")
    column = line_up(rows, given, role)
    values = columns.as_numbers(column)
    is_usable = np.isfinite(values) & (values >= 0) if allowed is None else np.isin(values, allowed)
    is_refused = ~is_usable & (is_needed | (rows.event & ~np.isnan(values)))
    refuse_values(rows, column, is_refused, f"Give it {wanted}.")
    return values
