"""Maximising a concave log-likelihood by Newton's method, and finding profile limits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import brentq

from recurreg._base import Bools, Floats

# Thresholds on the Newton decrement per event, which is the squared change that the next step would
# make to a typical log hazard. It does not depend on the scale of any column.
_CONVERGED = 1e-17
_LEVELLED_OFF = 1e-13
_MOST_STALLS = 4


class Height(Protocol):
    """A log-likelihood at one parameter vector."""

    @property
    def loglike(self) -> float:
        """The log-likelihood, or -inf where it cannot be computed."""


class Point(Height, Protocol):
    """A log-likelihood and its derivatives at one parameter vector."""

    @property
    def score(self) -> Floats:
        """The gradient."""

    @property
    def information(self) -> Floats:
        """Minus the Hessian."""


H = TypeVar("H", bound=Height)
P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Origin:
    """The `Point` at zero. Its information only sets the first step, so it may be approximate."""

    loglike: float
    score: Floats
    information: Floats
    head_start: tuple[Floats, Floats] | None = None
    """Any rough estimates from a sample of the rows, and the inverse information there."""

    @classmethod
    def of(cls, point: Point) -> "Origin":
        """Keep these three of a `point`, so that its arrays as long as the data can be freed."""
        return cls(point.loglike, point.score, point.information)


@dataclass(frozen=True)
class Maximum:
    """The result of `maximise`: the estimates, and whether the search converged."""

    params: Floats
    loglike: float
    covariance: Floats
    """The inverse of the information."""
    iterations: int
    converged: bool
    diverging: Bools
    """Flags the parameters whose estimate is infinite (monotone likelihood)."""
    unsettled: Bools
    """If the search did not converge, flags the parameters that another step would move most."""


def maximise(
    evaluate: Callable[[Floats], P],
    null: Origin,
    n_events: float,
    start: Floats | None = None,
    maxiter: int = 100,
) -> tuple[Maximum, P]:
    """Maximise by Newton's method with step halving, from `start` or else from zero.

    The information costs as much as several gradients, so its inverse is updated by BFGS for as
    long as the steps make fast progress. Convergence is declared only with the exact information.
    The last point evaluated is returned too, so that callers need not evaluate it again.
    """
    params = np.zeros(len(null.score)) if start is None else start
    point: P | Origin = null if start is None and maxiter else evaluate(params)
    null_variance = np.diag(invert(null.information))
    floor = 1e-15 * np.diag(null.information)
    inverse: Floats | None = None
    if point is null and null.head_start:
        params, inverse = null.head_start
        if not (point := evaluate(params)).loglike > null.loglike:
            params, inverse, point = np.zeros(len(params)), None, null
    decrement, stuck = np.inf, False
    diverging = np.zeros(len(params), dtype=bool)

    for iteration in range(maxiter + 1):
        loglike, score = point.loglike, point.score
        is_last = stuck or iteration == maxiter
        guess = np.inf if inverse is None else score @ inverse @ score / n_events
        is_progressing = _CONVERGED / 100 < guess < decrement / 3
        exact = point is not null and (is_last or not is_progressing)
        if exact or inverse is None:
            inverse = invert(point.information, floor)
        step = inverse @ score
        decrement = float(score @ step) / n_events

        if exact and decrement < _LEVELLED_OFF:
            # An estimate is diverging if the likelihood has levelled off while its variance has
            # grown far beyond both its value at zero and the squared estimate.
            variance = np.diag(inverse)
            diverging = (variance > 1e6 * null_variance) & (params**2 < 1e-2 * variance)
        converged = exact and decrement < _CONVERGED and not diverging.any()
        if converged or diverging.any() or is_last:
            break

        del point  # free its arrays, which are as long as the data
        point, step = step_uphill(evaluate, params, step, loglike, n_events)
        params, stuck = params + step, not step.any()
        inverse = _update_inverse(inverse, step, score - point.score)

    movement = np.abs(step) / np.sqrt(null_variance)
    maximum = Maximum(
        params=params + step if converged else params,  # this step needs no evaluation
        loglike=loglike,
        covariance=np.asarray(inverse),
        iterations=iteration,
        converged=bool(converged),
        diverging=diverging,
        unsettled=(movement >= movement.max(initial=0) / 10) & (not converged),
    )
    assert not isinstance(point, Origin)
    return maximum, point


def climb(
    evaluate: Callable[[Floats], P],
    starts: Sequence[Floats | None],
    floor: float,
    n_events: float,
    tolerance: float,
) -> tuple[Floats, float, P]:
    """Maximise by plain Newton steps, with no diagnostics, for the many small fits of a profile.

    It begins at the first of `starts` whose log-likelihood is above `floor`, or else at the best of
    them. It stops when a step is predicted to gain less than `tolerance`. It returns the parameters
    and the predicted log-likelihood after that step, and the last point evaluated.
    """
    tried = []
    for start in (each for each in starts if each is not None):
        tried.append((start, evaluate(start)))
        if tried[-1][1].loglike > floor:
            break
    params, point = max(tried, key=lambda pair: pair[1].loglike)
    n_stalls = 0
    for _ in range(50 if point.loglike > -np.inf else 0):
        step = _solve(point.information, point.score)
        gain = float(point.score @ step) / 2
        if gain < tolerance:
            return params + step, point.loglike + gain, point
        point, taken = step_uphill(evaluate, params, step, point.loglike, n_events)
        params = params + taken
        # Steps that are repeatedly cut this short are being blocked by an overflow.
        n_stalls += np.abs(taken).sum() < 1e-3 * np.abs(step).sum()
        if not taken.any() or n_stalls > _MOST_STALLS:
            break
    return params, point.loglike, point


def crossing(
    height: Callable[[float], float], level: float, inside: float, outward: Iterable[float]
) -> float:
    """Find where `height` falls to `level`, going from `inside` through the values `outward`.

    If it never does, return the last value tried.
    """

    @cache
    def excess(value: float) -> float:
        return max(height(value) - level, -1e3)

    for trial in outward:
        if excess(trial) < 0:
            if excess(inside) <= 0:
                break
            return brentq(excess, inside, trial, xtol=1e-6 * abs(trial - inside))
        inside = trial
    return float(inside)


def _solve(information: Floats, score: Floats) -> Floats:
    """Return the Newton step. A parameter that has no information is not moved."""
    _, step, failed = dposv(information, score) if len(score) else (None, score, False)
    if failed:
        step, live = np.zeros(len(score)), np.diag(information) > 1e-150
        step[live] = invert(information[np.ix_(live, live)]) @ score[live]
    return step


def invert(information: Floats, floor: Floats | float = 0.0) -> Floats:
    """Invert a positive definite matrix, whatever the scales of its columns.

    Diagonal entries are raised to at least `floor`. A direction that is singular up to rounding
    gets a huge but finite variance.
    """
    diagonal = np.maximum(np.diag(information), floor)
    scales = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    correlation = information / scales
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    return (vectors / np.maximum(values, 1e-15)) @ vectors.T / scales


def square_root(covariance: Floats) -> Floats:
    """Return a matrix R such that ``z @ R`` has the given covariance for standard normal rows z.

    It works whatever the scales of the columns, and a variance of 0 gives errors of exactly 0.
    """
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.maximum(errors, 1e-150)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # the symmetric root is unique
    return root * errors


def step_uphill(
    evaluate: Callable[[Floats], H], params: Floats, step: Floats, level: float, n_events: float
) -> tuple[H, Floats]:
    """Halve `step` until the log-likelihood stays at or above `level`; failing that, take none."""
    rounding = 1e-12 * (abs(level) + n_events)
    for _ in range(80):
        point = evaluate(params + step)
        if point.loglike >= level - rounding:
            return point, step
        step = step / 2
    return evaluate(params), step * 0


def _update_inverse(inverse: Floats, step: Floats, score_fall: Floats) -> Floats | None:
    """The BFGS update; None if rounding has hidden the curvature along `step`."""
    curvature = step @ score_fall
    if not curvature > 0:
        return None
    predicted = inverse @ score_fall
    half = np.outer(step * (1 + score_fall @ predicted / curvature) / 2 - predicted, step)
    return inverse + (half + half.T) / curvature
