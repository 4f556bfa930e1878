"""Profile likelihoods of single parameters, and the intervals that they give."""

import numpy as np
from scipy import stats

from recurreg.models.virtual_age.parameters import Parameters
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.newton import crossing
from recurreg.numerics.virtual_age.likelihood_surface import HeldSurface, LikelihoodSurface
from recurreg.numerics.virtual_age.surface import Estimator, Fitted


class Profiles:
    """The profiles of a fit. A parameter is named by its `place` among the `parameters`."""

    def __init__(self, surface: Estimator, parameters: Parameters, best: Fitted) -> None:
        self._surface, self._parameters, self._best = surface, parameters, best

    def height(self, place: int, value: float) -> float:
        """Maximise over all other parameters, with a fresh global search of the effects."""
        parameters = self._parameters
        if place < parameters.effects.stop:
            return self._surface.height(parameters.held, parameters.free[place], value)
        if place < parameters.coefficients.stop:
            assert parameters.coordinates
            which = place - parameters.coefficients.start
            surface: Estimator = HeldSurface(
                parameters.likelihood, parameters.coordinates, which, value
            )
        else:
            surface = LikelihoodSurface(parameters.likelihood, variance=value)
        surface.ceiling = self._surface
        surface.suggest(self._best)
        return surface.peaks(parameters.held)[0].loglike

    def statistic(self, place: int, value: float) -> float:
        """Give the likelihood-ratio statistic for one value of a parameter."""
        if self._parameters.pack(self._best)[0][place] == value:
            return 0.0
        return max(2 * (self._best.loglike - self.height(place, value)), 0.0)

    def interval(self, place: int, alpha: float, error: float) -> tuple[float, float]:
        """Invert the likelihood-ratio test. A rough standard `error` says where to look."""
        drop = stats.chi2.isf(alpha, 1) / 2
        parameters, best = self._parameters, self._best
        if place < parameters.effects.stop:
            return self._surface.interval(parameters.held, parameters.free[place], best, drop)
        estimate = parameters.pack(best)[0][place]
        is_variance = place == parameters.coefficients.stop
        # The error of an estimate that has run off to infinity is no guide.
        reach = min(error, 4 * (abs(estimate) + 1)) * 2.0 ** np.arange(12)

        def end(side: int) -> float:
            limit = 0.0 if side < 0 and parameters.low[place] == 0 else side * np.inf
            trials = estimate + side * reach
            if parameters.is_positive[place]:
                trials = estimate * np.exp(side * np.minimum(reach / estimate, 50))
                limit = max(limit, 0.0)
            elif is_variance:
                trials = np.unique(np.clip(trials, 0, LARGEST_VARIANCE))[::side]
            found = crossing(lambda v: self.height(place, v), best.loglike - drop, estimate, trials)
            return limit if found == trials[-1] else found

        return end(-1), end(1)
