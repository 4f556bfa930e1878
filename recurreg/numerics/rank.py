"""Finding constant or collinear columns, whose coefficients the data cannot determine."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from recurreg._base import Bools, Floats
from recurreg.numerics.newton import invert
from recurreg.numerics.profile import Profile

#: A column is collinear if the earlier columns leave less than this fraction of its variance
#: unexplained. A smaller fraction cannot be told from rounding error.
_INDEPENDENT = 1e-11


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
