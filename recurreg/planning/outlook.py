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
from recurreg.planning.mortality import with_fates
from recurreg.planning.reductions import next_failures
from recurreg.planning.tally import count
from recurreg.planning.turns import CHANCE, EXPECT
from recurreg.simulation.paths import Paths

#: There are about 2**20 paths in all, in 2**7 to 2**10 futures.
_PATH_BITS, _FEWEST_BITS, _MOST_BITS = 20, 7, 10
_SEED = 0


def unit_outlook(
    futures: Futures, total: float, probabilities: list[float], deaths: float | None = None
) -> list[Floats]:
    """Give each unit's share of `total`, its probability of any event, and its waiting times.

    The waiting times are the quantiles, at `probabilities`, of the time to the next event. With a
    total of `deaths`, each unit's probability of death comes last. For a weighted unit, the share
    is for all its copies and the other values are for one copy.
    """
    weights = (
        np.ones(len(futures.units)) if futures.units.weights is None else futures.units.weights
    )
    units = replace(futures.units, weights=None)
    if futures.calendar:  # each unit gets the mean factor over its own part of the horizon
        factors = futures.calendar.mean_between(*units.spans(futures.times[-1]))
        units = replace(units, offset=units.offset + np.log(factors))
    singly = replace(futures, units=units)
    posterior, extra = None, []
    if deaths is None:
        serving = singly
        if futures.retirements:
            serving = replace(singly, units=futures.retirements.discount(units, futures.times[-1]))
        expected, chances = expected_events(serving)
    else:
        expected, chances, dying, *posterior = _expected_with_deaths(singly)
        extra = [_chances_adding_to(deaths, dying, weights) if deaths else dying]
    if futures.max_events == 1:
        expected = chances = _chances_adding_to(total, chances, weights)
    else:
        expected = expected * total / (weights @ expected or 1)
    waits = _next_events(singly, probabilities, posterior)
    if units.is_dead is not None:
        waits = [np.where(units.is_dead, np.nan, each) for each in waits]
    return [weights * expected, np.minimum(chances, expected), *waits, *extra]


def expected_events(futures: Futures, n_bits: int | None = None) -> Floats:
    """Give each unit's expected events and its probability of any, from 2**n_bits futures."""
    law, units, rng = futures.law, futures.units, np.random.default_rng(_SEED)
    n_bits = n_bits or int(np.clip(_PATH_BITS - len(units).bit_length(), _FEWEST_BITS, _MOST_BITS))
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
    return _rounded(sums / n_futures)


def _expected_with_deaths(futures: Futures) -> Floats:
    """Do the same at the estimates of a law with deaths, and add three more rows.

    They are the probability of death, and the shape and the rate of the gamma distribution that has
    the mean and the variance of the unit's frailty.
    """
    units, rng = futures.units, np.random.default_rng(_SEED)
    n_bits = np.clip(_PATH_BITS - len(units).bit_length(), _FEWEST_BITS + 1, _MOST_BITS)
    numbers, found = np.arange(2**n_bits), np.zeros((5, len(units)))
    draws, sets = replace(futures, is_uncertain=False).draw(len(numbers), rng)
    sets = sets._replace(
        seeds=draw_seeds(len(numbers), rng), quantiles=_evenly_scattered(numbers, n_bits)
    )
    assert draws.deaths is not None
    (own,), lengths = (
        futures.survivors.prospects(draws, draws.deaths),
        np.ptp(units.spans(futures.times[-1]), axis=0),
    )
    # Multiples of the golden ratio spread the deaths evenly across the frailties.
    needed = -np.log((numbers[:, None] + 0.5) * (np.sqrt(5) - 1) / 2 % 1)
    for cohort, rules in futures.cohorts:
        members, rules = cohort.units, rules._replace(aim=EXPECT, calendar_ends=np.zeros(0))
        posterior = own.posterior.take(members)
        logs = posterior.quantiles((numbers + 0.5) / len(numbers))
        fated = with_fates(sets, cohort, logs, own.lifetimes(members, logs, needed))
        counts, integrals = count(cohort, rules, fated, futures.law.memory), posterior.integrals()
        mean, variance = -integrals.gradient[0], np.maximum(integrals.hessian[0, 0], 1e-9)
        found[:2, members] = np.array([counts.expected, counts.chances]) / len(numbers)
        found[2, members] = own.chances(members, logs, lengths[members]).mean(axis=0)
        found[3:, members] = mean**2 / variance, mean / variance
    return _rounded(found)


def _rounded(values: Floats) -> Floats:
    """Drop the last digits, which depend on a unit's place in a vectorised loop."""
    digits, powers = np.frexp(values)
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


def _next_events(
    futures: Futures, probabilities: list[float], posterior: list[Floats] | None
) -> list[Floats]:
    """Give quantiles of each unit's time to its next event, taking the estimates as known.

    A `posterior` has the shapes and the rates of the frailties, if they are not the usual ones.
    """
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
    shape, rate = posterior or (each[0] for each in units.frailty_posterior(law, draws))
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
