"""Simulating recurrent events, all units at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE
from recurreg.errors import (
    RecurregError,
    check_keywords,
    check_positive,
    check_share,
    check_whole,
    count,
    warn,
)
from recurreg.numerics.exponents import Exponent, ExponentLike
from recurreg.numerics.virtual_age.ages import check_memory
from recurreg.simulation.events import Process, draw_rows
from recurreg.simulation.fleet import build_fleet
from recurreg.simulation.hazards import CumulativeHazard


def simulate(
    units: Any,
    *,
    baseline: Any,
    gamma: float = 0.0,
    exponent: ExponentLike = "linear",
    theta: float = 1.0,
    memory: float = 1,
    pm_times: Any = None,
    theta_pm: float | None = None,
    frailty_variance: float = 0.0,
    beta: Mapping[str, float] | None = None,
    end: Any = None,
    max_events: int | None = None,
    seed: Any = None,
    **unknown: Any,
) -> pd.DataFrame:
    """Simulate event histories from the `EGFRR` and `VirtualAge` models.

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
    theta : float
        The share of the age that a repair removes, as in `VirtualAge`. The default resets it.
    memory : int or numpy.inf
        How many age increments an action reaches back over.
    pm_times : array_like, optional
        The times of preventive maintenance, the same for every unit.
    theta_pm : float, optional
        The share of the age that a preventive action removes. It goes with `pm_times`.
    frailty_variance : float
        The variance of a gamma frailty of mean 1, drawn once for each unit.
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
        ``id``, ``start``, ``stop``, ``event``, any ``pm``, and the covariates, sorted by unit and
        time, with a new row at each event, preventive action and change of covariates.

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
    if max_events is not None:
        check_whole("max_events", max_events, least=1)
    if not isinstance(beta, Mapping | pd.Series | None):
        raise RecurregError("beta= maps column names to coefficients, as in {'usage_rate': 0.5}.")
    if (pm_times is None) != (theta_pm is None):
        raise RecurregError(
            "pm_times= and theta_pm= go together: when maintenance is, and its effect."
        )
    frame, fleet = build_fleet(units, {} if beta is None else beta, end, pm_times)
    if max_events is None and np.isinf(fleet.end).any():
        raise RecurregError("Observation must stop: pass a finite end=, max_events=, or both.")
    process = Process(
        [CumulativeHazard(baseline)],
        gamma,
        Exponent(exponent),
        check_share("theta", theta),
        check_share("theta_pm", theta_pm or 0),
        check_memory(memory),
        check_positive("frailty_variance", frailty_variance, or_zero=True),
    )

    rng = np.random.default_rng(seed)
    segment, start, stop, event = draw_rows(fleet, process, max_events or np.inf, rng)
    if gamma > 0 and (vanished := int((event & (stop - start <= TIME_TOLERANCE * stop)).sum())):
        warn(
            f"Rates grew so high that {count(vanished, 'gap')} vanished in the rounding of the "
            "times, which biases a fit. Lower max_events=, or bound the exponent."
        )
    drawn = {"start": start, "stop": stop, "event": event * 1}
    if pm_times is not None:
        drawn["pm"] = (fleet.preventive[segment] & ~event) * 1
    rows = frame.iloc[segment].reset_index(drop=True)
    for place, (name, values) in enumerate(drawn.items()):
        rows.insert(place + 1, name, values)
    return rows
