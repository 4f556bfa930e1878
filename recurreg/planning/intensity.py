"""What a forecast needs of a fit, whatever its family: parameters to draw, and units to start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.newton import square_root
from recurreg.simulation.tabulated import TabulatedHazard


@dataclass(frozen=True)
class Draws:
    """Sets of parameters, one along the first axis of each array."""

    beta: Floats
    wear: Floats
    """The log risk of each event number. The last holds from there on."""
    effects: Floats
    """The shares of the age that a repair and a preventive action remove."""
    variance: Floats
    hazard: TabulatedHazard
    """The baselines of the first set, then those of the second, and so on."""
    repeats: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of those, if any: the chance of failing at once after a repair to age 0."""
    oldest: Floats | None = None
    """For each of those, the oldest age observed, if the drawn effects change it."""

    def wear_at(self, number: Ints) -> Floats:
        """Give the log risk of some event numbers: sets by numbers."""
        return self.wear[:, np.minimum(number, self.wear.shape[1]) - 1]


@dataclass(frozen=True)
class FittedIntensity:
    """A fitted intensity. Arrays have an entry for each baseline."""

    draw: Callable[[int, np.random.Generator | None, float], Draws]
    """Takes a number of sets, a generator or None for the estimates, and the oldest age needed."""
    centres: Floats
    levels: Floats
    """A baseline is for the covariates in `centres`, and for this log risk."""
    oldest: Floats
    """The oldest age observed."""
    extension: str
    """How the baselines go on from there, in words."""
    memory: float = 1
    repairs: Floats = field(default_factory=lambda: np.zeros(0))
    """Equally likely effects of a repair, if that is not one of the parameters."""
    n_numbered: int = 1
    """How many consecutive baselines go by event number. The last takes all later events."""
    last_number: int | None = None
    """The highest event number observed, if the risk depends on it."""
    unwatched: Sequence[Floats] = ()
    """For each baseline, the ranges that `unwatched_ages` gives; or nothing, if there are none."""
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()
    """What a forecast should say of the law, and what it should warn of too."""

    def baseline_of(self, units: "Units") -> Ints:
        """Give the baseline of each unit's next event."""
        return units.baseline + np.minimum(units.number, self.n_numbered) - 1

    def centred(self, x: Floats, offset: Floats, baseline: Ints) -> tuple[Floats, Floats]:
        """Give the columns and the offset of some rows, relative to their `baseline`."""
        return (x - self.centres[baseline]).T.copy(), offset - self.levels[baseline]

    def log_risks(self, draws: Draws, x: Floats, offset: Floats, baseline: Ints) -> Floats:
        """Give the log risk of some rows, relative to their `baseline`: draws by rows."""
        columns, offset = self.centred(x, offset, baseline)
        return draws.beta @ columns + offset


@dataclass(frozen=True)
class Past:
    """The actions whose effect on the units' ages is still to be drawn, by unit and time."""

    worked: Floats
    """The time before each action, since the one before."""
    preventive: Bools
    n_actions: Ints
    further: Floats
    """For each unit: the age that it has gained besides."""
    settled: Floats
    """The part of that which no action can reach."""


class Ages(Protocol):
    """How old some units have been, which may depend on the effects of their actions."""

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row, for one pair of effects."""

    def past(self) -> Past:
        """List what makes the units' present ages."""


@dataclass(frozen=True)
class Exposed:
    """The rows from which units' frailties are learnt."""

    row: Ints
    unit: Ints
    x: Floats
    offset: Floats
    baseline: Ints
    number: Ints
    n_events: Floats
    """For each unit."""


@dataclass(frozen=True)
class Units:
    """Units at the beginning of a forecast. Times are on each one's own clock."""

    now: Floats
    delay: Floats
    """How long until a unit's clock starts to run. It is negative if `now` is already past."""
    end: Floats
    number: Ints
    x: Floats
    offset: Floats
    baseline: Ints
    """That of the unit's first event."""
    ages: Ages
    exposed: Exposed
    serviced: tuple[Ints, Floats]
    """The unit and time of each preventive action to come, in that order."""
    holes: tuple[Ints, Floats] = (np.zeros(0, dtype=np.intp), np.zeros((0, 2)))
    """The unit, and the beginning and end, of each time to come in which no event is counted."""
    weights: Floats | None = None
    """How many alike each unit stands for."""

    def __len__(self) -> int:
        return len(self.now)

    def frailty_posterior(self, law: FittedIntensity, draws: Draws) -> tuple[Floats, Floats]:
        """Give the shape and the rate of each unit's gamma distribution: draws by units."""
        rows, expected = self.exposed, np.zeros((len(draws.beta), len(self)))
        log_risks = law.log_risks(draws, rows.x, rows.offset, rows.baseline)
        log_risks += draws.wear_at(rows.number)
        for draw, effects in enumerate(draws.effects):
            table = rows.baseline + draw * len(law.oldest)
            entry, exit = (
                draws.hazard.cumulative(each[rows.row], table)
                for each in self.ages.of_rows(effects)
            )
            expected[draw] = np.bincount(
                rows.unit, np.exp(log_risks[draw]) * (exit - entry), len(self)
            )
        prior = 1 / np.maximum(draws.variance, 1e-9)[:, None]
        return prior + rows.n_events, prior + expected


def normal_draws(covariance: Floats, n_draws: int, rng: np.random.Generator | None) -> Floats:
    """Draw errors with some covariance, whatever the scales of its columns; zeros without `rng`."""
    if rng is None:
        return np.zeros((n_draws, len(covariance)))
    return rng.normal(size=(n_draws, len(covariance))) @ square_root(covariance)
