"""From a table of units and a dated repair log to rows."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.dates import day_comes_first, read_dates
from recurreg.data.lattice import widened
from recurreg.data.layouts import carried, with_starts
from recurreg.data.log_columns import (
    AGE_AT_RETIREMENT,
    DATE_AT_AGE_0,
    DATE_AT_FREEZE,
    END,
    FREEZE,
    REPORT_DELAY,
)
from recurreg.data.table import Table
from recurreg.data.times import as_times
from recurreg.errors import DataError, RecurregError, check_choice, count, quote, warn

_DAY = pd.Timedelta(days=1)


def from_logs(
    units: Any,
    repairs: Any,
    *,
    id: str = "id",
    in_service: str = "in_service",
    date: str = "date",
    freeze: Any = None,
    observed_from: Any = None,
    reported: str | None = None,
    retired: str | None = None,
    warranty: Any = None,
    usage_limit: Any = None,
    usage_rate: str | None = None,
    cause: str | None = None,
    cost: str | None = None,
    pm: str | None = None,
    unit: str = "days",
    duplicates: str = "drop",
    dayfirst: bool | None = None,
    return_left_out: bool = False,
) -> Any:
    """Make rows from a table of units and a log of their repairs.

    A unit is observed from its entry into service until the freeze, its retirement or the end of
    its warranty, whichever comes first. Units with no repair stay in. Whatever cannot be used is
    counted in a warning, and in ``attrs["left_out"]``.

    Parameters
    ----------
    units, repairs : DataFrame or mapping
        One line for each unit, with its covariates; and one for each repair.
    id, in_service, date : str
        The columns of the unit, in both tables; of its entry into service; and of the repair's
        date. Dates may be text, or all be numbers on one scale.
    freeze : date or str
        The last day that the log covers. Without it, the log's last date is used, with a warning.
    observed_from : date or str, optional
        The first day that the log covers, or a column of `units` with it. Older units enter late.
    reported : str, optional
        A column of `repairs` with the date on which each repair reached the log.
    retired : str, optional
        A column of `units` with the date on which each left service, or a blank.
    warranty : float, Timedelta or str, optional
        The limit on age, in `unit`; or a column of limits.
    usage_limit : float or str, optional
        The limit on usage, or a column of limits. A unit reaches it at its `usage_rate`.
    usage_rate : str, optional
        A column of `units` with the usage per `unit` of time.
    cause, cost, pm : str, optional
        Columns of `repairs` to carry over under these names. `pm` marks a preventive action.
    unit : {"days", "weeks", "months", "years", "hours", "minutes", "seconds"}
        The time unit of the rows.
    duplicates : {"drop", "keep"}
        What a line that repeats another in every column is: a slip, or a second repair.
    dayfirst : bool, optional
        As in `read_table`.
    return_left_out : bool
        Also return the lines that were not used.

    Returns
    -------
    rows : DataFrame
        ``id``, ``start``, ``stop``, ``event``, any ``cause``, ``cost`` and ``pm``, and the columns
        of `units`; with each unit's ``age_at_freeze`` and, if anything limits it, ``warranty_end``.
    left_out : DataFrame
        If asked for: the ``table``, ``row``, ``id`` and ``reason`` of each unused line.

    Examples
    --------
    >>> cars = {"id": ["a", "b"], "in_service": ["2024-01-01", "2024-03-01"]}
    >>> claims = {"id": ["a"], "date": ["2024-01-31"]}
    >>> from_logs(cars, claims, freeze="2024-03-31")["stop"].tolist()
    [30.0, 90.0, 30.0]
    """
    check_choice("duplicates", duplicates, ["drop", "keep"])
    if (usage_limit is None) != (usage_rate is None):
        raise RecurregError("usage_limit= and usage_rate= go together. Pass both.")
    fleet, log = Table(units), Table(repairs)
    ids, owner = fleet[id], match_ids(fleet[id], log[id])
    dated = [fleet[in_service], log[date], *([fleet[retired]] if retired else [])]
    dayfirst = day_comes_first(dated) if dayfirst is None else dayfirst
    origin, dates = moments(fleet[in_service], dayfirst), moments(log[date], dayfirst)
    if freeze is None:
        if pd.isna(freeze := dates.max()):
            raise RecurregError("The log has no dates to show when it ends. Pass freeze=.")
        warn(
            f"The data are taken to end with the last repair, at {freeze}. Pass freeze= with the "
            "true date."
        )
    frozen = (
        moments(pd.Series([freeze], name="freeze"), dayfirst)
        .repeat(len(fleet))
        .set_axis(fleet.index)
    )
    is_dated = frozen.dtype.kind == "M"
    has_times = dates.dtype.kind == "M" and bool((dates > dates.dt.normalize()).any())
    if has_times and not (isinstance(freeze, str) and ":" in freeze):
        frozen = frozen.mask(frozen == frozen.dt.normalize(), frozen + _DAY)
    watched = elapsed(frozen, origin, unit)
    ages = elapsed(dates, origin.iloc[owner].set_axis(log.index), unit)
    first = entry = np.zeros(len(fleet))
    if observed_from is not None:
        is_column = isinstance(observed_from, str) and observed_from in fleet
        given = fleet[observed_from] if is_column else observed_from
        opened = moments(columns.as_column(given, "observed_from", fleet.index), dayfirst)
        first = entry = np.fmax(elapsed(opened, origin, unit), 0)
        if is_dated and ((ages == first[owner]) & (ages > 0)).any():
            step = pd.Timedelta(minutes=1) if has_times else _DAY
            entry = np.fmax(elapsed(opened - step, origin, unit), 0)
    delays = np.zeros(len(log))
    if reported is not None:
        delays = np.fmax(elapsed(moments(log[reported], dayfirst), dates, unit), 0)
    limits = {"after the warranty": _limit(warranty, "warranty", fleet, unit)}
    if usage_rate is not None:
        rate = columns.as_numbers(fleet[usage_rate])
        remedy = "Give every unit a rate of 0 or more, or its warranty's end is unknown."
        columns.refuse(fleet[usage_rate], ~(rate >= 0), remedy)
        with np.errstate(divide="ignore"):
            limits["past the usage limit"] = _limit(usage_limit, "usage_limit", fleet, unit) / rate
    if retired is not None:
        limits["after retirement"] = np.nan_to_num(
            elapsed(moments(fleet[retired], dayfirst), origin, unit), nan=np.inf
        )
    end = np.min(list(limits.values()), axis=0)

    of_units = _first_reason(
        {
            "no in-service date": np.isnan(watched),
            "in service after the freeze": watched < 0,
            "retired before service": end < 0,
            "gone before the log begins": np.minimum(watched, end) < first,
        }
    )
    lines = pd.DataFrame({place: log[name].array for place, name in enumerate(log.names)})
    of_repairs = _first_reason(
        {
            "unknown unit": owner < 0,
            "no date": dates.isna().to_numpy(),
            "duplicate": lines.duplicated().to_numpy() & (duplicates == "drop"),
            "before service": ages < 0,
            "after the freeze": ages > watched[owner],
            "before the log begins": ages < first[owner],
            "reported after the freeze": ages + delays > watched[owner] * (1 + 1e-12),
            "unit left out": of_units[owner] != "",
            **{reason: ages > limit[owner] * (1 + 1e-12) for reason, limit in limits.items()},
        }
    )
    left_out = _report({"units": (ids, of_units), "repairs": (log[id], of_repairs)})
    if not (is_in := of_units == "").any():
        raise DataError(
            f"No unit is in service by freeze={freeze!r}. Check it, and {in_service!r}."
        )

    kept = np.flatnonzero(of_repairs == "")
    named = {role: name for role, name in {"cause": cause, "cost": cost, "pm": pm}.items() if name}
    events = pd.DataFrame({"id": owner[kept], "stop": ages[kept], "event": 1})
    for role, name in named.items():
        events[role] = _preventive(log[name])[kept] if role == "pm" else log[name].array[kept]
    if reported is not None:
        events[REPORT_DELAY] = delays[kept]
    closing = pd.DataFrame(
        {"id": np.flatnonzero(is_in), "stop": np.minimum(watched, end)[is_in], "event": 0}
    )
    rows = pd.concat([events, closing]).sort_values("id", kind="stable")
    if pm:
        rows["pm"] = rows["pm"].fillna(0).astype(int)
        rows["event"] -= rows["pm"]
        if cause:
            rows["cause"] = rows["cause"].mask(rows["pm"] == 1)
    rows = with_starts(rows)
    made = {"id": ids, FREEZE: watched, **({END: end} if np.isfinite(end).any() else {})}
    rows["start"] = np.maximum(rows["start"], entry[rows["id"]])
    if is_dated:
        to_day_end = pd.Timedelta(0) if has_times else _DAY
        made |= {DATE_AT_AGE_0: origin + to_day_end, DATE_AT_FREEZE: frozen + to_day_end}
    if retired is not None:
        age = limits["after retirement"]
        made[AGE_AT_RETIREMENT] = np.where(age <= watched, age, np.nan)
    covariates = carried(fleet, [id], {**dict.fromkeys(named, 0), **made}).drop(columns=list(named))
    covariates[Table(covariates).spelt(in_service)] = origin.array
    covariates = covariates.iloc[rows["id"]].reset_index(drop=True)
    rows = pd.concat(
        [covariates["id"], rows.drop(columns="id"), covariates.drop(columns="id")], axis=1
    )
    rows.attrs.update(
        fleet.attrs,
        left_out=(left_out["table"] + ": " + left_out["reason"]).value_counts(sort=False).to_dict(),
    )
    return (rows, left_out) if return_left_out else rows


def match_ids(known: pd.Series, asked: pd.Series) -> Ints:
    """Find each id among the `known` ones, or -1. Text may be matched with numbers."""
    columns.refuse(known, columns.blanks(known), "Give every unit an id.")

    def keys(ids: pd.Series) -> pd.Index:
        codes, values = pd.factorize(ids)
        texts = [
            str(int(x) if isinstance(x, float) and x.is_integer() else x).strip()
            for x in values.tolist()
        ]
        return pd.Index(np.array([*texts, ""], dtype=object)[codes])

    index, wanted = keys(known), keys(asked)
    columns.refuse(
        known, index.duplicated(), "That id is on an earlier line too. Keep one line for each unit."
    )
    if columns.kind_of(known) != columns.kind_of(asked):  # the numbers have lost any leading zeros
        short, shortened = (
            each.str.replace(r"^0+(?=\d+$)", "", regex=True) for each in (index, wanted)
        )
        index, wanted = (short, shortened) if short.is_unique else (index, wanted)
    found = index.get_indexer(wanted)
    if len(found) and (found < 0).all():
        raise DataError(
            f"No id in the second table, such as {quote(asked.iloc[0])}, is among the units', such "
            f"as {quote(known.iloc[0])}. Check that both have the same kind of id."
        )
    return found


def moments(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Read dates, or plain numbers. Whole numbers such as 20240229 are dates."""
    if columns.kind_of(column) != "number" and not _are_numerals(column):
        return read_dates(column, dayfirst)
    numbers = pd.Series(widened(columns.as_numbers(column)), column.index, name=column.name)
    if numbers.notna().any() and numbers.dropna().between(19000101, 20991231).all():
        return read_dates(numbers.astype("Int64").astype(object), dayfirst)
    return numbers


