"""The units of a forecast, as rows with their covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.recur import Recur, Surv
from recurreg.data.table import Table
from recurreg.errors import DataError, count, quote, warn
from recurreg.numerics.blocks import side_by_side

#: The arrays of `Records` that have the rows along their first axis, and need no renumbering.
_BY_ROW = ["event", "pm", "complete", "x", "offset", "strata", "end", "delay", "weight"]


@dataclass(frozen=True)
class Records:
    """Histories of units. All arrays but `ids` have an entry for each row."""

    ids: pd.Index
    unit: Ints
    times: Floats
    """Start and stop: 2 by rows."""
    event: Bools
    pm: Bools
    complete: Bools
    x: Floats
    offset: Floats
    strata: Ints
    end: Floats
    delay: Floats
    """How long until the unit enters service."""
    weight: Floats
    extras: dict[str, Floats]
    """Columns that the model's effective age is read from."""

    @classmethod
    def of(
        cls,
        rows: Recur,
        covariates: Covariates,
        end: Floats,
        extras: dict[str, Any],
        weight: Floats,
    ) -> "Records":
        """Take units with the histories in `rows`."""
        blanks, size = covariates.blanks, int(covariates.blanks.complete.sum())
        x = blanks.spread(side_by_side(list(covariates.columns.values()), size).T).T
        offset = blanks.spread(np.zeros(size) if covariates.offset is None else covariates.offset)
        strata = np.zeros(len(rows), dtype=np.intp)
        strata[blanks.complete] = covariates.strata.codes if covariates.strata else 0
        if isinstance(rows, Surv):  # a lifetime ends at its event
            end = np.where(rows.event, rows.stop, end)
        return cls(
            (rows.index if isinstance(rows, Surv) else rows.ids).rename("id"),
            rows.unit_number.astype(np.intp),
            np.array([rows.start, rows.stop]),
            rows.event,
            np.zeros(len(rows), dtype=bool) if rows.pm is None else rows.pm,
            blanks.complete,
            x,
            offset,
            strata,
            end,
            np.zeros(len(rows)),
            weight,
            {name: columns.as_numbers(rows._line_up(each, name)) for name, each in extras.items()},
        )

    @classmethod
    def of_new(
        cls, table: Table, covariates: Covariates, end: Floats, extras: list[str], weight: Floats
    ) -> "Records":
        """Take each row for a new unit, with one row that covers no time."""
        none = np.zeros(len(table))
        rows = Recur(none, none, none, np.arange(len(table)))
        records = cls.of(rows, covariates, end, dict.fromkeys(extras, none), weight)
        ids = (
            table["id"] if "id" in table else [f"new {number + 1}" for number in range(len(table))]
        )
        delay = per_row("delay" if "delay" in table else 0, "delay", table, rows)
        return replace(records, ids=pd.Index(ids, name="id"), delay=delay)

    def __add__(self, other: "Records") -> "Records":
        ids = self.ids.append(other.ids)
        if ids.has_duplicates:
            raise DataError(
                f"The id {quote(ids[ids.duplicated()][0])} is taken. Give new units new ids."
            )
        joined = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _BY_ROW
        }
        return Records(
            ids,
            np.append(self.unit, other.unit + len(self.ids)),
            np.hstack([self.times, other.times]),
            extras={
                name: np.append(each, other.extras[name]) for name, each in self.extras.items()
            },
            **joined,
        )

    def take(self, kept: Bools) -> "Records":
        """Keep some rows, and the units that they belong to."""
        unit, places = pd.factorize(self.unit[kept])
        taken = {name: getattr(self, name)[kept] for name in _BY_ROW}
        extras = {name: each[kept] for name, each in self.extras.items()}
        return Records(self.ids[places], unit, self.times[:, kept], extras=extras, **taken)

    def usable(self) -> tuple["Records", list[str]]:
        """Leave out the units whose covariates are never known, and say so."""
        is_known = np.bincount(self.unit, self.complete) > 0
        if is_known.all():
            return self, []
        if not is_known.any():
            raise DataError(
                "Every unit has a blank covariate, so none can be forecast. Fill them in."
            )
        note = (
            f"The forecast leaves out {count(int((~is_known).sum()), 'unit')} with a blank "
            f"covariate in every row, first {quote(self.ids[is_known.argmin()])}."
        )
        warn(f"{note} Fill the blanks in, or the totals are too low.")
        return self.take(is_known[self.unit]), [note]


def weights_in(table: Table, name: Any) -> Floats:
    """Read the weights of other rows than the fitted ones, if they have the column `name`."""
    if not (isinstance(name, str) and name in table):
        return np.ones(len(table))
    weights = columns.as_numbers(table[name])
    remedy = "Give every row a finite weight of 0 or more, or drop the column to count each once."
    columns.refuse(table[name], ~(np.isfinite(weights) & (weights >= 0)), remedy)
    return weights


def per_row(given: Any, role: str, table: Table | None, rows: Recur) -> Floats:
    """Read a time for each row: one for all, a column's name, or values by id. Blanks are inf."""
    if given is None:
        return np.full(len(rows), np.inf)
    if isinstance(given, str):
        if table is None:
            raise DataError(f"{role}= names a column only for a model made from a formula.")
        column = table[given]
    elif isinstance(given, pd.Series | dict):
        by_id = pd.Series(given)
        if len(missing := rows.ids.difference(by_id.index)) or by_id.index.has_duplicates:
            first = missing[0] if len(missing) else by_id.index[by_id.index.duplicated()][0]
            raise DataError(
                f"{role}= must have one value for each id; it has not for {quote(first)}."
            )
        column = pd.Series(by_id.loc[rows.ids].to_numpy()[rows.unit_number], rows.index, name=role)
    else:
        values = np.asarray(given)
        is_by_unit = values.shape == (len(rows.ids),)
        column = rows._line_up(values[rows.unit_number] if is_by_unit else given, role)
    times = columns.as_numbers(column)
    columns.refuse(column, times < 0, "Give a time of 0 or more, on the unit's own clock.")
    return np.where(np.isnan(times), np.inf, times)
