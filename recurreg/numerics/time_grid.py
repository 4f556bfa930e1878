"""A time axis cut at every entry and exit, for sums over the time between events and at events.

Let t be the distinct times in order, stratum after stratum. *Cell* 2k is the open interval that
ends at t[k], and cell 2k + 1 is the instant t[k]. Each row is at risk in consecutive cells.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.ties import sort_ages


@dataclass(frozen=True)
class TimeGrid:
    """The cells of the time axis. Each row is at risk from its cell `first` to its cell `last`."""

    times: Floats
    """The time at which each cell ends."""
    widths: Floats
    bounds: Ints
    """The first cell of each stratum, followed by the total number of cells."""
    first: Ints
    last: Ints

    @classmethod
    def of(
        cls,
        entry: Floats,
        exit: Floats,
        event: Bools,
        strata: Ints | None,
        already_at_risk: Bools | None = None,
        cuts: Floats | None = None,
    ) -> "TimeGrid":
        """Build the grid for rows at risk over ``(entry, exit]``, with extra cuts at `cuts`.

        A row is at risk at its own event, however short it is, unless `already_at_risk` says that
        another row of its unit is at risk then.
        """
        n_strata = 1 if strata is None else int(strata.max()) + 1
        late, extra = np.flatnonzero(entry > -np.inf), np.append(0.0, [] if cuts is None else cuts)
        ends = np.concatenate([exit, entry[late], np.tile(extra, n_strata)])
        owners = np.repeat(np.arange(n_strata), len(extra))
        keys = None if strata is None else n_strata - 1 - np.r_[strata, strata[late], owners]
        ordered = sort_ages(ends, ends, keys)
        # `place` ranks the distinct times from the youngest, while sort_ages starts at the oldest.
        place = np.empty(len(ends), dtype=np.intp)
        ties = np.cumsum(ordered.opens_tie)
        place[ordered.order] = ties[-1] - ties
        times = np.repeat(ordered.ages.compress(np.roll(ordered.opens_tie, -1))[::-1], 2)
        bounds = np.append(2 * place[len(exit) + len(late) :: len(extra)], len(times))
        widths = np.zeros(len(times))
        np.subtract(times[2::2], times[:-2:2], out=widths[2::2])
        widths[bounds[:-1]] = 0

        last = 2 * place[: len(exit)] + 1
        first = np.ones(len(exit), dtype=np.intp) if strata is None else bounds.take(strata) + 1
        first[late] = 2 * place[len(exit) : len(exit) + len(late)] + 2
        first = np.minimum(
            first, last + 1 - (event if already_at_risk is None else event & ~already_at_risk)
        )
        return cls(times, widths, bounds, first, last)

    def over_rows(self, increments: Floats) -> Floats:
        """Sum `increments`, one for each cell, over each row's cells."""
        so_far = np.append(0, np.cumsum(increments))
        return so_far.take(self.last + 1) - so_far.take(self.first)

    def unwatched(self, at_risk: Floats, cells: slice) -> Floats:
        """List the stretches within `cells` with no unit `at_risk`, as rows of a start and an end.

        The time after the last exit is not listed, since a curve simply ends there.
        """
        times, widths, is_watched = self.times[cells], self.widths[cells], at_risk[cells] > 0
        spans = np.flatnonzero(widths[: np.flatnonzero(is_watched).max(initial=0)] > 0)
        edges = np.diff(~is_watched[spans] * 1, prepend=0, append=0)
        first, last = spans[edges[:-1] > 0], spans[edges[1:] < 0]
        return np.column_stack([times[first - 1], times[last]])

    def cells(self, stratum: int) -> slice:
        """Select a stratum's cells."""
        return slice(*self.bounds[stratum : stratum + 2])


@dataclass(frozen=True)
class Reading:
    """The positions of some times among the cells of one stratum, for interpolating a curve."""

    cells: Ints
    """Two rows: the last cell that has ended by each time, and the cell after it."""
    share: Floats
    """The fraction of that next cell that has passed, or NaN past the end of the grid."""

    @classmethod
    def of(cls, ends: Floats, times: Floats) -> "Reading":
        """Place `times` among the `ends` of the cells."""
        done = np.searchsorted(ends * (1 - TIME_TOLERANCE), times, side="right") - 1
        cells = np.clip([done, done + 1], 0, len(ends) - 1)
        before, after = ends[cells]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(after > before, np.clip((times - before) / (after - before), 0, 1), 0)
        share[times > ends[-1] * (1 + TIME_TOLERANCE)] = np.nan
        return cls(cells, share)

    def __call__(self, values: Floats) -> Floats:
        """Interpolate `values`, whose last axis gives the value at the end of each cell."""
        before, after = values[..., self.cells[0]], values[..., self.cells[1]]
        return before + self.share * (after - before)
