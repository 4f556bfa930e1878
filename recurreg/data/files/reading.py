"""Finding the table in a file, and the types of its columns."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from recurreg.data.columns import TRUTHS
from recurreg.data.dates import day_comes_first, looks_like_dates, read_dates
from recurreg.data.files.numbers import read_numbers
from recurreg.data.files.text import read_records
from recurreg.data.files.workbook import read_sheet
from recurreg.data.sources import FileLines, record_source
from recurreg.data.table import ANY_CASE, folded
from recurreg.errors import DataError, check_choice

_BLANKS = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}
_DATA_LIKE = re.compile(r"[\s\d.,:/+-]*\d[\s\d.,:/+-]*")


@dataclass(frozen=True)
class Reader:
    """The options of `read_table`; and for the command, which columns to leave nearly alone."""

    text: Collection[str] = ()
    keep: Collection[str] = ()
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sep: str | None = None
    sheet: str | None = None
    used: Collection[str] | None = None
    """If given, other columns stay text, and cannot make the file fail."""
    dated: Collection[str] | None = None
    """If given, only these may become dates; 007 is a number; and yes and no stay words."""

    def __call__(self, path: Path) -> pd.DataFrame:
        """Read a file, indexed by line number so that errors can name it."""
        check_choice("decimal", self.decimal, [None, ".", ","])
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == b"\xd0\xcf\x11\xe0":
            raise DataError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if signature == b"PAR1":
            frame = _read_parquet(path)
        else:
            is_workbook = signature == b"PK\x03\x04"
            records, delimiter = (
                (read_sheet(path, self.sheet), "")
                if is_workbook
                else read_records(path, self.encoding, self.sep)
            )
            frame = self._typed(*_table_in(records, path, delimiter), delimiter)
        frame.attrs[ANY_CASE] = True
        record_source(frame, FileLines([str(path)], [frame.index.to_numpy()]))
        return frame

    def _typed(self, names: list[str], cells: pd.DataFrame, delimiter: str) -> pd.DataFrame:
        def among(chosen: Collection[str] | None) -> set[int]:
            wanted = {*map(folded, names if chosen is None else chosen)}
            return {place for place, name in enumerate(names) if folded(name) in wanted}

        raw = {place: _tidied(cells[place]).rename(name) for place, name in enumerate(names)}
        texts = {
            place: raw[place].mask(raw[place].isin(_BLANKS))
            for place in among(self.used) - among(self.text)
        }
        texts = {
            place: each for place, each in texts.items() if not _are_codes(each, self.dated is None)
        }
        found = {
            place: _whole_if_so(each, self.dated is None)
            for place, each in read_numbers(texts, self.decimal, delimiter).items()
        }
        words = TRUTHS if self.dated is None else {"true": 1, "false": 0}
        for place in texts.keys() - found.keys():
            spelt = {str(each).lower() for each in texts[place].dropna().unique()}
            if spelt <= words.keys() - {"y", "n"}:
                found[place] = texts[place].str.lower().map(words)
        dated = [
            place
            for place in sorted((texts.keys() - found.keys()) & among(self.dated))
            if looks_like_dates(texts[place])
        ]
        order = (
            day_comes_first([texts[each] for each in dated])
            if self.dayfirst is None
            else self.dayfirst
        )
        found |= {place: read_dates(texts[place], order) for place in dated}

        blank = _BLANKS - set(self.keep)
        columns = [
            found[place] if place in found else each.mask(each.isin(blank)).infer_objects()
            for place, each in raw.items()
        ]
        return pd.concat(columns, axis=1).set_axis(names, axis=1)


def read_table(
    path: str | Path,
    *,
    text: Any = (),
    keep: Any = (),
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file as people save them.

    Titles above the header, empty rows and stray spaces are skipped. Numbers may have a decimal
    comma and thousands separators; yes/no and TRUE/FALSE become 1 and 0; and dates become dates.
    A column with leading zeros stays text. recurreg finds this table's columns in any letter case.

    Parameters
    ----------
    path : str or Path
    text : str or list of str, optional
        Columns to leave as text.
    keep : str or list of str, optional
        Spellings such as ``"NA"`` that are real values in a column of text, and not blanks.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, if no other date in the file shows.
    decimal : {None, ".", ","}
        The decimal mark, if no number in the file shows.
    encoding, sep : str, optional
        Of a text file. By default they are detected; a code page, with a warning.
    sheet : str, optional
        Of a workbook; by default, the largest.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If the file is ambiguous or ragged. The message names the line, and the option to pass.
    """
    text, keep = ([each] if isinstance(each, str) else each for each in (text, keep))
    frame = Reader(text, keep, dayfirst, decimal, encoding, sep, sheet)(Path(path))
    for name in {*map(folded, text)} - {*map(folded, frame.columns)}:
        raise DataError(
            f"text= names {name!r}, which is not a column of {path}. Check its spelling."
        )
    lines, frame = frame.index.to_numpy(), frame.reset_index(drop=True)
    record_source(frame, FileLines([str(path)], [lines]))
    return frame


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} is not a whole Parquet file ({error}). Save it again.") from error
    return frame.reset_index(drop=not any(frame.index.names)).rename(
        columns=lambda name: str(name).strip()
    )


