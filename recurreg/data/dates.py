"""Dates in the usual spellings, with no silent guess at the order of day and month."""

import re

import numpy as np
import pandas as pd

from recurreg.data.columns import blanks, describe, kind_of, refuse
from recurreg.errors import DataError

_ZONE = r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)"
_CLOCK = rf"(?P<clock>[T ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:{_ZONE})?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_LAST = re.compile(
    rf"(?P<one>\d\d?)(?P<mark>[-/.])(?P<two>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d){_CLOCK}", re.I
)
_PLAIN = re.compile(
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/, ]*\d{{2,4}}"
    rf"|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{2,4}}){_CLOCK}",
    re.I,
)


def looks_like_dates(column: pd.Series) -> bool:
    """Tell whether a column of text is spelt as dates throughout. 1.2.10 is a version."""
    values = column.dropna().unique()

    def is_date(text: str) -> bool:
        match = _YEAR_LAST.fullmatch(text)
        return bool(
            _PLAIN.fullmatch(text)
            or (match and (match["mark"] == "/" or len(match["year"]) == 4 or len(text) >= 8))
        )

    return len(values) > 0 and all(map(is_date, values))


def day_comes_first(texts: list[pd.Series]) -> bool | None:
    """Let any date that can be read only one way settle the order for all the columns."""
    matches = [
        m
        for column in texts
        for each in column.dropna().unique()
        if (m := _YEAR_LAST.fullmatch(str(each).strip()))
    ]
    orders = {int(m["one"]) > 12 for m in matches if max(int(m["one"]), int(m["two"])) > 12}
    if not orders and matches and all(m["mark"] == "." for m in matches):
        return True  # no country writes the month first with dots
    return orders.pop() if len(orders) == 1 else None


def read_dates(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Read dates, or text that spells them; blanks are NaT. Times with offsets come in UTC."""
    if kind_of(column) == "date":
        return (
            column
            if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M"
            else pd.to_datetime(column.astype(object))
        )
    codes, values = pd.factorize(column.mask(blanks(column)))
    texts = [str(each).strip() for each in values]
    dayfirst = day_comes_first([column]) if dayfirst is None else dayfirst
    for place, text in enumerate(texts):
        if match := _YEAR_LAST.fullmatch(text):
            one, two, year = map(int, match.group("one", "two", "year"))
            if dayfirst is None and one != two:
                raise DataError(
                    f"{describe(column, codes == place)}, and the dates do not show whether the "
                    "day or the month comes first. Pass dayfirst=True or dayfirst=False."
                )
            day, month = (one, two) if dayfirst else (two, one)
            year += 0 if year > 99 else 2000 if year < 69 else 1900  # as strptime has it
            texts[place] = (
                f"{year}-{month:02}-{day:02}{match['clock'] or ''}" if month <= 12 else ""
            )
        elif not (_PLAIN.fullmatch(text) or re.fullmatch(r"(19|20)\d{6}", text)):
            texts[place] = ""
    is_zoned = any(re.search(rf":\d\d(\.\d+)?{_ZONE}$", each) for each in texts)
    spelt = pd.Series([*texts, ""], dtype=object)
    dates = pd.to_datetime(spelt, format="ISO8601", errors="coerce", utc=is_zoned)
    if (others := dates.isna() & (spelt != "")).any():
        dates = pd.to_datetime(spelt, format="mixed", errors="coerce", utc=is_zoned)
        # pandas would read 2024-13-01 as year, day and month.
        dates = dates.mask(others & spelt.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)\D"))
    dates = dates.dt.as_unit("us").take(codes).set_axis(column.index).rename(column.name)
    refuse(
        column,
        dates.isna().to_numpy() & (codes >= 0),
        "Write dates as 2024-02-29, or check dayfirst=.",
    )
    return dates
