"""The causes of events, of which some are unknown."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Ints
from recurreg.data import columns
from recurreg.data.labels import lookalikes, warn_of_lookalikes
from recurreg.data.recur import Recur, refuse_values
from recurreg.errors import quote, warn

_SOUNDS_UNKNOWN = re.compile(r"\bunknown\b|^(\?+|-+|nff|ntf|n/?a|nan|none|null|missing|masked)$")


@dataclass(frozen=True)
class Causes:
    """Each row's cause, as a position in the sorted `labels`. Unknown is ``len(labels)``."""

    codes: Ints
    labels: pd.Index

    @classmethod
    def of(cls, rows: Recur, unknown: Any) -> "Causes":
        """Read the causes; the spellings in `unknown` count as blanks."""
        if rows.cause is None:
            return cls(np.zeros(len(rows), dtype=np.intp), pd.Index(["event"], name="cause"))
        spellings = [] if unknown is None else [unknown] if np.isscalar(unknown) else list(unknown)
        blank = {str(_tidy(each)).casefold() for each in spellings}
        codes, found = columns.factorize(rows.cause)
        values = [_tidy(each) for each in found.tolist()]
        known = {each for each in values if str(each).casefold() not in blank}
        labels = sorted(known, key=lambda each: (isinstance(each, str), each))
        place = {label: number for number, label in enumerate(labels)}
        codes = np.array([*(place.get(each, len(labels)) for each in values), len(labels)])[codes]

        remedy = (
            "That row has no event, so it can have no cause. Mark its event, or blank the cause, "
            "as in cause=mode.where(event == 1)."
        )
        refuse_values(rows, rows.cause, (codes < len(labels)) & ~rows.event, remedy)
        if lookalikes(pd.Index(labels)):
            tidied = np.array([*labels, None], dtype=object)[codes]
            warn_of_lookalikes(columns.with_values(rows.cause, tidied))
        for label in labels if unknown is None else []:
            if _SOUNDS_UNKNOWN.search(str(label).casefold()):
                warn(
                    f"{quote(label)} in {quote(rows.cause.name)} is taken as a cause of its own. "
                    f"If it means that none was found, pass unknown=[{quote(label)}]; else "
                    "unknown=[]."
                )
        return cls(codes, pd.Index(labels, name="cause"))


def _tidy(label: Any) -> Any:
    """Strip the spaces around a cause, or write a numeric one such as 1.0 as 1."""
    return columns.int_if_whole(label) if isinstance(label, Real) else str(label).strip()
