"""The function `forecast_fleet`."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from recurreg.core.forecasting.days import calendar_periods, daily
from recurreg.core.forecasting.fleet import Records, fleet_records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.hindsight import Hindsight
from recurreg.core.forecasting.late_reports import delays_of, unused_delay_notes
from recurreg.core.forecasting.retirements import retirements_asked
from recurreg.core.forecasting.runs import (
    MOST_WINDOWS,
    Request,
    Run,
    costs_of,
    death_notes,
    weight_notes,
)
from recurreg.core.forecasting.windows import Window
from recurreg.core.records import Fit, ModelData
from recurreg.data.remarks import repeat_warnings
from recurreg.data.table import Table
from recurreg.errors import check_whole, count, listing, quote, warn
from recurreg.fleet.candidates import CANDIDATES, CONSTANT, constant_rate, estimable, unfitted
from recurreg.fleet.report import write_report
from recurreg.formula.design import read_formula
from recurreg.formula.pooling import with_pooling
from recurreg.formula.scope import callers_names
from recurreg.planning.fleet_forecast import Contest, FleetForecast
from recurreg.planning.futures import Costs
from recurreg.planning.reports.delays import Delays
from recurreg.planning.retirements import Retirements
from recurreg.planning.shares import UnitPasts
from recurreg.seeded_runs import SeededRuns

#: A back-test needs a mean and a rough interval, so it has at most this many simulations.
_BACKTEST_SIMULATIONS = 200
#: The log must hold this many windows: two to test, and one before them to fit.
_FEWEST_LENGTHS = 3


def forecast_fleet(
    formula: str,
    rows: Any,
    horizon: float,
    *,
    seed: Any = None,
    new_units: Any = None,
    end: Any = None,
    cost: float | None = None,
    retirements: bool = False,
    weights: Any = None,
    times: Any = None,
    calendar: str | None = "auto",
    windows: int = 6,
    alpha: float = 0.05,
    n_sim: int = 1000,
    n_jobs: int | None = 1,
    progress: bool = True,
) -> FleetForecast:
    """Forecast a fleet's events without choosing a model.

    It fits a constant rate and a few regression models, with and without a frailty. If the rows
    carry dates, each gets a calendar factor for the swings and seasons that move the whole fleet.
    Each is back-tested on the last few horizons, and weighted by how well it did. A model that
    cannot be fitted, or whose forecast runs away, is left out, and the notes say so.

    Parameters
    ----------
    formula : str
        A formula such as ``"Recur(start, stop, event, id) ~ material + np.log(length)"``.
    rows : DataFrame or mapping
        The rows, usually from `from_logs`.
    horizon : float
        How far ahead to forecast, in the time unit of the rows.
    seed : int or numpy.random.Generator, optional
        A seed makes the forecast repeatable.
    new_units : DataFrame, mapping or int, optional
        Further units that start new. Give their covariates, with any ``id``, and any ``delay``
        until each enters service. For a formula without covariates, give their number.
    end : float, str, array_like or Series by id, optional
        The age past which a unit's events do not count, such as the end of its warranty. The
        default is the column ``warranty_end``, if there is one.
    cost : float, optional
        The cost of each event. By default, costs are drawn from any ``Recur(..., cost=)``.
    retirements : bool
        Let units retire during the horizon, at a rate by age that is estimated from the
        retirements so far. It needs rows from ``from_logs(retired=)``. By default a unit leaves
        only at its `end`.
    weights : str or array_like, optional
        The number of identical units that each row stands for, or the name of that column.
    times : array_like, optional
        The ends of the periods in ``by_time``. By default the periods are days, weeks or months,
        whichever suits the horizon. Without dates there are twelve of equal length.
    calendar : {"auto", None}
        With None, dates are ignored and the units are taken to fail independently.
    windows : int
        The number of back-tests. A short log gets as many as it has room for. With 0, the
        candidates get equal weights.
    alpha : float
        The prediction intervals have level ``1 - alpha``.
    n_sim : int
        The number of simulations for each candidate. A back-test has at most 200.
    n_jobs : int
        The number of threads, or -1 for one on each core. It does not change the answer.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    FleetForecast
        The ``total``, the events ``by_time`` and ``by_unit``, the ``weights`` of the candidates,
        and the ``backtests`` of the blend.

    Raises
    ------
    FormulaError
        If the formula cannot be parsed, or names a column that is not there.
    DataError
        If the rows cannot be used, or have no event.

    See Also
    --------
    from_logs : Make dated rows from a list of units and a log of repairs.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import recurreg as rr
    >>> days = pd.date_range("2022-01-02", "2023-12-31")
    >>> units = {"id": range(50), "in_service": ["2022-01-01"] * 50}
    >>> repairs = {"id": np.random.default_rng(0).integers(50, size=len(days)), "date": days}
    >>> rows = rr.from_logs(units, repairs, freeze="2023-12-31")
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> forecast = rr.forecast_fleet(formula, rows, 90, seed=0, windows=2, progress=False)
    >>> float(forecast.total["estimate"].round(-1))
    90.0
    >>> forecast.backtests[["cutoff", "actual", "covered"]]
               cutoff  actual  covered
    window
    2      2023-07-04    90.0     True
    1      2023-10-02    90.0     True
    """
    check_whole("windows", windows, least=0, most=MOST_WINDOWS)
    repeats = SeededRuns.of(2, seed, n_jobs, progress)
    alone = replace(repeats, n_jobs=1, progress=False)
    request = Request.of(horizon, times, alpha, n_sim, alone, calendar)
    table, formula = Table(rows), with_pooling(formula, rows)
    response, covariates = read_formula(formula, table, callers_names(depth=1))
    repeat_warnings(table, is_weighted=weights is not None)
    by_row = table[weights] if isinstance(weights, str) else weights
    model_data = replace(ModelData.of(response, covariates, by_row), table=table.detached())
    fit = unfitted(model_data, formula, {} if weights is None else {"weights": weights})

    records, notes = _filled(fleet_records(fit, None, new_units, end))
    if times is None and records.clock and request.uses_dates:
        request = replace(request, periods=calendar_periods(records, request.periods[-1]))
    retiring = retirements_asked(fit, retirements)
    notes += [*unused_delay_notes(records), *death_notes(fit, records, retiring)]
    trial = _Trial(fit, records, request, costs_of(fit, cost), delays_of(records), retiring)
    tests, test_notes = trial.windows(windows)
    contest = trial.contest(tests, repeats)
    notes += [*test_notes, *_covariate_notes(model_data), *weight_notes(contest.unit_weights)]
    tested = max((each.past.horizon for each in tests.values()), default=0)
    report = partial(write_report, fit, tested, windows > 0)
    return FleetForecast(
        contest, daily(records) if request.uses_dates else None, alpha, notes, report
    )


@dataclass(frozen=True)
class _Trial:
    """A fleet's rows, and what is asked of them."""

    fit: Fit[Any]
    records: Records
    request: Request
    costs: Costs | None
    delays: Delays | None
    retirements: Retirements | None

    def windows(self, most: int) -> tuple[dict[int, Window], list[str]]:
        """Lay out the back-tests that the log has room for, by number, with any note on them."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            whole, _ = _filled(fleet_records(self.fit, None, None, np.inf))
        horizon, span = self.request.periods[-1], (whole.now - whole.times[0]).max()
        length, notes = min(horizon, span / _FEWEST_LENGTHS), []
        if length < horizon and whole.clock and length * whole.clock.days_per_unit > 1:
            length -= length % (1 / whole.clock.days_per_unit)
        latest, windows = Hindsight.of(whole, self.fit.data, None, length), {}
        n_lengths, n_empty = int(span / length + 1e-9), self._n_unreported(length)
        latest = latest.earlier(n_empty)
        for number in range(1, min(most, n_lengths - n_empty - 1) + 1):
            past = latest.earlier(number - 1)
            if whole.weight @ (whole.event & past.happened):
                windows[number] = Window.of(
                    past, whole, self.delays, self.fit.info.is_lifetimes, is_strict=False
                )
        if windows and length < horizon:
            notes.append(
                f"The log is short for this horizon, so the back-tests look only {length:,.4g} "
                f"ahead, where the forecast looks {horizon:,.4g}."
            )
        return windows, notes

    def _n_unreported(self, length: float) -> int:
        """Count the last windows of some `length` that have too few reports in to be a test."""
        if not (self.delays and self.records.clock):
            return 0
        return round(self.delays.median / (length * self.records.clock.days_per_unit))

    def contest(self, windows: dict[int, Window], repeats: SeededRuns) -> Contest:
        """Run every candidate on all the rows, and on each window."""
        names = [CONSTANT, *CANDIDATES]
        tasks = [(name, number) for number in [0, *windows] for name in names]
        # The candidates' own warnings are about choices that the user did not make.
        with warnings.catch_warnings(action="ignore"):
            done = repeats.over(partial(self._attempt, windows), tasks, "Fleet forecast")
        found = dict(zip(tasks, done, strict=True))
        skipped = {name: found[name, 0] for name in names if isinstance(found[name, 0], str)}
        runs = {name: found[name, 0] for name in names if name not in skipped}
        tested = {
            number: (
                {x: found[x, number] for x in runs if not isinstance(found[x, number], str)},
                window.aftermath,
            )
            for number, window in windows.items()
        }
        horizon, units = self.request.periods[-1], runs[CONSTANT][0].units
        return Contest(
            {name: forecast for name, (_, forecast) in runs.items()},
            {name: run.forecaster.results for name, (run, _) in runs.items() if name != CONSTANT},
            skipped,
            {number: each for number, each in tested.items() if each[0]},
            {name: partial(_unit_pasts, run, horizon) for name, (run, _) in runs.items()},
            self.records.ids,
            units.weights,
            self.records.clock if self.request.uses_dates else None,
        )

    def _attempt(self, windows: dict[int, Window], _: Any, task: tuple[str, int]) -> Any:
        """Forecast with one candidate, in one window or in none; or say why that failed."""
        name, window = task[0], windows.get(task[1])
        try:
            if window is None:
                run = Run.of(*self._fitted(name, None), self.request, [], self.delays)
                run = replace(run, retirements=self.retirements)
                return run, replace(run, costs=self.costs).forecast()
            n_sim = min(self.request.repeats.number, _BACKTEST_SIMULATIONS)
            repeats, periods = replace(self.request.repeats, number=n_sim), [window.past.horizon]
            request = replace(self.request, periods=np.array(periods), repeats=repeats)
            run = replace(window.run(*self._fitted(name, window), request), costs=None)
            return window.as_reported(run.outcomes(), request)
        except (ValueError, ArithmeticError) as error:  # a refusal, or a numerical failure
            if name == CONSTANT and window is None:
                raise
            return str(error)

    def _fitted(self, name: str, window: Window | None) -> tuple[Forecaster, Records]:
        records = window.known if window else self.records
        if name == CONSTANT:
            return constant_rate(self.fit, records)
        data = window.truncate(self.fit.data) if window else self.fit.data
        return CANDIDATES[name].fit(data, self.fit.info, records)


def _unit_pasts(run: Run, horizon: float) -> UnitPasts:
    units, rows = run.forecaster.follow(run.records)
    units = run.retirements.discount(units, horizon) if run.retirements else units
    return UnitPasts.of(run.forecaster.law, units, rows, horizon)


def _filled(records: Records) -> tuple[Records, list[str]]:
    """Give average covariates to the units whose own are never known, so that none is left out."""
    is_blank = (np.bincount(records.unit, records.complete) == 0)[records.unit]
    x, offset, strata = records.x.copy(), records.offset.copy(), records.strata.copy()
    complete = records.complete
    x[is_blank], offset[~complete] = x[complete].mean(axis=0), offset[complete].mean()
    strata[is_blank] = np.bincount(strata[complete]).argmax()
    filled = replace(records, x=x, offset=offset, strata=strata, complete=complete | is_blank)
    if not is_blank.any():
        return filled, []
    ids = records.ids[np.unique(records.unit[is_blank])]
    note = (
        f"A covariate is blank in every row of {count(len(ids), 'unit')}, first {quote(ids[0])}. "
        "Such a unit is forecast with average covariates."
    )
    warn(f"{note} Fill the blanks in for a better forecast of it.")
    return filled, [note]


def _covariate_notes(data: ModelData) -> list[str]:
    unused = np.array(data.column_names)[~estimable(data)]
    note = f"The events are too few to tell the effect of {listing(unused)}, so it is taken as 0."
    return [note] if len(unused) else []
