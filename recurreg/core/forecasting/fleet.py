"""The units of a forecast, as rows with their covariates."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.core import sites
from recurreg.core.forecasting.dates import read_dates
from recurreg.core.records import Fit
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.log_columns import END, REPORT_DELAY
from recurreg.data.recur import Recur, Surv, line_up
from recurreg.data.sparse_columns import all_dense
from recurreg.data.table import Table
from recurreg.errors import DataError, check_whole, count, quote, warn
from recurreg.formula.design import FormulaDesign
from recurreg.numerics.blocks import side_by_side
from recurreg.planning.calendar.history import Clock

#: The arrays of `Records` that have the rows along their first axis, and need no renumbering.
_BY_ROW = [
    "event",
    "pm",
    "died",
    "complete",
    "x",
    "offset",
    "strata",
    "end",
    "delay",
    "weight",
    "site",
    "report_delay",
    "now",
]


@dataclass(frozen=True)
class Records:
    """The histories of some units. Every array but `ids` has an entry for each row."""

    ids: pd.Index
    unit: Ints
    times: Floats
    """The starts in its first row, and the stops in its second."""
    event: Bools
    pm: Bools
    died: Bools
    complete: Bools
    x: Floats
    offset: Floats
    strata: Ints
    end: Floats
    delay: Floats
    """The time until the unit enters service."""
    weight: Floats
    site: Any
    """With ``frailty_by=``, the label of the group that shares the unit's frailty; else a blank."""
    extras: dict[str, Floats]
    """The columns that the model's effective age is read from."""
    report_delay: Floats
    """The time from the row's event to its report. It is NaN if that is not known."""
    now: Floats
    """The age of the row's unit at the end of the log."""
    clock: Clock | None
    """It is None if the rows carry no dates."""

    @classmethod
    def of(
        cls,
        rows: Recur,
        covariates: Covariates,
        end: Floats,
        extras: dict[str, Any],
        weight: Floats,
        table: Table | None = None,
    ) -> "Records":
        """Make the records of units whose histories are in `rows`, with any dates in `table`."""
        clock, now = read_dates(rows, table)
        blanks, size = covariates.blanks, int(covariates.blanks.complete.sum())
        x = blanks.spread(side_by_side(all_dense([*covariates.stored.values()]), size).T).T
        offset = blanks.spread(np.zeros(size) if covariates.offset is None else covariates.offset)
        strata, sites = np.zeros(len(rows), dtype=np.intp), covariates.sites
        strata[blanks.complete] = covariates.strata.codes if covariates.strata else 0
        if isinstance(rows, Surv):  # a lifetime ends at its event
            end = np.where(rows.event, rows.stop, end)
        return cls(
            (rows.index if isinstance(rows, Surv) else rows.ids).rename("id"),
            rows.unit_number.astype(np.intp),
            np.array([rows.start, rows.stop]),
            rows.event,
            np.zeros(len(rows), dtype=bool) if rows.pm is None else rows.pm,
            np.zeros(len(rows), dtype=bool) if rows.terminal is None else rows.terminal,
            blanks.complete,
            x,
            offset,
            strata,
            end,
            np.zeros(len(rows)),
            weight,
            np.full(len(rows), np.nan) if sites is None else sites.to_numpy(dtype=object),
            {name: columns.as_numbers(line_up(rows, each, name)) for name, each in extras.items()},
            _report_delays(table, len(rows)),
            now,
            clock,
        )

    @classmethod
    def of_new(
        cls, table: Table, covariates: Covariates, end: Floats, extras: list[str], weight: Floats
    ) -> "Records":
        """Make a new unit of each row of `table`. Its history is one row that covers no time."""
        none = np.zeros(len(table))
        rows = Recur(none, none, none, np.arange(len(table)))
        records = cls.of(rows, covariates, end, dict.fromkeys(extras, none), weight)
        ids = table["id"] if "id" in table else [f"new {n + 1}" for n in range(len(table))]
        delay = per_row("delay" if "delay" in table else 0, "delay", table, rows)
        return replace(records, ids=pd.Index(ids, name="id"), delay=delay)

    def __add__(self, other: "Records") -> "Records":
        ids = self.ids.append(other.ids)
        if ids.has_duplicates:
            raise DataError(
                f"The id {quote(ids[ids.duplicated()][0])} is taken. Give new units new ids."
            )
        joined: Any = {x: np.concatenate([getattr(self, x), getattr(other, x)]) for x in _BY_ROW}
        extras = {name: np.append(each, other.extras[name]) for name, each in self.extras.items()}
        unit = np.append(self.unit, other.unit + len(self.ids))
        times = np.hstack([self.times, other.times])
        return replace(self, ids=ids, unit=unit, times=times, extras=extras, **joined)

    def take(self, kept: Bools) -> "Records":
        """Keep some rows, and the units that they belong to."""
        unit, places = pd.factorize(self.unit[kept])
        taken = {name: getattr(self, name)[kept] for name in _BY_ROW}
        extras = {name: each[kept] for name, each in self.extras.items()}
        times = self.times[:, kept]
        return replace(self, ids=self.ids[places], unit=unit, times=times, extras=extras, **taken)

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


