"""A sorted design matrix that keeps the columns of factors with many levels sparse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.data.sparse_columns import Column, SparseColumn, columns_of, dense, matrix_of
from recurreg.numerics.blocks import total_by
from recurreg.numerics.level_means import Changes
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import RiskSums
from recurreg.numerics.sorted_design import SortedDesign, medians_of


def sorted_design(
    columns: Sequence[Column], risk: RiskSets, centres: Floats | None = None
) -> SortedDesign:
    """Sort and centre the `columns` for their risk sets, in the form that suits them."""
    is_coded = any(isinstance(each, SparseColumn) for each in columns)
    return (CodedDesign if is_coded else SortedDesign)(columns, risk, centres)


class CodedDesign(SortedDesign):
    """A `SortedDesign` in two parts, whose columns may come in any order.

    `plain` holds the dense columns. `coded` holds the sparse ones, as a matrix of rows by levels,
    where a *level* is any sparse column. Its centre is 0 unless it fills most of a stratum, so
    centring leaves the matrix sparse.
    """

    def __init__(
        self, columns: Sequence[Column], risk: RiskSets, centres: Floats | None = None
    ) -> None:
        self.is_coded = np.array([isinstance(each, SparseColumn) for each in columns])
        plain = [each for each in columns if not isinstance(each, SparseColumn)]
        coded = [each for each in columns if isinstance(each, SparseColumn)]
        bounds, self.n_rows = risk.stratum_rows, len(risk.rows)
        self.centres = medians_of(columns, risk.rows, bounds) if centres is None else centres
        self.plain = SortedDesign(plain, risk, self.centres[:, ~self.is_coded])
        self.coded = matrix_of(coded)[risk.rows]
        if (of_coded := sparse.csr_array(self.centres)[:, self.is_coded]).nnz:
            self.coded -= of_coded[np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))]

    def __len__(self) -> int:
        return len(self.is_coded)

    def __getitem__(self, place: int) -> Floats:
        return dense(self._columns[place])

    def __matmul__(self, values: Floats) -> Floats:
        return self.merged(self.plain @ values, self.coded.T @ values)

    def __rmatmul__(self, params: Floats) -> Floats:
        sums = (self.coded @ params[..., self.is_coded].T).T
        if len(self.plain):
            sums += params[..., ~self.is_coded] @ self.plain
        return sums

    def merged(self, plain: Floats, coded: Floats) -> Floats:
        """Put values for the columns of the two parts in the design's order, on the first axis."""
        values = np.empty((len(self), *coded.shape[1:]))
        values[~self.is_coded], values[self.is_coded] = plain, coded
        return values

    def symmetric(self, with_plain: list[Floats], among_coded: Floats) -> Floats:
        """Make a symmetric matrix from each plain column's row, and the block of the levels."""
        rows = np.reshape(with_plain, (len(self.plain), len(self)))
        return self.merged(rows, self.merged(rows[:, self.is_coded], among_coded).T)

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares of each column; inf if it overflows."""
        with np.errstate(over="ignore"):
            coded = total_by(self.coded.indices, self.coded.data**2, self.coded.shape[1])
        return self.merged(self.plain.squares, coded)

    def gram(self, weights: Floats) -> Floats:
        """Sum the products of each pair of columns, with a weight for each row."""
        weighted = self.weighted(weights).T
        across = np.reshape([weighted @ each for each in self.plain], (-1, weighted.shape[0]))
        with_plain = self.merged(self.plain.gram(weights), across.T).T
        return self.symmetric(list(with_plain), (weighted @ self.coded).toarray())

    def weighted(self, weights: Floats) -> sparse.csr_array:
        """Multiply each row of the coded part by its weight."""
        coded = self.coded
        values = coded.data * np.repeat(weights, np.diff(coded.indptr))
        return sparse.csr_array((values, coded.indices, coded.indptr), coded.shape)

    def risk_set_sums(self, sums: RiskSums) -> Floats:
        """Sum each column over the weighted risk sets, as columns by event times."""
        risk = sums.risk
        changes = Changes.of(self.weighted(sums.weights), risk)
        table = changes.totals_at(np.ones(risk.n_event_times, dtype=bool), sums.cancels)
        if risk.vacant is not None:  # there, a running total is nothing but rounding error
            table[risk.vacant] = 0
        return self.merged(self.plain.risk_set_sums(sums), table.T)

    def joining_sums(self, risk: RiskSets, weights: Floats) -> Floats:
        """Sum each weighted column over the rows that join the risk sets at each event time."""
        entries, shape = self.weighted(weights).tocoo(), (self.coded.shape[1], risk.n_event_times)
        table = sparse.coo_array((entries.data, (entries.col, risk.first[entries.row])), shape)
        return self.merged(self.plain.joining_sums(risk, weights), table.toarray())

    def of_rows(self, kept: Ints | slice) -> list[Column]:
        """Return the columns of the sorted rows `kept`, from which another design can be made."""
        return self._in_order(self.plain.of_rows(kept), columns_of(self.coded[kept]))

    @cached_property
    def _columns(self) -> list[Column]:
        return self._in_order(list(self.plain), columns_of(self.coded))

    def _in_order(self, plain: Sequence[Column], coded: Sequence[Column]) -> list[Column]:
        parts = iter(plain), iter(coded)
        return [next(parts[each]) for each in self.is_coded.tolist()]
