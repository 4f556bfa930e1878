"""Learning the state of ``center``, ``poly``, ``bs`` and the like from the partitions of a table.

Each *learner* is a generator. It yields a question, is sent the answer of all the partitions, and
in the end returns the state that its transform would have learnt from the whole column.
"""

import inspect
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from recurreg._base import Bools, Floats, Ints
from recurreg.data.table import Table
from recurreg.errors import FormulaError
from recurreg.formula.pieces import Piece, Question
from recurreg.formula.transforms import FUNCTIONS

State = dict[Any, Any]
Learner = Generator[Question, Any, State]
#: One worker sorts the distinct values of a spline's column, at 16 bytes each, to place its knots.
MOST_VALUES = 10_000_000


def learner(name: str, x: Piece, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Learner:
    """Start the learner of the transform `name`, given its column and its other arguments."""
    bound = inspect.signature(TRANSFORMS[name]).bind(None, *arguments, **keywords)
    bound.apply_defaults()
    options = {key: each for key, each in [*bound.arguments.items()][1:] if key != "_state"}
    return (yield from LEARNERS[name](name, x, options))


def _about(x: Piece, summarise: Callable[[Any], Any], finish: Any = None) -> Question:
    """Ask for a summary of the values of `x` in the complete rows."""
    return Question(x.columns, partial(_summary, x, summarise), finish)


def _summary(x: Piece, summarise: Callable[[Any], Any], table: Table, complete: Bools) -> Any:
    if not complete.any():
        return None
    values = x.evaluate(x.inputs(table, complete))
    with x.scope.evaluating(x.expression):
        return summarise(values)


@dataclass(frozen=True)
class _Moments:
    """A count, a mean and a sum of squares about it. They add without cancellation."""

    n: int
    mean: Any
    squares: Any

    @classmethod
    def of(cls, x: Any) -> Any:
        if isinstance(x, dict):  # the columns of a spline
            return {key: cls.of(column) for key, column in x.items()}
        mean = np.mean(x := np.asarray(x), axis=0)
        return cls(len(x), mean, np.sum((x - mean) ** 2, axis=0))

    def __add__(self, other: "_Moments") -> "_Moments":
        n, step = self.n + other.n, other.mean - self.mean
        between = step**2 * (self.n * other.n / n)
        return _Moments(n, self.mean + step * (other.n / n), self.squares + other.squares + between)


def _scaling(name: str, x: Piece, options: dict[str, Any]) -> Learner:
    """Learn the mean and the standard deviation for ``center``, ``scale`` or ``standardize``."""
    centre, ddof = options.get("center", True), options.get("ddof", 1)
    scale = options.get("scale", options.get("rescale", False))

    def state(moments: Any) -> State:
        if isinstance(moments, dict):
            return {key: state(each) for key, each in moments.items()}
        origin = _chosen(centre, moments.mean)
        distance = moments.mean - (0 if origin is None else origin)
        spread = np.sqrt((moments.squares + moments.n * distance**2) / (moments.n - ddof))
        return {"ddof": ddof, "center": origin, "scale": _chosen(scale, spread)}

    return state((yield _about(x, _Moments.of)))


def _chosen(option: Any, learnt: Any) -> Any:
    """Read an option that is True for the `learnt` value, False for none, or a value of its own."""
    return (learnt if option else None) if isinstance(option, bool) else np.array(option)


def _polynomial(name: str, x: Piece, options: dict[str, Any]) -> Learner:
    """Learn the three-term recurrence of orthogonal polynomials, with one pass for each term."""
    FUNCTIONS[name](np.zeros(1), **options | {"raw": True})  # this checks the degree
    if options["raw"]:
        return {}
    alpha: dict[int, float] = {}
    norms: dict[int, float] = {}
    for degree in range(options["degree"] + 1):
        norms[degree], moment = yield _about(x, partial(_next_norm, dict(alpha), dict(norms)))
        if degree < options["degree"]:
            alpha[degree] = moment / norms[degree]
    return {"alpha": alpha, "norms2": norms}


def _next_norm(alpha: dict[int, float], norms: dict[int, float], values: Any) -> Floats:
    """Sum the square of the next polynomial, and that square times x."""
    x = _numbers(values)
    before, current = np.zeros(len(x)), np.ones(len(x))
    for k in alpha:
        beta = norms[k] / norms[k - 1] if k else 0.0
        before, current = current, (x - alpha[k]) * current - beta * before
    return np.array([np.sum(current**2), np.sum(x * current**2)])


def _numbers(values: Any) -> Floats:
    """Read one column of numbers, and leave out NaN, as the transforms do."""
    if isinstance(values, dict) or sum(np.shape(values)[1:]) > 1:
        raise ValueError("it takes a single column.")
    x = np.asarray(values, dtype=np.float64).ravel()
    return x[~np.isnan(x)]


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    @classmethod
    def of(cls, values: Any) -> "_Range | None":
        return cls(x.min(), x.max()) if len(x := _numbers(values)) else None

    def __add__(self, other: "_Range") -> "_Range":
        return _Range(min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True, eq=False)
class _Distribution:
    """The distinct values of a column, in order, and the number of rows that have each."""

    term: str
    values: Floats
    counts: Ints

    @classmethod
    def of(cls, term: str, low: float, high: float, values: Any) -> "_Distribution":
        x = _numbers(values)
        return cls(term, *np.unique(x[(low <= x) & (x <= high)], return_counts=True))

    def __add__(self, other: "_Distribution") -> "_Distribution":
        values = np.append(self.values, other.values)
        order = np.argsort(values, kind="stable")  # this merges two sorted runs in linear time
        values, counts = values[order], np.append(self.counts, other.counts)[order]
        first = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        if len(first) > MOST_VALUES:
            raise FormulaError(
                f"The knots of {self.term} are quantiles of more than {MOST_VALUES:,} different "
                "values, which is too many to sort from a Dask frame. Give knots= in place of "
                "df=, or round the column."
            )
        return _Distribution(self.term, values[first], np.add.reduceat(counts, first))

    def quantiles(self, shares: Floats, of_rows: bool) -> list[float]:
        """Interpolate as NumPy does, among all the rows or else among the distinct values."""
        if not len(self.values):
            raise FormulaError(f"No value lies between the bounds of {self.term}. Widen them.")
        ends = np.cumsum(self.counts if of_rows else np.ones_like(self.counts))
        fractions, ranks = np.modf(shares * (ends[-1] - 1))
        neighbours = np.searchsorted(ends, ranks[:, None] + [0, 1], "right")
        pairs = self.values.take(neighbours, mode="clip")
        return [float(np.quantile(*each)) for each in zip(pairs, fractions, strict=True)]


def _spline(name: str, x: Piece, options: dict[str, Any]) -> Learner:
    """Learn the bounds of a spline, any knots that ``df=`` leaves open, and any centring."""
    if (span := (yield _about(x, _Range.of))) is None:
        raise ValueError("its column is not a number in any row.")
    # Evenly spread values have the same range. They show the bounds and the number of knots.
    state: State = {}
    FUNCTIONS[name](np.linspace(span.low, span.high, 1_001), **options, _state=state)
    n_outer = options["degree"] + 1 if name == "bs" else 1
    n_inner = len(state["knots"]) - 2 * n_outer
    if options["knots"] is None and n_inner:
        low, high = state["lower_bound"], state["upper_bound"]
        # bs() takes quantiles of the rows, and the others percentiles of the distinct values.
        shares = np.linspace(0, 100, n_inner + 2)[1:-1] / 100
        if name == "bs":
            shares = np.linspace(0, 1, n_inner + 2)[1:-1]
            low, high = (-np.inf, np.inf) if options["extrapolation"] == "extend" else (low, high)
        state["knots"][n_outer:-n_outer] = yield _about(
            x,
            partial(_Distribution.of, x.scope.formula.spell(x.expression), low, high),
            partial(_Distribution.quantiles, shares=shares, of_rows=name == "bs"),
        )
        if name != "bs" and not np.diff(state["knots"]).all():
            raise ValueError("too few different values lie between its bounds. Lower df.")
    if isinstance(options.get("constraints"), str):
        free = yield _about(x, partial(_free_basis, name, options, state | {"constraints": None}))
        state["constraints"] = np.array([[each.mean for each in free.values()]])
    return state


def _free_basis(name: str, options: dict[str, Any], state: State, values: Any) -> Any:
    """Average the columns that a cubic spline has before it is centred."""
    if options["extrapolation"] == "zero":  # rows are set to zero only after the centring
        options = options | {"extrapolation": "extend"}
    return _Moments.of(FUNCTIONS[name](values, **options, _state=state))


LEARNERS: dict[str, Callable[[str, Piece, dict[str, Any]], Learner]] = {
    **dict.fromkeys(["center", "scale", "standardize"], _scaling),
    **dict.fromkeys(["bs", "cr", "cs", "cc"], _spline),
    "poly": _polynomial,
}
