"""Finding the table in a grid: its header below any title, and its rows above any footer."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from recurreg._base import Ints
from recurreg.data.files.grid import Grid
from recurreg.data.numerals import is_numeral
from recurreg.data.strings import flags
from recurreg.errors import DataError, warn

#: A number, a date or a time, roughly: enough to tell a value from the name of a column.
_FIGURE = re.compile(r"\W*\d[\W\dT]*(?:[^\W\d_]{1,3}\W*)?|\d\d?\W*[^\W\d_]{3,}\W*\d{2,4}\b.*")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|totalt|suma|razem):?", re.I)
_REMARK = re.compile(r"```|# |\(\d+ rows?\b")


class NoRowsError(DataError):
    """A file is empty, or has only a header."""

    def __str__(self) -> str:
        return f"{self.args[0]} has no rows. It needs a header line and a line for each row."


def find_table(grid: Grid) -> tuple[list[str], Grid]:
    """Give the names of the columns, and a grid of just those columns and the rows of data."""
    used = np.flatnonzero(grid.n_filled(range(len(grid.columns))))
    start = _find_header(grid.rows(used[:200])) if len(used) > 1 else 0
    if len(used) < start + 2:
        raise NoRowsError(grid.file)
    (header,) = grid.rows(used[start : start + 1])
    _check_preamble(grid, used[:start], header, used[start])
    body = grid.take(used[start + 1 :])
    body = _without_units(_without_repeats(body, header))
    body = _without_footer(body, sum(map(bool, header)))
    if not len(body.lines):
        raise NoRowsError(grid.file)
    _refuse_ragged(body, header, grid.n_fields[used[start]], grid.lines[used[start]])
    kept = [
        (unicodedata.normalize("NFC", " ".join(name.split())), column)
        for name, column in zip(header, body.columns, strict=True)
        if name or column.texts.null_count < len(column.texts)
    ]
    return [name for name, _ in kept], replace(body, columns=[column for _, column in kept])


def _find_header(rows: list[list[str]]) -> int:
    """Find the header among the first rows: the row that has words above the columns of figures.

    Only columns that are usually filled count, so a note beside the table has no say.
    """
    is_filled = np.array([[bool(cell) for cell in row] for row in rows])
    is_figure = np.array([[bool(_FIGURE.fullmatch(cell)) for cell in row] for row in rows])
    lower = slice(len(rows) // 2, None)
    usual = is_filled[lower].mean(axis=0) >= 0.5
    numeric = usual & (2 * is_figure[lower].sum(axis=0) >= is_filled[lower].sum(axis=0))
    n_usual, n_figures = is_filled[:, usual].sum(axis=1), is_figure[:, usual].sum(axis=1)
    n_words = (is_filled & ~is_figure)[:, numeric].sum(axis=1)

    # A title has a cell or two. A header may lack a name, as above the index that pandas writes.
    lacks_one = (n_usual == usual.sum() - 1) & (n_usual > 0)
    lacks_first = lacks_one & ~is_filled[:, usual.argmax()] & (n_figures == 0)
    is_wide = (n_usual == usual.sum()) & (is_filled.sum(axis=1) > 1)
    is_wide |= lacks_first | (lacks_one & (n_usual > 1 + numeric.any()))
    is_wide |= (n_usual > 2) & (n_figures == 0)
    n_words += lacks_first & numeric[usual.argmax()]
    first_wide = int((is_wide & (n_figures < n_usual))[:30].argmax())

    # Export details can be as wide as the header, so any row before the data may challenge it.
    is_data = (n_usual == usual.sum()) & is_figure[:, numeric].all(axis=1)
    data_begin = np.flatnonzero((is_data[:-1] & is_data[1:])[first_wide:])
    last = first_wide + data_begin[0] if len(data_begin) else min(len(rows) - 2, 30)
    rivals = [
        row for row in range(last + 1) if not n_figures[row] and 2 * n_words[row] > numeric.sum()
    ]
    return max(
        [first_wide, *rivals],
        key=lambda row: (n_words[row], n_usual[row], -n_figures[row], is_filled[row].sum()),
    )


def _check_preamble(grid: Grid, skipped: Ints, header: list[str], start: int) -> None:
    """Warn if a line above the header is as full as a row of data, since it may be one."""
    for line, row in zip(grid.lines[skipped], grid.rows(skipped), strict=True):
        cells = [cell for cell, name in zip(row, header, strict=True) if name]
        if len(cells) > 2 and all(cells) and any(map(_FIGURE.fullmatch, cells)):
            warn(
                f"{grid.file}, line {line} is skipped, because line {grid.lines[start]} is taken "
                "as the header. If that is wrong, make the header the first line, in words."
            )
            return


def _without_repeats(body: Grid, header: list[str]) -> Grid:
    """Drop the copies of the header that come from joining exports end to end."""
    is_header = np.ones(len(body.lines), dtype=bool)
    for name, column in zip(header, body.columns, strict=True):
        is_header &= flags(pc.equal(column.texts, name) if name else column.texts.is_null())
        if not is_header.any():
            return body
    return body.take(np.flatnonzero(~is_header))


def _without_units(body: Grid) -> Grid:
    """Drop a row of units or dashes just below the header, with a warning."""
    if len(body.lines) < 2:
        return body
    for cell, below in zip(*body.rows(np.arange(2)), strict=True):
        is_unit = re.fullmatch(r"[(\[]\D+[)\]]", cell) or any(
            is_numeral(f"1 {each}") for each in (cell, cell.upper()) if not _FIGURE.fullmatch(each)
        )
        if cell.strip("-") and not (is_unit and _FIGURE.fullmatch(below)):
            return body
    warn(
        f"{body.file}, line {body.lines[0]} holds only units or dashes, so it is left out. If it "
        "is a row of the table, move it lower."
    )
    return body.take(np.arange(1, len(body.lines)))


def _without_footer(body: Grid, width: int) -> Grid:
    """Drop remarks and a row of totals from the last few lines, with a warning."""
    n_rows = len(body.lines)
    last = np.arange(max(n_rows - 10, 1), n_rows)
    rows = [[cell for cell in row if cell] for row in body.rows(last)]
    gaps = np.flatnonzero(body.lines[last] - body.lines[last - 1] > 1)
    n_kept = len(rows)
    while n_kept:
        label, *others = rows[n_kept - 1]
        if others:
            is_footer = _is_total(body, label, others)
        else:  # a sentence is a remark if an empty line parts it from the last full row
            is_apart = any(max(map(len, rows[gap:n_kept])) == 1 for gap in gaps[gaps < n_kept])
            is_footer = bool(_REMARK.match(label)) or (
                is_apart and width > 2 and label.count(" ") > 1
            )
        if not is_footer:
            break
        n_kept -= 1
    if n_kept == len(rows):
        return body
    warn(
        f"{body.file}, line {body.lines[last[n_kept]]}: {rows[n_kept][0][:40]!r} is taken as the "
        "start of a footer, which is left out. If it is a row of the table, move it higher."
    )
    return body.take(np.arange(last[n_kept]))


def _is_total(body: Grid, label: str, others: list[str]) -> bool:
    if not (_TOTAL.fullmatch(label) and all(map(_FIGURE.fullmatch, others))):
        return False
    # Total is also a brand of oil, which would be on other lines too.
    return sum(flags(pc.equal(each.texts, label)).sum() for each in body.columns) == 1


def _refuse_ragged(body: Grid, header: list[str], n_fields: int, header_line: int) -> None:
    """Refuse a row that lacks a named field, or has an extra one with something past the names."""
    width = max(place for place, name in enumerate(header, 1) if name)
    has_more = (body.n_fields > n_fields) & (body.n_filled(range(width, len(header))) > 0)
    if (is_ragged := has_more | (body.n_fields < width)).any():
        row = is_ragged.argmax()
        raise DataError(
            f"{body.file}, line {body.lines[row]}: {body.n_fields[row]} fields, but the header on "
            f"line {header_line} has {n_fields}. Complete or remove that line, and quote text that "
            f"holds {body.delimiter!r}."
        )
