"""Simulate many futures of a fleet, and keep the total of each period in each future."""

from dataclasses import dataclass, fields
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import condense
from recurreg.planning.cohorts import Cohort
from recurreg.planning.counts import Totals
from recurreg.planning.intensity import CalendarPaths, Draws, FittedIntensity, Units
from recurreg.planning.mortality import Survivors, count_exits, draw_fates, with_exits, with_fates
from recurreg.planning.retirements import Retirements
from recurreg.planning.tally import count
from recurreg.planning.turns import COUNT, STREAMS, DrawArrays, Rules
from recurreg.seeded_runs import SeededRuns
from recurreg.simulation.tabulated import TABULATED

#: A batch of simulations holds about this many numbers in an array.
_AT_ONCE = 400_000
_MOST_TASKS = 16


@dataclass(frozen=True)
class Costs:
    """The cost of an event: a draw from `values`, whose mean has a relative standard `error`."""

    values: Floats
    error: float = 0.0

    @classmethod
    def observed(cls, costs: Floats, weights: Floats | None = None) -> "Costs":
        """Use the costs of the events observed so far, with any frequency `weights`."""
        mean = np.average(costs, weights=weights)
        variance = np.average((costs - mean) ** 2, weights=weights)
        error = np.sqrt(variance / (len(costs) if weights is None else weights.sum()))
        return cls(condense(costs, weights), float(error / (abs(mean) or 1)))


@dataclass(frozen=True)
class Tally:
    """The outcome of a number of simulations."""

    events: Floats
    """The number of events, with a row for each simulation and a column for each period."""
    costs: Floats
    """The cost of those events, in the same layout."""
    deaths: Floats
    """The number of deaths, or of retirements, in the same layout."""
    totals: Floats
    """The fields of `Totals`, summed over the simulations."""

    @classmethod
    def joined(cls, parts: list["Tally"]) -> "Tally":
        """Combine the outcomes of several batches of simulations."""
        events, costs, deaths, totals = ([getattr(p, f.name) for p in parts] for f in fields(cls))
        return cls(np.vstack(events), np.vstack(costs), np.vstack(deaths), reduce(np.add, totals))


