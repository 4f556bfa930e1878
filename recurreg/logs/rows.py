"""From a list of units and a dated repair log to rows."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns, log_columns
from recurreg.data.ids import match_ids
from recurreg.data.layouts import carried, with_starts
from recurreg.data.log_columns import AGE_AT_RETIREMENT, END, FREEZE, REPORT_DELAY
from recurreg.data.moments import day_of, written
from recurreg.data.remarks import LATE_START
from recurreg.data.sources import Derived, Part, record_source
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError, check_choice, quote, suggest, warn
from recurreg.logs.clock import Clock, for_each_unit, is_one_date, read_moments
from recurreg.logs.late_start import apparent_start
from recurreg.logs.left_out import MERGED, NOT_SELECTED, LeftOut, first_reason
from recurreg.logs.lines import ROUNDING, Lines, first_lines, merging_time
from recurreg.logs.units import cover_limits, death_dates, id_names, units_in_log

#: The columns that the rows make for themselves, which a log's own columns give way to.
_OWN = ("id", "start", "stop", "event", *log_columns.ALL)
_NO_LIST = (
    "There is no list of units, so units that never failed are missing, and rates and forecasts "
    "are those of units that failed at least once. Give a list of all units if there is one."
)
_NO_AGES = (
    "There are no dates of entry into service, so each unit is taken to be new when the log "
    "begins. Its age is only the time since then, and says nothing of wear."
)
_LATE_START = (
    "The log has next to no repairs before {start}, though units entered service from {oldest}. "
    "All that time is taken as free of failures, which is implausible and distorts every estimate. "
    "If the log begins later, pass observed_from={start}, or its true first day. If it is "
    "complete, pass observed_from={oldest}."
)


def from_logs(
    units: Any,
    repairs: Any,
    *,
    id: str | tuple[str, str] = "id",
    in_service: Any = "in_service",
    date: str = "date",
    freeze: Any = None,
    observed_from: Any = None,
    where: Any = None,
    merge_within: Any = None,
    reported: str | None = None,
    retired: str | None = None,
    terminal: str | None = None,
    warranty: Any = None,
    usage_limit: Any = None,
    usage_rate: str | None = None,
    cause: str | None = None,
    cost: str | None = None,
    pm: Any = None,
    unit: str = "days",
    duplicates: str = "drop",
    dayfirst: bool | None = None,
    return_left_out: bool = False,
) -> Any:
    """Make rows from a list of units and a log of their repairs.

    A unit is observed from its entry into service, or from the start of the log if that is later.
    It is observed until the freeze, its retirement, its death or the end of its warranty, whichever
    comes first. Units with no repair stay in. Lines that cannot be used are counted in a warning,
    and in ``attrs["left_out"]``.

    Parameters
    ----------
    units : DataFrame, mapping or None
        One line for each unit, with its covariates. With None, the units are those that the log
        names, so those that never failed are missing. Their covariates are then the columns of the
        log that are constant within each unit.
    repairs : DataFrame or mapping
        The log, with one line for each repair.
    id : str or pair of str
        The column that names the unit in both tables; or its name in `units` and its name in
        `repairs`. Ids that differ only in leading zeros, letter case or spaces are matched, unless
        several listed units would fit.
    in_service : str, date or None
        The column of `units` with each unit's entry into service, or one date for all. With None,
        or with no column ``in_service``, `observed_from` stands in.
    date : str
        The column of `repairs` with the date of each. Dates may be text, or all be numbers on one
        scale.
    freeze : date or str
        The last day that the log covers, which counts whole. Without it, the log's last date is
        used, with a warning.
    observed_from : date or str, optional
        The first day that the log covers, or a column of `units` with that day for each unit. Older
        units enter late. By default, and where it is blank, the log covers a unit's whole life.
    where : str or array_like, optional
        Which lines are repairs: a condition such as ``"kind == 'fault' and cost > 0"``, a column of
        flags, or a flag for each line. A condition may use only what a saved formula may.
    merge_within : float, Timedelta or str, optional
        A unit's lines within this time of the first of them are one event, whose cost is their sum.
        A number is in `unit`, and text is such as ``"12 hours"``. 0 merges lines at equal times.
    reported : str, optional
        The column of `repairs` with the date on which each reached the log. Lines that were
        reported after the freeze are left out.
    retired : str, optional
        The column of `units` with the date on which each left service, or a blank.
    terminal : str, optional
        The column of `units` with the date on which each died or was scrapped, or a blank. Or,
        with `retired`, a column that is 1 or True if the retirement was a death. It becomes the
        column ``terminal``, for ``Recur(..., terminal=terminal)``.
    warranty : float, Timedelta or str, optional
        The limit on age, in `unit`; or a column of limits.
    usage_limit : float or str, optional
        The limit on usage, or a column of limits. A unit reaches it at its `usage_rate`.
    usage_rate : str, optional
        The column of `units` with the usage per `unit` of time.
    cause : str, optional
        The column of `repairs` that becomes ``cause``.
    cost : str, optional
        The column of `repairs` that becomes ``cost``.
    pm : str or array_like, optional
        Which lines are preventive actions, given as for `where`. If some of them meet `where`, only
        those are kept; if none does, all are. A unit's preventive lines at one time are one action.
    unit : {"days", "weeks", "months", "years", "hours", "minutes", "seconds"}
        The time unit of the rows.
    duplicates : {"drop", "keep"}
        Whether a line that repeats another in every column is a slip, or a second repair.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default each table's own dates must show it.
    return_left_out : bool
        Whether to return the lines that were not used, too.

    Returns
    -------
    rows : DataFrame
        ``id``, ``start``, ``stop`` and ``event``; any ``cause``, ``cost``, ``pm``, ``terminal``
        and ``report_delay``; and the columns of `units`. Forecasts use the rest: ``age_at_freeze``;
        ``date_at_age_0`` and ``date_at_freeze`` if the log is dated; ``warranty_end`` if anything
        limits a unit's cover; and ``age_at_retirement``.
    left_out : DataFrame
        If asked for: the ``table``, ``row``, ``id`` and ``reason`` of each unused line, and as
        ``source`` its file and line.

    Warns
    -----
    DataWarning
        If, with no `observed_from`, the first repair comes implausibly long after the first units
        entered service.

    See Also
    --------
    read_table : Read the two tables from files.
    from_nevada : Make rows from a warranty chart of counts.

    Examples
    --------
    >>> cars = {"id": ["a", "b"], "in_service": ["2024-01-01", "2024-03-01"]}
    >>> claims = {"id": ["a"], "date": ["2024-01-31"]}
    >>> rows = from_logs(cars, claims, observed_from="2024-01-11", freeze="2024-03-31")
    >>> rows[["id", "start", "stop", "event"]]
      id  start  stop  event
    0  a   10.0  30.0      1
    1  a   30.0  90.0      0
    2  b    0.0  30.0      0
    """
    check_choice("duplicates", duplicates, ["drop", "keep"])
    if (usage_limit is None) != (usage_rate is None):
        raise RecurregError("usage_limit= and usage_rate= go together. Pass both.")
    within, (unit_id, log_id), log = merging_time(merge_within, unit), id_names(id), Table(repairs)
    lines, remarks = Lines.selected(log, where, pm, dayfirst), dict[str, str]()
    if units is None:
        given = [in_service, observed_from, retired, terminal, warranty, usage_limit, usage_rate]
        of_units = [each for each in given if isinstance(each, str)]
        of_lines = [date, reported, cause, cost, "pm", "cause", "cost", *_OWN]
        fleet, (owner, is_ambiguous) = units_in_log(lines, log_id, of_lines, of_units)
        unit_id, remarks["units"] = log_id, _NO_LIST
        warn(_NO_LIST)
    else:
        fleet = Table(units)
        if not len(fleet):
            raise DataError("The list of units is empty. Check the file or filter that made it.")
        owner, is_ambiguous = match_ids(fleet[unit_id], lines[log_id])

    if isinstance(in_service, str) and in_service == "in_service" and in_service not in fleet:
        if observed_from is None and units is not None:
            raise DataError(
                f"The data have no column 'in_service'. {suggest(in_service, fleet.names)} If the "
                "units have no such dates, pass observed_from= with the first day of the log."
            )
        in_service = None
    exit_dates = {"retired": retired, "terminal": death_dates(fleet, terminal, retired)}
    times = _moments(
        fleet,
        {"in_service": in_service, "observed_from": observed_from, **exit_dates},
        {role: lines[name] for role, name in [("date", date), ("reported", reported)] if name},
        freeze,
        dayfirst,
        is_one_file=units is None,
    )
    if in_service is None:
        remarks["ages"] = _NO_AGES
    origin = for_each_unit(times["in_service"], fleet.index)
    is_day = freeze is not None and not (isinstance(freeze, str) and ":" in freeze)
    clock = Clock(origin, times["date"], owner, times["freeze"], is_day, unit)

    ages, at_freeze = clock.ages, clock.at_freeze
    first, entry = clock.entry_ages(times.get("observed_from"))
    limits = cover_limits(fleet, warranty, usage_limit, usage_rate, unit)
    departures = {
        reason: np.nan_to_num(clock.ages_at(clock.through(times[role])), nan=np.inf)
        for role, reason in [("terminal", "after death"), ("retired", "after retirement")]
        if role in times
    }
    limits |= departures
    end = np.min(list(limits.values()), axis=0)
    exits = np.minimum(at_freeze, end)
    delays = clock.report_delays(times["reported"]) if reported else np.zeros(len(lines))

    unit_reasons = first_reason(
        {
            "no in-service date": np.isnan(at_freeze),
            "in service after the freeze": at_freeze < 0,
            "retired before service": end < 0,
            "no time within the log": exits < first,
        }
    )
    is_in = unit_reasons == ""
    reasons = first_reason(
        {
            "id fits several units": is_ambiguous,
            "unknown unit": owner < 0,
            "no date": clock.dates.isna().to_numpy(),
            "duplicate": lines.repeats() if duplicates == "drop" else np.zeros(len(lines), bool),
            "before service": (ages < 0) & (in_service is not None),
            "before the log begins": ages < first[owner],
            "after the freeze": ages > at_freeze[owner],
            "unit left out": ~is_in[owner],
            **{reason: ages > limit[owner] * (1 + ROUNDING) for reason, limit in limits.items()},
            "reported after the freeze": ages + delays > at_freeze[owner] * (1 + ROUNDING),
        }
    )
    kept = np.flatnonzero(reasons == "")
    job = kept[first_lines(owner[kept], ages[kept], lines.is_preventive[kept], within)]
    reasons[kept[job != kept]] = MERGED
    all_reasons = np.full(len(log), NOT_SELECTED, dtype=object)
    all_reasons[lines.positions] = reasons
    of_fleet = LeftOut("units", fleet[unit_id], unit_reasons)
    of_log = LeftOut("repairs", log[log_id], all_reasons)
    of_fleet.warn()
    of_log.warn()
    if not is_in.any():
        raise DataError(
            f"No unit is in service by freeze={written(clock.freeze.iloc[0])}. Check it, "
            f"{quote(origin.name)}, and any observed_from=."
        )
    guessed = {
        role: day_of(times[role].iloc[0])
        for role, given in [("observed_from", observed_from), ("freeze", freeze)]
        if given is None and role in times
    }
    is_from_new = "observed_from" not in times
    if is_from_new and (start := _late_start(clock, is_in, exits, kept)) is not None:
        guessed["observed_from"], oldest = day_of(start), origin[is_in].min()
        remarks[LATE_START] = _LATE_START.format(start=written(start), oldest=written(oldest))
        warn(remarks[LATE_START])

    marks = {role: lines[name] for role, name in [("cause", cause), ("cost", cost)] if name}
    events = _events(clock, kept, job, marks, delays if reported else None)
    rows = _intervals(events, None if pm is None else lines.is_preventive, is_in, entry, exits)
    if terminal is not None:
        is_last = np.diff(rows["id"], append=-1) != 0
        rows["terminal"] = (is_last & (limits["after death"] <= exits)[rows["id"]]).astype(int)
    made = {"id": fleet[unit_id], FREEZE: at_freeze}
    if np.isfinite(end).any():
        made[END] = end
    made |= clock.date_columns()
    if departures:
        retirement = np.min(list(departures.values()), axis=0)
        made[AGE_AT_RETIREMENT] = np.where(retirement <= at_freeze, retirement, np.nan)
    of_line, of_unit = rows.pop("line").to_numpy(), rows["id"].to_numpy()
    origin_name = (
        in_service if isinstance(in_service, str) and in_service in fleet else "in_service"
    )
    rows = _with_units(rows, fleet, unit_id, made, origin.rename(origin_name))

    rows.attrs.update(
        fleet.attrs,
        left_out=of_fleet.counts() | of_log.counts(),
        n_lines={"units": len(fleet), "repairs": len(log)},
        remarks=remarks,
        guessed=guessed,
    )
    names = {"stop": date, **{role: column.name for role, column in marks.items()}}
    in_log = np.append(lines.positions, -1)[of_line]
    from_log = Part(log.source("the repairs"), in_log, names)
    from_list = Part(fleet.source("the units"), of_unit, {name: name for name in fleet.names})
    record_source(rows, Derived([from_log, from_list]))
    if not return_left_out:
        return rows
    listed = [of_fleet.listed(from_list.source), of_log.listed(from_log.source)]
    return rows, pd.concat(listed, ignore_index=True)


def _moments(
    fleet: Table,
    given: dict[str, Any],
    of_lines: dict[str, pd.Series],
    freeze: Any,
    dayfirst: bool | None,
    is_one_file: bool,
) -> dict[str, pd.Series]:
    """Read every date by its role. The log's first and last dates stand in for missing options."""
    of_units, typed = {}, {} if freeze is None else {"freeze": freeze}
    for role, value in given.items():
        if is_one_date(value, fleet):
            typed[role] = value
        elif np.ndim(value):
            of_units[role] = columns.as_column(value, role, fleet.index)
        elif value is not None:
            of_units[role] = fleet[value]
    files = [of_units | of_lines] if is_one_file else [of_units, of_lines]
    times = read_moments(files, typed, dayfirst)
    dates = times["date"].dropna()
    if freeze is None:
        if dates.empty:
            raise RecurregError("The log has no dates to show when it ends. Pass freeze=.")
        times["freeze"] = pd.Series([dates.max()], name="freeze")
        warn(
            f"The data are taken to end with the last repair, at {dates.max()}. Pass freeze= with "
            "the true date."
        )
    if "in_service" not in times and "observed_from" not in times:
        if dates.empty:
            raise RecurregError("The log has no dates to show when it begins. Pass observed_from=.")
        start = dates.min().normalize() if dates.dtype.kind == "M" else dates.min()
        times["observed_from"] = pd.Series([start], name="observed_from")
        warn(
            f"The log is taken to begin with its first repair, on {written(start)}. Pass "
            "observed_from= with the true date."
        )
    if "in_service" not in times:
        times["in_service"] = times["observed_from"]
    return times


