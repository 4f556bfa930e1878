"""Fitted cumulative hazards as tables, which are evaluated and inverted in about constant time.

A *level* is a value of the cumulative hazard, and a *cell* is the interval between two tabulated
ages. To invert a table quickly, its levels are grouped into bins, called *shelves*, of equal width
in the fourth root. The square roots are taken in separate loops, which can be vectorised.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats, Ints
from recurreg.numerics.compiled import Places, compiled, part

#: The ages at which a fitted hazard is tabulated, as fractions of the largest one (its reach).
#: Fourth powers are dense near 0, where a hazard may be infinite, and an age's cell can be found
#: with two square roots.
TABULATED = np.linspace(0, 1, 1025) ** 4
_LAST_CELL, _LAST_SHELF, _HIGHEST = len(TABULATED) - 1, 2047, 1e15
_WIDTHS = np.diff(TABULATED, append=2)
_PER_WIDTH = 1 / _WIDTHS


class TabulatedHazard(NamedTuple):
    """Cumulative hazards, one for each stratum, linear between the ages ``reach * TABULATED``.

    The last cell runs from the reach to twice the reach, and its slope is used for all later ages.
    """

    levels: Floats
    reach: Floats
    first_cells: NDArray[np.uint16]
    """For each stratum and shelf, the first cell whose levels reach that shelf."""

    @classmethod
    def of(cls, levels: Floats, reach: Floats, beyond: Floats) -> Self:
        """Build the tables from the `levels` at the tabulated ages and the hazard `beyond` them."""
        tables, reach = np.empty((len(reach), _LAST_CELL + 2)), np.array(reach, dtype=np.float64)
        np.fmin(levels.reshape(len(reach), -1), _HIGHEST, out=tables[:, :-1])
        tables[:, 0] = 0  # a new unit has yet to pass any jump at age 0
        tables[:, -1] = tables[:, -2] + beyond * reach
        first_cells = np.zeros((len(reach), _LAST_SHELF + 2), np.uint16)
        _shelve(tables, first_cells, np.empty(_LAST_CELL, np.uint32))
        return cls(tables, reach, first_cells)

    def cumulative(self, ages: Floats, stratum: Ints) -> Floats:
        """Evaluate the cumulative hazard."""
        return self._convert(ages, stratum, to_ages=False)

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age at which the cumulative hazard has risen by `needed`; inf past `limit`."""
        levels = self.cumulative(age, stratum) + needed
        found = np.maximum(self._convert(levels, stratum, to_ages=True), age)
        return np.where(found < limit, found, np.inf)

    def _convert(self, given: Floats, stratum: Ints, to_ages: bool) -> Floats:
        values, spare = np.array(given, dtype=np.float64), np.empty(len(given), np.uint32)
        _convert_runs(self, stratum.astype(np.intp), values, spare, to_ages)
        return values


@part
def ages_to_levels(hazard: TabulatedHazard, table: int, values: Floats, spare: Places) -> None:
    """Replace each age in `values` by the cumulative hazard at that age."""
    levels, per_reach = hazard.levels[table], 1 / hazard.reach[table]
    for i in range(len(values)):
        share = max(values[i] * per_reach, 0.0)
        # Single precision is three times as fast, and good enough to find the nearest tabulated
        # age.
        cell = _place(np.float32(share), _LAST_CELL, 0.5)
        cell = np.int32(cell - (share < _tabulated(cell)))
        spare[i], values[i] = cell, share - _tabulated(cell)
    for i in range(len(values)):
        cell = spare[i]
        values[i] = levels[cell] + values[i] * _PER_WIDTH[cell] * (levels[cell + 1] - levels[cell])


@part
def levels_to_ages(hazard: TabulatedHazard, table: int, values: Floats, spare: Places) -> None:
    """Replace each level in `values` by the age at which it is passed; inf or NaN if never."""
    levels, first_cells, reach = (
        hazard.levels[table],
        hazard.first_cells[table],
        hazard.reach[table],
    )
    _find_shelves(levels, values, spare)
    for i in range(len(values)):
        level = values[i]
        cell, last = np.uint32(first_cells[spare[i]]), np.uint32(first_cells[spare[i] + 1])
        while last > cell + 1:  # a shelf spans many cells only where the hazard is near 0
            middle = np.uint32((cell + last) // 2)
            cell, last = (middle, last) if levels[middle] <= level else (cell, middle)
        cell = last if levels[last] <= level else cell
        way = (level - levels[cell]) / (levels[cell + 1] - levels[cell])
        values[i] = (TABULATED[cell] + way * _WIDTHS[cell]) * reach


@compiled
def _convert_runs(
    hazard: TabulatedHazard, tables: Ints, values: Floats, spare: Places, to_ages: bool
) -> None:
    first = 0
    for end in range(1, len(values) + 1):
        if end == len(values) or tables[end] != tables[first]:
            if to_ages:
                levels_to_ages(hazard, tables[first], values[first:end], spare)
            else:
                ages_to_levels(hazard, tables[first], values[first:end], spare)
            first = end


@compiled
def _shelve(tables: Floats, first_cells: NDArray[np.uint16], spare: Places) -> None:
    for table in range(len(tables)):
        _find_shelves(tables[table], tables[table, 1:-1], spare)
        for shelf in spare:
            first_cells[table, shelf + 1] += 1
        so_far = 0
        for shelf in range(_LAST_SHELF + 2):
            so_far += first_cells[table, shelf]
            first_cells[table, shelf] = so_far


@part
def _find_shelves(table: Floats, levels: Floats, shelves: Places) -> None:
    per_top = 1 / max(table[_LAST_CELL], 1e-200)
    for i in range(len(levels)):  # rounding is harmless here, as long as it keeps the order
        shelves[i] = _place(np.float32(levels[i] * per_top), _LAST_SHELF, 0)


@part
def _place(share: np.float32, last: int, rounding: float) -> np.int32:
    """Map a fraction to a bin from 0 to `last` by its fourth root. NaN or over 1 gives `last`."""
    place = np.sqrt(np.sqrt(share)) * np.float32(last) + np.float32(rounding)
    return np.int32(place if place < np.float32(last) else np.float32(last))


@part
def _tabulated(cell: np.int32) -> float:
    """Compute ``TABULATED[cell]`` exactly. Unlike a table look-up, this can be vectorised."""
    return float(np.square(np.square(cell / _LAST_CELL)))


@compiled
def add_up(rises: Floats) -> None:
    """Overwrite each row with its running total, in a third of the time of ``np.cumsum``."""
    for row in range(len(rises)):
        so_far = 0.0
        for cell in range(rises.shape[1]):
            rises[row, cell] = so_far = so_far + rises[row, cell]


def late_rate(levels: Floats, reach: Floats, first: Ints | None = None) -> Floats:
    """Return each stratum's mean hazard from the cell `first` on; by default, in the last fifth."""
    late = np.searchsorted(TABULATED, np.full(len(reach), 0.8)) if first is None else first
    rise = levels[..., -1] - levels[..., np.arange(len(reach)), late]
    return rise / ((1 - TABULATED[late]) * reach)
