"""Transposing tall, narrow matrices, a block of rows at a time so that it stays in the cache."""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Floats

_BLOCK = 4096


def blocks(n_rows: int) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into blocks."""
    return (slice(start, min(start + _BLOCK, n_rows)) for start in range(0, n_rows, _BLOCK))


def side_by_side(vectors: list[Floats], n_rows: int) -> Floats:
    """Stack columns into a row-major matrix."""
    matrix = np.empty((n_rows, len(vectors)))
    for rows in blocks(n_rows if vectors else 0):
        matrix[rows] = np.array([vector[rows] for vector in vectors]).T
    return matrix
