"""Solving linear equations in the information of a penalised partial likelihood.

The information has a row for each coefficient and for each unit's log frailty, so it is never
formed. A product with it takes one pass over the rows, which is all that conjugate gradients need.

The units are linked only through the coefficients and the baseline, and nearly all of that link
comes from smooth changes in the baseline. The preconditioner is therefore the information of a
*smooth model*, in which the log of the baseline can only change by a polynomial. That matrix is
diagonal but for a few rows and columns, so it is cheap to invert.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by, weighted_products
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation

#: The degree of the polynomial, which is in the rank of the event time.
_DEGREE = 5
_MOST_ITERATIONS = 500


@dataclass(frozen=True)
class SmoothModel:
    """The columns of the smooth model: those of the design, followed by the polynomial's terms.

    Each unit's rows and ages are weighted by the events that are expected of them.
    """

    means: Floats
    """The mean of each column within each unit, of shape (columns, units)."""
    within: Floats
    """The sums of squares and products of the columns about those means."""

    @classmethod
    def of(cls, cox: Evaluation, unit: Ints, n_units: int) -> Self:
        """Describe the smooth model at the evaluation `cox`. `unit` is that of each sorted row."""
        x, hazard = cox.likelihood.x, cox.hazard()
        size, degree = len(x), min(_DEGREE, len(hazard) - 1)
        terms = np.asarray(chebvander(np.linspace(-1, 1, len(hazard)), degree).T, np.float64)
        sums, squares = np.empty((size + len(terms), n_units)), np.empty([size + len(terms)] * 2)
        squares[size:, size:] = weighted_products(terms, terms, cox.tie_sum(0, 1))
        for place, term in reversed(list(enumerate(terms, size))):
            expected = cox.sums.exposure(hazard * term)
            sums[place] = total_by(unit, expected, n_units)
            squares[place, :size] = squares[:size, place] = x @ expected
        # The constant term came last, so `expected` holds the rows' expected events.
        squares[:size, :size] = x.gram(expected)
        for place, column in enumerate(x):
            sums[place] = total_by(unit, expected * column, n_units)
        means = sums / np.where(sums[size] > 0, sums[size], np.inf)
        # A column that is constant within units must not get a negative sum of squares by rounding.
        return cls(means, squares + 1e-13 * np.diag(np.diag(squares)) - means @ sums.T)


class Information:
    """The information on the log frailties, and on the coefficients unless they are `fixed`.

    A vector has the entries of any free coefficients first, and then those of the units.

    Parameters
    ----------
    cox : Evaluation
        The partial likelihood, with the log frailties as offsets.
    unit : ndarray of int
        The unit of each sorted row.
    expected : ndarray
        Each unit's expected events, given its frailty.
    penalty : ndarray
        The curvature of the penalty on each log frailty.
    smooth : SmoothModel
        It affects only the speed of `solve`, so it may come from a point nearby.
    fixed : bool
        Whether the coefficients are held fixed.
    """

    def __init__(
        self,
        cox: Evaluation,
        unit: Ints,
        expected: Floats,
        penalty: Floats,
        smooth: SmoothModel,
        fixed: bool,
    ) -> None:
        self._cox, self._unit, self._penalty = cox, unit, penalty
        #: The number of free coefficients.
        self.size = 0 if fixed else len(cox.params)
        #: The information on each log frailty if the baseline were known.
        self.diagonal = expected + penalty
        self._shrinkage, free = expected / self.diagonal, np.s_[len(cox.params) - self.size :]
        self._means = means = smooth.means[free]
        between = weighted_products(means, means, self._shrinkage * penalty)
        self._covariance = invert(smooth.within[free, free] + between, 1e-300)

    def solve(self, target: Floats, share: float) -> Floats:
        """Solve ``information @ solution = target`` by preconditioned conjugate gradients.

        It stops when the squared residual has fallen to the fraction `share` of its first value.
        SciPy's solver is not used, since its stopping rule depends on the units of the covariates.
        """
        solution, left = np.zeros(len(target)), target.copy()
        direction = aimed = self._precondition(left)
        size_left = at_first = left @ aimed
        for _ in range(_MOST_ITERATIONS):
            if not size_left > share * at_first:
                break
            product = self._multiply(direction)
            length = size_left / (direction @ product)
            solution += length * direction
            left -= length * product
            aimed = self._precondition(left)
            size_before, size_left = size_left, left @ aimed
            direction = aimed + size_left / size_before * direction
        return solution + aimed  # one more step, in the smooth model, needs no pass over the rows

    def _multiply(self, vector: Floats) -> Floats:
        size, x = self.size, self._cox.likelihood.x
        column = vector[size:].take(self._unit)
        if size:
            column += vector[:size] @ x
        slope = self._cox.expected_slope(column)
        by_unit = total_by(self._unit, slope, len(self._penalty)) + self._penalty * vector[size:]
        return np.concatenate([x @ slope, by_unit]) if size else by_unit

    def _precondition(self, target: Floats) -> Floats:
        """Solve the equations of the smooth model, by eliminating the units."""
        size = self.size
        shared = -(self._means @ (self._shrinkage * target[size:]))
        shared[:size] += target[:size]
        shared = self._covariance @ shared
        by_unit = target[size:] / self.diagonal - self._shrinkage * (shared @ self._means)
        return np.concatenate([shared[:size], by_unit])
