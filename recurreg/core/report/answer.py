"""The opening of the report: the forecast, beside what happened in the last periods."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from recurreg.core.forecasting.days import daily
from recurreg.core.report import page
from recurreg.core.report.past import Past
from recurreg.core.report.wording import (
    counted,
    dates,
    duration,
    events,
    interval,
    level,
    money,
    percent,
)
from recurreg.planning.calendar.chart import plot_by_date
from recurreg.planning.calendar.history import Clock
from recurreg.planning.fleet_forecast import FleetForecast
from recurreg.planning.forecast import LEANING, Forecast, clock_of, time_in_service
from recurreg.tables import readable

_PERIODS_SHOWN = 4
#: A horizon within this range of days is also set beside the same days of the year before.
_SEASONAL = (7, 330)


def answer(forecast: Forecast, clock: Clock | None, past: Past | None) -> Iterator[str]:
    """Give the totals in large type, and then in words beside the last period's."""
    cards = {
        "Expected events": (forecast.total, events),
        "Their cost": (forecast.cost, money),
        "Expected deaths": (forecast.deaths, events),
        "Expected retirements": (forecast.retirements, events),
        "Happened, but not yet reported": (forecast.unreported, events),
        "The cost of those": (forecast.unreported_cost, money),
    }
    of_level = f"{level(forecast.alpha)} interval"
    yield page.figures(
        (label, write(row["estimate"]), f"{of_level}: {interval(row, write)}")
        for label, (row, write) in cards.items()
        if row is not None
    )
    horizon, estimate = forecast.horizon, forecast.total["estimate"]
    when = f"In the next {duration(horizon, clock)}"
    if clock:
        when = f"In the {duration(horizon, clock)} from {dates(clock, 0, horizon, '%B')}"
    size, units = counted(estimate, "event"), in_service(forecast)
    sentences = [
        f"{when}, expect {'' if 'under' in size else 'about '}{size} in "
        f"{counted(units['weight'].sum(), 'unit')}."
    ]
    if past and past.has_periods and past.span >= horizon * (1 - 1e-9):
        last = past.between(-horizon, 0)["events"]
        sentences.append(_against_last(estimate, last, _unreported(forecast, -horizon, 0)))
    if n_partly := units["weight"][units["share"] < 1 - 1e-9].sum():
        sentences.append(
            f"The forecast counts {counted(n_partly, 'unit')} for only part of the period, since "
            "service or cover begins or ends within it."
        )
    sentences.append(
        f"The count should fall in the interval {_odds(forecast.alpha)}, if the fleet is run and "
        "its events are logged as before."
    )
    yield page.paragraph(" ".join(sentences))
    if forecast.reporting and forecast.unreported is not None:
        yield page.paragraph(
            f"{forecast.reporting} So expect reports of a further "
            f"{counted(forecast.unreported['estimate'], 'event')} that have happened already."
        )


def limits(forecast: Forecast, clock: Clock | None, past: Past | None) -> Iterator[str]:
    """Say what the forecast cannot vouch for."""
    # If all the units have one age, then age is calendar time, whose drift is in the interval.
    is_drift = forecast.calendar and past and np.ptp(past.records.now) < 1e-6 * past.span
    if forecast.share_extrapolated > LEANING and not is_drift:
        yield (
            f"Of this forecast, {percent(min(forecast.share_extrapolated, 1))} is for ages at "
            "which no unit has been observed, so the data cannot check it."
        )
    if past and forecast.horizon > past.span:
        yield (
            f"The forecast looks further ahead than the log goes back, which is "
            f"{duration(past.span, clock)}. It cannot know of any slower season or trend."
        )
    if forecast.calendar is None:
        yield (
            "The interval does not allow for weather, duty or anything else that moves a whole "
            "fleet at once, so for a real fleet it may be too narrow."
            + ("" if clock else " That needs the dates of the events.")
        )


