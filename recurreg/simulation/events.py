"""Drawing the events of all units at once, from a model whose parts may be any Python code."""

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

# The process is taken to have exploded if a unit's rate is still growing when it passes any of
# these limits.
_MOST_GROWTH = 1e6
_MOST_EVENTS = 10_000
_MOST_ROWS = 50_000_000

#: A function that draws a value for each repair, given the age at failure and the event number.
RepairDraw: TypeAlias = Callable[[Floats, Ints, np.random.Generator], Floats]


@dataclass(frozen=True)
class Process:
    """The model that generates the events. A parameter that is an array has an entry per unit."""

    hazards: Sequence[Hazard]
    """The baseline of each competing cause."""
    gamma: float = 0.0
    exponent: Exponent = field(default_factory=lambda: Exponent("linear"))
    theta: RepairDraw | Floats | float = 1.0
    theta_pm: Floats | float = 1.0
    memory: float = 1
    frailty_variance: float = 0.0
    supplement: RepairDraw | None = None
    """How fast a unit ages after each repair."""
    on_failure: Callable[[Ints, Floats], None] | None = None
    """Is told which units have failed, and at what ages, if the hazards depend on that."""

    def frailties(self, n_units: int, rng: np.random.Generator) -> Floats:
        """Draw a frailty for each unit."""
        variance = self.frailty_variance
        return rng.gamma(1 / variance, variance, n_units) if variance else np.ones(n_units)

    def worn(self, inverse_risk: Floats, number: Ints) -> Floats:
        """Divide `inverse_risk` by ``exp(gamma * a(j))``, where j is each unit's event `number`."""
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
        """Draw each unit's age at its next failure (inf if past `limit`), and the cause."""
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
    """The fraction of the age that the repair at `stop` removes, or NaN if there is no repair."""
    inverse_risk: Floats
    """The reciprocal of the relative risk, which multiplies the baseline hazard."""


def draw_rows(
    fleet: Fleet,
    process: Process,
    max_events: Floats | float,
    rng: np.random.Generator,
    frailty: Floats | None = None,
) -> Rows:
    """Simulate new units, with their `frailty` if given, and sort the rows by unit and time."""
    frailty = process.frailties(len(fleet.first), rng) if frailty is None else frailty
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
    """Start every unit new, and in each round yield the next row of every unit still observed.

    A row ends at the next event or at the end of its segment. Each row draws a new exponential
    variate, which is valid because the exponential distribution is memoryless. `max_events` is one
    number or one for each unit, and may be infinite.
    """
    size = len(fleet.first)
    paths, ahead, speeds = Paths.new(fleet, process.memory), NextRows.of(size), np.ones(size)
    theta_pm, max_events = (np.full(size, each, float) for each in (process.theta_pm, max_events))
    with np.errstate(over="ignore", divide="ignore"):
        inverse_risks = np.exp(-fleet.log_risk)
        inverse_risks /= np.repeat(frailty, np.diff(fleet.first, append=len(inverse_risks)))

    for n_rounds in itertools.count(1):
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
            ahead.effect[:size][event] = theta(failure[event], number[event], rng)
        else:
            ahead.effect[:size] = theta[unit] if isinstance(theta, np.ndarray) else theta
        ahead.limit[:size], ahead.speed[:size], ahead.failure[:size] = limit, speed, failure
        end_rows(paths, ahead, size)
        stop, effect = ahead.stop[:size].copy(), ahead.effect[:size].copy()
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

        paths = paths.with_room(2 * n_rounds)  # a row may end with both a repair and maintenance
        size = move_on(paths, ahead, size, fleet, theta_pm, max_events)
        if process.on_failure:
            process.on_failure(unit[event], failure[event])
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
