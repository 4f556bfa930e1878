"""Fitting the coefficients of a large spline model in few passes over the rows.

The information costs several times as much as the score, but on many rows it hardly changes from
one step to the next. So it is *borrowed* from an earlier point for as long as the steps make fast
progress. That changes the steps, and not the maximum that they lead to.

Without a frailty, the covariates' coefficients reduce the rows to an exposure at each node of the
spline, and the best baselines can then be found without the rows. So only those coefficients are
searched, as in a Cox model. Their information is about the number of events times the covariance
of the covariates at a given age, so it can even be borrowed from a fit at other effects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf

from recurreg._base import Floats
from recurreg.numerics.newton import climb, invert
from recurreg.numerics.virtual_age.likelihood import Evaluation, GivenEffects

#: A fit whose tolerance is below the first figure borrows only from effects within the second.
_ROUGH, _NEARBY = 0.01, 0.05
#: Nothing is borrowed once a coefficient has moved enough to change a log hazard by this much.
_FURTHEST_MOVE = 0.5
#: The information is computed afresh unless each step divides the predicted gain by this factor.
_FAST_PROGRESS = 100


@dataclass(frozen=True)
class Curvature:
    """The information of the searched coefficients, and the point at which it was computed."""

    effects: Floats
    coef: Floats
    information: Floats
    inverse: Floats
    path: Floats
    """The derivatives of all the best coefficients with respect to the searched ones."""
    suits_other_effects: bool

    @classmethod
    def of(cls, whole: Evaluation, n_searched: int) -> Self:
        """Eliminate all but the first `n_searched` coefficients from the whole information."""
        joint = whole.information
        own, cross = joint[:n_searched, :n_searched], joint[n_searched:, :n_searched]
        information, path, travels = own, np.eye(n_searched), False
        if len(cross):
            slopes = -invert(joint[n_searched:, n_searched:], floor=1e-100) @ cross
            information, path = own + cross.T @ slopes, np.vstack([path, slopes])
            # If the age explains over half of the variance of some combination of the covariates,
            # what is left may change quickly with the effects.
            travels = not dpotrf(information - own / 2)[1]
        inverse = invert(information, floor=1e-100)
        return cls(whole.given.effects, whole.coef, information, inverse, path, travels)

    def gain(self, score: Floats) -> float:
        """Predict how much a Newton step would raise the log-likelihood."""
        return float(score @ self.inverse @ score) / 2


class BorrowingClimb:
    """One maximisation at `given` effects. It borrows from the `known` list, and adds to it."""

    def __init__(self, given: GivenEffects, known: list[Curvature], tolerance: float) -> None:
        self._given, self._known, self._tolerance = given, known, tolerance
        self._likelihood = likelihood = given.likelihood
        self._n_searched = likelihood.size if likelihood.frailty else len(likelihood.sample.x)
        # These describe the last step: where it began, what it relied on, and its predicted gain.
        self._coef = likelihood.flat[0]
        self._curvature: Curvature | None = None
        self._gain = np.inf

    def run(self, start: Floats | None, variance: float | None) -> tuple[Floats, float, Evaluation]:
        """Return the coefficients, the log-likelihood and the last evaluation, as `climb` does."""
        (flat, floor), given, size = self._likelihood.flat, self._given, self._n_searched
        self._coef = flat if start is None else start

        def at(searched: Floats) -> _Searched:
            c = self._completed(searched)
            whole = given.at(c, variance) if size == len(c) else given.at_best_baselines(c)
            return _Searched(whole, size, self._information)

        if not size:
            whole = given.at_best_baselines(self._coef)
            return whole.coef, whole.loglike, whole
        starts = [None if c is None else c[:size] for c in (start, flat)]
        n_events = self._likelihood.sample.total_events
        searched, loglike, last = climb(at, starts, floor, n_events, self._tolerance)
        # A climb that stalls takes no last step, and ends at the last point that it evaluated.
        self._coef = last.whole.coef
        return self._completed(searched), loglike, last.whole

    def _completed(self, searched: Floats) -> Floats:
        """Predict the best values of the other coefficients, for these `searched` ones."""
        c = self._coef.copy()
        if self._curvature:
            c += self._curvature.path @ (searched - c[: len(searched)])
        c[: len(searched)] = searched
        return c

    def _information(self, point: "_Searched") -> Floats:
        """Choose the information for a step from this point: a borrowed one if that will do."""
        curvature = self._borrowed(point.whole.coef)
        enough = max(self._gain / _FAST_PROGRESS, self._tolerance)
        if not (curvature and curvature.gain(point.score) < enough):
            curvature = Curvature.of(point.whole, self._n_searched)
            self._known.append(curvature)
        self._coef, self._curvature = point.whole.coef, curvature
        self._gain = curvature.gain(point.score)
        return curvature.information

    def _borrowed(self, c: Floats) -> Curvature | None:
        """Give the latest curvature at the nearest effects, unless it may be a poor guide."""
        if not self._known:
            return None
        latest_first = self._known[::-1]
        distances = np.abs([each.effects - self._given.effects for each in latest_first]).max(
            axis=1
        )
        nearest = latest_first[distances.argmin()]
        reach = _NEARBY if self._tolerance < _ROUGH else np.inf
        if distances.min() > (reach if nearest.suits_other_effects else 0):
            return None
        moves = np.abs(c - nearest.coef)[self._likelihood.beta] * self._likelihood.sample.extent
        return nearest if (moves < _FURTHEST_MOVE).all() else None


@dataclass(frozen=True)
class _Searched:
    """An evaluation as a function of its first `size` coefficients, with the rest at their best."""

    whole: Evaluation
    size: int
    choose_information: Callable[["_Searched"], Floats]

    @property
    def loglike(self) -> float:
        return self.whole.loglike

    @property
    def score(self) -> Floats:
        return self.whole.score[: self.size]

    @cached_property
    def information(self) -> Floats:
        return self.choose_information(self)
