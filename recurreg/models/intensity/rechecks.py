"""A proportional-intensity fit again, with clustered errors and with a frailty."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import stats

from recurreg._base import Floats
from recurreg.models.intensity.estimates import Estimates
from recurreg.models.intensity.estimation import sandwich
from recurreg.models.rechecks import Rechecks, Refit, quietly
from recurreg.models.summary import Caveat
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.shared_frailty import covariance_of
from recurreg.tables import p_value


class IntensityRechecks(Estimates, Rechecks):
    """The part of the results that supplies the refits. They start from the fit's own maximum."""

    def _refit_clustered(self, copies: Floats | None) -> Refit:
        at = self._point or self._evaluation()
        covariance = sandwich(self.model, at, self.cov_params(), copies)
        return Refit.wald(self.params, covariance, self.llf)

    def _refit_with_frailty(self) -> Refit | None:
        model = copy(self.model)  # so that the fit's own does not keep the frailty's arrays
        point = model._shared.maximise(self.params, self._plain.covariance)
        if not 0 < point.variance < LARGEST_VARIANCE:
            return None
        covariance = covariance_of(point)
        if self.cov_type != "nonrobust":
            model._require_whole_units()
            covariance = sandwich(model, point, covariance)
        return Refit.wald(np.append(point.params, point.variance), covariance, point.loglike)

    def _frailty_caveats(self, alpha: float) -> list[Caveat]:
        """Add the case in which a frailty could take the place of a rate that rises with events.

        The two can be nearly the same model. The likelihood is then a ridge between them, and
        Wald's interval for gamma, taken at one end of the ridge, does not show it.
        """
        found, names = super()._frailty_caveats(alpha), self.model._wear.names
        rising = [
            name for name, low in zip(names, self.conf_int(alpha)[:, 0], strict=False) if low > 0
        ]
        if not rising or any(set(rising) <= set(each.names) for each in found):
            return found
        if (instead := self._frailty_instead) is None:
            return found
        statistic = max(2 * ((self._frail or self).llf - instead.llf), 0.0)
        if (pvalue := stats.chi2.sf(statistic, len(names))) < alpha:
            return found
        text = (
            "The data cannot tell a rate that rises with each event from units that differ. With a "
            f"gamma frailty (variance {instead.params[-1]:.2g}), a model in which earlier events "
            f"have no effect fits about as well (likelihood ratio for gamma = 0, p: "
            f"{p_value(pvalue)})."
        )
        return [*found, Caveat("A frailty could explain this", rising, text)]

    @cached_property
    def _frailty_instead(self) -> Refit | None:
        """The fit with a frailty and without gamma."""
        return quietly(
            lambda: self.model._with_exponent(None).fit("nonrobust")._refit_with_frailty()
        )

    def _frailty_screen(self) -> float:
        z = copy(self.model)._shared.score_test(self.params, self._plain.covariance)
        return float(stats.norm.sf(z))
