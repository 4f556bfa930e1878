"""The left-hand side of a recurrent-event model."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.findings import Finding
from recurreg.data.labels import warn_of_lookalikes
from recurreg.data.lattice import on_step, widened
from recurreg.data.sources import SOURCE, Places
from recurreg.data.table import Table, is_table
from recurreg.data.times import as_dates, as_times
from recurreg.errors import DataError, check_keywords, count, quote

_EVENT_REMEDY = (
    "Code an event as 1 or True and anything else as 0 or False; "
    "a formula can do it, as in Recur(start, stop, status == 2, id)."
)
_IF_COUNTS = (
    " If the column holds the number of events in each interval, write Counts(start, stop, count, "
    "id), and fit PanelCounts or NegativeBinomial."
)
_COUNT_REMEDY = "Give each row the number of events in its interval, as a whole number or 0."
_PM_REMEDY = "Code a preventive action as 1 or True, and any other row as 0 or False."
_TERMINAL_REMEDY = "Code a death or a scrapping as 1 or True, and any other row as 0 or False."


class Recur:
    """Observation intervals ``(start, stop]`` of units that can fail repeatedly.

    Write it on the left of a formula, where its arguments are expressions over columns,
    or call it on arrays to make the `endog` of a model. Rows may come in any order.

    Parameters
    ----------
    start : array_like
        When each interval starts, as time since the unit entered service: numbers, durations, or
        dates together with `origin`.
    stop : array_like
        When each interval stops, on the same scale.
    event : array_like
        1 or True where the interval ends with an event, else 0 or False.
    id : array_like
        The unit that each row belongs to: numbers or text.
    cause : array_like, optional
        Why each event happened: text or numbers. A blank on an event is an unknown cause.
    pm : array_like, optional
        1 or True where the interval ends with preventive maintenance, for `VirtualAge`.
    cost : array_like, optional
        What each event cost, or how many parts it took, for `MCF` and forecasts.
    terminal : array_like, optional
        1 or True where the interval ends with the unit's death or scrapping, after which it can
        have no more events. An event at the same time comes first. `MCF`, `GhoshLin` and
        `JointFrailty` allow for deaths; the other models take them as censoring.
    origin : date or array_like of dates, optional
        When each unit entered service. Required when the times are dates.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "months", "years"}, optional
        What dates and durations are converted to. A year is 365.25 days and a month is a
        twelfth of that.

    Attributes
    ----------
    index : pandas.Index
        The labels of the rows.
    ids : pandas.Index
        The distinct ids, in order of appearance.
    unit_number : ndarray of int
        The position in `ids` of each row's unit.
    pm : ndarray of bool, or None
        Whether each interval ends with a preventive action.
    cause : Series, or None
        The cause of each row's event.
    cost : ndarray, or None
        What each row's event cost. It is 0 in the rows without an event.
    terminal : ndarray of bool, or None
        Whether each interval ends with a death.
    origin : Series of dates, or None
        When each row's unit entered service, if the times were given as dates.
    unit : str, or None
        The time unit that those dates were converted to.

    Raises
    ------
    DataError
        For a blank or infinite time, a stop before its start, a blank id, an event code
        other than 0 and 1, a row marked as both an event and a preventive action, or a row
        after its unit's death.

    Examples
    --------
    >>> Recur([0, 5, 0], [5, 9, 7], [1, 0, 0], ["a", "a", "b"])
    <Recur: 3 rows, 2 units, 1 event>
    """

    def __init__(
        self,
        start: Any,
        stop: Any,
        event: Any,
        id: Any,
        *,
        cause: Any = None,
        pm: Any = None,
        cost: Any = None,
        terminal: Any = None,
        origin: Any = None,
        unit: str | None = None,
        **unknown: Any,
    ) -> None:
        check_keywords(Recur, unknown)
        self.index = index = _shared_index(stop, start, event, id)
        labelled = [each for each in (stop, start, event, id) if isinstance(each, pd.Series)]
        self._is_labelled = bool(labelled)
        # A column that was read from a file knows the line of each row, which messages then name.
        self._traced = next((each for each in labelled if SOURCE in each.attrs), index)
        self.unit_number, self.ids = _number_units(columns.as_column(id, "id", index))
        if origin is not None:
            origin = columns.as_column(origin, "origin", index)
            self._check_one_origin(origin)

        # One block, so that a model can hand statsmodels its endog without another copy.
        self._values = np.empty((len(index), 4), order="F")
        for place, (role, values) in enumerate([("start", start), ("stop", stop)]):
            column = columns.as_column(values, role, index)
            self._values[:, place] = as_times(column, origin, unit)
            refuse_values(
                self, column, ~np.isfinite(self._values[:, place]), "Give every row a finite time."
            )
        self._values[:, 2] = self._read_events(event)
        self._has_event = self._values[:, 2] > 0
        self._values[:, 3] = self.unit_number
        self.origin = None if origin is None else as_dates(origin)
        self.unit = None if origin is None else unit or "days"
        self._widen_times()
        self._values.flags.writeable = False
        self._check_order()
        self.pm = None if pm is None else self._read_preventive(line_up(self, pm, "pm"))
        self.cause = None if cause is None else line_up(self, cause, "cause").copy()
        self.cost = None if cost is None else self._read_costs(line_up(self, cost, "cost"))
        self.terminal = None
        if terminal is not None:
            self.terminal = self._read_deaths(line_up(self, terminal, "terminal"))

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        sizes = [(len(self), "row"), (len(self.ids), "unit"), (self.event.sum(), "event")]
        sizes += [] if self.terminal is None else [(self.terminal.sum(), "death")]
        return f"<{type(self).__name__}: {', '.join(count(*size) for size in sizes)}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        """Start, stop, event and unit number, as the four columns of a matrix."""
        return np.array(self._values, dtype=dtype, copy=copy)

    @property
    def start(self) -> Floats:
        """Where each interval starts, as a number."""
        return self._values[:, 0]

    @property
    def stop(self) -> Floats:
        """Where each interval stops, as a number."""
        return self._values[:, 1]

    @property
    def event(self) -> Bools:
        """Whether each interval ends with an event."""
        return self._has_event.copy()

    def _of_unit(self, row: Any) -> str:
        """Give the words that name a row's unit, to follow the name of the row."""
        if isinstance(self.index.name, Places):  # the name of the row has its unit already
            return ""
        unit = f"unit {quote(self.ids[self.unit_number[row]])}"
        return f" ({unit})" if " of " in columns.row_name(self._traced, row) else f" of {unit}"

    def _widen_times(self) -> None:
        """Restore the digits of times that were 32-bit floats, so all models see the same ties."""
        times = self._values[:, :2]
        if isinstance(places := self.index.name, Places):
            mended = on_step(times, places.time_step)
        else:
            mended = widened(times, self.stop.compress(self._has_event))
        if mended is not times:
            times[:] = mended

    def _read_events(self, values: Any) -> Floats:
        column = columns.as_column(values, "event", self.index)
        codes = columns.as_flags(column, _EVENT_REMEDY)
        may_be_counts = (codes > 1).any() and not (codes < 0).any()
        remedy = _EVENT_REMEDY + _IF_COUNTS * bool(may_be_counts)
        refuse_values(self, column, (codes != 0) & (codes != 1), remedy)
        return codes

    def _read_flags(self, column: pd.Series, remedy: str) -> Floats:
        codes = columns.as_flags(column, remedy)
        refuse_values(self, column, (codes != 0) & (codes != 1), remedy)
        return codes

    def _read_preventive(self, column: pd.Series) -> Bools:
        preventive = self._read_flags(column, _PM_REMEDY) == 1
        remedy = (
            "That row also ends with an event, and event is for failures only. If a preventive "
            "action followed the repair, give it a row of its own with start = stop."
        )
        refuse_values(self, column, preventive & self.event, remedy)
        return preventive

    def _read_deaths(self, column: pd.Series) -> Bools:
        died = self._read_flags(column, _TERMINAL_REMEDY) == 1
        ages = ages_at_death(self, died)
        if (is_later := self.stop > ages + TIME_TOLERANCE * np.abs(ages)).any():
            row = is_later.argmax()
            raise DataError(
                f"A row comes after its unit's death: {locate(self, row)} stops at "
                f"{self.stop[row]:.15g}{columns.and_others(is_later)}, but {quote(column.name)} "
                f"says that the unit died at {ages[row]:.15g}. Mark only the row that ends with "
                "the death, and remove any later rows."
            )
        is_repeated = died & (np.bincount(self.unit_number, died)[self.unit_number] > 1)
        refuse_values(self, column, is_repeated, "The unit dies twice. Mark only its last row.")
        return died

    def _read_costs(self, column: pd.Series) -> Floats:
        costs = columns.as_numbers(column)
        refuse_values(
            self,
            column,
            self.event & ~np.isfinite(costs),
            "Give every event a cost, 0 if it was free.",
        )
        is_idle = ~self.event if self.pm is None else ~self.event & ~self.pm
        remedy = "That row has no event. Make its cost 0 or blank, or mark its event."
        refuse_values(self, column, is_idle & (np.nan_to_num(costs) != 0), remedy)
        return np.where(self.event, costs, 0.0)

    def _check_one_origin(self, origin: pd.Series) -> None:
        codes, _ = columns.factorize(origin)
        of_unit = np.empty(len(self.ids), dtype=codes.dtype)
        of_unit[self.unit_number[::-1]] = codes[::-1]
        remedy = "Give all rows of a unit one origin: the date it entered service."
        refuse_values(self, origin, (codes < 0) | (codes != of_unit[self.unit_number]), remedy)

    def _check_order(self) -> None:
        backwards = self.stop < self.start
        if backwards.any():
            backwards &= self.start - self.stop > TIME_TOLERANCE * np.abs(self.start)
        if backwards.any():
            row = backwards.argmax()
            raise DataError(
                f"stop ({self.stop[row]:.15g}) is before start ({self.start[row]:.15g}) in "
                f"{locate(self, row)}{columns.and_others(backwards)}. Correct the times: both "
                "count from the unit's entry into service, not from its last event."
            )


