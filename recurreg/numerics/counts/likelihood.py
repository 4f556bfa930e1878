"""The likelihood of counts whose mean is a power law of age, with or without a gamma frailty.

The count in (s, t] is Poisson with the mean ``z * exp(level + x @ beta + offset) * (t**shape -
s**shape)``, where z is the unit's frailty. The parameters are beta, the shape, the level and the
variance of z, in that order. With the shape held at 1 this is negative binomial regression.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.bounded import Bounds, Summit, maximise_within
from recurreg.numerics.constant_rate import ConstantRate
from recurreg.numerics.frailty import LARGEST_VARIANCE, GammaFrailty
from recurreg.numerics.newton import Maximum
from recurreg.numerics.power_law import SHAPE_LIMITS

#: The places of the last three parameters.
SHAPE, LEVEL, VARIANCE = -3, -2, -1


@dataclass(frozen=True)
class CountRows:
    """Intervals of positive length. Each array has them on its last axis."""

    start: Floats
    stop: Floats
    """Both are in units of a typical age."""
    count: Floats
    x: Floats
    offset: Floats
    """Both are centred."""
    weights: Floats
    unit: Ints

    def repeated(self, times: Ints) -> Self:
        """Count each row some number of `times`, and drop those for which that is 0."""
        kept = np.flatnonzero(times)
        rows = replace(self, weights=self.weights * times)
        return type(self)(**{name: each.take(kept, axis=-1) for name, each in vars(rows).items()})

    def constant_rate(self) -> ConstantRate:
        """Set up the Poisson regression in which the shape is 1."""
        exposure = self.weights * (self.stop - self.start)
        return ConstantRate(self.x, self.offset, self.weights * self.count, exposure)


class CountLikelihood:
    """The log-likelihood, without the factorials of the counts."""

    def __init__(self, rows: CountRows, has_shape: bool, has_frailty: bool) -> None:
        self.rows, self.observed = rows, rows.weights * rows.count
        self.log_stop = np.log(rows.stop)
        with np.errstate(divide="ignore"):
            self.log_ratio = np.log1p((rows.stop - rows.start) / rows.start)
        self.frailty = None
        if has_frailty:
            events = total_by(rows.unit, rows.count)
            weights = np.zeros(len(events))
            weights[rows.unit] = rows.weights
            self.frailty = GammaFrailty(events, weights)
        low, high = np.full((2, len(rows.x) + 3), [[-np.inf], [np.inf]])
        low[SHAPE], high[SHAPE] = SHAPE_LIMITS if has_shape else (1, 1)
        low[VARIANCE], high[VARIANCE] = 0, LARGEST_VARIANCE * has_frailty
        self.bounds = Bounds(low, high)

    def at(self, params: Floats) -> "Evaluation":
        """Evaluate the log-likelihood and its derivatives."""
        with np.errstate(all="ignore"):  # a step too far overflows, and is then halved
            return Evaluation(self, params)

    def fit(self, maxiter: int = 100) -> "CountSearch":
        """Fit a constant rate, then free the shape, and then the variance."""
        constant, level = self.rows.constant_rate().fit(maxiter)
        start = np.array([*constant.params, 1, level, 0])
        best = poisson = maximise_within(self.at, start, self.bounds.holding(VARIANCE, 0), maxiter)
        if self.frailty:
            variance = self.frailty.best_variance(poisson.point.expected)
            start = np.append(poisson.params[:VARIANCE], variance)
            best = maximise_within(self.at, start, self.bounds, maxiter)
        if self.frailty and not best.params[VARIANCE]:
            # When exposures differ widely, a peak at a variance of 0 can hide a higher one.
            start = np.append(poisson.params[:VARIANCE], 0.5)
            rival = maximise_within(self.at, start, self.bounds, maxiter)
            best = rival if rival.point.loglike > best.point.loglike + 1e-6 else best
        return CountSearch(constant, poisson, best)


class Evaluation:
    """The log-likelihood at one parameter vector. If it is -inf, nothing else may be asked for."""

    def __init__(self, likelihood: CountLikelihood, params: Floats) -> None:
        rows, frailty = likelihood.rows, likelihood.frailty
        self._likelihood, self._shape, self._variance = likelihood, params[SHAPE], params[VARIANCE]
        # t**k - s**k is t**k * (1 - exp(-w)), which keeps its digits when s is close to t.
        self._w = np.minimum(self._shape * likelihood.log_ratio, 700)
        log_means = params[:SHAPE] @ rows.x + rows.offset + params[LEVEL]
        log_means += self._shape * likelihood.log_stop + np.log(-np.expm1(-self._w))
        #: The mean count of each row, for a frailty of 1.
        self.means = np.exp(log_means)
        spent = (
            frailty.loglike(self._variance, self.expected)
            if frailty
            else -rows.weights @ self.means
        )
        self.loglike = float(likelihood.observed @ log_means + spent)
        if not (np.isfinite(self.loglike) and self.means.max() < 1e100):
            self.loglike = -np.inf

    @cached_property
    def expected(self) -> Floats:
        """The mean count of each unit, for a frailty of 1."""
        return total_by(self._likelihood.rows.unit, self.means)

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        return np.append(self._slopes @ self._residuals, self._variance_scores.sum())

    def score_by_row(self) -> Floats:
        """Split `score` among the rows. A unit's rows share its score for the variance."""
        unit = self._likelihood.rows.unit
        shares = self._variance_scores[unit] / np.bincount(unit)[unit]
        return np.vstack([self._slopes * self._residuals, shares])

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        frailty = self._likelihood.frailty
        information = self._information(self._posterior)
        g = self._w / np.expm1(self._w)
        information[SHAPE, SHAPE] += self._residuals @ (g * (g + self._w)) / self._shape**2
        if frailty:
            surprise = (frailty.events - self.expected) / (1 + self._variance * self.expected) ** 2
            cross = self._expected_slopes @ (frailty.weights * surprise)
            information[VARIANCE, :VARIANCE] = information[:VARIANCE, VARIANCE] = cross
        return information

    @cached_property
    def expected_information(self) -> Floats:
        """Fisher's information, in which the variance is uncorrelated with the other parameters.

        The variance's own entry is the observed one, as in R's ``glm.nb``.
        """
        return self._information(np.ones(len(self.expected)))

    def _information(self, posterior: Floats) -> Floats:
        """Give the terms that the observed and the expected information have in common."""
        rows, frailty = self._likelihood.rows, self._likelihood.frailty
        fitted = rows.weights * self.means * posterior[rows.unit]
        information = np.pad((self._slopes * fitted) @ self._slopes.T, (0, 1))
        if frailty:
            # Not knowing a unit's frailty costs information, in proportion to its variance.
            doubt = frailty.weights * posterior * self._variance
            doubt /= 1 + self._variance * self.expected
            slopes = self._expected_slopes
            information[:VARIANCE, :VARIANCE] -= (slopes * doubt) @ slopes.T
            information[VARIANCE, VARIANCE] = frailty.information(self._variance, self.expected)
        return information

    @cached_property
    def _posterior(self) -> Floats:
        if frailty := self._likelihood.frailty:
            return frailty.posterior(self._variance, self.expected)
        return np.ones(len(self.expected))

    @cached_property
    def _residuals(self) -> Floats:
        rows = self._likelihood.rows
        return self._likelihood.observed - rows.weights * self.means * self._posterior[rows.unit]

    @cached_property
    def _variance_scores(self) -> Floats:
        if frailty := self._likelihood.frailty:
            return frailty.score_by_unit(self._variance, self.expected)
        return np.zeros(len(self.expected))

    @cached_property
    def _slopes(self) -> Floats:
        """The derivatives of each row's log mean by beta, the shape and the level."""
        by_shape = self._likelihood.log_stop + self._w / np.expm1(self._w) / self._shape
        return np.vstack([self._likelihood.rows.x, by_shape, np.ones(len(by_shape))])

    @cached_property
    def _expected_slopes(self) -> Floats:
        """The derivatives of each unit's mean count by the same parameters."""
        unit = self._likelihood.rows.unit
        return np.array([total_by(unit, each * self.means) for each in self._slopes])


@dataclass(frozen=True)
class CountSearch:
    """The three stages of a fit. Without a frailty the last two are the same."""

    constant: Maximum
    poisson: Summit[Evaluation]
    best: Summit[Evaluation]
