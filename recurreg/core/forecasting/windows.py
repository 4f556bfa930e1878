"""Back-tests: forecasts from earlier cutoffs, one horizon apart."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from recurreg._base import Bools, Floats
from recurreg.core.forecasting.fleet import Records, fleet_records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.hindsight import Hindsight
from recurreg.core.forecasting.late_reports import delays_of, guess_unreported, reported_after
from recurreg.core.forecasting.runs import MOST, Request, Run
from recurreg.core.records import Fit, ModelData
from recurreg.errors import RecurregError, count, warn
from recurreg.planning.backtest import Aftermath, Backtest, windows_table
from recurreg.planning.outcomes import Outcomes
from recurreg.planning.reports.delays import Delays


@dataclass(frozen=True)
class Window:
    """One cutoff in a fleet's rows, and the horizon that follows it."""

    past: Hindsight
    whole: Records
    """All the rows, which `past` describes."""
    known: Records
    """The rows as they stood at the cutoff."""
    max_events: float
    notes: list[str]
    hidden: Bools
    """The events that had happened by the cutoff, but were reported after it."""
    delays: Delays | None
    """The distribution of any reporting delay, as estimated from all the rows."""
    shows_unreported: bool = False
    """Whether the user gets the window's whole forecast, with its unreported events."""

    @classmethod
    def of(
        cls,
        past: Hindsight,
        whole: Records,
        delays: Delays | None,
        is_lifetimes: bool,
        is_strict: bool = True,
    ) -> Self:
        """Cut the rows off. See `Hindsight.stopping` for the two flags."""
        end, max_events = past.stopping(is_lifetimes, is_strict)
        hidden = np.zeros(len(whole.event), dtype=bool)
        if delays and past.known(whole, end).clock:
            hidden = reported_after(whole, past.cut) & past.happened
        else:  # a cutoff that is not one date has no reports after it
            delays = None
        known, notes = past.known(replace(whole, event=whole.event & ~hidden), end).usable()
        return cls(past, whole, known, max_events, notes, hidden, delays)

    def truncate(self, data: ModelData) -> ModelData:
        """Give a model's rows as they stood at the cutoff."""
        stop = np.minimum(data.rows.stop, self.past.cut)
        return data.truncated(self.past.is_before, stop, self.hidden)

    @cached_property
    def aftermath(self) -> Aftermath:
        """The events before and after the cutoff, for the units that are forecast."""
        past, whole, is_used = self.past, self.whole, self._place >= 0
        event, begun = past.watched_events & is_used & ~self.hidden, past.rows.start - past.cut
        times, history = (past.rows.stop - past.cut)[event], -begun[is_used].min()
        weights = whole.weight[event]
        if self._delays_then:
            days, added = guess_unreported(self.known, self._delays_then, past.horizon)
            times, weights = np.append(times, days), np.append(weights, added)
        share = float(self._completeness(np.array([past.horizon])).mean()) if self.delays else None
        return Aftermath(times, weights, history, self.known.clock, share)

    def as_reported(self, outcomes: Outcomes, request: Request) -> Outcomes:
        """Keep the part of a forecast that would be in the log by now, as the actual events are."""
        if self.delays is None:
            return outcomes
        rng = request.repeats.generator(MOST + 2)
        return outcomes.thinned(self._completeness(outcomes.times), rng)

    def run(self, forecaster: Forecaster, known: Records, request: Request) -> Run:
        """Prepare the forecast of a fit to the rows before the cutoff, which are `known`.

        It is told when each unit was watched and maintained afterwards.
        """
        past, place, stop = self.past, self._place, self.past.rows.stop
        is_due = self.whole.pm & ~past.happened & (place >= 0) & forecaster.fit.models_maintenance
        to_come = np.flatnonzero(is_due)
        to_come = to_come[np.lexsort((stop[to_come], place[to_come]))]
        forecaster = replace(forecaster, max_events=self.max_events)
        run = Run.of(forecaster, known, request, self.notes, self._delays_then)
        serviced = place[to_come], stop[to_come]
        return replace(run, units=replace(run.units, serviced=serviced, holes=past.holes(place)))

    def _completeness(self, ends: Floats) -> Floats:
        """Give the share of each period's events that is reported by now, on each delay curve."""
        assert self.delays is not None
        assert self.whole.clock is not None
        times = np.append(0, ends) - (self.whole.now - self.past.cut)[0]
        return self.delays.drawn_between(times * self.whole.clock.days_per_unit)

    @cached_property
    def _delays_then(self) -> Delays | None:
        """The distribution of any reporting delay, as it was known at the cutoff."""
        return self.delays and delays_of(self.known, replay=self.shows_unreported)

    @cached_property
    def _place(self) -> np.ndarray:
        """For each row, the position of its unit in the forecast, or -1."""
        return self.known.ids.get_indexer(self.whole.ids)[self.whole.unit]


def backtest(
    fit: Fit[Any],
    refit: Callable[[ModelData], Forecaster],
    request: Request,
    cutoff: Any,
    n_windows: int,
    progress: bool,
) -> Backtest:
    """Call `refit` on the rows before each cutoff, and set its forecast beside what happened."""
    whole, horizon = fleet_records(fit, None, None, np.inf), request.periods[-1]
    delays = delays_of(whole, replay=False)
    whole = whole if request.uses_dates or delays else replace(whole, clock=None)
    latest = Hindsight.of(whole, fit.data, cutoff, horizon)
    latest = latest.blind_to_deaths(whole, fit.data, cutoff) if fit.models_deaths else latest
    rows, failures = {}, []
    for number in tqdm(range(1, n_windows + 1), "Back-test", leave=False, disable=not progress):
        try:
            # Earlier windows would only repeat the warnings of the latest.
            with warnings.catch_warnings(action="ignore") if number > 1 else nullcontext():
                window = Window.of(latest.earlier(number - 1), whole, delays, fit.info.is_lifetimes)
                window = replace(window, shows_unreported=number == 1)
                earlier = refit(window.truncate(fit.data))
                found = window.run(earlier, window.known, request).forecast()
        except RecurregError as error:
            if number == 1:
                raise
            failures.append(f"window {number}: {error}")
            continue
        seen = window.as_reported(found.outcomes, request)
        rows[number] = window.aftermath.beside(seen, request.alpha)
        if number == 1:
            first = earlier.results, found, seen, window.aftermath.up_to(request.periods)
    if failures:
        warn(f"The back-test leaves out {count(len(failures), 'window')}, first {failures[0]}")
    return Backtest(*first, windows_table(rows), request.alpha)
