"""Finding the columns whose coefficients the data cannot determine."""

import numpy as np
from scipy.linalg import solve_triangular

from recurreg._base import Floats

#: A column must keep this share of its variance, which is about what rounding leaves intact.
_INDEPENDENT = 1e-11


def first_redundant(information: Floats, scale: Floats) -> tuple[int, list[int]] | None:
    """Find the first column that earlier ones determine, and which of them do.

    A column that is constant by itself, with an information negligible beside its `scale`,
    has no such partners. The result is None when every column is needed.
    """
    variance = np.diag(information)
    is_constant = variance <= _INDEPENDENT * scale
    if is_constant.any():
        return int(is_constant.argmax()), []
    correlation = information / np.outer(np.sqrt(variance), np.sqrt(variance))
    factor = np.eye(len(variance))  # a Cholesky factor, grown until a pivot vanishes
    for column in range(1, len(variance)):
        known = factor[:column, :column]
        shared = solve_triangular(known, correlation[:column, column], lower=True)
        own = 1 - shared @ shared
        if own <= _INDEPENDENT:
            weights = np.abs(solve_triangular(known.T, shared))
            return column, np.flatnonzero(weights > 1e-5 * weights.max()).tolist()
        factor[column, : column + 1] = [*shared, np.sqrt(own)]
    return None
