"""Estimating the marginal model, and pooling its effects over the events."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from recurreg.core import checks, inference
from recurreg.core.concordance import tabulate
from recurreg.core.records import Fit
from recurreg.errors import RecurregError, check_alpha
from recurreg.models.wlw.problem import MarginalProblem
from recurreg.numerics.concordance import count_pairs
from recurreg.numerics.newton import invert, maximise


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalFit(Fit[MarginalProblem]):
    """A fit whose log partial likelihood treats a unit's event times as independent."""

    partial_loglike: float

    no_likelihood: ClassVar[str] = (
        "WLW adds up partial likelihoods of event times that are not independent, so it has no "
        "AIC, BIC or likelihood ratio. Use wald_test or wald_test_terms."
    )

    @property
    def llf(self) -> float:
        """The sum of the events' log partial likelihoods."""
        return self.partial_loglike

    def criterion(self, penalty: float) -> float:
        """Refuse to compute an information criterion."""
        raise RecurregError(self.no_likelihood)

    @property
    def per_column(self) -> int:
        """The number of coefficients that each column has."""
        return len(self.params) // len(self.info.covariate_names)


def estimate(problem: MarginalProblem, maxiter: int) -> MarginalFit:
    """Maximise the partial likelihood, and find the sandwich covariance."""
    likelihood, data, names = problem.likelihood, problem.data, problem.info.names
    clusters, size = data.cluster_numbers()
    if data.count_groups(clusters) == 1:
        raise RecurregError("WLW has only clustered errors, which need several units or clusters.")
    maximum, last = maximise(likelihood.at, problem.null, likelihood.total_events, None, maxiter)
    problems = checks.convergence_problems(data, maximum, names)
    checks.warn_of(problems)
    scores = last.score_by_group(clusters[problem.row], size)
    return MarginalFit(
        info=problem.info,
        source=problem,
        params=maximum.params,
        covariance=inference.sandwich(maximum.covariance, scores.T),
        cov_type="cluster",
        loglike=None,
        partial_loglike=maximum.loglike,
        n_clusters=inference.count_clusters(data, len(names), problems),
        converged=maximum.converged,
        problems=problems,
    )


def pooled_effects(fit: MarginalFit, alpha: float) -> pd.DataFrame:
    """Average each column's effects with the weights of least variance, and test their equality."""
    check_alpha(alpha)
    assert fit.covariance is not None
    rows, df = [], fit.per_column - 1
    for places in np.arange(len(fit.params)).reshape(-1, fit.per_column):
        effects = fit.params[places]
        precision = invert(fit.covariance[np.ix_(places, places)], 1e-300)
        mean = precision.sum(axis=0) @ effects / precision.sum()
        # The distance from the best common value is Wald's statistic for equal effects.
        rows.append(
            [mean, precision.sum() ** -0.5, (effects - mean) @ precision @ (effects - mean)]
        )
    estimate, error, distance = np.transpose(rows)
    margin = stats.norm.isf(alpha / 2) * error
    columns = {
        "estimate": estimate,
        "se": error,
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    columns["pvalue"] = 2 * stats.norm.sf(np.abs(estimate / error))
    columns["pvalue_equal"] = stats.chi2.sf(distance, df) if df else np.nan
    return pd.DataFrame(columns, fit.info.covariate_names)


def concordance(fit: MarginalFit, alpha: float) -> pd.Series:
    """Count the concordant pairs within each event number and stratum."""
    likelihood, risk = fit.problem.likelihood, fit.problem.likelihood.risk
    # Unlike a matrix product, this rounds equal rows equally.
    offset = np.zeros(len(risk.rows)) if likelihood.offset is None else likelihood.offset
    scores = sum((each * x for each, x in zip(fit.params, likelihood.x, strict=True)), offset)
    row = fit.problem.row.take(risk.rows)
    in_order = replace(risk, rows=np.arange(len(row)))
    pairs = count_pairs(in_order, scores, fit.data.weights_or_ones.take(row))
    return tabulate(pairs, fit.data.cluster_numbers()[0].take(row), alpha)
