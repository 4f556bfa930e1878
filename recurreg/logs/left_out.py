"""Accounting for every line of a log, or of a list of units, that makes no row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from recurreg._base import Bools
from recurreg.data import columns
from recurreg.data.sources import Source
from recurreg.errors import count, warn

#: These two reasons are the caller's own choice, so they are counted but not warned of.
NOT_SELECTED, MERGED = "not selected", "merged with an earlier line"


def first_reason(faults: dict[str, Bools]) -> np.ndarray:
    """Give for each line the first of the `faults` that it has, or an empty text."""
    codes = np.select(list(faults.values()), range(len(faults)), -1)
    return np.array([*faults, ""], dtype=object)[codes]


def share(part: int, whole: int) -> str:
    """Write a share as a percentage, which is 0% or 100% only if it is exactly so."""
    percent = 100 * part / whole
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "<0.1%" if percent < 1 else ">99.9%"
    return f"{percent:.1f}%"


@dataclass(frozen=True)
class LeftOut:
    """The reason for which each line of one table was left out, or an empty text."""

    table: str
    """``"units"`` or ``"repairs"``."""
    ids: pd.Series
    reasons: np.ndarray

    def counts(self) -> dict[str, int]:
        """Count the lines by reason."""
        found = pd.Series(self.reasons[self.reasons != ""]).value_counts(sort=False)
        return {f"{self.table}: {reason}": int(times) for reason, times in found.items()}

    def warn(self) -> None:
        """Warn of the lines that could not be used, and name the first for each reason."""
        reasons = pd.Series(self.reasons)
        faults = reasons[~reasons.isin(["", NOT_SELECTED, MERGED])]
        if len(faults):
            n_selected, times = int((reasons != NOT_SELECTED).sum()), faults.value_counts()
            each = (
                f"{times[reason]:,} {reason} (first {columns.row_name(self.ids, position)})"
                for position, reason in faults.drop_duplicates().sort_values().items()
            )
            warn(
                f"Left out {len(faults):,} of {count(n_selected, self.table[:-1])} "
                f"({share(len(faults), n_selected)}): {'; '.join(each)}."
            )

    def listed(self, source: Source) -> pd.DataFrame:
        """List the lines, each with its label and its place in the `source`."""
        places = np.flatnonzero(self.reasons != "")
        lines = {
            "table": self.table,
            "row": self.ids.index[places],
            "id": self.ids.array[places],
            "reason": self.reasons[places],
            "source": [source.find(place).row for place in places.tolist()],
        }
        return pd.DataFrame(lines).astype(object)
