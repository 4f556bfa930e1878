"""Other layouts of recurrent events, as (start, stop] rows."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data import columns
from recurreg.data.lattice import widened
from recurreg.data.table import Table, folded
from recurreg.errors import DataError, listing, warn

_FLAG = "Code an event as 1 or yes, and anything else as 0 or no."
_MADE = ("id", "start", "stop", "event")


def from_events(
    data: Any, *, id: str = "id", time: str = "time", event: str | None = None, end: Any = None
) -> pd.DataFrame:
    """Make rows from a table with one line for each event.

    Parameters
    ----------
    data : DataFrame or mapping
        The table of events.
    id : str
        The column that names the unit.
    time : str
        The column with the unit's age at the event. A unit with no event has one line with a blank
        time.
    event : str, optional
        A column that is 1 on an event, and 0 on a line that only says that the unit was still
        observed. By default it is ``event`` if there is one.
    end : float, str or Series by id, optional
        Each unit's age at the end of observation. A Series may add units that have no line.

    Returns
    -------
    DataFrame
        ``id``, ``start``, ``stop`` and ``event``, by unit and time. Each row has the other columns
        of the line that ends it. The row that `end` adds has those that are constant within units.

    Examples
    --------
    >>> from_events({"id": ["a", "a", "b"], "time": [3, 8, None]}, end=10)["stop"].tolist()
    [3.0, 8.0, 10.0, 10.0]
    """
    table = Table(data)
    event = "event" if event is None and "event" in table else event
    times = _ages(table[time], blanks_allowed=end is not None)
    flags = _flags(table, event) * ~np.isnan(times)
    rows = carried(table, [id, time, event], {"id": _ids(table[id]), "stop": times, "event": flags})
    if end is None:
        if flags.all():
            warn(
                "Every line is an event, so each unit is taken to be observed until its last. If "
                "it was watched longer, pass end=."
            )
        return with_starts(rows)

    ends = rows.drop_duplicates("id").set_index("id")
    is_constant = rows.groupby("id").nunique(dropna=False).max() <= 1
    is_of_events = rows[rows["event"] == 0].isna().all() & (rows["event"] == 0).any()
    ends = ends.loc[:, is_constant & ~is_of_events]
    if isinstance(end, pd.Series | dict):
        ends = ends.reindex(ends.index.union(pd.Series(end).index, sort=False).rename("id"))
        end = pd.Series(end).reindex(ends.index)
    elif isinstance(end, str):
        by_unit = pd.Series(_ages(table[end], blanks_allowed=True)).groupby(
            rows["id"].to_numpy(), sort=False
        )
        columns.refuse(
            table[end], (by_unit.transform("nunique") > 1).to_numpy(), "Give each unit one end."
        )
        end = by_unit.max()
    ends = ends.assign(stop=end, event=0)
    _ages(ends["stop"].rename("end"), blanks_allowed=False)
    is_late = times > rows["id"].map(ends["stop"]).to_numpy(dtype=float)
    columns.refuse(table[time], is_late, "That is after the unit's end. Correct one of them.")
    return with_starts(pd.concat([rows[~np.isnan(times)], ends.reset_index()]))


def from_gaps(
    data: Any, *, id: str = "id", gap: str = "gap", event: str | None = None
) -> pd.DataFrame:
    """Make rows from the times between events, listed in order for each unit.

    Parameters
    ----------
    data : DataFrame or mapping
        The table of gaps.
    id : str
        The column that names the unit.
    gap : str
        The column with the length of each gap.
    event : str, optional
        A column that is 1 if the gap ended in an event, and 0 if it was censored. By default it is
        ``event`` if there is one; else every gap ends in an event.

    Returns
    -------
    DataFrame
        ``id``, ``start``, ``stop``, ``event`` and the other columns, by unit and time.

    Examples
    --------
    >>> from_gaps({"id": [1, 1, 1], "gap": [3, 5, 2], "event": [1, 1, 0]})["stop"].tolist()
    [3.0, 8.0, 10.0]
    """
    table = Table(data)
    event = "event" if event is None and "event" in table else event
    ids, flags = _ids(table[id]), _flags(table, event)
    stop = pd.Series(_ages(table[gap], blanks_allowed=False)).groupby(ids.to_numpy()).cumsum()
    if event is not None:
        is_inner = (flags == 0) & ids.duplicated(keep="last").to_numpy()
        columns.refuse(
            table[event],
            is_inner,
            "Only a unit's last gap can be censored. List its gaps in order.",
        )
    return with_starts(carried(table, [id, event], {"id": ids, "stop": stop, "event": flags}))


def carried(table: Table, used: list[Any], made: dict[str, Any]) -> pd.DataFrame:
    """Put the columns that were `made` before those of the `table` that were not `used`."""
    others = [name for name in table.names if folded(name) not in {*map(folded, used)}]
    if taken := [name for name in others if name in {*_MADE, *made}]:
        raise DataError(f"The rows will have their own {listing(taken)}. Rename or drop yours.")
    values = {**made, **{name: table[name] for name in others}}
    frame = pd.DataFrame({name: getattr(each, "array", each) for name, each in values.items()})
    frame.attrs.update(table.attrs)
    return frame


def with_starts(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by unit and ``stop``, and start each where the unit's previous row stops."""
    unit, is_action = pd.factorize(rows["id"])[0], (rows["event"] == 1) | (rows.get("pm", 0) == 1)
    order = np.lexsort((~is_action, rows["event"] == 0, rows["stop"], unit))
    rows, opens = rows.iloc[order], np.diff(unit[order], prepend=-1) != 0
    rows = rows.assign(
        start=np.where(opens, 0, np.roll(rows["stop"], 1)), event=rows["event"].astype(int)
    )
    is_needed = opens | (rows["start"] < rows["stop"]) | is_action.to_numpy()[order]
    return rows.loc[is_needed, [*_MADE, *rows.columns.drop(list(_MADE))]].reset_index(drop=True)


def _ids(column: pd.Series) -> pd.Series:
    columns.refuse(column, columns.blanks(column), "Give every line the id of its unit.")
    return column


def _ages(column: pd.Series, blanks_allowed: bool) -> Floats:
    if columns.kind_of(column) == "date":
        raise DataError(f"{column.name!r} holds dates. For a dated log, use from_logs().")
    is_duration = columns.kind_of(column) == "duration"
    times = columns.as_numbers(column / pd.Timedelta(days=1) if is_duration else column)
    is_usable = ((times >= 0) & (times < np.inf)) | (np.isnan(times) & blanks_allowed)
    columns.refuse(column, ~is_usable, "Give a finite time of 0 or more.")
    return widened(times)


def _flags(table: Table, event: str | None) -> Floats:
    if event is None:
        return np.ones(len(table))
    flags = columns.as_flags(table[event], _FLAG)
    columns.refuse(table[event], (flags != 0) & (flags != 1), _FLAG)
    return flags
