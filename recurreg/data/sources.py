"""Remembering where each row came from, so that a message can name the file and the line.

A table from `read_table` is numbered from 0 like any other, so its lines travel beside it, as a
`Trace` in ``attrs``. pandas hands ``attrs`` on to subsets and to single columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from recurreg._base import Ints
from recurreg.errors import quote

#: The key of the `Trace` in the ``attrs`` of a table or a column.
SOURCE = "source"
_ROWS_COMPARED = 200
_MOST_IN_PARTITION = 2**36


class Cell(NamedTuple):
    """A value's column and row, in the words of whoever supplied it."""

    column: Any
    row: str


class Source(Protocol):
    """Where the rows of a table came from."""

    def find(self, position: int, column: Any = None) -> Cell:
        """Find the origin of one value, or with no `column`, of the row as a whole."""


@dataclass(frozen=True, eq=False)
class FileLines:
    """Rows that were read from files, one file after another."""

    files: Sequence[str]
    numbers: Sequence[Ints]
    """For each file, the line on which each of its rows begins."""
    nouns: Sequence[str]
    """For each file, what its rows are called: lines, or in a Parquet file, records."""

    def find(self, position: int, column: Any = None) -> Cell:
        """Give the file and line of a row."""
        for file, numbers, noun in zip(self.files, self.numbers, self.nouns, strict=True):
            if position < len(numbers):
                return Cell(column, f"{noun} {numbers[position]} of {file}")
            position -= len(numbers)
        raise IndexError(position)


@dataclass(frozen=True, eq=False)
class Places:
    """The name of an index whose labels give each row's place in a Dask frame.

    A Dask frame's own labels often start again in each partition, so they would not tell the user
    where a row is. As the name of the index, this record follows every column and subset.
    """

    ids: pd.Series | None = None
    """The unit of each row, by its label."""
    time_step: float | None = None
    """The common step of the whole frame's times, if they lost digits as 32-bit floats."""

    def __deepcopy__(self, memo: Any) -> "Places":
        return self  # pandas copies the name with the index

    @staticmethod
    def labels(partition: int, n_rows: int) -> pd.Index:
        """Label the rows of one partition. The labels sort in the order of the whole frame."""
        return pd.RangeIndex(
            partition * _MOST_IN_PARTITION, partition * _MOST_IN_PARTITION + n_rows
        )

    def name(self, label: int) -> str:
        """Name the row that is ``frame.partitions[partition].compute().iloc[position]``."""
        partition, position = divmod(int(label), _MOST_IN_PARTITION)
        unit = None if self.ids is None else self.ids.loc[label]
        of_unit = "" if pd.isna(unit) is True else f" (unit {quote(unit)})"
        return f"the row at position {position} of partition {partition}{of_unit}"


@dataclass(frozen=True, eq=False)
class Labels:
    """Rows of a table that the caller made, which have only their labels."""

    index: pd.Index
    title: str | None = None

    def find(self, position: int, column: Any = None) -> Cell:
        """Name a row by its label, and by its position too if labels repeat."""
        if isinstance(places := self.index.name, Places):
            return Cell(column, places.name(self.index[position]))
        name = f"{'line' if self.index.name == 'line' else 'row'} {quote(self.index[position])}"
        name += "" if self.index.is_unique else f" (position {position})"
        return Cell(column, name if self.title is None else f"{name} of {self.title}")


class Part(NamedTuple):
    """What one table contributes to rows that are made from it."""

    source: Source
    positions: Ints
    """For each new row, the position of the old row that it draws on, or -1 for none."""
    columns: Mapping[Any, Any]
    """The old name of each column that it supplies, by its new name."""


@dataclass(frozen=True, eq=False)
class Derived:
    """Rows that were made from other tables. Every row draws on at least one part."""

    parts: Sequence[Part]

    def find(self, position: int, column: Any = None) -> Cell:
        """Ask the part that supplied the column, or else the first that has the row."""
        parts = [part for part in self.parts if part.positions[position] >= 0]
        part = next((part for part in parts if column in part.columns), parts[0])
        return part.source.find(int(part.positions[position]), part.columns.get(column, column))


class Trace(str):
    """A table's `Source`, with the table as it was when the source was recorded.

    It is a string, and always the same one, because pandas writes ``attrs`` to Parquet as JSON,
    and keeps them through ``concat`` only if they are equal.
    """

    source: Source
    table: pd.DataFrame
    #: The column that carries this trace. It is set only where the labels are known to be right.
    column: Any

    def __new__(cls, source: Source, table: pd.DataFrame, column: Any = None) -> "Trace":
        """Record the `source` of a `table`."""
        trace = super().__new__(cls, "recurreg")
        trace.source, trace.table, trace.column = source, table, column
        return trace

    def __deepcopy__(self, memo: Any) -> "Trace":
        return self  # pandas copies attrs at every step

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # a pickled subset must not carry the whole table

    def describes(self, frame: pd.DataFrame) -> bool:
        """Tell whether the labels of `frame` still stand for the same rows.

        They do after filtering and sorting, but not after ``reset_index``, which keeps ``attrs``
        all the same. So a sample of rows is compared with the rows that had their labels.
        """
        if frame.index.dtype.kind != "i" or not len(frame):
            return False
        sample = frame.take(np.linspace(0, len(frame) - 1, _ROWS_COMPARED).astype(int))
        positions = self.table.index.get_indexer(sample.index)
        then, now = (dict(each.items()) for each in (self.table.take(positions), sample))
        shared = [name for name in now if name in then and now[name].dtype == then[name].dtype]
        return bool(
            shared and positions.min() >= 0 and all(now[name].equals(then[name]) for name in shared)
        )

    def at(self, index: pd.Index) -> Source:
        """Give the source of the rows that have these labels."""
        positions = self.table.index.get_indexer(index)
        known, others = Part(self.source, positions, {}), np.arange(len(index))
        return Derived([known, Part(Labels(index), others, {})])


def record_source(frame: pd.DataFrame, source: Source) -> None:
    """Note on a finished table, whose labels are distinct integers, where its rows came from."""
    snapshot = frame.copy(deep=False)
    snapshot.attrs = {}
    frame.attrs[SOURCE] = Trace(source, snapshot)


def traced(column: pd.Series, source: Source) -> pd.Series:
    """Note on a new column, numbered from 0, where its rows came from, and return it."""
    column.attrs = {SOURCE: Trace(source, pd.DataFrame(index=column.index), column.name)}
    return column


def find_cell(rows: pd.Series | pd.Index, position: int | np.integer[Any]) -> Cell:
    """Find where a value of a column came from. An index alone gives only the row's label."""
    if isinstance(rows, pd.Index):
        return Labels(rows).find(int(position))
    trace = rows.attrs.get(SOURCE)
    if not isinstance(trace, Trace) or trace.column is None:
        return Labels(rows.index).find(int(position), rows.name)
    cell = trace.at(rows.index).find(int(position), trace.column)
    return cell if rows.name == trace.column else Cell(rows.name, cell.row)
