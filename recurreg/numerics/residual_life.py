"""Survival from a given age onwards, and its area, which is the mean residual life.

A life is described by G, minus the log of its survival function. Someone who has reached the age a
survives to u with probability ``exp(G(a) - G(u))``, and the mean residual life is the integral of
that over u, up to a limit. Age 0 stands for a new unit, which is still exposed to any jump at 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from recurreg._base import TIME_TOLERANCE, Floats, Ints
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.frailty import averaged_over_frailty, averaged_slopes
from recurreg.numerics.virtual_age.ages import recur


class ResidualLife(NamedTuple):
    """The mean residual life at some ages, counted up to a limit."""

    mean: Floats
    error: Floats
    beyond: Floats
    """The probability of outliving the limit."""

    def outside(self, unwatched: Floats, ages: Floats, limit: float) -> "ResidualLife":
        """Blank the `ages` from which the way to the limit crosses an `unwatched` range of ages."""
        is_blind = ages < unwatched[unwatched[:, 0] < limit, 1].max(initial=0)
        return ResidualLife(*np.where(is_blind, np.nan, self))


@dataclass(frozen=True)
class StepLife:
    """A life whose G is a step function of a cumulative hazard H that has independent jumps.

    *Cell* 0 is the time before the first jump, and cell k runs from the k-th jump to the next.
    """

    ages: Floats
    """The age of each jump, lowered by its rounding error."""
    rises: Floats
    """The jumps of G. One is infinite if nobody survives it."""
    variances: Floats
    """The variances of the jumps of H, if the parameters were known."""
    damping: Floats
    """In each cell, the derivative of G with respect to H. It is 1 without a frailty."""
    slopes: Floats
    """In each cell, the derivatives of G with respect to the parameters."""
    covariance: Floats

    @classmethod
    def product_limit(cls, ages: Floats, jumps: Floats, variances: Floats) -> Self:
        """Describe a Kaplan-Meier curve by its hazard's `jumps` and the terms of its variance."""
        with np.errstate(divide="ignore"):
            rises = -np.log1p(-np.where(jumps < 1 - 1e-9, jumps, 1))
        n_cells = len(ages) + 1
        lowered = ages * (1 - TIME_TOLERANCE)
        return cls(lowered, rises, variances, np.ones(n_cells), np.zeros((n_cells, 0)), np.eye(0))

    @classmethod
    def of_baseline(
        cls,
        baseline: Baseline,
        hazard: Floats,
        x: Floats,
        covariance: Floats,
        variance: float,
        shared: float,
    ) -> Self:
        """Describe the life of a unit with covariates `x` and the `hazard` at the baseline's ages.

        If the frailty `variance` is above 0, it is the last parameter of `covariance`. The mean
        of the sampled frailties scales all the jumps together, and has the variance `shared`.
        """
        hazard = np.append(0, hazard)
        by_log, by_variance = averaged_slopes(hazard, variance)
        slopes = by_log[:, None] * baseline.slope(np.append(-np.inf, baseline.ages), x)
        if variance:
            slopes[:, -1] += by_variance
        shared = baseline.relative_variance[1:].min(initial=shared)
        return cls(
            np.maximum(baseline.ages - baseline.slack, 0),
            np.diff(averaged_over_frailty(hazard, variance)),
            np.diff(np.maximum.accumulate((baseline.relative_variance - shared) * hazard**2)),
            1 / (1 + variance * hazard),
            np.column_stack([slopes, by_log]),
            block_diag(covariance, shared),
        )

    def cells(self, ages: Floats) -> Ints:
        """Find the cell of a unit that has reached each of the `ages`."""
        return np.searchsorted(self.ages, ages, side="right") * (ages > 0)

    def onward(self, age: float, later: Any) -> tuple[Floats, Floats]:
        """Give the rise of G from `age` to each `later` age, and its standard error."""
        now = int(self.cells(np.array(age)))
        then = np.maximum(np.searchsorted(self.ages, later, side="right"), now)
        rise, spread = (
            np.append(0, np.cumsum(each[now:]))[then - now] for each in (self.rises, self.variances)
        )
        damping = self.damping[then]
        earlier = (damping - self.damping[now]) ** 2 * self.variances[:now].sum()
        by_params = self._spread(self.slopes[then] - self.slopes[now])
        return rise, np.sqrt(damping**2 * spread + earlier + by_params)

    def residual_life(self, ages: Floats, limit: float) -> ResidualLife:
        """Give the mean residual life at `ages` from 0 to `limit`, with delta-method errors."""
        starts, widths, passing = self._cut_at(limit)
        mean, damped = _backwards(passing, widths), _backwards(passing, widths * self.damping)

        def from_later_jumps(factor: Floats, terms: Floats) -> Floats:
            return _backwards(factor, factor * np.append(terms, 0))

        # A rise in G takes away a share of the whole area that lies beyond it.
        later = from_later_jumps(passing**2, damped[1:] ** 2 * self.variances)
        earlier = (damped - mean * self.damping) ** 2 * np.append(0, np.cumsum(self.variances))
        cells = self.cells(ages)
        slopes = [
            from_later_jumps(passing, mean[1:] * each)[cells]
            for each in np.diff(self.slopes, axis=0).T
        ]
        variance = (later + earlier)[cells] + self._spread(np.reshape(slopes, (-1, len(ages))).T)
        beyond = np.cumprod(np.append(passing[:-1], 1)[::-1])[::-1]
        left = np.maximum(mean[cells] - (ages - starts[cells]), 0)
        return ResidualLife(left, np.sqrt(variance), beyond[cells])

    def areas_beyond(self, cell: int, limit: float) -> Floats:
        """Give minus the derivative of the mean residual life in `cell` by each of the `rises`."""
        _, widths, passing = self._cut_at(limit)
        reaching = np.append(np.zeros(cell), np.cumprod(passing[cell:-1]))
        return reaching * _backwards(passing, widths)[1:]

    def _cut_at(self, limit: float) -> tuple[Floats, Floats, Floats]:
        """Give each cell's start, its width below `limit`, and the chance of passing its end."""
        starts = np.minimum(np.append(0, self.ages), limit)
        passing = np.append(np.where(self.ages <= limit, np.exp(-self.rises), 1), 0)
        return starts, np.diff(starts, append=limit), passing

    def _spread(self, slopes: Floats) -> Floats:
        return np.maximum(((slopes @ self.covariance) * slopes).sum(axis=-1), 0)


