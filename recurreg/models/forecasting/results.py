"""The forecasts that every fit of recurrent events can make."""

import warnings
from dataclasses import replace
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints, ragged_range
from recurreg.curves import as_ages
from recurreg.data.history import History, derive_history
from recurreg.data.logs import END
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.data.timeline import Timeline
from recurreg.errors import (
    DataError,
    RecurregError,
    check_alpha,
    check_positive,
    check_size,
    check_whole,
    warn,
)
from recurreg.formula.design import FormulaDesign, with_columns
from recurreg.models.forecasting.fleet import Records, per_row, weights_in
from recurreg.models.forecasting.hindsight import Hindsight
from recurreg.models.results import Results
from recurreg.numerics.blocks import total_by
from recurreg.planning.cohorts import MOST_COPIES
from recurreg.planning.forecast import Backtest, Forecast
from recurreg.planning.futures import Costs, Futures
from recurreg.planning.intensity import Ages, Exposed, FittedIntensity, Units
from recurreg.seeded_runs import SeededRuns

_NO_ACTIONS = (np.zeros(0, dtype=np.intp), np.zeros(0))
#: The limit of ``n_sim=`` and of ``max_events=``.
_MOST = 1_000_000


class Forecasts(Results):
    """The part of the results that looks ahead. A family supplies `_law` and `_ages`."""

    def forecast(
        self,
        horizon: float,
        data: Any = None,
        *,
        seed: Any = None,
        new_units: Any = None,
        end: Any = None,
        cost: float | None = None,
        pm_every: float | None = None,
        max_events: int | None = None,
        times: Any = None,
        alpha: float = 0.05,
        n_sim: int = 1000,
        plug_in: bool = False,
        n_jobs: int | None = 1,
        progress: bool = False,
    ) -> Forecast:
        """Forecast the events of a fleet, each unit from the end of its own record.

        A unit starts from its event number, age and posterior frailty, and keeps its last
        covariates. Each simulation draws the parameters and the baseline afresh. A unit with a
        weight stands for that many alike.

        Parameters
        ----------
        horizon : float
            How far ahead, in the time unit of the fit.
        data : DataFrame or mapping, optional
            The units' rows, laid out as for the fit; by default, the fitted ones. A table that has
            covariates alone is taken as `new_units`, in place of the fitted ones.
        seed : int or numpy.random.Generator, optional
            Makes the forecast repeatable.
        new_units : DataFrame, mapping or int, optional
            Further units that start new: their covariates, with any ``id``, and any ``delay``
            until each enters service. For a model without covariates, their number.
        end : float, str, array_like or Series by id, optional
            The age past which a unit's events do not count, such as the end of its warranty. By
            default, the column ``warranty_end`` if there is one.
        cost : float, optional
            The cost of each event. By default, costs are drawn from any ``Recur(..., cost=)``.
        pm_every : float, optional
            For `VirtualAge`, the time between preventive actions, counted from each unit's last.
        max_events : int, optional
            Stop each unit at this event number, at most 1,000,000, and let a(j) grow until then.
            By default the risk is held where the data stop supporting a(j), which keeps the
            process from exploding.
        times : array_like, optional
            The ends of the periods in ``by_time``; by default, twelve of equal length.
        alpha : float
            The intervals have level ``1 - alpha``.
        n_sim : int
            The number of simulations, at most 1,000,000.
        plug_in : bool
            Take the estimates as the truth. The intervals are then too short.
        n_jobs : int
            Threads; -1 is one for each core. It does not change the answer.
        progress : bool
            Show a progress bar, on standard error.

        Returns
        -------
        Forecast

        Warns
        -----
        DataWarning
            If much of it lies at ages or event numbers that were not observed, or the data do not
            support the fitted a(j).
        """
        periods = _periods(horizon, times)
        repeats = _repeats(n_sim, periods, alpha, seed, n_jobs, progress)
        law = self._checked_law(max_events)
        records, notes = self._records(data, new_units, end).usable()
        units = self._units(records, law)
        if pm_every is not None:
            units = self._with_maintenance(units, records, _length("pm_every", pm_every), horizon)
        elif records.pm.any() and hasattr(self, "theta_pm"):
            notes.append("No further preventive action is assumed; pm_every= schedules them.")
            warn(notes[-1])
        costs = (
            self.model._costs if cost is None else Costs(np.array([check_positive("cost", cost)]))
        )
        most = 1 if self.model._is_lifetimes else max_events or np.inf
        futures = Futures(law, units, periods, costs, most, not plug_in)
        return Forecast(futures, repeats, records.ids, alpha, notes + _weight_notes(units))

    def backtest(
        self,
        horizon: float,
        *,
        cutoff: Any = None,
        seed: Any = None,
        alpha: float = 0.05,
        n_sim: int = 1000,
        n_jobs: int | None = 1,
    ) -> Backtest:
        """Refit to the rows before an earlier cutoff, and set its forecast beside what happened.

        The forecast knows when each unit was watched and maintained after the cutoff, and nothing
        else of that time. It counts only the events that fall while a unit is watched.

        Parameters
        ----------
        horizon : float
            How far to forecast from the cutoff.
        cutoff : float, str, array_like or Series by id, optional
            Each unit's age at the cutoff. By default it is `horizon` before the data were frozen:
            at the column ``age_at_freeze`` if there is one, or else where the unit's record ends.
        seed, alpha, n_sim, n_jobs
            As in `forecast`.

        Returns
        -------
        Backtest

        Raises
        ------
        DataError
            If records end at a failure, unless all stop at one event number and it is known how
            long they would have been watched otherwise.
        """
        model, periods = self.model, _periods(horizon, None)
        repeats = _repeats(n_sim, periods, alpha, seed, n_jobs, False)
        rows, whole = model._rows, self._records(None, None, np.inf)
        past = Hindsight.of(rows, model._table, cutoff, periods[-1])
        end, most = past.stopping(model._is_lifetimes)
        earlier = model._refitted(past.is_before, np.minimum(rows.stop, past.cut)).fit(
            **self._refit_options(seed)
        )
        law = earlier._checked_law(None)
        known, notes = past.known(whole, end).usable()
        place = known.ids.get_indexer(whole.ids)[whole.unit]
        is_ahead = ~past.happened & (place >= 0)
        to_come = np.flatnonzero(whole.pm & is_ahead & hasattr(self, "theta_pm"))
        to_come = to_come[np.lexsort((rows.stop[to_come], place[to_come]))]
        units = replace(
            earlier._units(known, law),
            serviced=(place[to_come], rows.stop[to_come]),
            holes=past.holes(place),
        )
        most = 1 if model._is_lifetimes else most
        futures = Futures(law, units, periods, earlier.model._costs, most, True)
        forecast = Forecast(futures, repeats, known.ids, alpha, notes + _weight_notes(units))
        actual = past.watched_events & is_ahead
        weights = None if units.weights is None else units.weights[place[actual]]
        return Backtest(earlier, forecast, (rows.stop - past.cut)[actual], weights)

    def _law(self, max_events: int | None) -> FittedIntensity:
        """Describe the fit to the simulator."""
        raise NotImplementedError

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        """Work out the ages of some units."""
        raise NotImplementedError

    def _refit_options(self, seed: Any) -> dict[str, Any]:
        return {"cov_type": self.cov_type, "seed": seed, "progress": False}

    def _counted_events(self, history: History, ages: Ages) -> Bools:
        """Flag the events from which a unit's frailty is learnt."""
        return history.event

    @property
    def _can_forecast(self) -> bool:
        return self.converged

    def _checked_law(self, max_events: int | None) -> FittedIntensity:
        if max_events is not None:
            check_whole("max_events", max_events, least=1, most=_MOST)
        if not self._can_forecast:
            refusal = "The fit has not converged, so it cannot be trusted to forecast."
            raise RecurregError(" ".join([refusal, *self._problems]))
        return self._law(max_events)

    def _records(self, data: Any, new_units: Any, end: Any) -> Records:
        model, design, parts = self.model, self.model._design, []

        def ends(table: Table | None, rows: Recur) -> Floats:
            default = END if table is not None and END in table else None
            return per_row(default if end is None else end, "end", table, rows)

        def weights(table: Table) -> Floats:
            return weights_in(table, model._options.get("weights"))

        if data is None:
            own = np.ones(len(model._rows)) if model.weights is None else model._row_weights
            extras = {name: model._given[name] for name in model._age_columns}
            parts.append(
                Records.of(
                    model._rows,
                    model._covariates()[0],
                    ends(model._table, model._rows),
                    extras,
                    own,
                )
            )
        elif isinstance(design, FormulaDesign) and design.has_response(table := Table(data)):
            rows, named = (
                design.response(table),
                {name: model._options[name] for name in model._age_columns},
            )
            parts.append(
                Records.of(
                    rows,
                    design.encode(data),
                    ends(table, rows),
                    with_columns(named, table),
                    weights(table),
                )
            )
        elif new_units is None:
            new_units = data
        else:
            raise DataError(
                "data= has no histories. Give it the columns of the fit, or leave it out."
            )
        if new_units is not None:
            if isinstance(new_units, Integral):
                check_whole("new_units", new_units, least=1)
                new_units = pd.DataFrame(index=range(int(new_units)))
            table = Table(new_units)
            labels = table["id"] if "id" in table else np.arange(len(table))
            if pd.Index(labels).has_duplicates:
                raise DataError(
                    "New units need an id each. For histories, give all the fit's columns."
                )
            rows = Recur(0, 0, 0, pd.Series(np.asarray(labels), table.index))
            if end is None and END not in table and parts and np.isfinite(parts[0].end).any():
                warn(f"The new units have no {END!r} column, so their cover is taken never to end.")
            parts.append(
                Records.of_new(
                    table,
                    design.encode(new_units),
                    ends(table, rows),
                    model._age_columns,
                    weights(table),
                )
            )
        return sum(parts[1:], parts[0])

    def _units(self, records: Records, law: FittedIntensity) -> Units:
        start, stop = records.times
        rows = Recur(start, stop, records.event, records.unit, pm=records.pm)
        line = Timeline(rows)
        history = derive_history(line, getattr(self.model, "late_entry", None) == "restart")
        order = line.arrange(np.arange(len(rows)))
        closes = np.roll(line.opens_unit, -1)
        last = order[closes]

        def latest(flagged: Bools) -> Ints:
            """Find each unit's last row that is flagged, or else its first."""
            is_candidate = flagged[order] | line.opens_unit
            return order[np.maximum.accumulate(np.arange(len(rows)) * is_candidate)[closes]]

        known, weights = latest(records.complete), records.weight[latest(records.weight > 0)]
        if not weights.any():
            raise DataError("Every unit has a weight of 0, so there is nothing to forecast.")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            ages = self._ages(line, history, records.extras)

        def baseline(rows: Ints, numbers: Ints) -> Ints:
            size = law.n_numbered
            return records.strata[rows] * size + np.minimum(numbers, size) - 1

        row = np.flatnonzero(records.complete & bool(self.model.frailty))
        numbers = history.event_number[row]
        exposed = Exposed(
            row,
            records.unit[row],
            records.x[row],
            records.offset[row],
            baseline(row, numbers),
            numbers,
            total_by(records.unit[row], self._counted_events(history, ages)[row], len(last)),
        )
        return Units(
            stop[last],
            records.delay[last],
            records.end[last],
            history.event_number[last].astype(np.int64) + line.event[closes],
            records.x[known],
            records.offset[known],
            baseline(known, np.ones(len(last), dtype=np.intp)),
            ages,
            exposed,
            _NO_ACTIONS,
            weights=None if (weights == 1).all() else weights,
        )

    def _with_maintenance(
        self, units: Units, records: Records, every: float, horizon: float
    ) -> Units:
        if getattr(self, "theta_pm", None) is None:
            raise RecurregError("pm_every= needs a VirtualAge fit with Recur(..., pm=).")
        last = np.zeros(len(units))
        if self.model.late_entry == "restart":  # a unit is new at its entry, not at time 0
            last += np.inf
            np.minimum.at(last, records.unit, records.times[0])
        np.maximum.at(last, records.unit[records.pm], records.times[1, records.pm])
        due = np.maximum(last + every, units.now)  # one that is overdue is done at once
        n_actions = np.ceil((units.now + horizon - due) / every).clip(0)
        if n_actions.sum() > 5e7 or n_actions.max() > 10_000:
            raise RecurregError(
                f"pm_every={every:g} makes too many actions. Is it in the fit's time unit?"
            )
        unit, step = ragged_range(np.zeros(len(units), dtype=np.intp), n_actions.astype(np.intp))
        return replace(units, serviced=(unit, due[unit] + every * step))


