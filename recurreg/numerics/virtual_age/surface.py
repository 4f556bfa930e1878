"""The profile log-likelihood of the two effects, maximised over all the other parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from recurreg._base import Floats, Ints
from recurreg.numerics.newton import Maximum, crossing
from recurreg.numerics.virtual_age.sample import Sample


@dataclass(frozen=True)
class Fitted:
    """The fit at given effects. `coef` has the covariates' coefficients, then the baseline's."""

    effects: Floats
    coef: Floats
    loglike: float
    variance: float = 0.0
    """The variance of the frailty."""


class FittedBaseline(Protocol):
    """One stratum's baseline, at the centre of the covariates."""

    @property
    def reach(self) -> float:
        """The oldest age at which the baseline is defined."""

    def hazard(self, ages: Floats) -> Floats:
        """Evaluate the hazard."""

    def cumulative(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""


class Surface(ABC):
    """Fits the coefficients at any effects, starting from those of the nearest earlier fits.

    Searches take an array `held`, with the value of each fixed effect and NaN for each free one.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        #: An upper bound on this surface, such as the same surface without a constraint.
        self.ceiling: Surface | None = None
        self._suggested: Floats | None = None
        self._visited: dict[complex, Fitted] = {}  # the key packs the two effects

    @abstractmethod
    def _fit(self, effects: Floats, start: Floats | None, tolerance: float) -> Fitted:
        """Maximise over the coefficients, until a step would gain less than `tolerance`."""

    def at(self, effects: Floats, tolerance: float = 0.0) -> Fitted:
        """Maximise over the coefficients, to full precision unless a `tolerance` is given."""
        tolerance = max(tolerance, 1e-15 * self.sample.total_events)
        fitted = self._fit(effects, self._guess(complex(*effects)), tolerance)
        self._visited[complex(*effects)] = fitted
        return fitted

    @property
    def n_visited(self) -> int:
        """The number of points at which the coefficients have been fitted."""
        return len(self._visited)

    def bound(self, effects: Floats) -> float:
        """Return the log-likelihood of `ceiling` at these effects if it is known, or else inf."""
        known = self.ceiling._visited.get(complex(*effects)) if self.ceiling else None
        return known.loglike if known else np.inf

    def suggest(self, fitted: Fitted) -> None:
        """Set the starting coefficients of the first fit."""
        self._suggested = fitted.coef

    def outline(self, which: int) -> tuple[Floats, Floats]:
        """List the values of an effect that were tried, and the best log-likelihood at each."""
        tried = np.array([(each.effects[which], each.loglike) for each in self._visited.values()])
        values, place = np.unique(tried[:, 0], return_inverse=True)
        heights = np.full(len(values), -np.inf)
        np.maximum.at(heights, place, tried[:, 1])
        return values, heights

    def _guess(self, place: complex) -> Floats | None:
        """Predict starting coefficients from the line through the two nearest fits."""
        keys = np.fromiter(self._visited, complex, len(self._visited))
        nearest = keys[np.argsort(np.abs(keys - place))[:2]].tolist()
        if len(nearest) < 2:
            return self._visited[nearest[0]].coef if nearest else self._suggested
        near, far = (self._visited[key].coef for key in nearest)
        share = ((place - nearest[0]) / (nearest[0] - nearest[1])).real
        return near + min(share, 2.0) * (near - far)


class Estimator(Surface):
    """A surface whose maximum is a valid estimate of the effects."""

    @abstractmethod
    def peaks(self, held: Floats) -> list[Fitted]:
        """Find the distinct local maxima that may rival the highest, in order of height."""

    @abstractmethod
    def diagnose(self, fitted: Fitted, maxiter: int) -> Maximum:
        """Check whether the coefficients have converged, or are diverging to infinity."""

    @abstractmethod
    def baselines(self, fitted: Fitted) -> list[FittedBaseline]:
        """Give the baseline of each stratum."""

    @abstractmethod
    def on(self, sample: Sample) -> Self:
        """Make the same estimator, with the same knots or bandwidth, for a resample."""

    def height(self, held: Floats, which: int, value: float) -> float:
        """Give the profile log-likelihood of one effect."""
        return self.peaks(with_effect(held, which, value))[0].loglike

    def interval(self, held: Floats, which: int, best: Fitted, drop: float) -> tuple[float, float]:
        """Return the profile interval of an effect: all values within `drop` of the maximum.

        The search that found `best` has already mapped the surface, so side peaks are included.
        """
        values, heights = self.outline(which)
        level, estimate = best.loglike - drop, best.effects[which]

        def height(value: float) -> float:
            return self.height(held, which, value)

        def end(side: int) -> float:
            outward = np.flatnonzero(side * (values - estimate) > 0)[::side]
            inside = estimate
            for place in np.flatnonzero(heights[outward] >= level - 0.1)[::-1]:
                if height(values[outward[place]]) >= level:  # the outline's heights are approximate
                    inside, outward = values[outward[place]], outward[place + 1 :]
                    break
            return crossing(height, level, inside, values[outward])

        return end(-1), end(1)


class SmoothSurface(Estimator):
    """A surface that has derivatives with respect to the effects."""

    @property
    @abstractmethod
    def has_narrow_peaks(self) -> bool:
        """Whether a search needs a fine grid."""

    @abstractmethod
    def with_slopes(self, effects: Floats, free: Ints) -> tuple[Fitted, Floats]:
        """Fit the coefficients, and differentiate the profile by the `free` effects."""


def with_effect(held: Floats, which: Ints | int, value: ArrayLike) -> Floats:
    """Copy `held`, and give the effect at position `which` a `value`. Both may be arrays."""
    effects = held.copy()
    effects[which] = value
    return effects
