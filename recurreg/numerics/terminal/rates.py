"""The two rates of the joint frailty model, of events and of death, at a frailty of 1.

Each is a baseline times exp(b'x). A rate gives the likelihood two things: the sum of its logs at
the observed times, and each unit's integral of it, which we call the number *due*.

A rate's parameters are its coefficients and then any of a Weibull baseline. The jumps of a step
baseline are kept apart, since there may be as many of them as there are events.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by


@dataclass(frozen=True)
class Exposed:
    """The spells at risk of one kind of occurrence, sorted by `owner`, and the occurrences."""

    n_owners: int
    owner: Ints
    start: Floats
    stop: Floats
    x: Floats
    """The centred covariates: columns by spells."""
    offset: Floats
    spell: Ints
    time: Floats
    weight: Floats
    """The spell, time and weight of each occurrence."""

    @cached_property
    def observed(self) -> Floats:
        """The weight of the occurrences in each spell."""
        return total_by(self.spell, self.weight, len(self.owner))

    def by_owner(self, values: Floats) -> Floats:
        """Sum each row of `values` over each owner's spells."""
        sums = [total_by(self.owner, row, self.n_owners) for row in values]
        return np.reshape(sums, (len(values), self.n_owners))


class WeibullRate:
    """A baseline whose integral is ``exp(level + shape * (log(t) - pivot))``."""

    n_jumps = 0

    def __init__(self, exposed: Exposed) -> None:
        self.exposed, self.total = exposed, float(exposed.weight.sum())
        self.pivot = float(exposed.weight @ np.log(exposed.time) / self.total)
        ends = np.array([exposed.start, exposed.stop])
        self.signs = np.array([[-1.0], [1.0]]) * (ends > 0)
        self.logs = np.log(np.where(ends > 0, ends, np.exp(self.pivot))) - self.pivot
        self.columns = np.vstack([exposed.x, np.ones(len(exposed.owner))])

    def start(self, weights: Floats) -> tuple[Floats, Floats]:
        """Give the parameters of the best constant rate, for owners with some `weights`."""
        params = np.append(np.zeros(len(self.columns)), 1.0)
        params[-2] = np.log(self.total / (weights @ self.at(params, np.zeros(0)).due))
        return params, np.zeros(0)

    def at(self, params: Floats, log_jumps: Floats) -> "WeibullPoint":
        """Evaluate the rate."""
        return WeibullPoint(self, params)


class WeibullPoint:
    """A Weibull rate at some parameters: the coefficients, the level and the shape."""

    def __init__(self, rate: WeibullRate, params: Floats) -> None:
        self.rate, self.shape, exposed = rate, params[-1], rate.exposed
        log_risk = params[:-1] @ rate.columns + exposed.offset
        self._ends = rate.signs * np.exp(log_risk + self.shape * rate.logs)
        self._by_spell = self._ends.sum(axis=0)
        self.due = total_by(exposed.owner, self._by_spell, exposed.n_owners)
        # The pivot is the mean log time of the occurrences, so their log times drop out.
        self.loglike = exposed.observed @ log_risk + rate.total * (np.log(self.shape) - rate.pivot)
        self.score = np.append(rate.columns @ exposed.observed, rate.total / self.shape)

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of `due`: parameters by owners."""
        return self.rate.exposed.by_owner(self._spell_slopes)

    def curvature(self, pull: Floats) -> Floats:
        """Give the Hessian of ``pull @ due - loglike``."""
        rate, pull = self.rate, pull[self.rate.exposed.owner]
        curvature = np.empty((len(self.score), len(self.score)))
        curvature[:-1] = (rate.columns * pull) @ self._spell_slopes.T
        curvature[-1, :-1] = curvature[:-1, -1]
        curvature[-1, -1] = (self._ends * rate.logs**2).sum(axis=0) @ pull
        curvature[-1, -1] += rate.total / self.shape**2
        return curvature

    def score_by_owner(self) -> Floats:
        """Split `score` among the owners: parameters by owners."""
        rate, exposed = self.rate, self.rate.exposed
        by_shape = exposed.weight * (1 / self.shape + np.log(exposed.time) - rate.pivot)
        by_spell = total_by(exposed.spell, by_shape, len(exposed.owner))
        return exposed.by_owner(np.vstack([rate.columns * exposed.observed, by_spell]))

    @cached_property
    def _spell_slopes(self) -> Floats:
        by_shape = (self._ends * self.rate.logs).sum(axis=0)
        return np.vstack([self.rate.columns * self._by_spell, by_shape])


class StepRate:
    """A baseline that jumps at each observed time.

    Times between which no spell starts or stops have the same risk set. Their jumps are then in
    proportion to their counts, so each such run of times, or *cell*, needs only one parameter.
    """

    def __init__(self, exposed: Exposed) -> None:
        self.exposed = exposed
        self.times, self.place = np.unique(exposed.time, return_inverse=True)
        self.n_tied = total_by(self.place, exposed.weight)
        # A spell that starts at 0 is at risk at time 0 itself.
        ends = np.array([np.where(exposed.start > 0, exposed.start, -1), exposed.stop])
        n_passed = np.searchsorted(self.times, ends, "right")
        is_edge = np.zeros(len(self.times) + 1, dtype=bool)
        is_edge[n_passed] = is_edge[0] = True
        cells = np.cumsum(is_edge) - 1
        self.cell, self.counts = cells[:-1], total_by(cells[:-1], self.n_tied)
        self.n_jumps = len(self.counts)
        self.shares = self.n_tied / self.counts[self.cell]
        self.constant = float(self.n_tied @ np.log(self.shares))
        # A spell's integral is the running total of the jumps at its stop, less that at its start.
        n_cells = cells[n_passed].T
        self._spell, is_stop = np.nonzero(n_cells)
        self._signs, self._last_cell = 2.0 * is_stop - 1, n_cells[n_cells > 0] - 1
        self._bounds = np.searchsorted(exposed.owner[self._spell], np.arange(exposed.n_owners + 1))
        self.n_cells = n_cells.T

    def start(self, weights: Floats) -> tuple[Floats, Floats]:
        """Give coefficients of 0 and Nelson and Aalen's jumps, for owners with some `weights`."""
        params = np.zeros(len(self.exposed.x))
        at_risk = self.at(params, np.zeros(self.n_jumps)).gather(weights[:, None])[:, 0]
        return params, np.log(self.counts / at_risk)

    def at(self, params: Floats, log_jumps: Floats) -> "StepPoint":
        """Evaluate the rate."""
        return StepPoint(self, params, log_jumps)

    def integrator(self, risk: Floats) -> csr_array:
        """Give the matrix that turns running totals of the jumps into the owners' integrals."""
        entries = (risk[self._spell] * self._signs, self._last_cell, self._bounds)
        return csr_array(entries, (self.exposed.n_owners, self.n_jumps))

    def at_risk(self, values: Floats) -> Floats:
        """Sum `values`, one for each spell, over the spells at risk in each cell."""
        changes = total_by(self._last_cell, values[self._spell] * self._signs, self.n_jumps)
        return np.cumsum(changes[::-1])[::-1]


