"""Each unit's own part of a forecast, free of the noise of counting its simulated events.

The units go through one more set of futures, which is the same whatever the forecast's seed. All
units share the random numbers of a future, so equal units get equal values and similar units get
similar ones. What is averaged is the intensity along each path, not its events.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from recurreg._base import Floats, Ints
from recurreg.planning.cohorts import set_out
from recurreg.planning.futures import Futures, draw_seeds
from recurreg.planning.tally import count
from recurreg.planning.turns import CHANCE, EXPECT
from recurreg.simulation.paths import Paths

#: There are about 2**20 paths in all, in 2**7 to 2**10 futures.
_PATH_BITS, _FEWEST_BITS, _MOST_BITS = 20, 7, 10
_SEED = 0


def unit_outlook(futures: Futures, total: float, probabilities: list[float]) -> list[Floats]:
    """Give the units' shares of a `total`, their chances of any event, and times to the next.

    A share is for all that a unit's weight stands for, and the rest for one of those.
    """
    weights = (
        np.ones(len(futures.units)) if futures.units.weights is None else futures.units.weights
    )
    singly = replace(futures, units=replace(futures.units, weights=None))
    expected, chances = _expected_events(singly)
    if futures.max_events == 1:
        expected = chances = _chances_adding_to(total, chances, weights)
    else:
        expected = expected * total / (weights @ expected or 1)
    return [weights * expected, np.minimum(chances, expected), *_next_events(singly, probabilities)]


def _expected_events(futures: Futures) -> Floats:
    """Give each unit's expected events, and its chance of any."""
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
            counts = count(cohort, rules._replace(aim=EXPECT), sets, law.memory)
            sums[0, cohort.units] += counts.expected
            if is_cut:
                counts = count(cohort, rules._replace(aim=CHANCE), sets, law.memory)
            sums[1, cohort.units] += counts.chances
    # The last digits depend on a unit's place in a vectorised loop.
    digits, powers = np.frexp(sums / n_futures)
    return np.ldexp(np.round(digits * 2.0**34) / 2.0**34, powers)


def _evenly_scattered(numbers: Ints, n_bits: int) -> Floats:
    """Give the middles of equal steps from 0 to 1, in the order of van der Corput's sequence."""
    bits = np.arange(n_bits)
    return (numbers[:, None] >> bits & 1) @ 0.5 ** (bits + 1) + 0.5 ** (n_bits + 1)


def _gamma_slices(shape: Floats, rate: Floats, numbers: Ints, n_slices: int) -> Floats:
    """Cut gamma distributions into equally likely slices, and give the means of some."""
    _, distinct, place = np.unique(shape[0], return_index=True, return_inverse=True)
    shape = shape[:, distinct]
    low, high = (
        special.gammainc(shape + 1, special.gammaincinv(shape, edge[:, None] / n_slices))
        for edge in (numbers, numbers + 1)
    )
    return np.maximum(shape * n_slices * (high - low), 1e-100)[:, place] / rate


def _chances_adding_to(total: float, chances: Floats, weights: Floats) -> Floats:
    """Scale the hazards behind some chances, so that none can pass 1."""
    hazards = -np.log1p(-np.minimum(chances, 1 - 1e-16))

    def excess(log_scale: float) -> float:
        return float(-weights @ np.expm1(-hazards * np.exp(log_scale)) - total)

    if not excess(-50) < 0 < excess(50):
        return chances
    return -np.expm1(-hazards * np.exp(optimize.brentq(excess, -50, 50)))


def _next_events(futures: Futures, probabilities: list[float]) -> list[Floats]:
    """Give quantiles of each unit's time to its next event, at the estimates, with no end."""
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
    waits = []
    for probability in probabilities:
        needed = rate * np.expm1(-np.log1p(-probability) / shape) * np.exp(-log_risk)
        reached = draws.hazard.next_failure(age, age + np.inf, needed, baseline)
        waits.append(reached - age + np.maximum(units.delay, 0))
    return waits
