"""Maximising the likelihood of an intensity model, and finding the covariance of the estimates."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints, ragged_range
from recurreg.core import checks, cox, frailty, inference, sites
from recurreg.core.records import Fit, ModelData, from_rows, remembered
from recurreg.models.intensity.problem import ByStratum, EventNumberTerm, IntensityProblem, Spec
from recurreg.numerics import baseline, rank
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.newton import Maximum, Origin, crossing, maximise
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.shared_frailty import Point, SharedFrailty, covariance_of
from recurreg.seeded_runs import SeededRuns


@dataclass(frozen=True, eq=False, kw_only=True)
class IntensityFit(Fit[IntensityProblem]):
    """The estimates of a proportional-intensity model."""

    covariance: Floats
    spec: Spec
    term: EventNumberTerm
    index: ByStratum
    llnull: float
    llf_without_frailty: float
    iterations: int
    profiled: dict[float, tuple[float, float]] = field(default_factory=dict)
    """The profile intervals of the frailty variance that have been found so far, by alpha."""
    plain: Maximum | None = None
    """The maximum without a frailty. Like `point`, it is None if the fit has no rows."""
    point: Point | None = None
    """The maximum with a frailty, if the model has one."""

    @property
    def coefficients(self) -> Floats:
        """All the parameters but the frailty variance."""
        return self.params[: len(self.info.mean_x)]

    @property
    def is_on_boundary(self) -> bool:
        """Whether the model has a frailty whose variance is estimated at 0."""
        return bool(self.info.frailty) and not self.frailty_variance

    def evaluation(self) -> Evaluation:
        """Evaluate the partial likelihood at the estimates, with any frailties as offsets."""
        return self.point.cox if self.point else cox.evaluate(self.problem.likelihood, self.params)


def estimate(
    problem: IntensityProblem,
    cov_type: str,
    repeats: SeededRuns | None = None,
    start: Floats | None = None,
    maxiter: int = 100,
) -> IntensityFit:
    """Maximise the likelihood, and find the covariance. A bootstrap needs its `repeats`."""
    data, likelihood = problem.data, problem.likelihood
    plain, last = maximise(likelihood.at, problem.null, likelihood.total_events, start, maxiter)
    problems = checks.convergence_problems(data, plain, data.column_names)
    params, covariance, point, n_clusters = plain.params, plain.covariance, None, None
    if problem.spec.frailty:
        shared = problem.with_frailty()
        point = shared.at(params, 0) if problems else shared.maximise(params)
        params, covariance = np.append(point.params, point.variance), covariance_of(point)
        problems += [frailty.UNBOUNDED_VARIANCE] if point.variance >= LARGEST_VARIANCE else []
    checks.warn_of(problems)
    if cov_type != "nonrobust":
        n_clusters = inference.count_clusters(data, len(params), problems)
    if cov_type == "cluster":
        covariance = clustered(data, point or last, covariance)
    if cov_type == "bootstrap" and repeats:
        units = point.model.unit if point else None
        resampler = _Resampler.of(likelihood, data.cluster_numbers()[0], units, plain.params)
        covariance = inference.bootstrap_covariance(repeats.run(resampler, "Bootstrap"), problems)
    is_shared = data.covariates.sites is not None
    fit = IntensityFit(
        info=problem.info,
        source=problem,
        params=params,
        covariance=covariance,
        cov_type=cov_type,
        n_clusters=n_clusters,
        loglike=(point or plain).loglike,
        converged=plain.converged and frailty.UNBOUNDED_VARIANCE not in problems,
        problems=problems,
        repeats=repeats,
        spec=problem.spec,
        term=problem.term,
        index=problem.index,
        llnull=problem.null.loglike,
        llf_without_frailty=plain.loglike,
        iterations=plain.iterations,
        plain=plain,
        point=point,
        sites=sites.site_table(data, frailties(point)) if point and is_shared else None,
    )
    if fit.is_on_boundary:  # the curvature says nothing there, but the profile does
        place, error = fit.frailty_place, variance_interval(fit, 0.05)[1] / stats.norm.isf(0.025)
        covariance[place, place] = max(error**2, covariance[place, place])
    return fit


def frailties(point: Point) -> frailty.UnitFrailties:
    """Give the events of each unit or site, the events expected of it, and its frailty."""
    return frailty.UnitFrailties(point.model.gamma.events, point.expected, point.frailties)


def clustered(
    data: ModelData, at: Point | Evaluation, bread: Floats, copies: Floats | None = None
) -> Floats:
    """Compute the clustered covariance at a maximum, with or without a frailty."""
    clusters, n_clusters = data.cluster_numbers()
    if not isinstance(at, Point):
        return inference.sandwich_of_blocks(bread, at.score_blocks(clusters, n_clusters), copies)
    of_unit = np.zeros(len(at.logs), dtype=np.intp)
    of_unit[data.frailty_groups[0]] = clusters
    return inference.sandwich(bread, at.score_by_unit(), of_unit, copies)


def variance_interval(fit: IntensityFit, alpha: float) -> tuple[float, float]:
    """Find the profile-likelihood interval of the frailty variance."""
    if alpha not in fit.profiled:
        latest = point = from_rows(fit.point)

        def height(variance: float) -> float:
            nonlocal latest
            if not variance:
                return fit.llf_without_frailty
            latest = latest.with_variance(variance).climb(tolerance=1e-12)
            return latest.loglike

        level = fit.llf - stats.chi2.isf(alpha, 1) / 2
        step = 2 * np.sqrt(np.diag(fit.covariance)[fit.frailty_place]) if point.variance else 0.05
        upward = np.minimum(point.variance + step * 2.0 ** np.arange(30), LARGEST_VARIANCE)
        downward = [max(point.variance - step, 0.0), 0.0]
        low, high = (crossing(height, level, point.variance, way) for way in (downward, upward))
        fit.profiled[alpha] = low, high
    return fit.profiled[alpha]


@remembered
def baselines(fit: IntensityFit) -> list[baseline.Baseline]:
    """Estimate the baselines, for a frailty of 1."""
    return fit.point.baselines() if fit.point else baseline.estimate_baselines(fit.evaluation())


@dataclass(frozen=True)
class _Resampler:
    """One bootstrap resample. It copies rows, since under Efron's ties a weight is not a copy."""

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
        if (likelihood := PartialLikelihood.of_rows(self.likelihood, rows)) is None:
            return None
        null = likelihood.at(0 * self.start)
        if rank.first_redundant(null):
            return None
        plain = maximise(likelihood.at, Origin.of(null), likelihood.total_events, self.start)[0]
        if self.units is None or not plain.converged:
            return plain.params if plain.converged else None
        labels, units = np.unique(
            copy * (self.units.max() + 1) + self.units[rows], return_inverse=True
        )
        shared = SharedFrailty(likelihood, units.take(likelihood.risk.rows), len(labels))
        point = shared.maximise(plain.params)
        return np.append(point.params, point.variance)
