"""Forecasts from earlier cutoffs, beside naive forecasts and what then happened."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.errors import count
from recurreg.planning.calendar.history import Clock
from recurreg.planning.forecast import Forecast
from recurreg.planning.outcomes import Outcomes
from recurreg.tables import Panel, Summary, interval_headers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The naive forecast named ``average`` is the mean count of at most so many periods.
_AVERAGED = 4
#: A window whose events are reported to this share or more is written of as complete.
_COMPLETE = 0.99
_NAIVE = {"last_period": "the same as the last period", "average": "the average of recent periods"}


@dataclass(frozen=True)
class Aftermath:
    """The events around a cutoff, with their times counted from it."""

    times: Floats
    weights: Floats
    history: float
    """How long before the cutoff the log begins."""
    clock: Clock | None
    """It ends at the cutoff. It is None if the cutoff is not one date for all the units."""
    reported: float | None = None
    """If reports come late, the share of the events after the cutoff that the log holds so far."""

    def up_to(self, times: Floats) -> Floats:
        """Count the events from the cutoff to each time. The count is negative for a past time."""
        order, edges = np.argsort(self.times), np.append(times, 0)
        slack = 1e-9 * np.abs(edges).max()
        places = np.searchsorted(self.times[order], edges + slack, "right")
        counts = np.append(0, np.cumsum(self.weights[order]))[places]
        return counts[:-1] - counts[-1]

    def beside(self, outcomes: Outcomes, alpha: float) -> dict[str, Any]:
        """Make one row of a table of windows. A naive forecast needs a whole earlier period."""
        horizon, (lower, upper) = outcomes.times[-1], outcomes.interval(alpha)[:, -1]
        n_periods = min(int(self.history / horizon + 1e-9), _AVERAGED)
        actual, last, recent = np.abs(self.up_to(horizon * np.array([1, -1, -n_periods])))
        if self.reported is not None:
            last, recent = self.reported * last, self.reported * recent
        return {
            **({"cutoff": self.clock.dates(np.zeros(1))[0]} if self.clock else {}),
            "actual": actual,
            "estimate": outcomes.means[-1],
            "lower": lower,
            "upper": upper,
            "covered": bool(lower <= actual <= upper),
            "last_period": float(last) if n_periods else np.nan,
            "average": recent / n_periods if n_periods else np.nan,
            **({} if self.reported is None else {"reported": self.reported}),
        }


class Backtest:
    """Forecasts from earlier cutoffs, beside what then happened. Print it for a comparison.

    Attributes
    ----------
    windows : DataFrame
        A row for each window, oldest first. The index counts back from 1 for the latest. It has the
        ``actual`` events; the forecast's ``estimate``, ``lower`` and ``upper``; whether it
        ``covered`` them; and two naive forecasts: the count of the ``last_period``, and the
        ``average`` of the last four. With dates, ``cutoff`` is the last day that was known.
        If reports come late, ``reported`` is the share of the window's events that the log is
        estimated to hold so far, and the forecasts are for that share, as ``actual`` is.
    forecast : Forecast
        The forecast of the latest window.
    table : DataFrame
        That forecast's cumulative ``estimate``, ``lower`` and ``upper``, with the ``actual``
        events, by time since the cutoff.
    is_covered : bool
        Whether the latest window's actual total is inside its interval.
    fit : results
        The fit to the rows before the latest cutoff.
    """

    def __init__(
        self,
        fit: Any,
        forecast: Forecast,
        outcomes: Outcomes,
        actual: Floats,
        windows: pd.DataFrame,
        alpha: float,
    ) -> None:
        self.fit, self.forecast, self.windows, self._alpha = fit, forecast, windows, alpha
        lower, upper = outcomes.interval(alpha)
        columns = {"estimate": outcomes.means, "lower": lower, "upper": upper, "actual": actual}
        self.table = pd.DataFrame(columns, forecast.by_time.index)
        self.is_covered = bool(windows.loc[1, "covered"])

    def __repr__(self) -> str:
        if len(self.windows) > 1:
            return str(self.summary())
        row = self.windows.loc[1]
        forecast = f"{row['estimate']:,.1f} events ({row['lower']:,.0f} to {row['upper']:,.0f})"
        last = row["last_period"]
        naive = "" if np.isnan(last) else f"; the period before had {last:,.0f}"
        return f"Back-test: forecast {forecast}; actual {row['actual']:,.0f}{naive}"

    def summary(self) -> Summary:
        """Lay out each window, and compare the forecasts' errors with the naive ones'.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        See Also
        --------
        plot : Draw the forecasts beside the actual counts.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> text = fit.backtest(30, seed=0, n_sim=50).summary().as_text()
        """
        title = f"Back-test over {count(len(self.windows), 'window')}"
        return Summary(title, [windows_panel(self.windows, self._alpha)], [verdict(self.windows)])

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the forecasts against the actual events.

        One window is drawn as cumulative events over time. Several are drawn as their totals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        summary : Give the counts beside those of two naive forecasts.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> figure = fit.backtest(30, seed=0, n_sim=50).plot()
        """
        from recurreg.plots.planning import plot_forecast, plot_windows

        if len(self.windows) > 1:
            return plot_windows(self.windows.set_axis(_labels(self.windows)), self._alpha, ax)
        return plot_forecast(self.table, "Cumulative events", self._alpha, ax)


def windows_table(rows: dict[int, dict[str, Any]]) -> pd.DataFrame:
    """Gather the rows that `Aftermath.beside` made, by window number, with the oldest first."""
    numbers = sorted(rows, reverse=True)
    table = pd.DataFrame([rows[each] for each in numbers], pd.Index(numbers, int, name="window"))
    names = ["actual", "estimate", "lower", "upper", "covered", *_NAIVE]
    return table if rows else table.reindex(columns=names)


def windows_panel(windows: pd.DataFrame, alpha: float) -> Panel:
    """Format a table of windows for a summary."""
    shown = windows[["actual", "estimate", "lower", "upper", *_NAIVE]].set_axis(_labels(windows))
    shown.columns = ["actual", "expected", *interval_headers(alpha), "last period", "average"]
    digits = int(windows["estimate"].min() < 100)

    def show(digits: int) -> Any:
        return lambda value: "" if np.isnan(value) else f"{value:,.{digits}f}"

    return Panel.of_numbers(shown, [show(each) for each in (0, digits, 0, 0, 0, digits)])


def verdict(windows: pd.DataFrame) -> str:
    """Say in words how the forecasts of some windows did, beside the naive ones."""
    n_covered, size = windows["covered"].sum(), count(len(windows), "window")
    sentence = f"The interval held the actual count in {n_covered} of {size}."
    if "reported" in windows and (share := windows["reported"].iloc[-1]) < _COMPLETE:
        sentence += (
            f" Only about {share:.0%} of the latest window's events have been reported so far, so "
            "each window's forecasts are for the part of it that has."
        )
    compared = windows.dropna(subset=list(_NAIVE))
    if compared.empty:
        return sentence
    errors = compared[["estimate", *_NAIVE]].sub(compared["actual"], axis=0).abs().mean()
    naive = " and ".join(f"{errors[name]:,.1f} for {words}" for name, words in _NAIVE.items())
    return f"{sentence} The mean error was {errors['estimate']:,.1f} events, against {naive}."


def _labels(windows: pd.DataFrame) -> list[str]:
    if "cutoff" in windows:
        return [f"After {date:%Y-%m-%d}" for date in windows["cutoff"]]
    return [f"Window {number}" for number in windows.index]
