"""A fleet's events by day, beside the number that its fitted model expects on each day."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data.times import SECONDS_IN
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import total_by
from recurreg.numerics.compiled import compiled
from recurreg.planning.calendar.baselines import SmoothBaselines, in_pieces
from recurreg.planning.intensity import FittedIntensity, Units
from recurreg.planning.reductions import past_reductions
from recurreg.planning.reports.delays import with_unreported
from recurreg.tables import readable

DAY = pd.Timedelta(days=1)
#: Age and calendar time are told apart in a table with this many periods.
_N_PERIODS = 96
#: An instant this close to a midnight, in days, is that midnight.
_ROUNDING = 1e-6
#: A time of more days than this is written in years.
_MOST_DAYS = 1000
_DAYS_IN = {name.removesuffix("s"): each / SECONDS_IN["days"] for name, each in SECONDS_IN.items()}


@dataclass(frozen=True)
class Clock:
    """What ties a fleet's times to dates."""

    end: pd.Timestamp
    """The instant at which the log ends, and a forecast starts."""
    days_per_unit: float
    """The length of the rows' unit of time."""

    def earlier(self, time: float) -> Self:
        """Move the end back by a time in the rows' unit."""
        return replace(self, end=self.instants(np.array([-time]))[0])

    def instants(self, times: Floats) -> pd.DatetimeIndex:
        """Turn times from the end into instants, to the second."""
        seconds = np.round(times * self.days_per_unit * 86_400).astype("timedelta64[s]")
        return pd.DatetimeIndex(self.end.to_datetime64().astype("datetime64[s]") + seconds)

    def dates(self, times: Floats) -> pd.DatetimeIndex:
        """Give the last day of each period that ends at `times`, or its end if it is shorter."""
        if (np.diff(times) * self.days_per_unit < 1 - _ROUNDING).any():
            return self.instants(times)
        return (self.instants(times) - pd.Timedelta(seconds=1)).normalize()

    def describe(self, horizon: float) -> str:
        """Write the first and the last day of a horizon."""
        first, last = self.end, self.dates(np.array([horizon]))[0]
        return f"from {first.day} {first:%B %Y} to {last.day} {last:%B %Y}"

    def duration(self, time: float) -> str:
        """Write a time with its unit: in days, or in the rows' own unit, or if long in years."""
        days, name = time * self.days_per_unit, "day"
        if days > _MOST_DAYS:
            name = "year"
        elif days < 2 or abs(time - round(time)) < _ROUNDING:
            is_own = {x: abs(y / self.days_per_unit - 1) < 1e-3 for x, y in _DAYS_IN.items()}
            name = next((x for x in _DAYS_IN if is_own[x]), name)
        size = readable(days / _DAYS_IN[name])
        return f"{size} {name}{'' if size == '1' else 's'}"

    def by_day(self, times: Floats, weights: Floats, n_days: int) -> Floats:
        """Count events on each of the last days. Their `times` are counted from the end."""
        day = n_days - 1 + np.ceil(times * self.days_per_unit - _ROUNDING).astype(np.intp)
        return total_by(day.clip(0, n_days - 1), weights, n_days)

    def n_days(self, times: Floats) -> int:
        """Count the days from the earliest of some times to the end."""
        return max(int(np.ceil(-times.min() * self.days_per_unit - _ROUNDING)), 1)


