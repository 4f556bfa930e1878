"""What calamine does not pass on from an xlsx file.

It gives an empty cell for an error and for a formula with no result, rounds whole numbers of 16
digits or more, turns a date before 1900 into a time of day, and drops the zeros that pad a code.
Few workbooks have any of these, so the sheet's XML is parsed only if a quick search finds one.
"""

import io
import re
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from recurreg.data.days import DAY_ZERO
from recurreg.data.files.grid import Uncomputed

_SIGNS_OF_LOSS = [rb"<f[ />]", rb":f[ />]", rb"t=[\"']e[\"']", rb"v>-?\d{16,}<"]


class Padded(float):
    """A whole number that the sheet shows with leading zeros."""

    width: int


def restore_cells(rows: list[list[Any]], archive: ZipFile, title: str) -> None:
    """Mend the `rows` that calamine gave for the sheet called `title`, in place."""
    book = fromstring(archive.read("xl/workbook.xml"))
    sheet, widths = archive.read(_sheet_path(archive, book, title)), _padded_widths(archive)
    has_early_dates = b"v>-" in sheet and any(type(cell) is time for row in rows for cell in row)
    if not (widths or has_early_dates or any(re.search(each, sheet) for each in _SIGNS_OF_LOSS)):
        return
    day_zero = datetime(1904, 1, 1) if _is_set(book, "workbookPr", "date1904") else DAY_ZERO
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    zeros: dict[tuple[int, int], Uncomputed] = {}
    has_results = not _is_set(book, "calcPr", "fullCalcOnLoad")
    for row, place, cell in _cells(sheet):
        stored, formula, kind = cell.findtext("{*}v"), cell.find("{*}f"), cell.get("t", "n")
        value = rows[row][place] if row < len(rows) and place < len(rows[row]) else ""
        if formula is not None:
            text = Uncomputed(f"={formula.text or ''}")
            if value == "" and (stored is None or (not stored and kind != "str")):
                _put(rows, row, place, text)
            elif stored == "0":
                zeros[row, place] = text
            else:
                has_results = True
        if not stored:
            continue
        if kind == "e" or (kind == "n" and re.fullmatch(r"-?\d{16,}", stored)):
            _put(rows, row, place, stored)
        elif type(value) is time and stored.startswith("-"):
            _put(rows, row, place, day_zero + timedelta(seconds=round(float(stored) * 86_400)))
        elif type(value) is float and value.is_integer() and cell.get("s", "0") in widths:
            rows[row][place] = padded = Padded(value)
            padded.width = widths[cell.get("s", "0")]
    for (row, place), text in () if has_results else zeros.items():
        _put(rows, row, place, text)


def _sheet_path(archive: ZipFile, book: Element, title: str) -> str:
    sheet = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[title]
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): each.attrib["Target"] for each in links}
    target = targets[{name.rpartition("}")[2]: each for name, each in sheet.items()}["id"]]
    path = "xl/" + target.lstrip("/").removeprefix("xl/")
    return {each.replace("\\", "/").lower(): each for each in archive.namelist()}[path.lower()]


def _padded_widths(archive: ZipFile) -> dict[str, int]:
    """Give the number of digits of each cell style whose format is all zeros, such as 0000."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    widths = {
        each.get("numFmtId"): len(code)
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if re.fullmatch("00+", code := each.get("formatCode", ""))
    }
    formats = [each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(style): widths[each] for style, each in enumerate(formats) if each in widths}


def _is_set(book: Element, tag: str, option: str) -> bool:
    return any(each.get(option) in ("1", "true") for each in book.iterfind("{*}" + tag))


def _cells(sheet: bytes) -> Iterator[tuple[int, int, Element]]:
    """Give each cell with its row and column, from 0. One with no address follows the last."""
    row = 0
    for _, element in iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}row"):
            row, place = int(element.get("r", row + 1)), 0
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789")
                named = sum(
                    26**power * (ord(each) - 64) for power, each in enumerate(letters[::-1])
                )
                place = named or place + 1
                yield row - 1, place - 1, cell
            element.clear()


def _put(rows: list[list[Any]], row: int, place: int, value: Any) -> None:
    """Set a cell, which may lie outside the rows if calamine took it to be empty."""
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [""] * (place + 1 - len(rows[row]))
    rows[row][place] = value
