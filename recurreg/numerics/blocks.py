"""Small array helpers. Long matrices are worked through in blocks that fit in the cache."""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics import long_loops

_BLOCK = 4096


def blocks(n_rows: int, size: int = _BLOCK) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into blocks."""
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


def side_by_side(vectors: list[Floats], n_rows: int) -> Floats:
    """Stack columns into a row-major matrix."""
    matrix = np.empty((n_rows, len(vectors)))
    for rows in blocks(n_rows if vectors else 0):
        matrix[rows] = np.array([vector[rows] for vector in vectors]).T
    return matrix


def weighted_gram(rows: Floats, weights: Floats, is_large_fit: bool) -> Floats:
    """Return ``(rows * weights) @ rows.T``. Only a large fit may use a compiled loop for it."""
    if is_large_fit and len(rows) <= long_loops.MOST_ROWS:
        return long_loops.weighted_gram(rows, weights)
    return weighted_products(rows, rows, weights)


def weighted_products(one: Floats, other: Floats, weights: Floats) -> Floats:
    """Return ``(one * weights) @ other.T``, without a temporary array as large as `one`."""
    products = np.zeros((len(one), len(other)))
    for part in blocks(len(weights)):
        products += (one[:, part] * weights[part]) @ other[:, part].T
    return products


def total_by(groups: Ints, values: Floats | Bools, n_groups: int = 0) -> Floats:
    """Sum `values` within numbered groups."""
    return np.bincount(groups, values, n_groups).astype(np.float64, copy=False)


def condense(values: Floats, weights: Floats | None = None, most: int = 1000) -> Floats:
    """Summarise a weighted sample by at most `most` equally likely values with the same mean."""
    order = np.argsort(values)
    weights = np.ones(len(values)) if weights is None else weights[order]
    seen, so_far = (np.append(0, np.cumsum(each)) for each in (weights, weights * values[order]))
    size = most if (weights % 1).any() else int(min(seen[-1], most))
    cuts = np.linspace(0, seen[-1], size + 1)
    return np.diff(np.interp(cuts, seen, so_far)) / cuts[1]
