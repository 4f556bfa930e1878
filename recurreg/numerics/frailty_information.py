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
from scipy.linalg.lapack import dposv

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by, weighted_products
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation

#: The degree of the polynomial, which is in the rank of the event time.
_DEGREE = 5
_MOST_ITERATIONS = 500
#: The fraction to which the squared residual must fall, in a Newton step and in a final answer.
ROUGHLY, EXACTLY = 1e-5, 1e-14
#: The relative error that is allowed in a Schur complement, before its last correction.
_SCHUR_ERROR = 1e-9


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
        shrinkage, free = expected / self.diagonal, np.s_[len(cox.params) - self.size :]
        self._loadings = smooth.means[free] * shrinkage
        between = (self._loadings * penalty) @ smooth.means[free].T
        shared = smooth.within[free, free] + between
        _, inverse, failed = dposv(shared, np.eye(len(shared)))
        # Rounding can leave it short of positive definite, which only the slower `invert` allows.
        self._covariance = invert(shared, 1e-300) if failed else inverse

    def solve(self, target: Floats, share: float) -> Floats:
        """Solve ``information @ solution = target``.

        It stops when the squared residual has fallen to the fraction `share` of its first value.
        """
        aimed = self._precondition(target)
        solution, _, aimed = self._iterate(target, aimed, share * float(target @ aimed))
        return solution + aimed  # one more step, in the smooth model, needs no pass over the rows

    def eliminate(self, own: Floats, cross: Floats) -> Floats:
        """Return ``own - cross @ inverse(information) @ cross.T``, the Schur complement.

        Its error is a product of two residuals, so it takes fewer iterations than `solve` would.
        """
        solutions, residuals, corrections = np.empty((3, *cross.shape))
        for place, target in enumerate(cross):
            aimed = self._precondition(target)
            taken = float(target @ aimed)  # nearly what this row takes from the diagonal
            goal = max(_SCHUR_ERROR * (own[place, place] - taken), EXACTLY * taken)
            found = self._iterate(target, aimed, goal)
            solutions[place], residuals[place], corrections[place] = found
        reduced = own - cross @ solutions.T - (solutions + corrections) @ residuals.T
        return (reduced + reduced.T) / 2

    def _iterate(self, target: Floats, aimed: Floats, goal: float) -> tuple[Floats, Floats, Floats]:
        """Run conjugate gradients until the squared residual has fallen to `goal`.

        `aimed` is the preconditioned target. Return the solution, and its residual before and after
        preconditioning. SciPy's solver is not used, since its stopping rule depends on the units of
        the covariates.
        """
        solution, left, direction, size_left = np.zeros(len(target)), target, aimed, target @ aimed
        for _ in range(_MOST_ITERATIONS):
            if not size_left > goal:
                break
            product = self._multiply(direction)
            length = size_left / (direction @ product)
            solution += length * direction
            left = left - length * product
            aimed = self._precondition(left)
            size_before, size_left = size_left, left @ aimed
            direction = aimed + size_left / size_before * direction
        return solution, left, aimed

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
        size, on_units = self.size, target[self.size :]
        shared = self._loadings @ on_units
        shared[:size] -= target[:size]
        shared = self._covariance @ shared
        by_unit = on_units / self.diagonal + shared @ self._loadings
        return np.concatenate([-shared[:size], by_unit]) if size else by_unit