def elapsed(times: pd.Series, origin: pd.Series, unit: str) -> Floats:
    """Give the time from each `origin`, in `unit` if they are dates; NaN where either is blank."""
    is_known, ages = (
        (times.notna() & origin.notna().to_numpy()).to_numpy(),
        np.full(len(times), np.nan),
    )
    if not is_known.any():
        return ages
    if (times.dtype.kind == "M") != (origin.dtype.kind == "M"):
        raise DataError(
            f"One of {quote(times.name)} and {quote(origin.name)} holds dates, and the other "
            "numbers. If those are a spreadsheet's day numbers, format them as dates there."
        )
    if times.dtype.kind != "M":
        return times.to_numpy() - origin.to_numpy()
    if (times.dt.tz is None) != (origin.dt.tz is None):  # plain dates are taken as local
        times, origin = times.dt.tz_localize(None), origin.dt.tz_localize(None)
    ages[is_known] = as_times(times[is_known], origin[is_known], unit)
    return ages


def _are_numerals(column: pd.Series) -> bool:
    return (
        columns.kind_of(column) == "label"
        and pd.to_numeric(column.dropna().head(50), errors="coerce").notna().all()
    )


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


def _preventive(column: pd.Series) -> Floats:
    remedy = "Mark a preventive action with 1 or yes, and a repair with 0, no or a blank."
    flags = np.nan_to_num(columns.as_flags(column, remedy))
    columns.refuse(column, (flags != 0) & (flags != 1), remedy)
    return flags


def _first_reason(faults: dict[str, Bools]) -> np.ndarray:
    return np.select(list(faults.values()), list(faults), "")


def _report(tables: dict[str, tuple[pd.Series, np.ndarray]]) -> pd.DataFrame:
    """Warn of the lines that have a reason to be left out, and list them."""
    parts = []
    for name, (ids, reasons) in tables.items():
        places = np.flatnonzero(reasons != "")
        lines = {
            "table": name,
            "row": ids.index[places],
            "id": ids.array[places],
            "reason": reasons[places],
        }
        parts.append(pd.DataFrame(lines).astype(object))
        if len(places):
            found = np.unique(reasons[places], return_index=True, return_counts=True)
            each = (
                f"{times:,} {reason} (first {columns.row_name(ids.index, places[first])})"
                for reason, first, times in zip(*found, strict=True)
            )
            warn(f"Left out {len(places):,} of {count(len(ids), name[:-1])}: {'; '.join(each)}.")
    return pd.concat(parts, ignore_index=True)