def _weight_notes(units: Units) -> list[str]:
    if (weights := units.weights) is None:
        return []
    notes = [
        "A unit with a weight stands for that many alike, so the totals are for "
        f"{weights.sum():,.10g} units. To count each once, pass the rows as data=, without weights."
    ]
    if (weights % 1).any():
        notes.append(
            "Some weights are not whole. As sampling weights, they give the total for the "
            "population; but the interval does not allow for how the units were sampled."
        )
    if weights.sum() > MOST_COPIES and weights.max() > 1:
        notes.append("The weights are too large to simulate every copy, which widens the interval.")
    return notes


def _repeats(
    n_sim: int, periods: Floats, alpha: float, seed: Any, n_jobs: int | None, progress: bool
) -> SeededRuns:
    check_alpha(alpha)
    check_whole("n_sim", n_sim, least=2, most=_MOST)
    check_size(n_sim, len(periods), "The simulations", "Lower n_sim=, or ask for fewer times=.")
    return replace(SeededRuns.of(2, seed, n_jobs, progress), number=n_sim)


def _length(option: str, value: Any) -> float:
    """Read a length of time. A fit does not know its own time unit, so it takes no duration."""
    if isinstance(value, timedelta | np.timedelta64):
        raise RecurregError(
            f"{option}= is a duration, {value}. Give it as a number of days; or if the fit's times "
            "were converted with Recur(..., unit=), as a number in that unit."
        )
    return check_positive(option, value)


def _periods(horizon: float, times: Any) -> Floats:
    horizon = _length("horizon", horizon)
    ends = np.linspace(0, horizon, 13)[1:] if times is None else np.union1d(as_ages(times), horizon)
    if ends[0] <= 0 or ends[-1] > horizon or len(ends) > 10_000:
        raise RecurregError("times= must be at most 10,000 times above 0, none past the horizon.")
    return ends
