"""From the text of a CSV or TSV file to a grid of cells."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from recurreg._base import Ints
from recurreg.data.files.decoding import as_utf8
from recurreg.data.files.grid import Cells, Grid
from recurreg.data.strings import in_one_piece, trimmed
from recurreg.errors import DataError, RecurregError, warn

_DELIMITERS = ",;\t|"
#: Arrow takes only an ASCII delimiter, so this one stands in for any other.
_STAND_IN = "\x1f"
_QUOTED = rb'"[^"]*+(?:""[^"]*+)*+'


def read_delimited(name: str, raw: bytes, encoding: str | None, sep: str | None) -> Grid:
    """Split a text file into cells."""
    data = as_utf8(name, raw, encoding)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", data, re.I):
        raise DataError(
            f"{name} is a web page or XML. Open it in a spreadsheet and save it as CSV."
        )
    if stated := re.match(rb'"?sep=(.)"?(?=[\r\n])', data):  # Excel's hint
        sep, data = sep or stated[1].decode(), data[stated.end() :]
    if sep is not None and (len(sep) != 1 or sep in '"\r\n\0'):
        raise RecurregError(f"sep={sep!r} must be one character, and not a quote or a line end.")
    head = _with_line_feeds(data[:100_000]).decode(errors="ignore")
    delimiter = sep or _find_delimiter(name, head)
    widths = Counter(len(row) for row in _first_rows(head, delimiter) if row) or Counter([1])
    mark = delimiter if delimiter.isascii() else _STAND_IN
    data = data if mark == delimiter else data.replace(delimiter.encode(), mark.encode())
    # An open quote on the last line swallows the empty line that is added here, and so shows.
    data = _without_padding(data, mark.encode()) + b"\n\n"
    parse = partial(_parse, mark=mark, width=widths.most_common(1)[0][0], most=max(widths) + 1)
    columns, n_fields = parse(data)
    lines = np.arange(1, len(n_fields) + 1)
    if len(lines) != data.count(b"\n"):  # a row has several lines, or lines end otherwise
        if b"\r" in data:
            columns, n_fields = parse(data := _with_line_feeds(data))
        continued = _continued_lines(name, data, mark.encode())
        lines = np.delete(np.arange(1, data.count(b"\n") + 1), continued - 1)
    if mark != delimiter:
        columns = [pc.replace_substring(each, mark, delimiter) for each in columns]
    return Grid(name, [Cells(trimmed(each)) for each in columns], lines, n_fields, delimiter)


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        rows.extend(islice(reader, 200))
    return rows


def _find_delimiter(name: str, head: str) -> str:
    """Choose the delimiter that splits the most lines into one number of fields."""
    tables = {}
    for delimiter in _DELIMITERS:
        rows = [row for row in _first_rows(head, delimiter) if len(row) > 1]
        if rows:
            width = max((times, width) for width, times in Counter(map(len, rows)).items())[1]
            tables[delimiter] = [row for row in rows if len(row) == width]
    if not tables:
        return ","
    best = max(tables, key=lambda each: (len(tables[each]), len(tables[each][0])))
    tied = [each for each, rows in tables.items() if len(rows) == len(tables[best])]
    # A title can put the wrong delimiter a few lines ahead of one that splits the header.
    rivals = [
        each
        for each, rows in tables.items()
        if each in tied
        or (len(rows) >= max(len(tables[best]) - 3, 2) and not re.search(r"\d", "".join(rows[0])))
    ]
    if len(rivals) == 1:
        return best
    clean = [each for each in rivals if not _leaves_delimiters(tables[each], rivals)]
    if len(clean) == 1:
        return clean[0]
    if len(tied) > 1:
        other = next(each for each in tied if each != best)
        warn(
            f"{name} can be split at {best!r} or at {other!r}. It is split at {best!r}; if that is "
            "wrong, pass sep=."
        )
    return best


def _leaves_delimiters(rows: list[list[str]], delimiters: list[str]) -> bool:
    """Tell whether most rows keep a delimiter in a cell. Commas in numbers or prose are fine."""
    stray = "|".join(
        r"(?<!\d),(?! )|,(?![\d ])" if each == "," else re.escape(each) for each in delimiters
    )
    return sum(any(re.search(stray, cell) for cell in row) for row in rows) > len(rows) / 2


def _without_padding(data: bytes, mark: bytes) -> bytes:
    """Remove spaces before an opening quote, since Arrow would take that quote for text."""
    start = rb"(?<![^\r\n" + re.escape(mark) + rb"])"
    if mark == b" ":  # columns that are lined up with spaces
        return re.sub(start + rb"(?: +|(" + _QUOTED + rb'"))', rb"\1", data)
    if b'"' not in data or b' "' not in data:  # the first search is much the quicker
        return data
    return re.sub(start + rb" *(" + _QUOTED + rb'"?)', rb"\1", data)


def _parse(data: bytes, mark: str, width: int, most: int) -> tuple[list[pa.Array], Ints]:
    """Give the columns, and each row's number of fields. Fields past the `most` are joined.

    Arrow reads the rows that have the usual `width`. It hands back the others, such as titles.
    """
    others: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        others[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=min(len(data) + 1, 2**30), column_names=names
        ),
        pyarrow.csv.ParseOptions(
            delimiter=mark,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string())
        ),
    )
    columns = [in_one_piece(column) for column in table.columns]
    n_fields = np.full(len(table) + len(others), width)
    if not others:
        return columns, n_fields
    # Python's reader limits the size of a field, which only an open quote would reach.
    rows = [next(csv.reader([text[:100_000]], delimiter=mark)) for text in others.values()]
    n_fields[list(others)] = [len(row) for row in rows]
    rows = [[*row[: most - 1], "".join(row[most - 1 :]), *[""] * (most - len(row))] for row in rows]
    columns += [pa.nulls(len(table), pa.string())] * (most - width)
    order = np.insert(
        np.arange(len(table)),
        np.array(list(others)) - np.arange(len(others)),
        len(table) + np.arange(len(others)),
    )
    return [
        pa.concat_arrays([column, pa.array([row[place] for row in rows], pa.string())]).take(order)
        for place, column in enumerate(columns)
    ], n_fields


def _continued_lines(name: str, data: bytes, mark: bytes) -> Ints:
    """Find the lines that begin inside quotes, and refuse a quote that was left open."""
    field = re.compile(rb'"(?<![^\n' + re.escape(mark) + rb']")' + _QUOTED[1:] + rb'(")?')
    field_end = re.compile(rb" *[\n" + re.escape(mark) + rb"]")
    continued: list[int] = []
    doubts, line, counted = [], 1, 0
    for match in field.finditer(data):
        if not (n_breaks := match[0].count(b"\n")):
            continue
        line, counted = line + data.count(b"\n", counted, match.start()), match.start()
        # A later quote that does not end a field belongs to some other text.
        if not match[1] or not field_end.match(data, match.end()):
            opening = match[0].split(b"\n")[0].decode()[:30]
            raise DataError(
                f"{name}, line {line}: the quote that opens {opening!r} is never closed, so the "
                "lines after it cannot be read. Close it or remove it."
            )
        continued += range(line + 1, line + n_breaks + 1)
        start, stop = data.rfind(b"\n", 0, match.start()) + 1, data.find(b"\n", match.end())
        n_marks = {each.count(mark) for each in data[start:stop].split(b"\n")}
        if len(n_marks) == 1 and match[0].count(mark) >= n_breaks * max(n_marks) > 0:
            doubts.append((line, line + n_breaks))
    for first, last in doubts[:1]:
        warn(
            f"{name}, line {first}: a quote opens here and closes on line {last}, so those lines "
            "are read as one row, although each looks like a row. If they are, remove the quotes."
        )
    return np.array(continued, dtype=np.intp)
