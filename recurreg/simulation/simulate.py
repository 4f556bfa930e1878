"""Simulating recurrent events, all units at once."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE
from recurreg.errors import (
    RecurregError,
    check_keywords,
    check_positive,
    check_share,
    check_size,
    check_whole,
    count,
    suggest,
    warn,
)
from recurreg.numerics.exponents import Exponent, ExponentLike
from recurreg.numerics.virtual_age.ages import check_memory
from recurreg.simulation.deaths import until_death
from recurreg.simulation.events import Process, Rows, draw_rows
from recurreg.simulation.fleet import build_fleet, linear_predictor
from recurreg.simulation.hazards import AdditiveHazard, CumulativeHazard, Hazard
from recurreg.simulation.reduced_hazard import ReducedHazard
from recurreg.simulation.repairs import repair_draw, repair_effect

_MOST_EVENTS = 1_000_000


def simulate(
    units: Any,
    *,
    baseline: Any,
    gamma: float = 0.0,
    exponent: ExponentLike = "linear",
    theta: float | None = None,
    rho: float | None = None,
    memory: float = 1,
    degree: Any = None,
    p_perfect: Any = None,
    supplement: Any = None,
    pm_times: Any = None,
    theta_pm: float | None = None,
    frailty_variance: float = 0.0,
    beta: Mapping[str, float] | None = None,
    additive: Mapping[Any, Mapping[str, float]] | None = None,
    p_known: float = 1.0,
    terminal: Any = None,
    beta_terminal: Mapping[str, float] | None = None,
    alpha: float = 1.0,
    end: Any = None,
    max_events: int | None = None,
    seed: Any = None,
    **unknown: Any,
) -> pd.DataFrame:
    """Simulate event histories from any of the package's models.

    Parameters
    ----------
    units : int or DataFrame
        The number of units, or a table of their covariates with one row for each unit. For
        covariates that vary in time, give a unit several rows, each with the unit's ``id`` and the
        time ``start`` from which its values hold.
    baseline : callable, frozen scipy.stats distribution, or mapping of them
        The baseline cumulative hazard, as a non-decreasing function of an array of ages, or the
        distribution of the time to first failure when all covariates are 0. For competing causes,
        pass a mapping from each cause to its baseline.
    gamma : float
        The log of the repair effect. While a unit waits for its j-th event, its intensity is
        multiplied by ``exp(gamma * a(j))``.
    exponent : str, sequence or callable
        The function a(j) of the event number, as in `EGFRR`. The default is ``j - 1``.
    theta : float, optional
        The fraction of the age that a repair removes, as in `VirtualAge`. The default is 1, a
        perfect repair. With competing causes or `terminal` it is 0, a minimal repair.
    rho : float, optional
        In place of `theta`, the fraction of the intensity that a repair removes, as in
        `IntensityReduction`. The age then runs on, and the hazard must not fall with it.
    memory : int or numpy.inf
        The number of past increments of age that a repair or preventive action reduces. 1 is
        Kijima's model I, and ``np.inf`` is his model II. With `rho` it counts increments of the
        hazard.
    degree : float, frozen scipy.stats distribution or callable, optional
        In place of `theta`, the fraction of the age that each repair leaves. A value above 1 is a
        harmful repair, as in Last and Szekli's model. A function is called with an array of repair
        numbers, which start at 1.
    p_perfect : float or callable, optional
        In place of `theta`, the probability that a repair is perfect; otherwise it is minimal. Give
        a number (Brown and Proschan's model) or a function of the age at failure (Block, Borges and
        Savits's model).
    supplement : float, frozen scipy.stats distribution or callable, optional
        The life supplement: the effective age gained per unit of time after each repair. A function
        is called with an array of gap numbers, which start at 2.
    pm_times : array_like, optional
        The times of preventive maintenance, the same for every unit. It needs `theta_pm`.
    theta_pm : float, optional
        The fraction of the age that a preventive action removes. It needs `pm_times`.
    frailty_variance : float
        The variance of a gamma frailty of mean 1, drawn once for each unit.
    beta : mapping of str to float, optional
        The log hazard ratios of numeric columns of `units`. Other columns are copied to the result
        and have no effect.
    additive : mapping of cause to mapping of str to float, optional
        For each cause, the coefficients of the covariates that add to its hazard, as in
        `AdditiveCompetingRisks`.
    p_known : float
        The probability that an event's cause is recorded.
    terminal : callable or frozen scipy.stats distribution, optional
        The baseline cumulative hazard of death, as a function of the time in service, or the
        distribution of the time to death. A unit's rows end when it dies, as in `JointFrailty`.
    beta_terminal : mapping of str to float, optional
        The log hazard ratios of death, as `beta` has those of events. It needs `terminal`.
    alpha : float
        The power of the frailty in the hazard of death. It needs `terminal`.
    end : float, array_like or str, optional
        The time at which observation stops (time censoring). Give one time for all units, one for
        each unit in order of appearance, or the name of a column of `units`.
    max_events : int, optional
        The number of events after which a unit's observation stops (failure censoring). With `end`
        too, observation stops at whichever comes first. It may be at most 1,000,000 if a unit has
        no finite `end`, if `gamma` is above 0, or with `supplement`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, which makes the result reproducible.

    Returns
    -------
    DataFrame
        The columns ``id``, ``start``, ``stop``, ``event`` and the covariates, sorted by unit and
        time. A new row begins at each event, preventive action and change of covariates. The
        matching options add the columns ``terminal``, ``pm``, ``cause``, ``degree``, ``perfect``
        and ``supplement``. Any of the last three also adds ``age``, the effective age at ``start``.

    Raises
    ------
    RecurregError
        If the process explodes. With ``gamma > 0`` and an unbounded exponent, gaps can shrink so
        fast that a unit has infinitely many events before `end`. `max_events` prevents that.

    See Also
    --------
    datasets.load : Read a bundled data set.

    Examples
    --------
    >>> import recurreg as rr
    >>> rr.simulate(2, baseline=lambda t: t**2, gamma=0.5, max_events=2, seed=0).round(2)
       id  start  stop  event
    0   1   0.00  0.82      1
    1   1   0.82  0.93      1
    2   2   0.00  1.01      1
    3   2   1.01  1.05      1
    """
    check_keywords(simulate, unknown)
    if not np.isfinite(gamma):
        raise RecurregError(f"gamma={gamma} must be a finite number.")
    if max_events is not None:
        check_whole("max_events", max_events, least=1)
    if isinstance(units, Integral):
        check_size(int(units), 4, "The simulated table", "Simulate fewer units.")
    if (pm_times is None) != (theta_pm is None):
        raise RecurregError(
            "pm_times= and theta_pm= go together: when maintenance is, and its effect."
        )
    causes = list(baseline) if isinstance(baseline, Mapping) else []
    if not causes and (additive is not None or p_known != 1):
        raise RecurregError(
            "additive= and p_known= need causes. Pass baseline={cause: cumulative hazard, ...}."
        )
    if rho is not None:
        others = (theta, degree, p_perfect, supplement, pm_times)
        if causes or any(each is not None for each in others):
            raise RecurregError(
                "rho= reduces the intensity and leaves the age alone. It cannot be combined with "
                "theta=, degree=, p_perfect=, supplement=, pm_times= or competing causes."
            )
        theta = 0.0
    if terminal is None and (beta_terminal is not None or alpha != 1):
        raise RecurregError("beta_terminal= and alpha= need terminal=, the hazard of death.")
    optional = {"terminal": terminal, "pm": pm_times, "cause": causes or None, "degree": degree}
    optional |= {"perfect": p_perfect, "supplement": supplement}
    made = [name for name, given in optional.items() if given is not None]
    made = ["stop", "event", *made, *(["age"] if set(made) - {"terminal", "pm", "cause"} else [])]
    frame, fleet = build_fleet(units, {} if beta is None else beta, end, pm_times, made)
    if max_events is None and np.isinf(fleet.end).any():
        raise RecurregError("Observation must stop: pass a finite end=, max_events=, or both.")
    if max_events is not None:
        n_endless = int(np.isinf(fleet.end[fleet.first]).sum())
        # With a finite end, a huge max_events just means "no limit", so it is allowed unless the
        # rates can explode.
        if n_endless or gamma > 0 or supplement is not None:
            check_whole("max_events", max_events, least=1, most=_MOST_EVENTS)
        max_events = min(int(max_events), 2**53)
        remedy = "Lower max_events=, or simulate fewer units."
        check_size(n_endless * max_events, len(made) + 2, "The simulated table", remedy)
    process = Process(
        _cause_hazards(baseline, additive or {}, frame) if causes else [CumulativeHazard(baseline)],
        gamma,
        Exponent(exponent),
        repair_effect(theta, degree, p_perfect, default=float(not causes and terminal is None)),
        check_share("theta_pm", theta_pm or 0),
        check_memory(memory) if p_perfect is None else np.inf,
        check_positive("frailty_variance", frailty_variance, or_zero=True),
        None if supplement is None else repair_draw("supplement", supplement),
    )

    rng = np.random.default_rng(seed)
    # AdditiveHazard looks up each segment's rate by its stratum.
    fleet = fleet._replace(stratum=np.arange(len(frame)))
    if rho is not None:
        share, n_units = check_share("rho", rho), len(fleet.first)
        reduced = ReducedHazard(CumulativeHazard(baseline), share, process.memory, n_units)
        process = replace(process, hazards=[reduced], on_failure=reduced.repair)
        fleet = fleet._replace(stratum=np.searchsorted(fleet.first, fleet.stratum, "right") - 1)
    frailty, deaths = process.frailties(len(fleet.first), rng), np.full(len(fleet.first), np.inf)
    if terminal is not None:
        log_risk = linear_predictor(
            frame, {} if beta_terminal is None else beta_terminal, "beta_terminal"
        )
        hazard = CumulativeHazard(terminal, "terminal")
        fleet, deaths = until_death(fleet, hazard, log_risk, frailty, alpha, rng)
    drawn = draw_rows(fleet, process, max_events or np.inf, rng, frailty)
    vanished = drawn.event & (drawn.stop - drawn.start <= TIME_TOLERANCE * drawn.stop)
    if (gamma > 0 or supplement is not None) and vanished.any():
        warn(
            f"Rates grew so high that {count(int(vanished.sum()), 'gap')} vanished in the rounding "
            "of the times, which biases a fit. Lower max_events=, or bound the exponent."
        )
    values = {
        **{name: getattr(drawn, name) for name in ["start", "stop", "age"]},
        "event": drawn.event * 1,
        "terminal": (drawn.stop == deaths[drawn.unit]) * 1,
        "pm": (fleet.preventive[drawn.segment] & ~drawn.event) * 1,
        "cause": _recorded(drawn, causes, check_share("p_known", p_known), rng) if causes else None,
        "degree": 1 - drawn.effect,
        "perfect": (drawn.effect == 1) * 1,
        "supplement": drawn.speed,
    }
    rows = frame.iloc[drawn.segment].reset_index(drop=True)
    for place, name in enumerate(["start", *made]):
        rows.insert(place + 1, name, values[name])
    return rows


def _cause_hazards(
    baselines: Mapping[Any, Any], additive: Any, frame: pd.DataFrame
) -> list[Hazard]:
    for cause in (cause for cause in additive if cause not in baselines):
        raise RecurregError(f"additive= has no baseline for {cause!r}. {suggest(cause, baselines)}")
    return [
        AdditiveHazard(
            CumulativeHazard(baseline), linear_predictor(frame, additive[cause], "additive[cause]")
        )
        if cause in additive
        else CumulativeHazard(baseline)
        for cause, baseline in baselines.items()
    ]


def _recorded(
    drawn: Rows, causes: list[Any], p_known: float, rng: np.random.Generator
) -> pd.Series:
    """Label the events' causes, and blank those that go unrecorded."""
    labels = pd.Series(causes)
    labels = labels.astype("Int64") if labels.dtype.kind in "iu" else labels
    is_known = drawn.event & (rng.random(len(drawn.event)) < p_known)
    return labels.take(drawn.cause).reset_index(drop=True).where(is_known)
