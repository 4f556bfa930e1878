"""Solving the estimating equations of the competing-risks model, and finding the covariance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core import inference, records
from recurreg.errors import count, warn
from recurreg.models.competing_risks.problem import AdditiveProblem
from recurreg.numerics.additive.equations import Equations
from recurreg.seeded_runs import SeededRuns


@dataclass(frozen=True, eq=False, kw_only=True)
class AdditiveFit(records.Fit[AdditiveProblem]):
    """The estimates of the additive competing-risks model."""

    is_optimal: bool
    causes: pd.Index
    covariate_terms: Mapping[str, list[str]]
    """The terms of the formula. Those in `info` are repeated for each cause."""
    events_by_cause: pd.Series
    n_unknown: int
    p_known: float
    p_variance: float
    joint: Floats | None = None
    """The covariance of the plain estimates of all kinds of event. It is None without the rows."""

    no_likelihood: ClassVar[str] = (
        "An additive model is fitted by estimating equations, so it has no AIC, BIC, "
        "log-likelihood or likelihood ratio. Use wald_test, wald_test_terms or cause_tests."
    )

    @property
    def beta(self) -> Floats:
        """The coefficients, with a row for each cause."""
        return self.params.reshape(len(self.causes), len(self.info.covariate_names))


def estimate(
    problem: AdditiveProblem, is_optimal: bool, cov_type: str, repeats: SeededRuns
) -> AdditiveFit:
    """Compute the plain or the optimal estimates, and their covariance."""
    data, equations, problems, n_clusters = problem.data, problem.equations, list[str](), None
    joint, p_variance = equations.covariance, equations.masking.variance
    if cov_type != "nonrobust":
        clusters = data.cluster_numbers()[0]
        n_clusters = inference.count_clusters(data, len(problem.info.names), problems)
        influence = equations.group_influence(clusters, equations.weights)
        joint, p_variance = influence[1:] @ influence[1:].T, float(influence[0] @ influence[0])
    blend = equations.blend(is_optimal)
    covariance = blend @ joint @ blend.T
    if cov_type == "bootstrap":
        groups = np.unique(clusters, return_inverse=True)[1]
        refit = partial(_resampled, equations, data.dense_columns(), groups, is_optimal)
        covariance = inference.bootstrap_covariance(repeats.run(refit, "Bootstrap"), problems)
    counts = np.bincount(equations.event_kinds, minlength=len(problem.causes) + 1)
    n_unknown, n_columns = int(counts[-1]), len(equations.x)
    # Below this size, the inverse of the unknown events' scatter is twice too large on average.
    if is_optimal and n_columns and 0 < n_unknown < 2 * n_columns + 2:
        problems.append(
            f"With {count(n_unknown, 'event')} of unknown cause for "
            f"{count(n_columns, 'covariate')}, the optimal estimator leans too hard on them, "
            "and its errors are too small. Use estimator='plain'."
        )
        warn(problems[-1])
    return AdditiveFit(
        info=problem.info,
        source=problem,
        params=blend @ equations.plain.ravel(),
        covariance=covariance,
        cov_type=cov_type,
        n_clusters=n_clusters,
        loglike=None,
        problems=problems,
        repeats=repeats if cov_type == "bootstrap" else None,
        is_optimal=is_optimal,
        causes=problem.causes,
        covariate_terms=data.covariates.terms,
        events_by_cause=pd.Series(counts[:-1], problem.causes),
        n_unknown=n_unknown,
        p_known=float(equations.masking.p_known),
        p_variance=p_variance,
        joint=joint,
    )


def _resampled(
    whole: Equations,
    columns: list[Floats],
    groups: Ints,
    is_optimal: bool,
    rng: np.random.Generator,
) -> Floats | None:
    """Estimate from one resample, in which a group drawn twice has twice its weight."""
    weights, n_causes = whole.weights * inference.times_drawn(groups, rng), whole.masking.n_causes
    kind = np.where(weights > 0, whole.kind, -1)
    if not ((kind >= 0) & (kind < n_causes)).any():
        return None
    equations = Equations(whole.grid, columns, weights, kind, n_causes)
    return None if equations.redundancy() else equations.blend(is_optimal) @ equations.plain.ravel()
