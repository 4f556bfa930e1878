"""Operations on tall, narrow matrices, a block of rows at a time so that it stays in the cache."""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Floats

_BLOCK = 4096
_RUN = 16
_ADD_UP = np.tri(_RUN)


def blocks(n_rows: int) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into blocks."""
    return (slice(start, min(start + _BLOCK, n_rows)) for start in range(0, n_rows, _BLOCK))


def side_by_side(vectors: list[Floats], n_rows: int) -> Floats:
    """Stack columns into a row-major matrix."""
    matrix = np.empty((n_rows, len(vectors)))
    for rows in blocks(n_rows if vectors else 0):
        matrix[rows] = np.array([vector[rows] for vector in vectors]).T
    return matrix


def weighted_product(left: Floats, weights: Floats, right: Floats) -> Floats:
    """Give ``left.T @ diag(weights) @ right``."""
    product = np.zeros((left.shape[1], right.shape[1]))
    for rows in blocks(len(left)):
        product += (left[rows] * weights[rows, None]).T @ right[rows]
    return product


def running_sums(block: Floats, carried: Floats) -> Floats:
    """Give ``carried + cumsum(block, axis=0)``.

    NumPy adds one number at a time, each waiting for the last. A product with a triangle of
    ones does more arithmetic in half the time.
    """
    if len(block) % _RUN:
        return carried + np.cumsum(block, axis=0)
    runs = block.reshape(len(block) // _RUN, _RUN, block.shape[1]).copy()
    runs[0, 0] += carried
    runs[1:, 0] += np.cumsum(_ADD_UP[-1] @ runs[:-1], axis=0)
    return (_ADD_UP @ runs).reshape(block.shape)
