"""The likelihood of the arithmetic reduction of intensity, with a power-law baseline.

With ``h(t) = shape * t**(shape - 1)``, the intensity after a unit's j-th failure is
``exp(level + x @ beta + offset) * (h(t) - c_j)``. The *reduction* c_j is
``rho * sum((1 - rho)**i * h(T[j - i]) for i < min(j, memory))``, where T are the failure times.
The parameters are rho, beta, the shape and the level, in that order.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.constant_rate import ConstantRate
from recurreg.numerics.virtual_age.ages import recur

#: The places of the parameters.
RHO, BETA, SHAPE, LEVEL = 0, slice(1, -2), -2, -1


class Gaps:
    """The gaps of all units, in order of unit and time. A unit's first gap follows no failure."""

    def __init__(self, began: Floats, n_before: Ints, memory: float) -> None:
        self.follows_failure, self.memory = n_before > 0, memory
        self.log_began = np.log(np.where(self.follows_failure, began, 1))
        self._late = np.flatnonzero(n_before > memory)

    def hazards(self, shape: float) -> Floats:
        """Give h at the failure before each gap, and its first two derivatives by the shape."""
        power = np.exp((shape - 1) * self.log_began) * self.follows_failure
        return _with_shape_slopes(power, self.log_began, shape)

    def discounted(self, values: Floats, kept: float, n_slopes: int = 0) -> list[Floats]:
        """Sum ``kept**i * values[j - i]`` over the memory, with `n_slopes` derivatives by `kept`.

        Each sum is the one before it, discounted, plus a new term, less the term that passes out
        of memory. The cost therefore does not depend on the memory.
        """
        if self.memory == 1:
            return [values, *np.zeros((n_slopes, len(values)))]
        sums: list[Floats] = []
        for order in range(n_slopes + 1):
            term = order * np.roll(sums[-1], 1) * self.follows_failure if order else values.copy()
            if len(self._late):
                memory = int(self.memory)
                factor = np.prod(memory - np.arange(order)) * kept ** (memory - order)
                term[self._late] -= factor * values[self._late - memory]
            sums.append(recur(np.where(self.follows_failure, kept, 0.0), term))
        return sums


@dataclass(frozen=True)
class RepairedRows:
    """The rows that count in the likelihood. Ages are in units of a typical age."""

    gaps: Gaps
    gap: Ints
    """The gap that each row lies in."""
    ages: Floats
    """The ages at which the rows begin and end: 2 by rows."""
    event: Bools
    x: Floats
    offset: Floats
    """Both are centred, and `x` is covariates by rows."""
    weights: Floats

    def repeated(self, times: Ints) -> Self:
        """Count each row some number of `times`, which may be 0."""
        return replace(self, weights=self.weights * times)

    def constant_rate(self) -> ConstantRate:
        """Set up the Poisson regression in which the shape is 1 and rho is 0."""
        return ConstantRate(self.x, self.offset, self.observed, self.weights * self.length)

    @cached_property
    def observed(self) -> Floats:
        """Each row's weight if it ends with a failure, else 0."""
        return self.weights * self.event

    @cached_property
    def failures(self) -> Ints:
        """The rows that end with a failure and have some weight."""
        return np.flatnonzero(self.observed)

    @cached_property
    def length(self) -> Floats:
        """The length of each row."""
        return self.ages[1] - self.ages[0]

    @cached_property
    def log_ages(self) -> Floats:
        """The logs of `ages`, with 0 in place of the log of 0."""
        return np.log(self.ages + (self.ages == 0))

    def intensities(self, params: Floats, row: Ints, ages: Floats) -> tuple[Floats, Floats]:
        """Evaluate the intensity at `ages` within some rows, with and without the reductions."""
        risk = np.exp(params[BETA] @ self.x[:, row] + self.offset[row] + params[LEVEL])
        reductions = _reductions(self.gaps, params[RHO], params[SHAPE])[0, self.gap[row]]
        with np.errstate(divide="ignore"):
            hazards = params[SHAPE] * ages ** (params[SHAPE] - 1)
        return risk * (hazards - reductions), risk * hazards

    def at(self, params: Floats) -> "Evaluation":
        """Evaluate the log-likelihood and its derivatives."""
        with np.errstate(all="ignore"):  # a step too far overflows, and is then halved
            return Evaluation(self, params)


