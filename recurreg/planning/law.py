"""What a forecast needs of a fit, whatever its family: parameters to draw, and units to start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.simulation.clocks import Clocks
from recurreg.simulation.events import Process, RepairDraw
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


@dataclass(frozen=True)
class Law:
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
    repair: RepairDraw | None = None
    """Draws the effect of each repair, if that is not one of the parameters."""
    n_numbered: int = 1
    last_number: int | None = None
    """The highest event number observed, if the risk depends on it."""

    def log_risks(self, draws: Draws, x: Floats, offset: Floats, baseline: Ints) -> Floats:
        """Give the log risk of some rows, relative to their `baseline`: draws by rows."""
        return draws.beta @ (x - self.centres[baseline]).T + (offset - self.levels[baseline])

    def process(self, draws: Draws, n_each: int) -> Process:
        """Describe paths of which the first `n_each` follow the first draw, and so on."""

        def wear(number: Ints, path: Ints) -> Floats:
            return draws.wear[path // n_each, np.minimum(number, draws.wear.shape[1]) - 1]

        theta, theta_pm = np.repeat(draws.effects.T, n_each, axis=1)
        return Process(
            [draws.hazard],
            theta=self.repair or theta,
            theta_pm=theta_pm,
            memory=self.memory,
            wear=wear if draws.wear.any() else None,
            n_numbered=self.n_numbered,
        )


class Ages(Protocol):
    """How old some units have been, which may depend on the effects of their actions."""

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row, for one pair of effects."""

    def clocks(self, effects: Floats) -> Clocks:
        """Set a clock for each pair of effects and each unit."""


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
    """How long until a unit's clock starts to run."""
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

    def __len__(self) -> int:
        return len(self.now)

    def frailty_posterior(self, law: Law, draws: Draws) -> tuple[Floats, Floats]:
        """Give the shape and the rate of each unit's gamma distribution: draws by units."""
        rows, expected = self.exposed, np.zeros((len(draws.beta), len(self)))
        log_risks = law.log_risks(draws, rows.x, rows.offset, rows.baseline)
        log_risks += draws.wear[:, np.minimum(rows.number, draws.wear.shape[1]) - 1]
        for draw, effects in enumerate(draws.effects):
            table = rows.baseline + draw * len(law.oldest)
            entry, exit = (
                draws.hazard(each[rows.row], table) for each in self.ages.of_rows(effects)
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
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # the one root with no free signs
    return rng.normal(size=(n_draws, len(covariance))) @ root * scale
