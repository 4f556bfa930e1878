"""What the simulator needs from a fit of any family: draws of its parameters, and its units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.newton import square_root
from recurreg.planning.calendar.baselines import SmoothBaselines
from recurreg.simulation.power_laws import Reductions
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard


@dataclass(frozen=True)
class DeathDraws:
    """Sets of the parameters of a hazard of death, which runs on the time in service."""

    beta: Floats
    alpha: Floats
    """The power of the frailty in the hazard."""
    hazard: TabulatedHazard
    """A baseline for each set, for the same covariates as the first baseline of the events."""
    since: float
    """The age at which the frailty of the living has its gamma distribution."""


@dataclass(frozen=True)
class Draws:
    """Sets of parameters, with one set along the first axis of each array."""

    beta: Floats
    wear: Floats
    """The log relative risk of each event number. The last value applies to all later events."""
    effects: Floats
    """The shares of the age that a repair and a preventive action remove."""
    variance: Floats
    """The variance of the frailty."""
    hazard: TabulatedHazard
    """The baselines of the first set, then those of the second, and so on."""
    repeats: Floats = field(default_factory=lambda: np.zeros(0))
    """For each baseline, the probability of failing at once after a repair to age 0. It is empty if
    such repeats are not simulated separately."""
    oldest: Floats | None = None
    """For each baseline, the oldest age observed, if that depends on the drawn effects."""
    reductions: Reductions | None = None
    """How repairs reduce the intensity, if they do. `hazard` is then that of an unrepaired unit."""
    deaths: DeathDraws | None = None
    """The hazard of death, if units can die."""

    def wear_at(self, number: Ints) -> Floats:
        """Give the log relative risk of some event numbers, with a row for each set."""
        return self.wear[:, np.minimum(number, self.wear.shape[1]) - 1]


@dataclass(frozen=True)
class FittedIntensity:
    """A fitted intensity, as the simulator reads it. Arrays have an entry for each baseline."""

    draw: Callable[[int, np.random.Generator | None, float], Draws]
    """Draws parameters, given the number of sets, a generator and the oldest age needed. Without a
    generator it gives the estimates."""
    centres: Floats
    """The covariates of the unit that each baseline describes."""
    levels: Floats
    """The offset of that unit."""
    oldest: Floats
    """The oldest age observed."""
    extension: str
    """A clause that says how the baselines are extended past the oldest age."""
    memory: float = 1
    repairs: Floats = field(default_factory=lambda: np.zeros(0))
    """Equally likely effects of a repair, if that is not one of the parameters."""
    n_numbered: int = 1
    """The number of consecutive baselines in a stratum, one for each event number. The last of them
    applies to all later events."""
    last_number: int | None = None
    """The highest event number observed, if the risk depends on it."""
    unwatched: Sequence[Floats] = ()
    """For each baseline, the ranges that `unwatched_ages` gives. It may be left empty."""
    notes: Sequence[str] = ()
    """Assumptions that a forecast lists in its notes."""
    cautions: Sequence[str] = ()
    """Assumptions that a forecast also warns of."""
    has_step_baselines: bool = False
    """Whether the baselines are nonparametric, and so may have absorbed swings in calendar time."""
    has_smoothed_baselines: bool = False
    """Whether the baselines are smooth, but as free to follow the data as step functions."""
    has_deaths: bool = False
    """Whether the draws have a hazard of death."""

    def baseline_of(self, units: "Units") -> Ints:
        """Give the baseline of each unit's next event."""
        return units.baseline + np.minimum(units.number, self.n_numbered) - 1

    def centred(self, x: Floats, offset: Floats, baseline: Ints) -> tuple[Floats, Floats]:
        """Give the covariates and the offset of some rows, relative to those of their baseline."""
        return (x - self.centres[baseline]).T.copy(), offset - self.levels[baseline]

    def log_risks(self, draws: Draws, x: Floats, offset: Floats, baseline: Ints) -> Floats:
        """Give the log risk of some rows relative to their baseline, with a row for each draw."""
        columns, offset = self.centred(x, offset, baseline)
        return draws.beta @ columns + offset


@dataclass(frozen=True)
class CalendarPaths:
    """Simulated futures of the calendar factor, which multiplies the intensity of every unit."""

    ends: Floats
    """The ends of the periods in which the factor is constant, as times from now."""
    values: Floats
    """The factor, with a row for each simulation and a column for each period."""
    means: Floats
    """The expected factor in each period."""
    baselines: SmoothBaselines | None
    """What stands in for the fit's baselines, if those are step functions."""

    def correct(
        self, hazard: TabulatedHazard, rng: np.random.Generator | None = None
    ) -> TabulatedHazard:
        """Take the calendar's swings out of drawn baselines."""
        return self.baselines.instead_of(hazard, rng) if self.baselines else hazard

    def mean_between(self, start: Floats, stop: Floats) -> Floats:
        """Average the expected factor over intervals of time from now."""
        edges = np.append(0, self.ends)
        area = np.append(0, np.cumsum(self.means * np.diff(edges)))
        low, high = np.interp([start, stop], edges, area)
        overall = np.full(len(start), area[-1] / edges[-1])
        return np.divide(high - low, stop - start, out=overall, where=high > low)


