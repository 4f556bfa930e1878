"""Maximising the likelihood of an intensity model, and finding the covariance of the estimates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Floats, Ints, ragged_range
from recurreg.errors import check_choice, check_whole, warn
from recurreg.models.resampling import bootstrap_covariance
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.newton import Maximum, Origin, maximise
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.rank import first_redundant
from recurreg.numerics.shared_frailty import Point, SharedFrailty, covariance_of
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from recurreg.models.intensity.model import IntensityModel


@dataclass(frozen=True)
class Estimate:
    """The estimates, with the covariance that was asked for."""

    plain: Maximum
    """The fit without a frailty."""
    frailty: Point | None
    covariance: Floats
    cov_type: str
    n_clusters: int | None
    problems: list[str]


def estimate(
    model: "IntensityModel", cov_type: str | None, repeats: SeededRuns, start: Any, maxiter: int
) -> Estimate:
    """Do the work of `IntensityModel.fit`."""
    check_choice("cov_type", cov_type, [None, "nonrobust", "cluster", "bootstrap"])
    check_whole("maxiter", maxiter, least=0)
    size, likelihood = model.exog.shape[1], model._likelihood
    start = None if start is None else model._evaluate(model._as_params(start)[:size]).params
    cov_type = cov_type or ("nonrobust" if model._clusters is None else "cluster")
    plain, last = maximise(likelihood.at, model._null, likelihood.total_events, start, maxiter)
    problems = model._convergence_problems(plain, model.exog_names[:size])
    point, covariance = None, plain.covariance
    if model.frailty:
        shared = model._shared
        point = (
            shared.at(plain.params, 0) if problems else shared.maximise(plain.params, covariance)
        )
        covariance = covariance_of(point)
        if point.variance >= LARGEST_VARIANCE:
            problems.append("The frailty variance has no finite estimate. Leave frailty= out.")
    for problem in problems:
        warn(problem, ConvergenceWarning)
    if cov_type == "nonrobust":
        return Estimate(plain, point, covariance, cov_type, None, problems)

    clusters = model._cluster_numbers()[0]
    n_clusters = model._count_groups(clusters)
    problems += model._cluster_problems(n_clusters)
    if cov_type == "bootstrap":
        units = model._shared.unit if point else None
        resampler = _Resampler.of(likelihood, clusters, units, plain.params)
        covariance = bootstrap_covariance(repeats.run(resampler, "Bootstrap"), problems)
    else:
        covariance = sandwich(model, point or last, covariance)
    return Estimate(plain, point, (covariance + covariance.T) / 2, cov_type, n_clusters, problems)


def sandwich(
    model: "IntensityModel", at: Point | Evaluation, bread: Floats, copies: Floats | None = None
) -> Floats:
    """Give the clustered covariance. A cluster stands for its number of `copies`, if given."""
    clusters, n_clusters = model._cluster_numbers()
    if isinstance(at, Point):
        of_unit = np.zeros(len(at.logs), dtype=np.intp)
        of_unit[model._complete(model._rows.unit_number)] = clusters
        scores = np.array([total_by(of_unit, each, n_clusters) for each in at.score_by_unit()])
    else:
        scores = at.score_by_group(clusters, n_clusters).T
    if copies is not None:
        scores = scores / np.sqrt(np.maximum(copies, 1))
    return bread @ (scores @ scores.T) @ bread


@dataclass(frozen=True)
class _Resampler:
    """All that a worker needs. Rows are copied, since under Efron's ties a weight is no copy."""

    likelihood: PartialLikelihood
    by_cluster: Ints
    bounds: Ints
    units: Ints | None
    start: Floats

    @classmethod
    def of(
        cls, likelihood: PartialLikelihood, clusters: Ints, units: Ints | None, start: Floats
    ) -> "_Resampler":
        labels, numbers = np.unique(clusters, return_inverse=True)
        numbers = numbers.take(likelihood.risk.rows)
        bounds = np.append(0, np.cumsum(np.bincount(numbers, minlength=len(labels))))
        return cls(likelihood, np.argsort(numbers, kind="stable"), bounds, units, start)

    def __call__(self, rng: np.random.Generator) -> Floats | None:
        drawn = rng.integers(len(self.bounds) - 1, size=len(self.bounds) - 1)
        copy, place = ragged_range(self.bounds[drawn], self.bounds[drawn + 1])
        rows = self.by_cluster.take(place)
        if (likelihood := self.likelihood.of_rows(rows)) is None:
            return None
        null = likelihood.at(0 * self.start)
        if first_redundant(null):
            return None
        origin = Origin(null.loglike, null.score, null.information)
        plain = maximise(likelihood.at, origin, likelihood.total_events, self.start)[0]
        if self.units is None or not plain.converged:
            return plain.params if plain.converged else None
        labels, units = np.unique(
            copy * (self.units.max() + 1) + self.units[rows], return_inverse=True
        )
        shared = SharedFrailty(likelihood, units.take(likelihood.risk.rows), len(labels))
        point = shared.maximise(plain.params, plain.covariance)
        return np.append(point.params, point.variance)
