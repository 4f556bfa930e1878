"""The report's sections on the data: what was left out, and what is unusual in the rest."""

from collections.abc import Iterator

import pandas as pd

from recurreg.core.records import ModelData
from recurreg.core.report import page
from recurreg.core.report.wording import joined, percent
from recurreg.data.checks import check_rows
from recurreg.data.remarks import LATE_START, WEIGHTED
from recurreg.errors import count
from recurreg.logs.left_out import NOT_SELECTED, share

#: The reasons that `from_logs` gives, where they need more words.
_REASONS = {
    NOT_SELECTED: "Not selected as repairs",
    "unknown unit": "For a unit that is not in the list",
    "duplicate": "The same as another line",
    "before service": "Dated before the unit entered service",
    "before the log begins": "Dated before the period covered",
    "after the freeze": "Dated after the period covered",
    "reported after the freeze": "Reported after the period covered",
    "unit left out": "For a unit that was left out",
    "in service after the freeze": "Entered service after the period covered",
    "no time within the log": "Not in service in the period covered",
}
#: The reasons for which a line may be an event that the forecast should have counted.
_LOSSES = ("id fits several units", "unknown unit", "no date", "before service", "unit left out")
#: The opening of the report warns if more than this share of the events may have been lost.
_MANY = 0.05


def cautions(data: ModelData) -> Iterator[str]:
    """Warn of faults in the log that are large enough to change the answer."""
    if (table := data.table) is None:
        return
    if LATE_START in table.remarks:
        yield table.remarks[LATE_START]
    n_lost = sum(table.left_out.get(f"repairs: {reason}", 0) for reason in _LOSSES)
    if (lost := n_lost / (n_lost + data.rows.event.sum() or 1)) > _MANY:
        yield (
            f"{count(n_lost, 'repair')} in the log, or {percent(lost)}, could not be matched to a "
            "unit in service. No figure here includes such repairs, so the whole log may show more."
        )


def left_out(data: ModelData) -> Iterator[str]:
    """Count the lines that were not used, by reason, and repeat what had to be assumed."""
    table, blanks, parts = data.table, data.covariates.blanks, []
    for name, title in [("repairs", "Lines of the log"), ("units", "Lines of the list of units")]:
        counts = {
            reason.removeprefix(f"{name}: "): times
            for reason, times in ({} if table is None else table.left_out).items()
            if reason.startswith(f"{name}: ")
        }
        if table and counts:
            parts.append(_by_reason(title, counts, table.n_lines.get(name)))
    if blanks.by_column:
        n_units = len(set(data.rows.unit_number[~blanks.complete].tolist()))
        n_events = int(data.rows.event[~blanks.complete].sum())
        parts.append(
            page.paragraph(
                f"The column {joined([str(each) for each in blanks.by_column], 'or')} is blank for "
                f"{count(n_units, 'unit')}. The time in service with a blank, and its "
                f"{count(n_events, 'event')}, are not used to estimate the effects. The appendix "
                "says how any forecast treats those units."
            )
        )
    lines = "line of the log" if table and table.n_lines else "row of the data"
    yield from parts or [page.paragraph(f"Nothing. Every {lines} was used.")]
    remarks = {} if table is None else table.remarks
    # A late start is said at the top of the page. Weights that are used need no reminder.
    known = [LATE_START] if data.row_weights is None else [LATE_START, WEIGHTED]
    if said := [text for topic, text in remarks.items() if topic not in known]:
        yield page.bullets(said)


def data_checks(data: ModelData) -> Iterator[str]:
    """Count the rows, and list what is unusual in them."""
    facts, remarks = check_rows(data.rows)
    yield pd.Series(facts).to_frame().to_html(header=False, border=0)
    if data.covariates.blanks.by_column:
        remarks.append(f"{data.covariates.blanks.describe()}.")
    yield page.bullets(remarks or ["Nothing unusual was found."])


def _by_reason(title: str, counts: dict[str, int], n_lines: int | None) -> str:
    counts = dict(sorted(counts.items(), key=lambda each: -each[1]))
    columns = {
        f"{title} that were left out": [_REASONS.get(x, x[:1].upper() + x[1:]) for x in counts],
        "Number": [f"{each:,}" for each in counts.values()],
    }
    if n_lines:
        columns[f"Share of {n_lines:,}"] = [share(each, n_lines) for each in counts.values()]
    return page.table(columns)
