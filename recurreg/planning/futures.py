"""Simulating a fleet's future many times, keeping totals alone."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints, ragged_range
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import condense, total_by
from recurreg.planning.law import Draws, Law, Units
from recurreg.simulation.events import Start, run
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.repeats import Repeats
from recurreg.simulation.tabulated import TABULATED

#: About this many paths, or entries of hazard tables over 20, are simulated at once.
_AT_ONCE = 50_000
_MOST_TASKS, _MOST_EVENTS = 16, 20_000


@dataclass(frozen=True)
class Costs:
    """What events cost: each a draw from `values`, whose mean has some relative `error`."""

    values: Floats
    error: float = 0.0

    @classmethod
    def observed(cls, costs: Floats) -> "Costs":
        """Take the costs of the events seen so far."""
        error = costs.std() / np.sqrt(len(costs)) / (abs(costs.mean()) or 1)
        return cls(condense(costs), float(error))


@dataclass(frozen=True)
class Tally:
    """What some simulations came to."""

    events: Floats
    costs: Floats
    """Both are simulations by periods."""
    by_unit: Floats
    """Sums over the simulations of each unit's events, and of its chance of any."""
    totals: Floats
    """The time in service, the time and the events past the oldest age observed, and the paths
    that passed the highest event number observed."""

    @classmethod
    def joined(cls, parts: list["Tally"]) -> "Tally":
        """Put simulations together."""
        events, costs, by_unit, totals = ([getattr(p, f.name) for p in parts] for f in fields(cls))
        return cls(np.vstack(events), np.vstack(costs), np.sum(by_unit, 0), np.sum(totals, 0))


