"""Lin and Ying's estimating equations for each kind of event, and their optimal combination."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from recurreg._base import Floats, Ints
from recurreg.numerics.additive.risk_means import RiskMeans, reciprocal
from recurreg.numerics.blocks import blocks, total_by, weighted_products
from recurreg.numerics.newton import invert, square_root
from recurreg.numerics.rank import first_dependent
from recurreg.numerics.time_grid import TimeGrid

#: A variance is taken as 0 if it is below this fraction of the terms whose difference it is.
SINGULAR = 1e-10


@dataclass(frozen=True)
class Masking:
    """The masking of causes: of `n_events` events, the fraction `p_known` has a known cause."""

    n_causes: int
    p_known: float
    n_events: float

    @property
    def n_kinds(self) -> int:
        """The number of kinds: one for each cause, and one more if any cause is unknown."""
        return self.n_causes + (self.p_known < 1)

    @property
    def signs(self) -> Floats:
        """The contrast that gives the discrepancy: -1 for each cause, +1 for the unknown kind."""
        return np.where(np.arange(self.n_kinds) < self.n_causes, -1.0, 1.0)

    @property
    def shares(self) -> Floats:
        """The recorded fraction of each kind's hazard: `p_known`, or 1 minus it if unknown."""
        return np.where(self.signs < 0, self.p_known, 1 - self.p_known)

    @property
    def variance(self) -> float:
        """The variance of `p_known`."""
        return self.p_known * (1 - self.p_known) / self.n_events

    def influence(self, kind: Ints) -> Floats:
        """Return the influence of an event of each given `kind` on `p_known`."""
        return ((kind < self.n_causes) - self.p_known) / self.n_events


