"""Reading a delimited text file for the command."""

import codecs
import csv
import io
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from recurreg.errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_BLANKS = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"]
_TRUTHS = {"true": 1, "false": 0}


def read_delimited(path: Path, as_text: Collection[str] = ()) -> pd.DataFrame:
    """Read a CSV or TSV file with a header, indexed by line number so that errors can name it.

    The columns in `as_text` stay as they are spelt: the ids 1.1 and 1.10 are two units.
    """
    text = _decode(path)
    first_line = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = max(",;\t|", key=first_line.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    records = {}
    try:
        for cells in reader:
            if "".join(cells).strip():
                records[reader.line_num] = cells
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error
    if len(records) < 2:
        raise DataError(f"{path} has no rows. It needs a header line and a line for each row.")
    header_line = next(iter(records))
    names = [name.strip() for name in records.pop(header_line)]
    for line, cells in records.items():
        if len(cells) != len(names):
            raise DataError(
                f"{path}, line {line}: {len(cells)} fields, but the header on line {header_line} "
                f"has {len(names)}. Put the header first, and quote text that holds {delimiter!r}."
            )
    cells_by_row = pd.DataFrame(list(records.values()), pd.Index(list(records), name="line"))
    typed = [_typed(cells_by_row[place], name in as_text) for place, name in enumerate(names)]
    return pd.concat(typed, axis=1).set_axis(names, axis=1)


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    remedy = "Save it as CSV in UTF-8."
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: this is not UTF-8 text. {remedy}") from error
    if "\0" in text:
        raise DataError(f"{path} is not a text file in a known encoding. {remedy}")
    return text


def _typed(cells: pd.Series, is_text: bool) -> pd.Series:
    """Make numbers of a column when nothing is lost by it."""
    cells = cells.str.strip()
    cells = cells.mask(cells.isin(_BLANKS))
    if is_text:
        return cells
    filled = cells.dropna()
    if filled.str.lower().isin(_TRUTHS).all():
        return cells.str.lower().map(_TRUTHS)
    try:
        numbers = cells.astype(object).astype(float)
    except ValueError:
        return cells
    # Codes such as 007 and 7, or two serial numbers of 20 digits, must not become one.
    if filled.str.fullmatch(r"\d+").all() and numbers.nunique() < filled.nunique():
        return cells
    is_whole = filled.str.fullmatch(r"[+-]?\d{1,15}").all()
    return numbers.astype("Int64") if is_whole else numbers
