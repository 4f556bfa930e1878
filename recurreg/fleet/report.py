"""The report of a fleet forecast."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from recurreg.core.records import Fit
from recurreg.core.report import page
from recurreg.core.report.briefing import Briefing, Outlook
from recurreg.core.report.past import Past
from recurreg.core.report.track_record import TrackRecord
from recurreg.core.results import meaning_of, record_of
from recurreg.planning.fleet_forecast import FleetForecast


def write_report(
    rows: Fit[Any],
    tested: float,
    wants_tests: bool,
    forecast: FleetForecast,
    path: str | Path | None,
) -> str:
    """Write the page for a forecast from some `rows`, whose back-tests looked `tested` ahead."""
    record = TrackRecord() if wants_tests else TrackRecord(excuse="No back-test was asked for.")
    if len(forecast.backtests):
        record = TrackRecord(forecast.backtests, tested)
    name = _explainer(forecast)

    def meaning() -> list[str]:
        if name is None:
            return ["No regression model could be fitted, so no effect can be told."]
        return meaning_of(forecast.fits[name], rows.data)

    def fit_section() -> Iterator[str]:
        if name is not None:
            yield page.paragraph(f"The effects that the report gives are those of {name}.")
            yield forecast.fits[name].summary().as_html()

    outlook, statistics = Outlook(forecast, record), {"The fit": fit_section}
    return Briefing(rows, Past.of(rows), outlook, meaning, "A blend of models", statistics).write(
        path
    )


def _explainer(forecast: FleetForecast) -> str | None:
    """Choose the candidate whose coefficients are best read as the covariates' effects.

    A frailty makes its intervals allow for units that differ. A term in the number of past events
    would take over a part of each effect, so a model without one is preferred.
    """

    def drawbacks(name: str) -> tuple[bool, bool]:
        info = record_of(forecast.fits[name]).info
        return not info.frailty, info.coefficient_names != info.covariate_names

    return min(forecast.fits, key=drawbacks, default=None)
