"""A statsmodels summary that escapes names from the data in every output format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from recurreg.errors import printable

_WIDTH = 78
_HTML_STYLE = "border-spacing: 0.8em 0.1em; margin-bottom: 1em; text-align: right"
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#%&_{}"}
    # statsmodels deletes two dollar signs in a row, even escaped ones, so we write none.
    | {"$": r"\textdollar{}", "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "]": "{]}"}  # after a line break, a bracket would be read as its argument
)


@dataclass(frozen=True)
class Panel:
    """One table of a summary, as text, with a label at the start of each row."""

    rows: Sequence[Sequence[str]]
    headers: Sequence[str] | None = None
    aligns: str = "r"

    def printable(self) -> "Panel":
        """Escape any control characters that came with labels from the data."""
        rows = [[*map(printable, row)] for row in self.rows]
        return Panel(rows, self.headers and [*map(printable, self.headers)], self.aligns)

    @classmethod
    def of_facts(cls, left: dict[str, str], right: dict[str, str]) -> "Panel":
        """Set two lists of labelled values side by side."""
        height = max(len(left), len(right))
        one, other = (
            [*((f"{label}:", value) for label, value in side.items()), *[("", "")] * height]
            for side in (left, right)
        )
        return cls(
            [(*one[row], "  " + other[row][0], other[row][1]) for row in range(height)], None, "rlr"
        )

    @classmethod
    def of_numbers(cls, frame: pd.DataFrame, formats: Sequence[Callable[[float], str]]) -> "Panel":
        """Format each column of `frame` with its function."""
        rows = [
            [str(label), *(show(value) for show, value in zip(formats, values, strict=True))]
            for label, *values in frame.itertuples()
        ]
        return cls(rows, list(frame.columns))

    @classmethod
    def of_coefficients(cls, table: pd.DataFrame) -> "Panel":
        """Format a `coefficient_table`. A z statistic or p-value that is NaN is left blank."""

        def unless_nan(show: Callable[[float], str]) -> Callable[[float], str]:
            return lambda value: "" if np.isnan(value) else show(value)

        tests = [unless_nan("{:.3f}".format), unless_nan(p_value)]
        return cls.of_numbers(table, [number, number, *tests, number, number])


class Summary(summary.Summary):
    """A title, some tables and notes, which can be written as text, HTML, LaTeX or CSV.

    The ``summary`` method of a fit returns one. It extends the summary of statsmodels.

    Parameters
    ----------
    title : str
        The heading above the first table.
    panels : sequence of Panel
        The tables, with their cells already formatted as text.
    notes : sequence of str
        The paragraphs below the tables.
    """

    def __init__(self, title: str, panels: Sequence[Panel], notes: Sequence[str]) -> None:
        super().__init__()
        self._title, self._panels = printable(title), [each.printable() for each in panels]
        #: The notes that follow the tables.
        self.notes = notes = [printable(note.replace("\n", " ")) for note in notes]
        self.tables = self._tables(str)
        lines = (line for note in notes for line in textwrap.wrap(note, _WIDTH))
        self.extra_txt = "\n".join(lines) or None

    def __repr__(self) -> str:
        return self.as_text()

    def titled(self, title: str | None) -> "Summary":
        """Copy the summary under another title.

        Parameters
        ----------
        title : str or None
            The new title. None keeps the present one.

        Returns
        -------
        Summary
            The copy.
        """
        return Summary(title or self._title, self._panels, self.notes)

    def as_csv(self) -> str:
        """Write the summary as CSV, escaping any text that a spreadsheet would run as a formula."""
        buffer = io.StringIO()
        lines = [[self._title]]
        for panel in self._panels:
            lines += [*([["", *panel.headers]] if panel.headers else []), *map(list, panel.rows)]
        lines += [[note] for note in self.notes]
        csv.writer(buffer, lineterminator="\n").writerows(
            [as_cell(cell.strip()) for cell in line] for line in lines
        )
        return buffer.getvalue()

    def as_html(self) -> str:
        """Write the summary as HTML tables."""
        tables = [
            table.as_html().replace("<table ", f'<table style="{_HTML_STYLE}" ', 1)
            for table in self._tables(html.escape)
        ]
        return "\n".join([*tables, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])

    def as_latex(self) -> str:
        """Write the summary as LaTeX tables, which need the booktabs package."""

        def escape(text: str) -> str:
            return text.translate(_LATEX)

        tables = [each.as_latex_tabular(replacements={}) for each in self._tables(escape, False)]
        title = f"\\begin{{center}}\\textbf{{{escape(self._title)}}}\\end{{center}}"
        return "\n\n".join([title, *tables, *map(escape, self.notes)])

    def _tables(self, escape: Callable[[str], str], titled: bool = True) -> list[SimpleTable]:
        needed = [_column_widths(panel) for panel in self._panels]
        width = max(_WIDTH, *(sum(widths) + len(widths) - 1 for widths in needed))
        tables: list[SimpleTable] = []
        for panel, widths in zip(self._panels, needed, strict=True):
            spare = width - sum(widths) - len(widths) + 1
            widened = [0] if panel.headers else [1, 3]
            for place, column in enumerate(widened):
                widths[column] += (spare + place) // len(widened)
            text_format = {"colwidths": widths, "data_aligns": panel.aligns, "header_align": "r"}
            tables.append(
                SimpleTable(
                    [[escape(cell) for cell in row[1:]] for row in panel.rows],
                    headers=panel.headers and [escape(cell) for cell in panel.headers],
                    stubs=[escape(row[0]) for row in panel.rows],
                    title=escape(self._title) if titled and not tables else "",
                    txt_fmt=text_format,
                    ltx_fmt={"data_aligns": panel.aligns, "header_align": "r"},
                )
            )
        return tables


def _column_widths(panel: Panel) -> list[int]:
    if panel.headers is None:
        return [max(map(len, column)) for column in zip(*panel.rows, strict=True)]
    columns = zip(["", *panel.headers], *panel.rows, strict=True)
    return [max(9, 1 + max(map(len, column))) for column in columns]


def interval_headers(alpha: float) -> list[str]:
    """Return the column headers of a confidence interval, such as ``[0.025`` and ``0.975]``."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def as_cell(text: str) -> str:
    """Put an apostrophe before non-numeric text that a spreadsheet would run as a formula."""
    is_number = re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?%?", text)
    return f"'{text}" if text.lstrip(" ").startswith(tuple("=+-@\t\r")) and not is_number else text


def number(value: float) -> str:
    """Format a number with four decimals, or in scientific notation if it is tiny or huge."""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def readable(value: float, digits: int = 3) -> str:
    """Write a number for a sentence, with no exponent: 48,793 or 12.3 or 0.00012.

    A whole part is kept in full. Decimals are added up to so many significant `digits`.
    """
    if not 1e-9 < abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def ratio(value: float) -> str:
    """Format a ratio as `number` does, but write one very close to 1 as, say, ``1+2.0e-05``."""
    return f"1{value - 1:+.1e}" if 0 < abs(value - 1) < 1e-4 else number(value)


def p_value(value: float) -> str:
    """Show a p-value to three decimals."""
    return "<0.001" if value < 0.0005 else f"{value:.3f}"
