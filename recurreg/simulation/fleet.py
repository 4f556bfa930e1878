"""The units to simulate, cut into *segments*: stretches of time with constant covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints, ragged_range
from recurreg.data import columns
from recurreg.data.covariates import finite_numbers
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError, listing


class Fleet(NamedTuple):
    """Segments sorted by unit and time. A unit's last segment stops at its censoring time."""

    stop: Floats
    log_risk: Floats
    first: Ints
    """The position of each unit's first segment."""
    end: Floats
    """The censoring time of each segment's unit."""
    preventive: Bools
    """Whether each segment ends with a preventive action."""
    stratum: Ints


def build_fleet(
    units: Any, beta: Mapping[str, float], end: Any, pm_times: Any, made: list[str]
) -> tuple[pd.DataFrame, Fleet]:
    """Read the arguments of `simulate` that describe the units.

    Return a table with the id and covariates of each segment, and the segments themselves. `made`
    lists the columns that the simulation will add, which `units` must not already have.
    """
    frame = _as_frame(units, made)
    log_risk = linear_predictor(frame, beta, "beta")

    unit, ids = columns.factorize(frame["id"])
    columns.refuse(frame["id"], unit < 0, "Give every row the id of its unit.")
    start = finite_numbers(frame["start"]) if "start" in frame else np.zeros(len(frame))
    order = np.lexsort((start, unit))
    frame, unit, start = frame.iloc[order], unit[order], start[order]
    opens = np.diff(unit, prepend=-1) != 0
    remedy = "Give each unit one row, or a start column that begins at 0 and never repeats."
    columns.refuse(frame["id"], np.where(opens, start != 0, np.diff(start, prepend=0) == 0), remedy)

    ends = _censoring_times(end, frame, unit, len(ids))
    stop = np.minimum(np.where(np.roll(opens, -1), np.inf, np.roll(start, -1)), ends)
    covariates = frame.drop(columns=["id", "start"], errors="ignore")
    frame = pd.concat([frame["id"], covariates], axis=1)
    log_risk, first = log_risk[order], np.flatnonzero(opens)
    preventive = np.zeros(len(frame), dtype=bool)
    if pm_times is not None:
        parent, stop, preventive = _cut_at(_schedule(pm_times), start, stop)
        frame, log_risk, ends = frame.iloc[parent], log_risk[parent], ends[parent]
        first = np.searchsorted(parent, first)
    stratum = np.zeros(len(frame), dtype=np.intp)
    return frame, Fleet(stop, log_risk, first, ends, preventive, stratum)


def linear_predictor(frame: pd.DataFrame, coefficients: Any, option: str) -> Floats:
    """Sum the columns of `frame` times their `coefficients`. Errors name the argument `option`."""
    if not isinstance(coefficients, Mapping | pd.Series):
        raise RecurregError(f"{option}= maps column names to coefficients, as in {{'load': 0.5}}.")
    table, total = Table(frame), np.zeros(len(frame))
    for name, coefficient in coefficients.items():
        if not np.isfinite(coefficient):
            raise RecurregError(f"{option}[{name!r}] is {coefficient}. Make it a finite number.")
        total += coefficient * finite_numbers(table[name])
    return total


def _schedule(pm_times: Any) -> Floats:
    times = np.asarray(pm_times)
    if (
        times.ndim != 1
        or times.dtype.kind not in "iuf"
        or not ((times > 0) & (times < np.inf)).all()
    ):
        raise RecurregError(
            "pm_times= must be a list of positive times, such as np.arange(100, 1000, 100)."
        )
    return np.unique(times).astype(np.float64)


def _cut_at(times: Floats, start: Floats, stop: Floats) -> tuple[Ints, Floats, Bools]:
    """Cut segments at `times`. Return each piece's segment, its stop, and whether that is a cut."""
    low = np.searchsorted(times, start, side="right")
    parent, place = ragged_range(low, np.maximum(np.searchsorted(times, stop), low) + 1)
    cut = np.append(times, np.inf)[place]
    return parent, np.minimum(cut, stop[parent]), (cut <= stop[parent]) & (cut < np.inf)


def _as_frame(units: Any, made: list[str]) -> pd.DataFrame:
    if isinstance(units, int | np.integer):
        units = {"id": np.arange(1, units + 1)}
    table = Table(units)
    if len(table) == 0:
        raise DataError("There are no units to simulate. Pass a positive number, or a table.")
    if taken := [name for name in made if name in table]:
        raise DataError(f"The simulated rows will have {listing(taken)}. Drop or rename yours.")
    if "start" in table and "id" not in table:
        raise DataError("Covariates that change at 'start' need an 'id' column to name the unit.")
    return pd.DataFrame(
        {"id": np.arange(1, len(table) + 1), **{name: table[name].array for name in table.names}},
        table.index,
    )


def _censoring_times(end: Any, frame: pd.DataFrame, unit: Ints, n_units: int) -> Floats:
    """Give each segment its unit's censoring time."""
    if isinstance(end, str):
        column = Table(frame)[end]
        times = columns.as_numbers(column)
        same = times == times[np.searchsorted(unit, unit)]
        columns.refuse(column, ~(same & (times > 0)), "Give each unit one positive end.")
        return times
    values = np.asarray(np.inf if end is None else end)
    if (
        values.dtype.kind not in "iuf"
        or values.shape not in [(), (n_units,)]
        or not (values > 0).all()
    ):
        raise RecurregError(
            f"end= must be a positive time, one for each of the {n_units:,} units, or a column."
        )
    return np.broadcast_to(values.astype(np.float64), n_units)[unit]
