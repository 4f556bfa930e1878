"""Take the swings of calendar time out of a baseline hazard that was fitted by age alone.

If units enter service together, each age falls on one date, and a nonparametric baseline absorbs
every swing of the calendar. The fleet would then seem to have none. So the baseline is estimated
again, by comparing units of different ages in the same period. Where no such comparison is
possible it stays a power of the age, and the rest is left to the calendar.
"""

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by

#: Each sweep settles most of what the data can tell apart. Going on to convergence would also fit
#: the noise in what they barely can.
_SWEEPS = 5
#: The power law is corrected in at most so many bands of age, each with at least so many events.
_MOST_BANDS, _FEWEST_EVENTS = 20, 20
#: The powers of the age that are tried. They have a standard normal prior, for very small fleets.
_POWERS = np.linspace(-1.5, 8, 476)


def separate_age(
    knots: Floats, rates: Floats, exposure: Floats, events: Floats
) -> tuple[Floats, Ints]:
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
    """
    times = exposure.sum(axis=2)
    counts, middles = rates * times, (knots[:, 1:] + knots[:, :-1]) / 2 / knots[:, -1:]
    smooth = np.array([_power_law(*each) for each in zip(middles, times, counts, strict=True)])
    bands = np.array([_bands(*each) for each in zip(middles, counts, strict=True)])
    bands += (bands.max() + 1) * np.arange(len(bands))[:, None]

    def ratio_in_bands(above: Floats, below: Floats) -> Floats:
        above, below = (total_by(bands.ravel(), each.ravel())[bands] for each in (above, below))
        return np.divide(above, below, out=np.ones(above.shape), where=(below > 0) & (above > 0))

    smooth[:, 0] = rates[:, 0]  # it holds any jump at age 0
    events = events * counts.sum() / events.sum()
    for _ in range(_SWEEPS):
        periods = (events + 0.5) / (np.tensordot(smooth, exposure, 2) + 0.5)
        smooth *= ratio_in_bands(counts, smooth * (exposure @ periods))
        smooth *= counts.sum() / np.sum(smooth * times)
    return smooth, bands


def _power_law(ages: Floats, times: Floats, counts: Floats) -> Floats:
    """Fit a hazard that is a power of the age to all the pieces but the first."""
    logs, times, counts = np.log(ages[1:]), times[1:], counts[1:]
    if not counts.any():
        return np.zeros(len(ages))
    totals = np.exp(np.outer(_POWERS, logs)) @ times
    best = np.argmax(_POWERS * (counts @ logs) - counts.sum() * np.log(totals) - _POWERS**2 / 2)
    return ages ** _POWERS[best] * counts.sum() / totals[best]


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
    return np.append(0, 1 + bands[1:]).astype(np.intp)