@dataclass(frozen=True)
class Past:
    """The past actions, sorted by unit and time, from which the units' present ages follow.

    The ages themselves cannot be stored, because they depend on the drawn effects of the actions.
    """

    worked: Floats
    """The time from the previous action to each action."""
    preventive: Bools
    n_actions: Ints
    """The number of actions of each unit."""
    further: Floats
    """The age that each unit has gained since its last action."""
    settled: Floats
    """The part of that age which no later action can remove."""


class Ages(Protocol):
    """The past ages of some units, which may depend on the effects of repairs and maintenance."""

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row, for one pair of effects."""

    def past(self) -> Past:
        """Give the actions from which the units' present ages follow."""


@dataclass(frozen=True)
class Exposed:
    """The past rows of some units, from which their frailties are estimated."""

    row: Ints
    unit: Ints
    x: Floats
    offset: Floats
    baseline: Ints
    number: Ints
    n_events: Floats
    """The number of events of each unit."""
    completeness: Floats | float = 1.0
    """The share of each row's events that would have been reported by now."""


@dataclass(frozen=True)
class Units:
    """The units at the start of a forecast. Times are measured on each unit's own clock."""

    now: Floats
    delay: Floats
    """The time until the unit's clock starts to run. It is negative if `now` is in the past."""
    end: Floats
    number: Ints
    x: Floats
    offset: Floats
    baseline: Ints
    """The baseline of the unit's first event."""
    ages: Ages
    exposed: Exposed
    serviced: tuple[Ints, Floats]
    """The unit and time of each preventive action to come, in that order."""
    holes: tuple[Ints, Floats] = (np.zeros(0, dtype=np.intp), np.zeros((0, 2)))
    """The future intervals in which events are not counted: their units, starts and ends."""
    weights: Floats | None = None
    """The number of identical units that each unit stands for."""
    is_dead: Bools | None = None
    """Whether each unit has died, if the rows mark deaths. Its `end` is then its `now`."""
    sites: Ints | None = None
    """The site of each unit, numbered from 0, if the units of a site share one frailty."""

    def __len__(self) -> int:
        return len(self.now)

    def spans(self, horizon: float) -> Floats:
        """Give the times from now at which each unit starts and stops counting, as two rows."""
        start = np.minimum(self.delay, horizon)
        return np.array([start, np.clip(self.end - self.now + start, start, horizon)])

    def past_ages(self, draws: Draws, draw: int = 0) -> list[Floats]:
        """Give the ages at which the `exposed` rows begin and end, under one set of parameters."""
        rows = self.exposed
        ages = [each[rows.row] for each in self.ages.of_rows(draws.effects[draw])]
        if not len(draws.repeats):
            return ages
        # A jump at age 0 is for new units only, so a repaired unit starts just past it.
        youngest = draws.hazard.reach[rows.baseline] * TABULATED[1] * (rows.number > 1)
        return [np.maximum(each, youngest) for each in ages]

    def frailty_posterior(self, law: FittedIntensity, draws: Draws) -> tuple[Floats, Floats]:
        """Give the shape and rate of each unit's posterior frailty, with a row for each draw."""
        rows, expected = self.exposed, np.zeros((len(draws.beta), len(self)))
        log_risks = law.log_risks(draws, rows.x, rows.offset, rows.baseline)
        log_risks += draws.wear_at(rows.number) + np.log(rows.completeness)
        for draw in range(len(draws.effects)):
            table = rows.baseline + draw * len(law.oldest)
            entry, exit = (draws.hazard.cumulative(x, table) for x in self.past_ages(draws, draw))
            expected[draw] = np.bincount(
                rows.unit, np.exp(log_risks[draw]) * (exit - entry), len(self)
            )
        prior = 1 / np.maximum(draws.variance, 1e-9)[:, None]
        if self.sites is None:
            return prior + rows.n_events, prior + expected
        pooled = np.array([np.bincount(self.sites, each) for each in (rows.n_events, *expected)])
        return prior + pooled[0, self.sites], prior + pooled[1:, self.sites]

    def draw_site_frailties(
        self, shape: Floats, rate: Floats, n_sims: int, rng: np.random.Generator
    ) -> Floats:
        """Draw one frailty for each site in each future, and give it to all the site's units."""
        assert self.sites is not None
        first = np.unique(self.sites, return_index=True)[1]
        return (rng.gamma(shape[:, first], size=(n_sims, len(first))) / rate[:, first])[
            :, self.sites
        ]


def normal_draws(covariance: Floats, n_draws: int, rng: np.random.Generator | None) -> Floats:
    """Draw normal errors of mean 0 with the given covariance, or give zeros if `rng` is None."""
    if rng is None:
        return np.zeros((n_draws, len(covariance)))
    return rng.normal(size=(n_draws, len(covariance))) @ square_root(covariance)
