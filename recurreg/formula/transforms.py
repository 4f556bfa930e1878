"""The functions that a formula can call: formulaic's, with some corrections and checks."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.hashed import md5_to_int

from recurreg.errors import check_size, check_whole, warn
from recurreg.formula.pooling import pool

MOST_DF, HIGHEST_DEGREE = 1_000, 50


def exp10(values: Any) -> Any:
    """Raise 10 to the power of `values`."""
    return np.power(10.0, values)


def hashed(
    data: Any,
    levels: int,
    contrasts: Any = None,
    *,
    hash_func: Callable[[str], int] = md5_to_int,
    spans_intercept: bool = False,
) -> Any:
    """Hash values into `levels` buckets, which are coded as a categorical factor.

    `spans_intercept` is accepted but ignored, since the baseline hazard acts as the intercept.
    """
    check_whole("levels", levels, least=2)
    texts, codes = np.unique(np.array(data).astype(np.str_), return_inverse=True)
    buckets = np.array([hash_func(each) % levels for each in texts.tolist()], dtype=np.int64)
    values: Any = FactorValues(buckets[codes], kind="categorical")
    values._self_contrasts = contrasts  # wrapt keeps a _self_ attribute on the proxy itself
    return values


def lag(*args: Any, **options: Any) -> Any:
    """Shift a column down the table, and warn that this ignores the boundaries between units."""
    warn(
        "lag() takes the row above, even where that is another unit's. For each unit's own last "
        "value, make a column with data.groupby('id')['x'].shift()."
    )
    return TRANSFORMS["lag"](*args, **options)


def _basis(name: str) -> Callable[..., Any]:
    """Wrap a spline or polynomial transform, to check its size and knots before it is built."""
    transform = TRANSFORMS[name]
    signature = inspect.signature(transform)

    def basis(x: Any, *args: Any, _state: Any = None, _context: Any = None, **options: Any) -> Any:
        if isinstance(x, dict) or sum(np.shape(x)[1:]) > 1 or np.ndim(x) > 2:
            raise ValueError(f"{name}() takes a single column.")
        given = signature.bind(x, *args, **options).arguments
        del given["x"]
        for option, most in [("df", MOST_DF), ("degree", HIGHEST_DEGREE)]:
            if (value := given.get(option)) is not None and np.any(np.asarray(value) > most):
                raise ValueError(
                    f"{option}={value} is past the limit of {most:,}. Few curves need more than 5."
                )
        if hasattr(given.get("knots"), "__next__"):
            given["knots"] = list(given["knots"])
        learnt = _state or {}
        longest = max(
            max(np.shape(source.get(option, 0)), default=0) - padding
            for source, padding in [(given, 0), (learnt, 2 * HIGHEST_DEGREE + 2)]
            for option in ("knots", "constraints")
        )
        if longest > MOST_DF:
            raise ValueError(f"its knots are past the limit of {MOST_DF:,}. Keep fewer.")
        width = max(longest, given.get("df") or 0, given.get("degree") or 0)
        check_size(np.size(x), width, f"{name}()", "Give it fewer columns.")
        if name == "bs" and given.get("knots") is not None and "knots" not in learnt:
            given["knots"] = _inner_knots(x, given)
        return transform(x, **given, _state=_state)

    basis.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return basis


def _inner_knots(x: Any, given: dict[str, Any]) -> list[float]:
    """Sort the knots and refuse any outside the range, which would give an invalid spline basis."""
    knots, low, high = sorted(given["knots"]), given.get("lower_bound"), given.get("upper_bound")
    low, high = np.nanmin(x) if low is None else low, np.nanmax(x) if high is None else high
    for knot in knots:
        if not low <= knot <= high:
            raise ValueError(
                f"the knot {knot:g} is outside the values, which run from {low:g} to {high:g}. "
                "Leave it out, or widen them with lower_bound= and upper_bound=."
            )
    return knots


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: _basis(name) for name in ("bs", "cr", "cs", "cc", "poly")},
    "exp10": exp10,
    "hashed": hashed,
    "lag": lag,
    "pool": pool,
}
#: The definitions that these functions have in fits saved in format version 1.
FORMER_FUNCTIONS: dict[str, Any] = {
    "exp10": lambda values: np.power(values, 10),
    "hashed": TRANSFORMS["hashed"],
}
