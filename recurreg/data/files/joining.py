"""Putting the tables of several files end to end, when each was read in its own dialect."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from recurreg._base import Ints
from recurreg.data.columns import kind_of
from recurreg.data.dates import WrittenDates, read_dates
from recurreg.data.sources import FileLines, traced
from recurreg.data.strings import as_strings
from recurreg.data.table import LARGEST_EXACT, folded
from recurreg.errors import DataError, listing


@dataclass(frozen=True)
class FileColumn:
    """One file's part of a column."""

    values: pd.Series
    as_text: Callable[[], pd.Series] | None = None
    """Gives the column as it was written, in case another file has text in it."""
    unit: str = ""


@dataclass(frozen=True)
class FileTable:
    """The table in one file."""

    file: str
    columns: list[FileColumn]
    lines: Ints
    noun: str = "line"
    attrs: dict[Any, Any] = field(default_factory=dict)


def source_of(tables: Sequence[FileTable]) -> FileLines:
    """Give the file and line of each row of the joined table."""
    return FileLines(*zip(*((each.file, each.lines, each.noun) for each in tables), strict=True))


def join(tables: Sequence[FileTable]) -> list[pd.Series]:
    """Join columns by name, in any order and letter case. The first file gives the spelling."""
    keyed = [_by_name(table) for table in tables]
    for table, columns in zip(tables[1:], keyed[1:], strict=True):
        sides = [(keyed[0], columns, table.file), (columns, keyed[0], tables[0].file)]
        lacks = [
            f"{file} lacks {listing(names)}"
            for some, others, file in sides
            if (names := [some[key].values.name for key in some if key not in others and key[0]])
        ]
        if lacks:
            raise DataError(
                f"Files that are read as one need the same columns, but {', and '.join(lacks)}. "
                "Rename, add or remove columns until they match."
            )
    shared = [key for key in keyed[0] if all(key in columns for columns in keyed)]
    return [_join([columns[key] for columns in keyed], source_of(tables)) for key in shared]


def _by_name(table: FileTable) -> dict[tuple[str, int], FileColumn]:
    """Key each column by its name, and by how many earlier columns have that name."""
    seen: Counter[str] = Counter()
    columns = {}
    for column in table.columns:
        name = folded(column.values.name)
        columns[name, seen[name]] = column
        seen[name] += 1
    return columns


def _join(parts: list[FileColumn], source: FileLines) -> pd.Series:
    name = parts[0].values.name
    filled = [part for part in parts if part.values.notna().any()] or parts
    values = [_comparable(part.values) for part in filled]
    kinds = {(kind_of(each), getattr(each.dtype, "tz", None)) for each in values}
    units = {part.unit.casefold() for part in filled}
    is_alike = len(kinds) == 1 and len(units if "%" in units else units - {""}) <= 1
    if not is_alike:  # such as ids that are all digits in one file only
        values = [_as_text(part) for part in filled]
    elif any(each.dtype.kind in "iu" and each.abs().max() > LARGEST_EXACT for each in values):
        values = [each.convert_dtypes() for each in values]  # floats would round long ids
    placed = dict(zip(map(id, filled), values, strict=True))
    blank = values[0].iloc[:0]
    pieces = [placed.get(id(part), blank.reindex(range(len(part.values)))) for part in parts]
    column = traced(pd.concat(pieces, ignore_index=True).rename(name), source)
    if not is_alike and any(kind == "date" for kind, _ in kinds):
        dates = WrittenDates.find(column)  # another file may have day numbers
        column = column if dates is None else dates.read(None)
    return column


def _comparable(values: pd.Series) -> pd.Series:
    return read_dates(values, None).dt.as_unit("us") if kind_of(values) == "date" else values


def _as_text(part: FileColumn) -> pd.Series:
    """Spell a column. Dates are respelt year first, so that no other file decides their order."""
    if part.as_text is None or kind_of(part.values) == "date":
        return as_strings(part.values).to_pandas()
    return part.as_text()
