"""A forecast of a fleet's events and their cost."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data.export import write_tables
from recurreg.errors import count, warn
from recurreg.planning.counts import Totals
from recurreg.planning.futures import Futures
from recurreg.planning.intensity import FittedIntensity
from recurreg.planning.outlook import unit_outlook
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Panel, Summary, interval_headers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: An answer leans on an assumption when more than this share of it does.
LEANING = 0.1
#: A smaller share than this is written as 0%.
_VISIBLE = 0.005
#: A risk that is held at a level seen in the data is a runaway only if it makes most of the events.
_MOSTLY = 0.5
#: The shares of the events are out of at least so many, in all the simulations.
_FEWEST_SIMULATED = 50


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
    simulations : DataFrame
        The fleet's ``events``, and any ``cost``, in each simulation.
    share_extrapolated : float
        The share of the events, or if more of the time, at ages that no unit was watched at: past
        the oldest, before the youngest entry, or in a hole.
    share_past_observed : float
        The share of the events, or if more of the units, that go past the highest event number
        observed.
    notes : list of str
        What the forecast assumes.
    """

    def __init__(
        self, futures: Futures, repeats: SeededRuns, ids: pd.Index, alpha: float, notes: list[str]
    ) -> None:
        tally, law = futures.simulate(repeats), futures.law
        totals, weights = Totals(*tally.totals / repeats.number), futures.units.weights
        self._futures, self._ids = futures, ids
        self._n_units = len(ids) if weights is None else weights.sum()
        self.horizon, self._alpha = float(futures.times[-1]), alpha
        self.notes = [*notes, *law.notes, *law.cautions]
        for caution in law.cautions:
            warn(caution)

        index, events = pd.Index(futures.times, name="time"), np.cumsum(tally.events, axis=1)
        # The chance of each path's first event is known, so its luck is taken back out of the mean.
        counted = events.mean(axis=0)
        estimate = max(counted[-1] - totals.first_events, 0) + totals.first_chances
        growth = counted / counted[-1] if counted[-1] else futures.times / self.horizon
        means, ends = estimate * growth, _interval(events, alpha)
        held = _holding(ends, means)
        self.by_time = pd.DataFrame({"estimate": means, "lower": held[0], "upper": held[1]}, index)
        self.total = self.by_time.iloc[-1].rename("events")
        self.by_time["in_period"] = np.diff(means, prepend=0)
        is_whole = not (events[:, -1] % 1).any()
        self.simulations = pd.DataFrame({"events": events[:, -1]}, dtype=int if is_whole else float)
        self.cost = None
        if futures.costs:
            spent, mean = np.cumsum(tally.costs, axis=1), futures.costs.values.mean()
            costs = np.vstack([means * mean, _interval(spent, alpha) + (held - ends) * mean])
            self.by_time[["cost", "cost_lower", "cost_upper"]] = costs.T
            self.cost = pd.Series(costs[:, -1], self.total.index, name="cost")
            self.simulations["cost"] = spent[:, -1]

        # A share of a handful of simulated events is luck, and should raise no warning.
        n_events = max(
            counted[-1], _FEWEST_SIMULATED / repeats.number * min(self._n_units / len(ids), 1)
        )
        self.share_extrapolated = self._judge_ages(law, totals, n_events)
        self.share_past_observed = self._judge_event_numbers(law, totals, n_events)

    @cached_property
    def by_unit(self) -> pd.DataFrame:
        """Each unit's forecast, by id. It is worked out when first asked for.

        ``estimate`` is the expected events, which add up to the total, and ``cost`` is any cost of
        those. ``p_event`` is the probability of at least one. ``next_event`` is the median time to
        the next event, between ``next_event_lower`` and ``next_event_upper``; those three take the
        parameters as known, and ignore the unit's end and any maintenance to come. If a unit has a
        ``weight``, its ``estimate`` and ``cost`` are for that many alike, and the rest for one.
        """
        futures, tail = self._futures, self._alpha / 2
        columns = unit_outlook(futures, self.total["estimate"], [0.5, tail, 1 - tail])
        names = ["estimate", "p_event", "next_event", "next_event_lower", "next_event_upper"]
        table = pd.DataFrame(dict(zip(names, columns, strict=True)), self._ids)
        if futures.costs:
            table.insert(1, "cost", table["estimate"] * futures.costs.values.mean())
        if futures.units.weights is not None:
            table["weight"] = futures.units.weights
        return table

    def _judge_ages(self, law: FittedIntensity, totals: Totals, n_events: float) -> float:
        """Say how much of the forecast lies at ages that no unit was watched at."""
        by_time = np.array([totals.late_time, totals.unwatched_time]) / (totals.time or 1)
        by_events = np.array([totals.late_events, totals.unwatched_events]) / n_events
        late, unwatched = max(by_time, by_events, key=np.sum)
        notes = [
            f"Past the oldest age observed, {law.oldest.max():.4g}, {law.extension}; "
            f"{late:.0%} of the forecast lies there."
        ]
        if unwatched >= _VISIBLE:
            ranges = np.vstack(law.unwatched)
            low, high = ranges[np.diff(ranges).argmax()]
            where = "at ages" if len(law.oldest) == 1 else "on one of the baselines at ages"
            notes.append(
                f"No unit was watched {where} {low:.4g} to {high:.4g}"
                f"{', nor in some shorter ranges' if len(ranges) > 1 else ''}, so the hazard there "
                f"is inferred from other ages; {unwatched:.0%} of the forecast lies there."
            )
        self.notes += notes
        if late + unwatched > LEANING:
            remedy = "Shorten the horizon, or pass end=."
            if unwatched > late:
                notes = notes[1:] if late < _VISIBLE else notes
                remedy = "Add units that were watched at those ages."
            warn(f"{' '.join(notes)} The data cannot check that part. {remedy}")
        return float(late + unwatched)

    def _judge_event_numbers(self, law: FittedIntensity, totals: Totals, n_events: float) -> float:
        """Say how much lies past the event numbers observed. A few units may hold most of it."""
        of_units, of_events = totals.passing_units / self._n_units, totals.passed_events / n_events
        is_held = np.isinf(self._futures.max_events)
        if share := float(max(of_units, of_events)):
            self.notes.append(
                f"{of_units:.1%} of the simulated units go past event number {law.last_number}, "
                f"the highest that the fit tells of, and {of_events:.1%} of the forecast lies past "
                f"it; {'the risk is held there' if is_held else 'the model is trusted'}."
            )
        if of_units > LEANING or of_events > (_MOSTLY if is_held else LEANING):
            warn(f"{self.notes[-1]} Shorten the horizon, or compare with another exponent.")
        return share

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
        units = count(max(round(self._n_units), 1), "unit")
        title = f"Forecast for {units} over the next {self.horizon:g}"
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

    def __init__(
        self, fit: Any, forecast: Forecast, waits: Floats, weights: Floats | None = None
    ) -> None:
        self.fit, self.forecast = fit, forecast
        table, order = forecast.by_time.iloc[:, :3], np.argsort(waits)
        seen = np.searchsorted(waits[order], table.index * (1 + 1e-12), "right")
        self.table = table.assign(
            actual=seen if weights is None else np.append(0, np.cumsum(weights[order]))[seen]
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


def _interval(simulated: Floats, alpha: float) -> Floats:
    # Weibull's plotting positions are those at which one more draw falls inside as often as stated.
    return np.quantile(simulated, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")


def _holding(ends: Floats, means: Floats) -> Floats:
    """Widen by one event at most, so that 0.01 expected events get the interval 0 to 1, not 0 to 0.

    A mean that lies further out is left there, for all to see.
    """
    lower, upper = ends
    lower = np.where((lower - 1 < means) & (means < lower - 1e-9), np.floor(means), lower)
    upper = np.where((upper < means) & (means < upper + 1), np.ceil(means), upper)
    return np.array([lower, upper])
