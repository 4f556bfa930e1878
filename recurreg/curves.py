"""Building curves: tables indexed by time, with the columns estimate, se, lower and upper."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import TIME_TOLERANCE, Floats, Ints
from recurreg.data.lattice import widened
from recurreg.errors import RecurregError, check_alpha, check_positive, warn
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.frailty import averaged_over_frailty, averaged_slopes
from recurreg.numerics.increments import Increments
from recurreg.numerics.residual_life import ResidualLife
from recurreg.numerics.time_grid import Reading

#: A mean residual life is said to be cut short if more than this share outlive its limit.
_NEGLIGIBLE = 0.05


def as_ages(times: Any) -> Floats:
    """Check the times at which a curve is to be evaluated, and convert them to floats."""
    values = np.atleast_1d(np.asarray(times))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or np.isnan(values).any():
        raise RecurregError(
            "times must be a number or a list of numbers, none blank, in the time unit of the fit."
        )
    return widened(values.astype(np.float64))


def hazard_curve(
    times: Floats, hazard: Floats, relative_error: Floats, alpha: float
) -> pd.DataFrame:
    """Tabulate a cumulative hazard, with intervals on the log scale so that they stay positive."""
    check_alpha(alpha)
    margin = stats.norm.isf(alpha / 2) * relative_error
    with np.errstate(all="ignore"):  # the interval of an infinite estimate is infinite
        values = {
            "estimate": hazard,
            "se": hazard * relative_error,
            "lower": np.exp(np.log(hazard) - margin),
            "upper": np.exp(np.log(hazard) + margin),
        }
    return pd.DataFrame(values, index=pd.Index(times, name="time"))


def baseline_curve(
    baseline: Baseline,
    ages: Floats,
    hazard: Floats,
    x: Floats,
    covariance: Floats,
    variance: float,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate the cumulative `hazard` at the covariates `x`, with delta-method intervals.

    If the frailty `variance` is above 0, the result is the marginal cumulative hazard, which
    averages over the gamma frailty. The variance is then the last parameter of `covariance`.
    """
    error = baseline.relative_error(ages, covariance, x)
    if variance:
        by_log, by_variance = averaged_slopes(hazard, variance)
        shared = baseline.slope(ages, x) @ covariance[-1]
        spread = (by_log * error) ** 2 + by_variance * (
            2 * by_log * shared + by_variance * covariance[-1, -1]
        )
        hazard = averaged_over_frailty(hazard, variance)
        error = np.sqrt(np.maximum(spread, 0)) / np.where(hazard > 0, hazard, 1)
    return hazard_curve(ages, hazard, error, alpha)


