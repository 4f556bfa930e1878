"""Simulating a fleet's future many times, keeping totals alone."""

from dataclasses import dataclass, fields
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import condense
from recurreg.planning.cohorts import Cohort
from recurreg.planning.counts import Totals
from recurreg.planning.intensity import Draws, FittedIntensity, Units
from recurreg.planning.tally import count
from recurreg.planning.turns import COUNT, STREAMS, DrawArrays, Rules
from recurreg.seeded_runs import SeededRuns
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
    def observed(cls, costs: Floats, weights: Floats | None = None) -> "Costs":
        """Take the costs of the events seen so far, with any frequency `weights`."""
        mean = np.average(costs, weights=weights)
        variance = np.average((costs - mean) ** 2, weights=weights)
        error = np.sqrt(variance / (len(costs) if weights is None else weights.sum()))
        return cls(condense(costs, weights), float(error / (abs(mean) or 1)))


@dataclass(frozen=True)
class Tally:
    """What some simulations came to."""

    events: Floats
    costs: Floats
    """Both are simulations by periods."""
    totals: Floats
    """The values of `Totals`."""

    @classmethod
    def joined(cls, parts: list["Tally"]) -> "Tally":
        """Put simulations together."""
        events, costs, totals = ([getattr(p, f.name) for p in parts] for f in fields(cls))
        return cls(np.vstack(events), np.vstack(costs), reduce(np.add, totals))


@dataclass(frozen=True)
class Futures:
    """The `units` over the periods that end at `times` from now."""

    law: FittedIntensity
    units: Units
    times: Floats
    costs: Costs | None
    max_events: float
    is_uncertain: bool

    def simulate(self, repeats: SeededRuns) -> Tally:
        """Run in tasks whose number and seeds do not depend on who computes them."""
        n_tasks = min(-(-repeats.number // self.batch), _MOST_TASKS)
        shares = np.diff(np.linspace(0, repeats.number, n_tasks + 1).astype(int)).tolist()
        return Tally.joined(repeats.over(self._task, shares, "Forecast"))

    @cached_property
    def batch(self) -> int:
        """How many simulations are made at once."""
        n_entries = len(self.law.oldest) * len(TABULATED)
        n_paths = sum(len(cohort.units) for cohort, _ in self.cohorts)
        return max(_AT_ONCE // (n_paths + len(self.units.exposed.row) + 2 * n_entries), 1)

    @property
    def oldest_needed(self) -> float:
        """The age up to which the baselines are tabulated."""
        return float(max(self.units.now.max(), self.law.oldest.max()) + self.times[-1])

    @cached_property
    def cohorts(self) -> list[tuple[Cohort, Rules]]:
        """The units, laid out for compiled code."""
        cohorts = Cohort.all_of(self.law, self.units, self.times[-1], self.max_events)
        return [(cohort, self._rules(cohort)) for cohort in cohorts]

    def draw(self, n_sims: int, rng: np.random.Generator) -> tuple[Draws, DrawArrays]:
        """Draw the parameters of some futures, and lay them out, with no seeds or frailties yet."""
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
        return draws, DrawArrays._make(
            [*blank, *(np.array(x, order="C") for x in drawn), draws.hazard]
        )

    def _task(self, rng: np.random.Generator, n_sims: int) -> Tally:
        tally = self._batch(min(self.batch, n_sims), rng)
        for done in range(self.batch, n_sims, self.batch):
            tally = Tally.joined([tally, self._batch(min(self.batch, n_sims - done), rng)])
        return tally

    def _batch(self, n_sims: int, rng: np.random.Generator) -> Tally:
        draws, sets = self.draw(n_sims, rng)
        posterior = self.units.frailty_posterior(self.law, draws) if draws.variance.any() else None
        events, costs = np.zeros((2, n_sims, len(self.times)))
        totals = np.zeros(len(Totals._fields))
        for cohort, rules in self.cohorts:
            if posterior:
                shape, rate = (each.take(cohort.units, axis=1) for each in posterior)
                sets = sets._replace(frailty=rng.gamma(shape, size=(n_sims, shape.shape[1])) / rate)
            sets = sets._replace(seeds=draw_seeds(n_sims, rng))
            counts = count(cohort, rules, sets, self.law.memory)
            events, costs = events + counts.events, costs + counts.costs
            totals += counts.totals
        if self.costs and self.is_uncertain:
            costs *= 1 + self.costs.error * rng.normal(size=(n_sims, 1))
        return Tally(events, costs, totals)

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
        )


def draw_seeds(n_sims: int, rng: np.random.Generator) -> NDArray[np.uint64]:
    """Seed each stream of each future."""
    return rng.integers(2**64, size=(n_sims, len(STREAMS)), dtype=np.uint64)
