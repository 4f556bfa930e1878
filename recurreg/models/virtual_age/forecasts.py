"""A virtual-age fit as the simulator needs it, and the maintenance that it calls for."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from recurreg._base import Floats
from recurreg.core import checks
from recurreg.core.forecasting.pasts import VirtualAges
from recurreg.core.records import remembered
from recurreg.data.actions import derive_actions
from recurreg.data.timeline import Timeline
from recurreg.errors import RecurregError, check_alpha, check_positive, check_share
from recurreg.models.virtual_age import curves, intervals
from recurreg.models.virtual_age.draws import FromFits, FromLikelihood, Sampler
from recurreg.models.virtual_age.estimation import VirtualAgeFit, baselines
from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.virtual_age import ageing, likelihood_surface
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.numerics.virtual_age.support import Support
from recurreg.planning.intensity import Ages, FittedIntensity
from recurreg.planning.maintenance import Machine, MaintenancePlan, plan
from recurreg.planning.unwatched import unwatched_ages
from recurreg.seeded_runs import SeededRuns

#: A constant baseline with less weight than this takes no part in a forecast.
_NEGLIGIBLE = 1e-3


def law(fit: VirtualAgeFit, plug_in: bool) -> FittedIntensity:
    """Describe the fit to the simulator."""
    parameters, oldest = fit.parameters, curves.oldest_ages(fit)
    is_formula = fit.baseline in ("weibull", "loglinear")
    return FittedIntensity(
        _sampler(fit, plug_in),
        np.tile(parameters.centre, (len(oldest), 1)),
        np.full(len(oldest), parameters.offset_centre),
        oldest,
        "the fitted formula of the baseline goes on"
        if is_formula
        else "the baseline hazard is held at its mean over the oldest ages",
        fit.memory,
        unwatched=unwatched(fit),
        notes=_steady_notes(fit),
        has_smoothed_baselines=not is_formula,
    )


def ages(fit: VirtualAgeFit, line: Timeline) -> Ages:
    """List the actions of some units, from which their virtual ages follow."""
    actions = derive_actions(line, fit.info.late_entry == "restart", go_on=True)
    if actions.preventive.any() and not fit.has_pm:
        raise RecurregError("These rows have preventive actions, of which the fit knows nothing.")
    stretches = Stretches(actions.began, actions.repair, actions.preventive, fit.memory)
    now = line.arrange(line.rows.stop)[np.roll(line.opens_unit, -1)]
    return VirtualAges(actions, stretches, now)


def machine(fit: VirtualAgeFit, life: float | None, theta_pm: float | None, at: Any) -> Machine:
    """Describe the unit that a maintenance plan is for."""
    if life is None and theta_pm not in (None, 1):
        raise RecurregError("Imperfect maintenance needs a service life. Pass life=.")
    if life is not None and theta_pm is None and not fit.has_pm:
        raise RecurregError("The fit knows nothing of preventive actions. Pass theta_pm=.")
    if at is None and fit.info.strata:
        raise RecurregError("Each stratum has its own plan. Name one in at=, with the covariates.")
    row = curves.one_row(fit, at, centered=True)
    offset = fit.parameters.offset_centre if at is None else row.offset
    effect = None if theta_pm is None else check_share("theta_pm", theta_pm)
    return Machine(law(fit, False), row.x, offset, int(row.stratum or 0), effect)


def best_plan(
    fit: VirtualAgeFit, unit: Machine, costs: Any, life: Any, alpha: float, n_draws: int, seed: Any
) -> MaintenancePlan:
    """Make a plan. It repeats the fit's warnings, and says if it assumes better actions."""
    check_alpha(alpha)
    life = None if life is None else check_positive("life", life)
    entropy = SeededRuns.of(2, seed, 1, False).entropy
    found = plan(unit, costs, life, n_draws, alpha, entropy, depends_on_age(fit))
    notes = [f"The fit behind this plan gave a warning. {problem}" for problem in fit.problems]
    checks.warn_of(notes)
    if life is None and fit.has_pm and (effect := fit.best.effects[1]) < 1:
        notes.append(
            f"This takes each action to renew the unit. For those observed, of effect "
            f"{effect:.2f}, pass life=."
        )
    found.notes.extend(notes)
    return found


