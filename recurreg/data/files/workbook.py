"""From an xlsx workbook to records of cells."""

import re
import warnings
from datetime import date
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from recurreg.errors import DataError, quote, suggest, warn


def read_sheet(path: Path, sheet: str | None) -> dict[int, list[str]]:
    """Give the cells of each row that has any, as text, by row number."""
    import openpyxl  # it takes a fifth of a second to import

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles it skips
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            pages = [
                each
                for each in book.worksheets
                if each.title == sheet or (not sheet and each.sheet_state == "visible")
            ]
            found = {page.title: records for page in pages if (records := _records(page))}
        except (BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
            raise DataError(
                f"{path} is not a whole xlsx workbook ({error}). Save it again."
            ) from error
    if sheet and not pages:
        raise DataError(f"{path} has no sheet {quote(sheet)}. {suggest(sheet, book.sheetnames)}")
    name = max(found, key=lambda title: sum(map(len, found[title].values())), default=None)
    if len(found) > 1:
        warn(
            f"{path} has several sheets; the largest, {quote(name)}, is read. To choose, pass "
            "sheet=."
        )
    return {} if name is None else found[name]


def _records(page: Any) -> dict[int, list[str]]:
    page.reset_dimensions()  # some writers state them wrongly
    rows = {number: [*map(_as_text, row)] for number, row in enumerate(page.iter_rows(), 1)}
    width = max(map(len, rows.values()), default=0)
    return {
        number: cells + [""] * (width - len(cells))
        for number, cells in rows.items()
        if "".join(cells).strip()
    }


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float):
        return f"{value:.17e}"  # so that no one takes 1.234 for a thousand
    return "" if value is None else str(value)
