"""Drawing the events of a fleet, all units at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import RecurregError
from recurreg.numerics.exponents import Exponent
from recurreg.simulation.clocks import Clocks
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.hazards import Hazard

# A unit whose rate is still growing has exploded once it passes any of these.
_MOST_GROWTH = 1e6
_MOST_EVENTS = 10_000
_MOST_ROWS = 50_000_000


@dataclass(frozen=True)
class Process:
    """The law of the events: a baseline for each stratum, and what actions and frailty do."""

    hazards: Sequence[Hazard]
    gamma: float = 0.0
    exponent: Exponent = field(default_factory=lambda: Exponent("linear"))
    theta: float = 1.0
    theta_pm: float = 1.0
    memory: float = 1
    frailty_variance: float = 0.0


def draw_rows(
    fleet: Fleet, process: Process, max_events: Floats | float, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats, Bools]:
    """Give the segment, start, stop and event of each row, by unit and time.

    `max_events` is for all units or for each, and may be infinite.
    """
    most = np.broadcast_to(np.asarray(max_events, dtype=np.float64), len(fleet.first))
    rounds = zip(*_run(fleet, process, most, rng), strict=True)
    segment, start, stop, event = map(np.concatenate, rounds)
    order = np.argsort(segment, kind="stable")
    return segment[order], start[order], stop[order], event[order]


def _run(
    fleet: Fleet, process: Process, most: Floats, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats, Bools]]:
    """Yield one more row for every unit still observed, until none is.

    A row ends at the next event or at the end of its segment. Each row draws afresh, which is
    right because the hazard still to be used up before an event is memoryless.
    """
    segment, gamma = fleet.first, process.gamma
    now, clocks = np.zeros(len(segment)), Clocks(len(segment), process.memory)
    number, frailty = np.ones(len(segment), dtype=np.int64), np.ones(len(segment))
    if variance := process.frailty_variance:
        frailty = rng.gamma(1 / variance, variance, len(segment))
    n_rows = 0
    while len(segment):
        log_risk = gamma * process.exponent(number) + fleet.log_risk[segment]
        if gamma > 0 and np.isinf(most).any():
            _refuse_explosion(gamma, process.exponent, int(number.max()), n_rows)
        limit, birth = fleet.stop[segment], clocks.birth
        with np.errstate(over="ignore", divide="ignore"):
            needed = rng.exponential(size=len(now)) * np.exp(-log_risk) / frailty

        event, stop = np.zeros(len(now), dtype=bool), limit.copy()
        for stratum, hazard in enumerate(process.hazards):
            own = np.flatnonzero(fleet.stratum[segment] == stratum)
            ages = np.maximum(np.array([now[own], limit[own]]) - birth[own], 0)
            fails, age = _next_failures(hazard, ages[0], ages[1], needed[own])
            own = own[fails]
            event[own], stop[own] = True, np.clip(birth[own] + age, now[own], limit[own])
        if np.isinf(stop).any():
            raise RecurregError(
                "A unit never reaches its next event, because its cumulative hazard levels off. "
                "Pass end= to stop observing it."
            )
        yield segment, now, stop, event

        clocks.act(event, stop, process.theta)
        clocks.act(fleet.preventive[segment] & (stop == limit), stop, process.theta_pm)
        n_rows += len(segment)
        number = number + event
        going = (stop < fleet.end[segment]) & (number <= most)
        segment, number, now = (segment + (stop == limit))[going], number[going], stop[going]
        most, frailty = most[going], frailty[going]
        clocks.keep(going)


def _next_failures(
    hazard: Hazard, age: Floats, age_limit: Floats, needed: Floats
) -> tuple[Bools, Floats]:
    """Find which units use up the hazard `needed` before their limit, and at what age."""
    level = hazard(age) + needed
    fails = np.isinf(age_limit)
    fails[~fails] = level[~fails] <= _reachable(hazard, age[~fails], age_limit[~fails])
    return fails, hazard.age_at(level[fails], age[fails], age_limit[fails])


def _reachable(hazard: Hazard, age: Floats, age_limit: Floats) -> Floats:
    reachable = hazard(age_limit)
    if (reachable < hazard(age) * (1 - 1e-9)).any():
        raise RecurregError("baseline= decreases. Pass the cumulative hazard, not the hazard.")
    return reachable


def _refuse_explosion(gamma: float, exponent: Exponent, number: int, n_rows: int) -> None:
    earlier, latest = gamma * exponent(np.array([max(number - 1, 1), number]))
    is_beyond = latest > np.log(_MOST_GROWTH) or number > _MOST_EVENTS or n_rows > _MOST_ROWS
    if latest > earlier and is_beyond:
        raise RecurregError(
            f"The process explodes: with gamma={gamma:g}, a unit has failed {number - 1:,} times "
            f"and its rate has grown {np.exp(latest):.3g}-fold. Pass max_events=, or bound the "
            "exponent with a sequence such as [0, 1, 2, 3]."
        )
