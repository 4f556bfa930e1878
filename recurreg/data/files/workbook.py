"""From a sheet of an Excel or OpenDocument workbook to a grid of cells."""

import io
import re
from datetime import date
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import ZipFile

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from recurreg.data.files.grid import Cells, Grid
from recurreg.data.files.opening import DAMAGED, ZIP
from recurreg.data.files.xlsx import Padded, restore_cells
from recurreg.data.strings import trimmed
from recurreg.errors import DataError, RecurregError, listing, quote, suggest, warn

#: How xlsx, xlsb and ods files begin, and how xls files and encrypted workbooks do.
SIGNATURES = (ZIP, b"\xd0\xcf\x11\xe0")


def read_sheet(name: str, content: bytes, title: str | None) -> Grid:
    """Read the sheet with this `title`, or else the largest."""
    try:
        sheet = _choose_sheet(name, CalamineWorkbook.from_filelike(io.BytesIO(content)), title)
        rows = [] if sheet is None else sheet.to_python(skip_empty_area=False)
        if sheet is not None and content.startswith(ZIP):
            with ZipFile(io.BytesIO(content)) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    restore_cells(rows, archive, sheet.name)
                elif "content.xml" in archive.namelist():
                    _check_ods_formulas(name, archive.read("content.xml"))
    except RecurregError:
        raise
    except PasswordError as error:
        raise DataError(f"{name} is encrypted. Save it without a password.") from error
    except (CalamineError, KeyError, OverflowError, ParseError, *DAMAGED) as error:
        raise DataError(f"{name} is not a whole workbook ({error}). Save it again.") from error
    values = np.full((len(rows), max(map(len, rows), default=0)), "", dtype=object)
    for place, row in enumerate(rows):
        values[place, : len(row)] = row
    columns = [
        Cells(trimmed(pa.array([*map(_as_text, column)], pa.string())), column)
        for column in values.T
    ]
    return Grid(name, columns, np.arange(1, len(rows) + 1), np.full(len(rows), len(columns)))


def _choose_sheet(name: str, book: CalamineWorkbook, title: str | None) -> CalamineSheet | None:
    if title:
        if title not in book.sheet_names:
            hint = suggest(title, book.sheet_names)
            raise DataError(f"{name} has no sheet {quote(title)}. {hint}")
        return book.get_sheet_by_name(title)
    sheets = [
        sheet
        for each in book.sheets_metadata
        if each.visible == SheetVisibleEnum.Visible and each.typ == SheetTypeEnum.WorkSheet
        if (sheet := book.get_sheet_by_name(each.name)).height
    ]
    if len(sheets) < 2:
        return sheets[0] if sheets else None
    largest = max(
        sheets, key=lambda each: sum(cell != "" for row in each.to_python() for cell in row)
    )
    others = listing(each.name for each in sheets if each is not largest)
    warn(
        f"{name} has several sheets. The largest, {quote(largest.name)}, is read, and not "
        f"{others}. To choose, pass sheet=."
    )
    return largest


def _check_ods_formulas(name: str, xml: bytes) -> None:
    for cell in re.finditer(rb"<table:table-cell [^>]*table:formula=[^>]*", xml):
        if b"value-type=" not in cell[0]:
            warn(
                f"{name} has formulas whose results are not in the file, so they are read as "
                "blanks. Open it in a spreadsheet, recalculate it, and save it."
            )
            return


def _as_text(value: Any) -> str:
    """Write a cell for a column that stays text. Dates are written in the one unambiguous way."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Padded):
        return f"{value:0{value.width}.0f}"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    return value.isoformat() if isinstance(value, date) else str(value)
