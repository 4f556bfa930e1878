"""Lin and Ying's estimating equations for each kind of event, and their optimal combination."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import invert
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
        self, grid: TimeGrid, exog: Floats, weights: Floats, kind: Ints, n_causes: int
    ) -> None:
        self.grid, self.weights, self.kind = grid, weights, kind
        self.events = np.flatnonzero(kind >= 0)
        counts = total_by(kind[self.events], weights[self.events], n_causes + 1)
        self.masking = Masking(n_causes, 1 - counts[-1] / counts.sum(), counts.sum())

        self.duration = weights * grid.over_rows(grid.widths)
        self.centre = np.median(exog[:: len(exog) // 99 + 1], axis=0)
        self.x = np.subtract(exog.T, self.centre[:, None], order="C")
        is_occupied = grid.at_risk((weights > 0).astype(np.float64)) > 0
        self.at_risk = grid.at_risk(weights) * is_occupied
        self.per_head = np.divide(1, self.at_risk, np.zeros(len(is_occupied)), where=is_occupied)
        self.means = np.empty((len(self.x), len(grid.times)))
        for mean, column in zip(self.means, self.x, strict=True):
            np.multiply(grid.at_risk(weights * column), self.per_head, out=mean)

        self.squares = (self.x * self.duration) @ self.x.T
        between = self.means[:, ::2]  # instants have no width
        #: Lin and Ying's matrix A: the centred sums of squares and products of the covariates in
        #: the risk set, integrated over time.
        self.scatter = self.squares - (between * (self.at_risk * grid.widths)[::2]) @ between.T
        #: Each event's covariates, less the mean of its risk set.
        self.surprise = self.x[:, self.events] - self.means[:, grid.last[self.events]]

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of `scatter`."""
        return invert(self.scatter)

    @cached_property
    def scores(self) -> Floats:
        """The sums of `surprise` over each kind's events, of shape (kinds, covariates)."""
        kinds = np.arange(self.masking.n_kinds)[:, None] == self.kind[self.events]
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
        """Sum ``(1 / (share * at risk)) ** power`` over the events, by kind and by cell.

        A power of 1 gives the jumps of the plain cumulative hazards, and 2 gives their variances.
        """
        events, masking, n_cells = self.events, self.masking, len(self.per_head)
        places = self.kind[events] * n_cells + self.grid.last[events]
        counts = total_by(places, self.weights[events], masking.n_kinds * n_cells)
        return counts.reshape(-1, n_cells) * (self.per_head / masking.shares[:, None]) ** power

    def event_influence(self) -> Floats:
        """Return each event's influence, at weight 1, on `p_known` (row 0) and on `plain`."""
        kind, masking = self.kind[self.events], self.masking
        own = (kind == np.arange(masking.n_kinds)[:, None]) / masking.shares[:, None]
        direct = own[:, None, :] * (self.inverse @ self.surprise)
        on_p_known = masking.influence(kind)
        indirect = np.outer(self.by_p_known, on_p_known)
        return np.vstack([on_p_known, direct.reshape(-1, len(kind)) + indirect])

    def group_influence(self, groups: Ints, scale: Floats) -> Floats:
        """Return the influence of each cluster in `groups` on `p_known` (row 0) and on `plain`.

        It is the influence of the cluster's events minus its expected value under the fit, with
        each row multiplied by its `scale`.
        """
        grid, x, n_groups, events = self.grid, self.x, int(groups.max()) + 1, self.events
        influence = np.array(
            [
                total_by(groups[events], each * scale[events], n_groups)
                for each in self.event_influence()
            ]
        )
        if not len(x):
            return influence
        lengths = grid.over_rows(grid.widths)
        drift = [
            column * lengths - grid.over_rows(mean * grid.widths)
            for column, mean in zip(x, self.means, strict=True)
        ]
        for kind, (beta, jumps) in enumerate(zip(self.plain, self.jumps(), strict=True)):
            baseline, excess = jumps - (beta @ self.means) * grid.widths, beta @ x
            hazard, expected = grid.over_rows(baseline), np.empty((len(x), n_groups))
            for place, mean in enumerate(self.means):
                by_row = x[place] * hazard - grid.over_rows(mean * baseline) + excess * drift[place]
                expected[place] = total_by(groups, by_row * scale, n_groups)
            influence[1 + kind * len(x) :][: len(x)] -= self.inverse @ expected
        return influence

    @cached_property
    def _given_p_known(self) -> Floats:
        moves = self.inverse @ self.surprise * np.sqrt(self.weights[self.events])
        kind = self.kind[self.events]
        parts = [moves[:, kind == each] / share for each, share in enumerate(self.masking.shares)]
        return block_diag(*(part @ part.T for part in parts))
