"""Integrating out a gamma frailty z that multiplies the event rate by z and the death rate by z^a.

With w = log z, a unit that has had n events and d deaths contributes the integral over w of

    exp[(n + a d) w - A e^w - B e^(a w)] times the density of w,

where A and B are its cumulative event rate and death hazard at a frailty of 1. The integrand is
smooth and log-concave, so the trapezoid rule converges geometrically. A fixed Gauss-Laguerre rule
in z does not: it cannot follow the density near z = 0, and it moves the maximum.

Neighbouring units share their nodes, which turns all the sums into matrix products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from recurreg._base import Floats, Ints

#: The nodes reach as far as the log of the integrand takes to fall by this much.
_DEPTH = 27.0
_BLOCK, _MOST_NODES = 1024, 20_000
#: The log of a power of z is capped here, so that the square of the power stays finite.
_LARGEST_LOG = 200.0
_PAIRS = np.triu_indices(5)


@dataclass(frozen=True)
class Integrals:
    """The log of each unit's integral, and its derivatives by A, B, log(variance) and a."""

    values: Floats
    gradient: Floats
    """4 by units."""
    hessian: Floats
    """4 by 4 by units."""


@dataclass(frozen=True)
class Posterior:
    """The distributions of the units' frailties, given their histories.

    The arrays have one entry for each unit. `integrals` is quickest if the units are sorted by
    their numbers of events.
    """

    n_events: Floats
    died: Floats
    events_due: Floats
    """A, the number of events that the unit would be expected to have had at a frailty of 1."""
    deaths_due: Floats
    """B, its cumulative hazard of death at a frailty of 1."""
    variance: float
    alpha: float

    def integrals(self) -> Integrals:
        """Integrate each unit's likelihood. The values are NaN where that cannot be done."""
        size = len(self.died)
        if not self.variance:
            gradient = np.repeat([[-1.0], [-1.0], [0.0], [0.0]], size, axis=1)
            return Integrals(-self.events_due - self.deaths_due, gradient, np.zeros((4, 4, size)))
        k, died, due = 1 / self.variance, self.died, self.deaths_due
        logs, means, products = self._moments()
        covariances = products - means[:, None] * means
        # The derivatives of the log integrand by A, B and log(variance) are multiples of the first
        # three functions. That by a is d w - B w z^a, so it takes the place of the fourth.
        covariances[3] = died * covariances[4] - due * covariances[3]
        covariances[:, 3] = died * covariances[:, 4] - due * covariances[:, 3]
        factors = np.array([-1, -1, -k, 1])
        hessian = covariances[:4, :4] * np.outer(factors, factors)[:, :, None]
        by_log_variance = -k * (np.log(k) - special.digamma(k) + means[2])
        hessian[2, 2] += k - k**2 * special.polygamma(1, k) - by_log_variance
        hessian[3, 3] -= due * products[3, 4]
        hessian[1, 3] = hessian[3, 1] = hessian[1, 3] - means[3]
        by_alpha = died * means[4] - due * means[3]
        gradient = np.array([-1 - means[0], -means[1], by_log_variance, by_alpha])
        return Integrals(logs + k * np.log(k) - k - special.gammaln(k), gradient, hessian)

    def take(self, units: Ints | slice) -> "Posterior":
        """Keep some of the units."""
        arrays = (self.n_events, self.died, self.events_due, self.deaths_due)
        n_events, died, events_due, deaths_due = (each[units] for each in arrays)
        return Posterior(n_events, died, events_due, deaths_due, self.variance, self.alpha)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw each unit's log frailty, by rejection from two tangents to its log density."""
        drawn, left = np.zeros(len(self.died)), np.arange(len(self.died) if self.variance else 0)
        if not len(left):
            return drawn
        events, deaths = self._terms(self.mode)
        spread = np.minimum(1 / np.sqrt(events + self.alpha**2 * deaths), 3)
        points = self.mode + np.outer([-1, 1], spread)
        (events, deaths), heights = self._terms(points), self.height(points)
        slopes = self._count - events - self.alpha * deaths
        # Measure the peak from the gentler tangent, since the other may touch far down a cliff.
        gap = heights[1] - heights[0] - 2 * spread * slopes[1]
        peak = points[0] + gap / (slopes[0] - slopes[1])
        tops = heights + slopes * (peak - points)
        top = np.where(slopes[0] < -slopes[1], *tops)
        while len(left):
            rise, fall = slopes[:, left]
            slope = np.where(rng.random(len(left)) * (fall - rise) > fall, rise, fall)
            depth, slack = rng.standard_exponential((2, len(left)))
            drawn[left] = w = peak[left] - depth / slope
            with np.errstate(over="ignore", invalid="ignore"):
                left = left[self.take(left).height(w) < top[left] - depth - slack]
        return drawn

    def quantiles(self, probabilities: Floats) -> Floats:
        """Give quantiles of the log frailties, to about three digits: probabilities by units."""
        found = np.zeros((len(probabilities), len(self.died)))
        for first in range(0, len(self.died) if self.variance else 0, _BLOCK):
            part = self.take(block := np.s_[first : first + _BLOCK])
            low, high, step, _ = part._limits()
            ends = np.arcsinh((np.array([low, high]) - part.mode) / step / 4)
            w = part.mode + 4 * step * np.sinh(np.linspace(ends[0], ends[1], 161))
            middles = (w[1:] + w[:-1]) / 2
            masses = np.exp(part.height(middles) - part.height(part.mode)) * np.diff(w, axis=0)
            shares = np.vstack([0 * low, np.cumsum(masses, axis=0)]) / masses.sum(axis=0)
            apart = 2 * np.arange(len(low))  # so that one call can interpolate for every unit
            wanted = (probabilities[:, None] + apart).T
            found[:, block] = np.interp(wanted, (shares + apart).T.ravel(), w.T.ravel()).T
        return found

    def height(self, w: Floats) -> Floats:
        """Evaluate the log of each unit's integrand at its own `w`, up to a constant."""
        excess = np.expm1(w)
        return (
            (self.n_events + self.alpha * self.died) * w
            + (w - excess) / self.variance
            - self.events_due * (1 + excess)
            - self.deaths_due * self._power(w)
        )

    @cached_property
    def mode(self) -> Floats:
        """The log frailty at which each integrand is highest."""
        alpha, count = self.alpha, self._count
        w = np.log(np.maximum(count, 0.5 / self.variance) / (self.events_due + 1 / self.variance))
        # The slope is a difference of positive terms. The log of their ratio is almost linear in
        # w, so Newton's method solves it in a few steps from any start.
        for _ in range(50):
            events, deaths = self._terms(w)
            deaths *= alpha
            if alpha >= 0:
                step = np.log((events + deaths) / count) * (events + deaths)
                step /= events + alpha * deaths
            else:
                up, down = np.maximum(count, 0) - deaths, events + np.maximum(-count, 0)
                step = np.log(down / up) / (events / down + alpha * deaths / up)
            w = w - step
            if not np.abs(step).max() > 1e-3:
                break
        return w

    @property
    def _count(self) -> Floats:
        """The coefficient of w in the log integrand."""
        return self.n_events + self.alpha * self.died + 1 / self.variance

    def _terms(self, w: Floats) -> tuple[Floats, Floats]:
        """Give the two exponential terms that the log integrand subtracts."""
        return (self.events_due + 1 / self.variance) * np.exp(w), self.deaths_due * self._power(w)

    def _power(self, w: Floats) -> Floats:
        return np.exp(np.minimum(self.alpha * w, _LARGEST_LOG))

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """Give the logs of the integrals, and the means of five functions and of their products.

        The functions are z - 1, z^a, w - (z - 1), w z^a and w. Subtracting 1 from z keeps the
        digits that matter when the variance is small.
        """
        size, top = len(self.died), self.height(self.mode)
        counts = self.n_events + self.alpha * self.died
        scales = np.array([counts, -self.events_due, -self.deaths_due, -top, np.ones(size)])
        sums, limits = np.empty((6 + len(_PAIRS[0]), size)), self._limits()
        for first in range(0, size, _BLOCK):
            block = np.s_[first : first + _BLOCK]
            w, widths = _nodes(*limits[:, block])
            excess, power, ones = np.expm1(w), self._power(w), np.ones(len(w))
            prior = (w - excess) / self.variance
            heights = np.array([w, 1 + excess, power, ones, prior]).T @ scales[:, block]
            parts = np.array([excess, power, w - excess, w * power, w])
            functions = np.vstack([ones, parts, parts[_PAIRS[0]] * parts[_PAIRS[1]]])
            np.clip(heights, -300, None, out=heights)  # subnormal numbers are slow
            sums[:, block] = (functions * widths) @ np.exp(heights, out=heights)
        products = np.empty((5, 5, size))
        products[_PAIRS] = products[_PAIRS[::-1]] = sums[6:] / sums[0]
        return np.log(sums[0]) + top, sums[1:6] / sums[0], products

    def _limits(self) -> Floats:
        """Give each unit's lowest and highest node, its largest step, and where its tail begins."""
        mode, alpha = self.mode, self.alpha
        events, deaths = self._terms(mode)
        # At a distance x from the mode, the log integrand has fallen by
        # events * f(x) + deaths * f(a x), where f(x) = e^x - 1 - x. Either term bounds the reach.
        with np.errstate(divide="ignore", over="ignore"):
            depths = _DEPTH / np.array([events, deaths])
            gentle = depths + np.sqrt(2 * depths)
            steep = np.log1p(gentle)
            by_deaths = np.array([gentle[1], steep[1]])[:: 1 if alpha >= 0 else -1] / abs(alpha)
        below, above = np.minimum([gentle[0], steep[0]], by_deaths)
        # The error of the rule is about |Gamma(c + 2 pi i / step)| / Gamma(c) for a gamma density
        # of shape c, which is the curvature. These constants hold it under 1e-10.
        curvature = events + alpha**2 * deaths
        step = 2 * np.pi / np.sqrt(50 * curvature + 300 * max(alpha**2, 1))
        # If a is negative, the left tail ends in a cliff, which needs the full density of nodes.
        tail = mode - np.log(np.maximum(curvature, 1)) - 2 if alpha >= 0 else mode - below - 40
        return np.array([mode - below, mode + above, step, tail])


def _nodes(lows: Floats, highs: Floats, steps: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """Lay out the nodes for some units, and the widths that they stand for.

    The left tail decays only exponentially in w, so there the nodes spread out exponentially.
    """
    low, high, step, tail = lows.min(), highs.max(), steps.min(), tails.min()
    first = max(low, tail - np.log(max(tail - low, 1)))
    last = high + np.exp(tail - high)
    if not 0 < (last - first) / step < _MOST_NODES:
        return np.full(1, np.nan), np.ones(1)
    even = np.arange(first, last + step, step)
    stretch = np.exp(tail - even)
    return even - stretch, step * (1 + stretch)
