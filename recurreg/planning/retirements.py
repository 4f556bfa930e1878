"""The retirements to come, estimated from those that a fleet has had.

The hazard of retirement is a power of the age, times a free multiplier in each band of age. The
power carries a trend on to ages that no unit has reached, and the bands let the data overrule it.
Units are often retired in lots, so each future also has a factor that all its units share.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import RecurregError, count
from recurreg.numerics.blocks import total_by
from recurreg.planning.intensity import Units

#: The Weibull shapes that are tried. Their logarithms have a standard normal prior.
_SHAPES = np.geomspace(0.25, 16, 61)
#: There are at most so many bands of age, each with about so many retirements or more.
_MOST_BANDS, _FEWEST_RETIRED = 8, 15
#: The log is cut into this many periods, to see how far retirements come in lots.
_N_PERIODS = 48
#: A retirement at a smaller share of the oldest age than this is put at that share.
_YOUNGEST = 1e-4


class Lives(NamedTuple):
    """The time for which each unit was known to be in service, as ages."""

    entry: Floats
    exit: Floats
    is_retired: Bools
    now: Floats
    """The unit's age at the end of the log."""
    weights: Floats


@dataclass(frozen=True)
class Retirements:
    """The posterior distribution of the hazard of retirement. Ages are shares of the `oldest`."""

    oldest: float
    edges: Floats
    """The ages at which the bands begin. The last band has no end."""
    counts: Floats
    """The retirements in each band."""
    exposures: Floats
    """For each of the `_SHAPES` and each band, the total rise in the age to that power."""
    chances: Floats
    """The probability of each of the `_SHAPES`."""
    period: float
    by_period: Floats
    """The retirements in the log's periods of that length, and those expected, as two rows."""

    def __post_init__(self) -> None:
        # It may come from a file.
        wanted = [self.edges.shape, (len(_SHAPES), len(self.edges)), _SHAPES.shape, (2, _N_PERIODS)]
        shapes = [self.counts.shape, self.exposures.shape, self.chances.shape, self.by_period.shape]
        if shapes != wanted:
            raise RecurregError("The hazard of retirement is not in its usual form.")

    @classmethod
    def of(cls, lives: Lives) -> Self:
        """Estimate the hazard from lives that may enter late and be censored."""
        oldest, weights = float(lives.exit.max()), lives.weights
        is_retired = lives.is_retired & (weights > 0)
        entry, exit, now = np.array([lives.entry, lives.exit, lives.now]) / oldest
        exit = np.where(is_retired, np.maximum(exit, entry + _YOUNGEST), exit)
        ages, retired = exit[is_retired], weights[is_retired]
        edges = _band_edges(ages)
        counts = total_by(np.searchsorted(edges, ages) - 1, retired, len(edges))
        exposures = np.array(
            [weights @ _rises(entry, exit, edges, shape) for shape in _SHAPES]
        ).clip(1e-300)

        # The bands' multipliers would hide the trend, so the shape is judged without them.
        loglikes = counts.sum() * np.log(_SHAPES / exposures.sum(axis=1))
        loglikes += _SHAPES * (retired @ np.log(ages)) - np.log(_SHAPES) ** 2 / 2
        chances, best = special.softmax(loglikes), loglikes.argmax()

        times = np.linspace((entry - now).min(), 0, _N_PERIODS + 1)
        observed = np.histogram((exit - now)[is_retired].clip(max=0), times, weights=retired)[0]
        rates = counts / exposures[best]
        expected = [
            weights @ _rises(entry, (now + time).clip(entry, exit), edges, _SHAPES[best]) @ rates
            for time in times
        ]
        by_period, period = np.array([observed, np.diff(expected)]), np.diff(times)[0] * oldest
        return cls(oldest, edges, counts, exposures, chances, float(period), by_period)

    def draw(self, n_sims: int, horizon: float, rng: np.random.Generator | None) -> "Hazards":
        """Draw the hazard of each future, or give the estimate if `rng` is None."""
        events = self.counts + 0.5 / len(self.counts)  # Jeffreys's half event, shared by the bands
        if rng is None:
            best = np.full(n_sims, self.chances.argmax())
            return Hazards(self, _SHAPES[best], events / self.exposures[best])
        chosen = rng.choice(len(_SHAPES), n_sims, p=self.chances)
        rates = rng.gamma(events, size=(n_sims, len(events))) / self.exposures[chosen]
        if variance := self._variance_of_lots(horizon):
            rates *= rng.gamma(1 / variance, variance, (n_sims, 1))
        return Hazards(self, _SHAPES[chosen], rates)

    def discount(self, units: Units, horizon: float) -> Units:
        """Scale each unit's risk by the share of the horizon that it is expected to serve for."""
        hazards, lengths = self.draw(1, horizon, None), np.ptp(units.spans(horizon), axis=0)
        levels = hazards.cumulative(0, units.now + np.outer(np.arange(0.5, 16) / 16, lengths))
        served = np.exp(hazards.cumulative(0, units.now) - levels).mean(axis=0)
        return replace(units, offset=units.offset + np.log(served.clip(1e-9)))

    def describe(self) -> str:
        """Say what a forecast with these retirements assumes."""
        seen = count(round(self.counts.sum()), "retirement")
        return (
            f"Units retire at a rate by age that is estimated from the {seen} so far, whatever "
            "their record of events. They are not replaced."
        )

    def _variance_of_lots(self, horizon: float) -> float:
        """Estimate the variance of the shared factor, from the excess over Poisson variation."""
        width = int(np.clip(round(horizon / self.period), 1, _N_PERIODS // 8))
        observed, expected = np.add.reduceat(self.by_period, range(0, _N_PERIODS, width), axis=1)
        if not (squares := expected @ expected):
            return 0.0
        # This many periods of equal size would tell as much. One is spent on the overall rate.
        n_periods = max(expected.sum() ** 2 / squares, 2)
        errors = np.sum((observed - expected) ** 2) * n_periods / (n_periods - 1)
        # The overall rate is as uncertain as the mean of that many factors.
        return float(max(errors - expected.sum(), 0) / squares * (1 + 1 / n_periods))


@dataclass(frozen=True)
class Hazards:
    """The hazards of retirement of some futures, with one along the first axis of each array."""

    posterior: Retirements
    shapes: Floats
    rates: Floats

    def cumulative(self, future: int, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard of one future."""
        knots, levels = self._table(future)
        powers = (np.maximum(ages, 0) / self.posterior.oldest) ** self.shapes[future]
        band = np.searchsorted(knots, powers, "right") - 1
        return levels[band] + (powers - knots[band]) * self.rates[future, band]

    def lifetimes(self, units: Units, members: Ints, rng: np.random.Generator) -> Floats:
        """Draw the times from now at which some units retire, with a row for each future."""
        now, powers = units.now[members], rng.standard_exponential((len(self.shapes), len(members)))
        for future, rates in enumerate(self.rates.clip(1e-100)):
            knots, levels = self._table(future)
            level = self.cumulative(future, now) + powers[future]
            band = np.searchsorted(levels, level, "right") - 1
            powers[future] = knots[band] + (level - levels[band]) / rates[band]
        ages = self.posterior.oldest * powers.clip(max=1e50) ** (1 / self.shapes[:, None])
        return ages - now + units.delay[members]

    def _table(self, future: int) -> tuple[Floats, Floats]:
        """Give the powers of the ages at which the bands begin, and the cumulative hazard there."""
        knots = self.posterior.edges ** self.shapes[future]
        return knots, np.append(0, np.cumsum(np.diff(knots) * self.rates[future, :-1]))


def _band_edges(ages: Floats) -> Floats:
    """Cut the ages into bands with similar numbers of retirements. Each has at least one."""
    n_bands = int(np.clip(len(ages) // _FEWEST_RETIRED, 1, _MOST_BANDS))
    inner = np.sort(ages)[np.arange(1, n_bands) * len(ages) // n_bands - 1]
    return np.append(0, np.unique(inner[inner < ages.max(initial=0)]))


def _rises(entry: Floats, exit: Floats, edges: Floats, shape: float) -> Floats:
    """Give the rise in a power of the age within each band, with a row for each unit."""
    knots = np.append(edges, np.inf) ** shape
    return np.diff(knots.clip(entry[:, None] ** shape, exit[:, None] ** shape))
