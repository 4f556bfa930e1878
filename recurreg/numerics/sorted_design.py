"""The design matrix of a partial likelihood, sorted and centred for its risk sets."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.data.sparse_columns import Column, SparseColumn, dense, matrix_of
from recurreg.numerics import long_loops
from recurreg.numerics.blocks import weighted_gram
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import RiskSums
from recurreg.numerics.threads import for_each_column

#: The rows of a stratum whose median is its centre, as fractions of the way through the stratum.
_SAMPLED = np.linspace(0.1, 0.9, 9)


class SortedDesign:
    """A design matrix in the order of the risk sets, with each stratum's `centres` subtracted.

    It acts as an array of shape (columns, rows): ``params @ x`` is the linear predictor, ``x @ v``
    has a sum for each column, and indexing or iterating gives columns.
    """

    __array_ufunc__ = None  # so that NumPy leaves ``params @ x`` to `__rmatmul__`

    def __init__(
        self, columns: Sequence[Column], risk: RiskSets, centres: Floats | None = None
    ) -> None:
        bounds, self.n_rows = risk.stratum_rows, len(risk.rows)
        self.centres = medians_of(columns, risk.rows, bounds) if centres is None else centres
        self._values = _sorted_and_centred(columns, risk, self.centres)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, place: int) -> Floats:
        return self._values[place]

    def __iter__(self) -> Iterator[Floats]:
        return (self[place] for place in range(len(self)))

    def __matmul__(self, values: Floats) -> Floats:
        return self._values @ values

    def __rmatmul__(self, params: Floats) -> Floats:
        return params @ self._values

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares of each column; inf if it overflows."""
        with np.errstate(over="ignore"):
            return np.array([column @ column for column in self])

    def gram(self, weights: Floats) -> Floats:
        """Sum the products of each pair of columns, with a weight for each row."""
        return weighted_gram(self._values, weights, long_loops.are_worthwhile(self.n_rows))

    def risk_set_sums(self, sums: RiskSums) -> Floats:
        """Sum each column over the weighted risk sets, as columns by event times."""
        return self._sums_by(sums.total, sums.risk.n_event_times)

    def joining_sums(self, risk: RiskSets, weights: Floats) -> Floats:
        """Sum each weighted column over the rows that join the risk sets at each event time."""
        return self._sums_by(lambda x: risk.joining.total(weights * x), risk.n_event_times)

    def of_rows(self, kept: Ints | slice) -> list[Column]:
        """Return the columns of the sorted rows `kept`, from which another design can be made."""
        return [column[kept] for column in self]

    def _sums_by(self, add_up: Callable[[Floats], Floats], n_event_times: int) -> Floats:
        sums = np.empty((len(self), n_event_times))

        def fill(place: int) -> None:
            sums[place] = add_up(self[place])

        for_each_column(fill, len(self), self.n_rows)
        return sums


def typical_values(columns: Sequence[Column], strata: Ints | None, n_strata: int) -> Floats:
    """Propose centres from one partition, as strata by columns. A stratum with no row has NaN."""
    if strata is None:
        strata = np.zeros(len(columns[0]) if len(columns) else 0, dtype=np.uint8)
    sizes = np.bincount(strata, minlength=n_strata)
    order = np.argsort(strata.astype(np.min_scalar_type(n_strata)), kind="stable")
    medians = medians_of(columns, order, np.append(0, np.cumsum(sizes)))
    return np.where(sizes[:, None] > 0, medians, np.nan)


def _sorted_and_centred(columns: Sequence[Column], risk: RiskSets, centres: Floats) -> Floats:
    """Stack the columns in the order of the risk sets, and subtract their `centres`.

    Each value is written to its place, since scattered writes are quicker than scattered reads. The
    rows in no risk set all land in the first place, which is then written again.
    """
    size, sizes = len(risk.rows), np.diff(risk.stratum_rows)
    stacked = np.empty((len(columns), size))
    if not stacked.size:
        return stacked
    places = np.zeros(len(columns[0]), dtype=np.intp)
    places[risk.rows] = np.arange(size, dtype=risk.rows.dtype)

    def fill(place: int) -> None:
        values, column, centre = stacked[place], dense(columns[place]), centres[:, place]
        values[places] = column
        values[0] = column[risk.rows[0]]
        values -= centre[0] if len(centre) == 1 else np.repeat(centre, sizes)

    for_each_column(fill, len(columns), size)
    return stacked


def medians_of(columns: Sequence[Column], rows: Ints, bounds: Ints) -> Floats:
    """Take the median of a few of each stratum's `rows`, which lie between its `bounds`.

    That serves better than the mean: it needs no pass over the data, a wild value cannot drag it
    away, and it leaves a constant column exactly 0.
    """
    medians = np.zeros((len(bounds) - 1, len(columns)))
    plain = {place: x for place, x in enumerate(columns) if not isinstance(x, SparseColumn)}
    if not len(rows):
        return medians
    places = bounds[:-1, None] + (np.diff(bounds)[:, None] * _SAMPLED).astype(np.intp)
    sampled = rows.take(places, mode="clip")
    if plain:
        values = np.array([column[sampled] for column in plain.values()], dtype=np.float64)
        medians[:, list(plain)] = np.sort(values)[..., len(_SAMPLED) // 2].T
    if coded := {place: x for place, x in enumerate(columns) if isinstance(x, SparseColumn)}:
        medians[:, list(coded)] = _sparse_medians_of(matrix_of(list(coded.values())), sampled)
    return medians


def _sparse_medians_of(matrix: sparse.csr_array, sampled: Ints) -> Floats:
    """Take the medians of the rows `sampled` in each stratum. Most are 0, and are not sorted."""
    sample, size = matrix[sampled.ravel()], sampled.shape[1]
    entries, shape = sample.tocoo(), (len(sampled), matrix.shape[1])
    counts = sparse.csr_array((np.ones(sample.nnz), (entries.row // size, entries.col)), shape)
    strata, columns = (counts > size // 2).nonzero()
    medians = np.zeros(shape)
    if len(strata):
        values = sample[strata[:, None] * size + np.arange(size), columns[:, None]]
        medians[strata, columns] = np.median(values.toarray(), axis=1)
    return medians