def last_periods(past: Past, horizon: float, forecast: Forecast | None) -> Iterator[str]:
    """Tabulate the last periods as long as the horizon, and after them any forecast."""
    if not past.has_periods:
        return
    clock, n_periods = past.clock, min(int(past.span / horizon + 1e-9), _PERIODS_SHOWN)
    periods = [(-n * horizon, (1 - n) * horizon) for n in range(n_periods, 0, -1)]
    if clock and _SEASONAL[0] <= horizon * clock.days_per_unit <= _SEASONAL[1]:
        year = (clock.end - pd.DateOffset(years=1) - clock.end).days / clock.days_per_unit
        if periods and -past.span <= year < periods[0][0] - horizon / 10:
            periods.insert(0, (year, year + horizon))
    periods = periods or [(-past.span, 0)]
    counts = pd.DataFrame([past.between(*each) for each in periods])
    columns = {
        "Period": [_period(clock, *each) for each in periods],
        "Average units in service": [*map(events, counts["units"])],
        "Events": [*map(events, counts["events"])],
        "Not yet reported": [_if_any(_unreported(forecast, *each)) for each in periods],
        "Cost": [*map(readable, counts["cost"])],
    }
    if forecast:
        cost = "" if forecast.cost is None else money(forecast.cost["estimate"])
        units = in_service(forecast)
        numbers = map(events, [units["weight"] @ units["share"], forecast.total["estimate"]])
        cells = [f"{_period(clock, 0, horizon)} (forecast)", *numbers, "", cost]
        for column, cell in zip(columns.values(), cells, strict=True):
            column.append(cell)
    if not any(columns["Not yet reported"]):
        del columns["Not yet reported"]
    if counts["cost"].isna().any() or not columns["Cost"][-1]:
        del columns["Cost"]
    optional = ["Average units in service"] if len(columns) > 4 else []
    yield page.table(columns, stress_last=forecast is not None, optional=optional)
    if not clock:
        yield page.paragraph(
            "The data have no dates. Times are in the data's own unit, and are counted from the "
            "end of each unit's record.",
            "aside",
        )


def chart(forecast: Forecast, past: Past | None) -> str:
    """Draw the history and the forecast by date; or without dates, the cumulative forecast."""
    if past is None or past.clock is None:
        return page.chart(forecast.plot(), "The cumulative events to come, with their interval")
    history = daily(past.records)
    assert history is not None
    if forecast.reporting:
        history["unreported"] = forecast.reporting.unreported.reindex(history.index, fill_value=0)
    figure = plot_by_date(history, in_periods(forecast), past.clock, forecast.alpha, None)
    return page.chart(figure, "The events in each past period, and the forecast for each to come")


def by_period(forecast: Forecast, clock: Clock | None) -> Iterator[str]:
    """Tabulate the events in each period of the horizon."""
    ahead, edges = in_periods(forecast), np.append(0, forecast.by_time.index)
    columns = {
        "Period": [_period(clock, *each) for each in pairwise(edges)],
        "Expected events": [*map(events, ahead["estimate"])],
        f"{level(forecast.alpha)} interval": [interval(row) for _, row in ahead.iterrows()],
    }
    if forecast.cost is not None:
        columns["Expected cost"] = [*map(money, np.diff(forecast.by_time["cost"], prepend=0))]
    yield page.table(columns)


def in_periods(forecast: Forecast) -> pd.DataFrame:
    """Give the expected events within each period, and their interval."""
    table, names = forecast.by_time, list(forecast.total.index)
    if "in_period_lower" in table:  # a blend's simulations are quantiles, and not paths
        return table[["in_period", "in_period_lower", "in_period_upper"]].set_axis(names, axis=1)
    ends = forecast.outcomes.in_periods().interval(forecast.alpha).round()
    return pd.DataFrame(np.column_stack([table["in_period"], *ends]), table.index, names)


def in_service(forecast: Forecast) -> pd.DataFrame:
    """Give the ``weight`` and the ``share`` of the horizon of each unit that can have an event."""
    simulated = (
        [*forecast.candidates.values()] if isinstance(forecast, FleetForecast) else [forecast]
    )
    units = time_in_service(simulated[0])
    return units[(units["share"] > 0) & (forecast.by_unit["estimate"] > 0)]


def _unreported(forecast: Forecast | None, start: float, stop: float) -> float:
    """Give the number of a past period's events that are expected still to be reported."""
    if not (forecast and forecast.reporting and (clock := clock_of(forecast))):
        return 0.0
    by_day = forecast.reporting.unreported.to_numpy()
    middles = np.arange(0.5 - len(by_day), 0) / clock.days_per_unit
    return float(by_day[(start < middles) & (middles < stop)].sum())


def _if_any(unreported: float) -> str:
    return f"about {unreported:,.0f}" if unreported > 0.5 else ""


def _against_last(estimate: float, reported: float, unreported: float) -> str:
    last = reported + round(unreported)
    late = ", with those not yet reported" if last > reported else ""
    if last < 10:
        return f"The period before had {events(last) if last else 'none'}{late}."
    change = estimate / last - 1
    size = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'} than"
    size = "about the same as" if abs(change) < 0.02 else size
    size = f"{readable(change + 1, 2)} times" if change >= 1 else size
    return f"That is {size} the {events(last)} in the period before{late}."


def _odds(alpha: float) -> str:
    times = round(1 / alpha)
    is_whole = abs(times * alpha - 1) < 1e-9 and times > 2
    return f"{times - 1} times in {times}" if is_whole else f"{level(alpha)} of the time"


def _period(clock: Clock | None, start: float, stop: float) -> str:
    if clock:
        return dates(clock, start, stop)
    low, high = (readable(abs(each), 4) for each in (start, stop))
    if start < 0:
        return f"{low} to {high} before the end" if stop else f"The last {low}"
    return f"{low} to {high} from now" if start else f"The next {high}"
