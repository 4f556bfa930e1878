"""The variances of predicted curves, from their influence functions.

To first order, the error of every curve is a sum of terms. Each `Term` is a factor at time t,
multiplied by the integral up to t of some weights against the errors of the causes' hazards. Those
errors are then expressed through the errors of the kinds' plain hazards, of `p_known` and of the
coefficients.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from recurreg._base import Floats, Ints
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.additive.hazards import Departure, Marginals, Outcomes
from recurreg.numerics.additive.risk_means import reciprocal
from recurreg.numerics.blocks import blocks
from recurreg.numerics.running_variance import Changes


class Term(NamedTuple):
    """One term of a linearised curve: a `factor` by cell, and `weights` by cause and cell.

    Weights that are the same in every cell have a single column.
    """

    factor: Floats
    weights: Floats


def hazard_terms(outcomes: Outcomes, cause: int) -> list[Term]:
    """Linearise a cause's cumulative hazard."""
    n_causes, n_cells = outcomes.cumulative.shape
    return [Term(np.broadcast_to(1.0, n_cells), np.eye(n_causes)[:, [cause]])]


def survival_terms(outcomes: Outcomes, cause: int = 0) -> list[Term]:
    """Linearise the survival, which is the same for any `cause`."""
    return [Term(-outcomes.survival, np.broadcast_to(outcomes.leverage, outcomes.hazard.shape))]


def incidence_terms(outcomes: Outcomes, cause: int) -> list[Term]:
    """Linearise a cause's cumulative incidence.

    The cause's own hazard raises it, and every cause's hazard lowers its later increments.
    """
    incidence, ((ones, own),) = outcomes.incidence[cause], hazard_terms(outcomes, cause)
    return [
        Term(ones, own * outcomes.before + incidence * outcomes.leverage),
        Term(-incidence, survival_terms(outcomes)[0].weights),
    ]


@dataclass(frozen=True)
class Sources:
    """The independent sources of error: some `groups` of rows, or without them each event."""

    equations: Equations
    groups: Ints | None
    scale: Floats
    """The factor by which each row's influence is multiplied."""
    fixed: Floats
    """A column for each source: its influence on `p_known` and on the causes' coefficients."""

    @classmethod
    def of(
        cls, equations: Equations, blend: Floats, scale: Floats, groups: Ints | None
    ) -> "Sources":
        """Work out the influence of each source."""
        if groups is None:
            return cls(equations, groups, scale, equations.event_influence(scale, blend))
        influence = equations.group_influence(groups, scale)
        return cls(equations, groups, scale, block_diag(1, blend) @ influence)

    def variances(
        self, marginals: Marginals, stratum: int, unit: Departure, wanted: Ints
    ) -> "Variances":
        """Prepare to compute the variances of a `unit`'s curves at the `wanted` cells."""
        by_source = _EventVariances if self.groups is None else _GroupVariances
        return by_source(self, marginals, stratum, unit, wanted)


class Variances(ABC):
    """Computes the variances of one stratum's curves. See `Sources.variances`."""

    def __init__(
        self, sources: Sources, marginals: Marginals, stratum: int, unit: Departure, wanted: Ints
    ) -> None:
        self._sources, self._equations = sources, sources.equations
        self._unit, self._wanted = unit, wanted
        begin, n_cells = self._equations.grid.bounds[stratum], 2 * unit.spent.shape[1]
        self._cells, self._plain = slice(begin, begin + n_cells), marginals.plain[:, :n_cells]
        self._loading = None if marginals.loading is None else marginals.loading[:, :n_cells]

    def __call__(self, terms: list[Term]) -> Floats:
        """Give the variance of a curve."""
        masking, size = self._equations.masking, len(self._equations.x)
        factors, by_kind = self._on_plain_hazards(terms)
        # The curve's derivatives with respect to p_known, and to the coefficients that it uses.
        causes = np.flatnonzero(np.any([term.weights.any(axis=1) for term in terms], axis=0))
        used = np.append(0, 1 + size * causes[:, None] + np.arange(size))
        slopes, times = np.empty((len(used), len(self._wanted))), self._wanted // 2
        by_p_known = masking.signs / masking.shares
        slopes[0] = sum(
            factor * (by_p_known @ _integral(weights, self._plain, self._wanted))
            for factor, weights in zip(factors, by_kind, strict=True)
        )
        # A departure rises only in the intervals, which are every other cell.
        in_intervals = [term.weights[causes, ::2] for term in terms]
        for place, departure in enumerate(self._unit):
            slopes[1 + place :: size] = sum(
                factor * _integral(weights, departure, times)
                for factor, weights in zip(factors, in_intervals, strict=False)
            )
        fixed = self._sources.fixed
        fixed = fixed if len(used) == len(fixed) else fixed[used]
        return self._variance(factors, by_kind, fixed, slopes)

    @abstractmethod
    def _variance(
        self, factors: list[Floats], by_kind: list[Floats], fixed: Floats, slopes: Floats
    ) -> Floats:
        """Sum the sources' squared influences at each wanted cell.

        A source moves the plain hazards, which enter through the `factors` and the weights
        `by_kind`. It also moves the parameters by its column of `fixed`, and they enter through
        the `slopes`.
        """

    def _on_plain_hazards(self, terms: list[Term]) -> tuple[list[Floats], list[Floats]]:
        """Rewrite the terms as factors at the wanted cells and weights on the plain hazards.

        The optimal hazard is the plain one minus ``loading(t) * discrepancy(t)``. Integrating that
        by parts gives one more term, in the discrepancy itself.
        """
        signs, loading, wanted = self._equations.masking.signs[:, None], self._loading, self._wanted
        factors = [term.factor[wanted] for term in terms]
        by_kind = [np.pad(x.weights, [(0, len(signs) - len(x.weights)), (0, 0)]) for x in terms]
        if loading is None:
            return factors, by_kind
        leftover = np.zeros(len(wanted))
        for factor, (_, weights), on_kinds in zip(factors, terms, by_kind, strict=True):
            turned = loaded = (weights * loading).sum(axis=0)
            if weights.shape[1] > 1:
                turned = np.cumsum((weights * np.diff(loading, prepend=0)).sum(axis=0))
                on_kinds -= signs * (loaded - turned)
            leftover -= factor * turned.take(wanted)
        return [*factors, leftover], [*by_kind, signs]


