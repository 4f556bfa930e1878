"""Running a forecast, or a back-test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.forecasting.fleet import Records, fleet_records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.hindsight import Hindsight
from recurreg.core.records import Fit, ModelData
from recurreg.curves import as_ages
from recurreg.errors import (
    RecurregError,
    check_alpha,
    check_positive,
    check_size,
    check_whole,
    warn,
)
from recurreg.planning.cohorts import MOST_COPIES
from recurreg.planning.forecast import Backtest, Forecast
from recurreg.planning.futures import Costs, Futures
from recurreg.planning.intensity import Units
from recurreg.seeded_runs import SeededRuns

#: The limit of ``n_sim=`` and of ``max_events=``.
MOST = 1_000_000


@dataclass(frozen=True)
class Request:
    """The periods to forecast, the simulations to run, and the level of the intervals."""

    periods: Floats
    """The end of each period. The last is the horizon."""
    repeats: SeededRuns
    alpha: float

    @classmethod
    def of(cls, horizon: Any, times: Any, alpha: float, n_sim: int, runs: SeededRuns) -> "Request":
        """Check the options of a forecast. `runs` gives the seed, and says how to run."""
        horizon = _length("horizon", horizon)
        ends = np.linspace(0, horizon, 13)[1:]
        ends = ends if times is None else np.union1d(as_ages(times), horizon)
        if ends[0] <= 0 or ends[-1] > horizon or len(ends) > 10_000:
            raise RecurregError(
                "times= must be at most 10,000 times above 0, none past the horizon."
            )
        check_alpha(alpha)
        check_whole("n_sim", n_sim, least=2, most=MOST)
        check_size(n_sim, len(ends), "The simulations", "Lower n_sim=, or ask for fewer times=.")
        return cls(ends, replace(runs, number=n_sim), alpha)


def forecast(
    forecaster: Forecaster, fleet: Records, request: Request, cost: Any, pm_every: Any
) -> Forecast:
    """Forecast the events of a `fleet`, each unit from the end of its own record."""
    fit, (records, notes) = forecaster.fit, fleet.usable()
    units = forecaster.units(records)
    if pm_every is not None:
        every = _length("pm_every", pm_every)
        units = forecaster.maintained(units, records, every, request.periods[-1])
    elif records.pm.any() and fit.models_maintenance:
        notes.append("No further preventive action is assumed; pm_every= schedules them.")
        warn(notes[-1])
    costs = fit.info.costs if cost is None else Costs(np.array([check_positive("cost", cost)]))
    return _simulate(forecaster, records, units, request, costs, notes)


def backtest(
    fit: Fit[Any], refit: Callable[[ModelData], Forecaster], request: Request, cutoff: Any
) -> Backtest:
    """Call `refit` on the rows before a cutoff, and set its forecast beside what happened."""
    rows, whole = fit.data.rows, fleet_records(fit, None, None, np.inf)
    past = Hindsight.of(rows, fit.data.table, cutoff, request.periods[-1])
    end, max_events = past.stopping(fit.info.is_lifetimes)
    data = fit.data.truncated(past.is_before, np.minimum(rows.stop, past.cut))
    earlier = replace(refit(data), max_events=max_events)
    known, notes = past.known(whole, end).usable()
    place = known.ids.get_indexer(whole.ids)[whole.unit]
    is_ahead = ~past.happened & (place >= 0)
    to_come = np.flatnonzero(whole.pm & is_ahead & fit.models_maintenance)
    to_come = to_come[np.lexsort((rows.stop[to_come], place[to_come]))]
    serviced = place[to_come], rows.stop[to_come]
    units = replace(earlier.units(known), serviced=serviced, holes=past.holes(place))
    found = _simulate(earlier, known, units, request, earlier.fit.info.costs, notes)
    actual = past.watched_events & is_ahead
    weights = None if units.weights is None else units.weights[place[actual]]
    return Backtest(earlier.results, found, (rows.stop - past.cut)[actual], weights)


def _simulate(
    forecaster: Forecaster,
    records: Records,
    units: Units,
    request: Request,
    costs: Costs | None,
    notes: list[str],
) -> Forecast:
    """Run the simulator. Every forecast and every back-test passes through here."""
    most = 1 if forecaster.fit.info.is_lifetimes else forecaster.max_events
    futures = Futures(forecaster.law, units, request.periods, costs, most, not forecaster.plug_in)
    notes = notes + _weight_notes(units)
    return Forecast(futures, request.repeats, records.ids, request.alpha, notes)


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


def _length(option: str, value: Any) -> float:
    """Read a length of time. A fit does not know its own time unit, so it takes no duration."""
    if isinstance(value, timedelta | np.timedelta64):
        raise RecurregError(
            f"{option}= is a duration, {value}. Give it as a number of days; or if the fit's times "
            "were converted with Recur(..., unit=), as a number in that unit."
        )
    return check_positive(option, value)