def _late_start(clock: Clock, is_in: Bools, exits: Floats, kept: Ints) -> Any:
    """Give the date on which the log seems to begin, if it does not reach its first units."""
    born, owner = -clock.at_freeze[is_in], (np.cumsum(is_in) - 1)[clock.owner[kept]]
    line = apparent_start(born, exits[is_in], owner, clock.ages[kept])
    return None if line is None else clock.dates.iloc[kept[line]]


def _events(
    clock: Clock, kept: Ints, job: Ints, marks: dict[str, pd.Series], delays: Floats | None
) -> pd.DataFrame:
    """Make one event of each job, labelled by its first line.

    It has the sum of its lines' costs, the first of their causes, and their earliest report.
    """
    first = np.unique(job)
    events = pd.DataFrame({"id": clock.owner[first], "stop": clock.ages[first], "event": 1}, first)
    for role, column in marks.items():
        if len(first) == len(kept):
            events[role] = column.array[first]
        elif role == "cost":
            costs = pd.Series(columns.as_numbers(column.iloc[kept]))
            events[role] = costs.groupby(job).sum(min_count=1)
        else:
            causes = pd.Series(column.array[kept]).mask(columns.blanks(column)[kept])
            by_time = np.argsort(clock.ages[kept], kind="stable")
            events[role] = causes.iloc[by_time].groupby(job[by_time]).first()
    if delays is not None:
        since_first = clock.ages[kept] - clock.ages[job]
        events[REPORT_DELAY] = pd.Series(since_first + delays[kept]).groupby(job).min()
    return events


