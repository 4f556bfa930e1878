"""What a file keeps of a virtual-age fit. The keys here are part of the format."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from recurreg.core.records import remember
from recurreg.core.storage.saving import State, Storage, problems_in_version_1
from recurreg.models.virtual_age import curves, forecasts, intervals
from recurreg.models.virtual_age.estimation import Findings, VirtualAgeFit, baselines
from recurreg.models.virtual_age.parameters import SAVED, Parameters
from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.virtual_age import kernel, likelihood_surface, shapes, spline, support
from recurreg.numerics.virtual_age.surface import Fitted
from recurreg.seeded_runs import SeededRuns

_RECORD_TYPES: dict[str, tuple[Any, str]] = {
    "point": (Fitted, "effects c=coef loglike variance"),
    "kernel_baseline": (kernel.KernelBaseline, "steps beta bandwidth rows second?"),
    "sketch": (kernel.Sketch, "reach levels rates"),
    "shape_baseline": (likelihood_surface.ShapeBaseline, "shape c=coef reach youngest?"),
    "ridge": (Ridge, "weights centres covariances supports steady_share"),
    "support": (support.Support, "youngest oldest expected"),
    "weibull": (shapes.Weibull, "scale"),
    "loglinear": (shapes.LogLinear, "scale"),
    "spline": (spline.AgeSpline, "knots spacing oldest scale"),
    "log_age_spline": (spline.LogAgeSpline, "knots oldest scale burst"),
}
#: The functions whose answers are kept under ``state["results"]``, by their keys there.
_ANSWERS: dict[str, Any] = {
    "baselines": baselines,
    "oldest": curves.oldest_ages,
    "has_curved_ridge": intervals.has_curved_ridge,
    "support": forecasts.support,
    "unwatched": forecasts.unwatched,
    "depends_on_age": forecasts.depends_on_age,
}
#: A bootstrap leaves out the resamples that it cannot fit, but never nearly all of them.
_MOST_FOR_EACH_KEPT = 100


def _to_state(fit: VirtualAgeFit, state: State) -> None:
    state["results"] |= {
        "on_boundary": fit.findings.on_boundary,
        "undetermined": fit.findings.undetermined,
        "mle_retvals": {"converged": fit.converged, "iterations": fit.iterations},
        "bandwidth": fit.bandwidth,
        "has_pm": fit.has_pm,
        "best": fit.best,
        "profiled": fit.profiled,
    }
    state["parameters"] = {key: getattr(fit.parameters, key) for key in SAVED}
    if fit.is_bootstrap:
        state["bootstrap"] = {
            "params": intervals.resampled_params(fit),
            "sketches": intervals.sketches(fit),
        }
    else:
        state["inner_covariance"] = intervals.inner_covariance(fit)
        state["ridge"] = forecasts.plausible_fits(fit)


def _from_state(state: State, shared: dict[str, Any]) -> VirtualAgeFit:
    results = state["results"]
    fit = VirtualAgeFit(
        **shared,
        **{key: results[key] for key in ["best", "bandwidth", "has_pm", "profiled"]},
        **{key: state["model"][key] for key in ["memory", "baseline"]},
        parameters=Parameters.from_state(state["parameters"]),
        findings=Findings(results["on_boundary"], results["undetermined"], results["converged"]),
        iterations=results["mle_retvals"]["iterations"],
    )
    known: dict[Any, Any] = {intervals.covariance: state["covariance"]}
    if fit.is_bootstrap:
        known[intervals.resampled_params], known[intervals.sketches] = (
            state["bootstrap"][x] for x in ["params", "sketches"]
        )
    else:
        known[intervals.inner_covariance] = state["inner_covariance"]
        known[forecasts.plausible_fits] = state["ridge"]
        known[forecasts.steady_share] = state["ridge"].steady_share
    # With model-based errors, the saved p-value of the variance is that of the frailty test.
    if (
        fit.info.frailty
        and fit.cov_type == "nonrobust"
        and (p := results["pvalues"][fit.frailty_place])
    ):
        known[intervals.frailty_statistic] = float(stats.chi2.isf(min(2 * p, 1), 1))
    remember(fit, known)
    return fit


def _cheap_cov_type(options: dict[str, Any]) -> str | None:
    """A kernel has only the bootstrap, but by default that waits until it is needed."""
    return None if options.get("baseline") == "kernel" else "nonrobust"


def _with_bootstrap(fit: VirtualAgeFit, repeats: SeededRuns, state: State) -> VirtualAgeFit:
    draws = state["bootstrap"]["params"]
    if draws.shape[1:] != fit.params.shape or repeats.number > _MOST_FOR_EACH_KEPT * len(draws):
        raise ValueError("the bootstrap does not have its resamples")
    # The resamples are fitted again only if more than their estimates is asked for.
    fit = replace(fit, cov_type="bootstrap", repeats=repeats)
    remember(fit, {intervals.resampled_params: draws})
    return fit


def _upgrade(version: int, options: dict[str, Any], state: State) -> None:
    """Keep the spline basis of version 1, and stand in for what it did not keep of the rows."""
    if version >= 2:
        return
    results, parameters = state["results"], state["parameters"]
    if state["model"]["baseline"] == "spline":
        options["spline_scale"] = "linear"
    state["model"]["theta_bounds"] = (0.0, 1.0)
    results |= {
        "problems": problems_in_version_1(state),
        "has_curved_ridge": False,
        "support": support.Support.unknown(results["oldest"]),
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


STORAGE = Storage(
    _to_state, _from_state, _ANSWERS, _RECORD_TYPES, _upgrade, _cheap_cov_type, _with_bootstrap
)
