"""Baselines whose logarithm is linear in their coefficients: ``log h(age) = c @ basis(age)``.

For given ages the log-likelihood is then concave. It needs only the integrals of h times the basis
functions and their products, which have closed forms for the families in this module.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.special import gammainc

from recurreg._base import Floats, Ints

#: An integral over a row is the value at its exit minus the value at its entry.
SIGNS = np.array([[-1.0], [1.0]])
#: A penalty keeps the shape of a Weibull from going far below this.
LEAST_SHAPE = 0.05
#: A function that gives the matrix of `Spans.moments` for any coefficients.
Moments = Callable[[Floats], Floats]


class Spans(ABC):
    """The sums and integrals of a `Shape` over the age intervals of a set of rows."""

    @abstractmethod
    def at_exits(self, rows: Ints, weights: Floats) -> Floats:
        """Return the weighted sum of the basis functions at the exit ages of the given `rows`."""

    @abstractmethod
    def by_row(self, c: Floats) -> Floats:
        """Integrate ``h * basis`` over each row. The result has shape (coefficients, rows)."""

    @abstractmethod
    def moments(self, load: Floats) -> Moments:
        """Prepare to integrate ``h * outer(basis, basis)`` over the rows, with weights `load`."""

    @abstractmethod
    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        """Return the slopes of log h at each exit, and of each row's integral, as ages shift."""


class Shape(ABC):
    """A family of baselines. Ages are counted in units of `scale`, a typical age."""

    names: tuple[str, ...]
    level: Floats
    """The coefficients for which ``level @ basis(age)`` is 1 at every age."""
    extrapolates = True
    same_time_events: Literal["as recorded", "delayed", "kept from age 0"] = "as recorded"
    """How to treat an event that is recorded at the time of the action before it. Such an event can
    fall at age 0, where some hazards are 0 or infinite."""
    reverses = False
    """Whether `report` lists the parameters in the opposite order to their coefficients."""

    def __init__(self, scale: float) -> None:
        self.scale = scale
        #: The log-likelihood is lowered by half the squared length of ``roughness @ c``.
        self.roughness = np.zeros((0, len(self.names)))

    @abstractmethod
    def basis(self, ages: Floats) -> Floats:
        """Evaluate the basis functions. The result has shape (coefficients, ages)."""

    @abstractmethod
    def over(self, ages: Floats) -> Spans:
        """Prepare the integrals for rows that run from ``ages[0]`` to ``ages[1]``."""

    def barrier(self, c: Floats) -> tuple[float, Floats, Floats] | None:
        """Give a penalty, with its gradient and Hessian, if `c` is near the edge of the family."""
        return None

    def within_family(self, c: Floats) -> Floats:
        """Move each row of coefficients that lies outside the family back to its edge."""
        return c

    def includes(self, other: "Shape") -> bool:
        """Tell whether every baseline of the `other` family is in this one."""
        return type(other) is type(self)

    def report(self, c: Floats) -> tuple[Floats, Floats]:
        """Return the family's usual parameters, and their Jacobian with respect to `c`."""
        return c, np.eye(len(c))

    def coefficients(self, parameters: Floats) -> Floats:
        """Return the coefficients for the usual parameters, or NaN if those are out of range."""
        return parameters


class Constant(Shape):
    """A flat baseline, under which repairs change nothing."""

    names, level = ("intercept",), np.ones(1)

    def basis(self, ages: Floats) -> Floats:
        return np.ones((1, len(ages)))

    def over(self, ages: Floats) -> Spans:
        return _ConstantSpans(ages)


class _ConstantSpans(Spans):
    def __init__(self, ages: Floats) -> None:
        self._length = np.diff(ages, axis=0)

    def at_exits(self, rows: Ints, weights: Floats) -> Floats:
        return weights.sum(keepdims=True)

    def by_row(self, c: Floats) -> Floats:
        return np.exp(c) * self._length

    def moments(self, load: Floats) -> Moments:
        exposure = (self._length @ load)[:, None]
        return lambda c: np.exp(c) * exposure

    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        return 0 * self._length[0], 0 * self._length[0]