def _intervals(
    events: pd.DataFrame, is_preventive: Bools | None, is_in: Bools, entry: Floats, exits: Floats
) -> pd.DataFrame:
    """Make each unit's rows, from its entry through its events to its exit."""
    events = events.assign(line=events.index)
    closing = pd.DataFrame(
        {"id": np.flatnonzero(is_in), "stop": exits[is_in], "event": 0, "line": -1}
    )
    rows = pd.concat([events, closing], ignore_index=True).sort_values("id", kind="stable")
    if is_preventive is not None:
        rows["pm"] = np.append(is_preventive, False)[rows["line"]].astype(int)
        rows["event"] -= rows["pm"]
        for name in rows.columns.intersection(["cause", REPORT_DELAY]):
            rows[name] = rows[name].mask(rows["pm"] == 1)
    rows = with_starts(rows)
    return rows.assign(start=np.maximum(rows["start"], entry[rows["id"]]))


def _with_units(
    rows: pd.DataFrame, fleet: Table, id: Any, made: dict[str, Any], origin: pd.Series
) -> pd.DataFrame:
    """Replace the units' numbers by their ids, and add their columns."""
    marks = dict.fromkeys(rows.columns.drop(["id", "start", "stop", "event"]), 0)
    of_units = carried(fleet, [id], marks | made).drop(columns=list(marks))
    of_units[Table(of_units).spelt(origin.name)] = origin.array
    of_units = of_units.iloc[rows["id"]].reset_index(drop=True)
    return pd.concat([of_units["id"], rows.drop(columns="id"), of_units.drop(columns="id")], axis=1)
