"""Times that are whole multiples of one step, such as days, in whatever unit they are written."""

from fractions import Fraction

import numpy as np

from recurreg._base import Floats

#: The relative error that is allowed in a 32-bit float. It covers a few roundings.
_SINGLE_ERROR = 2 * float(np.finfo(np.float32).eps)
_SAMPLE = 2_000
#: With fewer distinct times than this, a common step may be chance, or a textbook's round numbers.
FEWEST_TIMES = 10


def common_step(values: Floats, errors: Floats) -> float | None:
    """Find the longest step of which all `values` are multiples, each to within its error.

    It is Euclid's algorithm, which also tracks the error of the step. There is no answer if that
    error grows to rival the step, as it does for times that were never rounded.
    """
    is_positive = values > errors
    order = np.argsort(values[is_positive], kind="stable")
    values, errors = values[is_positive][order], errors[is_positive][order]
    if not len(values):
        return None
    step, slack = values[0], errors[0]
    while True:
        multiples = np.round(values / step)
        left, allowed = np.abs(values - multiples * step), errors + multiples * slack
        if not (is_sure := allowed < step / 8).any():
            return None
        if (is_off := is_sure & (left > allowed)).any():
            step, slack = left[is_off.argmax()], allowed[is_off.argmax()]
            continue
        # A large multiple gives the step more precisely, which then settles still larger multiples.
        slacks = np.where(is_sure & (multiples > 0), errors / np.maximum(multiples, 1), np.inf)
        if slacks[best := slacks.argmin()] >= slack:
            return _simplest(step, slack) if is_sure.all() else None
        step, slack = values[best] / multiples[best], slacks[best]


def widened(times: Floats, exact: Floats | None = None) -> Floats:
    """Give times that were stored as 32-bit floats the digits that they lost.

    In 32 bits, 10/7 - 3/7 and 8/7 - 1/7 differ, which splits a tie. A wider tolerance for ties
    would also run distinct ages together in a large sample. So the times are moved back to the
    multiples of their step, each by no more than its rounding. Times with no common step are
    left as they are. If not all times share a step, it is sought among the `exact` ones alone.
    """
    exact = times if exact is None else exact
    return on_step(times, lost_step(times, exact)) if were_cut_short(thinned(exact)) else times


def thinned(times: Floats) -> Floats:
    """Keep enough of some times to tell whether they `were_cut_short`."""
    return times[:: len(times) // _SAMPLE + 1]


def lost_step(times: Floats, exact: Floats) -> float | None:
    """Find the common step of 32-bit `times`, or failing that, of the `exact` ones among them."""
    return _single_step(times) or _single_step(exact)


def on_step(times: Floats, step: float | None) -> Floats:
    """Move each time that is within 32-bit rounding of a multiple of `step` to that multiple."""
    if step is None:
        return times
    ratio = _fraction(step)  # so that k / 7 comes out as it is typed
    nearest = np.round(times / step) * float(ratio.numerator) / ratio.denominator
    with np.errstate(invalid="ignore"):  # an infinite time stays as it is
        return np.where(
            np.abs(nearest - times) <= 2 * _SINGLE_ERROR * np.abs(times), nearest, times
        )


def were_cut_short(values: Floats) -> bool:
    """Tell from their digits whether values were once 32-bit floats, whatever their type is now."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Whole numbers, halves and the like fit 32 bits too, but have lost nothing.
    fills_them = (single.view(np.uint32) & 0xFF > 0) & (single != np.round(single))
    return np.array_equal(single, values, equal_nan=True) and bool(fills_them.any())


def _single_step(times: Floats) -> float | None:
    distinct = np.unique(np.abs(times[np.isfinite(times)]))
    # The search needs differences of every size. So each time is compared with the one before it,
    # with the 4th before it, with the 16th and so on, and finally with 0.
    kept = np.arange(0, len(distinct), len(distinct) // _SAMPLE + 1)
    lags = 4 ** np.arange(int(np.log2(len(distinct)) / 2) + 2)[:, None]
    earlier = np.where(kept >= lags, distinct[np.maximum(kept - lags, 0)], 0)
    errors = _SINGLE_ERROR * (distinct[kept] + earlier).ravel()
    step = common_step((distinct[kept] - earlier).ravel(), errors)
    if step is None or len(distinct) >= FEWEST_TIMES:
        return step
    # A few numbers nearly always share some step. Accept it only if it is a simple fraction.
    return step if _fraction(step).denominator ** 2 * errors.max() < 0.01 else None


def _fraction(step: float) -> Fraction:
    return Fraction(step).limit_denominator(10**9)


def _simplest(step: float, slack: float) -> float:
    """Prefer a plain fraction, such as 1/7 or 4/1461, that is as near as the data can tell."""
    for digits in range(10):
        if abs((plain := float(Fraction(step).limit_denominator(10**digits))) - step) <= slack:
            return plain
    return float(step)
