"""Drawing the events of a fleet, all units at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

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
    wear: Callable[[Ints, Ints], Floats] | None = None
    """In place of gamma and the exponent: the log risk, from the event number and the unit."""
    n_numbered: int = 1
    """How many consecutive strata go by event number. The last takes all later events."""


class Start(NamedTuple):
    """The state of each unit when its simulation begins."""

    now: Floats
    number: Ints
    """The event that the unit waits for."""
    frailty: Floats
    clocks: Clocks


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
    """That of the repair at `stop`, or NaN."""
    leeway: Floats
    """One over the risk, relative to the baseline."""


def draw_rows(
    fleet: Fleet, process: Process, max_events: Floats | float, rng: np.random.Generator
) -> Rows:
    """Simulate new units, and sort their rows by unit and time."""
    n_units, variance = len(fleet.first), process.frailty_variance
    frailty = rng.gamma(1 / variance, variance, n_units) if variance else np.ones(n_units)
    number, clocks = np.ones(n_units, dtype=np.int64), Clocks(n_units, process.memory)
    start, rounds, n_rows = Start(np.zeros(n_units), number, frailty, clocks), [], 0
    for rows in run(fleet, process, start, max_events, rng):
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
    start: Start,
    max_events: Floats | float,
    rng: np.random.Generator,
) -> Iterator[Rows]:
    """Yield one more row for every unit still observed, until none is.

    A row ends at the next event or at the end of its segment. Each row draws afresh, which is
    right because the hazard still to be used up before an event is memoryless. `max_events` is
    for all units or for each, and may be infinite.
    """
    segment, unit = fleet.first, np.arange(len(fleet.first))
    now, number, frailty, clocks = start

    def own(values: Floats | float, among: Ints | slice = np.s_[:]) -> Floats | float:
        return values.take(unit[among]) if isinstance(values, np.ndarray) else values

    while len(segment):
        wear = (
            process.wear(number, unit) if process.wear else process.gamma * process.exponent(number)
        )
        log_risk = wear + fleet.log_risk[segment]
        limit, birth, speed = fleet.stop[segment], clocks.birth, clocks.speed.copy()
        age, age_limit = np.maximum(np.array([now, limit]) - birth, 0) * speed
        stratum = fleet.stratum[segment] + np.minimum(number, process.n_numbered) - 1
        failure_age, cause = np.full(len(now), np.inf), np.zeros(len(now), dtype=np.intp)
        with np.errstate(over="ignore", divide="ignore"):
            leeway = np.exp(-log_risk) / own(frailty)
        for which, hazard in enumerate(process.hazards):
            needed = rng.exponential(size=len(now)) * leeway
            reached = hazard.next_failure(age, age_limit, needed, stratum)
            cause[reached < failure_age], failure_age = which, np.minimum(reached, failure_age)
        event, stop = failure_age < np.inf, np.clip(birth + failure_age / speed, now, limit)
        if np.isinf(stop).any():
            raise RecurregError(
                "A unit never reaches its next event, because its cumulative hazard levels off. "
                "Pass end= to stop observing it."
            )

        failed, effect, theta = np.flatnonzero(event), np.full(len(now), np.nan), process.theta
        repair = (failure_age[failed], number[failed], rng)
        effect[failed] = theta(*repair) if callable(theta) else own(theta, failed)
        yield Rows(
            segment, now, stop, event, unit, number, stratum, cause, age, speed, effect, leeway
        )

        clocks.act(failed, stop[failed], effect[failed])
        if process.supplement:
            clocks.speed[failed] = process.supplement(*repair)
        serviced = np.flatnonzero(fleet.preventive[segment] & (stop == limit))
        clocks.act(serviced, stop[serviced], own(process.theta_pm, serviced))
        number = number + event
        going = np.flatnonzero((stop < fleet.end[segment]) & (number <= own(max_events)))
        segment, number, now = (segment + (stop == limit))[going], number[going], stop[going]
        unit = unit[going]
        clocks.keep(going)


def _refuse_explosion(gamma: float, exponent: Exponent, number: int, n_rows: int) -> None:
    earlier, latest = gamma * exponent(np.array([max(number - 1, 1), number]))
    is_beyond = latest > np.log(_MOST_GROWTH) or number > _MOST_EVENTS or n_rows > _MOST_ROWS
    if latest > earlier and is_beyond:
        raise RecurregError(
            f"The process explodes: with gamma={gamma:g}, a unit has failed {number - 1:,} times "
            f"and its rate has grown {np.exp(latest):.3g}-fold. Pass max_events=, or bound the "
            "exponent with a sequence such as [0, 1, 2, 3]."
        )
