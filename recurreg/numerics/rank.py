"""Finding the columns whose coefficients the data cannot determine."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from recurreg._base import Bools, Floats
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation

#: A column must keep this share of its variance, which is about what rounding leaves intact.
_INDEPENDENT = 1e-11
_CLEARLY_INDEPENDENT = 1e-3
_SAMPLE_ROWS, _SPARSEST = 5_000, 16


def sampled_information(null: Evaluation) -> Floats | None:
    """Estimate the information from a sample of many rows, if that shows every column needed.

    Columns that some of the rows tell apart, all of them do; so a large fit is usually spared
    the exact information at zero, which costs a fifth of its time.
    """
    likelihood = null.likelihood
    step = min(len(likelihood.risk.rows) // _SAMPLE_ROWS, _SPARSEST)
    sample = likelihood.of_rows(np.s_[::step]) if step >= 4 else None
    if sample is None:
        return None
    sampled = sample.at(null.params)
    if sampled.loglike == -np.inf or first_redundant(sampled, _CLEARLY_INDEPENDENT):
        return None
    # Wild values that the sample missed, or the rounding of a huge level, can swamp the rest.
    rounding = 1e-24 * len(likelihood.risk.rows) * (likelihood.centres**2).max(axis=0)
    if (likelihood.squares + rounding > 100 * step * sample.squares).any():
        return None
    return sampled.information * (likelihood.total_events / sample.total_events)


def first_redundant(null: Evaluation, share: float = _INDEPENDENT) -> tuple[int, list[int]] | None:
    """Find the first column that earlier ones determine, and which of them do.

    A column that is constant by itself has no such partners. The result is None when every
    column keeps at least a `share` of its variance.
    """
    information, likelihood = null.information, null.likelihood
    variance = np.diag(information)
    squares = np.array([column**2 @ null.expected for column in likelihood.x])
    # Values that differ only in their last digits are constant too.
    rounding = 1e-28 * likelihood.total_events * (likelihood.centres**2).max(axis=0)
    return first_dependent(information, variance <= share * squares + rounding, share)


def first_dependent(
    information: Floats, is_constant: Bools, share: float = _INDEPENDENT
) -> tuple[int, list[int]] | None:
    """Do the work of `first_redundant` on any covariance matrix of the columns."""
    if is_constant.any():
        return int(is_constant.argmax()), []
    variance = np.diag(information)
    correlation = information / np.outer(np.sqrt(variance), np.sqrt(variance))
    factor, failed_at = dpotrf(correlation, lower=True)  # Cholesky's, as far as it goes
    own = np.diag(factor) ** 2
    if failed_at:
        own[failed_at - 1 :] = 0
    for column in np.flatnonzero(own <= share):
        weights = np.abs(invert(correlation[:column, :column]) @ correlation[:column, column])
        return int(column), np.flatnonzero(weights > 1e-5 * weights.max()).tolist()
    return None


def score_statistic(score: Floats, variance: Floats, floor: float) -> tuple[float, int]:
    """Standardise a `score` over the directions whose variance is above `floor`, and count them."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > floor
    return float((score @ vectors[:, kept]) ** 2 @ (1 / values[kept])), int(kept.sum())
