"""The variances of predicted curves, from their influence functions.

To first order, the error of every curve is a sum of terms. Each `Term` is a factor at time t,
multiplied by the integral up to t of some weights against the errors of the causes' hazards. Those
errors are then expressed through the errors of the kinds' plain hazards, of `p_known` and of the
coefficients.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.additive.hazards import Marginals, Outcomes
from recurreg.numerics.running_variance import Changes


class Term(NamedTuple):
    """One term of a linearised curve: a `factor` by cell, and `weights` by cause and cell."""

    factor: Floats
    weights: Floats


def hazard_terms(outcomes: Outcomes, cause: int) -> list[Term]:
    """Linearise a cause's cumulative hazard."""
    ones = np.ones(len(outcomes.survival))
    return [Term(ones, np.outer(np.arange(len(outcomes.hazard)) == cause, ones))]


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
    """The independent sources of error: each event by itself, or groups of rows."""

    groups: Ints
    scale: Floats
    """The factor by which each row's influence is multiplied."""
    fixed: Floats
    """A row for each source: its influence on `p_known` and on the causes' coefficients."""
    are_events: bool

    @classmethod
    def of(
        cls, equations: Equations, blend: Floats, scale: Floats, groups: Ints | None
    ) -> "Sources":
        """Work out the influence of each of the `groups`, or without them of each event."""
        if groups is None:
            influence = equations.event_influence() * scale[equations.events]
        else:
            influence = equations.group_influence(groups, scale)
        fixed = np.column_stack([influence[0], influence[1:].T @ blend.T])
        numbers = np.cumsum(equations.kind >= 0) - 1 if groups is None else groups
        return cls(numbers, scale, fixed, groups is None)


class Variances:
    """Computes the variances of one stratum's curves at the `wanted` cells.

    `exposure` gives the covariates of the unit to predict for, as `Hazards.exposure` returns them.
    """

    def __init__(
        self,
        equations: Equations,
        sources: Sources,
        marginals: Marginals,
        stratum: int,
        exposure: Floats,
        wanted: Ints,
    ) -> None:
        self._equations, self._sources, self._wanted = equations, sources, wanted
        grid, n_cells = equations.grid, exposure.shape[1]
        begin, end = grid.bounds[stratum : stratum + 2]
        self._cells, self._exposure = slice(begin, begin + n_cells), np.diff(exposure, prepend=0)
        self._jumps = np.diff(marginals.plain[:, :n_cells], prepend=0)
        self._loading = marginals.loading[:, :n_cells]
        is_used = (grid.last >= begin) & (grid.last < end) & (sources.scale > 0)
        self._rows = rows = np.flatnonzero(
            is_used & ((equations.kind >= 0) | (not sources.are_events))
        )
        self._first = np.minimum(grid.first[rows] - begin, n_cells)
        self._last = np.minimum(grid.last[rows] - begin, n_cells - 1)
        groups, cells = sources.groups[rows], self._last
        if not sources.are_events:
            groups, cells = np.tile(groups, 2), np.append(self._first, cells)
        self._changes = Changes.of(groups, cells, wanted)

    def __call__(self, terms: list[Term]) -> Floats:
        """Give the variance of a curve."""
        equations, wanted, masking = self._equations, self._wanted, self._equations.masking
        factors, by_kind = self._on_plain_hazards(terms)

        def at_wanted(integrands: list[Floats]) -> Floats:
            pairs = zip(factors, integrands, strict=False)
            return np.sum([f * np.cumsum(each, axis=-1)[..., wanted] for f, each in pairs], axis=0)

        by_p_known = self._jumps * (masking.signs / masking.shares)[:, None]
        slopes = np.vstack(
            [
                at_wanted([(weights * by_p_known).sum(axis=0) for weights in by_kind]),
                *(
                    at_wanted([term.weights[cause] * self._exposure for term in terms])
                    for cause in range(masking.n_causes)
                ),
            ]
        )
        per_head = [weights * equations.per_head[self._cells] for weights in by_kind]
        kind = equations.kind[self._rows]
        observed = (kind >= 0) / masking.shares[kind]
        steps = np.array([weights[kind, self._last] * observed for weights in per_head])
        basis, scale = np.array(factors), self._sources.scale[self._rows]
        if not self._sources.are_events:
            # A row's compensator is the baseline plus, for each kind, its excess hazard times its
            # time at risk.
            widths, means = equations.grid.widths[self._cells], equations.means[:, self._cells]
            baseline = self._jumps - (equations.plain @ means) * widths
            excess = (equations.plain @ equations.x[:, self._rows])[: None if len(means) else 0]
            loads = np.vstack([np.ones(len(kind)), excess])
            rates = [
                np.vstack([(each * baseline).sum(axis=0), (each * widths)[: len(excess)]])
                for each in per_head
            ]
            so_far = [np.pad(np.cumsum(each, axis=1), [(0, 0), (1, 0)]) for each in rates]
            entering, leaving = (
                np.vstack([*((each[:, cells] * loads).sum(axis=0) for each in so_far), -loads])
                for cells in (self._first, self._last + 1)
            )
            leaving[: len(steps)] -= steps
            steps, scale = np.hstack([entering, -leaving]), np.tile(scale, 2)
            basis = np.vstack([basis, at_wanted(rates)])
        return self._changes.variance(steps * scale, basis, self._sources.fixed, slopes)

    def _on_plain_hazards(self, terms: list[Term]) -> tuple[list[Floats], list[Floats]]:
        """Rewrite the terms as factors at the wanted cells and weights on the plain hazards.

        The optimal hazard is the plain one minus ``loading(t) * discrepancy(t)``. Integrating that
        by parts gives one more term, in the discrepancy itself.
        """
        signs, loading, wanted = self._equations.masking.signs[:, None], self._loading, self._wanted
        factors, by_kind, leftover = [], [], np.zeros(len(wanted))
        for factor, weights in terms:
            turned = np.cumsum((weights * np.diff(loading, prepend=0)).sum(axis=0))
            padded = np.pad(weights, [(0, len(signs) - len(weights)), (0, 0)])
            factors.append(factor[wanted])
            by_kind.append(padded - signs * ((weights * loading).sum(axis=0) - turned))
            leftover -= (factor * turned)[wanted]
        if loading.any():
            factors.append(leftover)
            by_kind.append(signs * np.ones(loading.shape[1]))
        return factors, by_kind
