"""The cells of a text file or a sheet, before anything is known of the table in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from recurreg._base import Ints


class Uncomputed(str):
    """The text of a formula for which the workbook holds no result."""


@dataclass(frozen=True)
class Cells:
    """One column of a grid."""

    texts: pa.Array
    """How each cell is written, without spaces around it. Empty cells are null."""
    values: NDArray[Any] | None = None
    """In a workbook, each cell as it is stored: a number, a date, a duration or text."""

    def take(self, rows: Ints) -> "Cells":
        """Keep some rows, which are given in rising order."""
        is_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        texts = self.texts[rows[0] : rows[-1] + 1] if is_run else self.texts.take(rows)
        return Cells(texts, None if self.values is None else self.values[rows])


@dataclass(frozen=True)
class Grid:
    """Columns of cells, with the line on which each row begins."""

    file: str
    columns: list[Cells]
    lines: Ints
    n_fields: Ints
    """The number of fields in each row. In a text file it can differ from row to row."""
    delimiter: str = ""

    def take(self, rows: Ints) -> "Grid":
        """Keep some rows, which are given in rising order."""
        columns = [column.take(rows) for column in self.columns]
        return Grid(self.file, columns, self.lines[rows], self.n_fields[rows], self.delimiter)

    def rows(self, positions: Ints) -> list[list[str]]:
        """Give the text of some rows, with an empty string for an empty cell."""
        columns = [each.texts.take(positions).fill_null("").to_pylist() for each in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def n_filled(self, places: list[int] | range) -> Ints:
        """Count each row's filled cells in some columns."""
        counts = np.zeros(len(self.lines), dtype=np.int16)
        for place in places:
            counts += np.asarray(self.columns[place].texts.is_valid())
        return counts
