"""Errors, warnings, checks of options, and helpers for writing their messages."""

import difflib
import inspect
import math
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any

#: The default limit on the size of an array. This many floats take 4 GB.
MOST_CELLS = 500_000_000
#: The control codes, and the marks that reverse the direction of text.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_STATSMODELS_HABITS = {
    "cov_kwds": "To name the clusters, add + cluster(column) to the formula.",
    "groups": "To name the clusters, add + cluster(column) to the formula.",
    "method": "Leave it out: there is one method.",
    "subset": "Select whole units from the data first, so that their histories stay intact.",
}


class RecurregError(ValueError):
    """The base class of every error that recurreg raises about its input."""


class DataError(RecurregError):
    """The data cannot be used as they stand. The message names the column or row."""


class FormulaError(RecurregError):
    """The formula cannot be parsed, or does not match the data."""


class UnknownOptionError(RecurregError, TypeError):
    """A function was given a keyword that it does not take. This is also a ``TypeError``."""


class RowsNeededError(RecurregError, AttributeError):
    """The operation needs the rows of a fit that was saved without them."""


class DataWarning(UserWarning):
    """The fit went ahead on an assumption about the data that deserves a check."""


_HELD: ContextVar[list[Any] | None] = ContextVar("held", default=None)


@contextmanager
def holding() -> Iterator[list[Any]]:
    """Collect our own warnings in a list instead of issuing them, as work on a partition must.

    This affects only the current thread, whereas ``warnings.catch_warnings`` affects them all.
    """
    held: list[Any] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def is_holding() -> bool:
    """Tell whether warnings are being collected, and so whether other partitions may add more."""
    return _HELD.get() is not None


def hold(notice: Any) -> None:
    """Put a warning, or anything else that concerns all partitions, among those collected."""
    if (held := _HELD.get()) is not None:
        held.append(notice)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points to the nearest calling line outside the package."""
    if is_holding():
        hold(category(message))
        return
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), category, stacklevel=level)


def count(number: int, noun: str) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(value: Any) -> str:
    """Write a value as the user would type it, without NumPy's ``np.int64(...)`` wrapping."""
    return repr(str(value)) if isinstance(value, str) else str(value)


def printable(text: str) -> str:
    """Escape control characters, which a terminal would obey instead of showing."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Quote and join values, cutting a long list short."""
    quoted = [quote(value) for value in values]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggest(name: object, choices: Iterable[Any]) -> str:
    """Suggest the choice that is spelt most like `name`, or list all `choices` if none is close."""
    choices = list(choices)
    folded = {str(choice).casefold().strip(): choice for choice in choices}
    for nearest in difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {quote(folded[nearest])}?"
    return f"Choose from {listing(choices)}."


def check_choice(option: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among the `choices` of an option."""
    if not (isinstance(value, str | None) and value in choices):
        raise RecurregError(
            f"Unknown value {value!r} for {option}=. Choose from {listing(choices, most=20)}."
        )


def check_keywords(function: Any, given: Mapping[str, Any]) -> None:
    """Refuse any keyword in `given` that is not a parameter of `function`."""
    if not given:
        return
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
    for name in given:
        if name not in known:
            hint = _STATSMODELS_HABITS.get(name) or suggest(name, known)
            raise UnknownOptionError(f"{function.__name__}() has no option {name!r}. {hint}")


def check_size(n_rows: int, n_columns: int, what: str, remedy: str) -> None:
    """Refuse an array that would exceed the size limit, before it fills the memory."""
    limit = float(os.environ.get("RECURREG_MAX_CELLS", MOST_CELLS))
    if n_rows * n_columns > limit:
        raise RecurregError(
            f"{what} would have {n_rows:,} by {n_columns:,} cells, past the limit of {limit:,.0f} "
            f"(RECURREG_MAX_CELLS). {remedy}"
        )


def check_whole(option: str, value: object, least: int, most: float = math.inf) -> None:
    """Refuse a value that is not a whole number from `least` to `most`."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise RecurregError(f"{option}={value!r} must be a whole number, {least} or more.")
    if int(value) > most:
        raise RecurregError(
            f"{option}={value!r} is past the limit of {most:,.0f}. Choose a smaller number."
        )


def check_alpha(alpha: float) -> None:
    """Refuse a significance level that is not a probability."""
    if not 0 < alpha < 1:
        raise RecurregError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")


def check_share(option: str, value: object) -> float:
    """Refuse a value that is not a number from 0 to 1."""
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise RecurregError(f"{option}={value!r} must be a number from 0 to 1.")
    return float(value)


def check_positive(option: str, value: object, or_zero: bool = False) -> float:
    """Refuse a value that is not a finite positive number. With `or_zero`, 0 is allowed too."""
    if not (isinstance(value, Real) and (0 < float(value) < math.inf or (or_zero and value == 0))):
        raise RecurregError(
            f"{option}={value!r} must be a finite number{', 0 or more' if or_zero else ' above 0'}."
        )
    return float(value)
