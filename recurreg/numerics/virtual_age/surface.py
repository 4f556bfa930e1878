"""The profile log-likelihood of the two effects, maximised over all the other parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from recurreg._base import Floats, Ints
from recurreg.numerics.newton import Maximum, crossing
from recurreg.numerics.virtual_age import sharp_peak
from recurreg.numerics.virtual_age.sample import Sample

#: A predicted gain is trusted if it is at most this much for each event. The step then changes a
#: typical log hazard by 0.06, over which the log-likelihood is close to a parabola.
_LOOSEST = 0.002
#: A point is surely below a height if it falls short by this many times the gain that is left.
_MARGIN = 20
#: A height with this much gain left moves the limit of an interval by far less than a millionth of
#: a standard error, since the gain is predicted and added.
_FOR_A_LIMIT = 1e-6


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
        self._finest = 1e-15 * sample.total_events
        self._suggested: Floats | None = None
        self._visited: dict[complex, Fitted] = {}  # the key packs the two effects
        #: How much of a visited log-likelihood is only the predicted gain of a step not evaluated.
        #: A surface that does not record this is fitted afresh at each visit.
        self._doubts: dict[complex, float] = {}

    @abstractmethod
    def _fit(self, effects: Floats, start: Floats | None, tolerance: float) -> Fitted:
        """Maximise over the coefficients, until a step would gain less than `tolerance`."""

    def at(self, effects: Floats, tolerance: float = 0.0) -> Fitted:
        """Maximise over the coefficients, to full precision unless a `tolerance` is given."""
        if self.doubt(effects) <= max(tolerance, self._finest):
            return self._visited[complex(*effects)]
        return self.refit(effects, tolerance)

    def refit(self, effects: Floats, tolerance: float = 0.0) -> Fitted:
        """Do as `at`, even if an earlier fit at these effects is precise enough."""
        fitted = self._fit(effects, self._guess(complex(*effects)), max(tolerance, self._finest))
        self._visited[complex(*effects)] = fitted
        return fitted

    def doubt(self, effects: Floats) -> float:
        """Give the gain that was left when the fit at these effects stopped, or inf if unknown."""
        return self._doubts.get(complex(*effects), np.inf)

    @property
    def n_visited(self) -> int:
        """The number of points at which the coefficients have been fitted."""
        return len(self._visited)

    def bound(self, effects: Floats) -> float:
        """Return the log-likelihood of `ceiling` at these effects if it is known, or else inf."""
        if not (self.ceiling and (known := self.ceiling._visited.get(complex(*effects)))):
            return np.inf
        return known.loglike + self.ceiling.doubt(effects)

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
        keys = keys[np.argsort(np.abs(keys - place))]
        nearest = keys[:2].tolist()
        if len(nearest) < 2:
            return self._visited[nearest[0]].coef if nearest else self._suggested
        # Two fits that are close together cannot be extrapolated far. On a large sample the
        # coefficients change smoothly enough for a more distant fit to serve as the second.
        is_apart = np.abs(keys[1:] - keys[0]) >= abs(place - keys[0]) / 2
        if self.sample.is_large and is_apart.any():
            nearest[1] = keys[1:][is_apart.argmax()]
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
        low, high = (self._limit(held, which, best, drop, side) for side in (-1, 1))
        return low, high

    def _limit(self, held: Floats, which: int, best: Fitted, drop: float, side: int) -> float:
        """Find the lower limit of `interval` if `side` is -1, and the upper if it is 1."""
        values, heights = self.outline(which)
        level, inside = best.loglike - drop, best.effects[which]
        height = partial(self.height, held, which)
        outward = np.flatnonzero(side * (values - inside) > 0)[::side]
        for place in np.flatnonzero(heights[outward] >= level - 0.1)[::-1]:
            if height(values[outward[place]]) >= level:  # the outline's heights are approximate
                inside, outward = values[outward[place]], outward[place + 1 :]
                break
        return crossing(height, level, inside, values[outward])


class SmoothSurface(Estimator):
    """A surface that has derivatives with respect to the effects."""

    @property
    @abstractmethod
    def has_narrow_peaks(self) -> bool:
        """Whether a search needs a fine grid."""

    @abstractmethod
    def with_slopes(self, effects: Floats, free: Ints) -> tuple[Fitted, Floats]:
        """Fit the coefficients, and differentiate the profile by the `free` effects."""

    def roughly_at(self, effects: Floats, tolerance: float, top: float) -> Fitted:
        """Do as `at`, for a log-likelihood that is to be compared with the height `top`.

        A large sample puts most effects far below the top. There its fit stops before it reaches
        the `tolerance`, as soon as the gain that is left is a small part of the shortfall.
        """
        tolerance = max(tolerance, self._finest)
        loose = _LOOSEST * self.sample.total_events if self.sample.is_large else 0.0
        fitted = self.at(effects, max(tolerance, loose))
        while self.doubt(effects) > (needed := max(tolerance, (top - fitted.loglike) / _MARGIN)):
            fitted = self.at(effects, max(tolerance, needed / 2))
        return fitted

    def _limit(self, held: Floats, which: int, best: Fitted, drop: float, side: int) -> float:
        def height(value: float) -> float:
            return self.at(with_effect(held, which, value), _FOR_A_LIMIT).loglike

        found = None
        if self.sample.is_large and np.isnan(held).sum() == 1 and not self.has_narrow_peaks:
            values, heights = self.outline(which)
            top = int(np.searchsorted(values, best.effects[which]))
            found = sharp_peak.limit(height, values, heights, top, drop, side)
        return super()._limit(held, which, best, drop, side) if found is None else found


def with_effect(held: Floats, which: Ints | int, value: ArrayLike) -> Floats:
    """Copy `held`, and give the effect at position `which` a `value`. Both may be arrays."""
    effects = held.copy()
    effects[which] = value
    return effects
