"""Numbers written with a decimal point or comma, and perhaps with thousands apart."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from recurreg.data.columns import describe
from recurreg.errors import DataError, warn

_SPACERS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+"
    digits = rf"(?:{whole})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(
        rf"[+\N{{MINUS SIGN}}-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A
    )


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(
    texts: Mapping[int, pd.Series], decimal: str | None, delimiter: str
) -> dict[int, pd.Series]:
    """Convert the columns of numbers. Those that can be read only one way settle the rest."""
    distinct = {place: column.dropna().unique().tolist() for place, column in texts.items()}
    styles = {
        place: [mark for mark in decimal or _STYLES if all(map(_STYLES[mark].fullmatch, values))]
        for place, values in distinct.items()
    }
    votes, found = {marks[0] for marks in styles.values() if len(marks) == 1}, {}
    for place, marks in styles.items():
        column = texts[place]
        if len(marks) == 2 and any("," in each or "." in each for each in distinct[place]):
            marks = list(votes) if len(votes) == 1 else [_settle(column, delimiter)]
        if marks:
            table = str.maketrans(
                {**dict.fromkeys(f".,{_SPACERS}"), marks[0]: ".", "\N{MINUS SIGN}": "-"}
            )
            codes, values = pd.factorize(column)
            numbers = np.array([*(float(each.translate(table)) for each in values), np.nan])
            found[place] = pd.Series(numbers[codes], column.index, name=column.name)
    return found


def _settle(column: pd.Series, delimiter: str) -> str:
    """Decide for a column such as 1,234 or 1.234, when no other column can."""
    has_comma, has_point = (
        column.str.contains(mark, regex=False, na=False).to_numpy(bool) for mark in ",."
    )
    doubt = "which has either three decimals or its thousands marked"
    if has_comma.any() and delimiter != ",":
        raise DataError(f"{describe(column, has_comma)}, {doubt}. Pass decimal=',' or decimal='.'.")
    if has_comma.any() or delimiter == ";":
        warn(
            f"{describe(column, has_comma | has_point)}, {doubt}. A point is taken as the decimal "
            "mark; if it is not, pass decimal=','."
        )
    return "."
