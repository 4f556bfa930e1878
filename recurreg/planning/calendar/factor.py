"""The calendar factor of a fleet: what it has been, and what it may be over a horizon."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.planning.calendar.dynamics import Posterior, harmonics_at
from recurreg.planning.calendar.history import DAY, CalendarHistory
from recurreg.planning.calendar.periods import YEAR, Periods
from recurreg.planning.intensity import CalendarPaths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A log with fewer days under observation than this has no calendar factor.
FEWEST_DAYS = 7
#: Periods are as long as allows this many in the horizon, and this many in the log.
_IN_HORIZON, _IN_LOG = 3, 12
#: Periods before the last so many are not used.
_MOST_PERIODS = 240
#: The half-life, in horizons, of the evidence on how large the swings are.
_MEMORY = 6
#: The plain readings of the present level cover the last so many horizons.
_READINGS = (1, 4)
#: The number of simulated paths is within this range. More simulations use them again.
_FEWEST_PATHS, _MOST_PATHS = 2_000, 20_000
#: A period is compared with the median of this many, centred on it.
_NEIGHBOURS = 13
#: A season is described if it has this probability, and its high is this many times its low.
_SURE, _NOTABLE = 0.9, 1.2


class CalendarFactor:
    """A factor in calendar time that multiplies the fitted intensity of every unit.

    It stands for whatever moves a whole fleet at once, such as weather, duty or record-keeping.
    It has a drifting level, passing swings and a season. A value of 1 is the fitted model's
    average over the log. A forecast holds it as ``calendar``. Print it for a description.

    Attributes
    ----------
    ahead : DataFrame
        The factor in each period of the horizon, as ``estimate``, ``lower`` and ``upper``. The
        index is the last day of the period.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import recurreg as rr
    >>> units = {"id": range(50), "in_service": ["2022-01-01"] * 50}
    >>> days = [*pd.date_range("2022-01-02", "2023-12-31"), *[pd.Timestamp("2023-03-15")] * 60]
    >>> repairs = {"id": np.random.default_rng(0).integers(50, size=len(days)), "date": days}
    >>> rows = rr.from_logs(units, repairs, freeze="2023-12-31", duplicates="keep")
    >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ 1", rows).fit()
    >>> fit.forecast(90, seed=0, n_sim=200).calendar.unusual["name"].tolist()
    ['March 2023']
    """

    def __init__(
        self,
        history: CalendarHistory,
        horizon: float,
        n_sim: int,
        alpha: float,
        rng: np.random.Generator,
    ) -> None:
        self._history, self._alpha = history, alpha
        self._observed, self._expected = history.observed, history.expected_reports
        clock, watched = history.clock, np.flatnonzero(self._expected) - len(self._expected)
        days, span = horizon * clock.days_per_unit, watched[-1] + 1 - watched[0]
        longest = max(min(days / _IN_HORIZON, span / _IN_LOG), _batch_length(self._observed))
        self._periods = periods = Periods.longest(clock.end, longest)
        edges = periods.edges(watched[0], 0)
        self._edges = edges = edges[max(np.searchsorted(edges, watched[-1]) - _MOST_PERIODS, 0) :]
        self._cycle = 7 if periods.name == "day" else YEAR
        future = periods.edges(0, days)

        # A season is believed as far as the log has seen its cycle a second time.
        p_season = np.clip(span / self._cycle - 1, 0, 1) / 2
        observed, expected = (periods.totals(x, edges) for x in (self._observed, self._expected))
        memory = _MEMORY * max(days / periods.days, _IN_HORIZON)
        self._posterior = Posterior.of(observed, expected, self._harmonics(edges), p_season, memory)
        size, n_events = int(np.clip(n_sim, _FEWEST_PATHS, _MOST_PATHS)), self._observed.sum()
        paths = self._posterior.simulate(self._harmonics(future), max(n_events, 1), size, rng)
        overall = paths @ np.diff(future) / days
        shift = self._hedged(overall, future) / overall.mean()
        self._overall, self._future = shift * overall, future
        # Evenly spaced ranks make even a few simulations typical of all the paths.
        ranks = ((np.arange(min(n_sim, size)) + 0.5) * size / min(n_sim, size)).astype(np.intp)
        values = shift * paths[rng.permutation(np.argsort(overall)[ranks])]
        ends, means = future[1:] / clock.days_per_unit, shift * paths.mean(axis=0)
        self.paths = CalendarPaths(ends, values, means, history.baselines)

    @cached_property
    def ahead(self) -> pd.DataFrame:
        """The factor in each period of the horizon, with its prediction interval."""
        paths, tail = self.paths, self._alpha / 2
        lower, upper = np.quantile(paths.values, [tail, 1 - tail], axis=0)
        dates = self._history.clock.dates(paths.ends).rename("date")
        return pd.DataFrame({"estimate": paths.means, "lower": lower, "upper": upper}, dates)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The past, by calendar month; or by week or by day if the log is under a year long.

        The index is the first day of each period. ``observed`` is its events, ``expected`` is the
        number that the fitted model expects, and ``ratio`` is the one over the other. ``factor``
        is the calendar factor as estimated from the periods up to then, and ``season`` is the part
        of it that comes back every year, or every week.
        """
        n_days, edges = len(self._observed), self._edges.astype(np.intp)
        season, trend = self._season(np.arange(0.5 - n_days, 0)), np.full(n_days, np.nan)
        trend[edges[0] :] = np.repeat(np.exp(self._posterior.trend), np.diff(edges))
        dates = self._history.clock.end - (np.arange(n_days, 0, -1) - 0.5) * DAY
        columns = {"observed": self._observed, "expected": self._expected}
        columns |= {"factor": self._expected * season * trend, "season": self._expected * season}
        starts = pd.DatetimeIndex(dates).to_period(self._shown_by[0].upper()).start_time
        table = pd.DataFrame(columns).groupby(starts.rename("date")).sum(min_count=1)
        table = table[table["expected"] > 0].copy()
        table.insert(2, "ratio", table["observed"])
        for name in ("ratio", "factor", "season"):
            table[name] /= table["expected"]
        return table

    @cached_property
    def unusual(self) -> pd.DataFrame:
        """The periods of `table` that stand out from their neighbours, the most extreme first.

        Each has its ``name``, its ``observed`` events, and the number that is ``usual`` for its
        season and the periods around it. A fleet with no such periods has about one chance in
        twenty of showing any.
        """
        table = self.table
        observed, expected = table["observed"], table["expected"] * table["season"]
        ratios = (observed + 0.5) / (expected + 0.5)
        usual = expected * ratios.rolling(_NEIGHBOURS, center=True, min_periods=1).median()
        # Anscombe's residuals have unit variance for Poisson counts, and real counts vary more.
        residuals = 2 * (np.sqrt(observed + 3 / 8) - np.sqrt(usual + 3 / 8))
        sizes = residuals.abs() / max(stats.median_abs_deviation(residuals, scale="normal"), 1)
        dates = sizes[sizes > stats.norm.isf(0.025 / len(table))].sort_values().index[::-1]
        day = "{0.day} {0:%B %Y}"
        form = {"month": "{0:%B %Y}", "week": f"the week of {day}", "day": day}[self._shown_by]
        columns = {"name": [*map(form.format, dates)], "observed": observed, "usual": usual}
        return pd.DataFrame(columns, dates)

    def __repr__(self) -> str:
        low, high = np.quantile(self._overall, [self._alpha / 2, 1 - self._alpha / 2])
        outlook = (
            f"Over the horizon, the calendar factor puts the whole fleet's rate at "
            f"{self._overall.mean():.2f} times the fitted model's ({1 - self._alpha:.0%} interval: "
            f"{low:.2f} to {high:.2f})."
        )
        return " ".join([outlook, *self.findings])

    @property
    def findings(self) -> list[str]:
        """Sentences on any season, and on the periods that stand out."""
        sentences = []
        days = np.arange(0.5, self._cycle)
        season, end = self._season(days), self._history.clock.end
        if self._posterior.p_season > _SURE and season.max() > _NOTABLE * season.min():
            form = "in {:%B}" if self._cycle == YEAR else "on {:%A}s"
            extremes = days[[season.argmax(), season.argmin()]].tolist()
            peak, trough = (form.format(end + each * DAY) for each in extremes)
            times = season.max() / season.min()
            sentences.append(f"The rate {peak} is {times:.1f} times that {trough}.")
        elif self._posterior.p_calm > 0.5:
            sentences.append("The log shows no sign of fleet-wide swings.")
        named = [
            f"{name} ({observed:,.0f} events, where {usual:,.0f} would be usual)"
            for name, observed, usual in self.unusual.head(3).itertuples(index=False)
        ]
        if named:
            sentences.append(f"What stands out most is {', then '.join(named)}.")
        return sentences

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the factor in the past and over the horizon, and name the periods that stand out.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.calendar import plot_factor

        edges = self._history.clock.end + self._future * DAY
        return plot_factor(
            self.table, self.unusual, self.ahead, edges, self._shown_by, self._alpha, ax
        )

    @property
    def _shown_by(self) -> str:
        return "month" if len(self._observed) >= 365 else self._periods.name

    def _past(self, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        firsts = len(self._observed) + self._edges[:-1].astype(np.intp)
        observed, expected = (np.add.reduceat(x, firsts) for x in (self._observed, self._expected))
        factors = self._posterior.draw_past(
            observed, expected, self._harmonics(self._edges), size, rng
        )
        if not firsts[0]:
            return firsts, factors
        # The days before the first period share their own plain ratio.
        events, due = (x[: firsts[0]].sum() + 0.5 for x in (self._observed, self._expected))
        return np.append(0, firsts), np.column_stack([np.full(size, events / due), factors])

    def _harmonics(self, edges: Floats) -> Floats:
        return harmonics_at((edges[1:] + edges[:-1]) / 2, self._cycle)

    def _season(self, days: Floats) -> Floats:
        return np.exp(harmonics_at(days, self._cycle) @ self._posterior.season)

    def _hedged(self, overall: Floats, future: Floats) -> float:
        """Average the filter's forecast of the factor with two plain readings of the recent rate.

        No state-space model is exactly right, and an equal average with simple forecasts is the
        best-tried protection. Each reading has the season, and is held within the filter's central
        80%, so that it cannot undo a clear shift, or add noise to a calm fleet.
        """
        days = np.arange(max(-len(self._observed), np.floor(-max(_READINGS) * future[-1])), 0)
        observed = self._observed[-len(days) :]
        expected = self._expected[-len(days) :] * self._season(days + 0.5)
        season = self._season((future[1:] + future[:-1]) / 2) @ np.diff(future) / future[-1]
        readings = []
        for n_horizons in _READINGS:
            recent = days >= np.floor(-n_horizons * future[-1])
            # Half an event at the filter's own rate keeps a reading of no events sensible.
            exposure = expected[recent].sum() / season + 0.5 / overall.mean()
            readings.append((observed[recent].sum() + 0.5) / exposure)
        return float(
            np.mean([overall.mean(), *np.clip(readings, *np.quantile(overall, [0.1, 0.9]))])
        )


def _batch_length(observed: Floats) -> float:
    """Find the days between entries, if the log dates its events by week or by month; or else 0."""
    days = np.flatnonzero(observed)
    is_batched = len(days) > 3 and np.median(observed[days]) > 2
    return float(np.median(np.diff(days))) if is_batched else 0.0


def draw_past_factors(
    history: CalendarHistory, days: float, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw the factor in the log's own periods, which are chosen to suit the last so many `days`.

    It gives the first day of each period, and the factors with a row for each draw.
    """
    return CalendarFactor(history, days / history.clock.days_per_unit, 2, 0.05, rng)._past(
        size, rng
    )