@dataclass(frozen=True)
class Futures:
    """Everything needed to simulate some `units` over the periods that end at `times` from now."""

    law: FittedIntensity
    units: Units
    times: Floats
    costs: Costs | None
    max_events: float
    is_uncertain: bool
    calendar: CalendarPaths | None = None
    retirements: Retirements | None = None

    def simulate(self, repeats: SeededRuns) -> Tally:
        """Run the simulations, in tasks whose sizes and seeds do not depend on ``n_jobs``."""
        n_tasks = min(-(-repeats.number // self.batch), _MOST_TASKS)
        edges = np.linspace(0, repeats.number, n_tasks + 1).astype(int)
        shares = np.split(np.arange(repeats.number), edges[1:-1])
        return Tally.joined(repeats.over(self._task, shares, "Forecast"))

    @cached_property
    def batch(self) -> int:
        """The number of simulations that are held in memory at once."""
        n_entries = len(self.law.oldest) * len(TABULATED)
        n_paths = sum(len(cohort.units) for cohort, _ in self.cohorts)
        return max(_AT_ONCE // (n_paths + len(self.units.exposed.row) + 2 * n_entries), 1)

    @property
    def oldest_needed(self) -> float:
        """The age up to which the baselines are tabulated."""
        return float(max(self.units.now.max(), self.law.oldest.max()) + self.times[-1])

    @cached_property
    def cohorts(self) -> list[tuple[Cohort, Rules]]:
        """The units in groups, as arrays that compiled code can read."""
        cohorts = Cohort.all_of(self.law, self.units, self.times[-1], self.max_events)
        return [(cohort, self._rules(cohort)) for cohort in cohorts]

    @cached_property
    def survivors(self) -> Survivors:
        """The units' pasts, as a law with deaths needs them."""
        return Survivors.of(self.law, self.units)

    def draw(self, n_sims: int, rng: np.random.Generator) -> tuple[Draws, DrawArrays]:
        """Draw the parameters of some futures. The caller adds the seeds and the frailties."""
        n_sets, source = (n_sims, rng) if self.is_uncertain else (1, None)
        draws = self.law.draw(n_sets, source, self.oldest_needed)
        if any(np.isnan(each).any() for each in (draws.beta, draws.wear, draws.effects)):
            raise RecurregError(
                "The fit has no standard errors to draw from. Pass plug_in=True, or simplify it."
            )
        if draws.beta.shape[1] != self.units.x.shape[1]:  # compiled code would not notice
            raise RecurregError("The estimates do not match the covariates. Fit the model again.")
        inverse_event_risk = (
            np.exp(-np.clip(draws.wear, -700, 700)) if draws.wear.any() else draws.wear[:, :0]
        )
        oldest = np.tile(self.law.oldest, n_sets) if draws.oldest is None else draws.oldest
        drawn = (draws.beta, inverse_event_risk, draws.effects, draws.repeats, oldest)
        blank = np.zeros((0, 0), np.uint64), np.zeros(0), np.zeros((n_sims, 0))
        hazard = self.calendar.correct(draws.hazard, source) if self.calendar else draws.hazard
        arrays = [*blank, *(np.array(x, order="C") for x in drawn), hazard, np.zeros((n_sims, 0))]
        return draws, DrawArrays._make([*arrays, np.zeros((n_sims, 2, 0)), draws.reductions])

    def _task(self, rng: np.random.Generator, numbers: Ints) -> Tally:
        tally = self._batch(numbers[: self.batch], rng)
        for done in range(self.batch, len(numbers), self.batch):
            tally = Tally.joined([tally, self._batch(numbers[done : done + self.batch], rng)])
        return tally

    def _batch(self, numbers: Ints, rng: np.random.Generator) -> Tally:
        n_sims = len(numbers)
        draws, sets = self.draw(n_sims, rng)
        if self.calendar:
            sets = sets._replace(calendar=self.calendar.values.take(numbers, axis=0, mode="wrap"))
        prospects = draws.deaths and self.survivors.prospects(draws, draws.deaths)
        is_gamma = draws.variance.any() and not prospects
        posterior = self.units.frailty_posterior(self.law, draws) if is_gamma else None
        events, costs, deaths = np.zeros((3, n_sims, len(self.times)))
        shared = None
        if posterior and self.units.sites is not None:
            shared = self.units.draw_site_frailties(*posterior, n_sims, rng)
        totals, source = np.zeros(len(Totals._fields)), rng if self.is_uncertain else None
        retiring = self.retirements and self.retirements.draw(n_sims, self.times[-1], source)
        for cohort, rules in self.cohorts:
            if shared is not None:
                sets = sets._replace(frailty=shared.take(cohort.units, axis=1))
            elif posterior:
                shape, rate = (each.take(cohort.units, axis=1) for each in posterior)
                sets = sets._replace(frailty=rng.gamma(shape, size=(n_sims, shape.shape[1])) / rate)
            if prospects:
                logs, lifetimes = draw_fates(prospects, cohort.units, n_sims, rng)
                sets = with_fates(sets, cohort, logs, lifetimes)
            elif retiring:
                lifetimes = retiring.lifetimes(self.units, cohort.units, rng)
                sets = with_exits(sets, cohort, lifetimes)
            if prospects or retiring:
                deaths += count_exits(self.units, cohort.units, lifetimes, self.times)
            sets = sets._replace(seeds=draw_seeds(n_sims, rng))
            counts = count(cohort, rules, sets, self.law.memory)
            events, costs = events + counts.events, costs + counts.costs
            totals += counts.totals
        if self.costs and self.is_uncertain:
            costs *= 1 + self.costs.error * rng.normal(size=(n_sims, 1))
        return Tally(events, costs, deaths, totals)

    def _rules(self, cohort: Cohort) -> Rules:
        law, none = self.law, np.zeros(0)
        limits = np.full(len(cohort.units), float(self.max_events))
        sizes = [len(each) for each in law.unwatched] or [0] * len(law.oldest)
        return Rules(
            COUNT,
            self.times,
            np.allclose(np.diff(self.times, prepend=0), self.times[0], rtol=1e-12, atol=0),
            len(law.oldest),
            np.vstack([np.zeros((0, 2)), *law.unwatched]).copy(),
            np.cumsum([0, *sizes]),
            law.n_numbered,
            law.repairs,
            self.costs.values if self.costs else none,
            limits if self.max_events < np.inf else none,
            law.last_number or 0,
            np.maximum(cohort.number, law.last_number or 0),
            self.calendar.ends if self.calendar else none,
        )


def draw_seeds(n_sims: int, rng: np.random.Generator) -> NDArray[np.uint64]:
    """Draw a seed for each stream of random numbers in each future."""
    return rng.integers(2**64, size=(n_sims, len(STREAMS)), dtype=np.uint64)