class Weibull(Shape):
    """The cumulative hazard ``(age / scale) ** shape``. The basis is 1 and the log of the age."""

    names, level = ("shape", "scale"), np.array([1.0, 0.0])
    reverses, same_time_events = True, "kept from age 0"

    def basis(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.array([np.ones(len(ages)), np.log(ages / self.scale)])

    def barrier(self, c: Floats) -> tuple[float, Floats, Floats] | None:
        # Where no unit is seen at age 0, the likelihood can go on rising up to a shape of 0.
        if not 0 < (shape := c[1] + 1) < LEAST_SHAPE:
            return None
        ratio = LEAST_SHAPE / shape
        slope, bend = -2 * (ratio - 1) * ratio / shape, (6 * ratio - 4) * ratio / shape**2
        return (ratio - 1) ** 2, np.array([0, slope]), np.diag([0, bend])

    def within_family(self, c: Floats) -> Floats:
        return np.maximum(c, [-np.inf, LEAST_SHAPE / 2 - 1])

    def over(self, ages: Floats) -> Spans:
        return _WeibullSpans(ages, self.scale)

    def report(self, c: Floats) -> tuple[Floats, Floats]:
        shape = c[1] + 1
        log_hazard = c[0] + np.log(self.scale / shape)  # the log cumulative hazard at self.scale
        scale = self.scale * np.exp(-log_hazard / shape)
        slopes = [[0, 1], [-scale / shape, scale * (1 + log_hazard) / shape**2]]
        return np.array([shape, scale]), np.array(slopes)

    def coefficients(self, parameters: Floats) -> Floats:
        shape, scale = parameters
        if min(shape, scale) <= 0:
            return np.full(2, np.nan)
        level = shape * np.log(self.scale / scale) - np.log(self.scale / shape)
        return np.array([level, shape - 1])


class _WeibullSpans(Spans):
    """The integrals of a Weibull hazard h, whose cumulative hazard is H.

    With k the shape and L the log age, the integrals of h, h L and h L**2 are H, ``H (L - 1/k)``
    and ``H ((L - 1/k)**2 + 1/k**2)``. All three are 0 at age 0.
    """

    def __init__(self, ages: Floats, scale: float) -> None:
        self._ages, self._scale = ages, scale
        self._is_zero = ages == 0
        self._logs = np.log(ages * (1 / scale) + self._is_zero)
        self._signs = SIGNS * ~self._is_zero

    def at_exits(self, rows: Ints, weights: Floats) -> Floats:
        return np.array([weights.sum(), weights @ self._logs[1].take(rows)])

    def by_row(self, c: Floats) -> Floats:
        factor, powers = self._cumulative(c)
        plain, logged = powers.sum(axis=0), (powers * self._logs).sum(axis=0)
        return factor * np.array([plain, logged - plain / (c[1] + 1)])

    def moments(self, load: Floats) -> Moments:
        return partial(self._moments, load)

    def _moments(self, load: Floats, c: Floats) -> Floats:
        factor, powers = self._cumulative(c)
        powers *= load
        logs, terms, inverse = self._logs.ravel(), powers.ravel(), 1 / (c[1] + 1)
        plain = terms.sum()
        terms *= logs
        logged = terms.sum() - inverse * plain
        squared = terms @ logs - 2 * inverse * logged
        return factor * np.array([[plain, logged], [logged, squared]])

    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        hazards = np.exp(c[0] + c[1] * self._logs)
        # A decreasing hazard is infinite at age 0. A large finite value steers the search as well.
        hazards[self._is_zero] = np.exp(c[0] - 25 * c[1]) if c[1] < 0 else 0.0
        return c[1] * self._inverse_exit, hazards[1] - hazards[0]

    @cached_property
    def _inverse_exit(self) -> Floats:
        return 1 / (self._ages[1] + self._is_zero[1])

    def _cumulative(self, c: Floats) -> tuple[float, Floats]:
        """Give H at each exit, and minus H at each entry, as a factor and an array."""
        shape = c[1] + 1
        powers = shape * self._logs
        np.exp(powers, out=powers)
        powers *= self._signs
        return np.exp(c[0]) * self._scale / shape if shape > 0 else np.nan, powers


class LogLinear(Shape):
    """The hazard ``exp(intercept + slope * age)``."""

    names, level = ("intercept", "slope"), np.array([1.0, 0.0])

    def basis(self, ages: Floats) -> Floats:
        return np.array([np.ones(len(ages)), ages / self.scale])

    def over(self, ages: Floats) -> Spans:
        return _LogLinearSpans(ages / self.scale, self.scale)

    def report(self, c: Floats) -> tuple[Floats, Floats]:
        return c / [1, self.scale], np.diag([1, 1 / self.scale])

    def coefficients(self, parameters: Floats) -> Floats:
        return parameters * [1, self.scale]


class _LogLinearSpans(Spans):
    def __init__(self, ages: Floats, scale: float) -> None:
        self._ages, self._length, self._scale = ages, ages[1] - ages[0], scale

    def at_exits(self, rows: Ints, weights: Floats) -> Floats:
        return np.array([weights.sum(), weights @ self._ages[1].take(rows)])

    def by_row(self, c: Floats) -> Floats:
        return self._integrals(c)[:2]

    def moments(self, load: Floats) -> Moments:
        return lambda c: (self._integrals(c) @ load)[[[0, 1], [1, 2]]]

    def age_slopes(self, c: Floats) -> tuple[Floats, Floats]:
        slope = c[1] / self._scale
        return np.full(len(self._length), slope), slope * self._integrals(c)[0]

    def _integrals(self, c: Floats) -> Floats:
        """Integrate h times 1, the age and its square, starting from the end where h is highest.

        The usual differences of exponentials lose digits when the slope is near 0. These forms do
        not.
        """
        top, reach = (self._ages[1], -self._length) if c[1] > 0 else (self._ages[0], self._length)
        fall = np.maximum(abs(c[1]) * self._length, 1e-30)
        # The integrals over (0, 1) of exp(-fall * s) times s**2, s and 1.
        second, least = 2 * gammainc(3, fall) / (fall * fall * fall), np.exp(-fall)
        first = (least + fall * second) / 2
        plain = least + fall * first
        linear = top * plain + reach * first
        square = top * linear + reach * (top * first + reach * second)
        area = np.exp(c[0] + c[1] * top) * self._length * self._scale
        return area * np.array([plain, linear, square])