class Surv(Recur):
    """One lifetime for each row: a `Recur` in which every row is a unit of its own.

    Parameters
    ----------
    time : array_like
        When the unit failed or was last seen. It may be 0.
    event : array_like
        1 or True for a failure, else 0 or False.
    entry : array_like, optional
        The age at which the unit came under observation; by default 0.
    cause : array_like, optional
        Why each unit failed: text or numbers. A blank on a failure is an unknown cause.
    origin : date or array_like of dates, optional
        When each unit entered service. Required when the times are dates.
    unit : str, optional
        The time unit that dates and durations are converted to, as in `Recur`.

    Examples
    --------
    >>> Surv([5, 9, 7], [1, 1, 0], cause=["wear", None, None])
    <Surv: 3 rows, 3 units, 2 events>
    """

    def __init__(
        self,
        time: Any,
        event: Any,
        entry: Any = None,
        cause: Any = None,
        *,
        origin: Any = None,
        unit: str | None = None,
        **unknown: Any,
    ) -> None:
        check_keywords(Surv, unknown)
        start = entry if entry is not None else 0 if origin is None else origin
        ids = np.arange(len(_shared_index(time, event)))
        super().__init__(start, time, event, ids, cause=cause, origin=origin, unit=unit)

    def _of_unit(self, row: Any) -> str:
        return ""


