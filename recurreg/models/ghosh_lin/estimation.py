"""Solving Ghosh and Lin's equations, and finding the covariance and the baseline means."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core import checks
from recurreg.core.inference import bootstrap_covariance, count_clusters, times_drawn
from recurreg.core.records import Fit, remembered
from recurreg.core.storage.saving import State, Storage
from recurreg.models.ghosh_lin.problem import MeanProblem, in_strata
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import Origin, invert, maximise
from recurreg.numerics.rank import first_dependent
from recurreg.numerics.terminal.ghosh_lin import MeanBaseline, MeanEquations
from recurreg.seeded_runs import SeededRuns

_MORE_UNITS = "GhoshLin needs several independent units, or a grouping with more clusters."


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanFit(Fit[MeanProblem]):
    """The estimates of a proportional means model."""

    covariance: Floats
    sandwich: Floats
    """The covariance by the sandwich, which the curves use even after a bootstrap."""
    n_deaths: int


def estimate(problem: MeanProblem, cov_type: str, repeats: SeededRuns, maxiter: int) -> MeanFit:
    """Solve the estimating equations, and find the covariance."""
    data, info = problem.data, problem.info
    found, last = maximise(problem.at, problem.null, info.total_events, None, maxiter)
    problems = checks.convergence_problems(data, found, info.names)
    checks.warn_of(problems)
    n_clusters = count_clusters(data, len(info.names), problems, _MORE_UNITS)
    influences = _influences(problem, last)
    covariance = sandwich = influences @ influences.T
    if cov_type == "bootstrap":
        fits = repeats.run(_Resampler(problem, found.params), "Bootstrap")
        covariance = bootstrap_covariance(fits, problems)
    return MeanFit(
        info=info,
        source=problem,
        params=found.params,
        covariance=covariance,
        cov_type=cov_type,
        loglike=None,
        n_clusters=n_clusters,
        converged=found.converged,
        problems=problems,
        repeats=repeats if cov_type == "bootstrap" else None,
        sandwich=sandwich,
        n_deaths=problem.follow_up.n_deaths,
    )


@remembered
def baselines(fit: MeanFit) -> list[MeanBaseline]:
    """Estimate the baseline mean of each stratum."""
    point, (clusters, scales) = fit.problem.at(fit.params), fit.problem.follow_up.clusters()
    influences, units = _influences(fit.problem, point), [x.lives.unit for x in fit.problem.strata]
    pairs = zip(point.parts, units, strict=True)
    return [part.baseline(clusters[own], scales[own], influences) for part, own in pairs]


def _influences(problem: MeanProblem, point: MeanEquations) -> Floats:
    """Give each cluster's influence on the coefficients: coefficients by clusters."""
    clusters, scales = problem.follow_up.clusters()
    residuals = np.empty((len(point.score), len(clusters)))
    for part in point.parts:
        residuals[:, part.stratum.lives.unit] = part.score_residuals()
    sums = [total_by(clusters, each * scales) for each in residuals]
    return invert(point.information, 1e-300) @ np.reshape(sums, (len(sums), clusters.max() + 1))


@dataclass(frozen=True)
class _Resampler:
    """One bootstrap resample of the clusters, which estimates the curves of censoring afresh."""

    problem: MeanProblem
    start: Floats

    def __call__(self, rng: np.random.Generator) -> Floats | None:
        problem, follow_up = self.problem, self.problem.follow_up
        copies = times_drawn(follow_up.clusters()[0], rng)
        lives = follow_up.lives.resampled(copies)
        lives = lives.counting_deaths() if problem.count_terminal else lives
        labels = problem.data.strata[follow_up.source]
        strata = in_strata(lives, labels[copies > 0], problem.censoring[copies > 0])
        null = MeanEquations(strata, 0 * self.start)
        is_constant = np.diag(null.information) <= 1e-11 * np.diag(problem.null.information)
        if not len(lives.event_time) or first_dependent(null.information, is_constant):
            return None
        origin = Origin.of(null)
        total = problem.info.total_events
        found = maximise(lambda params: MeanEquations(strata, params), origin, total, self.start)[0]
        return found.params if found.converged else None


def _to_state(fit: MeanFit, state: State) -> None:
    state["results"] |= {"sandwich": fit.sandwich, "n_deaths": fit.n_deaths}


def _from_state(state: State, shared: dict[str, Any]) -> MeanFit:
    results = state["results"]
    return MeanFit(**shared, sandwich=results["sandwich"], n_deaths=results["n_deaths"])


_TYPES = {
    "mean_baseline": (MeanBaseline, "centre level last_age ages mean variance slopes covariances")
}
STORAGE = Storage(_to_state, _from_state, {"baselines": baselines}, _TYPES)
