"""The frailties and the deaths of a forecast's units, when the frailty also drives death.

Given its frailty, a unit's death does not depend on its events. So each future draws the death
first, and the simulator then ends the unit's rows there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.terminal.quadrature import Posterior
from recurreg.planning.cohorts import Cohort, copies_of
from recurreg.planning.intensity import DeathDraws, Draws, FittedIntensity, Units
from recurreg.planning.turns import DrawArrays


@dataclass(frozen=True)
class Survivors:
    """The units of a forecast, with the spells of constant covariates that they have survived.

    A living unit has survived every age so far, whether or not it was observed then.
    """

    law: FittedIntensity
    units: Units
    unit: Ints
    x: Floats
    stop: Floats
    """The unit, centred covariates and end of each spell, sorted by unit and time."""

    @classmethod
    def of(cls, law: FittedIntensity, units: Units) -> Self:
        """Join the units' past rows into spells."""
        rows = units.exposed
        stop = units.ages.of_rows(np.zeros(2))[1, rows.row]
        order = np.lexsort((stop, rows.unit))
        unit, x = rows.unit[order], rows.x[order] - law.centres[0]
        is_last = np.diff(unit, append=-1) != 0
        closes = is_last | (x != np.roll(x, -1, axis=0)).any(axis=1)
        stop = np.where(is_last, units.now[unit], stop[order])
        return cls(law, units, unit[closes], x[closes], stop[closes])

    def prospects(self, draws: Draws, deaths: DeathDraws) -> list["Prospects"]:
        """Give the units' frailties and risks of death, under each set of parameters."""
        units, found = self.units, []
        shape, rate = units.frailty_posterior(self.law, draws)
        events_due = np.maximum(rate - shape + units.exposed.n_events, 0)
        ages = np.append(np.maximum(self.stop, deaths.since), deaths.since)
        opens, x = np.diff(self.unit, prepend=-1) != 0, units.x - self.law.centres[0]
        for drawn, beta in enumerate(deaths.beta):
            levels = deaths.hazard.cumulative(ages, np.full(len(ages), drawn))
            rises = levels[:-1] - np.where(opens, levels[-1], np.roll(levels[:-1], 1))
            posterior = Posterior(
                units.exposed.n_events,
                np.zeros(len(units)),
                events_due[drawn],
                total_by(self.unit, np.exp(self.x @ beta) * rises, len(units)),
                float(draws.variance[drawn]),
                float(deaths.alpha[drawn]),
            )
            found.append(Prospects(units, posterior, x @ beta, deaths, drawn))
        return found


@dataclass(frozen=True)
class Prospects:
    """What one set of parameters implies for the units. Methods take some of them as `members`.

    An array of `log_frailty` has the members along its last axis.
    """

    units: Units
    posterior: Posterior
    log_risk: Floats
    deaths: DeathDraws
    drawn: int

    def lifetimes(self, members: Ints, log_frailty: Floats, needed: Floats) -> Floats:
        """Give the times from now at which the members' hazards of death add up to `needed`."""
        rises = needed / self._risks(members, log_frailty)
        now = np.broadcast_to(self.units.now[members], rises.shape).ravel()
        table = np.full(len(now), self.drawn)
        ages = self.deaths.hazard.next_failure(now, now + np.inf, rises.ravel(), table)
        return (ages - now).reshape(rises.shape) + self.units.delay[members]

    def chances(self, members: Ints, log_frailty: Floats, lengths: Floats) -> Floats:
        """Give the members' probabilities of dying within some `lengths` of time in service."""
        now, table = self.units.now[members], np.full(len(members), self.drawn)
        first, last = (self.deaths.hazard.cumulative(ages, table) for ages in (now, now + lengths))
        return -np.expm1(self._risks(members, log_frailty) * (first - last))

    def _risks(self, members: Ints, log_frailty: Floats) -> Floats:
        return np.exp(
            np.clip(self.log_risk[members] + self.posterior.alpha * log_frailty, -300, 300)
        )


def draw_fates(
    prospects: list[Prospects], members: Ints, n_sims: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw some units' log frailties, and their times to death: simulations by `members`."""
    logs, lifetimes = np.empty((2, n_sims, len(members)))
    for future in range(n_sims):
        own = prospects[future % len(prospects)]
        logs[future] = own.posterior.take(members).sample(rng)
        needed = rng.standard_exponential(len(members))
        lifetimes[future] = own.lifetimes(members, logs[future], needed)
    return logs, lifetimes


def with_fates(sets: DrawArrays, cohort: Cohort, logs: Floats, lifetimes: Floats) -> DrawArrays:
    """Give each future of a cohort its frailties, and end each unit's segments at its death."""
    frailty = np.exp(np.maximum(logs, -600), order="C")
    return with_exits(sets._replace(frailty=frailty), cohort, lifetimes)


def with_exits(sets: DrawArrays, cohort: Cohort, lifetimes: Floats) -> DrawArrays:
    """End each unit's segments where it dies or retires in each future."""
    fleet = cohort.fleet
    sizes = np.diff(fleet.first, append=len(fleet.stop))
    deaths = np.repeat(np.maximum(lifetimes, cohort.now), sizes, axis=1)
    limits = np.minimum([fleet.stop, fleet.end], deaths[:, None])
    # Without frailties, the simulator would take all the futures to start alike.
    frailty = sets.frailty if sets.frailty.shape == lifetimes.shape else np.ones(lifetimes.shape)
    return sets._replace(frailty=frailty, limits=limits)


def count_exits(units: Units, members: Ints, lifetimes: Floats, times: Floats) -> Floats:
    """Count the `members` that die or retire, in each future and in each period up to `times`."""
    start, end = units.spans(times[-1])[:, members]
    future, member = np.nonzero((start < lifetimes) & (lifetimes <= end))
    place = future * len(times) + np.searchsorted(times, lifetimes[future, member])
    shares = (1 if units.weights is None else units.weights) / copies_of(units).clip(1)
    counts = total_by(place, shares[members[member]], len(lifetimes) * len(times))
    return counts.reshape(-1, len(times))
