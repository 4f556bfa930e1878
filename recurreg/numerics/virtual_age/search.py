"""Global searches over the effects. A profile can have several peaks, so each starts on a grid.

The *height* of a point is its profile log-likelihood. A full likelihood is smooth in the effects,
while a kernel profile is *jagged*: it jumps wherever two virtual ages cross.
"""

from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

from recurreg._base import Floats, Ints
from recurreg.numerics.virtual_age import sharp_peak
from recurreg.numerics.virtual_age.surface import Fitted, SmoothSurface, Surface, with_effect

#: Peaks that are closer than this in both effects are counted as one.
_DISTINCT = 0.1
#: On a jagged profile, a point this far below the maximum may still lie next to a higher peak.
_JAGGEDNESS = 4.0
#: On a smooth profile, no peak is sought between two points that are this far below the maximum.
_DEEP = 30.0
#: A peak is sharp if the grid points on either side of it are this many standard errors apart.
_SHARP = 4.0
#: On a jagged profile, two maxima are separate peaks only if the dip between them is this deep.
_PROMINENCE = 0.5
#: A jagged search works on a lattice with this many steps across the range of an effect.
_LATTICE = 3200


def search_smooth(surface: SmoothSurface, held: Floats) -> list[Fitted]:
    """Evaluate the surface roughly on a grid, then ascend from its promising local maxima."""
    free = np.flatnonzero(np.isnan(held))
    if not len(free):
        return [surface.at(held)]
    longest = surface.sample.stretches.most_actions
    n_steps = 10 if len(free) > 1 else 64 if surface.has_narrow_peaks else 16
    axes = [smooth_grid(longest, surface.sample.bounds, n_steps)] * len(free)
    points = [with_effect(held, free, each) for each in product(*axes)]
    if len(free) == 1:
        axes[0], heights = map_line(surface, points, axes[0])
    else:
        heights = rough_heights(surface, points)
    heights = np.maximum(heights, -1e300).reshape([len(axis) for axis in axes])

    is_top = heights == maximum_filter(heights, size=3, mode="nearest")
    # Assume that between grid points a peak rises by no more than the fall to its lowest neighbour,
    # plus a margin.
    hope = 2 * heights + maximum_filter(-heights, size=3, mode="nearest") + 4
    places = np.argwhere(is_top & (hope >= heights.max()))
    places = places[np.argsort(-heights[tuple(places.T)])[:8]]
    return _distinct([_refine(surface, held, axes, heights, place) for place in places])


def smooth_grid(most_actions: int, bounds: tuple[float, float], n_steps: int = 16) -> Floats:
    """Return a grid of effects that is evenly spaced, with extra points close to 0 and to 1.

    After n actions the age depends on ``n * effect`` near 0, and on ``n * (1 - effect)`` near 1.
    Below 0 the grid is even in ``log(1 - effect)``, the log of the factor that multiplies the age.
    """
    n_rungs = max(int(np.ceil(np.log(8 * max(most_actions, 1) / n_steps) / np.log(3))), 1)
    rungs = 3.0 ** -np.arange(1, n_rungs + 1) / n_steps
    harmful = -np.expm1(np.arange(0, np.log1p(-min(bounds[0], 0)), 2 / n_steps)[1:])
    values = [np.linspace(0, 1, n_steps + 1), rungs, 1 - rungs, -rungs, harmful]
    if bounds != (0, 1):
        values.append(np.linspace(*bounds, 3))
    grid = np.unique(np.clip(np.concatenate(values), *bounds))
    return grid[np.diff(grid, append=np.inf) > 1e-12]


def map_line(surface: SmoothSurface, points: list[Floats], values: Floats) -> tuple[Floats, Floats]:
    """Evaluate the surface along a `smooth_grid`, skipping stretches far below the maximum.

    Return the `values` that were tried and their heights. The values near either end, and the
    multiples of 0.25, are always tried.
    """
    heights = np.full(len(values), np.nan)
    is_end = (np.abs(values - 0.5) > 0.46) | np.isin(values, values[[0, -1]])
    wanted = np.flatnonzero(is_end | (values % 0.25 == 0))
    top = -np.inf
    while len(wanted):
        heights[wanted] = rough_heights(surface, [points[place] for place in wanted], top)
        known = np.flatnonzero(~np.isnan(heights))
        top = heights[known].max()
        is_high = heights[known] > top - _DEEP
        is_halved = (is_high[:-1] | is_high[1:]) & (np.diff(known) > 1)
        wanted = (known[:-1] + known[1:])[is_halved] // 2
    return values[known], heights[known]


def rough_heights(surface: SmoothSurface, points: list[Floats], top: float = -np.inf) -> Floats:
    """Return the height at each point to within about 0.02, which often takes one Newton step.

    A point far below the maximum, or below a `top` that was found earlier, may be given less
    precisely. If an upper bound shows that it is far below, the bound is returned instead.
    """
    tolerance = 0.05 * surface.sample.total_events ** (1 / 3)
    heights, highest = np.array([surface.bound(effects) for effects in points]), -np.inf
    for place in np.argsort(-heights, kind="stable"):
        if heights[place] > highest - _JAGGEDNESS:
            heights[place] = surface.roughly_at(points[place], tolerance, max(top, highest)).loglike
            highest = max(highest, heights[place])
    return heights


