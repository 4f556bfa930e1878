"""Laying out the report. Every name from the data passes through `escape`."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recurreg.data.checks import check_rows
from recurreg.errors import RecurregError, check_positive
from recurreg.models.report.meaning import meaning
from recurreg.nonparametric.events import plot_events
from recurreg.tables import number, p_value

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


def report(fit: Any, horizon: float | None, seed: Any, forecast: Any) -> str:
    """Do the work of `Results.report`."""
    rows = fit.model._rows
    if horizon is None:
        lengths = np.bincount(rows.unit_number, rows.stop - rows.start)
        horizon = float(f"{lengths.mean() / 4:.1g}") or 1.0
    check_positive("horizon", horizon)
    is_additive = hasattr(fit, "cumulative_incidence")
    sections = {
        "What it means": lambda: [_list(meaning(fit))],
        "Data checks": lambda: _data(fit),
        "Events": lambda: [
            _image(plot_events(rows), "Each unit's events over its time in service")
        ],
        "The fit": lambda: _fit(fit),
        "Diagnostics": lambda: _diagnostics(fit),
        "Cumulative incidence" if is_additive else "Forecast": lambda: (
            [_image(fit.plot(), "Cumulative incidence by cause")]
            if is_additive
            else _forecast(fit, horizon, seed, forecast)
        ),
    }
    with plt.ioff():
        body = "\n".join(_section(title, make) for title, make in sections.items())
    title = f"{type(fit.model).__name__} report"
    return _PAGE.format(
        title=title, formula=escape(fit.model.formula or "from arrays"), sections=body
    )


def _section(title: str, make: Callable[[], Iterable[str]]) -> str:
    """A part that cannot be made says why, and warnings stand beside what they are about."""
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


def _data(fit: Any) -> Iterator[str]:
    model = fit.model
    facts, remarks = check_rows(model._rows)
    yield pd.Series(facts).to_frame().to_html(header=False, border=0)
    if model._blanks.by_column:
        remarks.append(f"{model._blanks.describe()}.")
    left_out = {} if model._table is None else model._table.left_out
    remarks += [f"Left out of the logs, {reason}: {times:,}." for reason, times in left_out.items()]
    yield _list(remarks or ["Nothing unusual was found."])


def _fit(fit: Any) -> Iterator[str]:
    yield fit.summary().as_html()
    if 0 < len(fit.model._terms) <= 40:
        yield _image(fit.plot_forest(), "The coefficients, with their intervals")
    if hasattr(fit, "plot_baseline"):
        yield _image(
            fit.plot_baseline(centered=True), "The baseline hazard, at the mean covariates"
        )


def _diagnostics(fit: Any) -> Iterator[str]:
    if hasattr(fit, "missingness_test"):
        if not fit.n_unknown:
            yield "<p>Every cause is known, so nothing is assumed of missing ones.</p>"
            return
        yield (
            "<p>Are causes missing completely at random? A small p-value says that they are not. "
            "No test can show whether some causes are recorded more often than others.</p>"
        )
        yield _tests(fit.missingness_test())
    elif hasattr(fit, "plot_residuals"):
        yield "<p>If the model is right, the rescaled gaps lie along the diagonal.</p>"
        yield _image(fit.plot_residuals(), "Rescaled gaps against exponential quantiles")
        if fit.model._free:
            yield _image(
                fit.plot_profile(
                    grid=np.interp(np.arange(41), [0, 40], fit.model.theta_bounds),
                    parameter=fit.model.exog_names[0],
                ),
                "The profile",
            )
    elif fit.model._terms:
        yield (
            "<p>Is each effect the same at all ages? A small p-value suggests that it is not. The "
            "test trusts the rest of the model, so units that differ can also give one.</p>"
        )
        yield _tests(fit.proportional_hazards_test())
        yield _image(fit.plot_proportional_hazards(), "Each coefficient against age")
    else:
        yield "<p>The model has no coefficient to check.</p>"


def _forecast(fit: Any, horizon: float, seed: Any, given: Any) -> Iterator[str]:
    n_sim = int(np.clip(2e7 // fit.n_units, 200, 1000))
    forecast = given or fit.forecast(horizon, seed=seed, n_sim=n_sim)
    yield forecast.summary().as_html()
    yield _image(forecast.plot(), "Cumulative events to come, with a prediction interval")
    top = forecast.by_unit.nlargest(10, "estimate")[["estimate", "p_event"]].rename_axis(None)
    yield "<p>The units from which most is expected:</p>"
    table = top.set_axis(["Expected events", "Chance of any"], axis=1)
    yield table.to_html(formatters=["{:.2f}".format, "{:.0%}".format], border=0)


def _tests(table: pd.DataFrame) -> str:
    return table.to_html(formatters=[number, p_value, "{:g}".format], border=0)


def _list(sentences: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in sentences)}</ul>"


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width = round(100 * figure.get_figwidth())
    return f'<img src="{source}" alt="{escape(description)}" width="{width}">'
