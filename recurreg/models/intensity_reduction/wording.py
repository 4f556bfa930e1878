"""What a fit of intensity reduction says in plain words."""

import numpy as np

from recurreg._base import Floats
from recurreg.core.parametric import shape_sentence
from recurreg.core.rechecks import may_have_frailty
from recurreg.models.intensity_reduction.diagnostics import frailty_pvalue
from recurreg.models.intensity_reduction.estimation import ReductionFit
from recurreg.numerics.intensity_reduction.likelihood import RHO, SHAPE
from recurreg.tables import p_value

_REACHES = {1: "the rise in the failure rate since the last repair", np.inf: "the failure rate"}


def facts(fit: ReductionFit) -> dict[str, str]:
    """State the options of the model."""
    held = {} if fit.profile else {"rho (held)": f"{fit.rho:g}"}
    return {"Baseline": "power law", "Memory": f"{fit.memory:g}", **held}


def method_notes(fit: ReductionFit) -> list[str]:
    """Say how the interval and the test of rho were made."""
    if not (fit.profile and fit.cov_type == "nonrobust"):
        return []
    return [
        "rho has a profile-likelihood interval. Its p-value is that of the likelihood ratio "
        "against minimal repair, and allows for the boundary at 0."
    ]


def unlike_units(fit: ReductionFit) -> list[str]:
    """Say so, if the units differ more than the model allows."""
    if not (fit.converged and may_have_frailty(fit)) or (pvalue := frailty_pvalue(fit)) >= 0.05:
        return []
    return [
        f"Units differ more than the model allows (p: {p_value(pvalue)}). That makes repairs look "
        "worse than they are, and forecasts too sure. VirtualAge can allow for it, with "
        "frailty='gamma'."
    ]


def sentences(fit: ReductionFit, ends: Floats) -> dict[str, str]:
    """Word the effect of a repair and the ageing, given the 95% intervals of the parameters."""
    said = dict(zip(["the units"], unlike_units(fit), strict=False))
    shape = fit.coef[SHAPE]
    said["shape"] = shape_sentence(shape, ends[SHAPE], "failure rate", "Between repairs, the")
    if not fit.profile:
        return said
    if fit.is_improving:
        return said | {"rho": "With a rate that does not rise, the fit cannot rate the repairs."}
    low, high = ends[RHO]
    share, least, most = (
        format(x, ".0%" if high - low > 0.02 else ".2%") for x in (fit.rho, low, high)
    )
    reach = _REACHES.get(fit.memory, "the recent rise in the failure rate")
    doubt = " The data are also consistent with no effect." * bool(low == 0)
    return said | {
        "rho": f"A repair removes {share} of {reach} (95% interval: {least} to {most}).{doubt}"
    }
