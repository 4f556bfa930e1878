"""Maximum likelihood for a baseline that is a `Shape`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.newton import Maximum, Origin, climb, maximise
from recurreg.numerics.virtual_age.borrowing import BorrowingClimb, Curvature
from recurreg.numerics.virtual_age.coordinates import Coordinates
from recurreg.numerics.virtual_age.likelihood import Evaluation, FullLikelihood, GivenEffects
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import search_smooth
from recurreg.numerics.virtual_age.shapes import Constant, Shape
from recurreg.numerics.virtual_age.spline import LogAgeSpline, Spline
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline, SmoothSurface


class LikelihoodSurface(SmoothSurface):
    """The profile of a `FullLikelihood`. If `variance` is given, the frailty variance is fixed."""

    def __init__(self, likelihood: FullLikelihood, variance: float | None = None) -> None:
        super().__init__(likelihood.sample)
        self.likelihood, self._variance = likelihood, variance
        self._last: Evaluation | None = None
        self._diagnosed: Evaluation | None = None
        self._curvatures: list[Curvature] = []

    @property
    def has_narrow_peaks(self) -> bool:
        """Whether the profile may have narrow peaks, as it does for a spline on a few units.

        The ages of a few long histories lie in clusters, and a whole cluster crosses a knot at once
        as the effect changes.
        """
        return self.likelihood.has_splines and int(np.ptp(self.sample.unit)) < 10

    def peaks(self, held: Floats) -> list[Fitted]:
        return search_smooth(self, held)

    def with_slopes(self, effects: Floats, free: Ints) -> tuple[Fitted, Floats]:
        """Fit the coefficients, and differentiate the profile with respect to the `free` effects.

        The score in the coefficients is 0 at their maximum, so the partial derivative is enough.
        """
        fitted = self.refit(effects)
        if fitted.loglike == -np.inf:
            return fitted, np.zeros(len(free))
        assert self._last
        return fitted, np.array([self._last.effect_score(which) for which in free])

    def diagnose(self, fitted: Fitted, maxiter: int) -> Maximum:
        # Only the covariates' coefficients are checked for divergence. A spline's may rightly tend
        # to -inf, at ages with no events.
        reference = np.full(self.likelihood.size, 1e-100)
        reference[self.likelihood.beta] = self.sample.spread
        null = Origin(0.0, 0 * reference, np.diag(reference))
        at = self.given(fitted.effects).at
        maximum, self._diagnosed = maximise(
            at, null, self.sample.total_events, fitted.coef, maxiter
        )
        return maximum

    def evaluate(self, fitted: Fitted) -> Evaluation:
        """Evaluate the likelihood at a fit, unless `diagnose` has done so already."""
        known = self._diagnosed
        if (
            known
            and known.variance == fitted.variance
            and np.array_equal(known.given.effects, fitted.effects)
            and np.array_equal(known.coef, fitted.coef)
        ):
            return known
        return self.given(fitted.effects).at(fitted.coef, fitted.variance)

    def baselines(self, fitted: Fitted) -> list[FittedBaseline]:
        likelihood, sample = self.likelihood, self.sample
        spans = zip(sample.oldest(fitted.effects), sample.youngest(fitted.effects), strict=True)
        return [
            ShapeBaseline.of(shape, fitted.coef[block], *span)
            for shape, block, span in zip(likelihood.shapes, likelihood.blocks, spans, strict=True)
        ]

    def on(self, sample: Sample) -> Self:
        has_frailty = self.likelihood.frailty is not None
        return type(self)(FullLikelihood(sample, self.likelihood.shapes, has_frailty))

    def given(self, effects: Floats) -> GivenEffects:
        """Fix the effects, using the ages of an evaluation at hand if it had the same ones."""
        for known in (self._last, self._diagnosed):
            if known and np.array_equal(known.given.effects, effects):
                return known.given
        return self.likelihood.given(effects)

    def _fit(self, effects: Floats, start: Floats | None, tolerance: float) -> Fitted:
        c, loglike, self._last = self._climb(self.given(effects), start, tolerance)
        # A search that stalled has predicted no gain, which does not make it exact.
        gain = loglike - self._last.loglike
        self._doubts[complex(*effects)] = gain if 0 < gain < tolerance else tolerance
        return Fitted(effects, c, loglike, self._last.variance)

    def _climb(
        self, given: GivenEffects, start: Floats | None, tolerance: float
    ) -> tuple[Floats, float, Evaluation]:
        likelihood = self.likelihood
        if self.sample.is_large and isinstance(likelihood.shapes[0], Spline | Constant):
            return BorrowingClimb(given, self._curvatures, tolerance).run(start, self._variance)
        at, (flat, floor) = partial(given.at, variance=self._variance), likelihood.flat
        return climb(at, [start, flat], floor, self.sample.total_events, tolerance)


class HeldSurface(LikelihoodSurface):
    """The profile with the parameter at position `which` held at `value`."""

    def __init__(
        self, likelihood: FullLikelihood, coordinates: Coordinates, which: int, value: float
    ) -> None:
        super().__init__(likelihood)
        self._coordinates, self._which, self._value = coordinates, which, value
        self._pivot = coordinates.pivots[which]

    def _climb(
        self, given: GivenEffects, start: Floats | None, tolerance: float
    ) -> tuple[Floats, float, Evaluation]:
        def at(others: Floats) -> _Constrained:
            c = self._completed(others)
            slopes = self._coordinates.parameters(c)[1][self._which]
            tangents = np.delete(np.eye(len(c)), self._pivot, axis=0)
            with np.errstate(all="ignore"):
                tangents[:, self._pivot] = -np.delete(slopes, self._pivot) / slopes[self._pivot]
            return _Constrained(given.at(c), tangents)

        flat, floor = self.likelihood.flat
        starts = [None if c is None else np.delete(c, self._pivot) for c in (start, flat)]
        others, loglike, last = climb(at, starts, floor, self.sample.total_events, tolerance)
        return self._completed(others), loglike, last.whole

    def _completed(self, others: Floats) -> Floats:
        c = np.insert(others, self._pivot, 0.0)
        parameters = self._coordinates.parameters(c)[0]
        parameters[self._which] = self._value
        c[self._pivot] = self._coordinates.coefficients(parameters)[self._pivot]
        return c


@dataclass(frozen=True)
class _Constrained:
    """An evaluation restricted to the directions (`tangents`) that keep one parameter fixed."""

    whole: Evaluation
    tangents: Floats

    @property
    def loglike(self) -> float:
        return self.whole.loglike

    @property
    def score(self) -> Floats:
        return self.tangents @ self.whole.score

    @property
    def information(self) -> Floats:
        return self.tangents @ self.whole.information @ self.tangents.T


@dataclass(frozen=True)
class ShapeBaseline:
    """A shape with its coefficients."""

    shape: Shape
    coef: Floats
    reach: float
    youngest: float = 0.0
    """Below this age, the hazard is held at its value at this age."""

    @classmethod
    def of(cls, shape: Shape, c: Floats, oldest: float, youngest: float) -> Self:
        """Build the baseline, limiting a spline to the observed ages.

        A spline in log age is unreliable towards age 0, so it is held constant below `youngest`.
        """
        reach = np.inf if shape.extrapolates else oldest
        return cls(shape, c, reach, youngest if isinstance(shape, LogAgeSpline) else 0.0)

    def basis(self, ages: Floats) -> Floats:
        """Return the derivatives of the log hazard, of shape (coefficients, ages)."""
        return self.shape.basis(np.maximum(ages, self.youngest))

    def hazard(self, ages: Floats) -> Floats:
        """Evaluate the hazard."""
        used = self.coef != 0  # avoids 0 * -inf for a Weibull of shape 1 at age 0
        return np.exp(self.coef[used] @ self.basis(ages)[used])

    def cumulative(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""
        return self.shape.level @ self.cumulative_slopes(ages)

    def cumulative_slopes(self, ages: Floats) -> Floats:
        """Return the derivatives of the cumulative hazard, of shape (coefficients, ages)."""
        first = np.full(len(ages), self.youngest)
        slopes = self.shape.over(np.array([first, np.maximum(ages, first)])).by_row(self.coef)
        if self.youngest:
            edge = np.array([self.youngest])
            slopes = slopes + self.basis(edge) * self.hazard(edge) * np.minimum(ages, first)
        return slopes


def differentiate(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats, low: Floats, high: Floats
) -> Floats:
    """Differentiate by central differences, one-sided at a bound. Each coordinate gives a row."""
    moves = np.diag(steps)
    pairs = zip(np.minimum(point + moves, high), np.maximum(point - moves, low), strict=True)
    return np.array([(function(up) - function(down)) / (up - down).sum() for up, down in pairs])