class StepPoint:
    """A step rate at some coefficients and jumps."""

    def __init__(self, rate: StepRate, params: Floats, log_jumps: Floats) -> None:
        self.rate, self.jumps, exposed = rate, np.exp(log_jumps), rate.exposed
        log_risk = params @ exposed.x + exposed.offset
        self._risk = np.exp(log_risk)
        before, after = np.append(0, np.cumsum(self.jumps))[rate.n_cells]
        self._by_spell = self._risk * (after - before)
        self.due = total_by(exposed.owner, self._by_spell, exposed.n_owners)
        self.loglike = exposed.observed @ log_risk + rate.counts @ log_jumps + rate.constant
        self.score = exposed.x @ exposed.observed

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of `due`: coefficients by owners."""
        return self.rate.exposed.by_owner(self.rate.exposed.x * self._by_spell)

    def curvature(self, pull: Floats) -> Floats:
        """Give the Hessian of ``pull @ due`` by the coefficients."""
        exposed = self.rate.exposed
        return (exposed.x * (self._by_spell * pull[exposed.owner])) @ exposed.x.T

    def score_by_owner(self) -> Floats:
        """Split `score` among the owners: coefficients by owners."""
        return self.rate.exposed.by_owner(self.rate.exposed.x * self.rate.exposed.observed)

    def jump_scores(self, moves: Floats, pull: Floats) -> Floats:
        """Differentiate each owner's ``loglike - pull * due`` along `moves` of the log jumps."""
        exposed, at_times = self.rate.exposed, moves[self.rate.cell[self.rate.place]]
        owners = exposed.owner[exposed.spell]
        observed = [total_by(owners, exposed.weight * each, len(pull)) for each in at_times.T]
        return observed - self.spread(moves).T * pull

    def mixed_curvature(self, pull: Floats) -> Floats:
        """Give the second derivatives of ``pull @ due``: log jumps by coefficients."""
        exposed = self.rate.exposed
        sums = [self.rate.at_risk(row) for row in exposed.x * (self._risk * pull[exposed.owner])]
        return (np.reshape(sums, (len(sums), len(self.jumps))) * self.jumps).T

    def spread(self, moves: Floats) -> Floats:
        """Turn columns of small `moves` of the log jumps into the changes of `due`."""
        return self._integrator @ np.cumsum(moves * self.jumps[:, None], axis=0)

    def gather(self, pulls: Floats) -> Floats:
        """Differentiate ``pull @ due`` by the log jumps, for each column of `pulls`."""
        changes = self._transposed @ pulls
        return np.cumsum(changes[::-1], axis=0)[::-1] * self.jumps[:, None]

    @cached_property
    def _integrator(self) -> csr_array:
        return self.rate.integrator(self._risk)

    @cached_property
    def _transposed(self) -> csr_array:
        return self._integrator.T