class _EventVariances(Variances):
    """Each event is a source of its own, whose influence on a plain hazard is a single step."""

    def _variance(
        self, factors: list[Floats], by_kind: list[Floats], fixed: Floats, slopes: Floats
    ) -> Floats:
        equations, own = self._equations, self._equations.events_in(self._cells)
        kinds, cells = equations.event_kinds[own], equations.event_cells[own] - self._cells.start
        sizes = equations.event_steps[own] * self._sources.scale.take(equations.events[own])
        steps = [np.broadcast_to(x, self._plain.shape)[kinds, cells] * sizes for x in by_kind]
        n_past, totals = np.searchsorted(cells, self._wanted, "right"), np.zeros(len(cells) + 1)

        def so_far(by_event: Floats) -> Floats:
            np.cumsum(by_event, out=totals[1:])
            return totals.take(n_past)

        variance, covariance = np.empty(len(self._wanted)), fixed @ fixed.T
        for part in blocks(len(variance)):
            variance[part] = np.einsum("pk,pk->k", covariance @ slopes[:, part], slopes[:, part])
        for step, factor in zip(steps, factors, strict=True):
            direct = sum(x * so_far(step * y) for x, y in zip(factors, steps, strict=True))
            cross = sum(x * so_far(step * y) for x, y in zip(slopes, fixed[:, own], strict=True))
            variance += factor * (direct + 2 * cross)
        return np.maximum(variance, 0)


class _GroupVariances(Variances):
    """Each group of rows is a source: its events, less those that the fit expects of it."""

    def __init__(
        self, sources: Sources, marginals: Marginals, stratum: int, unit: Departure, wanted: Ints
    ) -> None:
        super().__init__(sources, marginals, stratum, unit, wanted)
        assert sources.groups is not None
        grid, n_cells = sources.equations.grid, self._plain.shape[1]
        begin, end = grid.bounds[stratum : stratum + 2]
        rows = np.flatnonzero((grid.last >= begin) & (grid.last < end) & (sources.scale > 0))
        self._rows, self._first = rows, np.minimum(grid.first[rows] - begin, n_cells)
        self._last = np.minimum(grid.last[rows] - begin, n_cells - 1)
        cells = np.append(self._first, self._last)
        self._changes = Changes.of(np.tile(sources.groups[rows], 2), cells, wanted)

    def _variance(
        self, factors: list[Floats], by_kind: list[Floats], fixed: Floats, slopes: Floats
    ) -> Floats:
        equations, kind = self._equations, self._equations.kind[self._rows]
        per_head = reciprocal(equations.means.at_risk[self._cells])
        on_events = [weights * per_head for weights in by_kind]
        # A row's compensator is the baseline plus, for each kind, its excess hazard times its time
        # at risk.
        widths, means = equations.grid.widths[self._cells], equations.means.by_cell[:, self._cells]
        baseline = np.diff(self._plain, prepend=0) - (equations.plain @ means) * widths
        excess = (equations.plain @ equations.x[:, self._rows])[: None if len(means) else 0]
        loads = np.vstack([np.ones(len(kind)), excess])
        rates = [
            np.vstack([(each * baseline).sum(axis=0), (each * widths)[: len(excess)]])
            for each in on_events
        ]
        so_far = [np.pad(np.cumsum(each, axis=1), [(0, 0), (1, 0)]) for each in rates]
        entering, leaving = (
            np.vstack([*((each[:, cells] * loads).sum(axis=0) for each in so_far), -loads])
            for cells in (self._first, self._last + 1)
        )
        observed = (kind >= 0) / equations.masking.shares[kind]
        leaving[: len(on_events)] -= [each[kind, self._last] * observed for each in on_events]
        steps = np.hstack([entering, -leaving]) * np.tile(self._sources.scale[self._rows], 2)
        by_load = [x * y[:, self._wanted + 1] for x, y in zip(factors, so_far, strict=True)]
        basis = np.vstack([*factors, np.sum(by_load, axis=0)])
        return self._changes.variance(steps, basis, fixed.T.copy(), slopes)


def _integral(weights: Floats, cumulative: Floats, wanted: Ints) -> Floats:
    """Integrate `weights` against `cumulative` along the last axis, up to each `wanted` place."""
    if weights.shape[-1] == 1:
        return weights * cumulative.take(wanted, axis=-1)
    return np.cumsum(weights * np.diff(cumulative, prepend=0), axis=-1).take(wanted, axis=-1)
