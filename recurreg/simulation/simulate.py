"""Simulating recurrent events, all units at once."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.errors import RecurregError, check_keywords, count, warn
from recurreg.numerics.exponents import Exponent, ExponentLike
from recurreg.simulation.fleet import Fleet, build_fleet
from recurreg.simulation.hazards import CumulativeHazard

# A unit whose rate is still growing has exploded once it passes any of these.
_MOST_GROWTH = 1e6
_MOST_EVENTS = 10_000
_MOST_ROWS = 50_000_000


def simulate(
    units: Any,
    *,
    baseline: Any,
    gamma: float = 0.0,
    exponent: ExponentLike = "linear",
    beta: Mapping[str, float] | None = None,
    end: Any = None,
    max_events: int | None = None,
    seed: Any = None,
    **unknown: Any,
) -> pd.DataFrame:
    """Simulate event histories from the `EGFRR` model.

    Parameters
    ----------
    units : int or DataFrame
        How many units; or their covariates, one row each. For covariates that vary in time,
        give several rows for a unit, with its ``id`` and the ``start`` from which each holds.
    baseline : callable or frozen scipy.stats distribution
        The baseline cumulative hazard as a non-decreasing function of an array of ages, or the
        distribution of the first gap at zero covariates.
    gamma : float
        The log of the repair effect. 0 gives a renewal process.
    exponent : str, sequence or callable
        a(j), as in `EGFRR`.
    beta : mapping of str to float, optional
        Coefficients of numeric columns of `units`. Other columns are only carried along.
    end : float, array_like or str, optional
        Time censoring: when observation stops, for all units, for each (in order of
        appearance), or as the name of a column.
    max_events : int, optional
        Failure censoring: observation stops at this event. With `end`, whichever comes first.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        ``id``, ``start``, ``stop``, ``event`` and the covariates, sorted by unit and time, with
        a new row at each event and each change of covariates.

    Raises
    ------
    RecurregError
        If the process explodes. With ``gamma > 0`` and an unbounded exponent, gaps can shrink
        so fast that a unit fails without end before `end`; `max_events` prevents that.

    Examples
    --------
    >>> rows = simulate(100, baseline=lambda t: t**2, gamma=0.5, max_events=5, seed=0)
    >>> rows.shape
    (500, 4)
    """
    check_keywords(simulate, unknown)
    if not np.isfinite(gamma):
        raise RecurregError(f"gamma={gamma} must be a finite number.")
    if max_events is not None and not (isinstance(max_events, int | np.integer) and max_events > 0):
        raise RecurregError(f"max_events={max_events!r} must be a whole number, 1 or more.")
    if not isinstance(beta, Mapping | pd.Series | None):
        raise RecurregError("beta= maps column names to coefficients, as in {'usage_rate': 0.5}.")
    fleet = build_fleet(units, {} if beta is None else beta, end)
    if max_events is None and np.isinf(fleet.end).any():
        raise RecurregError("Observation must stop: pass a finite end=, max_events=, or both.")

    rng = np.random.default_rng(seed)
    rounds = _run(fleet, CumulativeHazard(baseline), gamma, Exponent(exponent), max_events, rng)
    segment, start, stop, event = map(np.concatenate, zip(*rounds, strict=True))
    if gamma > 0 and (vanished := int((event & (stop - start <= TIME_TOLERANCE * stop)).sum())):
        warn(
            f"Rates grew so high that {count(vanished, 'gap')} vanished in the rounding of the "
            "times, which biases a fit. Lower max_events=, or bound the exponent."
        )
    order = np.argsort(segment, kind="stable")
    rows = fleet.frame.iloc[segment[order]].reset_index(drop=True)
    for place, (name, values) in enumerate(
        [("start", start), ("stop", stop), ("event", event * 1)]
    ):
        rows.insert(place + 1, name, values[order])
    return rows


def _run(
    fleet: Fleet,
    hazard: CumulativeHazard,
    gamma: float,
    exponent: Exponent,
    max_events: int | None,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Floats, Floats, Bools]]:
    """Yield one more row for every unit still observed, until none is.

    A row ends at the next event or at the end of its segment. Each row draws afresh, which is
    right because the hazard still to be used up before an event is memoryless.
    """
    segment = fleet.first
    now, last_event = np.zeros(len(segment)), np.zeros(len(segment))
    number = np.ones(len(segment), dtype=np.int64)
    n_rows = 0
    while len(segment):
        log_growth = gamma * exponent(number)
        if max_events is None and gamma > 0:
            _refuse_explosion(gamma, exponent, int(number.max()), n_rows)
        limit = fleet.stop[segment]
        age, age_limit = now - last_event, limit - last_event
        with np.errstate(over="ignore"):
            needed = rng.exponential(size=len(now)) * np.exp(-log_growth - fleet.log_risk[segment])
        level = hazard(age) + needed

        event = np.isinf(limit)
        event[~event] = level[~event] <= _reachable(hazard, age[~event], age_limit[~event])
        stop = limit.copy()
        failure_age = hazard.age_at(level[event], age[event], age_limit[event])
        stop[event] = np.clip(last_event[event] + failure_age, now[event], limit[event])
        if np.isinf(stop).any():
            raise RecurregError(
                "A unit never reaches its next event, because its cumulative hazard levels off. "
                "Pass end= to stop observing it."
            )
        yield segment, now, stop, event

        n_rows += len(segment)
        number = number + event
        going = (stop < fleet.end[segment]) & (number <= (max_events or np.inf))
        segment, number = (segment + (stop == limit))[going], number[going]
        now, last_event = stop[going], np.where(event, stop, last_event)[going]


def _reachable(hazard: CumulativeHazard, age: Floats, age_limit: Floats) -> Floats:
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
