"""The events that have happened but are not yet in the log."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.errors import count
from recurreg.planning.calendar.factor import FEWEST_DAYS, draw_past_factors
from recurreg.planning.calendar.history import DAY, CalendarHistory, Clock
from recurreg.planning.futures import Costs
from recurreg.planning.outcomes import Outcomes
from recurreg.planning.reports.delays import Delays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The number of simulations. They are cheap, and so do not follow ``n_sim=``.
_SIZE = 4000
#: The present rate is judged from about this many mean delays.
_RECENT = 3
#: The cost of more events than this is taken to be normal.
_MOST_SUMMED = 200
#: The delays, in days, that `ReportingDelay.table` lists as far as the log can show them.
_LISTED = np.array([0, 1, 2, 3, 7, 14, 30, 60, 90, 180, 365, 730, 1826])
#: A smaller share of delays than this, beyond those that the log can show, is not mentioned.
_UNSEEN = 0.01


@dataclass(frozen=True)
class Backlog:
    """The unreported events of a log, whose days end with the `clock`."""

    clock: Clock
    delays: Delays
    by_day: Floats
    """The expected number on each day."""
    outcomes: Outcomes
    """The simulated totals, and any costs, as a forecast for the time 0."""

    @classmethod
    def of(
        cls,
        history: CalendarHistory,
        delays: Delays,
        costs: Costs | None,
        has_factor: bool,
        rng: np.random.Generator,
    ) -> Self:
        """Simulate each day's rate, and count the events that its completeness leaves out."""
        expected, n_days = history.expected, len(history.expected)
        recent = min(_RECENT * max((1 - history.completeness).sum(), 1), n_days)
        if has_factor and np.count_nonzero(expected) >= FEWEST_DAYS:
            firsts, factors = draw_past_factors(history, recent, _SIZE, rng)
        else:
            n_events, recent, firsts = history.observed.sum() or 1, n_days, np.zeros(1, np.intp)
            factors = rng.gamma(n_events, size=(_SIZE, 1)) / n_events

        shares = delays.drawn_within(np.arange(n_days)[::-1])
        # The rate was read from the reports, so a curve on which fewer are in implies a higher one.
        reported = shares @ (expected * np.exp(-np.arange(n_days)[::-1] / recent))
        ratios = (reported.mean() + 0.5) / (reported + 0.5)
        missing = ratios[:, None] * (1 - shares) * expected
        by_period = np.add.reduceat(missing, firsts, axis=1).take(range(_SIZE), 0, mode="wrap")
        means = (by_period * factors).sum(axis=1)
        if delays.error:
            means *= rng.lognormal(-(delays.error**2) / 2, delays.error, _SIZE)
        events = rng.poisson(means)
        lengths = np.diff(firsts, append=n_days)
        by_day = missing.mean(axis=0) * np.repeat(factors.mean(axis=0), lengths)

        spent = _draw_costs(events, costs, rng)[:, None] if costs else None
        mean, mean_cost = by_day.sum(keepdims=True), costs.values.mean() if costs else 0.0
        outcomes = Outcomes(np.zeros(1), events[:, None].astype(float), mean, spent, mean_cost)
        return cls(history.clock, delays, by_day, outcomes)

    @classmethod
    def blend(cls, parts: list[Self], weights: Floats) -> Self:
        """Average the backlogs that several models give for one log."""
        by_day = np.zeros(max(len(each.by_day) for each in parts))
        for weight, each in zip(weights, parts, strict=True):
            by_day[-len(each.by_day) :] += weight * each.by_day
        outcomes = Outcomes.blend([each.outcomes for each in parts], weights)
        return cls(parts[0].clock, parts[0].delays, by_day, outcomes)

    def totals(self, alpha: float) -> tuple[pd.Series, pd.Series | None]:
        """Give the number of events and any cost, each with its prediction interval."""
        outcomes, index = self.outcomes, ["estimate", "lower", "upper"]
        events = np.append(outcomes.means, outcomes.interval(alpha).round())
        if outcomes.costs is None:
            return pd.Series(events, index, name="unreported"), None
        costs = np.append(outcomes.means * outcomes.mean_cost, outcomes.cost_interval(alpha))
        return (
            pd.Series(events, index, name="unreported"),
            pd.Series(costs, index, name="unreported cost"),
        )