def falls_back_on_constant(fit: VirtualAgeFit) -> bool:
    """Tell whether the baseline had too few events to converge, and is forecast as constant."""
    has_few = len(fit.parameters.free) > 0 and fit.info.n_events <= len(fit.params) + 1
    return has_few and not (fit.converged or fit.is_bootstrap or fit.info.terms)


@remembered
def support(fit: VirtualAgeFit) -> Support:
    """Find the ages that were observed, and where among them the events are expected."""
    return Support.of(fit.problem.sample, fit.best, baselines(fit))


@remembered
def unwatched(fit: VirtualAgeFit) -> list[Floats]:
    """List, for each stratum, the ranges of virtual age at which no unit was observed."""
    observed = fit.problem.sample.ages(fit.best.effects)
    return [unwatched_ages(*observed[:, rows]) for rows in fit.problem.sample.strata]


@remembered
def depends_on_age(fit: VirtualAgeFit) -> bool:
    """Tell whether the data rule out a constant baseline, at the 5% level."""
    return fit.profiles.constant_pvalue < 0.05


@remembered
def steady_share(fit: VirtualAgeFit) -> float:
    """Give the share of the simulations that have a constant baseline.

    Free effects can make a few events look like steep ageing. So a constant baseline takes part
    in a forecast too, as far as the data favour it.
    """
    if not (n_free := len(fit.parameters.free)) or falls_back_on_constant(fit):
        return float(n_free > 0)
    best, constant = fit.best, fit.profiles.constant
    gain, n_extra = best.loglike - constant.loglike, n_free + len(best.coef) - len(constant.coef)
    share = ageing.weight_of_constant(gain, n_extra, len(fit.params), fit.info.total_events)
    return share if share >= _NEGLIGIBLE else 0.0


@remembered
def plausible_fits(fit: VirtualAgeFit) -> Ridge:
    """Give the fits that a forecast draws from: the ridge, and any constant baseline."""
    if not (share := steady_share(fit)):
        return intervals.ridge(fit)
    profiles = fit.profiles
    steady = Ridge.of_constant(profiles.surface, fit.parameters, profiles.constant, fit.clusters)
    return steady if share == 1 else intervals.ridge(fit).mixed_with(steady, share)


def _sampler(fit: VirtualAgeFit, plug_in: bool) -> Sampler | FromFits:
    """Make the sampler. A plug-in forecast needs neither the ridge nor the bootstrap."""
    parameters, best = fit.parameters.without_rows(), fit.best
    found = cast(list[likelihood_surface.ShapeBaseline], baselines(fit))
    if falls_back_on_constant(fit):
        best = parameters.from_inner(plausible_fits(fit).centres[-1])
        found = [
            replace(x, coef=best.coef[i]) for x, i in zip(found, parameters.blocks, strict=True)
        ]
    holes = unwatched(fit) if fit.baseline == "kernel" else []
    estimates = FromFits(parameters, [(best, [*found])], support(fit), holes, fit.memory)
    if plug_in:
        return estimates
    if fit.is_bootstrap:
        return Sampler(estimates, replace(estimates, fits=intervals.sketches(fit)))
    shapes = [each.shape for each in found]
    return Sampler(estimates, FromLikelihood(parameters, plausible_fits(fit), shapes, fit.memory))


def _steady_notes(fit: VirtualAgeFit) -> list[str]:
    if fit.is_bootstrap or (share := steady_share(fit)) < 0.1:
        return []
    if falls_back_on_constant(fit):
        return ["The baseline did not converge on so few events, so it is taken as constant."]
    return [
        "The data do not rule out a constant failure rate. Unless plug_in=True, "
        f"{share:.0%} of the simulations have one."
    ]
