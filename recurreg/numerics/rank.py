"""Finding constant or collinear columns, whose coefficients the data cannot determine."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from recurreg._base import Bools, Floats
from recurreg.numerics.coded_design import CodedDesign
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation
from recurreg.numerics.profile import Profile

#: A column is collinear if the earlier columns leave less than this fraction of its variance
#: unexplained. A smaller fraction cannot be told from rounding error.
_INDEPENDENT = 1e-11
_CLEARLY_INDEPENDENT = 1e-3
_SAMPLE_ROWS, _SPARSEST = 5_000, 16


def sampled_information(null: Evaluation) -> Floats | None:
    """Estimate the information at zero from a sample of the rows of a large data set.

    If the columns are independent in a sample, they are independent in all the rows. A large fit
    can therefore usually skip the exact information at zero, which takes a fifth of its time. The
    result is None if there are few rows, or if the sample does not clearly show full rank.
    """
    likelihood = null.likelihood
    step = min(len(likelihood.risk.rows) // _SAMPLE_ROWS, _SPARSEST)
    # A sample would have few rows of each level of a coded factor, and would miss the rare ones.
    is_worthwhile = step >= 4 and not isinstance(likelihood.x, CodedDesign)
    sample = likelihood.of_rows(np.s_[::step]) if is_worthwhile else None
    if sample is None:
        return None
    sampled = sample.at(null.params)
    if sampled.loglike == -np.inf or first_redundant(sampled, _CLEARLY_INDEPENDENT):
        return None
    # Outliers that the sample missed, or rounding in a column with a huge mean, can dominate.
    rounding = 1e-24 * len(likelihood.risk.rows) * (likelihood.x.centres**2).max(axis=0)
    if (likelihood.x.squares + rounding > 100 * step * sample.x.squares).any():
        return None
    return sampled.information * (likelihood.total_events / sample.total_events)


def first_redundant(null: Profile, share: float = _INDEPENDENT) -> tuple[int, list[int]] | None:
    """Find the first column that is a linear combination of earlier ones, and list those.

    For a constant column the list is empty. The result is None if the earlier columns leave more
    than the fraction `share` of every column's variance unexplained.
    """
    information, events = null.information, null.events
    variance, squares = np.diag(information), np.diag(null.gram)
    # Values that differ only in their last digits are constant too.
    rounding = 1e-28 * events.total * (events.centres**2).max(axis=0)
    return first_dependent(information, variance <= share * squares + rounding, share)


def first_dependent(
    information: Floats, is_constant: Bools, share: float = _INDEPENDENT
) -> tuple[int, list[int]] | None:
    """Find the first dependent column, as `first_redundant` does, from any covariance matrix."""
    if is_constant.any():
        return int(is_constant.argmax()), []
    variance = np.diag(information)
    correlation = information / np.outer(np.sqrt(variance), np.sqrt(variance))
    factor, failed_at = dpotrf(correlation, lower=True)  # Cholesky, up to the first bad pivot
    own = np.diag(factor) ** 2
    if failed_at:
        own[failed_at - 1 :] = 0
    for column in np.flatnonzero(own <= share):
        weights = np.abs(invert(correlation[:column, :column]) @ correlation[:column, column])
        return int(column), np.flatnonzero(weights > 1e-5 * weights.max()).tolist()
    return None


def score_statistic(score: Floats, variance: Floats, floor: float) -> tuple[float, int]:
    """Return the chi-square statistic of a `score`, and its degrees of freedom.

    Only the eigenvectors of `variance` whose eigenvalues are above `floor` are used.
    """
    values, vectors = np.linalg.eigh(variance)
    kept = values > floor
    return float((score @ vectors[:, kept]) ** 2 @ (1 / values[kept])), int(kept.sum())
