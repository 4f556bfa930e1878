"""What a search found that its user must be told."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from recurreg.data.columns import and_others
from recurreg.errors import DataError
from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.virtual_age.ageing import constant_hazard_test, is_younger_worse
from recurreg.numerics.virtual_age.shapes import LEAST_SHAPE
from recurreg.numerics.virtual_age.surface import Estimator, Fitted

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge

#: Half the 95% point of chi-square with one degree of freedom.
_DROP = 1.920729410347062
#: Two peaks nearly tie when their log-likelihoods are closer than this.
_NEAR_TIE = 1.0
_MEANINGS = {0.0: "as bad as old", 1.0: "as good as new"}


@dataclass(frozen=True)
class Findings:
    """The names of the parameters with no Wald interval, and the warnings to give."""

    on_boundary: list[str]
    undetermined: list[str]
    still_rising: list[str]
    """The effects that would be estimated below their lower bound, were it not there."""
    is_younger_worse: bool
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
    if len(best.coef):
        names = parameters.names[parameters.coefficients]
        problems = model._convergence_problems(surface.diagnose(best, maxiter), names)
    if best.variance >= LARGEST_VARIANCE:
        problems.append("The frailty variance has no finite estimate. Leave frailty= out.")
    converged = not problems

    free = {EFFECTS[which]: which for which in model._free}
    is_ageless = (
        bool(free)
        and not model._method.is_kernel
        and constant_hazard_test(surface, model._held, best) > 0.05
    )
    undetermined = [name for name in free if is_ageless or _is_flat(surface, free[name], best)]
    on_boundary = [name for name in free if best.effects[free[name]] in model.theta_bounds]
    determined = [name for name in free if name not in undetermined]
    is_worse = bool(determined) and is_younger_worse(model._sample, best, surface.baselines(best))
    # A peak at the lower bound is one only because the search stops there.
    still_rising = [
        name
        for name in determined
        if best.effects[free[name]] == model.theta_bounds[0] and not model._method.is_kernel
    ]
    if undetermined:
        reason = (
            "a constant baseline fits nearly as well, and without ageing there is nothing for an "
            "action to undo"
            if is_ageless
            else "the profile is nearly flat from {:g} to {:g}".format(*model.theta_bounds)
        )
        problems.append(
            f"The data do not identify {' or '.join(undetermined)}: {reason}. Rely on the profile "
            "interval that conf_int() gives, not on the estimate; or hold the effect at a value."
        )
    problems += [
        _on_boundary(
            name, best.effects[free[name]], is_worse or name in undetermined, name in still_rising
        )
        for name in on_boundary
    ]
    problems += _same_time_events(model, best)
    if model.baseline == "weibull" and any(
        best.coef[block][1] + 1 < LEAST_SHAPE for block in parameters.blocks
    ):
        problems.append(
            "The Weibull shape is next to its limit of 0: the hazard falls faster with age than a "
            "Weibull's can. Do not rely on the shape and scale. Use baseline='spline'."
        )
    if len(peaks) > 1 and best.loglike - peaks[1].loglike < _NEAR_TIE and not undetermined:
        problems.append(_near_tie(model, *peaks[:2]))
    if parameters.has_frailty and best.variance == 0:
        on_boundary.append("frailty_variance")
    return Findings(on_boundary, undetermined, still_rising, is_worse, converged, problems)


def _is_flat(surface: Estimator, which: int, best: Fitted) -> bool:
    """Tell whether the 95% profile interval would reach both ends."""
    return bool((surface.outline(which)[1][[0, -1]] >= best.loglike - _DROP).all())


def _on_boundary(name: str, value: float, is_unnamed: bool, is_rising: bool) -> str:
    """Describe a boundary; its usual name is true only of units that are seen to age."""
    meaning = "" if is_unnamed or value not in _MEANINGS else f": {_MEANINGS[value]}"
    problem = (
        f"The estimate of {name} is on the boundary, at {value:g}{meaning}. Its interval comes "
        "from the profile likelihood, and its standard error from the length of that interval."
    )
    if is_rising:
        problem += (
            " The likelihood is still rising there, so the action may add to a unit's age, and "
            "the other estimates may be biased. To find out, pass a lower bound, as in "
            f"theta_bounds=({2 * min(value, 0) - 2:g}, 1)."
        )
    return problem


def _same_time_events(model: "VirtualAge", best: Fitted) -> list[str]:
    """Say so, if a Weibull fit has had to move an event away from age 0."""
    sample = model._sample
    if model.baseline != "weibull" or not sample.same_time_age:
        return []
    if not (moved := sample.event & (sample.ages(best.effects)[1] < sample.same_time_age)).any():
        return []
    return [
        f"The event in {model._rows._locate(sample.row[moved.argmax()])}{and_others(moved)} is at "
        "or next to virtual age 0, where a Weibull hazard is 0 or infinite. It is counted at age "
        f"{sample.same_time_age:.3g}, a third of the shortest gap. If it is a second record "
        "of one failure, count the two events as one. If there are many, use baseline='spline'."
    ]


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
