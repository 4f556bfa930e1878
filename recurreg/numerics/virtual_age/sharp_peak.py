"""Locating the summit of a sharp peak of a profile, and the limits of its interval.

On a large sample each fit is costly, but the profile of one effect is close to a parabola over
many standard errors. Polynomials through the points that are already known then say where to look
next, in about half as many fits as a method that assumes nothing. Both functions here give up if
the profile does not behave so, and their callers fall back on such a method.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import KroghInterpolator

from recurreg._base import Floats

_MOST_FITS = 5
#: The search for the summit ends with a move of less than this many standard errors.
_SHORT_MOVE = 0.01
#: A rough height is used only if it is this many standard errors from the other points in use.
#: Closer points differ largely by the errors of their fits.
_APART = 0.5
#: A rough height that is within this many standard errors of a limit may be on either side of it.
_TOO_NEAR = 0.05
#: The error of a limit, in standard errors, is well below the product of the last two misses.
_SMALL_MISSES = 1e-4


def summit(
    with_slope: Callable[[float], tuple[float, float]],
    values: Floats,
    heights: Floats,
    start: float,
    error: float,
) -> float | None:
    """Predict the maximum between the outer two of three `values`, which have rough `heights`.

    `with_slope` gives the exact height and slope at a value. The search begins at `start`, and
    `error` is a rough standard error.
    """
    grid, place = (values - start) / error, 0.0
    exact: list[tuple[float, float]] = []
    for _ in range(_MOST_FITS):
        height, slope = with_slope(start + place * error)
        exact = [*exact[-4:], (place, height), (place, slope * error)]
        rough = [each for each in zip(grid, heights, strict=True) if abs(each[0] - place) > _APART]
        # A place that is listed twice has its height first, and then its slope.
        places, known = np.transpose(exact if len(exact) > 2 else exact + rough)
        if len(places) < 3 or not np.isfinite(known).all():
            return None
        derivatives = KroghInterpolator(places, known).derivatives(place, len(places))
        rise = Polynomial(derivatives[1:] / np.cumprod([1, *range(1, len(places) - 1)]))
        moves: list[complex] = rise.roots().astype(complex).tolist()
        move = min(moves, key=abs, default=complex(np.nan))
        if move.imag or not rise.deriv()(move.real) < 0:
            return None
        place += move.real
        if not grid[0] < place < grid[-1]:
            return None
        if abs(move) < _SHORT_MOVE:
            return start + place * error
    return None


def limit(
    height: Callable[[float], float],
    values: Floats,
    heights: Floats,
    top: int,
    drop: float,
    side: int,
) -> float | None:
    """Find where the profile has fallen by `drop`, on one `side` (-1 or 1) of its only peak.

    The sorted `values` have rough `heights`, and the one at position `top` is the maximum. The
    signed root of the likelihood-ratio statistic is nearly linear in the value, so the value is
    interpolated as a function of it.
    """

    def signed_root(value: Floats | float, height: Floats | float) -> Floats:
        return np.sign(value - values[top]) * np.sqrt(2 * np.maximum(heights[top] - height, 0))

    roots, goal = signed_root(values, heights), side * np.sqrt(2 * drop)
    is_beyond = roots > goal
    # A profile that comes back near the level, after it has passed it, has a side peak.
    if np.count_nonzero(np.diff(is_beyond)) != 1 or not np.isfinite(roots).all():
        return None
    after = int(is_beyond.argmax())
    others = np.delete(roots, [after - 1, after])
    if (np.abs(others - goal) < _TOO_NEAR).any():
        return None
    rough, exact, last_miss = dict(zip(roots, values, strict=True)), dict[float, float](), 1.0
    value = _interpolate(exact, rough, goal)
    for _ in range(_MOST_FITS):
        if not values[after - 1] < value < values[after]:
            return None
        root = float(signed_root(value, height(value)))
        if not np.isfinite(root):
            return None
        exact[root], miss = value, abs(root - goal)
        value = _interpolate(exact, rough, goal)
        if miss * last_miss < _SMALL_MISSES:
            return value
        last_miss = miss
    return None


def _interpolate(exact: dict[float, float], rough: dict[float, float], goal: float) -> float:
    """Predict the value at the root `goal`, from the exact points and the nearest rough ones."""
    points = dict(exact)
    for root in sorted(rough, key=lambda root: abs(root - goal)):
        if len(points) < 4 and all(abs(root - other) > _APART for other in points):
            points[root] = rough[root]
    return float(KroghInterpolator([*points], [*points.values()])(goal))
