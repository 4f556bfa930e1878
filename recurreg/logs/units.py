"""The units of a log: those of a list, or else those that the log itself names."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.ids import Matches, loose_keys, spellings, warn_of_respelling
from recurreg.data.lattice import widened
from recurreg.data.sources import Derived, Part, record_source
from recurreg.data.table import Table
from recurreg.data.times import as_times
from recurreg.errors import DataError, RecurregError, quote
from recurreg.logs.lines import Lines


def id_names(id: Any) -> tuple[Any, Any]:
    """Read the option ``id=`` as the id's name in the list of units, and its name in the log."""
    if not isinstance(id, tuple | list):
        return id, id
    if len(id) != 2:
        raise RecurregError(
            f"id={id!r} must be one name, or two: that in the list of units, then that in the log."
        )
    return id[0], id[1]


def units_in_log(
    lines: Lines, id: Any, of_lines: Collection[Any], of_units: Collection[Any]
) -> tuple[Table, Matches]:
    """Make a list of the units that a log names, with the columns that are constant within each.

    The columns `of_lines` are left out, even if they are constant. Those `of_units` must be.
    """
    log, asked = lines.log, lines[id]
    codes, texts = spellings(asked)
    unit_of_text, _ = pd.factorize(loose_keys(texts))
    owner: Ints = np.append(unit_of_text, -1)[codes]
    named = np.flatnonzero(owner >= 0)
    if not len(named):
        raise DataError(f"The log names no unit in {quote(id)}. Give a list of the units.")
    first = named[np.unique(owner[named], return_index=True)[1]]
    ids, bare = asked.iloc[first], np.append(texts, "")[codes]
    warn_of_respelling(asked, (owner >= 0) & (bare != bare[first][owner]), ids, owner)

    made = {log.spelt(id): ids.array}
    left_aside, required = {*map(log.spelt, [id, *of_lines])}, {*map(log.spelt, of_units)}
    for name in log.names:
        if name in left_aside and name not in required:
            continue
        values, _ = columns.factorize(column := lines[name])
        filled = named[values[named] >= 0][::-1]
        source = first.copy()
        source[owner[filled]] = filled  # each unit's first line that is not blank
        differs = (owner >= 0) & (values >= 0) & (values != values[source][owner])
        if name in required:
            remedy = "An earlier line of that unit has another value. Give each unit one."
            columns.refuse(column, differs, remedy)
        if not differs.any():
            made[name] = column.array[source]
    frame = pd.DataFrame(made)
    frame.attrs.update(log.attrs)
    record_source(frame, Derived([Part(log.source("the repairs"), lines.positions[first], {})]))
    return Table(frame), Matches(owner, np.zeros(len(owner), dtype=bool))


def death_dates(fleet: Table, terminal: str | None, retired: str | None) -> Any:
    """Read ``terminal=`` as a column of dates. Flags select among the dates of retirement."""
    if terminal is None:
        return None
    try:
        flags = columns.as_flags(column := fleet[terminal], "")
    except DataError:
        return terminal
    if np.isnan(flags).all() or not np.isin(np.nan_to_num(flags), [0, 1]).all():
        return terminal
    if retired is None:
        raise DataError(
            f"{quote(column.name)} says whether each unit died, but not when. Name a column of "
            "dates in terminal=, or give the dates in retired=."
        )
    died, dates = flags == 1, fleet[retired]
    columns.refuse(dates, died & columns.blanks(dates), "Give every unit that died its date.")
    return dates.where(died)


def cover_limits(
    fleet: Table, warranty: Any, usage_limit: Any, usage_rate: str | None, unit: str
) -> dict[str, Floats]:
    """Give each unit's age at each limit, keyed by the reason for leaving a later line out."""
    limits = {"after the warranty": _limit(warranty, "warranty", fleet, unit)}
    if usage_rate is not None:
        rate = columns.as_numbers(fleet[usage_rate])
        remedy = "Give every unit a rate of 0 or more, or its warranty's end is unknown."
        columns.refuse(fleet[usage_rate], ~(rate >= 0), remedy)
        with np.errstate(divide="ignore"):
            limits["past the usage limit"] = _limit(usage_limit, "usage_limit", fleet, unit) / rate
    return limits


def _limit(given: Any, role: str, fleet: Table, unit: str) -> Floats:
    if given is None:
        return np.full(len(fleet), np.inf)
    column = fleet[given] if isinstance(given, str) else columns.as_column(given, role, fleet.index)
    limit = (
        as_times(column, None, unit)
        if columns.kind_of(column) == "duration"
        else widened(columns.as_numbers(column))
    )
    columns.refuse(column, limit <= 0, "Give a limit above 0, or a blank for none.")
    return np.where(np.isnan(limit), np.inf, limit)
