"""A forecast that blends several models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from recurreg._base import Floats
from recurreg.planning.backtest import Aftermath, verdict, windows_panel, windows_table
from recurreg.planning.blend import Blender, runaways
from recurreg.planning.calendar.chart import plot_by_date
from recurreg.planning.calendar.history import Clock
from recurreg.planning.forecast import LEANING, Forecast
from recurreg.planning.outcomes import Outcomes
from recurreg.planning.reports.backlog import Backlog
from recurreg.planning.shares import UnitPasts, divide
from recurreg.tables import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Contest:
    """What came of trying the candidates. The mappings are by the candidates' names."""

    forecasts: dict[str, Forecast]
    fits: dict[str, Any]
    skipped: dict[str, str]
    windows: dict[int, tuple[dict[str, Outcomes], Aftermath]]
    """Each back-test's forecasts and events, by window number. The latest is 1."""
    unit_pasts: dict[str, Callable[[], UnitPasts]]
    ids: pd.Index
    unit_weights: Floats | None
    clock: Clock | None


class FleetForecast(Forecast):
    """The blend of several models' forecasts that `forecast_fleet` returns.

    It has all the attributes of a `Forecast`, and those below. Print it for the answer, the models
    used and their record. Its ``by_time`` also has ``in_period_lower`` and ``in_period_upper``.
    Its ``simulations`` are equally likely totals, and its ``calendar`` is that of the candidate
    with the most weight.

    Attributes
    ----------
    weights : Series
        Each candidate's weight in the blend.
    backtests : DataFrame
        How the blend would have done, with a row for each window, oldest first. It has the columns
        of `Backtest.windows`, and each candidate's estimate. A window's blend uses only the
        windows before it.
    candidates : dict of Forecast
        Each candidate's own forecast.
    fits : dict of results
        The fit behind each candidate, apart from the constant rate.
    skipped : dict of str
        The candidates that are not in the blend, each with the reason.
    history : DataFrame or None
        The ``events`` on each day of the log, and the ``units`` under observation, if the rows
        carry dates. If reports come late, ``unreported`` is the events that each day still lacks.
    """

    def __init__(
        self,
        contest: Contest,
        history: pd.DataFrame | None,
        alpha: float,
        notes: list[str],
        write_report: Callable[..., str],
    ) -> None:
        self._write_report = write_report
        self.candidates, self.fits, self.history = contest.forecasts, contest.fits, history
        self._unit_pasts, blender = contest.unit_pasts, Blender()
        numbers = sorted(contest.windows, reverse=True)
        self.backtests = windows_table(
            {x: blender.test(*contest.windows[x], alpha) for x in numbers}
        )
        outcomes = {name: each.outcomes for name, each in self.candidates.items()}
        self.weights = blender.weights(outcomes)
        self.skipped = contest.skipped | {
            name: f"It ran away, to {outcomes[name].means[-1]:,.0f} events."
            for name in runaways(outcomes)
        }

        self._ids, copies = contest.ids, contest.unit_weights
        self._n_units = len(self._ids) if copies is None else copies.sum()
        self.calendar = self.candidates[self.weights.idxmax()].calendar
        self._tabulate(blender.blend(outcomes), alpha, contest.clock)
        in_periods = [each.in_periods() for each in outcomes.values()]
        ends = Outcomes.blend(in_periods, self.weights.to_numpy()).interval(alpha).round()
        self.by_time.insert(4, "in_period_lower", ends[0])
        self.by_time.insert(5, "in_period_upper", ends[1])
        shares = [(x.share_extrapolated, x.share_past_observed) for x in self.candidates.values()]
        self.share_extrapolated, self.share_past_observed = (
            self.weights.to_numpy() @ shares
        ).tolist()
        self.notes = [*self._own_notes(), *self._blend_the_rest(), *notes]
        if self.reporting and history is not None:
            history["unreported"] = self.reporting.unreported.reindex(history.index, fill_value=0)

    @cached_property
    def by_unit(self) -> pd.DataFrame:
        """Each unit's forecast, by id. It is computed when it is first needed.

        ``estimate`` is the expected number of events, and these add up to the total. It follows the
        unit's covariates, age and own record, in which recent events count for more. ``cost`` is
        their cost, if it is known, and ``p_event`` is the probability of at least one event.
        ``past_events`` counts the unit's events in the whole log, and ``recent_events`` those in
        the last horizon.

        If a unit has a ``weight``, its ``estimate`` and ``cost`` are for that many identical units,
        and the other columns are for one.
        """
        models = [make() for name, make in self._unit_pasts.items() if name not in self.skipped]
        estimates, chances = divide(self.total["estimate"], models)
        table = pd.DataFrame({"estimate": estimates, "p_event": chances}, self._ids)
        if self.cost is not None:
            table.insert(1, "cost", estimates * self.outcomes.mean_cost)
        table["past_events"] = models[0].observed.sum(axis=0).astype(int)
        table["recent_events"] = models[0].events_in(1).astype(int)
        if (models[0].weights != 1).any():
            table["weight"] = models[0].weights
        return table

    def plot(self, *, cost: bool = False, deaths: bool = False, ax: Any = None) -> "Figure":
        """Draw the events in each past period, followed by the forecast for each period to come.

        Without dates, or for the cost, it draws the cumulative forecast as `Forecast.plot` does.

        Parameters
        ----------
        cost : bool
            Draw the cumulative cost instead, if it is known.
        deaths : bool
            It has no effect, since none of the blended models forecasts deaths.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        report : Write a page with this chart, the back-tests and the units to look at.
        """
        if (cost and self.cost is not None) or self.history is None or self._clock is None:
            return super().plot(cost=cost, ax=ax)
        ahead = self.by_time.filter(like="in_period").set_axis(self.total.index, axis=1)
        return plot_by_date(self.history, ahead, self._clock, self.alpha, ax)

    def _blend_the_rest(self) -> list[str]:
        """Set any retirements and unreported events, and give the notes on them."""
        first, notes = next(iter(self.candidates.values())), []
        if retirements := first._futures.retirements:  # they are the same for every candidate
            self._exits = first._exits
            self.retirements = self._tabulate_exits("retirements")
            # The blend's totals are sorted, so they do not belong to the same futures.
            del self.simulations["retirements"]
            notes.append(retirements.describe())
        backlogs = {name: x for name, each in self.candidates.items() if (x := each._backlog)}
        weights = self.weights[list(backlogs)].to_numpy()
        backlog = Backlog.blend([*backlogs.values()], weights / weights.sum()) if backlogs else None
        return [*self._tabulate_backlog(backlog), *notes]

    def report(self, path: str | Path | None = None) -> str:
        """Write one self-contained HTML page that a manager can act on.

        It gives the forecast beside the last periods' counts, how such forecasts would have done,
        the units to look at first, the effects in words, and what was left out of the data. The
        statistics follow in an appendix.

        Parameters
        ----------
        path : str or Path, optional
            Where to write the page.

        Returns
        -------
        str
            The HTML of the page.

        See Also
        --------
        export : Write the tables in place of a page.

        Examples
        --------
        >>> page = forecast.report("budget.html")  # doctest: +SKIP
        """
        return self._write_report(self, path)

    def _own_notes(self) -> list[str]:
        used = self.weights[self.weights > 0].sort_values(ascending=False)
        notes = [f"The blend is {', '.join(f'{x:.0%} {name}' for name, x in used.items())}."]
        notes += [f"{name} is left out. {reason}" for name, reason in self.skipped.items()]
        if len(self.backtests):
            notes.insert(0, verdict(self.backtests))
        else:
            notes.append("No back-test was run, so the weights are equal.")
        if self.calendar:
            notes.append(str(self.calendar))
        if self.share_extrapolated > LEANING:
            notes.append(
                f"{self.share_extrapolated:.0%} of the forecast is for ages at which no unit has "
                "been observed, where the data cannot check it."
            )
        return notes

    def _panels(self) -> list[Panel]:
        tested = [windows_panel(self.backtests, self.alpha)] if len(self.backtests) else []
        return [*super()._panels(), *tested]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            **super()._tables(),
            "backtests": self.backtests,
            "weights": self.weights.to_frame(),
        }
