"""The report's section on how such forecasts would have done."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from recurreg.core.records import Fit
from recurreg.core.report import page
from recurreg.core.report.past import Past
from recurreg.core.report.wording import counted, day, duration, events, interval, level, percent
from recurreg.errors import RecurregError, count
from recurreg.planning.backtest import Backtest
from recurreg.planning.calendar.history import Clock
from recurreg.planning.forecast import Forecast
from recurreg.tables import readable

#: Mean errors within this ratio of each other are called alike, since they rest on few periods.
_ALIKE = 1.1
_REPORTED = "Both kinds of forecast count only the events that would be reported by now."
#: A fit's report makes this many back-tests, of this many simulations, up to this many rows.
_WINDOWS, _SIMULATIONS, _MOST_ROWS = 4, 400, 200_000


@dataclass(frozen=True)
class TrackRecord:
    """Some back-tests, or the reason why there are none."""

    windows: pd.DataFrame | None = None
    length: float = 0.0
    """The length of a window."""
    excuse: str = "The log is too short, or has too few events, to try this forecast on the past."

    @classmethod
    def of(
        cls,
        backtest: Callable[..., Backtest],
        fit: Fit[Any],
        past: Past | None,
        forecast: Forecast,
        most: int | None,
    ) -> Self:
        """Call a fit's `backtest` on as many windows as the log has room for, up to the `most`."""
        if fit.info.is_on_dask:
            return cls(excuse="The fit is of a Dask data frame, so it cannot be back-tested.")
        if past is None:
            return cls(excuse="The fit was saved without its rows, so it cannot be back-tested.")
        if most is None and (fit.cov_type == "bootstrap" or fit.info.nobs > _MOST_ROWS):
            return cls(excuse="This fit is slow to repeat. For back-tests, pass windows=.")
        if most == 0:
            return cls(excuse="No back-test was asked for.")
        windows = min(most or _WINDOWS, int(past.span / forecast.horizon + 1e-9) - 1)
        if windows < 1:
            return cls()
        calendar = None if forecast.start is None else "auto"
        options = {"calendar": calendar, "alpha": forecast.alpha, "n_sim": _SIMULATIONS}
        try:
            found = backtest(forecast.horizon, windows=windows, **options)
        except (RecurregError, np.linalg.LinAlgError) as error:
            return cls(excuse=f"The forecast could not be tried on the past. {error}")
        return cls(found.windows, forecast.horizon)

    def cautions(self, alpha: float) -> Iterator[str]:
        """Warn if the intervals missed more often than chance allows."""
        if self.windows is None:
            return
        n_held, size = int(self.windows["covered"].sum()), len(self.windows)
        if stats.binom.cdf(n_held, size, 1 - alpha) < 0.051:
            yield (
                f"Do not count on the interval. Tried on {count(size, 'past period')}, it held "
                f"the actual count in {f'only {n_held}' if n_held else 'none'}."
            )

    def section(self, horizon: float, clock: Clock | None, alpha: float) -> Iterator[str]:
        """Sum the back-tests up in words, and list them."""
        if (windows := self.windows) is None:
            yield page.paragraph(self.excuse)
            return
        size, length = len(windows), self.length
        periods = "the last period" if size == 1 else f"each of {size} past periods"
        held = "held" if windows["covered"].all() else "missed"
        sentences = [
            f"The same method was tried on {periods} of {duration(length, clock)}, with only the "
            "events that were known when it began.",
            *(["The log is too short for longer ones."] if length < 0.999 * horizon else []),
            f"The interval {held} the actual count."
            if size == 1
            else f"The interval held the actual count in {windows['covered'].sum()} of the {size}.",
            *_errors(windows),
            *([_REPORTED] if "reported" in windows and windows["reported"].min() < 0.99 else []),
        ]
        yield page.paragraph(" ".join(sentences))
        yield page.table(
            {
                "Period from": [
                    day(clock, -n * length)
                    if clock
                    else f"{readable(n * length, 4)} before the end"
                    for n in windows.index
                ],
                "Forecast": [*map(events, windows["estimate"])],
                f"{level(alpha)} interval": [interval(row) for _, row in windows.iterrows()],
                "Actual": [
                    f"{'' if is_held else 'missed: '}{events(actual)}"
                    for actual, is_held in zip(windows["actual"], windows["covered"], strict=True)
                ],
                "Period before": ["" if np.isnan(x) else events(x) for x in windows["last_period"]],
            }
        )


def _errors(windows: pd.DataFrame) -> Iterator[str]:
    """Set the forecasts' mean error beside that of repeating the last period's count."""
    compared = windows.dropna(subset="last_period")
    if compared.empty:
        return
    errors = compared[["estimate", "last_period"]].sub(compared["actual"], axis=0).abs()
    ours, naive = errors.mean()
    share = f", or {percent(ours / usual)}" if ours < (usual := compared["actual"].mean()) else ""
    opening = "On average, the" if len(errors) > 1 else "The"
    yield f"{opening} forecast was off by {counted(ours, 'event')}{share}."
    is_alike = max(ours, naive) <= _ALIKE * min(ours, naive) or abs(ours - naive) < 0.5
    verdict = "about as well" if is_alike else "better" if naive < ours else "worse"
    yield (
        f"Repeating the count of the period before would have done {verdict}: it was "
        f"off by {events(naive)}."
    )
