"""Poisson regression with a constant rate, from which the fits of power laws set out.

Its likelihood is concave, so it also shows reliably whether a coefficient is infinite.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.newton import Maximum, Origin, maximise
from recurreg.numerics.rank import first_dependent


@dataclass(frozen=True)
class ConstantRate:
    """Rows with their events and their exposure, both multiplied by any weights.

    The level is profiled out, so the parameters are the coefficients of the covariates alone.
    """

    x: Floats
    """Covariates by rows."""
    offset: Floats
    events: Floats
    exposure: Floats

    def at(self, beta: Floats) -> "_Point":
        """Evaluate the log-likelihood and its derivatives."""
        return _Point(self, beta)

    def is_estimable(self) -> bool:
        """Tell whether there are events, and no covariate is constant or follows from others."""
        if not self.events.any():
            return False
        information = self.at(np.zeros(len(self.x))).information
        is_constant = np.diag(information) <= 1e-11 * (self.x**2 @ self.events)
        return not (len(self.x) and first_dependent(information, is_constant))

    def fit(self, maxiter: int = 100) -> tuple[Maximum, float]:
        """Give the best coefficients, and the log of the rate when the covariates are 0."""
        null = Origin.of(self.at(np.zeros(len(self.x))))
        maximum = maximise(self.at, null, self.events.sum(), None, maxiter)[0]
        return maximum, self.at(maximum.params).level


class _Point:
    def __init__(self, rows: ConstantRate, beta: Floats) -> None:
        log_risk, n_events = beta @ rows.x + rows.offset, rows.events.sum()
        loads = rows.exposure * np.exp(log_risk - log_risk.max())
        total = max(loads.sum(), 1e-300)
        self._x, self._expected = rows.x, loads * (n_events / total)
        self.level = float(np.log(n_events) - np.log(total) - log_risk.max())
        self.loglike = float(rows.events @ log_risk + n_events * (self.level - 1))
        self.score = rows.x @ (rows.events - self._expected)

    @cached_property
    def information(self) -> Floats:
        centred = self._x - (self._x @ self._expected / self._expected.sum())[:, None]
        return (centred * self._expected) @ centred.T
