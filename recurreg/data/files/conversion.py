"""Deciding what each column of one file holds: numbers, yes and no, dates, durations or text."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from datetime import date, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recurreg._base import Bools, Floats
from recurreg.data.columns import and_others, describe, with_values
from recurreg.data.dates import WrittenDates, shared_order
from recurreg.data.files.grid import Cells, Uncomputed
from recurreg.data.numerals import Numerals
from recurreg.data.strings import all_match, could_begin_with, distinct, flags, lengths, without
from recurreg.errors import DataError, warn

BLANKS = frozenset({"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"})
_ID_NAME = re.compile(r"(?:^|[\W_])(?:id|serial|vin)(?:$|[\W_])", re.I)


class Column:
    """The cells under one name. It is text until one of the ``convert`` functions claims it.

    Parameters
    ----------
    cells : Cells
        The column, without its header.
    template : Series
        Any column with its name, labels and source, for messages.
    """

    def __init__(self, cells: Cells, template: pd.Series) -> None:
        self._cells, self._template = cells, template
        #: The numbers, dates or durations, once the column is converted.
        self.values: pd.Series | None = None
        #: The currency or unit that was written beside the numbers.
        self.unit = ""

    @cached_property
    def texts(self) -> pa.Array:
        """The cells as text, with nulls for every spelling of a blank."""
        return self._without(BLANKS)

    @cached_property
    def written(self) -> pd.Series:
        """The same texts as a Series, which a message can point into."""
        return self.holding(pd.arrays.ArrowExtensionArray(self.texts))

    def holding(self, values: Any) -> pd.Series:
        """Make a Series of `values` with this column's name, labels and source."""
        return with_values(self._template, values)

    def stored_as(self, *types: type) -> Bools:
        """Flag the cells of a workbook that have one of some types. True is not a number here."""
        if self._cells.values is None:
            return np.zeros(len(self._template), dtype=bool)
        codes, kinds = self._types
        return np.array([issubclass(each, types) and each is not bool for each in kinds])[codes]

    def stored(self, rows: Bools) -> list[Any]:
        """Give some cells of a workbook as they are stored."""
        return [] if self._cells.values is None else self._cells.values[rows].tolist()

    def as_text(self, keep: Collection[str]) -> pd.Series:
        """Give the column as text, in which each accented letter is stored in the one usual way."""
        texts = self._without(BLANKS.difference(keep)) if keep else self.texts
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            codes, labels = distinct(texts)
            composed = [unicodedata.normalize("NFC", each) for each in labels.to_pylist()]
            texts = pa.array(composed, pa.string()).take(pa.array(codes, mask=codes < 0))
        return self.holding(texts.to_pandas().array)

    @cached_property
    def _types(self) -> tuple[np.ndarray, np.ndarray]:
        every = np.ones(len(self._template), dtype=bool)
        return pd.factorize(np.array([*map(type, self.stored(every))], dtype=object))

    def _without(self, blanks: Collection[str]) -> pa.Array:
        texts = self._cells.texts
        if not could_begin_with(texts, "".join(each[0] for each in blanks)).any():
            return texts  # the usual case, which is much quicker to tell
        return without(texts, flags(pc.is_in(texts, pa.array(list(blanks), pa.string()))))


def convert_numbers(
    columns: list[Column], decimal: str | None, delimiter: str, for_command: bool
) -> None:
    """Convert the columns of numbers. Text that can be read only one way settles the rest.

    A number that a workbook stores as one is taken as it is, and has no say in reading text.
    """
    found = {}
    for column in columns:
        is_stored = column.stored_as(int, float)
        texts = without(column.texts, is_stored)
        numerals = Numerals.find(texts, decimal or ".,")
        if numerals and not _are_codes(texts, zeros_matter=not for_command):
            found[column] = numerals, is_stored
    votes = {numerals.marks for numerals, _ in found.values() if len(numerals.marks) == 1}
    for column, (numerals, is_stored) in found.items():
        mark = None
        if numerals.is_ambiguous:
            mark = min(votes) if len(votes) == 1 else _settle(column, numerals, delimiter)
        numbers = numerals.values(mark)
        numbers[is_stored] = column.stored(is_stored)
        column.values = column.holding(_whole_if_so(numbers, for_command))
        column.unit = numerals.unit


def convert_truths(columns: list[Column], words: Mapping[str, int]) -> None:
    """Convert the columns that hold only such `words` as yes and no."""
    for column in columns:
        if all_match(column.texts, "|".join(words)):
            places = pc.index_in(pc.utf8_lower(column.texts), pa.array(list(words)))
            column.values = column.holding(np.array(pa.array(words.values()).take(places)))


