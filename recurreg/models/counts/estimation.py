"""Estimating a model of counts, and the covariance of the estimates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from recurreg._base import TIME_TOLERANCE, Floats, Ints
from recurreg.core import checks, inference
from recurreg.core.parametric import Coordinates, ParametricFit, reach_of
from recurreg.core.records import Fit, remember, remembered
from recurreg.errors import count
from recurreg.models.counts.problem import NO_LIKELIHOOD, CountProblem
from recurreg.numerics.bounded import Profile, Summit, inverse_of
from recurreg.numerics.counts.likelihood import (
    SHAPE,
    VARIANCE,
    CountLikelihood,
    CountRows,
    CountSearch,
)
from recurreg.numerics.counts.pseudo_likelihood import PseudoLikelihood
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.power_law import SHAPE_LIMITS, PowerLaw
from recurreg.seeded_runs import SeededRuns

VARIANCE_BOUNDS = (0.0, np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountFit(ParametricFit[CountProblem]):
    """A fit by maximum likelihood."""

    llf_without_frailty: float

    @property
    def frailty_place(self) -> int:
        """The position of the variance, under either of its names."""
        return len(self.params) - 1

    @property
    def law(self) -> PowerLaw:
        """The mean covariates and offset, with the typical age."""
        return self.coordinates.law

    def mean_count(self, ages: Floats, x: Floats, offset: float) -> tuple[Floats, Floats]:
        """Give the mean count of one row of covariates, and the standard error of its log."""
        return self.power_law(ages, x, offset)


@dataclass(frozen=True, eq=False, kw_only=True)
class StepFit(Fit[CountProblem]):
    """A fit by pseudo-likelihood, whose mean function is known at the inspection `times`."""

    law: PowerLaw
    times: Floats
    mean_counts: Floats
    """The mean count at each time, for the mean covariates and offset."""

    no_likelihood: ClassVar[str] = NO_LIKELIHOOD

    @property
    def oldest(self) -> float:
        """The oldest age observed."""
        return float(self.times[-1])

    def mean_count(self, ages: Floats, x: Floats, offset: float) -> tuple[Floats, Floats]:
        """Give the mean count of one row of covariates at its last inspection, with no error."""
        last = np.searchsorted(self.times * (1 - TIME_TOLERANCE), ages, "right") - 1
        is_known = (last >= 0) & (ages <= self.oldest * (1 + TIME_TOLERANCE))
        values = np.where(is_known, self.mean_counts[last], np.where(ages <= 0, 0.0, np.nan))
        log_risk = (x - self.law.centre) @ self.params + offset - self.law.offset_centre
        return values * np.exp(log_risk), np.full(len(ages), np.nan)


def estimate(problem: CountProblem, cov_type: str, repeats: SeededRuns, maxiter: int) -> CountFit:
    """Maximise the likelihood, and find the covariance that `cov_type` names."""
    likelihood, coordinates, data = problem.likelihood, problem.coordinates, problem.data
    search = likelihood.fit(maxiter)
    coef, point = search.best.params, search.best.point
    problems = _search_problems(problem, search)
    converged = not problems
    checks.warn_of(problems)

    is_poisson = bool(problem.info.frailty) and not coef[VARIANCE]
    regular = likelihood.bounds.is_free
    regular[VARIANCE] &= not is_poisson
    # R's glm.nb and its sandwich use the expected information.
    is_glm = coordinates.has_intercept and cov_type != "nonrobust"
    covariance = inverse_of(point.expected_information if is_glm else point.information, regular)
    n_clusters = None
    if cov_type in ("cluster", "bootstrap"):
        n_clusters = inference.count_clusters(data, len(problem.info.names), problems)
    if cov_type == "cluster":
        covariance = inference.sandwich(covariance, point.score_by_row(), problem.clusters)
    elif cov_type == "bootstrap":
        refit = partial(_refit, likelihood.rows, coordinates, problem.clusters)
        covariance = inference.bootstrap_covariance(repeats.run(refit, "Bootstrap"), problems)

    params = coordinates.parameters(coef)[0]
    fit = CountFit(
        info=problem.info,
        source=problem,
        params=params,
        covariance=coordinates.covariance(coef, covariance),
        cov_type=cov_type,
        loglike=point.loglike + problem.constant,
        n_clusters=n_clusters,
        converged=converged,
        problems=problems,
        repeats=repeats if cov_type == "bootstrap" else None,
        coordinates=coordinates,
        coef=coef,
        coef_covariance=covariance,
        on_boundary=problem.info.names[VARIANCE:] * is_poisson,
        oldest=float(data.rows.stop.max()),
        llf_without_frailty=search.poisson.point.loglike + problem.constant,
    )
    if not is_poisson:
        return fit
    profile = variance_profile(fit)
    error = reach_of(profile, coef, VARIANCE, (0, LARGEST_VARIANCE))[VARIANCE]
    covariance[VARIANCE, VARIANCE] = max(covariance[VARIANCE, VARIANCE], error**2)
    fit = replace(fit, covariance=coordinates.covariance(coef, covariance))
    remember(fit, {variance_profile: profile})
    return fit


def estimate_steps(
    problem: CountProblem, cov_type: str, repeats: SeededRuns, maxiter: int
) -> StepFit:
    """Maximise the pseudo-likelihood, and find a covariance that allows for its wrong premise."""
    likelihood, data, law = problem.pseudo_likelihood(), problem.data, problem.coordinates.law
    maximum, point = likelihood.fit(maxiter)
    problems = checks.convergence_problems(data, maximum, problem.info.names)
    checks.warn_of(problems)
    covariance, n_clusters = maximum.covariance, None
    if size := len(maximum.params):
        n_clusters = inference.count_clusters(data, size, problems)
    if size and cov_type == "cluster":
        covariance = inference.sandwich(covariance, point.score_by_row(), problem.clusters)
    elif size:
        checks.require_whole_units(data)
        refit = partial(_refit_steps, likelihood.rows, problem.clusters)
        covariance = inference.bootstrap_covariance(repeats.run(refit, "Bootstrap"), problems)
    return StepFit(
        info=problem.info,
        source=problem,
        params=maximum.params,
        covariance=covariance,
        cov_type=cov_type,
        loglike=None,
        n_clusters=n_clusters,
        converged=maximum.converged,
        problems=problems,
        repeats=repeats if cov_type == "bootstrap" else None,
        law=law,
        times=likelihood.times * law.typical_age,
        mean_counts=point.mean_counts,
    )


@remembered
def variance_profile(fit: CountFit) -> Profile:
    """Trace the profile likelihood of the variance."""
    likelihood = fit.problem.likelihood
    best = Summit(fit.coef, likelihood.at(fit.coef), 0, True)
    return Profile.trace(likelihood.at, best, likelihood.bounds, VARIANCE)


def confidence_intervals(fit: CountFit, alpha: float) -> Floats:
    """Give Wald intervals, except for a variance whose errors are model-based or which is 0."""
    ends = fit.wald_intervals(alpha)
    if fit.info.frailty and (fit.cov_type in ("nonrobust", "glm") or fit.on_boundary):
        ends[VARIANCE] = variance_profile(fit).interval(alpha, VARIANCE_BOUNDS)
    elif fit.info.frailty:
        ends[VARIANCE] = ends[VARIANCE].clip(0)
    return ends


def _search_problems(problem: CountProblem, search: CountSearch) -> list[str]:
    """Word a warning for each estimate that is infinite, or was still moving."""
    data, coef = problem.data, search.best.params
    if problems := checks.convergence_problems(data, search.constant, data.column_names):
        return problems
    # Towards an infinite shape the likelihood levels off, so the search stops short of the limit.
    covariance = inverse_of(search.best.point.information, problem.likelihood.bounds.is_free)
    if coef[SHAPE] in SHAPE_LIMITS or covariance[SHAPE, SHAPE] > (1e3 * coef[SHAPE]) ** 2:
        which = "last" if coef[SHAPE] > 1 else "first"
        return [
            f"The shape has no finite estimate above 0: the events are too concentrated in the "
            f"{which} intervals for a power law. Do not rely on the shape and the scale. Use "
            "baseline='step', or add inspections."
        ]
    if coef[VARIANCE] >= LARGEST_VARIANCE:
        name = problem.info.names[VARIANCE]
        return [f"The {name} has no finite estimate: very few units have all the events."]
    if not search.best.converged:
        steps = count(search.best.iterations, "step")
        return [f"The fit did not converge in {steps}. Raise maxiter=, or simplify the model."]
    return []


def _refit(
    rows: CountRows, coordinates: Coordinates, clusters: Ints, rng: np.random.Generator
) -> Any:
    """Fit one resample of the clusters, and give None if it has no estimate."""
    rows, is_free = rows.repeated(inference.times_drawn(clusters, rng)), np.isnan(coordinates.held)
    if not rows.constant_rate().is_estimable():
        return None
    search = CountLikelihood(rows, is_free[SHAPE], is_free[VARIANCE]).fit()
    has_estimate = search.constant.converged and search.best.params[SHAPE] not in SHAPE_LIMITS
    return search.best.params if has_estimate and search.best.converged else None


def _refit_steps(rows: CountRows, clusters: Ints, rng: np.random.Generator) -> Any:
    rows = rows.repeated(inference.times_drawn(clusters, rng))
    if not rows.constant_rate().is_estimable():
        return None
    maximum = PseudoLikelihood(rows).fit()[0]
    return maximum.params if maximum.converged else None