class Counts(Recur):
    """Intervals ``(start, stop]`` with the number of events in each, such as those between visits.

    Write it on the left of a formula for `PanelCounts` or `NegativeBinomial`, or call it on arrays
    to make their `endog`. Rows may come in any order. An interval with no event is data too.

    Parameters
    ----------
    start : array_like
        When each interval starts, as time since the unit entered service: numbers, durations, or
        dates together with `origin`. It is usually the time of the inspection before.
    stop : array_like
        When each interval stops, in the same form.
    count : array_like
        The number of events in the interval, and not the running total.
    id : array_like
        The unit that each row belongs to: numbers or text. One value makes all rows one unit's.
    origin : date or array_like of dates, optional
        When each unit entered service. Required when the times are dates.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "months", "years"}, optional
        What dates and durations are converted to.

    Raises
    ------
    DataError
        For a time that is blank, infinite or negative, a stop before its start, a blank id, a count
        that is not a whole number, or events in an interval of no length.

    Examples
    --------
    >>> Counts([0, 6, 0], [6, 12, 7], [3, 0, 2], ["a", "a", "b"])
    <Counts: 3 rows, 2 units, 5 events>
    """

    def __init__(
        self,
        start: Any,
        stop: Any,
        count: Any,
        id: Any,
        *,
        origin: Any = None,
        unit: str | None = None,
        **unknown: Any,
    ) -> None:
        check_keywords(Counts, unknown)
        super().__init__(start, stop, count, id, origin=origin, unit=unit)
        remedy = "Count time from the unit's entry into service."
        refuse_values(self, line_up(self, start, "start"), self.start < 0, remedy)
        is_instant = self.stop - self.start <= TIME_TOLERANCE * self.stop
        remedy = "That row has start = stop. Start it at the inspection before, or at 0."
        refuse_values(self, line_up(self, count, "count"), is_instant & self.event, remedy)

    def __repr__(self) -> str:
        sizes = [(len(self), "row"), (len(self.ids), "unit"), (int(self.count.sum()), "event")]
        return f"<Counts: {', '.join(count(*size) for size in sizes)}>"

    @property
    def count(self) -> Floats:
        """The number of events in each interval."""
        return self._values[:, 2]

    @property
    def event(self) -> Bools:
        """Whether each interval has any event."""
        return super().event

    def _read_events(self, values: Any) -> Floats:
        column = columns.as_column(values, "count", self.index)
        counts = columns.as_numbers(column, _COUNT_REMEDY)
        is_whole = (counts >= 0) & (counts < 2**53) & (np.floor(counts) == counts)
        refuse_values(self, column, ~is_whole, _COUNT_REMEDY)
        return counts