def fleet_records(fit: Fit[Any], data: Any, new_units: Any, end: Any) -> Records:
    """Gather the units to forecast: the fitted ones or those in `data`, and any `new_units`."""
    info, design, parts = fit.info, fit.info.design, []

    def ends(table: Table | None, rows: Recur) -> Floats:
        default = END if table is not None and END in table else None
        return per_row(default if end is None else end, "end", table, rows)

    def weights(table: Table) -> Floats:
        return weights_in(table, info.options.get("weights"))

    def encoded(given: Any, rows: Recur) -> Covariates:
        covariates = design.encode(given)
        if fit.sites is None:
            return covariates
        return replace(covariates, sites=sites.read_sites(fit.sites, Table(given), rows))

    if data is None:
        own, rows = fit.data, fit.data.rows
        weight = np.ones(len(rows)) if own.row_weights is None else own.row_weights
        limits = ends(own.table, rows)
        parts.append(Records.of(rows, own.covariates, limits, own.extras, weight, own.table))
    elif isinstance(design, FormulaDesign) and design.has_response(table := Table(data)):
        rows, given = design.response(table), {x: info.options[x] for x in info.age_columns}
        extras = {name: table[x] if isinstance(x, str) else x for name, x in given.items()}
        covariates = encoded(data, rows)
        parts.append(Records.of(rows, covariates, ends(table, rows), extras, weights(table), table))
    elif new_units is None:
        new_units = data
    else:
        raise DataError("data= has no histories. Give it the columns of the fit, or leave it out.")
    if new_units is not None:
        if isinstance(new_units, Integral):
            check_whole("new_units", new_units, least=1)
            new_units = pd.DataFrame(index=range(int(new_units)))
        table = Table(new_units)
        labels = table["id"] if "id" in table else np.arange(len(table))
        if pd.Index(labels).has_duplicates:
            raise DataError("New units need an id each. For histories, give all the fit's columns.")
        rows = Recur(0, 0, 0, pd.Series(np.asarray(labels), table.index))
        if end is None and END not in table and parts and np.isfinite(parts[0].end).any():
            warn(f"The new units have no {END!r} column, so their cover is taken never to end.")
        covariates, limits = encoded(new_units, rows), ends(table, rows)
        parts.append(Records.of_new(table, covariates, limits, info.age_columns, weights(table)))
    records = sum(parts[1:], parts[0])
    if fit.sites is not None:
        sites.require_histories(fit.sites, records.site, np.diff(records.times, axis=0)[0] > 0)
    return records


def weights_in(table: Table, name: Any) -> Floats:
    """Read the weights of rows that were not fitted. They are 1 without the column `name`."""
    if not (isinstance(name, str) and name in table):
        return np.ones(len(table))
    weights = columns.as_numbers(table[name])
    remedy = "Give every row a finite weight of 0 or more, or drop the column to count each once."
    columns.refuse(table[name], ~(np.isfinite(weights) & (weights >= 0)), remedy)
    return weights


def _report_delays(table: Table | None, size: int) -> Floats:
    if table is None or REPORT_DELAY not in table:
        return np.full(size, np.nan)
    delays = columns.as_numbers(table[REPORT_DELAY])
    remedy = "Give the time from each event to its report, which is 0 or more, or leave it blank."
    columns.refuse(table[REPORT_DELAY], delays < 0, remedy)
    return delays


def per_row(given: Any, role: str, table: Table | None, rows: Recur) -> Floats:
    """Read an option that gives each row a time. A blank time becomes infinity.

    It may be one time for all rows, the name of a column, or a time for each row or each id.
    """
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
        column = line_up(rows, values[rows.unit_number] if is_by_unit else given, role)
    times = columns.as_numbers(column)
    columns.refuse(column, times < 0, "Give a time of 0 or more, on the unit's own clock.")
    return np.where(np.isnan(times), np.inf, times)
