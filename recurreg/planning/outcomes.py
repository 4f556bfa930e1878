"""The simulated totals of a forecast, and how those of several forecasts are blended."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recurreg._base import Floats
from recurreg.planning.counts import Totals
from recurreg.planning.futures import Futures, Tally


@dataclass(frozen=True)
class Outcomes:
    """Cumulative totals, with a row for each simulation and a column for each of `times`."""

    times: Floats
    events: Floats
    means: Floats
    """The expected number of events up to each time."""
    costs: Floats | None
    mean_cost: float

    @classmethod
    def of(cls, futures: Futures, tally: Tally) -> Self:
        """Add up the periods of some simulations."""
        events, times = np.cumsum(tally.events, axis=1), futures.times
        totals, counted = Totals(*tally.totals / len(events)), events.mean(axis=0)
        # The probability of each path's first event is known, so it replaces the simulated count.
        estimate = max(counted[-1] - totals.first_events, 0) + totals.first_chances
        means = estimate * (counted / counted[-1] if counted[-1] else times / times[-1])
        if not futures.costs:
            return cls(times, events, means, None, 0.0)
        costs = np.cumsum(tally.costs, axis=1)
        return cls(times, events, means, costs, futures.costs.values.mean())

    @classmethod
    def blend(cls, parts: list[Self], weights: Floats) -> Self:
        """Average the quantiles of several forecasts, at each time.

        Pooling their simulations instead would widen the interval by the disagreement between the
        forecasts, which each one's own interval already allows for.
        """

        def average(arrays: list[Floats]) -> Floats:
            return np.tensordot(weights, np.sort(arrays, axis=1), 1)

        costs = [each.costs for each in parts if each.costs is not None]
        return replace(
            parts[0],
            events=average([each.events for each in parts]),
            means=weights @ [each.means for each in parts],
            costs=average(costs) if costs else None,
        )

    def stretched(self, spread: float) -> Self:
        """Widen or narrow what lies beyond Poisson noise by a factor, and round to whole events.

        The stretch is on the log scale and keeps the mean, so no count becomes negative.
        """
        logs, total = np.log1p(self.events), self.means[-1]
        variance, noise = logs[:, -1].var(), total / (total + 1) ** 2
        power = np.sqrt(1 + (spread**2 - 1) * (1 - noise / variance)) if variance > noise else 1
        events = np.exp(power * (logs - logs.mean(axis=0)))
        events = events * (self.events.mean(axis=0) + 1) / events.mean(axis=0) - 1
        events = np.maximum.accumulate(events.round().clip(0), axis=1)
        if self.costs is None:
            return replace(self, events=events)
        each = np.full(events.shape, self.mean_cost)
        np.divide(self.costs, self.events, out=each, where=self.events > 0)
        return replace(self, events=events, costs=events * each)

    def in_periods(self) -> Self:
        """Give the events in each period, in place of the cumulative ones."""
        events, means = (np.diff(each, prepend=0) for each in (self.events, self.means))
        return replace(self, events=events, means=means, costs=None)

    def thinned(self, shares: Floats, rng: np.random.Generator) -> Self:
        """Keep each event at random, and drop the costs.

        `shares` has the chances of being kept: a column for each period, and equally likely rows.
        """
        periods, chances = self.in_periods(), rng.choice(shares.clip(0, 1), len(self.events))
        part, whole = np.modf(periods.events)
        kept = rng.binomial(whole.astype(np.int64), chances) + part * chances
        means = np.cumsum(periods.means * shares.mean(axis=0))
        return replace(periods, events=np.cumsum(kept, axis=1), means=means)

    def interval(self, alpha: float) -> Floats:
        """Give the lower and the upper end of the prediction interval for the events at each time.

        It is widened by at most one event to hold the mean, so that 0.01 expected events get the
        interval 0 to 1, and not 0 to 0. A mean that lies further out is left outside.
        """
        (lower, upper), means = _quantiles(self.events, alpha), self.means
        lower = np.where((lower - 1 < means) & (means < lower - 1e-9), np.floor(means), lower)
        upper = np.where((upper < means) & (means < upper + 1), np.ceil(means), upper)
        return np.array([lower, upper])

    def cost_interval(self, alpha: float) -> Floats:
        """Give the same for the cost, widened by the cost of any event that `interval` adds."""
        assert self.costs is not None
        added = self.interval(alpha) - _quantiles(self.events, alpha)
        return _quantiles(self.costs, alpha) + added * self.mean_cost


def _quantiles(simulated: Floats, alpha: float) -> Floats:
    # With Weibull's plotting positions, one more draw falls inside as often as stated.
    return np.quantile(simulated, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