def line_up(rows: Recur, values: Any, role: str) -> pd.Series:
    """Match `values` to the rows by position, or by label if both have labels."""
    if isinstance(values, pd.Series) and not rows._is_labelled and len(values) == len(rows):
        values = values.set_axis(rows.index)
    return columns.as_column(values, role, rows.index)


def locate(rows: Recur, position: Any, name: str | None = None) -> str:
    """Name the row at a position, and its unit. The row's `name` may be known from a column."""
    return (name or columns.row_name(rows._traced, position)) + rows._of_unit(position)


def finding(rows: Recur, flagged: Bools, wording: str) -> Finding:
    """Write a message that counts the `flagged` rows. In it, ``{first}`` names the first."""
    row = flagged.argmax()
    first = locate(rows, row) if "{first}" in wording else None
    return Finding(wording, int(flagged.sum()), rows.index[row], first=first)


def refuse_values(rows: Recur, column: pd.Series, flagged: Bools, remedy: str) -> None:
    """Raise for the first flagged value of a column, if there is one, and name its unit."""
    if flagged.any():
        fault = columns.describe(column, flagged) + rows._of_unit(flagged.argmax())
        raise DataError(f"{fault}{columns.and_others(flagged)}. {remedy}")


def ages_at_death(rows: Recur, died: Bools | None) -> Floats:
    """Give each row the age at which its unit first `died`, or infinity if it did not."""
    ages = np.full(len(rows.ids), np.inf)
    if died is not None:
        np.minimum.at(ages, rows.unit_number[died], rows.stop[died])
    return ages[rows.unit_number]


def as_recur(endog: Any) -> Recur:
    """Accept a `Recur`, or a table or matrix of start, stop, event and id."""
    if not isinstance(endog, Recur):
        return Recur(*_four_columns(endog, "Recur", "event"))
    if isinstance(endog, Counts):
        raise DataError(
            "This needs the times of the events, which Counts() does not give. Fit PanelCounts or "
            "NegativeBinomial; PanelCounts with baseline='step' estimates the mean count by age."
        )
    return endog


def as_counts(endog: Any) -> Counts:
    """Accept `Counts`, or a table or matrix of start, stop, count and id."""
    if isinstance(endog, Counts):
        return endog
    if isinstance(endog, Recur):
        raise DataError(
            "Recur() says that each event came at the end of its row, and this model is for events "
            "whose times are not known. If the rows lie between inspections, write Counts(start, "
            "stop, count, id). Otherwise fit AndersenGill, or VirtualAge with theta=0."
        )
    return Counts(*_four_columns(endog, "Counts", "count"))


def event_counts(rows: Recur) -> Floats:
    """Give the number of events in each row, which is 0 or 1 unless the rows are `Counts`."""
    return np.asarray(rows)[:, 2]


def _four_columns(endog: Any, response: str, outcome: str) -> list[Any]:
    """Split a table or a matrix into the first four arguments of a `response`."""
    if np.ndim(endog) != 2 or np.shape(endog)[1] != 4:
        raise DataError(
            f"endog must be {response}(start, stop, {outcome}, id), or a table of those four "
            "columns."
        )
    if not is_table(endog):
        return list(np.asarray(endog).T)
    table, roles = Table(endog), ["start", "stop", outcome, "id"]
    return [table[name] for name in (roles if set(table.names) == set(roles) else table.names)]


def _shared_index(*arguments: Any) -> pd.Index:
    for values in arguments:
        if isinstance(values, pd.Series):
            return values.index
    return pd.RangeIndex(next((len(values) for values in arguments if np.ndim(values)), 1))


def _number_units(ids: pd.Series) -> tuple[Ints, pd.Index]:
    """Number units in order of appearance."""
    if numbered := columns.factorize_sorted(ids):
        return numbered
    codes, labels = columns.factorize(ids)
    columns.refuse(ids, codes < 0, "Give every row the id of its unit.")
    # The full check is too slow for a million ids, so it waits for a sign of trouble.
    if labels.inferred_type == "string" and not labels.str.lower().str.strip().is_unique:
        warn_of_lookalikes(ids)
    return codes.astype(np.int32), labels
