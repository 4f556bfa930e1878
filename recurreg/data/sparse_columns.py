"""Columns that are zero in most rows, as the dummies of a factor with many levels are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import check_size


@dataclass(frozen=True, eq=False)
class SparseColumn:
    """A column of `n_rows` numbers, which are zero except for the `values` in some `rows`."""

    n_rows: int
    rows: Ints
    values: Floats

    def __len__(self) -> int:
        return self.n_rows


#: A column of a design matrix, as it is stored.
Column = Floats | SparseColumn


def dense(column: Column) -> Floats:
    """Give a column as an array."""
    if not isinstance(column, SparseColumn):
        return column
    values = np.zeros(column.n_rows)
    values[column.rows] = column.values
    return values


def all_dense(columns: Sequence[Column]) -> list[Floats]:
    """Give all the columns as arrays at once, unless they would pass the size limit."""
    if kept_sparse := [each for each in columns if isinstance(each, SparseColumn)]:
        remedy = (
            "This request needs a full column for each level of a factor. If the factor is an id, "
            "use cluster(), strata() or frailty='gamma'; otherwise merge levels with pool()."
        )
        check_size(kept_sparse[0].n_rows, len(columns), "The design matrix", remedy)
    return [dense(each) for each in columns]


class DenseColumns(Mapping[str, Floats]):
    """Named columns as arrays. A sparse one is filled in each time that it is looked up."""

    def __init__(self, stored: Mapping[str, Column]) -> None:
        self._stored = stored

    def __getitem__(self, name: str) -> Floats:
        return dense(self._stored[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


def among(columns: Mapping[str, Column], kept: Bools) -> dict[str, Column]:
    """Keep the rows that are flagged in `kept`."""
    place, n_rows = np.cumsum(kept) - 1, int(kept.sum())

    def shortened(column: Column) -> Column:
        if not isinstance(column, SparseColumn):
            return column[kept]
        stays = kept.take(column.rows)
        return SparseColumn(n_rows, place.take(column.rows[stays]), column.values[stays])

    return {name: shortened(column) for name, column in columns.items()}


def combination(columns: Sequence[Column], coefficients: Floats, n_rows: int) -> Floats:
    """Multiply each column by its coefficient, and add them up.

    Unlike a matrix product, this gives equal rows exactly equal sums.
    """
    sums = np.zeros(n_rows)
    for coefficient, column in zip(coefficients, columns, strict=True):
        if isinstance(column, SparseColumn):
            sums[column.rows] += coefficient * column.values
        else:
            sums += coefficient * column
    return sums


def mean(column: Column) -> float:
    """Average a column over all its rows."""
    return (column.values if isinstance(column, SparseColumn) else column).sum() / len(column)


def detached(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Give columns that share no memory with the caller's data. Sparse ones never do."""
    plain = {name: each for name, each in columns.items() if not isinstance(each, SparseColumn)}
    copies = np.array(list(plain.values()), dtype=np.float64)  # one block is quicker to allocate
    return {**columns, **dict(zip(plain, copies, strict=True))}


def columns_of(matrix: sparse.sparray) -> list[SparseColumn]:
    """Split a sparse matrix into its columns."""
    matrix = matrix.tocsc()
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return [SparseColumn(matrix.shape[0], matrix.indices[at], matrix.data[at]) for at in spans]


def matrix_of(columns: Sequence[SparseColumn]) -> sparse.csr_array:
    """Put one or more columns side by side."""
    values = np.concatenate([each.values for each in columns])
    rows = np.concatenate([each.rows for each in columns])
    bounds = np.cumsum([0, *(len(each.rows) for each in columns)])
    return sparse.csc_array((values, rows, bounds), (columns[0].n_rows, len(columns))).tocsr()
