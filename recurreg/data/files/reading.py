"""Reading a table from one file or several."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recurreg.data.files import conversion, parquet, workbook
from recurreg.data.files.conversion import Column
from recurreg.data.files.delimited import read_delimited
from recurreg.data.files.grid import Grid
from recurreg.data.files.joining import FileColumn, FileTable, join, source_of
from recurreg.data.files.layout import NoRowsError, find_table
from recurreg.data.files.opening import read_bytes
from recurreg.data.sources import FileLines, record_source, traced
from recurreg.data.table import ANY_CASE, folded
from recurreg.errors import DataError, RecurregError, check_choice, warn

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
_TRUE_AND_FALSE = {"true": 1, "false": 0}
_YES_AND_NO = {"yes": 1, "no": 0}


@dataclass(frozen=True)
class Reader:
    """The options of `read_table`, and two more that let the command convert only what it uses."""

    text: Collection[str] = ()
    keep: Collection[str] = ()
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sep: str | None = None
    sheet: str | None = None
    used: Collection[str] | None = None
    """If given, other columns stay text, so that they cannot make the file fail."""
    dated: Collection[str] | None = None
    """If given, only these columns may become dates. Also 007 is a number, and yes and no stay."""

    def __call__(self, paths: Paths, by_line: bool = True) -> pd.DataFrame:
        """Read files as one table. With `by_line`, a lone file's rows are labelled by line."""
        check_choice("decimal", self.decimal, [None, ".", ","])
        tables = self._read_all([paths] if isinstance(paths, str | PathLike) else paths)
        columns = join(tables) if len(tables) > 1 else [each.values for each in tables[0].columns]
        frame = pd.DataFrame({place: each.array for place, each in enumerate(columns)})
        frame.columns = [each.name for each in columns]
        if len(tables) == 1:
            frame.attrs = tables[0].attrs
            if by_line and tables[0].noun == "line":
                frame.index = pd.Index(tables[0].lines, name="line")
        frame.attrs[ANY_CASE] = True
        record_source(frame, source_of(tables))
        return frame

    def _read_all(self, paths: Iterable[str | PathLike[str]]) -> list[FileTable]:
        """Read each file. One with no rows, such as a quiet month's, is allowed among others."""
        tables, empty = [], []
        for path in paths:
            try:
                tables.append(self._read(Path(path)))
            except NoRowsError as error:
                empty.append(error)
        if not tables:
            raise empty[0] if empty else RecurregError("The list of files is empty. Name one.")
        for each in empty:
            warn(f"{each.args[0]} has no rows. If it should have some, export it again.")
        return tables

    def _read(self, path: Path) -> FileTable:
        name, content = read_bytes(path)
        if content.startswith(parquet.SIGNATURE):
            frame = parquet.read_parquet(name, content)
            columns = [FileColumn(column) for _, column in frame.items()]
            return FileTable(name, columns, np.arange(1, len(frame) + 1), "record", frame.attrs)
        if content.startswith(workbook.SIGNATURES):
            grid = workbook.read_sheet(name, content, self.sheet)
        else:
            grid = read_delimited(name, content, self.encoding, self.sep)
        names, body = find_table(grid)
        return FileTable(name, self._convert(names, body), body.lines)

    def _convert(self, names: list[str], body: Grid) -> list[FileColumn]:
        template = pd.Series(np.zeros(len(body.lines)))
        source = FileLines([body.file], [body.lines], ["line"])
        columns = [
            Column(cells, traced(template.rename(name), source))
            for name, cells in zip(names, body.columns, strict=True)
        ]

        def among(chosen: Collection[str] | None) -> list[Column]:
            wanted = {*map(folded, names if chosen is None else chosen)}
            return [each for each in columns if folded(each.written.name) in wanted]

        used, as_text, dated = among(self.used), among(self.text), among(self.dated)

        def unconverted() -> list[Column]:
            return [each for each in used if each.values is None and each not in as_text]

        for column in used:
            conversion.check_formulas(column, is_needed=self.used is not None)
            conversion.check_rounded_ids(column)
        for_command = self.dated is not None
        conversion.convert_numbers(unconverted(), self.decimal, body.delimiter, for_command)
        conversion.convert_truths(
            unconverted(), _TRUE_AND_FALSE | ({} if for_command else _YES_AND_NO)
        )
        conversion.convert_durations(unconverted())
        conversion.convert_dates([each for each in unconverted() if each in dated], self.dayfirst)
        return [
            FileColumn(each.as_text(self.keep))
            if each.values is None
            else FileColumn(each.values, partial(each.as_text, self.keep), each.unit)
            for each in columns
        ]


def read_table(
    path: Paths,
    *,
    text: Any = (),
    keep: Any = (),
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read a table from a text file, a workbook or a Parquet file, as people save them.

    The format is told from the content: CSV, TSV, xlsx, xls, ods or Parquet, which may be
    compressed as gz, xz, bz2 or zip. Titles above the header, empty rows and stray spaces are
    skipped. Numbers may have a decimal comma, thousands separators, and a currency or unit. Yes
    and no become 1 and 0, and dates become dates. A column with leading zeros stays text.

    The rest of recurreg finds this table's columns in any letter case, and names its rows in
    messages by their file and line.

    Parameters
    ----------
    path : str, Path, or list of them
        The file, or ``"-"`` for standard input. Several files with the same columns are read as
        one table. Each may have its own format, delimiter, decimal mark and order of dates.
    text : str or list of str, optional
        Columns to leave as text.
    keep : str or list of str, optional
        Spellings such as ``"NA"`` that are real values in a column of text, and not blanks.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. It is needed only if no date in the file shows the order.
    decimal : {None, ".", ","}
        The decimal mark. It is needed only if no number in the file shows which it is.
    encoding : str, optional
        The encoding of a text file. By default it is detected, with a warning for a code page.
    sep : str, optional
        The delimiter of a text file. By default it is detected.
    sheet : str, optional
        The sheet of a workbook. By default it is the largest.

    Returns
    -------
    DataFrame
        The rows in the order of the files, numbered from 0.

    Raises
    ------
    DataError
        If a file is ambiguous, ragged or damaged, or has a quote that is never closed. The message
        names the line, and the option to pass if there is one.

    See Also
    --------
    from_logs : Make model rows from a table of units and a repair log.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "repairs.csv")
    ...     _ = path.write_text("Pump;Date;Cost\n007;3. Okt 2025;1.200,50 EUR\n")
    ...     read_table(path)
      Pump       Date    Cost
    0  007 2025-10-03  1200.5
    """
    text, keep = ([each] if isinstance(each, str) else each for each in (text, keep))
    frame = Reader(text, keep, dayfirst, decimal, encoding, sep, sheet)(path, by_line=False)
    for name in text:
        if folded(name) not in map(folded, frame.columns):
            raise DataError(
                f"text= names {name!r}, which is not a column of {path}. Check its spelling."
            )
    return frame
