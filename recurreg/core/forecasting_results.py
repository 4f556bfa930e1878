"""The base class of results that can forecast."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core import reliability
from recurreg.core.concordance import concordance
from recurreg.core.forecasting import runs
from recurreg.core.forecasting.dates import read_dates
from recurreg.core.forecasting.fleet import Records, fleet_records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.late_reports import delays_of
from recurreg.core.forecasting.new_unit import simulated_rate
from recurreg.core.forecasting.retirements import past_retirements, retirements_asked
from recurreg.core.forecasting.windows import backtest
from recurreg.core.prediction import CovariateRow
from recurreg.core.records import CALENDAR, LATE_REPORTS, ModelData
from recurreg.core.report import page
from recurreg.core.report.briefing import Outlook
from recurreg.core.report.past import Past
from recurreg.core.report.track_record import TrackRecord
from recurreg.core.results import Results
from recurreg.core.wrapper import ResultsWrapper
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import RecurregError, check_whole
from recurreg.planning.backtest import Backtest
from recurreg.planning.calendar.history import CalendarHistory
from recurreg.planning.fleet_forecast import FleetForecast
from recurreg.planning.forecast import Forecast
from recurreg.planning.intensity import Ages, FittedIntensity
from recurreg.planning.reports.correction import LateReports
from recurreg.seeded_runs import SeededRuns

_PASS_THE_UNITS = (
    "Pass the rows of some whole units as data=, such as data[data['id'].isin(ids)].compute()."
)


class ForecastingResults(Results):
    """Results that can be simulated from. A family supplies `_law` and `_ages`."""

    #: What the family supplies for `concordance`, `mean_residual_life` and `mtbf`.
    _measures: ClassVar = reliability.Measures()

    def forecast(
        self,
        horizon: float,
        data: Any = None,
        *,
        seed: Any = None,
        new_units: Any = None,
        end: Any = None,
        cost: float | None = None,
        retirements: bool = False,
        pm_every: float | None = None,
        max_events: int | None = None,
        times: Any = None,
        calendar: str | None = "auto",
        alpha: float = 0.05,
        n_sim: int = 1000,
        plug_in: bool = False,
        n_jobs: int | None = 1,
        progress: bool = False,
    ) -> Forecast:
        """Forecast the events of a fleet, each unit from the end of its own record.

        A unit starts from its event number, its age and its posterior frailty, and it keeps its
        last covariates. Each simulation draws the parameters and the baseline afresh. A unit with
        a weight stands for that many identical units.

        Parameters
        ----------
        horizon : float
            How far ahead to forecast, in the time unit of the fit.
        data : DataFrame or mapping, optional
            The rows of the units to forecast, laid out as for the fit. By default they are the
            fitted rows. A table that has only covariates is taken as `new_units`, in place of the
            fitted units. A fit of a Dask data frame needs this, as a table in memory.
        seed : int or numpy.random.Generator, optional
            A seed makes the forecast repeatable.
        new_units : DataFrame, mapping or int, optional
            Further units that start new. Give their covariates, with any ``id``, and any
            ``delay`` until each enters service. For a model without covariates, give their number.
        end : float, str, array_like or Series by id, optional
            The age past which a unit's events do not count, such as the end of its warranty. The
            default is the column ``warranty_end``, if there is one.
        cost : float, optional
            The cost of each event. By default, costs are drawn from any ``Recur(..., cost=)``.
        retirements : bool
            Let units retire during the horizon, at a rate by age that is estimated from the
            retirements so far. It needs rows from ``from_logs(retired=)``. By default a unit leaves
            only at its `end`.
        pm_every : float, optional
            The time between preventive actions, counted from each unit's last one. It needs a
            `VirtualAge` fit to rows with such actions.
        max_events : int, optional
            Stop each unit at this event number, which is at most 1,000,000, and let a(j) grow
            until then. By default the risk is held level where the data stop supporting a(j),
            which keeps the process from exploding.
        times : array_like, optional
            The ends of the periods in ``by_time``. By default there are twelve of equal length.
        calendar : {"auto", None}
            If the rows carry dates, the units share a factor in calendar time, with a drifting
            level, passing swings and a season. With None, dates are ignored and the units fail
            independently, which makes the intervals too short for most real fleets.
        alpha : float
            The prediction intervals have level ``1 - alpha``.
        n_sim : int
            The number of simulations, which is at most 1,000,000.
        plug_in : bool
            Take the estimates as the truth. The intervals are then too short.
        n_jobs : int
            The number of threads, or -1 for one on each core. It does not change the answer.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        Forecast
            The ``total``, and the events ``by_time`` and ``by_unit``, with prediction intervals.

        Warns
        -----
        DataWarning
            If much of the forecast lies at ages or event numbers that were not observed, or the
            data do not support the fitted a(j).

        See Also
        --------
        backtest : See how such a forecast would have done in the past.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.datasets.load("warranty")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ brand", rows).fit()
        >>> fit.forecast(30, seed=0, n_sim=200).total.round()
        estimate    11.0
        lower        4.0
        upper       20.0
        Name: events, dtype: float64
        """
        repeats = SeededRuns.of(2, seed, n_jobs, progress)
        request = runs.Request.of(horizon, times, alpha, n_sim, repeats, calendar)
        forecaster = self._forecaster(max_events, plug_in).allowing_for(self._late_reports())
        if data is None:
            self._fit.info.refuse_on_dask("forecast() without data=", _PASS_THE_UNITS)
        fleet = fleet_records(self._fit, data, new_units, end)
        history = self._calendar_history() if request.uses_dates else None
        retiring = retirements_asked(self._fit, retirements)
        return runs.forecast(forecaster, fleet, request, cost, pm_every, history, retiring)

    def backtest(
        self,
        horizon: float,
        *,
        cutoff: Any = None,
        windows: int = 1,
        calendar: str | None = "auto",
        seed: Any = None,
        alpha: float = 0.05,
        n_sim: int = 1000,
        n_jobs: int | None = 1,
        progress: bool = False,
    ) -> Backtest:
        """Refit to the rows before an earlier cutoff, and set its forecast beside what happened.

        The forecast knows when each unit was watched and maintained after the cutoff, and nothing
        else about that time. It counts only the events that fall while a unit is watched.

        Parameters
        ----------
        horizon : float
            How far to forecast from the cutoff.
        cutoff : float, str, array_like or Series by id, optional
            Each unit's age at the cutoff. By default it is one `horizon` before the data were
            frozen. The freeze is at the column ``age_at_freeze`` if there is one, and otherwise
            where the unit's record ends.
        windows : int
            The number of back-tests. The cutoff of each is one `horizon` before that of the next.
        calendar : {"auto", None}
            Whether the forecasts have a calendar factor, as in `forecast`. That needs a cutoff
            which is the same date for all the units, as the default is.
        seed : int or numpy.random.Generator, optional
            A seed makes the back-test repeatable.
        alpha : float
            The prediction intervals have level ``1 - alpha``.
        n_sim : int
            The number of simulations.
        n_jobs : int
            The number of threads, or -1 for one on each core. It does not change the answer.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        Backtest
            Its ``windows`` set each forecast beside the actual events and two naive forecasts.

        Raises
        ------
        DataError
            If many records end at a failure, which would give the answer away. That is allowed
            only if all stop at one event number, and it is known how long they would otherwise
            have been watched.

        See Also
        --------
        forecast : Forecast from the end of the data.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.backtest(30, seed=0, n_sim=200)
        Back-test: forecast 20.2 events (9 to 39); actual 9; the period before had 10
        """

        def refit(data: ModelData) -> Forecaster:
            earlier = self.model._refit(data).fit(self.cov_type, seed=seed, progress=False)
            return earlier._forecaster(None, False)

        self._fit.info.refuse_on_dask("backtest()")
        check_whole("windows", windows, least=1, most=runs.MOST_WINDOWS)
        request = runs.Request.of(
            horizon, None, alpha, n_sim, SeededRuns.of(2, seed, n_jobs, False), calendar
        )
        if request.uses_dates and self._fit.memo.get(CALENDAR, True) is None:
            request = replace(request, uses_dates=False)  # as for a file from before version 3
        return backtest(self._fit, refit, request, cutoff, windows, progress)

    def _calendar_history(self) -> CalendarHistory | None:
        """Give the fitted rows' events by day beside those expected, if the rows carry dates."""
        fit = self._fit
        if CALENDAR not in fit.memo and (records := self._dated_records()):
            forecaster = self._forecaster(None, True).allowing_for(self._late_reports())
            fit.memo[CALENDAR] = forecaster.calendar_history(records)
        return fit.memo.setdefault(CALENDAR, None)

    def mtbf(
        self,
        times: Any,
        alpha: float = 0.05,
        *,
        at: Any = None,
        cumulative: bool = False,
        window: float | None = None,
        n_draws: int = 400,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Estimate the mean time between failures (MTBF) of a unit, with confidence bounds.

        The MTBF over a period is its length divided by the events that are expected in it. The unit
        is new at time 0, is repaired as the model says, and has no preventive maintenance. If
        earlier events affect later ones, the expected events are found by simulation.

        Parameters
        ----------
        times : float or array_like
            Times in service.
        alpha : float
            The two-sided bounds have level ``1 - alpha``. For a one-sided 90% bound, pass 0.2.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default they are the means, the offset
            is 0, and each stratum has its own rows in the answer.
        cumulative : bool
            Give the MTBF over the whole period from 0 to each time. By default it is the
            instantaneous MTBF, which is the reciprocal of the failure rate at that time.
        window : float, optional
            The length of the period around each time over which the rate is averaged. By default
            it is negligible for a smooth baseline, and half the time for a step function.
        n_draws : int
            The number of sets of parameters that are drawn for the bounds, if the MTBF is
            simulated.
        seed : int or numpy.random.Generator, optional
            A seed makes such bounds repeatable. The estimate does not depend on it.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, and the ``start`` and
            ``stop`` of each period, indexed by time. A period without events has an infinite MTBF
            and no bounds, and needs a longer `window`.

        See Also
        --------
        mean_residual_life : Give the mean time to the next event alone.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(50, baseline=lambda t: t**2, theta=0, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.VirtualAge.from_formula(formula, rows, baseline="weibull", theta=0).fit()
        >>> fit.mtbf([1, 2])["estimate"].round(2).tolist()
        [0.56, 0.28]
        """
        fit, exact = self._fit, reliability.offered(self._fit, self._measures.rate, "mtbf")
        check_whole("n_draws", n_draws, least=2, most=100_000)
        draws, forecaster = SeededRuns.of(n_draws, seed, 1, False), cache(self._forecaster)

        def rate(row: CovariateRow) -> reliability.FailureRate:
            is_rough = self._measures.has_steps(fit)
            return exact(fit, row) or simulated_rate(forecaster(None, False), draws, is_rough, row)

        return reliability.mtbf(fit, rate, times, alpha, at, cumulative, window)

    def mean_residual_life(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        event_number: int = 1,
        limit: float | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean time that is left until a unit's next event, from each age.

        It is the area under `predict_survival_function` from that age. Only a parametric baseline
        goes on past the oldest age observed, so with any other the time is counted up to a limit.

        Parameters
        ----------
        times : float or array_like, optional
            The ages that the unit has reached, on the model's own time scale. At 0, the result is
            the mean of the whole gap. By default there are 100, from 0 to the oldest observed.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any stratum and offset. By default they are the means, the offset
            is 0, and each stratum has its own rows in the answer.
        event_number : int
            The number of the event that the unit waits for, in a model where that matters.
        limit : float, optional
            The age at which counting stops. By default it is the last that the baseline covers.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, the ``limit``, and the
            probability ``p_beyond`` of outliving it, indexed by age.

        Warns
        -----
        DataWarning
            If no `limit` is given and more than 5% outlive the last age that the baseline covers.

        See Also
        --------
        mtbf : Give the mean time between events, over many of them.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> life = fit.mean_residual_life([0, 90], at={"treat": "placebo"}, limit=300)
        >>> life["estimate"].round().tolist()
        [218.0, 167.0]
        """
        fit = self._fit
        check_whole("event_number", event_number, least=1)
        life = partial(reliability.offered(fit, self._measures.life, "mean_residual_life"), fit)
        of_row = partial(reliability.mean_residual_life, life, times, alpha, limit, event_number)
        return reliability.by_stratum(fit, at, of_row)

    def concordance(self, data: Any = None, alpha: float = 0.05) -> pd.Series:
        """Measure how well the fit ranks units by risk, as R's ``concordance`` does.

        Each event is paired with every other row that is at risk at its age, in its stratum. The
        concordance, or C-index, is the share of the pairs in which the row with the event has the
        higher predicted risk. A tie counts as half, so guessing scores 0.5.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            Other rows to rank, laid out as for the fit. By default the fitted rows are ranked.
            Their predictions include any fitted frailties, which flatters such a model.
        alpha : float
            The interval has level ``1 - alpha``.

        Returns
        -------
        Series
            The ``estimate``, ``se``, ``lower`` and ``upper``, and the numbers of ``concordant``,
            ``discordant`` and ``tied`` pairs. The error is clustered if those of the fit are.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat + age", cgd).fit()
        >>> fit.concordance()[["estimate", "se"]].round(3).tolist()
        [0.706, 0.029]
        """
        ranking = reliability.offered(self._fit, self._measures.ranking, "concordance")
        if data is None:
            self._fit.info.refuse_on_dask("concordance() without data=", _PASS_THE_UNITS)
        return concordance(self._fit, partial(ranking, self._fit), data, alpha)

    def _late_reports(self) -> LateReports | None:
        """Estimate any reporting delay of the fitted rows, and what it took away from the fit."""
        fit = self._fit
        if LATE_REPORTS not in fit.memo and (records := self._dated_records()):
            forecaster = self._forecaster(None, True)
            fit.memo[LATE_REPORTS] = forecaster.late_reports(records, delays_of(records))
        return fit.memo.setdefault(LATE_REPORTS, None)

    def _dated_records(self) -> Records | None:
        """Give the fitted rows if they carry dates, and the fit can forecast."""
        if self._fit.info.is_on_dask:
            return None
        data = self._fit.data
        if read_dates(data.rows, data.table)[0] and (self.converged or self._has_fallback()):
            return fleet_records(self._fit, None, None, np.inf)
        return None

    def _saved_for_forecasts(self) -> dict[str, Any]:
        return {
            "calendar": self._calendar_history(),
            "late_reports": self._late_reports(),
            "retirements": past_retirements(self._fit),
        }

    def _forecaster(self, max_events: int | None, plug_in: bool) -> Forecaster:
        """Get ready to simulate, or refuse if the fit cannot be trusted."""
        if max_events is not None:
            check_whole("max_events", max_events, least=1, most=runs.MOST)
        if not (self.converged or self._has_fallback()):
            refusal = "The fit has not converged, so it cannot be trusted to forecast."
            raise RecurregError(" ".join([refusal, *self._fit.problems]))
        law, most = self._law(max_events, plug_in), max_events or np.inf
        results = ResultsWrapper(self)
        return Forecaster(results, self._fit, law, self._ages, self._counted_events, most, plug_in)

    def _sections(self) -> dict[str, page.Section]:
        return {**super()._sections(), "Diagnostics": self._diagnostics}

    def _outlook(
        self, past: Past | None, horizon: Any, seed: Any, forecast: Any, windows: int | None
    ) -> Outlook:
        if self._fit.info.is_on_dask and forecast is None:
            return Outlook(
                refusal="The rows of a Dask data frame are not at hand. Make a forecast of some "
                "units with forecast(horizon, data), and pass it to report() as forecast=."
            )
        # The page gives the forecast's notes, which repeat its warnings.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if past and forecast is None:
                try:
                    forecast = self.forecast(seed=seed, **past.forecast_options(horizon))
                except RecurregError as error:
                    return Outlook(refusal=str(error))
            if isinstance(forecast, FleetForecast):
                raise RecurregError("A fleet forecast has its own report(). Call that instead.")
            record = TrackRecord.of(
                partial(self.backtest, seed=seed), self._fit, past, forecast, windows
            )
        return Outlook(forecast, record)

    # A family supplies the next two methods, and may override the rest.

    def _law(self, max_events: int | None, plug_in: bool = False) -> FittedIntensity:
        """Describe the fit to the simulator. With `plug_in`, only the estimates will be drawn."""
        raise NotImplementedError

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        """Work out the ages of some units, given any columns that the age is read from."""
        raise NotImplementedError

    def _counted_events(self, history: History, ages: Ages) -> Bools:
        """Flag the events from which a unit's frailty is learnt."""
        return history.event

    def _has_fallback(self) -> bool:
        """Tell whether a fit that did not converge can forecast from a simpler model."""
        return False

    def _diagnostics(self) -> Iterator[str]:
        """Make the report's section on whether the model fits."""
        yield "<p>This model has no diagnostics of its own.</p>"


def forecaster_of(results: Any) -> Forecaster:
    """Get a user's results ready to simulate, with the default options of a forecast."""
    return results._forecaster(None, False)
