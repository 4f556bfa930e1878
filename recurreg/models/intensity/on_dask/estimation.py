"""Fitting on Dask. The results get every answer that needs the rows, so they need no cluster."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core import checks, cox, inference, rechecks
from recurreg.core.on_dask import Digest, refusal
from recurreg.core.records import remember
from recurreg.data.sparse_columns import combination, dense
from recurreg.errors import holding
from recurreg.models.intensity import diagnostics
from recurreg.models.intensity.census import Census
from recurreg.models.intensity.estimation import IntensityFit, baselines
from recurreg.models.intensity.on_dask.clusters import LABEL, Recipe, Sandwich, sandwich_of_parts
from recurreg.models.intensity.on_dask.layout import LaidOut
from recurreg.models.intensity.on_dask.problem import DaskProblem
from recurreg.models.intensity.on_dask.survey import Followed
from recurreg.models.intensity.problem import EventNumberTerm
from recurreg.models.intensity.refits import totals_by_number
from recurreg.models.intensity.support import find_support, support_of
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.event_records import Hazard, Sums
from recurreg.numerics.newton import Origin
from recurreg.partitions.likelihood import SummedProfile
from recurreg.partitions.shuffling import regroup

_CLUSTERING = "Summing the clusters' scores"


def estimate(
    problem: DaskProblem, cov_type: str, start: Floats | None, maxiter: int
) -> IntensityFit:
    """Maximise the likelihood, and work out all that the summary, curves and forecasts need."""
    if cov_type == "bootstrap":
        raise refusal("The bootstrap", "Use cov_type='cluster', which estimates the same errors.")
    if start is not None:
        cox.in_range(problem.likelihood.at(start))
    may_check = rechecks.has_clusters_to_check(problem.info, problem.facts)
    fitted = FittedOnDask.of(problem, cov_type, start, maxiter, may_check)
    fit, null = fitted.fit, problem.null
    variance = null.information
    if cov_type == "cluster" and len(fit.params):
        variance = _sandwich(problem, Recipe.of(null, np.eye(len(fit.params)))).covariance
    tests = diagnostics.coefficient_tests(fit, null.loglike, (null.score, variance))
    remember(fit, {diagnostics.global_tests: tests, find_support: support_of(fitted)})
    return fit


class _Closing(NamedTuple):
    """The sums of the last pass, at the estimates."""

    sums: Sums
    by_number: Floats | None
    sandwich: Sandwich | None


@dataclass(frozen=True)
class FittedOnDask:
    """A `Fitted` whose rows are on the workers."""

    fit: IntensityFit
    problem: DaskProblem
    by_number: Floats

    @classmethod
    def of(
        cls,
        problem: DaskProblem,
        cov_type: str,
        start: Floats | None = None,
        maxiter: int = 100,
        may_check: bool = False,
    ) -> Self:
        """Fit the model. If it `may_check` model-based errors, it finds clustered ones too."""
        likelihood, survey, info = problem.likelihood, problem.survey, problem.info
        plain, last = likelihood.maximise(Origin.of(problem.null), start, maxiter)

        def at_reference(names: list[str]) -> int:
            places = [info.covariate_names.index(name) for name in names]
            return problem.rows.parts.sum(_reference_events, places, title="Finding the events")

        problems = checks.search_problems(problem.header, plain, info.names, at_reference)
        checks.warn_of(problems)
        is_check = cov_type == "nonrobust" and may_check and plain.converged and bool(info.names)
        has_copies = is_check and survey.has_copies
        recipe = Recipe.of(last, plain.covariance, has_copies)
        closing = _close(problem, plain.params, recipe, is_check or cov_type == "cluster")
        covariance, n_clusters, offset = plain.covariance, None, survey.offset_sum or 0.0
        digest = Digest(problem.facts, problem.fingerprint, offset / info.nobs)
        if closing.sandwich and cov_type == "cluster":
            covariance, n_clusters = closing.sandwich
            inference.check_clusters(n_clusters, len(covariance), problems)
        elif closing.sandwich and rechecks.are_enough(closing.sandwich.n_clusters, info):
            digest = replace(digest, clustered=closing.sandwich.covariance, has_copies=has_copies)
        fit = IntensityFit(
            info=info,
            source=None,
            digest=digest,
            params=plain.params,
            covariance=covariance,
            cov_type=cov_type,
            n_clusters=n_clusters,
            loglike=plain.loglike,
            converged=plain.converged,
            problems=problems,
            spec=problem.spec,
            term=problem.term,
            index=problem.index,
            llnull=problem.null.loglike,
            llf_without_frailty=plain.loglike,
            iterations=plain.iterations,
            plain=plain,
        )
        final = SummedProfile(likelihood, plain.params, closing.sums)
        remember(fit, {baselines: estimate_baselines(final)})
        return cls(
            fit, problem, np.zeros((2, 0)) if closing.by_number is None else closing.by_number
        )

    def census(self) -> Census:
        """Give the counts of the first pass."""
        return self.problem.survey.census

    def refit(self, without_repeats: bool, has_gamma: bool) -> Self:
        """Fit the model without the repeats, or without gamma."""
        with holding():
            return self.of(self.problem.rearranged(without_repeats, has_gamma), self.fit.cov_type)

    def pooled_baselines(self, pools: Ints) -> list[Baseline]:
        """Estimate the baselines of some pools, which have other risk sets than the fitted ones."""
        problem = self.problem
        with holding():
            rows = problem.rows.in_pools(pools)
            point = rows.lay_out(problem.spec, problem.term, problem.header, self.fit.params)[0]
        return estimate_baselines(point)

    def times_at_risk(self, level: float, keys: Ints) -> Floats:
        """Add up the time observed for each baseline, times the relative risk."""
        asked = self.fit.term, self.fit.params, level, keys
        with holding():
            return self.problem.rows.parts.sum(_times_at_risk, *asked, title="Summing the times")

    def events_by_number(self) -> Floats:
        """Give the events observed and expected, from the last pass."""
        return self.by_number


def _close(problem: DaskProblem, params: Floats, recipe: Recipe, is_clustered: bool) -> _Closing:
    """Take the sums at the estimates, in one pass unless clusters span partitions."""
    is_local, last = is_clustered and problem.has_whole_clusters, problem.term.last
    asked = params, recipe.hazard, last if problem.term.exponent else None
    closing: _Closing = problem.likelihood.parts.sum(
        _closing, *asked, recipe if is_local else None, title="Summing at the estimates"
    )
    if is_clustered and not is_local:
        return closing._replace(sandwich=_sandwich(problem, recipe))
    return closing


def _sandwich(problem: DaskProblem, recipe: Recipe) -> Sandwich:
    """Compute a clustered covariance. A shuffle brings together the parts of any split cluster."""
    parts = problem.likelihood.parts
    if problem.has_whole_clusters:
        return parts.sum(_own_sandwich, recipe, title=_CLUSTERING)
    together = regroup(parts.map(_scores, recipe), LABEL)
    return together.sum(sandwich_of_parts, recipe.bread, title=_CLUSTERING)


# The remaining functions run on the workers.


def _closing(
    part: LaidOut, params: Floats, hazard: Hazard, last: int | None, recipe: Recipe | None
) -> _Closing:
    rows, by_number = part.partition, None
    if last is not None:
        by_number = totals_by_number(part.numbers, rows.observed(), rows.expected(hazard), last)
    return _Closing(rows.sums(params), by_number, _own_sandwich(part, recipe) if recipe else None)


def _own_sandwich(part: LaidOut, recipe: Recipe) -> Sandwich:
    return part.clusters.sandwich(part.partition, recipe)


def _scores(part: LaidOut, recipe: Recipe) -> pd.DataFrame | None:
    return part.clusters.scores(part.partition, recipe)


def _times_at_risk(
    rows: Followed, term: EventNumberTerm, params: Floats, level: float, keys: Ints
) -> Floats:
    columns = [*term(rows.at_risk.numbers).values(), *rows.covariates]
    offset = 0.0 if rows.offset is None else rows.offset
    log_risks = combination(columns, params, len(rows.time)) + offset - level
    return rows.at_risk.times_at_risk(log_risks, keys)


def _reference_events(rows: Followed, places: list[int]) -> int:
    """Count the events in rows where the covariates at these `places` are all 0."""
    event = rows.at_risk.exposure.event
    return checks.count_at_reference((dense(rows.covariates[each]) for each in places), event)
