"""Bringing what an earlier release saved up to today's format."""

from typing import Any

import numpy as np

from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.virtual_age.support import Support

VERSION = 2
#: In version 1 a fit's warnings are only among the notes of its summary. These words mark them.
_WARNINGS = (
    *["Separation:", "The fit did not", "no finite estimate", "do not identify", "nearly tie"],
    *["is on the boundary, at 0: as", "is on the boundary, at 1", "is singular"],
)


def upgrade(version: int, model: str, options: dict[str, Any], state: dict[str, Any]) -> None:
    """Rewrite, in place, the decoded `options` and `state` of a file of some `version`."""
    if version >= 2 or model == "AdditiveCompetingRisks":
        return
    notes = state["summary"]._notes
    state["results"]["problems"] = [each for each in notes if any(x in each for x in _WARNINGS)]
    if model == "VirtualAge":
        _virtual_age_from_1(options, state)
    else:
        state["results"]["support"] = None


def _virtual_age_from_1(options: dict[str, Any], state: dict[str, Any]) -> None:
    """Keep a spline's basis, and stand in for what version 1 did not keep of the rows."""
    results, parameters = state["results"], state["parameters"]
    if state["model"]["baseline"] == "spline":
        options["spline_scale"] = "linear"
    state["model"]["theta_bounds"] = (0.0, 1.0)
    results |= {
        "has_curved_ridge": False,
        "support": Support.unknown(results["oldest"]),
        "unwatched": [],
        "depends_on_age": not results["undetermined"],
    }
    if "bootstrap" in state:
        return
    # The ridge is one normal distribution. That goes astray along an effect that is on a boundary
    # or undetermined, so such an effect is held at its estimate.
    best, covariance = results["best"], state["inner_covariance"].copy()
    for place, name in enumerate(parameters["names"][parameters["effects"]]):
        if name in (*results["on_boundary"], *results["undetermined"]):
            covariance -= np.outer(covariance[place], covariance[place]) / covariance[place, place]
            covariance[place], covariance[:, place] = 0, 0
    variance = [best.variance] * bool(parameters["has_frailty"])
    centre = np.concatenate([best.effects[parameters["free"]], best.coef, variance])
    state["ridge"] = Ridge(np.ones(1), centre[None], covariance[None], [results["support"]])