@dataclass(frozen=True)
class CalendarHistory:
    """All that the calendar factor needs of the rows. The last day ends at the clock's end."""

    clock: Clock
    observed: Floats
    """The events on each day."""
    expected: Floats
    """The events that the model expects on each day. Those reported have the same total."""
    baselines: SmoothBaselines | None
    """What stands in for the fit's baselines, if those are step functions."""
    completeness: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of the last days, the share of its events that has been reported so far."""

    def __post_init__(self) -> None:
        # A history may come from a file, and compiled code would not notice a damaged one.
        counts = np.array([self.observed, self.expected])
        values = np.append(counts, self.completeness)
        if not (counts.ndim == 2 and 0 < self.clock.days_per_unit < np.inf):
            raise RecurregError("The calendar history is not in its usual form.")
        if not (np.isfinite(values) & (values >= 0)).all():
            raise RecurregError("The fit expects a number of events that is not finite.")

    @classmethod
    def of(
        cls,
        law: FittedIntensity,
        units: Units,
        clock: Clock,
        rows: "DatedRows",
        completeness: Floats,
    ) -> Self:
        """Integrate the fitted intensity along the rows in ``units.exposed``, day by day.

        `completeness` has a share for every day if reports come late, and is empty otherwise.
        """
        exposed, draws = units.exposed, law.draw(1, None, float(law.oldest.max()))
        log_risk = law.log_risks(draws, exposed.x, exposed.offset, exposed.baseline)
        risk = rows.weights * np.exp(log_risk + draws.wear_at(exposed.number))[0]
        if draws.variance.any():
            risk *= np.divide(*units.frailty_posterior(law, draws))[0, exposed.unit]
        n_days = clock.n_days(rows.start)
        start, stop = n_days + np.array([rows.start, rows.stop]) * clock.days_per_unit
        entry, exit = units.past_ages(draws)
        spells = _Spells(start, stop, entry, exit, risk, exposed.baseline.astype(np.intp))
        observed = clock.by_day(rows.stop, rows.weights * rows.events, n_days)
        shares = completeness if len(completeness) else np.ones(n_days)

        (knots, rates), baselines = in_pieces(draws.hazard), None
        if law.has_step_baselines:
            # Whole days, so that the events and the exposure of a period are for the same time.
            width = -(-n_days // _N_PERIODS)
            firsts = np.arange(0, n_days, width)
            events = np.add.reduceat(observed, firsts)
            coarse = spells._replace(start=start / width, stop=stop / width)
            exposure = _integrate(coarse, knots, np.ones(rates.shape), len(events), by_piece=True)
            reported = np.add.reduceat(shares, firsts) / np.diff(firsts, append=n_days)
            events = with_unreported(events, reported, _N_PERIODS / 8, exposure.sum(axis=0))
            baselines = SmoothBaselines.of(knots, rates, exposure.reshape(*rates.shape, -1), events)
            if len(completeness):
                baselines = baselines.resting_on(exposure @ reported)
            rates = baselines.rates
        expected = _integrate(spells, knots, rates, n_days, by_piece=False)[0]
        if draws.reductions:
            amounts = past_reductions(draws.reductions, units.ages.past(), exposed)
            reduced, ones = spells._replace(risk=risk * amounts), np.ones(rates.shape)
            removed = _integrate(reduced, knots, ones, n_days, by_piece=False)[0]
            # The hazard is constant on each piece, so it can dip just below a reduction.
            expected = np.maximum(expected - removed, 1e-3 * expected)
        expected = expected * observed.sum() / ((expected * shares).sum() or 1)
        return cls(clock, observed, expected, baselines, completeness)

    @property
    def expected_reports(self) -> Floats:
        """The events that the model expects to have been reported so far, for each day."""
        shares = np.append(np.ones(len(self.expected)), self.completeness)
        return self.expected * shares[len(self.completeness) :]

    def ending_at(self, end: pd.Timestamp) -> Self:
        """Drop the days after an earlier end, or add days on which nothing is known."""
        n_days = max(len(self.observed) + round((end - self.clock.end) / DAY), 0)
        observed, expected = (
            np.append(each, np.zeros(n_days))[:n_days]
            for each in (self.observed, self.expected_reports)
        )
        return type(self)(replace(self.clock, end=end), observed, expected, self.baselines)


class DatedRows(NamedTuple):
    """Rows whose times are counted from the end of the log, and so are negative."""

    start: Floats
    stop: Floats
    events: Floats
    weights: Floats


class _Spells(NamedTuple):
    """Rows with their times in steps since the log began, and their effective ages."""

    start: Floats
    stop: Floats
    entry: Floats
    exit: Floats
    risk: Floats
    baseline: Ints


def _integrate(
    spells: _Spells, knots: Floats, rates: Floats, n_steps: int, by_piece: bool
) -> Floats:
    """Integrate piecewise constant hazards over each step: in all, or by baseline and piece."""
    changes = np.zeros((rates.size if by_piece else 1, n_steps + 2))
    _add_changes(spells, knots, np.ascontiguousarray(rates), changes)
    totals = np.cumsum(changes, axis=1)[:, :n_steps]
    # Where nothing is at risk, the running sum is left with rounding error.
    return np.where(totals > 1e-9 * totals.max(axis=1, keepdims=True), totals, 0)


@compiled
def _add_changes(spells: _Spells, knots: Floats, rates: Floats, changes: Floats) -> None:
    """Record where each piece of each spell starts and stops adding to the expected rate."""
    n_pieces, last = rates.shape[1], changes.shape[1] - 2.0
    for i in range(len(spells.start)):
        entry, exit, baseline = max(spells.entry[i], 0.0), spells.exit[i], spells.baseline[i]
        if not (exit > entry and spells.stop[i] > spells.start[i]):
            continue
        steps_per_age = (spells.stop[i] - spells.start[i]) / (exit - entry)
        piece, age = np.searchsorted(knots[baseline, 1:-1], entry, side="right"), entry
        while age < exit:
            end = exit if piece == n_pieces - 1 else min(exit, knots[baseline, piece + 1])
            rate = spells.risk[i] * rates[baseline, piece]
            row = changes[baseline * n_pieces + piece if len(changes) > 1 else 0]
            on = min(max(spells.start[i] + (age - entry) * steps_per_age, 0.0), last)
            off = min(max(spells.start[i] + (end - entry) * steps_per_age, 0.0), last)
            if int(on) == int(off):  # a jump's huge rate would leave rounding errors behind
                row[int(on)] += rate * (end - age)
                row[int(on) + 1] -= rate * (end - age)
            else:
                for time, change in ((on, rate / steps_per_age), (off, -rate / steps_per_age)):
                    row[int(time)] += change * (1 - time % 1)
                    row[int(time) + 1] += change * (time % 1)
            piece, age = piece + 1, end
