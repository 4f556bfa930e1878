"""A forecast of a fleet's events and their cost."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data.export import write_tables
from recurreg.errors import count, warn
from recurreg.planning.futures import Futures
from recurreg.simulation.repeats import Repeats
from recurreg.tables import Panel, Summary, interval_headers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: An answer leans on an assumption when more than this share of it does.
LEANING = 0.1


class Forecast:
    """How many events are to come, found by simulating each unit from its own state.

    Attributes
    ----------
    total : Series
        The fleet's expected events as ``estimate``, with the ``lower`` and ``upper`` ends of a
        prediction interval for their actual number.
    cost : Series or None
        The same for their cost.
    by_time : DataFrame
        The same up to each time from now, with the events expected ``in_period``; and any
        ``cost``, ``cost_lower`` and ``cost_upper``.
    by_unit : DataFrame
        By id: the expected events as ``estimate``, any ``cost``, and the probability ``p_event``
        of at least one. ``next_event`` is the median time to the next event, between
        ``next_event_lower`` and ``next_event_upper``; those three take the parameters as known,
        and ignore the unit's end and any maintenance to come.
    simulations : DataFrame
        The fleet's ``events``, and any ``cost``, in each simulation.
    share_extrapolated : float
        The share of the events, or if more of the time, at ages older than any observed.
    share_past_observed : float
        The share of simulated units that went past the highest event number observed.
    notes : list of str
        What the forecast assumes.
    """

    def __init__(
        self, futures: Futures, repeats: Repeats, ids: pd.Index, alpha: float, notes: list[str]
    ) -> None:
        tally, law = futures.simulate(repeats), futures.law
        self.horizon, self._alpha, self.notes = float(futures.times[-1]), alpha, list(notes)
        index, events = pd.Index(futures.times, name="time"), np.cumsum(tally.events, axis=1)
        self.by_time = _with_interval(events, alpha, index)
        self.total = self.by_time.iloc[-1].rename("events")
        self.by_time["in_period"] = tally.events.mean(axis=0)
        self.simulations = pd.DataFrame({"events": events[:, -1].astype(int)})
        self.by_unit = pd.DataFrame(tally.by_unit.T / repeats.number, ids, ["estimate", "p_event"])
        self.cost = None
        if futures.costs:
            spent = np.cumsum(tally.costs, axis=1)
            costs, mean = _with_interval(spent, alpha, index), futures.costs.values.mean()
            costs["estimate"] = self.by_time["estimate"] * mean
            self.cost, self.simulations["cost"] = costs.iloc[-1].rename("cost"), spent[:, -1]
            self.by_time[["cost", "cost_lower", "cost_upper"]] = costs.to_numpy()
            self.by_unit.insert(1, "cost", self.by_unit["estimate"] * mean)
        waits = futures.next_events([0.5, alpha / 2, 1 - alpha / 2])
        self.by_unit[["next_event", "next_event_lower", "next_event_upper"]] = waits.T

        time, late_time, late_events, past = tally.totals
        self.share_extrapolated = float(
            max(late_time / (time or 1), late_events / (tally.events.sum() or 1))
        )
        self.share_past_observed = float(past / (repeats.number * len(ids)))
        self.notes.append(
            f"Past the oldest age observed, {law.oldest.max():.4g}, {law.extension}; "
            f"{self.share_extrapolated:.0%} of the forecast lies there."
        )
        if self.share_extrapolated > LEANING:
            warn(
                f"{self.notes[-1]} The data cannot check that part. Shorten the horizon, or pass "
                "end=."
            )
        if self.share_past_observed:
            fate = (
                "the risk is held there" if np.isinf(futures.max_events) else "the model is trusted"
            )
            self.notes.append(
                f"{self.share_past_observed:.1%} of the simulated units go past event number "
                f"{law.last_number}, the highest that the fit tells of; {fate}."
            )
            if self.share_past_observed > LEANING:
                warn(f"{self.notes[-1]} Shorten the horizon, or compare with another exponent.")

    def __repr__(self) -> str:
        return str(self.summary())

    def summary(self) -> Summary:
        """Lay out the totals and the assumptions.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        totals = pd.DataFrame([self.total, *([] if self.cost is None else [self.cost])])
        totals = totals.set_axis(["expected", *interval_headers(self._alpha)], axis=1).rename(
            str.title
        )
        panel = Panel.of_numbers(totals, ["{:,.1f}".format, *["{:,.0f}".format] * 2])
        title = f"Forecast for {count(len(self.by_unit), 'unit')} over the next {self.horizon:g}"
        return Summary(title, [panel], self.notes)

    def plot(self, *, cost: bool = False, ax: Any = None) -> "Figure":
        """Draw the cumulative events to come, with their prediction interval.

        Parameters
        ----------
        cost : bool
            Draw their cost instead, if it is known.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.planning import plot_forecast

        if cost and self.cost is not None:
            return plot_forecast(
                self.by_time.filter(like="cost"), "Cumulative cost", self._alpha, ax
            )
        return plot_forecast(self.by_time.iloc[:, :3], "Cumulative events", self._alpha, ax)

    def export(self, path: str | Path) -> None:
        """Write `by_unit` to a .csv file; or that, `by_time` and the notes to an .xlsx file.

        Parameters
        ----------
        path : str or Path
            Ids stay text, and a spreadsheet will not run one as a formula.
        """
        notes = pd.DataFrame(index=pd.Index(self.notes, name="note"))
        write_tables({"by_unit": self.by_unit, "by_time": self.by_time, "notes": notes}, Path(path))


class Backtest:
    """A forecast from an earlier cutoff, beside what then happened.

    Attributes
    ----------
    forecast : Forecast
    table : DataFrame
        The cumulative ``estimate``, ``lower``, ``upper`` and ``actual``, by time since the cutoff.
    is_covered : bool
        Whether the actual total is inside the interval.
    fit : results
        The fit to the rows before the cutoff.
    """

    def __init__(self, fit: Any, forecast: Forecast, waits: Floats) -> None:
        self.fit, self.forecast = fit, forecast
        table = forecast.by_time.iloc[:, :3]
        self.table = table.assign(
            actual=np.searchsorted(np.sort(waits), table.index * (1 + 1e-12), "right")
        )
        _, lower, upper, actual = self.table.iloc[-1]
        self.is_covered = bool(lower <= actual <= upper)

    def __repr__(self) -> str:
        estimate, lower, upper, actual = self.table.iloc[-1]
        forecast = f"{estimate:,.1f} events ({lower:,.0f} to {upper:,.0f})"
        return f"Back-test: forecast {forecast}; actual {actual:,.0f}"

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the forecast against the actual events.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.planning import plot_forecast

        return plot_forecast(self.table, "Cumulative events", self.forecast._alpha, ax)


def _with_interval(simulated: Floats, alpha: float, index: pd.Index) -> pd.DataFrame:
    # Weibull's plotting positions are those at which one more draw falls inside as often as stated.
    ends = np.quantile(simulated, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
    return pd.DataFrame(
        {"estimate": simulated.mean(axis=0), "lower": ends[0], "upper": ends[1]}, index
    )
