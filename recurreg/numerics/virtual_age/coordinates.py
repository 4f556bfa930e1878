"""Between the coefficients that the likelihood works in and the parameters that users see."""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.shapes import Shape


class Coordinates:
    """The coefficients go with centred covariates and offset; the parameters with raw ones."""

    def __init__(self, likelihood: FullLikelihood, centre: Floats, offset_centre: float) -> None:
        self._likelihood, self._centre, self._offset_centre = likelihood, centre, offset_centre
        #: For each parameter, a coefficient that can set it to any value by itself.
        self.pivots = np.arange(likelihood.size)
        for shape, block in self._parts():
            self.pivots[block] = self.pivots[block][:: -1 if shape.reverses else 1]

    def parameters(self, c: Floats) -> tuple[Floats, Floats]:
        """Give the parameters, and their derivatives by `c`."""
        parameters, slopes, beta = c.copy(), np.eye(len(c)), self._likelihood.beta
        for shape, block in self._parts():
            with np.errstate(all="ignore"):  # a baseline at covariates far from the data
                parameters[block], own = shape.report(c[block] - self._shift(c) * shape.level)
                slopes[block, block] = own
                slopes[block, beta] = -np.outer(own @ shape.level, self._centre)
        return parameters, slopes

    def coefficients(self, parameters: Floats) -> Floats:
        """Undo `parameters`."""
        c = parameters.copy()
        for shape, block in self._parts():
            with np.errstate(all="ignore"):
                c[block] = shape.coefficients(c[block]) + self._shift(c) * shape.level
        return c

    def _shift(self, c: Floats) -> float:
        return float(c[self._likelihood.beta] @ self._centre) + self._offset_centre

    def _parts(self) -> Iterator[tuple[Shape, slice]]:
        return zip(self._likelihood.shapes, self._likelihood.blocks, strict=True)