def _refine(
    surface: SmoothSurface, held: Floats, axes: list[Floats], heights: Floats, place: Ints
) -> Fitted:
    lines = [heights[*place[:axis], :, *place[axis + 1 :]] for axis in range(len(axes))]
    start, unit = np.array([*map(_parabola, axes, lines, place)]).T
    if len(axes) == 1 and surface.sample.is_large and not surface.has_narrow_peaks:
        around = slice(max(place[0] - 1, 0), place[0] + 2)
        start[0] = _nearer(surface, held, axes[0][around], heights[around], start[0], unit[0])
    fits = _ascend(surface, held, start, unit, level := heights[tuple(place)])
    if fits[0].loglike < level - 0.02:  # the parabola led to a valley or a lower peak
        on_grid = np.array([axis[step] for axis, step in zip(axes, place, strict=True)])
        fits += _ascend(surface, held, on_grid, unit, level)
    return max(fits, key=lambda fitted: fitted.loglike)


def _nearer(
    surface: SmoothSurface, held: Floats, values: Floats, heights: Floats, start: float, unit: float
) -> float:
    """Move the `start` of an ascent in one effect to the summit, if the peak is a sharp one."""
    free = np.flatnonzero(np.isnan(held))

    def with_slope(value: float) -> tuple[float, float]:
        fitted, slopes = surface.with_slopes(with_effect(held, free, value), free)
        return fitted.loglike, slopes[0]

    if len(values) < 3 or np.ptp(values) < _SHARP * unit:
        return start
    found = sharp_peak.summit(with_slope, values, heights, start, unit)
    return start if found is None else found


def _ascend(
    surface: SmoothSurface, held: Floats, start: Floats, unit: Floats, level: float
) -> list[Fitted]:
    """Maximise from `start` with the analytic gradient, and list every fit on the way."""
    free, fits = np.flatnonzero(np.isnan(held)), list[Fitted]()
    ends = surface.sample.bounds
    low, high = ((end - start) / unit for end in ends)

    def depth(steps: Floats) -> tuple[float, Floats]:
        values = np.select([steps < low + 1e-9, steps > high - 1e-9], ends, start + steps * unit)
        fitted, slopes = surface.with_slopes(with_effect(held, free, values), free)
        fits.append(fitted)
        return min(level - fitted.loglike, 1e100), -slopes * unit

    # L-BFGS-B would start SciPy's BLAS threads, which compete with NumPy's and double the time.
    options = {"ftol": 1e-13 * surface.sample.total_events + 1e-11}
    bounds = np.column_stack([low, high])
    minimize(depth, 0 * start, jac=True, method="SLSQP", bounds=bounds, options=options)
    return fits


def _parabola(values: Floats, heights: Floats, place: int) -> tuple[float, float]:
    """Fit a parabola to three grid points, and return a starting value and a scale for `_ascend`.

    On that scale the curvature is about 1, so a gradient step is close to a Newton step.
    """
    middle = min(max(place, 1), len(values) - 2)
    (left, at, right), three = values[middle - 1 : middle + 2], heights[middle - 1 : middle + 2]
    rise, fall = (three[1] - three[0]) / (at - left), (three[1] - three[2]) / (right - at)
    curvature, width = 2 * (rise + fall) / (right - left), right - left
    if not 1 / width**2 < curvature < 1e100:
        return values[place], width
    summit = (left + at) / 2 + rise / curvature
    return summit if middle == place else values[place], curvature**-0.5


def search_jagged(surface: Surface, held: Floats, coarse: bool = False) -> list[Fitted]:
    """Search a jagged surface by repeatedly halving the grid around its best points."""
    free = np.flatnonzero(np.isnan(held))
    fits: dict[tuple[int, ...], Fitted] = {}

    def visit(points: list[tuple[int, ...]]) -> None:
        for point in points:
            if point not in fits and all(0 <= each <= _LATTICE for each in point):
                values = np.interp(np.divide(point, _LATTICE), [0, 1], surface.sample.bounds)
                fits[point] = surface.at(with_effect(held, free, values), 1e-4)

    # In one dimension the steps are 0.04, 0.02, 0.01 and so on; in two, 0.1, 0.05 and so on.
    first = 128 if len(free) == 1 and not coarse else 320 * (1 + (coarse and len(free) == 2))
    visit(list(product(range(0, _LATTICE + 1, first), repeat=len(free))))
    step = first // 2
    while step >= (first // 2 if coarse else 4):
        ranked = sorted(fits, key=lambda point: -fits[point].loglike)
        n_kept = 1 if coarse else 16 if step >= 32 and len(free) == 1 else 3
        lowest = fits[ranked[0]].loglike - _JAGGEDNESS
        kept = [point for point in ranked[:n_kept] if fits[point].loglike >= lowest]
        around = list(product([-step, 0, step], repeat=len(free)))
        visit([tuple(map(sum, zip(p, move, strict=True))) for p in kept for move in around])
        step //= 2

    best = max(fits.values(), key=lambda fitted: fitted.loglike)
    mapped = [point for point in fits if len(free) == 1 or not np.remainder(point, first).any()]
    rivals = (fits[p] for axis in range(len(free)) for p in _prominent(fits, mapped, axis))
    return _distinct([surface.at(best.effects), *rivals])


def _prominent(
    fits: dict[tuple[int, ...], Fitted], points: list[tuple[int, ...]], axis: int
) -> list[tuple[int, ...]]:
    """Find the prominent peaks along one axis, taking the best height over the other axis."""
    from scipy.signal import find_peaks  # it is slow to import, and few fits need it

    by_height = sorted(points, key=lambda point: fits[point].loglike)
    skyline = [point for _, point in sorted({point[axis]: point for point in by_height}.items())]
    heights = [-np.inf, *(fits[point].loglike for point in skyline), -np.inf]
    return [skyline[place - 1] for place in find_peaks(heights, prominence=_PROMINENCE)[0]]


def _distinct(peaks: list[Fitted]) -> list[Fitted]:
    kept: list[Fitted] = []
    for peak in sorted(peaks, key=lambda fitted: -fitted.loglike):
        if all(np.abs(peak.effects - other.effects).max() > _DISTINCT for other in kept):
            kept.append(peak)
    return kept