@dataclass(frozen=True)
class Futures:
    """The `units` over the periods that end at `times` from now."""

    law: Law
    units: Units
    times: Floats
    costs: Costs | None
    max_events: float
    is_uncertain: bool

    def simulate(self, repeats: Repeats) -> Tally:
        """Run in tasks whose number and seeds do not depend on who computes them."""
        size = (
            len(self.units)
            + len(self.units.serviced[0])
            + len(self.law.oldest) * len(TABULATED) // 20
        )
        batch = max(_AT_ONCE // size, 1)
        n_tasks = min(-(-repeats.number // batch), _MOST_TASKS)
        shares = np.diff(np.linspace(0, repeats.number, n_tasks + 1).astype(int)).tolist()
        return Tally.joined(
            repeats.over(self._task, [(each, batch) for each in shares], "Forecast")
        )

    def next_events(self, probabilities: list[float]) -> Floats:
        """Give quantiles of each unit's time to its next event, at the estimates, with no end."""
        law, units = self.law, self.units
        draws = law.draw(1, None, 20 * self._oldest_needed)
        log_risk, age, baseline = self._at_start(draws)
        shape, rate = (each[0] for each in units.frailty_posterior(law, draws))
        waits = []
        for probability in probabilities:
            needed = rate * np.expm1(-np.log1p(-probability) / shape) * np.exp(-log_risk)
            reached = draws.hazard.next_failure(age, age + np.inf, needed, baseline)
            waits.append(reached - age + units.delay)
        return np.array(waits)

    @property
    def _oldest_needed(self) -> float:
        return float(max(self.units.now.max(), self.law.oldest.max()) + self.times[-1])

    @cached_property
    def _is_even(self) -> bool:
        return np.allclose(np.diff(self.times, prepend=0), self.times[0], rtol=1e-12, atol=0)

    def _period(self, waits: Floats) -> Ints:
        if not self._is_even:
            return np.searchsorted(self.times[:-1], waits)
        return np.minimum(waits / self.times[0], len(self.times) - 1).astype(np.intp)

    def _task(self, rng: np.random.Generator, sizes: tuple[int, int]) -> Tally:
        n_sims, batch = sizes
        tally = self._batch(min(batch, n_sims), rng)
        for done in range(batch, n_sims, batch):
            tally = Tally.joined([tally, self._batch(min(batch, n_sims - done), rng)])
        return tally

    def _at_start(self, draws: Draws) -> tuple[Floats, Floats, Ints]:
        """Give each path's log risk, age and table as the forecast begins."""
        law, units, n_draws = self.law, self.units, len(draws.beta)
        baseline = units.baseline + np.minimum(units.number, law.n_numbered) - 1
        log_risk = law.log_risks(draws, units.x, units.offset, units.baseline)
        log_risk += draws.wear[:, np.minimum(units.number, draws.wear.shape[1]) - 1]
        age = np.tile(units.now, n_draws) - units.ages.clocks(draws.effects).birth
        tables = baseline + len(law.oldest) * np.arange(n_draws)[:, None]
        return log_risk.ravel(), np.maximum(age, 0), tables.ravel()

    def _batch(self, n_sims: int, rng: np.random.Generator) -> Tally:
        law, units, n_units, n_periods = self.law, self.units, len(self.units), len(self.times)
        draws = law.draw(n_sims, rng if self.is_uncertain else None, self._oldest_needed)
        frailty = np.ones(n_sims * n_units)
        if draws.variance.any():
            shape, rate = units.frailty_posterior(law, draws)
            frailty = (rng.gamma(shape) / rate).ravel()
        origin, first_number = (
            np.tile(units.now - units.delay, n_sims),
            np.tile(units.number, n_sims),
        )
        start = Start(
            np.tile(units.now, n_sims), first_number, frailty, units.ages.clocks(draws.effects)
        )
        fleet, process = self._fleet(draws), law.process(draws, n_units)

        (events, costs), counts = np.zeros((2, n_sims * n_periods)), np.zeros(len(origin))
        totals, oldest = np.zeros(4), np.tile(law.oldest, n_sims)
        for turn, rows in enumerate(run(fleet, process, start, self.max_events, rng)):
            failed = np.flatnonzero(rows.event)
            path, length = rows.unit.take(failed), rows.stop - rows.start
            if not turn:  # without maintenance, a path's first row settles its chance of any event
                last_age = rows.age + fleet.stop.take(rows.segment) - rows.start
                rise = draws.hazard(last_age, rows.stratum) - draws.hazard(rows.age, rows.stratum)
                chance = -np.expm1(-rise / rows.leeway)
            period = self._period(rows.stop.take(failed) - origin.take(path))
            cell = path // n_units * n_periods + period
            events += np.bincount(cell, minlength=len(events))
            if self.costs:
                costs += total_by(cell, rng.choice(self.costs.values, len(cell)), len(costs))
            np.add.at(counts, path, 1.0)
            excess = rows.age + length - oldest.take(rows.stratum)
            late_time = np.minimum(np.maximum(excess, 0), length).sum()
            totals[:3] += length.sum(), late_time, np.count_nonzero((excess > 0) & rows.event)
            if turn > _MOST_EVENTS + len(units.serviced[0]) or (
                turn > 200 and turn * len(failed) > 2e7
            ):
                raise RecurregError(
                    f"The forecast explodes: some units fail more than {turn:,} times. Shorten the "
                    "horizon, pass max_events=, or fit a slower exponent or a simpler baseline."
                )
        if law.last_number:
            totals[3] = np.count_nonzero((first_number + counts > law.last_number) & (counts > 0))
        if len(units.serviced[0]):
            chance = counts > 0
        costs = costs.reshape(n_sims, -1)
        if self.costs and self.is_uncertain:
            costs *= 1 + self.costs.error * rng.normal(size=(n_sims, 1))
        by_unit = np.array([counts, chance]).reshape(2, n_sims, n_units).sum(axis=1)
        return Tally(events.reshape(n_sims, -1), costs, by_unit, totals)

    def _fleet(self, draws: Draws) -> Fleet:
        """Lay out each unit's time to come, cut at its preventive actions, once for each draw."""
        law, units, n_draws = self.law, self.units, len(draws.beta)
        end = np.maximum(np.minimum(units.end, units.now - units.delay + self.times[-1]), units.now)
        end = np.where(units.number > self.max_events, units.now, end)
        owner, times = units.serviced
        sizes = np.bincount(owner[times < end[owner]], minlength=len(units)) + 1
        unit, place = ragged_range(0 * sizes, sizes)
        preventive, stop = place < sizes[unit] - 1, end[unit]
        stop[preventive] = times[times < end[owner]]
        shifts = np.arange(n_draws)[:, None]
        return Fleet(
            np.tile(stop, n_draws),
            law.log_risks(draws, units.x, units.offset, units.baseline).take(unit, axis=1).ravel(),
            (np.flatnonzero(place == 0) + len(unit) * shifts).ravel(),
            np.tile(end[unit], n_draws),
            np.tile(preventive, n_draws),
            (units.baseline[unit] + len(law.oldest) * shifts).ravel(),
        )
