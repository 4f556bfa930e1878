"""Take the swings of calendar time out of a baseline hazard that was fitted by age alone.

If units enter service together, each age falls on one date, and a nonparametric baseline absorbs
every swing of the calendar. The fleet would then seem to have none. So the baseline is estimated
again, by comparing units of different ages in the same period. Where no such comparison is
possible it stays a power of the age, and the rest is left to the calendar.
"""

import numpy as np
from scipy import special

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by

#: Each sweep settles most of what the data can tell apart. Going on to convergence would also fit
#: the noise in what they barely can.
_SWEEPS = 5
#: The power law is corrected in so many bands of age at most, before the youngest is split, and
#: each has about so many events at least.
_MOST_BANDS, _FEWEST_EVENTS = 12, 20
#: The powers of the age that are tried. They have a standard normal prior, for very small fleets.
_POWERS = np.linspace(-1.5, 8, 476)


def separate_age(
    knots: Floats, rates: Floats, exposure: Floats, events: Floats
) -> tuple[Floats, Ints, Floats]:
    """Fit an age-period model by iterative proportional fitting.

    Parameters
    ----------
    knots : ndarray
        For each baseline, the ages between which its hazard is constant.
    rates : ndarray
        For each baseline, the fitted hazard on each of those pieces.
    exposure : ndarray
        The time at risk, weighted by relative risk, for each baseline, piece and period.
    events : ndarray
        The number of events in each period.

    Returns
    -------
    smooth : ndarray
        A smooth hazard on each piece, net of the periods' effects.
    bands : ndarray
        The band of ages that each piece belongs to, numbered across all the baselines.
    precisions : ndarray
        For each band, the reciprocal of the relative variance of its correction.
    """
    times = exposure.sum(axis=2)
    counts, middles = rates * times, (knots[:, 1:] + knots[:, :-1]) / 2 / knots[:, -1:]
    start = np.array([_power_law(*each) for each in zip(middles, times, counts, strict=True)])
    bands = np.array([_bands(*each) for each in zip(middles, counts, strict=True)])
    bands += (bands.max() + 1) * np.arange(len(bands))[:, None]

    start[:, 0] = rates[:, 0]  # the first piece holds any jump at age 0
    events, observed = events * counts.sum() / events.sum(), total_by(bands.ravel(), counts.ravel())
    smooth = start
    for _ in range(_SWEEPS):
        # Shrinking these any more would hand part of a season back to the age.
        periods = (events + 0.01) / (np.tensordot(smooth, exposure, 2) + 0.01)
        expected = total_by(bands.ravel(), (start * (exposure @ periods)).ravel())
        prior = _prior_events(observed, expected)
        smooth = start * ((observed + prior) / (expected + prior))[bands]
        smooth *= counts.sum() / np.sum(smooth * times)
    precisions = (observed + prior) / _reach_of_sweeps(smooth[..., None] * exposure, bands)
    return smooth, bands, precisions


def _prior_events(observed: Floats, expected: Floats) -> float:
    """Give the weight, in events, with which empirical Bayes shrinks each band to the power law.

    If the bands differ from the power law by no more than chance, a typical band keeps half of its
    difference. The more they differ, the more it keeps.
    """
    is_used = expected > 0.5
    if not is_used.any():
        return 1.0
    dispersion = np.mean((observed - expected)[is_used] ** 2 / expected[is_used])
    return float(expected[is_used].mean() / max(dispersion - 1, 1))


def _reach_of_sweeps(cells: Floats, bands: Ints) -> Floats:
    """Give the share of each band's own noise that the sweeps pass on to its correction.

    It is near 0 for a band that has its periods to itself, since they absorb the noise first.
    """
    table = np.zeros((bands.max() + 1, cells.shape[2]))
    np.add.at(table, bands, cells)
    of_period, totals = table / np.maximum(table.sum(axis=0), 1e-300), table.sum(axis=1)
    alone = (table * of_period).sum(axis=1) / np.maximum(totals, 1e-300)
    return np.maximum(1 - alone**_SWEEPS, 0.01)


def _power_law(ages: Floats, times: Floats, counts: Floats) -> Floats:
    """Fit a hazard that is a power of the age to all the pieces but the first."""
    logs, times, counts = np.log(ages[1:]), times[1:], counts[1:]
    if not counts.any():
        return np.zeros(len(ages))
    totals = np.exp(np.outer(_POWERS, logs)) @ times
    loglikes = _POWERS * (counts @ logs) - counts.sum() * np.log(totals) - _POWERS**2 / 2
    best = loglikes.argmax()
    means = times * np.exp(_POWERS[best] * logs) * counts.sum() / totals[best]
    deviance = 2 * special.rel_entr(counts, np.maximum(means, 1e-300)).sum()
    dispersion = max(deviance / np.count_nonzero(times), 1)
    # A season or a swing alone tilts the fit, so a power within two standard errors of 0 becomes 0.
    z_squared = 2 * (loglikes[best] - loglikes[np.abs(_POWERS).argmin()]) / dispersion
    power = _POWERS[best] * (1 - 4 / max(z_squared, 4))
    if power < 0:  # it rises without bound towards age 0, so it stops where the events run out
        youngest = np.searchsorted(np.cumsum(counts), min(_FEWEST_EVENTS, counts.sum() / 20))
        ages = np.maximum(ages, ages[1 + youngest])
    return ages**power * counts.sum() / (ages[1:] ** power @ times)


def _bands(ages: Floats, counts: Floats) -> Ints:
    """Group the pieces into bands with similar numbers of events.

    The first piece is a band by itself. The last band is where the rate past the oldest age comes
    from: the last fifth of the ages, or more if that has too few events.
    """
    before = np.cumsum(counts) - counts
    is_last = (ages > 0.8) | (before + counts > counts.sum() - _FEWEST_EVENTS)
    total = counts[~is_last].sum()
    n_bands = int(np.clip(total // _FEWEST_EVENTS, 1, _MOST_BANDS))
    bands = np.where(is_last, n_bands, np.minimum(n_bands * before // (total or 1), n_bands - 1))
    # A power law changes fastest at young ages, so the youngest band is halved again and again.
    n_halvings = int(np.log2(max(total / n_bands / _FEWEST_EVENTS, 1)))
    cuts = total / n_bands / 2.0 ** np.arange(n_halvings, 0, -1)
    bands += np.where(is_last, n_halvings, np.searchsorted(cuts, before - counts[0], side="right"))
    return np.append(0, 1 + bands[1:]).astype(np.intp)