def _backwards(factor: Floats, term: Floats) -> Floats:
    """Solve ``y[k] = term[k] + factor[k] * y[k + 1]``, which avoids ratios of tiny sums."""
    return recur(factor[::-1], term[::-1].copy())[::-1]


#: The nodes of the trapezoid rule in the log of the time ahead, relative to a typical time.
_LOG_TIMES, _STEP = np.linspace(-24, 24, 801, retstep=True)
_AGES_AT_ONCE = 100


def smooth_residual_life(
    rise: Callable[[Floats, Floats], Floats], ages: Floats, limit: float, typical: float
) -> Floats:
    """Give the mean residual life at `ages`, and the probability of outliving the `limit`.

    `rise` gives the rise of a smooth G from a column of ages to a table of later ones. `typical`
    is a time of the order of a life. The limit may be infinite, and then so may the mean.
    """
    if len(ages) > _AGES_AT_ONCE:
        parts = np.array_split(ages, len(ages) // _AGES_AT_ONCE + 1)
        return np.hstack([smooth_residual_life(rise, each, limit, typical) for each in parts])
    now = ages[:, None]
    unlimited = np.minimum(typical, limit - now) * np.exp(_LOG_TIMES)
    ahead = 1 / (1 / unlimited + 1 / (limit - now))  # the nodes crowd towards the limit too
    with np.errstate(all="ignore"):
        survival = np.exp(-np.nan_to_num(rise(now, np.minimum(now + ahead, limit)), nan=np.inf))
        areas = _STEP * ahead**2 / unlimited * survival
        # A tail that falls as a power of age goes on as a geometric series.
        last, ratio = areas[:, -1], areas[:, -1] / areas[:, -2]
        tail = np.where(last > 0, last * ratio / np.maximum(1 - ratio, 0), 0)
    return np.array([areas.sum(axis=1) + tail, survival[:, -1]])
