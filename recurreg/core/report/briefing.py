"""Put the report together, in the order in which someone who must act on it will read it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from recurreg.core.records import Fit
from recurreg.core.report import answer, omissions, page
from recurreg.core.report.past import Past
from recurreg.core.report.track_record import TrackRecord
from recurreg.core.report.units import units_first
from recurreg.core.report.wording import counted, dates, duration
from recurreg.data.export import write_atomically
from recurreg.planning.calendar.history import Clock
from recurreg.planning.forecast import Forecast, clock_of

_ASSOCIATIONS = (
    "Each comparison is between units that are alike in the model's other covariates. It shows "
    "what goes with failures, which need not be their cause."
)


@dataclass(frozen=True)
class Outlook:
    """A forecast and its track record, as far as a model can give them."""

    forecast: Forecast | None = None
    record: TrackRecord = field(default_factory=TrackRecord)
    refusal: str | None = None
    """Why there is no forecast, if the model usually makes one."""


@dataclass(frozen=True)
class Briefing:
    """All that a report is made from."""

    fit: Fit[Any]
    past: Past | None
    """It is None if the fit was saved without its rows."""
    outlook: Outlook
    meaning: Callable[[], list[str]]
    """Say in sentences what the estimates show."""
    method: str
    statistics: Mapping[str, page.Section]

    def write(self, path: str | Path | None) -> str:
        """Make the page, and write it to any `path`."""
        forecast, past = self.outlook.forecast, self.past
        front: dict[str, page.Section] = {"The events so far": self._so_far}
        appendix = dict(self.statistics)
        if forecast:
            front = {
                "The answer": lambda: self._answer(forecast),
                "How such forecasts would have done": lambda: self.outlook.record.section(
                    forecast.horizon, past.clock if past else None, forecast.alpha
                ),
                "The units to look at first": lambda: units_first(forecast, self._continued),
            }
            appendix = {"The forecast": lambda: self._details(forecast), **appendix}
        front["What drives failures"] = self._drivers
        if past:
            front["What was left out of the data"] = lambda: omissions.left_out(past.data)
            appendix["Data checks"] = lambda: omissions.data_checks(past.data)
        formula = self.fit.info.formula
        html = page.write(self._title(), self._basis(), front, self.method, formula, appendix)
        if path is not None:
            write_atomically(Path(path), html.encode())
        return html

    @cached_property
    def _continued(self) -> Past | None:
        """The fitted rows, if they are the history of the units in the forecast."""
        forecast, past = self.outlook.forecast, self.past
        return past if past and forecast and past.precedes(forecast) else None

    @cached_property
    def _clock(self) -> Clock | None:
        """The clock whose end is the start of the forecast."""
        forecast = self.outlook.forecast
        if self._continued:
            return self._continued.clock
        return clock_of(forecast) if forecast else None

    def _title(self) -> str:
        if (forecast := self.outlook.forecast) is None:
            return "What the events so far show"
        if self._clock:
            return f"Forecast for {dates(self._clock, 0, forecast.horizon, '%B')}"
        return f"Forecast for the next {duration(forecast.horizon, None)}"

    def _basis(self) -> str:
        info, past = self.fit.info, self.past
        n_events, n_units = (past.n_events, past.n_units) if past else (info.n_events, info.n_units)
        when = f", from {dates(past.clock, -past.span, 0, '%B')}" if past and past.clock else ""
        return f"Based on {counted(n_events, 'event')} in {counted(n_units, 'unit')}{when}."

    def _answer(self, forecast: Forecast) -> Iterator[str]:
        past = self._continued
        yield from answer.answer(forecast, self._clock, past)
        yield from map(page.warning, self._cautions())
        yield from map(page.warning, self.outlook.record.cautions(forecast.alpha))
        if self.past and not past:
            yield page.paragraph(
                "This forecast is for other units or dates than those fitted, so it is not set "
                "beside past counts. The back-tests and the effects are those of the fitted units."
            )
        if limits := " ".join(answer.limits(forecast, self._clock, past)):
            yield page.paragraph(limits)
        if past:
            yield from answer.last_periods(past, forecast.horizon, forecast)
        yield answer.chart(forecast, past)

    def _so_far(self) -> Iterator[str]:
        if self.outlook.refusal:
            yield page.warning(f"There is no forecast. {self.outlook.refusal}")
        yield from map(page.warning, self._cautions())
        if self.past and self.past.clock:
            yield from answer.last_periods(self.past, self.past.usual_horizon(), None)

    def _cautions(self) -> Iterator[str]:
        if self.outlook.forecast and not self.fit.converged:
            yield "The fit did not converge, so the forecast falls back on a simpler model."
        if self.past:
            yield from omissions.cautions(self.past.data)

    def _drivers(self) -> Iterator[str]:
        forecast = self.outlook.forecast
        sentences = self.meaning()
        sentences += forecast.calendar.findings if forecast and forecast.calendar else []
        if sentences:
            yield page.bullets(sentences)
        has_covariates = bool(self.fit.info.covariate_names)
        none = "The model was given no covariates, such as a unit's make or size, to compare."
        yield page.paragraph(_ASSOCIATIONS if has_covariates else none, "aside")

    def _details(self, forecast: Forecast) -> Iterator[str]:
        yield forecast.summary().as_html()
        yield from answer.by_period(forecast, self._clock)
        if forecast.calendar:
            yield page.image(forecast.calendar.plot(), "The calendar factor, past and to come")
        if forecast.reporting:
            yield page.image(forecast.reporting.plot(), "The share of events reported, by delay")
