"""Converting between the likelihood's internal coefficients and the reported parameters."""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.shapes import Shape


class Coordinates:
    """Maps coefficients, for centred covariates and offset, to parameters, for raw ones."""

    def __init__(self, likelihood: FullLikelihood, centre: Floats, offset_centre: float) -> None:
        self._likelihood, self._centre, self._offset_centre = likelihood, centre, offset_centre
        #: For each parameter, the position of a coefficient that alone can give it any value.
        self.pivots = np.arange(likelihood.size)
        for shape, block in self._parts():
            self.pivots[block] = self.pivots[block][:: -1 if shape.reverses else 1]

    def parameters(self, c: Floats) -> tuple[Floats, Floats]:
        """Return the reported parameters, and their Jacobian with respect to `c`."""
        parameters, slopes, beta = c.copy(), np.eye(len(c)), self._likelihood.beta
        for shape, block in self._parts():
            with np.errstate(all="ignore"):  # it overflows if covariates of 0 are far from the data
                parameters[block], own = shape.report(c[block] - self._shift(c) * shape.level)
                slopes[block, block] = own
                slopes[block, beta] = -np.outer(own @ shape.level, self._centre)
        return parameters, slopes

    def coefficients(self, parameters: Floats) -> Floats:
        """Return the coefficients for the given reported parameters."""
        c = parameters.copy()
        for shape, block in self._parts():
            with np.errstate(all="ignore"):
                c[block] = shape.coefficients(c[block]) + self._shift(c) * shape.level
        return c

    def _shift(self, c: Floats) -> float:
        return float(c[self._likelihood.beta] @ self._centre) + self._offset_centre

    def _parts(self) -> Iterator[tuple[Shape, slice]]:
        return zip(self._likelihood.shapes, self._likelihood.blocks, strict=True)
