"""The power law ``(age / scale) ** shape * exp(x @ beta + offset)``, as a search sees it.

A search works with centred covariates and with a *level* in place of the scale: the log of the
value at a typical age and at the mean covariates. The level is nearly uncorrelated with the other
parameters, and cannot overflow. A *coefficient* vector is beta, the shape and the level.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats

#: A shape on either of these limits means that the data do not bound it.
SHAPE_LIMITS = (0.01, 100.0)


@dataclass(frozen=True)
class PowerLaw:
    """The typical age, the mean covariates and the mean offset that the level refers to."""

    typical_age: float
    centre: Floats
    offset_centre: float

    def level_at_zero(self, coef: Floats) -> float:
        """Give the log of the value at the typical age, when the covariates and offset are 0."""
        return float(coef[-1] - coef[:-2] @ self.centre - self.offset_centre)

    def parameters(self, coef: Floats) -> tuple[Floats, Floats]:
        """Give beta, the shape and the scale, and their derivatives by the coefficients."""
        shape, level, slopes = coef[-2], self.level_at_zero(coef), np.eye(len(coef))
        with np.errstate(over="ignore", invalid="ignore"):  # for covariates far from 0
            scale = self.typical_age * np.exp(-level / shape)
            slopes[-1] = scale / shape * np.array([*self.centre, level / shape, -1])
        return np.append(coef[:-1], scale), slopes

    def coefficients(self, parameters: Floats) -> Floats:
        """Undo `parameters`."""
        beta, (shape, scale) = parameters[:-2], parameters[-2:]
        level = shape * np.log(self.typical_age / scale) + beta @ self.centre + self.offset_centre
        return np.append(parameters[:-1], level)

    def at(self, coef: Floats, ages: Floats, x: Floats, offset: float) -> tuple[Floats, Floats]:
        """Evaluate the power law for one row `x`, and differentiate its log at each age."""
        slopes = np.ones((len(ages), len(coef)))
        slopes[:, :-2] = x - self.centre
        slopes[:, -2] = np.log(np.where(ages > 0, ages / self.typical_age, 1))
        with np.errstate(over="ignore"):
            values = np.exp(slopes @ coef + offset - self.offset_centre)
        return np.where(ages > 0, values, 0.0), slopes
