"""Drawing the events of a fleet, all units at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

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

    def worn(self, leeway: Floats, number: Ints, unit: Ints) -> Floats:
        """Divide by the risk that goes with each unit's event number."""
        if not (self.wear or self.gamma):
            return leeway
        wear = self.wear(number, unit) if self.wear else self.gamma * self.exponent(number)
        with np.errstate(over="ignore"):
            return leeway * np.exp(-np.clip(wear, -700, 700))

    def next_failure(
        self, age: Floats, limit: Floats, leeway: Floats, stratum: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Any]:
        """Draw each unit's age at its next failure, or inf if past its `limit`; and the cause."""
        ages = [
            hazard.next_failure(age, limit, rng.standard_exponential(len(age)) * leeway, stratum)
            for hazard in self.hazards
        ]
        return (ages[0], 0) if len(ages) == 1 else (np.min(ages, 0), np.argmin(ages, 0))


class Start(NamedTuple):
    """The state of each unit when its simulation begins."""

    now: Floats
    number: Ints
    """The event that the unit waits for."""
    frailty: Floats
    clocks: Clocks


class Rows(NamedTuple):
    """Simulated rows. Within one turn, a field that is the same for all may be one number."""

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
    """That of any repair at `stop`."""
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
        rounds.append(np.broadcast_arrays(*rows))
        n_rows += len(rows.segment)
        if process.gamma > 0 and np.isinf(max_events).any():
            _refuse_explosion(process.gamma, process.exponent, int(rows.number.max()), n_rows)
        if process.supplement and np.isinf(max_events).any() and rows.speed.max() > _MOST_GROWTH:
            raise RecurregError(
                "The process explodes: supplement= keeps growing. Pass max_events=."
            )
    joined = Rows._make(map(np.concatenate, zip(*rounds, strict=True)))
    joined.effect[~joined.event] = np.nan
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
    # Forecasts take millions of turns, so a process pays only for the features that it has.
    is_cut, is_capped = len(fleet.stop) > len(unit), np.isfinite(max_events).any()
    with np.errstate(over="ignore", divide="ignore"):
        leeways = np.exp(-fleet.log_risk)
        leeways /= np.repeat(frailty, np.diff(segment, append=len(leeways))) if is_cut else frailty
    if process.supplement:
        clocks.speed = np.ones(len(unit))

    def own(values: Floats | float, among: Ints | slice = np.s_[:]) -> Floats | float:
        return values.take(unit[among]) if isinstance(values, np.ndarray) else values

    while len(segment):
        limit, stratum = fleet.stop.take(segment), fleet.stratum.take(segment)
        if process.n_numbered > 1:
            stratum += np.minimum(number, process.n_numbered) - 1
        leeway, birth = process.worn(leeways.take(segment), number, unit), clocks.birth
        age, age_limit = np.maximum(now - birth, 0), np.maximum(limit - birth, 0)
        speed: Any = 1.0
        if clocks.speed is not None:
            speed = clocks.speed.copy()
            age, age_limit = age * speed, age_limit * speed
        failure_age, cause = process.next_failure(age, age_limit, leeway, stratum, rng)
        stop = birth + (failure_age if clocks.speed is None else failure_age / speed)
        event, stop = failure_age < np.inf, np.minimum(np.maximum(stop, now), limit)
        if stop.max() == np.inf:
            raise RecurregError(
                "A unit never reaches its next event, because its cumulative hazard levels off. "
                "Pass end= to stop observing it."
            )
        theta = process.theta
        effect: Any = (
            _for_repairs(theta, failure_age, number, rng) if callable(theta) else own(theta)
        )
        yield Rows(
            segment, now, stop, event, unit, number, stratum, cause, age, speed, effect, leeway
        )

        earlier, number = number, number + event
        is_going = stop < (fleet.end.take(segment) if is_cut else limit)
        going = np.flatnonzero(is_going & (number <= own(max_events)) if is_capped else is_going)
        segment, number, now = segment.take(going), number.take(going), stop.take(going)
        unit = unit.take(going) if is_cut else segment
        clocks.keep(going)
        # With one segment to a unit, all that go on have just failed.
        failed = np.flatnonzero(event.take(going)) if is_cut else np.s_[:]
        repaired = going[failed]
        clocks.act(failed, now[failed], effect.take(repaired) if np.ndim(effect) else effect)
        if process.supplement and clocks.speed is not None:
            speeds = _for_repairs(process.supplement, failure_age, earlier, rng)
            clocks.speed[failed] = speeds.take(repaired)
        if is_cut:
            moves_on = now == limit.take(going)
            if len(serviced := np.flatnonzero(fleet.preventive.take(segment) & moves_on)):
                clocks.act(serviced, now[serviced], own(process.theta_pm, serviced))
            segment = segment + moves_on


def _for_repairs(
    draw: RepairDraw, failure_age: Floats, number: Ints, rng: np.random.Generator
) -> Floats:
    values, failed = np.full(len(number), np.nan), np.flatnonzero(failure_age < np.inf)
    values[failed] = draw(failure_age[failed], number[failed], rng)
    return values


def _refuse_explosion(gamma: float, exponent: Exponent, number: int, n_rows: int) -> None:
    earlier, latest = gamma * exponent(np.array([max(number - 1, 1), number]))
    is_beyond = latest > np.log(_MOST_GROWTH) or number > _MOST_EVENTS or n_rows > _MOST_ROWS
    if latest > earlier and is_beyond:
        raise RecurregError(
            f"The process explodes: with gamma={gamma:g}, a unit has failed {number - 1:,} times "
            f"and its rate has grown {np.exp(latest):.3g}-fold. Pass max_events=, or bound the "
            "exponent with a sequence such as [0, 1, 2, 3]."
        )
