"""What a virtual-age fit concludes, and whether clustered errors or a frailty would change it.

Theta is the share of the age that a repair removes. That is a good thing only if units age. Where
the hazard falls with age, a younger unit is a worse one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core import frailty, sites, summary
from recurreg.core.inference import boundary_test, likelihood_ratio, sandwich, wald_intervals
from recurreg.core.rechecks import Rechecks, Refit, unit_copies
from recurreg.core.records import FRAILTY_VARIANCE
from recurreg.errors import count
from recurreg.models.virtual_age import comparisons, intervals, parameters
from recurreg.models.virtual_age.estimation import VirtualAgeFit, estimate
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.surface import Fitted
from recurreg.tables import Panel, p_value

_MEMORIES = {1: "1 (Kijima I)", np.inf: "infinite (Kijima II)"}
_BASELINES = {"weibull": "Weibull", "loglinear": "log-linear"}
_ACTIONS = {"theta": "repair", "theta_pm": "preventive action"}
_REACHES = {1: "the age gained since the last action", np.inf: "a unit's effective age"}
#: A p-value below this is printed in the same way however small it is.
_DECISIVE = 1e-4
#: A clustered interval for an effect is a Wald interval, and the fit's own is a profile interval.
#: Unless the error grows by this factor, they differ for that reason and not from clustering.
_NOTABLY_WIDER = 1.2


def panels_and_notes(
    fit: VirtualAgeFit, labels: summary.Labels, table: pd.DataFrame
) -> summary.Contents:
    """Lay out the facts, the coefficient `table` and the tests, and say how they were made."""
    is_covariate = np.isin(fit.info.names, fit.info.covariate_names)
    table.loc[~is_covariate, ["z", "P>|z|"]] = np.nan  # 0 is a boundary, or of no interest
    panels = [Panel.of_facts(_data_facts(fit, labels), _fit_facts(fit))]
    if len(shown := table[~np.isin(fit.info.names, fit.nuisance)]):
        panels.append(Panel.of_coefficients(shown))
    if is_covariate.any():
        panels.append(summary.ratio_panel(table[is_covariate]))
    notes = [frailty.at_zero(fit)] if FRAILTY_VARIANCE in fit.findings.on_boundary else []
    if fit.is_bootstrap:
        drawn, groups = len(intervals.resampled_params(fit)), fit.problem.resampled_groups()[1]
        notes.append(f"Errors and intervals are from {count(drawn, 'resample')} of {groups}.")
    elif fit.cov_type == "nonrobust" and (profiled := intervals.is_profiled(fit)).any():
        names = np.array(fit.info.names)[profiled]
        notes.append(f"Profile-likelihood intervals: {', '.join(names)}.")
    if fit.baseline != "kernel" and (tests := _boundary_tests(fit)):
        panels.append(Panel(tests, ["LR chi2", "P>chi2"]))
        but = "" if fit.cov_type == "nonrobust" else ", but not for clustering"
        notes.append(f"The likelihood-ratio tests allow for the boundary{but}.")
    return panels, notes


def _data_facts(fit: VirtualAgeFit, labels: summary.Labels) -> dict[str, str]:
    facts, preventive = summary.data_facts(fit, labels), fit.data.rows.pm
    if preventive is not None:
        facts["Preventive actions"] = f"{preventive.sum():,}"
    held = zip(parameters.EFFECTS, fit.problem.spec.held, strict=True)
    facts |= {f"{name} (held)": f"{value:g}" for name, value in held if value is not None}
    if (end := fit.problem.spec.end) < np.inf:
        facts["End of study (tau)"] = f"{end:g}"
    if (bounds := fit.problem.sample.bounds) != (0, 1):
        facts["theta_bounds"] = "{:g} to {:g}".format(*bounds)
    return facts


def _fit_facts(fit: VirtualAgeFit) -> dict[str, str]:
    facts, method = {"Memory": _MEMORIES.get(fit.memory, str(fit.memory))}, fit.problem.spec.method
    if not method.is_kernel:
        name = _BASELINES.get(fit.baseline, f"spline ({len(fit.nuisance)} coefficients)")
        return {**facts, "Baseline": name, **summary.likelihood_facts(fit)}
    return facts | {
        "Baseline": "double kernel" if method.double_kernel else "kernel",
        "Bandwidth": f"{fit.bandwidth:.4g}{'' if method.bandwidth else ' (cross-validated)'}",
        **({"Second bandwidth": f"{second:.4g}"} if (second := method.second_bandwidth) else {}),
        "Smoothed profile": f"{fit.llf:.3f}",
        "Converged": "yes" if fit.converged else "NO",
    }


def _boundary_tests(fit: VirtualAgeFit) -> list[list[str]]:
    tests = {}
    for (name, meaning), statistic, pvalue in comparisons.repair_tests(fit).itertuples():
        value = int(meaning == "as good as new")
        is_unnamed = fit.findings.is_younger_worse or name in fit.findings.undetermined
        label = ["age unchanged", "back to age 0"][value] if is_unnamed else meaning
        tests[f"{name} = {value} ({label})"] = statistic, pvalue
    if fit.info.frailty:
        tests[f"{FRAILTY_VARIANCE} = 0"] = boundary_test(intervals.frailty_statistic(fit), 1)[:2]
    return [[name, f"{value:.3f}", p_value(p)] for name, (value, p) in tests.items()]


def sentences(fit: VirtualAgeFit, ends: Floats) -> dict[str, str]:
    """Word each estimated effect, given the 95% intervals of the parameters."""
    said = {"the hazard": falling[0]} if (falling := falling_notes(fit)) else {}
    for place, name in enumerate(fit.parameters.effect_names):
        said[name] = _effect(fit, name, fit.params[place], *ends[place])
    return said | sites.sentences(fit, ends)


def falling_notes(fit: VirtualAgeFit) -> list[str]:
    """Give a note if the hazard falls with age, so that an estimated effect could be misread."""
    if not fit.findings.is_younger_worse:
        return []
    why = "Events cluster after repairs" + ("" if fit.info.frailty else ", or units differ")
    is_clear = fit.best.effects[0] > 0 and intervals.conf_int(fit, 0.05, None)[0, 0] > 0
    return [
        "The fitted failure rate falls with age, so a unit that is made younger fails more often, "
        f"not less.{f' {why}.' * bool(is_clear)} The fit does not show that making a unit younger "
        "helps."
    ]


def _effect(fit: VirtualAgeFit, name: str, share: float, low: float, high: float) -> str:
    action, reach = _ACTIONS[name], _REACHES.get(fit.memory, "the recent age")
    if name in fit.findings.undetermined:
        return f"The data cannot tell how much a {action} does for a unit."
    style = ".0%" if high - low > 0.02 else ".2%"
    verb, values = ("removes {} of", [share, low, high])
    if share < 0:
        verb, values = "adds {} to", [-share, -high, -low]
    amount, least, most = (format(each + 0.0, style) for each in values)
    size = f"{verb.format(amount)} {reach} (95% interval: {least} to {most})"
    if fit.findings.is_younger_worse:
        meaning = "" if low <= 0 else " In this fit, that raises the failure rate."
    elif share < 0:
        meaning = " That leaves the unit worse than it was." if high < 0 else ""
    else:
        meaning = " None would be as bad as old, and all as good as new."
    if low < 0 < high or (low == 0 and share > 0):
        meaning += " The data are also consistent with no effect."
    if name in fit.findings.still_rising:
        meaning += (
            f" The likelihood is still rising at that bound, so a {action} may even add to the "
            "age. Lower theta_bounds= to find out."
        )
    return f"A {action} {size}.{meaning}"


def _landmarks(fit: VirtualAgeFit) -> dict[str, dict[float, str]]:
    """List the values that matter for each effect that the data determine."""
    # An interval ends on a bound exactly when the data allow that value.
    names = [name for name in fit.parameters.effect_names if name not in fit.findings.undetermined]
    return {name: {0.0: "no effect", 1.0: "a return to age 0"} for name in names}


def _clustered(fit: VirtualAgeFit) -> Refit:
    inverse, own = intervals.regular_covariance(fit), intervals.inner_covariance(fit)
    scores, clusters = intervals.inner_scores(fit), fit.problem.sample_clusters()
    # The effects and the covariates are their own inner values, and only they are compared.
    covariance = own + (sandwich(inverse, scores, clusters, unit_copies(fit)) - inverse)
    keeps_own = np.diag(covariance) < _NOTABLY_WIDER**2 * np.diag(own)
    keeps_own[fit.parameters.effects.stop :] = False
    wald = wald_intervals(fit.params, covariance)
    return Refit(fit.params, partial(_clustered_ends, fit, wald, keeps_own), fit.llf)


def _clustered_ends(
    fit: VirtualAgeFit, wald: Callable[[float], Floats], own: Bools, alpha: float
) -> Floats:
    ends = np.clip(wald(alpha), fit.parameters.low[:, None], fit.parameters.high[:, None])
    return np.where(own[:, None], intervals.conf_int(fit, alpha, None), ends)


def _with_frailty(fit: VirtualAgeFit) -> Refit | None:
    plain = fit
    if fit.baseline == "kernel":  # it can have no frailty, so a spline stands in
        plain = estimate(fit.problem.variant(fit.memory, "spline", None), "nonrobust")
    variant = fit.problem.variant(fit.memory, plain.baseline, "gamma")
    frail = estimate(variant, "nonrobust" if fit.cov_type == "nonrobust" else "cluster")
    if not (frail.converged and frail.frailty_variance):
        return None
    ends, llf = partial(intervals.leading_intervals, frail), fit.llf + frail.llf - plain.llf
    return Refit(frail.params, ends, llf, frail.frailty_variance)


def _screen(fit: VirtualAgeFit) -> float | None:
    """Try a frailty at the fitted effects and at the lowest ones, without a search."""
    if fit.baseline == "kernel":
        return None
    likelihood, sample = fit.parameters.likelihood, fit.problem.sample
    frail = FullLikelihood(sample, likelihood.shapes, True)
    least = np.nan_to_num(fit.parameters.held, nan=max(sample.bounds[0], 0))

    def with_frailty(plain: Fitted, top: float) -> float:
        surface = LikelihoodSurface(frail)
        surface.suggest(plain)
        return max(top, surface.roughly_at(plain.effects, 0.01, top).loglike)

    def pvalue(height: float) -> float:
        return boundary_test(likelihood_ratio(height, fit.llf), 1)[1]

    height = with_frailty(fit.best, -np.inf)
    if pvalue(height) > _DECISIVE and (least != fit.best.effects).any():
        height = with_frailty(fit.profiles.surface.at(least, 0.01), height)
    return pvalue(height)


RECHECKS = Rechecks(_clustered, _with_frailty, _screen, landmarks=_landmarks)