class Evaluation:
    """The log-likelihood at one parameter vector. If it is -inf, nothing else may be asked for.

    Quantities that depend on rho and the shape are arrays of six rows: the value, its derivatives
    by rho and by the shape, and its second derivatives by rho, by both, and by the shape.
    """

    def __init__(self, rows: RepairedRows, params: Floats) -> None:
        self._rows, failures, shape = rows, rows.failures, params[SHAPE]
        reductions = _reductions(rows.gaps, params[RHO], shape).take(rows.gap, axis=1)
        powers = np.exp(shape * rows.log_ages) * (rows.ages > 0)

        log_exit = rows.log_ages[1].take(failures)
        self._rates = -reductions.take(failures, axis=1)
        self._rates[_OF_SHAPE] += _with_shape_slopes(
            np.exp((shape - 1) * log_exit), log_exit, shape
        )
        self._integrals = np.multiply(reductions, -rows.length, out=reductions)
        for place in _OF_SHAPE:
            self._integrals[place] += powers[1] - powers[0]
            powers *= rows.log_ages

        log_risk = params[BETA] @ rows.x + rows.offset + params[LEVEL]
        self._risk = np.exp(log_risk)
        self._load, self._counted = rows.weights * self._risk, rows.weights.take(failures)
        spent = self._load @ self._integrals[0]
        self.loglike = float(
            rows.observed @ log_risk + self._counted @ np.log(self._rates[0]) - spent
        )
        # A reduction that rounding has made larger than the hazard would make `spent` negative.
        if not (np.isfinite(self.loglike) and 0 < spent < 1e100):
            self.loglike = -np.inf

    @property
    def expected(self) -> Floats:
        """The intensity integrated over each row, without its weight."""
        return self._risk * self._integrals[0]

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        residuals = self._rows.observed - self._load * self._integrals[0]
        own = self._log_slopes @ self._counted - self._integrals[1:3] @ self._load
        return np.array([own[0], *self._rows.x @ residuals, own[1], residuals.sum()])

    def score_by_row(self) -> Floats:
        """Split `score` among the rows."""
        residuals = self._rows.observed - self._load * self._integrals[0]
        own = -self._integrals[1:3] * self._load
        own[:, self._rows.failures] += self._log_slopes * self._counted
        return np.vstack([own[0], self._rows.x * residuals, own[1], residuals])

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        columns = np.vstack([self._rows.x, np.ones(len(self._load))])
        loaded = columns * self._load
        bends = self._integrals[3:] @ self._load - self._rates[3:] @ (
            self._counted / self._rates[0]
        )
        own = (self._log_slopes * self._counted) @ self._log_slopes.T + bends[[[0, 1], [1, 2]]]
        cross = self._integrals[1:3] @ loaded.T
        information = np.block([[own, cross], [cross.T, (loaded * self._integrals[0]) @ columns.T]])
        order = [0, *range(2, len(columns) + 1), 1, len(columns) + 1]
        return information[np.ix_(order, order)]

    @cached_property
    def _log_slopes(self) -> Floats:
        """The derivatives of the log intensity at each failure by rho and by the shape."""
        return self._rates[1:3] / self._rates[0]


#: Of the six rows, those that a quantity has if it does not depend on rho.
_OF_SHAPE = [0, 2, 5]


def _with_shape_slopes(power: Floats, log_age: Floats, shape: float) -> Floats:
    """Give h and its first two derivatives by the shape, from ``age**(shape - 1)``."""
    scaled = shape * log_age
    return np.array([shape * power, (1 + scaled) * power, log_age * (2 + scaled) * power])


def _reductions(gaps: Gaps, rho: float, shape: float) -> Floats:
    """Give the reduction in each gap, with its derivatives."""
    hazard, slope, bend = gaps.hazards(shape)
    plain, by_kept, by_kept_twice = gaps.discounted(hazard, 1 - rho, 2)
    by_shape, by_both = gaps.discounted(slope, 1 - rho, 1)
    return np.array(
        [
            rho * plain,
            plain - rho * by_kept,
            rho * by_shape,
            rho * by_kept_twice - 2 * by_kept,
            by_shape - rho * by_both,
            rho * gaps.discounted(bend, 1 - rho)[0],
        ]
    )
