"""Drawing the events of a fleet, all units at once, from a law that may be any Python code."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import RecurregError
from recurreg.numerics.exponents import Exponent
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.hazards import Hazard
from recurreg.simulation.paths import NextRows, Paths, end_rows, move_on

# A unit whose rate is still growing has exploded once it passes any of these.
_MOST_GROWTH = 1e6
_MOST_EVENTS = 10_000
_MOST_ROWS = 50_000_000

#: Gives a value for each repair, from the age at the failure and the number of that failure.
RepairDraw: TypeAlias = Callable[[Floats, Ints, np.random.Generator], Floats]


@dataclass(frozen=True)
class Process:
    """The law of the events. A parameter that is an array has an entry for each unit."""

    hazards: Sequence[Hazard]
    """One for each competing cause."""
    gamma: float = 0.0
    exponent: Exponent = field(default_factory=lambda: Exponent("linear"))
    theta: RepairDraw | Floats | float = 1.0
    theta_pm: Floats | float = 1.0
    memory: float = 1
    frailty_variance: float = 0.0
    supplement: RepairDraw | None = None
    """How fast a unit ages after each repair."""

    def worn(self, inverse_risk: Floats, number: Ints) -> Floats:
        """Divide by the risk that goes with each unit's event number."""
        if not self.gamma:
            return inverse_risk
        with np.errstate(over="ignore"):
            return inverse_risk * np.exp(-np.clip(self.gamma * self.exponent(number), -700, 700))

    def next_failure(
        self,
        age: Floats,
        limit: Floats,
        inverse_risk: Floats,
        stratum: Ints,
        rng: np.random.Generator,
    ) -> tuple[Floats, Ints]:
        """Draw each unit's age at its next failure, or inf if past its `limit`; and the cause."""
        ages = [
            hazard.next_failure(
                age, limit, rng.standard_exponential(len(age)) * inverse_risk, stratum
            )
            for hazard in self.hazards
        ]
        if len(ages) == 1:
            return ages[0], np.zeros(len(age), dtype=np.intp)
        return np.min(ages, 0), np.argmin(ages, 0)


class Rows(NamedTuple):
    """Simulated rows."""

    segment: Ints
    start: Floats
    stop: Floats
    event: Bools
    unit: Ints
    number: Ints
    stratum: Ints
    cause: Ints
    age: Floats
    """The virtual age at `start`."""
    speed: Floats
    effect: Floats
    """That of any repair at `stop`, or else NaN."""
    inverse_risk: Floats
    """One over the risk, relative to the baseline."""


def draw_rows(
    fleet: Fleet, process: Process, max_events: Floats | float, rng: np.random.Generator
) -> Rows:
    """Simulate new units, and sort their rows by unit and time."""
    n_units, variance = len(fleet.first), process.frailty_variance
    frailty = rng.gamma(1 / variance, variance, n_units) if variance else np.ones(n_units)
    rounds, n_rows = [], 0
    for rows in run(fleet, process, frailty, max_events, rng):
        rounds.append(rows)
        n_rows += len(rows.segment)
        if process.gamma > 0 and np.isinf(max_events).any():
            _refuse_explosion(process.gamma, process.exponent, int(rows.number.max()), n_rows)
        if process.supplement and np.isinf(max_events).any() and rows.speed.max() > _MOST_GROWTH:
            raise RecurregError(
                "The process explodes: supplement= keeps growing. Pass max_events=."
            )
    joined = Rows._make(map(np.concatenate, zip(*rounds, strict=True)))
    order = np.argsort(joined.segment, kind="stable")
    return Rows._make(each[order] for each in joined)


def run(
    fleet: Fleet,
    process: Process,
    frailty: Floats,
    max_events: Floats | float,
    rng: np.random.Generator,
) -> Iterator[Rows]:
    """Start every unit new, and yield one more row for each still observed, until none is.

    A row ends at the next event or at the end of its segment. Each row draws afresh, which is
    right because the hazard still to be used up before an event is memoryless. `max_events` is
    for all units or for each, and may be infinite.
    """
    size = len(fleet.first)
    paths, turn, speeds = Paths.new(fleet, process.memory), NextRows.of(size), np.ones(size)
    theta_pm, max_events = (np.full(size, each, float) for each in (process.theta_pm, max_events))
    with np.errstate(over="ignore", divide="ignore"):
        inverse_risks = np.exp(-fleet.log_risk)
        inverse_risks /= np.repeat(frailty, np.diff(fleet.first, append=len(inverse_risks)))

    for n_turns in itertools.count(1):
        unit, segment, number = (
            each[:size].astype(np.intp) for each in (paths.unit, paths.segment, paths.number)
        )
        now, age, speed = paths.now[:size].copy(), paths.age[:size].copy(), speeds[unit]
        limit, stratum = fleet.stop[segment], fleet.stratum[segment]
        inverse_risk = process.worn(inverse_risks[segment], number)
        failure, cause = process.next_failure(
            age, age + (limit - now) * speed, inverse_risk, stratum, rng
        )
        event = failure < np.inf
        if callable(theta := process.theta):
            turn.effect[:size][event] = theta(failure[event], number[event], rng)
        else:
            turn.effect[:size] = theta[unit] if isinstance(theta, np.ndarray) else theta
        turn.limit[:size], turn.speed[:size], turn.failure[:size] = limit, speed, failure
        end_rows(paths, turn, size)
        stop, effect = turn.stop[:size].copy(), turn.effect[:size].copy()
        if stop.max() == np.inf:
            raise RecurregError(
                "A unit never reaches its next event, because its cumulative hazard levels off. "
                "Pass end= to stop observing it."
            )
        yield Rows(
            segment,
            now,
            stop,
            event,
            unit,
            number,
            stratum,
            cause,
            age,
            speed,
            effect,
            inverse_risk,
        )

        paths = paths.with_room(2 * n_turns)  # a row may end with an action of each kind
        size = move_on(paths, turn, size, fleet, theta_pm, max_events)
        if process.supplement:
            speeds[unit[event]] = process.supplement(failure[event], number[event], rng)
        if not size:
            return


def _refuse_explosion(gamma: float, exponent: Exponent, number: int, n_rows: int) -> None:
    earlier, latest = gamma * exponent(np.array([max(number - 1, 1), number]))
    is_beyond = latest > np.log(_MOST_GROWTH) or number > _MOST_EVENTS or n_rows > _MOST_ROWS
    if latest > earlier and is_beyond:
        raise RecurregError(
            f"The process explodes: with gamma={gamma:g}, a unit has failed {number - 1:,} times "
            f"and its rate has grown {np.exp(latest):.3g}-fold. Pass max_events=, or bound the "
            "exponent with a sequence such as [0, 1, 2, 3]."
        )