class Equations:
    """The sums in the estimating equations. `kind` is -1 for a row without an event."""

    def __init__(
        self, grid: TimeGrid, columns: Sequence[Floats], weights: Floats, kind: Ints, n_causes: int
    ) -> None:
        self.grid, self.weights, self.kind = grid, weights, kind
        events = np.flatnonzero(kind >= 0)
        #: The rows that have an event, in the order of their cells.
        self.events = events = events.take(np.argsort(grid.last.take(events)))
        self.event_cells, self.event_kinds = grid.last.take(events), kind.take(events)
        counts = total_by(self.event_kinds, weights.take(events), n_causes + 1)
        self.masking = Masking(n_causes, 1 - counts[-1] / counts.sum(), counts.sum())

        self.centre = np.array([np.median(each[:: len(kind) // 99 + 1]) for each in columns])
        self.x = np.empty((len(columns), len(kind)))
        for centred, column, centre in zip(self.x, columns, self.centre, strict=True):
            np.subtract(column, centre, out=centred)
        self.means = means = RiskMeans.of(grid, self.x, weights)

        self.duration = weights * (grid.times.take(grid.last) - grid.times.take(grid.first - 1))
        self.squares = weighted_products(self.x, self.x, self.duration)
        between = means.in_intervals  # instants have no width
        explained = weighted_products(between, between, means.at_risk[::2] * grid.widths[::2])
        #: Lin and Ying's matrix A: the centred sums of squares and products of the covariates in
        #: the risk set, integrated over time.
        self.scatter = self.squares - explained
        #: Each event's covariates, less the mean of its risk set.
        self.surprise, times = np.empty((len(columns), len(events))), self.event_cells // 2
        for surprise, column, mean in zip(self.surprise, self.x, means.at_instants, strict=True):
            np.subtract(column.take(events), mean.take(times), out=surprise)

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of `scatter`."""
        return invert(self.scatter)

    @cached_property
    def scores(self) -> Floats:
        """The sums of `surprise` over each kind's events, of shape (kinds, covariates)."""
        kinds = np.arange(self.masking.n_kinds)[:, None] == self.event_kinds
        return (kinds * self.weights[self.events]) @ self.surprise.T

    @cached_property
    def plain(self) -> Floats:
        """The plain estimate of each kind's coefficients, of shape (kinds, covariates)."""
        return self.scores @ self.inverse / self.masking.shares[:, None]

    @cached_property
    def by_p_known(self) -> Floats:
        """The derivative of `plain`, flattened, with respect to `p_known`."""
        return (self.plain * (self.masking.signs / self.masking.shares)[:, None]).ravel()

    @cached_property
    def covariance(self) -> Floats:
        """The model-based covariance of `plain`, flattened."""
        return self._given_p_known - self.masking.variance * np.outer(*[self.by_p_known] * 2)

    @cached_property
    def event_steps(self) -> Floats:
        """The jump that each event gives its kind's plain cumulative hazard, at a weight of 1."""
        at_risk = self.means.at_risk.take(self.event_cells)
        return reciprocal(at_risk * self.masking.shares.take(self.event_kinds))

    def events_in(self, cells: slice) -> slice:
        """Select those of `events` that fall in some `cells`."""
        return slice(*np.searchsorted(self.event_cells, [cells.start, cells.stop]))

    def redundancy(self) -> tuple[int, list[int]] | None:
        """Find the first covariate that is constant or collinear within the risk sets."""
        rounding = 1e-28 * self.duration.sum() * self.centre**2
        is_constant = np.diag(self.scatter) <= 1e-11 * np.diag(self.squares) + rounding
        return first_dependent(self.scatter, is_constant) if len(self.x) else None

    def blend(self, optimal: bool) -> Floats:
        """Return the matrix that turns `plain`, flattened, into the causes' coefficients.

        The unknown kind's estimate should equal the sum of the others. If `optimal`, each cause's
        regression on the discrepancy is subtracted from its plain estimate.
        """
        masking, size = self.masking, len(self.x)
        selection = np.eye(masking.n_causes * size, masking.n_kinds * size)
        if not (optimal and masking.p_known < 1 and size):
            return selection
        contrast = np.kron(masking.signs, np.eye(size))
        scale = np.sqrt(np.diag(contrast @ self._given_p_known @ contrast.T))
        contrast /= np.where(scale > 0, scale, 1)[:, None]
        values, vectors = np.linalg.eigh(contrast @ self.covariance @ contrast.T)
        whitened = (vectors[:, values > SINGULAR] / np.sqrt(values[values > SINGULAR])).T @ contrast
        return selection - selection @ self.covariance @ whitened.T @ whitened

    def jumps(self, power: int = 1) -> Floats:
        """Sum a `power` of `event_steps` over the events, by kind and by cell.

        A power of 1 gives the jumps of the plain cumulative hazards, and 2 gives their variances.
        """
        kinds, cells, n_cells = self.event_kinds, self.event_cells, len(self.grid.times)
        sizes = self.weights.take(self.events) * self.event_steps**power
        jumps = total_by(kinds * n_cells + cells, sizes, self.masking.n_kinds * n_cells)
        return jumps.reshape(-1, n_cells)

    def event_influence(self, scale: Floats, blend: Floats) -> Floats:
        """Return each event's influence on `p_known` (row 0) and on ``blend @ plain``.

        It is the influence at a weight of 1, multiplied by the `scale` of the event's row.
        """
        masking, scale = self.masking, scale.take(self.events)
        by_score = blend @ np.kron(np.diag(1 / masking.shares), self.inverse)
        influence = np.empty((1 + len(blend), len(scale)))
        influence[0] = masking.influence(self.event_kinds) * scale
        for part in blocks(len(scale)):
            own = (self.event_kinds[part] == np.arange(masking.n_kinds)[:, None]) * scale[part]
            scores = (own[:, None, :] * self.surprise[:, part]).reshape(-1, own.shape[1])
            np.matmul(by_score, scores, out=influence[1:, part])
            if masking.p_known < 1:
                influence[1:, part] += np.outer(blend @ self.by_p_known, influence[0, part])
        return influence

    def group_influence(self, groups: Ints, scale: Floats) -> Floats:
        """Return the influence of each cluster in `groups` on `p_known` (row 0) and on `plain`.

        It is the influence of the cluster's events minus its expected value under the fit, with
        each row multiplied by its `scale`.
        """
        grid, x, n_groups = self.grid, self.x, int(groups.max()) + 1
        by_event, owners = self.event_influence(scale, np.eye(self.plain.size)), groups[self.events]
        influence = np.array([total_by(owners, each, n_groups) for each in by_event])
        if not len(x):
            return influence
        lengths, means = grid.over_rows(grid.widths), self.means.by_cell
        drift = [
            column * lengths - grid.over_rows(mean * grid.widths)
            for column, mean in zip(x, means, strict=True)
        ]
        for kind, (beta, jumps) in enumerate(zip(self.plain, self.jumps(), strict=True)):
            baseline, excess = jumps - (beta @ means) * grid.widths, beta @ x
            hazard, expected = grid.over_rows(baseline), np.empty((len(x), n_groups))
            for place, mean in enumerate(means):
                by_row = x[place] * hazard - grid.over_rows(mean * baseline) + excess * drift[place]
                expected[place] = total_by(groups, by_row * scale, n_groups)
            influence[1 + kind * len(x) :][: len(x)] -= self.inverse @ expected
        return influence

    @cached_property
    def _given_p_known(self) -> Floats:
        """The covariance of `plain` if `p_known` were not estimated. Each kind has a block."""
        weights, parts = self.weights.take(self.events), []
        for kind, share in enumerate(self.masking.shares):
            own = weights * (self.event_kinds == kind) / share**2
            # Going through a root keeps rounding from making a variance of 0 negative.
            moves = square_root(weighted_products(self.surprise, self.surprise, own)) @ self.inverse
            parts.append(moves.T @ moves)
        return block_diag(*parts)
