"""Running a forecast."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.forecasting.fleet import Records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.late_reports import unused_delay_notes
from recurreg.core.records import Fit
from recurreg.curves import as_ages
from recurreg.errors import (
    RecurregError,
    check_alpha,
    check_choice,
    check_positive,
    check_size,
    check_whole,
    warn,
)
from recurreg.planning.calendar.factor import FEWEST_DAYS, CalendarFactor
from recurreg.planning.calendar.history import CalendarHistory
from recurreg.planning.cohorts import MOST_COPIES
from recurreg.planning.forecast import Forecast
from recurreg.planning.futures import Costs, Futures
from recurreg.planning.intensity import Units
from recurreg.planning.outcomes import Outcomes
from recurreg.planning.reports.backlog import Backlog
from recurreg.planning.reports.delays import Delays
from recurreg.planning.retirements import Retirements
from recurreg.seeded_runs import SeededRuns

#: The limit of ``n_sim=`` and of ``max_events=``.
MOST = 1_000_000
MOST_WINDOWS = 1000


@dataclass(frozen=True)
class Request:
    """The periods to forecast, the simulations to run, and the level of the intervals."""

    periods: Floats
    """The end of each period. The last is the horizon."""
    repeats: SeededRuns
    alpha: float
    uses_dates: bool

    @classmethod
    def of(
        cls, horizon: Any, times: Any, alpha: float, n_sim: int, runs: SeededRuns, calendar: Any
    ) -> "Request":
        """Check the options of a forecast. `runs` gives the seed, and says how to run."""
        horizon = _length("horizon", horizon)
        ends = np.linspace(0, horizon, 13)[1:]
        ends = ends if times is None else np.union1d(as_ages(times), horizon)
        if ends[0] <= 0 or ends[-1] > horizon or len(ends) > 10_000:
            raise RecurregError(
                "times= must be at most 10,000 times above 0, none past the horizon."
            )
        check_alpha(alpha)
        check_choice("calendar", calendar, ["auto", None])
        check_whole("n_sim", n_sim, least=2, most=MOST)
        check_size(n_sim, len(ends), "The simulations", "Lower n_sim=, or ask for fewer times=.")
        return cls(ends, replace(runs, number=n_sim), alpha, calendar is not None)


@dataclass(frozen=True)
class Run:
    """A forecast that is ready to simulate. Every forecast and back-test passes through here."""

    forecaster: Forecaster
    records: Records
    units: Units
    request: Request
    costs: Costs | None
    history: CalendarHistory | None
    """It ends where the forecast starts. It is None if the forecast is not by date."""
    notes: list[str]
    retirements: Retirements | None = None
    """The hazard of retirement, if units are to retire at random."""

    @classmethod
    def of(
        cls,
        forecaster: Forecaster,
        records: Records,
        request: Request,
        notes: list[str],
        delays: Delays | None,
    ) -> "Run":
        """Prepare to forecast the fitted rows, with a calendar factor from those same rows."""
        forecaster = forecaster.allowing_for(forecaster.late_reports(records, delays))
        history = forecaster.calendar_history(records) if request.uses_dates else None
        units, costs = forecaster.units(records), forecaster.fit.info.costs
        return cls(forecaster, records, units, request, costs, history, notes)

    def forecast(self) -> Forecast:
        """Simulate, and make the tables."""
        (futures, calendar), request = self._futures(), self.request
        notes, clock = (
            self.notes + weight_notes(self.units.weights),
            self.history.clock if self.history else None,
        )
        ids, backlog = self.records.ids, self._backlog()
        return Forecast(
            futures, request.repeats, ids, request.alpha, notes, clock, calendar, backlog
        )

    def outcomes(self) -> Outcomes:
        """Simulate, and give only the totals."""
        futures, _ = self._futures()
        return Outcomes.of(futures, futures.simulate(self.request.repeats))

    def _backlog(self) -> Backlog | None:
        """Simulate the events that these units have had, but that are not yet reported."""
        delays, request = self.forecaster.delays, self.request
        history = delays and self.forecaster.calendar_history(self.records)
        if not (delays and history and history.observed.any()):
            return None
        rng = request.repeats.generator(MOST + 1)
        return Backlog.of(history, delays, self.costs, request.uses_dates, rng)

    def _futures(self) -> tuple[Futures, CalendarFactor | None]:
        forecaster, request, calendar = self.forecaster, self.request, None
        if self.history and np.count_nonzero(self.history.expected_reports) >= FEWEST_DAYS:
            # The simulator's tasks use the generators from 0 on.
            rng, n_sim = request.repeats.generator(MOST), request.repeats.number
            calendar = CalendarFactor(self.history, request.periods[-1], n_sim, request.alpha, rng)
        futures = Futures(
            forecaster.law,
            self.units,
            request.periods,
            self.costs,
            1 if forecaster.fit.info.is_lifetimes else forecaster.max_events,
            not forecaster.plug_in,
            calendar=calendar.paths if calendar else None,
            retirements=self.retirements,
        )
        return futures, calendar


def forecast(
    forecaster: Forecaster,
    fleet: Records,
    request: Request,
    cost: Any,
    pm_every: Any,
    history: CalendarHistory | None,
    retirements: Retirements | None,
) -> Forecast:
    """Forecast the events of a `fleet`, each unit from the end of its own record.

    `history` is that of the fitted rows, which need not be the `fleet`.
    """
    fit, (records, notes) = forecaster.fit, fleet.usable()
    units = forecaster.units(records)
    if pm_every is not None:
        every = _length("pm_every", pm_every)
        units = forecaster.maintained(units, records, every, request.periods[-1])
    elif records.pm.any() and fit.models_maintenance:
        notes.append("No further preventive action is assumed; pm_every= schedules them.")
        warn(notes[-1])
    notes += [] if forecaster.delays else unused_delay_notes(records)
    notes += death_notes(fit, records, retirements)
    notes += _dask_notes(records, request) if fit.info.is_on_dask else []
    if history and records.clock:
        history = history.ending_at(records.clock.end)
    elif history and records.times.any():
        notes.append("The rows in data= carry no dates, so the forecast has no calendar factor.")
        history = None
    costs = costs_of(fit, cost)
    return Run(forecaster, records, units, request, costs, history, notes, retirements).forecast()


def costs_of(fit: Fit[Any], cost: Any) -> Costs | None:
    """Read the option ``cost=``, whose default is the costs in the fitted rows."""
    return fit.info.costs if cost is None else Costs(np.array([check_positive("cost", cost)]))


def death_notes(fit: Fit[Any], records: Records, retirements: Retirements | None) -> list[str]:
    """Say if some units have died, but the forecast lets no more leave."""
    if not records.died.any() or fit.models_deaths or retirements:
        return []
    return [
        "Units that have died are left out, and no further deaths are assumed, so the forecast "
        "is too high for units that can die. JointFrailty forecasts the deaths too."
    ]


def _dask_notes(records: Records, request: Request) -> list[str]:
    """Warn of what a fit in memory would have learnt from the dates of such rows."""
    notes = []
    if records.clock and request.uses_dates:
        notes.append(
            "The rows carry dates, but a fit on Dask has no calendar factor. So the units fail "
            "independently, which makes the intervals too short for most real fleets."
        )
        warn(f"{notes[-1]} Pass calendar=None to accept that, or fit in memory.")
    if records.clock and not np.isnan(records.report_delay).all():
        notes.append("A fit on Dask does not allow for late reports, so the forecast may be low.")
        warn(f"{notes[-1]} To allow for them, fit in memory.")
    return notes


def weight_notes(weights: Floats | None) -> list[str]:
    """Say what the weights of some units mean for their forecast."""
    if weights is None:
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
