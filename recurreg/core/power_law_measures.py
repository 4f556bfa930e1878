"""The mean residual life and the failure rate of a unit whose cumulative hazard is a power law."""

from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.parametric import ParametricFit
from recurreg.core.prediction import CovariateRow
from recurreg.core.reliability import FailureRate, Life, delta_error
from recurreg.numerics.frailty import averaged_over_frailty
from recurreg.numerics.residual_life import ResidualLife, smooth_residual_life


def life(fit: ParametricFit[Any], row: CovariateRow) -> Life:
    """Describe the time to the first event. Any frailty variance is the last coefficient."""
    has_frailty, typical = bool(fit.info.frailty), fit.coordinates.law.typical_age

    def integrated(ages: Floats, limit: float, coef: Floats) -> Floats:
        level, shape = _level_and_shape(fit, row, coef)

        def hazard(times: Floats) -> Floats:
            return averaged_over_frailty(level * (times / typical) ** shape, coef[-1] * has_frailty)

        return smooth_residual_life(lambda now, to: hazard(to) - hazard(now), ages, limit, typical)

    def residual(ages: Floats, limit: float) -> ResidualLife:
        (mean, beyond), covariance = integrated(ages, limit, fit.coef), fit.coef_covariance
        error = delta_error(
            lambda x: integrated(ages, limit, x)[0], fit.coef, covariance, has_frailty
        )
        return ResidualLife(mean, error, beyond)

    return Life(residual, fit.oldest, np.inf)


def rate(fit: ParametricFit[Any], row: CovariateRow) -> FailureRate:
    """Describe the rate of a power-law process."""
    typical = fit.coordinates.law.typical_age

    def mean_rate(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        def at(coef: Floats) -> Floats:
            level, shape = _level_and_shape(fit, row, coef)
            before, after = (level * (each / typical) ** shape for each in (starts, stops))
            return np.where(
                stops > starts, (after - before) / (stops - starts), shape * after / stops
            )

        return at(fit.coef), delta_error(at, fit.coef, fit.coef_covariance, False)

    return FailureRate.with_errors(mean_rate, 0.0, np.inf)


def _level_and_shape(
    fit: ParametricFit[Any], row: CovariateRow, coef: Floats
) -> tuple[float, float]:
    """Give the row's cumulative hazard at the typical age, and the power of the age."""
    law, own = fit.coordinates.law, coef[fit.coordinates.block]
    return law.at(own, np.array([law.typical_age]), row.x, row.offset)[0].item(), own[-2]
