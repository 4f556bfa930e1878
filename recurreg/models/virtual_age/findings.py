"""What a search found that its user must be told."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from recurreg.errors import DataError
from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.shapes import Constant, Shape
from recurreg.numerics.virtual_age.surface import Estimator, Fitted

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge

#: Half the 95% point of chi-square with one degree of freedom.
_DROP = 1.920729410347062
#: Two peaks nearly tie when their log-likelihoods are closer than this.
_NEAR_TIE = 1.0
_MEANINGS = {0: "as bad as old", 1: "as good as new"}


@dataclass(frozen=True)
class Findings:
    """The names of the parameters with no Wald interval, and the warnings to give."""

    on_boundary: list[str]
    undetermined: list[str]
    converged: bool
    problems: list[str]


def examine(model: "VirtualAge", surface: Estimator, peaks: list[Fitted], maxiter: int) -> Findings:
    """Look at the highest of the `peaks`, and at the surface that the search has mapped."""
    best, parameters = peaks[0], model._parameters
    if not np.isfinite(best.loglike):
        raise DataError(
            "The likelihood cannot be computed: the hazards of the rows differ by too large a "
            "factor. Check that any offset is a logarithm."
        )
    problems = []
    if len(best.c):
        names = parameters.names[parameters.coefficients]
        problems = model._convergence_problems(surface.diagnose(best, maxiter), names)
    if best.variance >= LARGEST_VARIANCE:
        problems.append("The frailty variance has no finite estimate. Leave frailty= out.")
    converged = not problems

    free = {EFFECTS[which]: which for which in model._free}
    is_ageless = bool(free) and _could_be_constant(surface, best, len(free))
    undetermined = [name for name in free if is_ageless or _is_flat(surface, free[name], best)]
    on_boundary = [name for name in free if best.effects[free[name]] in _MEANINGS]
    if undetermined:
        reason = (
            "a constant baseline fits nearly as well, and without ageing there is nothing for an "
            "action to undo"
            if is_ageless
            else "the profile is nearly flat from 0 to 1"
        )
        problems.append(
            f"The data do not identify {' or '.join(undetermined)}: {reason}. Rely on the profile "
            "interval that conf_int() gives, not on the estimate; or hold the effect at a value."
        )
    problems += [
        f"The estimate of {name} is on the boundary, at {best.effects[free[name]]:g}: "
        f"{_MEANINGS[best.effects[free[name]]]}. Its interval comes from the profile likelihood, "
        "and its standard error from the length of that interval."
        for name in on_boundary
    ]
    if len(peaks) > 1 and best.loglike - peaks[1].loglike < _NEAR_TIE and not undetermined:
        problems.append(_near_tie(model, *peaks[:2]))
    if parameters.has_frailty and best.variance == 0:
        on_boundary.append("frailty_variance")
    return Findings(on_boundary, undetermined, converged, problems)


def _is_flat(surface: Estimator, which: int, best: Fitted) -> bool:
    """Tell whether the 95% profile interval would reach both ends."""
    return bool((surface.outline(which)[1][[0, -1]] >= best.loglike - _DROP).all())


def _could_be_constant(surface: Estimator, best: Fitted, n_effects: int) -> bool:
    """Test the fit against one with a constant baseline, at the 5% level.

    The effects vanish under that hypothesis, and each is counted as a degree of freedom.
    """
    if not isinstance(surface, LikelihoodSurface):
        return False
    likelihood, sample = surface.likelihood, surface.sample
    shapes: list[Shape] = [Constant(sample.typical_age)] * sample.n_strata
    constant = FullLikelihood(sample, shapes, likelihood.frailty is not None)
    statistic = 2 * (best.loglike - LikelihoodSurface(constant).at(best.effects, 0.01).loglike)
    return bool(chdtrc(likelihood.size - constant.size + n_effects, max(statistic, 0)) > 0.05)


def _near_tie(model: "VirtualAge", best: Fitted, rival: Fitted) -> str:
    one, other = (
        ", ".join(f"{EFFECTS[which]} = {peak.effects[which]:.2f}" for which in model._free)
        for peak in (best, rival)
    )
    also = ", plot_bandwidths()" if model._method.is_kernel else ""
    return (
        f"Two peaks of the profile nearly tie, at {one} and at {other}: their heights differ by "
        f"{best.loglike - rival.loglike:.2f}. Look at plot_profile(){also} and the interval "
        "before you rely on either."
    )
