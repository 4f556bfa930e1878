"""Each unit's expected events, probability of an event, and time to its next event.

Counting a unit's simulated events would be noisy, so the units are simulated once more with a fixed
seed, and the intensity along each path is averaged. All units use the same random numbers, so equal
units get equal values and similar units get similar values.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from recurreg._base import Floats, Ints
from recurreg.planning.cohorts import set_out
from recurreg.planning.futures import Futures, draw_seeds
from recurreg.planning.reductions import next_failures
from recurreg.planning.tally import count
from recurreg.planning.turns import CHANCE, EXPECT
from recurreg.simulation.paths import Paths

#: There are about 2**20 paths in all, in 2**7 to 2**10 futures.
_PATH_BITS, _FEWEST_BITS, _MOST_BITS = 20, 7, 10
_SEED = 0


def unit_outlook(futures: Futures, total: float, probabilities: list[float]) -> list[Floats]:
    """Give each unit's share of `total`, its probability of any event, and its waiting times.

    The waiting times are the quantiles, at `probabilities`, of the time to the next event. For a
    weighted unit, the share is for all its copies and the other values are for one copy.
    """
    weights = (
        np.ones(len(futures.units)) if futures.units.weights is None else futures.units.weights
    )
    units = replace(futures.units, weights=None)
    if futures.calendar:  # each unit gets the mean factor over its own part of the horizon
        factors = futures.calendar.mean_between(*units.spans(futures.times[-1]))
        units = replace(units, offset=units.offset + np.log(factors))
    singly = replace(futures, units=units)
    expected, chances = _expected_events(singly)
    if futures.max_events == 1:
        expected = chances = _chances_adding_to(total, chances, weights)
    else:
        expected = expected * total / (weights @ expected or 1)
    return [weights * expected, np.minimum(chances, expected), *_next_events(singly, probabilities)]


def _expected_events(futures: Futures) -> Floats:
    """Give each unit's expected number of events, and its probability of at least one."""
    law, units, rng = futures.law, futures.units, np.random.default_rng(_SEED)
    n_bits = np.clip(_PATH_BITS - len(units).bit_length(), _FEWEST_BITS, _MOST_BITS)
    n_futures, sums = 2**n_bits, np.zeros((2, len(units)))
    # Unless time is cut at actions or holes, a path's first row settles its chance of any event.
    is_cut = len(units.serviced[0]) + len(units.holes[0]) > 0
    for first in range(0, n_futures, futures.batch):
        numbers = np.arange(first, min(first + futures.batch, n_futures))
        draws, sets = futures.draw(len(numbers), rng)
        quantiles = np.zeros(0) if is_cut else _evenly_scattered(numbers, n_bits)
        sets = sets._replace(seeds=draw_seeds(len(numbers), rng), quantiles=quantiles)
        frailty = None
        if draws.variance.any():
            frailty = _gamma_slices(*units.frailty_posterior(law, draws), numbers, n_futures)
        for cohort, rules in futures.cohorts:
            if frailty is not None:
                sets = sets._replace(frailty=frailty.take(cohort.units, axis=1))
            rules = rules._replace(calendar_ends=np.zeros(0))
            counts = count(cohort, rules._replace(aim=EXPECT), sets, law.memory)
            sums[0, cohort.units] += counts.expected
            if is_cut:
                counts = count(cohort, rules._replace(aim=CHANCE), sets, law.memory)
            sums[1, cohort.units] += counts.chances
    # The last digits depend on a unit's place in a vectorised loop.
    digits, powers = np.frexp(sums / n_futures)
    return np.ldexp(np.round(digits * 2.0**34) / 2.0**34, powers)


def _evenly_scattered(numbers: Ints, n_bits: int) -> Floats:
    """Give points of van der Corput's sequence, which covers the range from 0 to 1 evenly."""
    bits = np.arange(n_bits)
    return (numbers[:, None] >> bits & 1) @ 0.5 ** (bits + 1) + 0.5 ** (n_bits + 1)


def _gamma_slices(shape: Floats, rate: Floats, numbers: Ints, n_slices: int) -> Floats:
    """Cut gamma distributions into equally likely slices, and give the means of some slices."""
    _, distinct, place = np.unique(shape[0], return_index=True, return_inverse=True)
    shape = shape[:, distinct]
    low, high = (
        special.gammainc(shape + 1, special.gammaincinv(shape, edge[:, None] / n_slices))
        for edge in (numbers, numbers + 1)
    )
    return np.maximum(shape * n_slices * (high - low), 1e-100)[:, place] / rate


def _chances_adding_to(total: float, chances: Floats, weights: Floats) -> Floats:
    """Scale probabilities to add up to `total`, on the hazard scale so that none exceeds 1."""
    hazards = -np.log1p(-np.minimum(chances, 1 - 1e-16))

    def excess(log_scale: float) -> float:
        return float(-weights @ np.expm1(-hazards * np.exp(log_scale)) - total)

    if not excess(-50) < 0 < excess(50):
        return chances
    return -np.expm1(-hazards * np.exp(optimize.brentq(excess, -50, 50)))


def _next_events(futures: Futures, probabilities: list[float]) -> list[Floats]:
    """Give quantiles of each unit's time to its next event, taking the estimates as known."""
    law, units = futures.law, futures.units
    draws = law.draw(1, None, 20 * futures.oldest_needed)
    log_risk = law.log_risks(draws, units.x, units.offset, units.baseline)[0]
    log_risk += draws.wear_at(units.number)[0]
    age, baseline = np.empty(len(units)), law.baseline_of(units)
    for cohort, _ in futures.cohorts:
        paths = Paths.new(cohort.fleet, law.memory).with_room(len(cohort.sizes))
        set_out(paths, cohort, draws.effects[0], np.empty(len(cohort.units)))
        age[cohort.units] = paths.age
    age += np.maximum(-units.delay, 0)
    shape, rate = (each[0] for each in units.frailty_posterior(law, draws))
    hazard = futures.calendar.correct(draws.hazard) if futures.calendar else draws.hazard
    waits = []
    for probability in probabilities:
        needed = rate * np.expm1(-np.log1p(-probability) / shape) * np.exp(-log_risk)
        reached = hazard.next_failure(age, age + np.inf, needed, baseline)
        if draws.reductions:
            for cohort, _ in futures.cohorts:
                own, spare = needed[cohort.units], np.empty((2, len(cohort.units)))
                next_failures(draws.reductions, cohort, age[cohort.units], own, spare)
                reached[cohort.units] = own
        waits.append(reached - age + np.maximum(units.delay, 0))
    return waits
