"""Merging dated readings into rows, as covariates that change."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import ragged_range
from recurreg.data import columns
from recurreg.data.ids import match_ids
from recurreg.data.moments import elapsed, moments
from recurreg.data.sources import Derived, Part, record_source
from recurreg.data.table import Table, folded
from recurreg.errors import DataError, count, listing, warn

#: Columns that belong to the end of a row, and their value on the earlier pieces of one.
_AT_THE_END = {"event": 0, "pm": 0, "cause": None, "cost": None, "degree": None, "perfect": None}


def add_covariates(
    rows: Any,
    readings: Any,
    *,
    id: str = "id",
    time: str | None = None,
    origin: str = "in_service",
    unit: str = "days",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Split rows at each reading, and give each piece the latest values before it.

    Nothing looks ahead. A reading at time t holds after t, so it is never used for an event at t,
    which it may well have been taken because of. One at or before time 0 holds from the start.

    Parameters
    ----------
    rows : DataFrame or mapping
        With the columns ``id``, ``start``, ``stop`` and ``event``. Any ``pm``, ``cause``, ``cost``,
        ``degree`` and ``perfect`` stay with the last piece of a row; other columns are repeated.
    readings : DataFrame or mapping
        A line for each reading. Its other columns are the covariates; a blank changes nothing.
    id : str
        The column of `readings` that names the unit.
    time : str, optional
        The column of `readings` with the date, or with the unit's age. By default it is ``date``,
        or else ``time``.
    origin : str
        For dated readings, the column of `rows` with each unit's entry into service.
    unit : str
        For dated readings, the time unit of `rows`, as in `from_logs`.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, if the dates do not show it.

    Returns
    -------
    DataFrame
        Before a unit's first reading, a covariate is blank, or keeps any value that `rows` had.

    Examples
    --------
    >>> rows = {"id": [1], "start": [0], "stop": [10], "event": [1]}
    >>> add_covariates(rows, {"id": [1, 1, 1], "time": [0, 4, 10], "load": [1, 2, 3]})
       id  start  stop  event  load
    0   1    0.0   4.0      0     1
    1   1    4.0  10.0      1     2
    """
    table, log = Table(rows), Table(readings)
    time = time or ("date" if "date" in log else "time")
    names = [name for name in log.names if folded(name) not in (folded(id), folded(time))]
    if taken := [name for name in names if name in ("id", "start", "stop", *_AT_THE_END)]:
        raise DataError(f"The readings cannot set {listing(taken)}. Rename or drop that column.")
    row_unit, ids = columns.factorize(table["id"])
    columns.refuse(table["id"], row_unit < 0, "Give every row the id of its unit.")
    owner, at = match_ids(pd.Series(ids, name="id"), log[id]).owner, moments(log[time], dayfirst)
    if at.dtype.kind == "M":
        first_rows = np.unique(row_unit, return_index=True)[1]
        at = elapsed(at, moments(table[origin], dayfirst).iloc[first_rows[owner]], unit)
    if (unused := (owner < 0) | np.isnan(at := np.asarray(at))).any():
        first = columns.row_name(log[id], unused.argmax())
        warn(
            f"Left out {count(int(unused.sum()), 'reading')} with an unknown unit or no time, "
            f"first {first}."
        )

    # Complex numbers sort by their real part and then their imaginary one: by unit and time.
    order = np.flatnonzero(~unused)[np.lexsort((at[~unused], owner[~unused]))]
    keys = (owner + 1j * at)[order]
    start, stop = (row_unit + 1j * columns.as_numbers(table[name]) for name in ("start", "stop"))
    cuts = np.unique(keys)
    low = np.searchsorted(cuts, start + 1e-13j * start.imag, "right")
    high = np.maximum(np.searchsorted(cuts, stop - 1e-13j * stop.imag), low)
    parent, place = ragged_range(low, high + 1)
    cuts, is_last = np.append(cuts.imag, np.nan), place == high[parent]
    pieces = pd.DataFrame({name: table[name].array[parent] for name in table.names})
    pieces[table.spelt("start")] = begin = np.where(
        place == low[parent], start.imag[parent], cuts[place - 1]
    )
    pieces[table.spelt("stop")] = end = np.where(is_last, stop.imag[parent], cuts[place])
    for name, blank in _AT_THE_END.items():
        if (name := table.spelt(name)) in pieces:
            pieces[name] = pieces[name].where(
                is_last, False if pieces[name].dtype == bool else blank
            )

    # A row of no length holds an event at its start, which a reading then must not reach.
    latest = row_unit[parent] + 1j * begin * np.where(end > begin, 1 + 1e-13, 1 - 1e-13)
    for name in names:
        column = log[name].iloc[order]
        is_read = ~columns.blanks(column)
        values, when = column[is_read], keys[is_read]
        is_clash = np.append(
            False, (when[1:] == when[:-1]) & (np.diff(pd.factorize(values)[0]) != 0)
        )
        columns.refuse(
            values, is_clash[: len(values)], "The unit has another reading at that time. Keep one."
        )
        found = np.searchsorted(when, latest, "right") - 1
        found[(found < 0) | (np.append(when.real, -1)[found] != latest.real)] = -1
        merged = pd.Series(
            pd.api.extensions.take(
                values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array,
                found,
                allow_fill=True,
            )
        )
        pieces[name] = merged.where(found >= 0, pieces[name]) if name in pieces else merged
    pieces.attrs.update(getattr(rows, "attrs", {}))
    record_source(pieces, Derived([Part(table.source("the rows"), parent, {})]))
    return pieces
