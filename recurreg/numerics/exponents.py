"""The exponent a(j) that scales the repair effect before a unit's j-th event."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError, check_choice

ExponentLike: TypeAlias = str | Sequence[float] | Floats | Callable[[Any], float]

_NAMED: dict[str, tuple[str, Callable[[Ints], Any]]] = {
    "linear": ("j - 1", lambda j: j - 1),
    "log": ("log(j)", np.log),
    "sqrt": ("sqrt(j - 1)", lambda j: np.sqrt(j - 1)),
    "first": ("min(j - 1, 1)", lambda j: j > 1),
}


class Exponent:
    """The exponent a(j), given by name, as a function of j, or as a sequence a(1), a(2), ...

    The last value of a sequence is used for all later events.
    """

    def __init__(self, given: ExponentLike) -> None:
        self._given: Any = given
        if isinstance(given, str):
            check_choice("exponent", given, _NAMED)
        elif callable(given):
            self(np.array([1]))
        else:
            self._given = _as_sequence(given)
            _check(np.arange(1, len(self._given) + 1), self._given)

    def __str__(self) -> str:
        if isinstance(self._given, str):
            return _NAMED[self._given][0]
        return ", ".join(f"{value:.3g}" for value in self(np.arange(1, 4))) + ", ..."

    def __call__(self, event_numbers: Ints) -> Floats:
        """Evaluate at event numbers, which count from 1."""
        if isinstance(self._given, str):
            return np.asarray(_NAMED[self._given][1](event_numbers), dtype=np.float64)
        if not callable(self._given):
            return self._given.take(event_numbers - 1, mode="clip")
        # One call for each distinct j, so that the function need not be vectorised.
        distinct = np.union1d([1], event_numbers)
        values = _as_sequence([self._call(j) for j in distinct])
        _check(distinct, values)
        return values[np.searchsorted(distinct, event_numbers)]

    def _call(self, j: np.int64) -> Any:
        try:
            return self._given(int(j))  # with a NumPy integer, 2 ** (1 - j) would raise
        except AttributeError:  # it was written for arrays, as in (j > 1).astype(float)
            return self._given(j)


def _as_sequence(given: Any) -> Floats:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) == 0:
        raise RecurregError(
            f"exponent= must be one of {', '.join(map(repr, _NAMED))}, a sequence of numbers "
            f"a(1), a(2), ..., or a function from j to one number, not {given!r}."
        )
    return values


def _check(numbers: Ints, values: Floats) -> None:
    if values[0] != 0:
        raise RecurregError(
            f"exponent= gives a(1) = {values[0]:g}, but it must be 0: no repair comes before the "
            "first event. Subtract a(1) from every value."
        )
    for place in np.flatnonzero(~np.isfinite(values[1:]) | (values[1:] < values[:-1])) + 1:
        raise RecurregError(
            f"exponent= gives a({numbers[place]}) = {values[place]:g} after "
            f"a({numbers[place - 1]}) = {values[place - 1]:g}. Make it finite and non-decreasing."
        )
