"""The means of many sparse columns in every risk set, without a table of times by levels.

From one event time to the next, only the few rows that join or leave change the sums of their
levels. So the sums of all the levels are tabulated only at some times, the *anchors*. The times
from one anchor to the next form a *block*, in which the sums are those of the anchor plus a short
list of changes. With B changes to a block, the outer products of the means cost ``levels**2 / B``
for each row in one matrix product, and ``B / 2`` in pairs of changes. Where many rows share each
time, as on whole days, every time is an anchor and there are no pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import without_rounding

#: A block has about one change for this many levels, which balances the two costs.
_LEVELS_PER_CHANGE, _FEWEST_CHANGES = 6, 4
#: The total weight at risk varies by less than 2 to this power within a block. Otherwise the
#: products of the sums at its anchor could drown those of a much lighter risk set.
_WIDEST_RANGE = 5

#: A table of times by levels, as the function that multiplies a sparse matrix by it. That matrix of
#: *picks* has a column for each time.
Table = Callable[[sparse.sparray], Floats]


@dataclass(frozen=True)
class Changes:
    """The `amounts` that are added to the sums of some `levels` at some `times`, in any order."""

    times: Ints
    levels: Ints
    amounts: Floats
    n_levels: int

    @classmethod
    def of(
        cls, weighted: sparse.csr_array, risk: RiskSets, withheld: Floats | None = None
    ) -> "Changes":
        """List the changes as the rows of a `weighted` matrix join and leave the risk sets.

        With `withheld`, each event time k becomes the two times 2k and 2k + 1. At the first, the
        rows that have their event there lack the fraction ``withheld[k]`` of their weight.
        """
        n_entries, stride = np.diff(weighted.indptr), 1 if withheld is None else 2
        first = np.repeat(risk.first, n_entries).astype(np.intp, copy=False)
        levels, amounts, parts = weighted.indices, weighted.data, []
        if risk.past is not None:
            past = np.repeat(risk.past, n_entries).astype(np.intp, copy=False)
            leaves = past < risk.n_event_times
            parts.append((stride * past[leaves], levels[leaves], -amounts[leaves]))
        if withheld is not None:
            event = np.repeat(risk.event, n_entries)
            at_once = amounts - amounts * withheld.take(first) * event
            # This subtraction is exact, so the two parts cancel exactly when the row leaves.
            parts.append((2 * first[event] + 1, levels[event], (amounts - at_once)[event]))
            amounts = at_once
        parts.append((stride * first, levels, amounts))
        times, levels, amounts = map(np.concatenate, zip(*parts, strict=True))
        return cls(times, levels, amounts, weighted.shape[1])

    def totals_at(self, is_wanted: Bools, cancels: bool) -> Floats:
        """Tabulate the running totals at the times that `is_wanted` flags, as times by levels."""
        n_before: Ints = np.cumsum(is_wanted) - is_wanted
        size = int(is_wanted.sum())
        cells = n_before.take(self.times) * self.n_levels + self.levels
        add_up = partial(_running_totals, cells, (size + 1, self.n_levels))
        if not cancels:
            return add_up(self.amounts)[:-1]
        smallest = np.abs(self.amounts).min(where=self.amounts != 0, initial=np.inf)
        return without_rounding(add_up, self.amounts, smallest)[:-1]


def _running_totals(cells: Ints, shape: tuple[int, int], amounts: Floats) -> Floats:
    table = total_by(cells, amounts, shape[0] * shape[1]).reshape(shape)
    return np.cumsum(table, axis=0, out=table)


class LevelMeans:
    """The running totals of some `changes` divided by `totals`: a vector m at each time.

    `cancels` says that a plain running total would lose too many digits.
    """

    def __init__(self, changes: Changes, totals: Floats, cancels: bool) -> None:
        self.n_levels = changes.n_levels
        block_size = max(self.n_levels // _LEVELS_PER_CHANGE, _FEWEST_CHANGES)
        # A time that could fill a block by itself is an anchor, so its changes need no list.
        is_anchor = np.bincount(changes.times, minlength=len(totals)) >= block_size
        kept = ~is_anchor.take(changes.times) if is_anchor.any() else np.s_[:]
        places, shape = (changes.times[kept], changes.levels[kept]), (len(totals), self.n_levels)
        by_time = sparse.csr_array((changes.amounts[kept], places), shape)
        by_time.eliminate_zeros()  # as when one row of a unit takes over from another
        n_so_far = by_time.indptr[1:]

        is_anchor |= np.diff(n_so_far // block_size, prepend=-1) != 0
        is_anchor[1:] |= np.diff(np.frexp(totals)[1] // _WIDEST_RANGE) != 0
        self._anchors = anchors = np.flatnonzero(is_anchor)
        self._block = np.cumsum(is_anchor) - 1
        # The depth of a time is the number of changes since its anchor.
        self._depth = n_so_far - n_so_far.take(anchors).take(self._block)

        # Each block's sums are divided by the total at its anchor, so that no square overflows.
        scales = totals.take(anchors)
        self._to_means = scales.take(self._block) / totals
        self._anchored = changes.totals_at(is_anchor, cancels)
        self._anchored /= scales[:, None]
        # The changes after each anchor, as depths by blocks. A short list is padded with zeros.
        self._n_depths = int(self._depth.max()) + 1
        listed = n_so_far.take(anchors) + np.arange(self._n_depths - 1)[:, None]
        is_own = listed < np.append(by_time.indptr.take(anchors[1:]), by_time.nnz)
        self._levels = by_time.indices.take(listed, mode="clip").astype(np.intp)
        self._amounts = np.where(is_own, by_time.data.take(listed, mode="clip"), 0.0) / scales

    def products(self, weights: Floats) -> Floats:
        """Sum the outer product of m with itself over the times, with some `weights`."""
        size, levels, amounts = self.n_levels, self._levels, self._amounts
        whole, after = self._by_depth(weights * self._to_means**2)
        weighted = amounts * after
        # Half of the sum is found, and then added to its transpose.
        partners = self._by_level(weighted)
        partners += self._anchored * (whole[:, None] / 2)
        by_cell = (partners.T @ self._anchored).ravel()
        for depth in range(1, len(levels)):
            cells = levels[depth] * size + levels[:depth]
            np.add.at(by_cell, cells.ravel(), (weighted[depth] * amounts[:depth]).ravel())
        half = by_cell.reshape(size, size)
        return half + half.T + np.diag(total_by(levels.ravel(), (weighted * amounts).ravel(), size))

    def table(self) -> Table:
        """Give the table of m."""
        unseen = np.zeros_like(self._amounts)
        return lambda picks: self._gather(picks.tocoo(), self._to_means, unseen)

    def onward_table(self, increments: Floats) -> Table:
        """Give the table that sums m times positive `increments`, from each time to the last."""
        weights = increments * self._to_means
        whole, after = self._by_depth(weights)
        by_block = self._by_level(self._amounts * after)
        by_block += self._anchored * whole[:, None]
        later = np.zeros_like(by_block)
        np.cumsum(by_block[:0:-1], axis=0, out=later[-2::-1])
        # As shares of their blocks, the weights of a light block survive in a running total.
        whole = whole.take(self._block)
        shares = np.divide(weights, whole, out=np.zeros(len(whole)), where=whole != 0)
        before = np.cumsum(shares) - shares
        left_in_block = whole * (1 - (before - before.take(self._anchors).take(self._block)))

        def times_table(picks: sparse.sparray) -> Floats:
            picks = picks.tocoo()
            sums = self._gather(picks, left_in_block, after)
            sums += self._of_blocks(picks, picks.data, later)
            return sums

        return times_table

    def _by_depth(self, weights: Floats) -> tuple[Floats, Floats]:
        """Sum the `weights` of the times in each block, and of those that see each change."""
        n_blocks = len(self._anchored)
        cells = self._depth.astype(np.intp) * n_blocks + self._block
        sums = total_by(cells, weights, self._n_depths * n_blocks).reshape(-1, n_blocks)
        onward = np.cumsum(sums[::-1], axis=0)[::-1]
        return onward[0], onward[1:]

    def _by_level(self, values: Floats) -> Floats:
        """Sum a value for each change, as blocks by levels."""
        shape = self._anchored.shape
        cells = np.arange(shape[0]) * self.n_levels + self._levels
        return total_by(cells.ravel(), values.ravel(), self._anchored.size).reshape(shape)

    def _of_blocks(self, picks: sparse.coo_array, weights: Floats, table: Floats) -> Floats:
        """Add up the rows of a `table` for the blocks of the picked times, with some `weights`."""
        places, shape = (picks.row, self._block.take(picks.col)), (picks.shape[0], len(table))
        return sparse.coo_array((weights, places), shape) @ table

    def _gather(self, picks: sparse.coo_array, by_time: Floats, unseen: Floats) -> Floats:
        """Multiply `picks` by the table of the sums, which is weighted `by_time`.

        A change that comes later in a picked time's block counts too, with its weight in `unseen`.
        """
        weights = picks.data * by_time.take(picks.col)
        sums = self._of_blocks(picks, weights, self._anchored).ravel()
        block, n_seen = self._block.take(picks.col), self._depth.take(picks.col)
        starts = picks.row.astype(np.intp) * self.n_levels
        for depth, (levels, amounts) in enumerate(zip(self._levels, self._amounts, strict=True)):
            weight = np.where(depth < n_seen, weights, picks.data * unseen[depth].take(block))
            np.add.at(sums, starts + levels.take(block), weight * amounts.take(block))
        return sums.reshape(-1, self.n_levels)
