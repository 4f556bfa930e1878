"""Divide a fleet's forecast among its units, with a frailty that drifts.

A unit's past says more about its future the more recent it is: faults are cured, duty changes, and
some units fall silent. So each unit's factor is the gamma-Poisson estimate ``(k + y) / (k + e)``,
where its events y and its expected events e are both discounted by age. Every pair of a prior
weight k and a memory, under every candidate model, gives a set of shares. They are mixed with the
weights that best predicted which units failed in the last few horizons.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import optimize

from recurreg._base import Floats
from recurreg.numerics.blocks import total_by
from recurreg.planning.calendar.history import DatedRows
from recurreg.planning.intensity import FittedIntensity, Units

#: The times, in horizons, over which the weight of the past falls by a factor of e.
_MEMORIES = (0.25, 1, 4, 16, np.inf)
#: The prior weights, in events. Each is the reciprocal of a frailty variance.
_PRIORS = (0.25, 1, 4, 16)
#: The mixture is fitted to this many horizons, in this many steps of the EM algorithm.
_WINDOWS, _STEPS = 6, 100
#: The past is cut at these times, in horizons: quarters at first, and then ever longer steps.
_EDGES = -np.concatenate([[np.inf], 8 * 1.5 ** np.arange(6, 0, -1), np.arange(32, -1, -1) / 4])
#: The time that stands for each of those steps.
_MIDDLES = np.append(1.25 * _EDGES[1], (_EDGES[1:-1] + _EDGES[2:]) / 2)


@dataclass(frozen=True)
class UnitPasts:
    """What one model expects of each unit, for a frailty of 1. Units are along the last axis."""

    observed: Floats
    expected: Floats
    """The events, and the expected events, in each step of the past."""
    ahead: Floats
    """The expected events in the horizon that follows now, one horizon ago, two horizons ago, and
    so on. They ignore any repairs during that horizon."""
    weights: Floats

    @classmethod
    def of(cls, law: FittedIntensity, units: Units, rows: DatedRows, horizon: float) -> Self:
        """Integrate the fitted intensity along the rows in ``units.exposed``."""
        exposed, size = units.exposed, len(units)
        draws = law.draw(1, None, float(law.oldest.max() + horizon))
        log_risk = law.log_risks(draws, exposed.x, exposed.offset, exposed.baseline)
        risk = np.exp(log_risk + draws.wear_at(exposed.number))[0]
        entry, exit = units.past_ages(draws)
        last = np.full(size, -np.inf)
        np.maximum.at(last, exposed.unit, rows.stop)

        def integral(kept: np.ndarray, low: Floats, high: Floats) -> Floats:
            baseline = exposed.baseline[kept]
            rise = draws.hazard.cumulative(high, baseline) - draws.hazard.cumulative(low, baseline)
            return total_by(exposed.unit[kept], risk[kept] * rise, size)

        expected, ahead, edges = [], [], horizon * _EDGES
        for low, high in pairwise(edges):
            kept = np.flatnonzero((rows.start < high) & (rows.stop > low))
            ages = entry[kept] + np.array([[low], [high]]) - rows.start[kept]
            expected.append(integral(kept, *ages.clip(entry[kept], exit[kept])))
        for origin in -horizon * np.arange(1, _WINDOWS + 1):
            kept = np.flatnonzero((rows.start <= origin) & (rows.stop > origin))
            age = entry[kept] + origin - rows.start[kept]
            length = np.minimum(last[exposed.unit[kept]] - origin, horizon)
            ahead.append(integral(kept, age, age + length))

        # No candidate has a partial repair, so any past actions left the age as it was.
        past, baseline = units.ages.past(), law.baseline_of(units)
        age = past.further + total_by(np.repeat(np.arange(size), past.n_actions), past.worked, size)
        reached = age + np.diff(units.spans(horizon), axis=0)[0]
        rise = draws.hazard.cumulative(reached, baseline) - draws.hazard.cumulative(age, baseline)
        log_risk = law.log_risks(draws, units.x, units.offset, units.baseline)
        ahead.insert(0, np.exp(log_risk + draws.wear_at(units.number))[0] * rise)
        step = np.searchsorted(edges[1:-1], rows.stop - 1e-9 * horizon)
        observed = total_by(step * size + exposed.unit, rows.events, len(expected) * size)
        weights = np.ones(size) if units.weights is None else units.weights
        return cls(observed.reshape(-1, size), np.array(expected), np.array(ahead), weights)

    def events_in(self, window: int) -> Floats:
        """Count each unit's events in the horizon that began `window` horizons ago."""
        return self.observed[np.floor(_MIDDLES) + window == 0].sum(axis=0)

    def shares(self, window: int) -> Iterator[Floats]:
        """Yield each set of shares for that horizon, from what was known when it began.

        A share is for one copy of a weighted unit.
        """
        ahead, is_known = self.ahead[window], _MIDDLES + window < 0
        yield ahead / (self.weights @ ahead or 1)
        for memory in _MEMORIES:
            discounts = np.exp((_MIDDLES[is_known] + window) / memory)
            observed, expected = (discounts @ x[is_known] for x in (self.observed, self.expected))
            # This takes out the calendar factor, which all the units share.
            expected *= self.weights @ observed / (self.weights @ expected or 1)
            for prior in _PRIORS:
                share = ahead * (prior + observed) / (prior + expected)
                yield share / (self.weights @ share or 1)


def divide(total: float, models: list[UnitPasts]) -> tuple[Floats, Floats]:
    """Give each unit's part of a `total`, and the probability that one copy has an event."""
    first, windows = models[0], range(1, _WINDOWS + 1)
    weights = first.weights
    counts = [first.events_in(each) * (first.ahead[each] > 0) for each in windows]
    shares = np.hstack(
        [
            [share[events > 0] for model in models for share in model.shares(window)]
            for window, events in zip(windows, counts, strict=True)
        ]
    )
    mixture = _stack(shares, np.concatenate([(weights * each)[each > 0] for each in counts]))

    def mixed(window: int) -> Floats:
        every = (share for model in models for share in model.shares(window))
        found = sum(weight * share for weight, share in zip(mixture, every, strict=True))
        return np.asarray(found) / (weights @ found or 1)

    past = np.array([mixed(x) * (weights @ y) for x, y in zip(windows, counts, strict=True)])
    expected = total * mixed(0)
    scale = _hazard_per_event(past, np.array(counts) > 0, weights)
    return weights * expected, np.minimum(-np.expm1(-scale * expected), expected)


def _stack(shares: Floats, events: Floats) -> Floats:
    """Find the mixture of the rows of `shares` under which the `events` are most likely.

    One event is spread evenly over the rows, so that a handful of events decides little.
    """
    mixture = np.full(len(shares), 1 / len(shares))
    for _ in range(_STEPS):
        mixture = mixture * (shares @ (events / np.maximum(mixture @ shares, 1e-300)))
        mixture = (mixture + 1 / len(shares)) / (mixture.sum() + 1)
    return mixture


def _hazard_per_event(expected: Floats, failed: np.ndarray, weights: Floats) -> float:
    """Find c such that ``1 - exp(-c * expected)`` gives the number of units that had an event.

    It is 1 for Poisson counts, and less if events come in bursts.
    """

    def excess(scale: float) -> float:
        # The last term is one more unit, which behaves as Poisson counts do.
        return float(np.sum((-np.expm1(-scale * expected) - failed) @ weights) + scale - 1)

    return float(optimize.brentq(excess, 0, 10)) if excess(10) > 0 else 10.0