def _table_in(
    records: dict[int, list[str]], path: Path, delimiter: str
) -> tuple[list[str], pd.DataFrame]:
    """Find the header, below any title, and the rows under it."""

    def filled(cells: list[str]) -> int:
        return sum(bool(each.strip()) for each in cells)

    lines = list(records)
    top = [records[line] for line in lines[:200]]
    widest = max((filled(cells) for cells in top), default=0)
    usual = Counter(map(len, top)).most_common(1)[0][0] if top else 0
    candidates = [
        place
        for place, cells in enumerate(top[:30])
        if filled(cells) >= max(min(widest, usual) - 1, min(widest, 2))
        and not all(_DATA_LIKE.fullmatch(each) for each in cells if each)
    ]
    # A title line such as "Exported, 2024-02-29" can be as wide as a narrow table.
    wordy = [place for place in candidates if not any(map(_DATA_LIKE.fullmatch, top[place]))]
    has_figures = any(_DATA_LIKE.fullmatch(each) for cells in top for each in cells)
    start = (
        wordy[0]
        if wordy and wordy[0] <= candidates[0] + 3 and wordy[0] + 1 < len(top) and has_figures
        else (candidates or [0])[0]
    )
    if has_figures and start + 1 in wordy and filled(top[start]) < filled(top[start + 1]) == usual:
        start += 1  # that was a row of headings over groups of columns
    if len(lines) < start + 2:
        raise DataError(f"{path} has no rows. It needs a header line and a line for each row.")
    header, rows = records[lines[start]], {}
    for line in lines[start + 1 :]:
        cells = records[line]
        if len(cells) != len(header):
            extra = header[len(cells) :] + cells[len(header) :]
            if "".join(extra).strip():
                raise DataError(
                    f"{path}, line {line}: {len(cells)} fields, but the header on line "
                    f"{lines[start]} has {len(header)}. Complete or remove that line, and quote "
                    f"text that holds {delimiter!r}."
                )
            cells = (cells + extra)[: len(header)]
        if cells != header:  # exports that are joined end to end repeat it
            rows[line] = cells
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="line"), range(len(header)), dtype=object
    )
    names = [" ".join(name.split()) for name in header]
    kept = [place for place, name in enumerate(names) if name or "".join(frame[place]).strip()]
    return [names[place] for place in kept], frame[kept].set_axis(range(len(kept)), axis=1)


def _tidied(cells: pd.Series) -> pd.Series:
    return pd.Series([each.strip() or None for each in cells.tolist()], cells.index, dtype=object)


def _are_codes(column: pd.Series, zeros_matter: bool) -> bool:
    """Codes such as 007 and 7, or two serial numbers of 20 digits, must not become one number."""
    values = column.dropna().unique().tolist()
    if not all(each.isascii() and each.isdigit() for each in values):
        return False
    if zeros_matter:
        return any(len(each) > 15 or (each[0] == "0" and len(each) > 1) for each in values)
    return len({*map(float, values)}) < len(values)


def _whole_if_so(numbers: pd.Series, is_plain: bool) -> pd.Series:
    """Make integers of whole numbers, however they were written."""
    filled = numbers.dropna()
    if not ((filled % 1 == 0) & (filled.abs() < 1e15)).all() or not len(filled):
        return numbers
    if is_plain:
        return numbers.astype("int64") if len(filled) == len(numbers) else numbers
    return numbers.astype("Int64")