class ReportingDelay:
    """How long events take to reach the log, and what its last days therefore lack.

    A forecast holds it as ``reporting`` if the rows come from ``from_logs(reported=)``. It allows
    for right truncation: recent events are in the log only if their delay was short. If the delay
    has changed over the years, it describes the latest events. Print it for a description.

    Attributes
    ----------
    table : DataFrame
        The share of events that are reported within some numbers of days, as ``estimate``, with the
        ``lower`` and ``upper`` ends of its interval. If reports come in batches, it is the share of
        the events of that many days ago.
    completeness : Series
        For each day of the log, the share of its events that has been reported so far.
    unreported : Series
        For each day of the log, the expected number of its events that are not yet reported.

    Examples
    --------
    >>> import numpy as np, pandas as pd, recurreg as rr
    >>> days = pd.date_range("2022-01-02", "2023-12-11")
    >>> units = {"id": range(50), "in_service": ["2022-01-01"] * 50}
    >>> repairs = pd.DataFrame({"id": np.random.default_rng(0).integers(50, size=len(days))})
    >>> repairs = repairs.assign(date=days, entered=days + pd.Timedelta(days=20))
    >>> rows = rr.from_logs(units, repairs, freeze="2023-12-31", reported="entered")
    >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ 1", rows).fit()
    >>> forecast = fit.forecast(30, seed=0, n_sim=200)
    >>> forecast.reporting.table.loc[[14, 30], "estimate"].round(2).tolist()
    [0.0, 1.0]
    """

    def __init__(self, backlog: Backlog, alpha: float) -> None:
        self._delays = delays = backlog.delays
        n_days, self._alpha = len(backlog.by_day), alpha
        dates = pd.DatetimeIndex(backlog.clock.end - (np.arange(n_days, 0, -1) - 0.5) * DAY)
        dates = dates.normalize().rename("date")
        self.completeness = pd.Series(delays.completeness(n_days), dates, name="completeness")
        self.unreported = pd.Series(backlog.by_day, dates, name="unreported")
        self.table = self._within(_LISTED[delays.ends[-1] >= _LISTED])

    def __repr__(self) -> str:
        ends, curve = self._delays.ends, self._delays.mean_curve
        shares = np.interp(np.arange(ends[-1] + 1), ends, curve)
        half, most = (
            f"within {count(int(days), 'day')}" if days else "on the same day"
            for days in np.searchsorted(shares, [0.5, 0.9])
        )
        sentences = [f"Half of the events are reported {half}, and 90% {most}."]
        if shares[-1] < 0.9:
            sentences = [f"Half of the events are reported {half}."] if shares[-1] >= 0.5 else []
        if batch := self._delays.batch:
            sentences = [f"Reports reach the log in batches, about every {batch} days."]
        if 1 - shares[-1] >= _UNSEEN:
            sentences.append(
                f"The log is too short to show a delay of more than {count(int(ends[-1]), 'day')}; "
                f"the shorter delays suggest that {1 - shares[-1]:.0%} of the reports take longer."
            )
        return " ".join(sentences)

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the share of events that are reported within each delay, with its interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.planning import plot_delay

        ends, curve = self._delays.ends, self._delays.mean_curve
        shown = ends[: np.searchsorted(curve, 0.97 * curve[-1]) + 2]
        return plot_delay(self._within(shown), self._alpha, ax)

    def _within(self, days: np.ndarray) -> pd.DataFrame:
        drawn, tail = self._delays.drawn_within(days), self._alpha / 2
        lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=0)
        columns = {"estimate": drawn.mean(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(days, name="days"))


def _draw_costs(events: np.ndarray, costs: Costs, rng: np.random.Generator) -> Floats:
    """Add up the costs of each simulation's events."""
    values, rest = costs.values, np.maximum(events - _MOST_SUMMED, 0)
    simulation = np.repeat(np.arange(len(events)), events - rest)
    totals = np.bincount(simulation, rng.choice(values, len(simulation)), len(events))
    totals = totals + rng.normal(rest * values.mean(), np.sqrt(rest) * values.std())
    return totals * (1 + costs.error * rng.normal(size=len(events)))
