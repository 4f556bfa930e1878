"""A forecast of a fleet's events and their cost."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg.data.export import write_tables
from recurreg.errors import count, warn
from recurreg.planning.calendar.factor import CalendarFactor
from recurreg.planning.calendar.history import Clock
from recurreg.planning.counts import Totals
from recurreg.planning.futures import Futures
from recurreg.planning.intensity import FittedIntensity
from recurreg.planning.outcomes import Outcomes
from recurreg.planning.outlook import unit_outlook
from recurreg.planning.reports.backlog import Backlog, ReportingDelay
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Panel, Summary, interval_headers, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A forecast warns of an assumption if more than this share of it rests on that assumption.
LEANING = 0.1
#: A smaller share than this is written as 0%.
_VISIBLE = 0.005
#: If the risk is held at an observed level, it warns only when this share of the events lies there.
_MOSTLY = 0.5
#: Shares of events are taken out of at least this many, over all the simulations.
_FEWEST_SIMULATED = 50


class Forecast:
    """The events to come in a fleet, found by simulating each unit from its own state.

    Attributes
    ----------
    total : Series
        The fleet's expected number of events as ``estimate``, with the ``lower`` and ``upper``
        ends of a prediction interval for the actual number.
    cost : Series or None
        The same for the cost of those events, if it is known.
    deaths : Series or None
        The same for the deaths, if the model is `JointFrailty`. `by_time` then has ``deaths``,
        ``deaths_lower`` and ``deaths_upper``, and `simulations` has ``deaths``.
    retirements : Series or None
        The same for the units that retire, with ``retirements=True``. It has the same columns in
        `by_time` and `simulations` as the deaths would.
    unreported : Series or None
        The same for the events that have happened but are not yet reported, if the rows come from
        ``from_logs(reported=)``. They are no part of `total`.
    unreported_cost : Series or None
        The same for the cost of those events, if it is known.
    reporting : ReportingDelay or None
        How long reports take, and the unreported events by day.
    by_time : DataFrame
        The same up to each time from now, with the events expected ``in_period``, and any
        ``cost``, ``cost_lower`` and ``cost_upper``. If the rows carry dates, ``date`` is the last
        day of each period.
    alpha : float
        The prediction intervals have level ``1 - alpha``.
    start : Timestamp or None
        The instant at which the log ends and the forecast starts, if the rows carry dates.
    calendar : CalendarFactor or None
        The factor in calendar time that the units share, if the forecast has one.
    simulations : DataFrame
        The fleet's ``events``, and any ``cost``, in each simulation.
    share_extrapolated : float
        The share of the forecast at ages at which no unit was observed: past the oldest, before
        the youngest entry, or in a hole. It is the larger of the shares of events and of time.
    share_past_observed : float
        The share of the forecast past the highest event number observed. It is the larger of the
        shares of events and of units.
    notes : list of str
        What the forecast assumes.
    """

    deaths: pd.Series | None = None
    retirements: pd.Series | None = None
    unreported: pd.Series | None = None
    unreported_cost: pd.Series | None = None
    reporting: ReportingDelay | None = None

    def __init__(
        self,
        futures: Futures,
        repeats: SeededRuns,
        ids: pd.Index,
        alpha: float,
        notes: list[str],
        clock: Clock | None = None,
        calendar: CalendarFactor | None = None,
        backlog: Backlog | None = None,
    ) -> None:
        tally, law = futures.simulate(repeats), futures.law
        totals, weights = Totals(*tally.totals / repeats.number), futures.units.weights
        self._futures, self._ids, self.calendar = futures, ids, calendar
        self._n_units = len(ids) if weights is None else weights.sum()
        self._tabulate(outcomes := Outcomes.of(futures, tally), alpha, clock)
        exits = np.cumsum(tally.deaths, axis=1)
        self._exits = Outcomes(futures.times, exits, exits.mean(axis=0), None, 0)
        if law.has_deaths:
            self.deaths = self._tabulate_exits("deaths")
        elif futures.retirements:
            self.retirements = self._tabulate_exits("retirements")
            notes = [futures.retirements.describe(), *notes]
        notes = [*self._tabulate_backlog(backlog), *notes]
        self.notes = [*([str(calendar)] if calendar else []), *notes, *law.notes, *law.cautions]
        for caution in law.cautions:
            warn(caution)

        # A share of a handful of simulated events is luck, and should raise no warning.
        fewest = _FEWEST_SIMULATED / repeats.number * min(self._n_units / len(ids), 1)
        n_events = max(outcomes.events[:, -1].mean(), fewest)
        self.share_extrapolated = self._judge_ages(law, totals, n_events)
        self.share_past_observed = self._judge_event_numbers(law, totals, n_events)

    @cached_property
    def by_unit(self) -> pd.DataFrame:
        """Each unit's forecast, by id. It is computed when it is first needed.

        ``estimate`` is the expected number of events, and these add up to the total. ``cost`` is
        their cost, if it is known. ``p_event`` is the probability of at least one event. If
        the forecast has `deaths`, ``p_death`` is the probability that the unit dies.

        ``next_event`` is the median time to the next event, and ``next_event_lower`` and
        ``next_event_upper`` are the ends of its interval. These three take the parameters as known,
        and ignore the unit's end and any maintenance or death to come. They are NaN for the dead.

        If a unit has a ``weight``, its ``estimate`` and ``cost`` are for that many identical units,
        and the other columns are for one.
        """
        futures, tail = self._futures, self.alpha / 2
        deaths = None if self.deaths is None else self.deaths["estimate"]
        columns = unit_outlook(futures, self.total["estimate"], [0.5, tail, 1 - tail], deaths)
        names = ["estimate", "p_event", "next_event", "next_event_lower", "next_event_upper"]
        names += [] if deaths is None else ["p_death"]
        table = pd.DataFrame(dict(zip(names, columns, strict=True)), self._ids)
        if futures.costs:
            table.insert(1, "cost", table["estimate"] * futures.costs.values.mean())
        if futures.units.weights is not None:
            table["weight"] = futures.units.weights
        return table

    def _tabulate(self, outcomes: Outcomes, alpha: float, clock: Clock | None) -> None:
        """Set the totals, and the tables by time and by simulation."""
        self.outcomes, self.alpha, self._clock = outcomes, alpha, clock
        self.horizon, self.start = float(outcomes.times[-1]), clock.end if clock else None
        means, (lower, upper) = outcomes.means, outcomes.interval(alpha)
        index, events = pd.Index(outcomes.times, name="time"), outcomes.events[:, -1]
        self.by_time = pd.DataFrame({"estimate": means, "lower": lower, "upper": upper}, index)
        self.total = self.by_time.iloc[-1].rename("events")
        self.by_time["in_period"] = np.diff(means, prepend=0)
        self.simulations = pd.DataFrame({"events": events}, dtype=float if any(events % 1) else int)
        self.cost = None
        if outcomes.costs is not None:
            costs = np.vstack([means * outcomes.mean_cost, outcomes.cost_interval(alpha)])
            self.by_time[["cost", "cost_lower", "cost_upper"]] = costs.T
            self.cost = pd.Series(costs[:, -1], self.total.index, name="cost")
            self.simulations["cost"] = outcomes.costs[:, -1]
        if clock:
            self.by_time["date"] = clock.dates(outcomes.times)

    def _tabulate_exits(self, name: str) -> pd.Series:
        """Add the simulated deaths or retirements to the tables, and give their total."""
        table = np.vstack([self._exits.means, self._exits.interval(self.alpha)])
        self.by_time[[name, f"{name}_lower", f"{name}_upper"]] = table.T
        last = self._exits.events[:, -1]
        self.simulations[name] = last if any(last % 1) else last.astype(int)
        return pd.Series(table[:, -1], self.total.index, name=name)

    def _tabulate_backlog(self, backlog: Backlog | None) -> list[str]:
        """Set the totals of any unreported events, and give the note on them."""
        self._backlog = backlog
        if backlog is None:
            return []
        self.unreported, self.unreported_cost = backlog.totals(self.alpha)
        self.reporting = ReportingDelay(backlog, self.alpha)
        if 1 - backlog.delays.mean_curve[-1] > LEANING:
            warn(f"{self.reporting} The data cannot check that part. Use a longer log if you can.")
        return [
            f"{self.reporting} The unreported events have already happened, and are no part of the "
            "events to come. The forecast allows for their absence from the log."
        ]

    def _judge_ages(self, law: FittedIntensity, totals: Totals, n_events: float) -> float:
        """Note, and if need be warn, how much of the forecast lies at unobserved ages."""
        by_time = np.array([totals.late_time, totals.unwatched_time]) / (totals.time or 1)
        by_events = np.array([totals.late_events, totals.unwatched_events]) / n_events
        late, unwatched = max(by_time, by_events, key=np.sum)
        notes = [
            f"Past the oldest age observed, {self._age(law.oldest.max())}, {law.extension}; "
            f"{late:.0%} of the forecast lies there."
        ]
        if unwatched >= _VISIBLE:
            ranges = np.vstack(law.unwatched)
            low, high = ranges[np.diff(ranges).argmax()]
            where = "at ages" if len(law.oldest) == 1 else "on one of the baselines at ages"
            notes.append(
                f"No unit was watched {where} {readable(low, 4)} to {self._age(high)}"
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

    def _age(self, age: float) -> str:
        return self._clock.duration(age) if self._clock else readable(age, 4)

    def _judge_event_numbers(self, law: FittedIntensity, totals: Totals, n_events: float) -> float:
        """Note, and if need be warn, how much of the forecast lies at unobserved event numbers."""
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

        See Also
        --------
        export : Write the tables by unit and by time.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> text = fit.forecast(30, seed=0, n_sim=50).summary().as_text()
        """
        units = count(max(round(self._n_units), 1), "unit")
        when = f"over the next {readable(self.horizon, 6)}"
        when = self._clock.describe(self.horizon) if self._clock else when
        return Summary(f"Forecast for {units} {when}", self._panels(), self.notes)

    def _panels(self) -> list[Panel]:
        to_come = [self.total, self.cost, self.deaths, self.retirements]
        rows = [*to_come, self.unreported, self.unreported_cost]
        totals = pd.DataFrame([each for each in rows if each is not None])
        totals = totals.set_axis(["expected", *interval_headers(self.alpha)], axis=1).rename(
            str.capitalize
        )
        return [Panel.of_numbers(totals, ["{:,.1f}".format, *["{:,.0f}".format] * 2])]

    def plot(self, *, cost: bool = False, deaths: bool = False, ax: Any = None) -> "Figure":
        """Draw the cumulative events to come, with their prediction interval.

        Parameters
        ----------
        cost : bool
            Draw the cost of the events instead, if it is known.
        deaths : bool
            Draw the deaths instead, if they are forecast.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        summary : Give the totals, and what they assume.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> figure = fit.forecast(30, seed=0, n_sim=50).plot()
        """
        from recurreg.plots.planning import plot_forecast

        table, quantity = self.by_time.iloc[:, :3], "Cumulative events"
        if cost and self.cost is not None:
            table, quantity = self.by_time.filter(like="cost"), "Cumulative cost"
        if deaths and self.deaths is not None:
            table, quantity = self.by_time.filter(like="deaths"), "Cumulative deaths"
        dates = self._clock.instants(np.append(0, table.index)) if self._clock else None
        return plot_forecast(table, quantity, self.alpha, ax, dates)

    def export(self, path: str | Path) -> None:
        """Write `by_unit` to a .csv file, or all the tables and the notes to an .xlsx file.

        Parameters
        ----------
        path : str or Path
            The file to write. Ids are written as text, which a spreadsheet will not run.

        See Also
        --------
        summary : Give the totals, and what they assume.

        Examples
        --------
        >>> import recurreg as rr
        >>> import pathlib, tempfile
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> folder = tempfile.TemporaryDirectory()
        >>> fit.forecast(30, seed=0, n_sim=50).export(pathlib.Path(folder.name, "forecast.csv"))
        >>> folder.cleanup()
        """
        notes = pd.DataFrame(index=pd.Index(self.notes, name="note"))
        write_tables({**self._tables(), "notes": notes}, Path(path))

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"by_unit": self.by_unit, "by_time": self.by_time}


def clock_of(forecast: Forecast) -> Clock | None:
    """Give what ties a forecast's times to dates."""
    return forecast._clock


def time_in_service(forecast: Forecast) -> pd.DataFrame:
    """Give, by id, each unit's ``weight`` and the ``share`` of the horizon in which it counts."""
    units, ids = forecast._futures.units, forecast._ids
    shares = np.diff(units.spans(forecast.horizon), axis=0)[0].clip(0) / forecast.horizon
    return pd.DataFrame(
        {"share": shares, "weight": 1.0 if units.weights is None else units.weights}, ids
    )
