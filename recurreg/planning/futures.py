"""Simulating a fleet's future many times, keeping totals alone."""

from dataclasses import dataclass, fields
from functools import cached_property, reduce

import numpy as np

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import condense
from recurreg.planning.cohorts import Cohort, set_out
from recurreg.planning.law import Law, Units
from recurreg.planning.tally import Rules, Sets, count
from recurreg.simulation.paths import Paths
from recurreg.simulation.repeats import Repeats
from recurreg.simulation.tabulated import TABULATED

#: A batch of simulations holds about this many numbers in an array.
_AT_ONCE = 400_000
_MOST_TASKS = 16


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
        return cls(
            np.vstack(events), np.vstack(costs), reduce(np.add, by_unit), reduce(np.add, totals)
        )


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
        n_entries = len(self.law.oldest) * len(TABULATED)
        size = len(self.units) + len(self.units.exposed.row) + 2 * n_entries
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
        log_risk = law.log_risks(draws, units.x, units.offset, units.baseline)[0]
        log_risk += draws.wear_at(units.number)[0]
        age, baseline = np.empty(len(units)), law.baseline_of(units)
        for cohort, _ in self._cohorts:
            paths = Paths.new(cohort.fleet, law.memory).with_room(len(cohort.sizes))
            set_out(paths, cohort, draws.effects[0], np.empty(len(cohort.units)))
            age[cohort.units] = paths.age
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
    def _cohorts(self) -> list[tuple[Cohort, Rules]]:
        cohorts = Cohort.all_of(self.law, self.units, self.times[-1], self.max_events)
        return [(cohort, self._rules(cohort)) for cohort in cohorts]

    def _task(self, rng: np.random.Generator, sizes: tuple[int, int]) -> Tally:
        n_sims, batch = sizes
        tally = self._batch(min(batch, n_sims), rng)
        for done in range(batch, n_sims, batch):
            tally = Tally.joined([tally, self._batch(min(batch, n_sims - done), rng)])
        return tally

    def _batch(self, n_sims: int, rng: np.random.Generator) -> Tally:
        law, units = self.law, self.units
        n_sets, source = (n_sims, rng) if self.is_uncertain else (1, None)
        draws = law.draw(n_sets, source, self._oldest_needed)
        if any(np.isnan(each).any() for each in (draws.beta, draws.wear, draws.effects)):
            raise RecurregError(
                "The fit has no standard errors to draw from. Pass plug_in=True, or simplify it."
            )
        frailty = np.zeros((n_sims, 0))
        if draws.variance.any():
            shape, rate = units.frailty_posterior(law, draws)
            frailty = rng.gamma(shape, size=(n_sims, len(units))) / rate
        unworn = np.exp(-np.clip(draws.wear, -700, 700)) if draws.wear.any() else draws.wear[:, :0]
        drawn = [np.array(each, order="C") for each in (draws.beta, unworn, draws.effects)]
        events, costs = np.zeros((2, n_sims, len(self.times)))
        by_unit, totals = np.empty((2, len(units))), np.zeros(4)
        for cohort, rules in self._cohorts:
            seeds = rng.integers(2**64, size=(n_sims, 3), dtype=np.uint64)
            sets = Sets._make([seeds, frailty, *drawn, draws.hazard])
            counts = count(cohort, rules, sets, law.memory)
            events, costs = events + counts.events, costs + counts.costs
            # Without maintenance, a path's first row settles its chance of any event.
            chances = counts.told if self._is_serviced else counts.chances
            by_unit[:, cohort.units] = counts.by_unit, chances
            totals += *counts.ages, counts.told.sum() if law.last_number else 0
        if self.costs and self.is_uncertain:
            costs *= 1 + self.costs.error * rng.normal(size=(n_sims, 1))
        return Tally(events, costs, by_unit, totals)

    @property
    def _is_serviced(self) -> bool:
        return bool(len(self.units.serviced[0]))

    def _rules(self, cohort: Cohort) -> Rules:
        law, none = self.law, np.zeros(0)
        limits = np.full(len(cohort.units), float(self.max_events))
        # A path has had an event, or passed the last number observed, once it has had this one.
        telling = np.maximum(cohort.number, law.last_number or 0)
        return Rules(
            self.times,
            np.allclose(np.diff(self.times, prepend=0), self.times[0], rtol=1e-12, atol=0),
            law.oldest,
            law.n_numbered,
            law.repairs,
            self.costs.values if self.costs else none,
            limits if self.max_events < np.inf else none,
            telling if law.last_number or self._is_serviced else telling[:0],
        )