def curve_on_scale(
    times: Floats,
    estimate: Floats,
    error: Floats,
    alpha: float,
    scale: str,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> pd.DataFrame:
    """Tabulate an estimate, with intervals that are symmetric on the given `scale`.

    The scale is ``"linear"``, ``"log"``, ``"survival"`` or ``"cumulative_incidence"``. The last two
    use the complementary log-log transform, which is the log of the cumulative hazard. Where the
    transform is not finite, the interval is linear. Its ends are clipped to `limits`.
    """
    check_alpha(alpha)
    margin = stats.norm.isf(alpha / 2) * error
    ends = estimate - margin, estimate + margin
    with np.errstate(all="ignore"):
        mapped = ends if scale == "linear" else _ends_on_scale(estimate, margin, scale)
    for end, own in zip(ends, mapped, strict=True):
        np.copyto(end, own, where=np.isfinite(own))
        np.clip(end, *limits, out=end)
    values = {"estimate": estimate, "se": error, "lower": ends[0], "upper": ends[1]}
    return pd.DataFrame(values, index=pd.Index(times, name="time"))


def _ends_on_scale(estimate: Floats, margin: Floats, scale: str) -> tuple[Floats, Floats]:
    """Give the ends of an interval on a transformed scale, or NaN outside its domain."""
    if scale == "log":
        factor = np.exp(np.where(estimate > 0, margin / estimate, np.nan))
        return estimate / factor, estimate * factor
    left = estimate if scale == "survival" else 1 - estimate
    left = np.where((left > 0) & (left < 1), left, np.nan)
    power = np.exp(-margin / (left * np.log(left)))
    low, high = left**power, left ** (1 / power)
    return (low, high) if scale == "survival" else (1 - high, 1 - low)


def distribution_curve(hazard: pd.DataFrame) -> pd.DataFrame:
    """Turn a cumulative hazard H into the distribution function 1 - exp(-H)."""
    return (-np.expm1(-hazard)).assign(se=hazard["se"] * np.exp(-hazard["estimate"]))


def residual_life_curve(
    life: Callable[[Floats, float], ResidualLife],
    times: Any,
    alpha: float,
    limit: float | None,
    oldest: float,
    reach: float,
) -> pd.DataFrame:
    """Tabulate the mean residual `life`, which is a function of some ages and a limit.

    `oldest` is the oldest age observed. The survival is known up to `reach`, the default limit.
    """
    check_alpha(alpha)
    end = reach if limit is None or limit == np.inf == reach else check_positive("limit", limit)
    ages = np.linspace(0, min(end, oldest), 100, False) if times is None else as_ages(times)
    is_known = (ages >= 0) & (ages < min(end, reach))
    values = np.full((3, len(ages)), np.nan)
    if is_known.any():
        values[:, is_known] = life(ages[is_known], min(end, reach))
    if end > reach * (1 + TIME_TOLERANCE):  # it is known only if everybody has failed by then
        values[:, values[2] > 0] = np.nan
    mean, error, beyond = values
    checked = np.nan_to_num(beyond[:1] if times is None else beyond)
    if limit is None and end < np.inf and checked.max(initial=0) > _NEGLIGIBLE:
        warn(
            f"{checked.max():.0%} of those who reach the age {ages[checked.argmax()]:.6g} outlive "
            f"the oldest age observed, {end:.6g}. Only the time up to that age is counted, so the "
            "whole mean residual life is longer. Pass limit= to ask for such a restricted mean."
        )
    with np.errstate(invalid="ignore"):
        curve = curve_on_scale(ages, mean, error, alpha, "log")
    return curve.assign(upper=np.minimum(curve["upper"], end - ages), limit=end, p_beyond=beyond)


def stacked(curves: list[pd.DataFrame], labels: pd.Index) -> pd.DataFrame:
    """Concatenate curves, with their `labels` as a new outer level of the index."""
    joined = pd.concat(curves)
    inner = [joined.index.get_level_values(level) for level in range(joined.index.nlevels)]
    levels, (outer, *codes) = zip(*map(_factorised, [labels, *inner]), strict=True)
    outer, names = outer.repeat([len(curve) for curve in curves]), [x.name for x in levels]
    index = pd.MultiIndex(levels, [outer, *codes], names=names, verify_integrity=False)
    return joined.set_axis(index)


def _factorised(values: pd.Index) -> tuple[pd.Index, Ints]:
    """Give the distinct `values` as a level of an index, and the place of each value in it."""
    if values.dtype == np.float64 and not values.hasnans:
        # The times of a curve are nearly in order, so sorting them is quicker than hashing.
        distinct, places = np.unique_inverse(values.to_numpy())
        return pd.Index(distinct, name=values.name), places
    index = pd.MultiIndex.from_arrays([values])
    return index.levels[0], index.codes[0]


def warn_if_remote(log_risk: float) -> None:
    """Warn if a relative risk, measured from the centre of the data, is close to overflowing."""
    if abs(log_risk) > 600:  # exp overflows near 709
        warn(
            "This curve is for covariates so far from the data that the hazard is 0 or "
            "infinite. Choose values nearer the data (centered=True, at=), or centre them."
        )


def steps_at(part: Increments, times: Any) -> tuple[Floats, Ints, Floats]:
    """Locate the `times` at which a step function is evaluated; by default, its jump times.

    Return the times, their cells in the grid, and a factor to multiply the values by. The
    factor is NaN past the last observed time and wherever no unit was at risk, and 1 elsewhere.
    """
    if times is None:
        return steps_in(part, np.flatnonzero(part.jumps))
    ages = as_ages(times)
    reading = Reading.of(part.times, ages)
    return ages, reading.cells[0], _if_watched(part, ages) + 0 * reading.share


def steps_in(part: Increments, cells: Ints) -> tuple[Floats, Ints, Floats]:
    """Do as `steps_at` does, for the times of some `cells` of the grid."""
    ages = part.times.take(cells)
    return ages, cells, _if_watched(part, ages)


def _if_watched(part: Increments, ages: Floats) -> Floats:
    """Give NaN for the ages within a stretch with no unit at risk, and 1 for the others."""
    if not len(part.unwatched):
        return np.ones(len(ages))
    begun = np.searchsorted(part.unwatched[:, 0] * (1 + TIME_TOLERANCE), ages)
    ended = np.searchsorted(part.unwatched[:, 1] * (1 - TIME_TOLERANCE), ages, "right")
    return np.where(begun > ended, np.nan, 1.0)


def nobody_watched(stretches: list[Floats], labels: pd.Index | None) -> str | None:
    """Write a sentence that lists each group's ages with no unit at risk, if there are any."""
    found = [
        f"from {low:.6g} to {high:.6g}"
        + ("" if labels is None else f" where {labels.name} = {labels[group]}")
        for group, own in enumerate(stretches)
        for low, high in own
    ]
    rest = f", and in {len(found) - 3:,} more such stretches" if len(found) > 3 else ""
    return f"No unit was watched at ages {', or '.join(found[:3])}{rest}." if found else None
