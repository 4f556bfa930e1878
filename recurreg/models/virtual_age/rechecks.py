"""A virtual-age fit again, with clustered errors and with a frailty."""

from collections.abc import Callable
from functools import partial

import numpy as np

from recurreg._base import Bools, Floats
from recurreg.models.rechecks import Rechecks, Refit
from recurreg.models.results import boundary_test
from recurreg.models.virtual_age.estimates import Estimates
from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.models.virtual_age.ridge import sandwich
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface

#: A clustered interval for an effect is Wald's, and the fit's own is the profile's. Unless the
#: error grows by this factor, it is that and not the clustering which makes them differ.
_NOTABLY_WIDER = 1.2


class VirtualAgeRechecks(Estimates, Rechecks):
    """The part of the results that supplies the refits."""

    def _landmarks(self) -> dict[str, dict[float, str]]:
        # An interval ends on a bound exactly when the data allow that value.
        meanings = {0.0: "no effect", 1.0: "a return to age 0"}
        names = [EFFECTS[which] for which in self.model._free]
        effects = {name: meanings for name in names if name not in self.undetermined}
        return {**effects, **super()._landmarks()}

    def _refit_clustered(self, copies: Floats | None) -> Refit:
        parameters, inverse = self._parameters, self._regular_covariance
        scores = parameters.evaluate(self._best).score_by_row(parameters.free)
        added = sandwich(inverse, scores, self.model._sample_clusters(), copies) - inverse
        # The effects and the covariates are their own inner values, and only they are compared.
        covariance = self._inner_covariance + added
        keeps_own = np.diag(covariance) < _NOTABLY_WIDER**2 * np.diag(self._inner_covariance)
        keeps_own[parameters.effects.stop :] = False
        wald = Refit.wald(self.params, covariance, self.llf).conf_int
        return Refit(self.params, partial(self._clustered_ends, wald, keeps_own), self.llf)

    def _clustered_ends(self, wald: Callable[[float], Floats], own: Bools, alpha: float) -> Floats:
        ends = np.clip(wald(alpha), self._parameters.low[:, None], self._parameters.high[:, None])
        return np.where(own[:, None], self.conf_int(alpha), ends)

    def _refit_with_frailty(self) -> Refit | None:
        model, plain = self.model, self
        if model._method.is_kernel:  # it has no frailty, so the spline stands in
            plain = model._variant(model.memory, "spline").fit("nonrobust")._results
        variant = model._variant(model.memory, plain.model.baseline, frailty="gamma")
        fit = variant.fit("nonrobust" if self.cov_type == "nonrobust" else "cluster")._results
        if not (fit.converged and fit._best.variance):
            return None
        return Refit(fit.params, fit._leading_intervals, self.llf + fit.llf - plain.llf)

    def _frailty_screen(self) -> float | None:
        """Try a frailty at the fitted effects, and at the least ones, and at no others."""
        if self.model._method.is_kernel:
            return None
        likelihood, best = self._parameters.likelihood, self._best
        surface = LikelihoodSurface(FullLikelihood(likelihood.sample, likelihood.shapes, True))
        surface.suggest(best)
        least = np.nan_to_num(self.model._held, nan=max(self.model.theta_bounds[0], 0))
        height = max(surface.at(effects, 0.01).loglike for effects in (best.effects, least))
        return boundary_test(max(2 * (height - self.llf), 0.0), 1)[1]
