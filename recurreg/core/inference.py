"""Clustered and bootstrap covariances, and likelihood-ratio tests."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.core.checks import Columns
from recurreg.core.records import ModelData
from recurreg.errors import DataError, check_choice, count, warn
from recurreg.numerics.blocks import total_by


def choose_cov_type(given: str | None, data: Columns) -> str:
    """Check ``cov_type=``. It defaults to ``"cluster"`` if the formula has a ``cluster()``."""
    check_choice("cov_type", given, [None, "nonrobust", "cluster", "bootstrap"])
    return given or ("nonrobust" if data.covariates.clusters is None else "cluster")


def count_clusters(data: ModelData, n_params: int, problems: list[str], remedy: str = "") -> int:
    """Count the clusters, and check that there are enough."""
    n_clusters = data.count_groups(data.cluster_numbers()[0])
    check_clusters(n_clusters, n_params, problems, remedy)
    return n_clusters


def check_clusters(n_clusters: int, n_params: int, problems: list[str], remedy: str = "") -> None:
    """If there are too few clusters, warn, and add the warning to `problems`."""
    remedy = remedy or "Use cov_type='nonrobust', or a grouping with more clusters."
    if n_clusters == 1:
        raise DataError(f"A clustered covariance needs several clusters; there is one. {remedy}")
    if n_clusters <= n_params:
        problems.append(
            f"With {n_clusters} clusters for {n_params} parameters, the clustered "
            f"covariance is singular and its errors are too small. {remedy}"
        )
        warn(problems[-1])


def sandwich(
    bread: Floats, scores: Floats, clusters: Ints | None = None, copies: Floats | None = None
) -> Floats:
    """Compute the clustered sandwich covariance, with no small-sample correction.

    `bread` is the inverse information. `scores` has a row for each parameter. Its columns are
    added up by `clusters`; without those, each column is a cluster already. A cluster with
    frequency weights stands for its number of independent `copies`.
    """
    sums = scores if clusters is None else np.array([total_by(clusters, each) for each in scores])
    if copies is not None:
        sums = sums / np.sqrt(np.maximum(copies[: sums.shape[1]], 1))
    influence = bread @ sums
    return influence @ influence.T


def sandwich_of_blocks(
    bread: Floats, blocks: Iterable[tuple[slice, Floats]], copies: Floats | None = None
) -> Floats:
    """Add up a `sandwich` over `blocks`: some of the clusters, and a row of scores for each."""
    shares = (
        sandwich(bread, x.T, None, copies if copies is None else copies[some]) for some, x in blocks
    )
    return sum(shares, np.zeros_like(bread))


def wald_intervals(params: Floats, covariance: Floats) -> Callable[[float], Floats]:
    """Make a function of alpha that gives Wald intervals, and keeps nothing as large as rows."""
    return partial(_wald, params, np.sqrt(np.diag(covariance).clip(0)))


def _wald(params: Floats, errors: Floats, alpha: float) -> Floats:
    return params[:, None] + np.outer(errors, [-1, 1]) * stats.norm.isf(alpha / 2)


def times_drawn(groups: Ints, rng: np.random.Generator) -> Ints:
    """Resample groups that are numbered from 0, and count how often each row's was drawn."""
    n_groups = int(groups.max()) + 1
    return np.bincount(rng.integers(n_groups, size=n_groups), minlength=n_groups).take(groups)


def bootstrap_covariance(fits: list[Any], problems: list[str]) -> Floats:
    """Compute the covariance of the resamples' estimates.

    A resample without an estimate is None. Any such is reported in `problems` and in a warning.
    """
    kept = np.array([each for each in fits if each is not None])
    if len(kept) < 2:
        raise DataError("Too few resamples could be fitted. Use cov_type='cluster'.")
    if lost := len(fits) - len(kept):
        problems.append(
            f"{count(lost, 'resample')} had no finite estimate, and the bootstrap omits them."
        )
        warn(problems[-1])
    centred = kept - kept.mean(axis=0)
    return centred.T @ centred / (len(kept) - 1)


def likelihood_ratio(full: float, restricted: float) -> float:
    """Compute the statistic from two log-likelihoods. Rounding cannot make it negative."""
    return max(2 * (full - restricted), 0.0)


def chi_square_test(statistic: float, df: int) -> tuple[float, float, int]:
    """Return a statistic with its p-value and degrees of freedom, in statsmodels' order."""
    return statistic, float(stats.chi2.sf(statistic, df)), df


def boundary_test(statistic: float, df: int) -> tuple[float, float, int]:
    """Test a hypothesis that puts one parameter on its boundary, as `chi_square_test` does.

    Under the hypothesis, the estimate lands on the boundary half of the time. The statistic is
    therefore an equal mixture of chi-squares with ``df - 1`` and ``df`` degrees of freedom.
    """
    fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else float(statistic < 1e-9)
    return statistic, float(fewer + stats.chi2.sf(statistic, df)) / 2, df