def convert_durations(columns: list[Column]) -> None:
    """Convert the columns of a workbook that are stored as durations."""
    for column in columns:
        # Under a day, a duration may be stored as a time of day.
        is_span = column.stored_as(timedelta, time)
        if column.stored_as(timedelta).any() and (is_span == flags(column.texts.is_valid())).all():
            spans = np.full(len(is_span), np.timedelta64("NaT", "us"))
            spans[is_span] = pd.to_timedelta([*map(str, column.stored(is_span))])
            column.values = column.holding(spans)


def convert_dates(columns: list[Column], dayfirst: bool | None) -> None:
    """Convert the columns of dates. A date that can be read only one way settles the rest."""
    found = {column: dates for column in columns if (dates := WrittenDates.find(column.written))}
    order = shared_order(list(found.values())) if dayfirst is None else dayfirst
    for column, dates in found.items():
        if dates.mixes_zones:
            continue  # it stays text, and is refused only if it is used as dates
        column.values = dates.read(order)
        _check_half_converted(column, dates)


def check_formulas(column: Column, is_needed: bool) -> None:
    """Refuse formulas that have no result in a column that is needed, and warn of any others."""
    if (is_formula := column.stored_as(Uncomputed)).any():
        message = (
            f"{describe(column.written, is_formula)}{and_others(is_formula)}, a formula whose "
            "result is not in the file. Open the workbook in a spreadsheet, recalculate it, and "
            "save it."
        )
        if is_needed:
            raise DataError(message)
        warn(message)


def check_rounded_ids(column: Column) -> None:
    """Warn of ids such as 1.23457E+17, which a spreadsheet has cut to their first digits."""
    if (
        _ID_NAME.search(str(column.written.name))
        and flags(pc.match_substring(column.texts, "E+")).any()
    ):
        pattern = r"^\d(?:[.,]\d{1,5})?E\+[12]\d$"
        if (is_cut := flags(pc.match_substring_regex(column.texts, pattern))).any():
            warn(
                f"{describe(column.written, is_cut)}{and_others(is_cut)}. A spreadsheet has "
                "rounded it, so different ids may look the same. Export that column again as text."
            )


def _check_half_converted(column: Column, dates: WrittenDates) -> None:
    """Warn of the traces of opening 03/01 and 25/01 in a spreadsheet that expects the other order.

    It makes a wrong date of the first, and leaves the second as text.
    """
    is_stored = column.stored_as(date)
    written = [day for day in dates.days if day and day.mark]
    stored = column.stored(is_stored)
    if (
        written
        and all(max(day.first, day.second) > 12 for day in written)
        and all(each.day <= 12 for each in stored)
        and len({each for each in stored if each.day != each.month}) > 2
    ):
        warn(
            f"{describe(column.written, is_stored)}, stored as a date, while every date past the "
            "12th of a month is text. The spreadsheet may have swapped day and month in the stored "
            "ones: check them against the original export."
        )


def _settle(column: Column, numerals: Numerals, delimiter: str) -> str:
    """Choose the decimal mark for a column such as 1,234 or 1.234, when no other column can."""
    has_mark = flags(pc.match_substring_regex(numerals.digits, "[.,]"))
    where = describe(column.written, has_mark)
    doubt = f"{where}, which has either three decimals or its thousands marked"
    if numerals.has(",") and delimiter != ",":
        raise DataError(f"{doubt}. Pass decimal=',' or decimal='.'.")
    if numerals.has(",") or delimiter == ";":
        warn(f"{doubt}. A point is taken as the decimal mark; if it is not, pass decimal=','.")
    return "."


def _are_codes(texts: pa.Array, zeros_matter: bool) -> bool:
    """Tell digits that must stay text: 007 beside 7, or serial numbers too long for a float."""
    sizes = lengths(texts)
    is_unusual = (could_begin_with(texts, "0") & (sizes > 1)) | (sizes > 15)
    if not (is_unusual & flags(texts.is_valid())).any() or not all_match(texts, r"-?\d+"):
        return False
    if zeros_matter:
        return True
    values = texts.drop_null().unique()
    return len(values.cast(pa.float64()).unique()) < len(values)


def _whole_if_so(numbers: Floats, nullable: bool) -> Any:
    """Make integers of whole numbers, however they were written."""
    is_blank = np.isnan(numbers)
    if is_blank.all() or not ((np.rint(numbers) == numbers) | is_blank).all():
        return numbers
    if max(np.nanmax(numbers), -np.nanmin(numbers)) >= 1e15:
        return numbers
    if nullable:
        return pd.arrays.IntegerArray(np.nan_to_num(numbers).astype(np.int64), is_blank)
    return numbers if is_blank.any() else numbers.astype(np.int64)
