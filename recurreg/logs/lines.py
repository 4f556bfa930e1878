"""The lines of a log that count, and merging those that belong to one job."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.table import Table
from recurreg.data.times import as_times
from recurreg.errors import DataError, RecurregError, check_positive
from recurreg.formula.conditions import holds

#: Ages that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Lines:
    """The lines that are repairs or preventive actions. Faults on the others do not matter."""

    log: Table
    positions: Ints
    """Where each of them is in the whole log."""
    is_preventive: Bools

    @classmethod
    def selected(cls, log: Table, where: Any, pm: Any, dayfirst: bool | None) -> Self:
        """Apply the options ``where=`` and ``pm=``."""
        everywhere = np.ones(len(log), dtype=bool)
        is_selected = everywhere if where is None else holds(where, log, "where", dayfirst)
        is_preventive = ~everywhere if pm is None else holds(pm, log, "pm", dayfirst)
        if len(log) and not is_selected.any():
            raise DataError("No line of the log meets the condition for where. Check its values.")
        # A condition that no preventive line meets only says which lines are repairs.
        if not (is_selected & is_preventive).any():
            is_selected = is_selected | is_preventive
        return cls(log, np.flatnonzero(is_selected), is_preventive[is_selected])

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, name: Any) -> pd.Series:
        column = self.log[name]
        return column if len(self) == len(self.log) else column.iloc[self.positions]

    def repeats(self) -> Bools:
        """Flag the lines that equal an earlier one in every column."""
        cells = {place: self[name].array for place, name in enumerate(self.log.names)}
        return pd.DataFrame(cells).duplicated().to_numpy()


def merging_time(given: Any, unit: str) -> float | None:
    """Read the option ``merge_within=``: a number of time units, a duration, or text for one."""
    if given is None:
        return None
    if isinstance(given, str):
        try:
            is_number = given.replace(".", "", 1).isdecimal()
            given = float(given) if is_number else pd.Timedelta(given.replace("d", "D"))
        except ValueError as error:
            raise RecurregError(
                f"merge_within={given!r} is not a time. Give a number of {unit}, or text such as "
                "'12 hours'."
            ) from error
    if columns.kind_of(column := pd.Series([given], name="merge_within")) == "duration":
        given = float(as_times(column, None, unit)[0])
    return check_positive("merge_within", given, or_zero=True)


def first_lines(owner: Ints, ages: Floats, is_preventive: Bools, within: float | None) -> Ints:
    """Give for each line the first line of its job.

    A job takes in the unit's later lines of the same kind, repair or preventive, that come `within`
    some time of its first line. Preventive lines at one time are one job in any case.
    """
    order = np.lexsort((ages, is_preventive, owner))
    kind, ages = (2 * owner + is_preventive)[order], ages[order]
    reach = np.where(is_preventive[order] | (within is not None), within or 0.0, -np.inf)
    limit = (ages + reach) * (1 + ROUNDING)
    first = np.arange(len(order))
    # Only a line within reach of the one before it can belong to an earlier line's job.
    for line in np.flatnonzero((kind[1:] == kind[:-1]) & (ages[1:] <= limit[:-1])) + 1:
        if ages[line] <= limit[first[line - 1]]:
            first[line] = first[line - 1]
    return order[first][np.argsort(order)]
