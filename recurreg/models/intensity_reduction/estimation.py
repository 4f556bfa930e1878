"""Estimating intensity reduction, and the covariance of the estimates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from recurreg._base import Floats, Ints
from recurreg.core import checks, inference
from recurreg.core.parametric import ParametricFit, reach_of
from recurreg.errors import DataError, count
from recurreg.models.intensity_reduction.problem import ReductionProblem
from recurreg.numerics.bounded import Profile, Summit, inverse_of
from recurreg.numerics.intensity_reduction.likelihood import RHO, SHAPE, Evaluation, RepairedRows
from recurreg.numerics.intensity_reduction.search import ReductionSearch, search
from recurreg.numerics.power_law import SHAPE_LIMITS
from recurreg.planning.unwatched import unwatched_ages
from recurreg.seeded_runs import SeededRuns

RHO_BOUNDS = (0.0, 1.0)
_BY_PROFILE = (
    "The interval of rho comes from the profile likelihood, and its standard error from the length "
    "of that interval."
)


@dataclass(frozen=True)
class Rival:
    """A simpler fit of the same rows, in which some coefficients are held."""

    coef: Floats
    covariance: Floats
    drop: float
    """How far its log-likelihood is below that of the fit."""

    @classmethod
    def of(cls, summit: Summit[Evaluation], held: list[int], top: float) -> Self:
        """Describe where a search ended, given the height of the fit."""
        is_free = np.ones(len(summit.params), dtype=bool)
        is_free[held] = False
        covariance = inverse_of(summit.point.information, is_free)
        return cls(summit.params, covariance, top - summit.point.loglike)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReductionFit(ParametricFit[ReductionProblem]):
    """The estimates, with the other fits that intervals and forecasts allow for."""

    memory: float
    profile: Profile | None
    """That of rho, over shapes of 1 or more. It is None if rho is held."""
    minimal: Rival
    """The fit in which a repair removes nothing."""
    steady: Rival
    """The fit with a constant rate."""
    unwatched: Floats
    """The ranges of ages at which no unit was observed."""

    @property
    def rho(self) -> float:
        """The share of the intensity that a repair removes, whether estimated or held."""
        return float(self.coef[RHO])

    @property
    def is_improving(self) -> bool:
        """Whether the fitted rate falls with age, so that rho had to be 0."""
        return bool(self.coef[SHAPE] < 1)

    @property
    def is_ageless(self) -> bool:
        """Whether a constant rate cannot be rejected at the 5% level."""
        return bool(chdtrc(1 + bool(self.profile), max(2 * self.steady.drop, 0)) > 0.05)

    def confidence_intervals(self, alpha: float) -> Floats:
        """Give Wald intervals, except for rho if its errors are model-based or it is irregular."""
        ends = self.wald_intervals(alpha)
        if self.profile and (self.cov_type == "nonrobust" or self.on_boundary):
            low, high = self.profile.interval(alpha, RHO_BOUNDS)
            low *= chdtrc(1, max(2 * self.minimal.drop, 0)) < alpha
            if self.cov_type != "nonrobust":
                low, high = min(low, ends[RHO, 0]), max(high, ends[RHO, 1])
            ends[RHO] = low, high
        if self.profile:
            ends[RHO] = ends[RHO].clip(*RHO_BOUNDS)
        return ends


def estimate(
    problem: ReductionProblem, cov_type: str, repeats: SeededRuns, maxiter: int
) -> ReductionFit:
    """Maximise the likelihood, and find the covariance that `cov_type` names."""
    rows, coordinates, data = problem.rows, problem.coordinates, problem.data
    found = search(rows, problem.rho, maxiter)
    coef, point = found.best.params, found.best.point
    if point.loglike == -np.inf:
        raise DataError(
            f"With rho={problem.rho}, a unit cannot fail again straight after a repair, but one "
            "does. Lower rho=, or count failures at one time as one."
        )
    problems = _search_problems(problem, found)
    profile, on_boundary, is_regular = None, [], np.isnan(coordinates.held)
    reach = np.zeros(len(coef))
    if problem.rho is None:
        profile = Profile.trace(
            rows.at, found.ageing, found.bounds, RHO, found.visited, point.loglike
        )
        on_boundary = ["rho"] * (coef[RHO] in RHO_BOUNDS)
    on_boundary += ["shape"] * bool(coef[SHAPE] == 1 and coef[RHO] > 0)
    if profile and on_boundary:
        is_regular[RHO], reach = False, reach_of(profile, coef, RHO, RHO_BOUNDS)

    covariance, n_clusters = inverse_of(point.information, is_regular), None
    converged, of_errors = not problems, list[str]()
    if cov_type != "nonrobust":
        n_clusters = inference.count_clusters(data, len(problem.info.names), of_errors)
    if cov_type == "cluster":
        covariance = inference.sandwich(covariance, point.score_by_row(), problem.clusters)
    covariance += np.outer(reach, reach)
    if cov_type == "bootstrap":
        refit = partial(_refit, rows, problem.rho, problem.clusters)
        covariance = inference.bootstrap_covariance(repeats.run(refit, "Bootstrap"), of_errors)
        # Resamples can all land on one boundary, which does not make it certain.
        covariance[RHO, RHO] = max(covariance[RHO, RHO], reach[RHO] ** 2)

    entry, exit = rows.ages * coordinates.law.typical_age
    fit = ReductionFit(
        info=problem.info,
        source=problem,
        params=coordinates.parameters(coef)[0],
        covariance=coordinates.covariance(coef, covariance),
        cov_type=cov_type,
        loglike=point.loglike + problem.constant,
        n_clusters=n_clusters,
        converged=converged,
        repeats=repeats if cov_type == "bootstrap" else None,
        coordinates=coordinates,
        coef=coef,
        coef_covariance=covariance,
        on_boundary=on_boundary,
        oldest=float(exit.max()),
        memory=rows.gaps.memory,
        profile=profile,
        minimal=Rival.of(found.minimal, [RHO], point.loglike),
        steady=Rival.of(found.steady, [RHO, SHAPE], point.loglike),
        unwatched=unwatched_ages(entry, exit),
    )
    problems += _findings(fit) if converged else []
    checks.warn_of(problems)
    return replace(fit, problems=problems + of_errors)


def _search_problems(problem: ReductionProblem, found: ReductionSearch) -> list[str]:
    """Word a warning if an estimate is infinite, or was still moving."""
    data = problem.data
    if problems := checks.convergence_problems(data, found.constant, data.column_names):
        return problems
    if (shape := found.best.params[SHAPE]) in SHAPE_LIMITS:
        return [
            f"The shape has reached its limit of {shape:g}: the failures are too few, or too "
            "concentrated at one end of the ages observed, for a power law. Do not rely on the "
            "estimates. Pool more units, or fit VirtualAge."
        ]
    if not found.best.converged:
        steps = count(found.best.iterations, "step")
        return [f"The fit did not converge in {steps}. Raise maxiter=, or simplify the model."]
    return []


def _findings(fit: ReductionFit) -> list[str]:
    """Word a warning if the estimate of rho should not be read as usual."""
    if fit.profile and fit.is_ageless:
        return [
            "The data do not show that rho is above 0: a constant failure rate fits nearly as "
            "well. Rely on the profile interval that conf_int() gives, not on the estimate; or "
            "hold it with rho=."
        ]
    if fit.profile and fit.is_improving:
        return [
            "The failure rate falls with age. A repair that reduced it would make it negative "
            "later, so rho is on the boundary, at 0, and the fit is the power-law process. It says "
            "nothing of how good the repairs are."
        ]
    if "shape" in fit.on_boundary:
        return [
            "The shape is on the boundary, at 1: the failure rate does not rise with age, and the "
            "model cannot let it fall. It may take a rate that falls with age for the effect of "
            "repairs. Compare the fit with rho=0 by aic."
        ]
    if fit.on_boundary:
        meaning = "a repair removes " + ("all the intensity gained" if fit.rho else "nothing")
        return [f"The estimate of rho is on the boundary, at {fit.rho:g}: {meaning}. {_BY_PROFILE}"]
    return []


def _refit(rows: RepairedRows, rho: float | None, clusters: Ints, rng: np.random.Generator) -> Any:
    """Fit one resample of the clusters, and give None if it has no estimate."""
    rows = rows.repeated(inference.times_drawn(clusters, rng))
    if not rows.constant_rate().is_estimable():
        return None
    found = search(rows, rho)
    has_estimate = found.constant.converged and found.best.params[SHAPE] not in SHAPE_LIMITS
    return found.best.params if has_estimate and found.best.converged else None
