"""Fitted baselines as tables, which are read and inverted in constant time."""

import numpy as np

from recurreg._base import Floats, Ints

#: The ages at which a fitted hazard is tabulated, as shares of its reach. Fourth powers crowd
#: where a hazard may be infinite, and two square roots find an age's cell.
TABULATED = np.linspace(0, 1, 1025) ** 4
_N_CELLS, _N_SHELVES, _HIGHEST = len(TABULATED), 2048, 1e15


class TabulatedHazard:
    """Cumulative hazards, one for each stratum, linear between the ages ``reach * TABULATED``.

    Past its reach, in its last cell, a hazard stays at its rate in `beyond`.
    """

    def __init__(self, levels: Floats, reach: Floats, beyond: Floats) -> None:
        levels = np.fmin(levels, _HIGHEST).reshape(len(reach), _N_CELLS)
        levels[:, 0] = 0  # a jump at age 0 is still to come, for a new unit
        ages = reach[:, None] * TABULATED
        slopes = np.column_stack([np.diff(levels) / np.diff(ages), beyond])
        self._slopes, self._intercepts = slopes.ravel(), (levels - slopes * ages).ravel()
        self._ceilings = np.column_stack([levels[:, 1:], np.full(len(reach), np.inf)]).ravel()
        self._reach, self._tops = reach, np.maximum(levels[:, -1], 1e-200)

        # Levels are sorted on to shelves, and each shelf knows the first cell that reaches it.
        shelves = _place(levels[:, 1:] / self._tops[:, None], _N_SHELVES - 1) + 1
        strata = np.arange(len(reach))[:, None]
        sizes = np.bincount(
            (shelves + (_N_SHELVES + 1) * strata).ravel(), None, len(reach) * (_N_SHELVES + 1)
        )
        sizes[_N_SHELVES + 1 :: _N_SHELVES + 1] += 1  # the last cell of the table before
        self._first_cells = np.cumsum(sizes)

    def __call__(self, ages: Floats, stratum: Ints) -> Floats:
        """Evaluate the cumulative hazard."""
        cell = _place(ages / self._reach.take(stratum), _N_CELLS - 1) + _N_CELLS * stratum
        return self._intercepts.take(cell) + self._slopes.take(cell) * ages

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age by which each unit uses up the hazard `needed`; inf if past its `limit`."""
        levels = np.clip(self(age, stratum) + needed, 0, 1e100)
        cell = self._cell_of(levels, stratum)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            found = np.maximum(
                (levels - self._intercepts.take(cell)) / self._slopes.take(cell), age
            )
            # Dividing by a truth is several times faster than np.where.
            return np.fmin(found / ((found < limit) & (levels < 1e100)), np.inf)

    def _cell_of(self, levels: Floats, stratum: Ints) -> Ints:
        shelf = _place(levels / self._tops.take(stratum), _N_SHELVES - 1)
        shelf += (_N_SHELVES + 1) * stratum
        cell = self._first_cells.take(shelf)
        for _ in range(2):
            cell += self._ceilings.take(cell) <= levels
        # A shelf holds more cells only where the hazard is nearly flat. Bisect those.
        left = np.flatnonzero(self._ceilings.take(cell) <= levels)
        low, high, levels = cell[left], self._first_cells[shelf[left] + 1], levels[left]
        for _ in range(int((high - low).max(initial=0)).bit_length()):
            middle = (low + high) // 2
            is_short = self._ceilings.take(middle) <= levels
            low, high = np.where(is_short, middle + 1, low), np.where(is_short, high, middle)
        cell[left] = high
        return cell


def _place(shares: Floats, last: int) -> Ints:
    """Number equal steps in the fourth root; a share of 1 or more has the `last` number."""
    return np.minimum(np.sqrt(np.sqrt(shares)) * last, last).astype(np.intp)


def late_rate(levels: Floats, reach: Floats) -> Floats:
    """Give each tabulated hazard's mean over the last fifth of its ages."""
    late = np.searchsorted(TABULATED, 0.8)
    return (levels[..., -1] - levels[..., late]) / ((1 - TABULATED[late]) * reach)
