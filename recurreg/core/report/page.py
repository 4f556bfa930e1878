"""The layout of the report. Every name from the data passes through `escape`.

A section is a function that yields pieces of HTML. It is called only when the page is written.
"""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import pandas as pd

from recurreg.core.records import ModelData, ModelInfo
from recurreg.data.checks import check_rows
from recurreg.errors import RecurregError
from recurreg.planning.forecast import Forecast
from recurreg.tables import number, p_value

Section = Callable[[], Iterable[str]]

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 50rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }}
h2 {{ border-bottom: 1px solid #ccc; margin-top: 2.2rem }}
img {{ max-width: 100%; display: block; margin: 1rem 0 }}
section {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }}
th, td {{ padding: 0.15rem 0.6rem; text-align: right; white-space: nowrap }}
th:first-child {{ text-align: left; padding-left: 0 }}
tr {{ border-bottom: 1px solid #eee }}
caption {{ text-align: left; color: #555; white-space: nowrap }}
.warning {{ border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.4rem 0.8rem }}
</style>
</head>
<body>
<h1>{title}</h1>
<p><code>{formula}</code></p>
{sections}
</body>
</html>
"""


def write(info: ModelInfo, sections: dict[str, Section]) -> str:
    """Make each of the titled `sections`, and join them into one page."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        body = "\n".join(_section(title, make) for title, make in sections.items())
    formula = escape(info.formula or "from arrays")
    return _PAGE.format(title=f"{info.name} report", formula=formula, sections=body)


def _section(title: str, make: Section) -> str:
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
    parts += [f'<p class="warning">{escape(each)}</p>' for each in problems]
    return "\n".join([f"<section><h2>{title}</h2>", *parts, "</section>"])


def data_checks(data: ModelData) -> Iterator[str]:
    """Count the rows, and list what is unusual in them or was left out."""
    facts, remarks = check_rows(data.rows)
    yield pd.Series(facts).to_frame().to_html(header=False, border=0)
    if data.covariates.blanks.by_column:
        remarks.append(f"{data.covariates.blanks.describe()}.")
    remarks = [*({} if data.table is None else data.table.remarks).values(), *remarks]
    left_out = {} if data.table is None else data.table.left_out
    remarks += [f"Left out of the logs, {reason}: {times:,}." for reason, times in left_out.items()]
    yield bullets(remarks or ["Nothing unusual was found."])


def outlook(forecast: Forecast) -> Iterator[str]:
    """Show a forecast, and the units from which it expects the most."""
    yield forecast.summary().as_html()
    yield image(forecast.plot(), "Cumulative events to come, with a prediction interval")
    top = forecast.by_unit.nlargest(10, "estimate")[["estimate", "p_event"]].rename_axis(None)
    yield "<p>The units from which most is expected:</p>"
    table = top.set_axis(["Expected events", "Chance of any"], axis=1)
    yield table.to_html(formatters=["{:.2f}".format, "{:.0%}".format], border=0)


def tests(table: pd.DataFrame) -> str:
    """Show a table of statistics, p-values and degrees of freedom."""
    return table.to_html(formatters=[number, p_value, "{:g}".format], border=0)


def bullets(sentences: list[str]) -> str:
    """Show sentences as a list."""
    return f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in sentences)}</ul>"


def image(figure: Any, description: str) -> str:
    """Embed a matplotlib figure in the page, and close it."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width = round(100 * figure.get_figwidth())
    return f'<img src="{source}" alt="{escape(description)}" width="{width}">'
