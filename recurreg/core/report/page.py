"""The HTML of the report. Every name from the data passes through `escape`.

A section is a function that yields pieces of HTML. It is called only when the page is written, and
is left out if it yields nothing.
"""

import base64
import io
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from recurreg.errors import RecurregError, printable
from recurreg.tables import number, p_value

Section = Callable[[], Iterable[str]]

#: The size of the main chart, in inches.
_CHART = (8, 3.1)

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 50rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7em; line-height: 1.25; margin-bottom: 0.3em }
h2 { font-size: 1.3em; border-bottom: 1px solid #ccc; margin-top: 1.8em }
h1, h2, h3 { break-after: avoid }
li { margin: 0.35em 0 }
ul { padding-left: 1.2em }
img { max-width: 100%; display: block; margin: 1em 0 }
section { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1em 0 }
th, td { padding: 0.15em 0.6em; text-align: right; white-space: nowrap }
tr > :first-child { text-align: left; padding-left: 0 }
tr { border-bottom: 1px solid #e4e4e4; break-inside: avoid }
caption { text-align: left; color: #555; white-space: nowrap }
.plain { width: 100% }
.plain th { white-space: normal; vertical-align: bottom; line-height: 1.25 }
.plain td:first-child { white-space: normal; min-width: 5em }
.plain tr > :last-child { padding-right: 0 }
.stressed tbody tr:last-child { font-weight: 600; color: #00654a }
.figures { display: flex; flex-wrap: wrap; gap: 0.7em; margin: 1em 0 }
.figures div { flex: 1 1 9em; border: 1px solid #9fd3c3; border-radius: 6px; background: #f1faf7;
               padding: 0.6em 0.9em }
.figures b { display: block; font-size: 1.9em; line-height: 1.2; color: #00654a }
.aside { color: #555; font-size: 0.92em }
.warning { border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.4em 0.8em }
.appendix { font-size: 0.9em; margin-top: 3em }
@media screen and (max-width: 34rem) {
  body { margin: 1rem auto }
  h1 { font-size: 1.4em }
  .plain { font-size: 0.8em }
  .plain th { font-size: 0.9em }
  .optional { display: none }
  .plain th, .plain td { padding-inline: 0.35em }
}
@page { margin: 16mm }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0 }
  section { overflow: visible }
  .front section, table, .warning { break-inside: avoid }
  .front section:first-child { break-inside: auto }
  .appendix { break-before: page; margin-top: 0 }
  .appendix img { max-height: 22cm; max-width: 85%; object-fit: contain }
}
"""

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{basis}
<main class="front">
{front}
</main>
<div class="appendix">
<h2>Appendix: the statistics</h2>
<p>{method}: <code>{formula}</code></p>
{appendix}
</div>
</body>
</html>
"""


def write(
    title: str,
    basis: str,
    front: Mapping[str, Section],
    method: str,
    formula: str | None,
    appendix: Mapping[str, Section],
) -> str:
    """Make each of the titled sections, and join them into one page."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        first, second = (
            "\n".join(_section(tag, title, make) for title, make in sections.items())
            for tag, sections in [("h2", front), ("h3", appendix)]
        )
    return _PAGE.format(
        title=_text(title),
        style=_STYLE,
        basis=paragraph(basis, "aside"),
        front=first,
        method=_text(method),
        formula=_text(formula or "from arrays"),
        appendix=second,
    )


def _section(tag: str, title: str, make: Section) -> str:
    """Make one section. Its warnings are shown in it, and so is the reason if it fails."""
    parts: list[str] = []
    problems = []
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            parts.extend(make())
        except RecurregError as error:
            problems.append(f"Not shown: {error}")
    problems += dict.fromkeys(
        str(each.message) for each in caught or [] if "Glyph" not in str(each.message)
    )
    parts += map(warning, problems)
    return "\n".join([f"<section><{tag}>{title}</{tag}>", *parts, "</section>"]) if parts else ""


def paragraph(text: str, style: str | None = None) -> str:
    """Show some sentences, in one of the page's styles or plainly."""
    return f'<p class="{style}">{_text(text)}</p>' if style else f"<p>{_text(text)}</p>"


def warning(text: str) -> str:
    """Show some sentences in a box that catches the eye."""
    return paragraph(text, "warning")


def bullets(sentences: Iterable[str]) -> str:
    """Show sentences as a list."""
    return f"<ul>{''.join(f'<li>{_text(each)}</li>' for each in sentences)}</ul>"


def figures(cards: Iterable[tuple[str, str, str]]) -> str:
    """Show the main numbers in large type, each with a label above it and a line below."""
    boxes = ("<div>{} <b>{}</b> {}</div>".format(*map(_text, card)) for card in cards)
    return f'<div class="figures">{"".join(boxes)}</div>'


def table(
    columns: Mapping[str, Sequence[str]], stress_last: bool = False, optional: Collection[str] = ()
) -> str:
    """Show columns of text under their headings. A phone leaves out the `optional` columns."""
    marks = [' class="optional"' if each in optional else "" for each in columns]

    def line(tag: str, cells: Iterable[str]) -> str:
        marked = zip(marks, map(_text, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{mark}>{cell}</{tag}>' for mark, cell in marked)}</tr>"

    head = line("th", columns)
    body = "".join(line("td", row) for row in zip(*columns.values(), strict=True))
    style = "plain stressed" if stress_last else "plain"
    return f'<table class="{style}"><thead>{head}</thead><tbody>{body}</tbody></table>'


def tests(table: pd.DataFrame) -> str:
    """Show a table of statistics, p-values and degrees of freedom."""
    return table.to_html(formatters=[number, p_value, "{:g}".format], border=0)


def image(figure: Any, description: str) -> str:
    """Embed a matplotlib figure in the page, and close it."""
    import matplotlib.pyplot as plt

    source, width = _encoded(figure), round(100 * figure.get_figwidth())
    plt.close(figure)
    return f'<img src="{source}" alt="{_text(description)}" width="{width}">'


def chart(figure: Any, description: str) -> str:
    """Embed a figure in two sizes, so that its text can be read on a phone too."""
    from recurreg.plots.calendar import shrink_for_a_phone

    figure.set_size_inches(_CHART)
    wide = image(figure, description)
    shrink_for_a_phone(figure)
    narrow = f'<source media="screen and (max-width: 34rem)" srcset="{_encoded(figure, 220)}">'
    return f"<picture>{narrow}{wide}</picture>"


def _encoded(figure: Any, dpi: int = 150) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _text(text: str) -> str:
    return escape(printable(text.replace("\n", " ")))
