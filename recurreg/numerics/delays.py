"""The distribution of the delay from an event to its report, under right truncation.

A log holds an event only if its delay is no longer than the time since it happened, so the delays
that are seen are too short. But among the events with a delay of at most d that are old enough to
show a delay of d, the share whose delay is exactly d is free of that bias. These *reverse hazards*
multiply up to the distribution function (Lagakos, Barraj and De Gruttola, 1988; Lawless, 1994).

Here they are estimated in bands of delay. Old events are discounted as far as that helps to predict
newer ones, because reporting habits change. A smooth curve carries the longest delays that the log
can show on to those that it cannot.

Habits also change in ways that no discount foresees. Replaying the estimate at earlier dates shows
how much that has added to its errors.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, optimize, special

from recurreg._base import Floats, Ints

#: The bands are single days at first. Later ones widen, with this many to a doubling of the delay.
_PER_DOUBLING = 4
#: The events are put into blocks by date: at most so many blocks, of about so many events or more.
_MOST_BLOCKS, _FEWEST_EVENTS = 200, 20
#: The candidate discounts from one block to the next. The last, which forgets nothing, is as likely
#: beforehand as all the others together.
_DISCOUNTS = np.append(1 - 0.5 ** np.arange(1, 7), 1)
_LOG_PRIOR = np.log(np.append(np.ones(len(_DISCOUNTS) - 1), len(_DISCOUNTS) - 1))
#: The evidence on which discount is best fades by this factor from one block to the next.
_FADING = 0.97
#: The smooth curve is fitted to delays longer than one of these shares of the log, and than the
#: median.
_STARTS = 0.5 ** np.arange(4, 0, -1)
#: In those bands it counts for as much as this many events.
_TRUST = 10
#: The candidates for the share of reports that follow that curve. The rest are made sooner.
_STRAGGLERS = 0.5 ** np.arange(5)
#: The estimate is replayed at so many dates, with so many curves at each.
_N_REPLAYS, _REPLAYED_CURVES = 12, 50
_TINY = 1e-9


class _Counts(NamedTuple):
    """Numbers of events, with the bands of delay along the last axis."""

    inside: Floats
    """The events whose delay is in the band."""
    at_risk: Floats
    """The events whose delay is in the band or shorter. Both count only those that are old enough
    to show any delay in the band."""

    @classmethod
    def by_block(cls, delays: Ints, elapsed: Ints, weights: Floats, ends: Ints) -> Self:
        """Count the events of each block, oldest first. A day is never split between blocks."""
        n_blocks = int(np.clip(len(delays) // _FEWEST_EVENTS, 1, _MOST_BLOCKS))
        ranks = np.searchsorted(np.sort(-elapsed), -elapsed)
        block = np.unique(ranks * n_blocks // len(delays), return_inverse=True)[1]
        band, hidden = np.searchsorted(ends, delays), np.searchsorted(ends, elapsed, "right")
        inside, leaving = np.zeros((2, block.max() + 1, len(ends) + 1))
        np.add.at(inside, (block, band), weights * (band < hidden))
        np.add.at(leaving, (block, hidden), weights * (band < hidden))
        at_risk = np.maximum(np.cumsum(inside - leaving, axis=1).round(9), inside)
        # In the first band, the reverse hazard is 1 by definition.
        return cls(inside[:, 1:-1], at_risk[:, 1:-1])

    def discounted(self) -> "_Counts":
        """Give the totals before each block and after the last, under each of the discounts."""
        totals = np.zeros((2, len(self.inside) + 1, len(_DISCOUNTS), self.inside.shape[1]))
        for block, counts in enumerate(np.stack(self, axis=1)):
            # A band forgets only as it learns, since recent blocks cannot show the long delays.
            kept = np.where(counts[1] > 0, _DISCOUNTS[:, None], 1)
            totals[:, block + 1] = kept * totals[:, block] + counts[:, None]
        return _Counts(*totals)


def draw_delay_curves(
    delays: Ints, elapsed: Ints, weights: Floats, longest: int, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw distribution functions of the delay of the latest events from their posterior.

    Parameters
    ----------
    delays : ndarray
        The whole days from each event to its report.
    elapsed : ndarray
        The whole days from each event to the end of the log, which is at least its delay.
    weights : ndarray
        The number of events that each stands for.
    longest : int
        The longest delay that the log could show. It is at least 1.
    size : int
        The number of curves.
    rng : numpy.random.Generator

    Returns
    -------
    ends : ndarray
        The longest delay of each band, from 0 to `longest`.
    curves : ndarray
        The share of events that are reported within each of the `ends`, with a row for each draw.
    """
    steps = np.arange(np.log2(longest) * _PER_DOUBLING) / _PER_DOUBLING
    ends = np.unique(np.round([0, *2**steps, longest])).astype(np.intp)
    blocks = _Counts.by_block(delays, elapsed, weights, ends)
    blocks = _Counts(*blocks / _dispersion(blocks))
    totals = blocks.discounted()
    chances, latest = _discount_chances(blocks, totals), np.array(totals)[:, -1]

    is_tail = ends[:-1] >= max(_STARTS[0] * longest, np.median(delays))
    blended = _Counts(*(latest * chances).sum(axis=1)[:, is_tail])
    smooth = _draw_smooth_curves(blended, ends[np.append(is_tail, True)], size, rng)
    prior = np.tile(_pooled(blocks), (size, 1))
    prior[:, is_tail] = _reverse_hazards(smooth)
    trust = np.where(is_tail, _TRUST, 1)

    # Neighbouring bands share one draw of the discount, since a change of habits moves them all.
    chosen = (rng.random((size, 1, 1)) > np.cumsum(chances, axis=0)[:-1]).sum(axis=1)
    inside, at_risk = latest[:, chosen, np.arange(len(ends) - 1)]
    hazards = rng.beta(inside + trust * prior, (at_risk - inside).clip(0) + trust * (1 - prior))
    factors = np.column_stack([1 - hazards, smooth[:, -1]])
    return ends, np.cumprod(factors[:, ::-1], axis=1, dtype=float)[:, ::-1]


def excess_error(
    delays: Ints, elapsed: Ints, weights: Floats, longest: int, rng: np.random.Generator
) -> float:
    """Find how much further the log's own past estimates were off than their curves allowed.

    At each of some earlier dates, the curves are drawn from the reports that were in by then. They
    predict how many of the log's events up to that date were still to be reported. The prediction
    is given the events' dates, so it tests the delay alone, and not the rate of events.

    The parameters are those of `draw_delay_curves`. The result is the standard deviation that must
    be added to the log of each prediction for the standardised errors to have a mean square of 1,
    as in Paule and Mandel's estimate of the variance between studies. It is 0 if none is needed.
    """
    errors, variances = [], []
    for ago in np.unique(np.linspace(0, longest, _N_REPLAYS + 2).astype(np.intp))[1:-1]:
        # The curves of that date reach no further than the log did.
        is_tested, was_in = (elapsed >= ago) & (delays <= longest - ago), elapsed - delays >= ago
        if was_in.sum() < _FEWEST_EVENTS:
            break
        known = delays[was_in], elapsed[was_in] - ago, weights[was_in]
        ends, curves = draw_delay_curves(*known, longest - ago, _REPLAYED_CURVES, rng)
        days, place = np.unique(elapsed[is_tested], return_inverse=True)
        counts = np.bincount(place, weights[is_tested])
        then, now = (np.array([np.interp(x, ends, y) for y in curves]) for x in (days - ago, days))
        pending = 1 - then / now.clip(_TINY)
        # Half an event keeps the logs finite where next to none was pending.
        predicted, actual = pending @ counts + 0.5, weights[is_tested & ~was_in].sum() + 0.5
        binomial = np.mean(pending * (1 - pending) @ counts) + 0.5
        errors.append(np.log(actual / predicted.mean()))
        variances.append((predicted.var() + binomial) / predicted.mean() ** 2)

    def surplus(error: float) -> float:
        return np.sum(np.square(errors) / np.add(variances, error**2) - 1)

    return float(optimize.brentq(surplus, 0, np.abs(errors).max())) if surplus(0) > 0 else 0.0


def _pooled(blocks: _Counts) -> Floats:
    """Estimate each band's reverse hazard from all the blocks. It is never quite 0 or 1."""
    return (blocks.inside.sum(axis=0) + 0.1) / (blocks.at_risk.sum(axis=0) + 0.2)


def _with_neighbours(values: Floats) -> Floats:
    """Add up each band's values with those of the bands from half its delay to twice its delay."""
    return ndimage.convolve1d(values, np.ones(2 * _PER_DOUBLING + 1), mode="constant")


def _dispersion(blocks: _Counts) -> Floats:
    """Find how many times more than binomial counts the bands vary, as when reports come in lots.

    Only consecutive blocks are compared, so that a slow change of habits does not count.
    """
    (inside, at_risk), pooled = blocks, _pooled(blocks)
    pairs = np.maximum(at_risk[1:] + at_risk[:-1], _TINY)
    errors = (inside[1:] * at_risk[:-1] - inside[:-1] * at_risk[1:]) / pairs
    variances = pooled * (1 - pooled) * at_risk[1:] * at_risk[:-1] / pairs
    # One more comparison, which is binomial, settles the bands that have next to no events.
    found, binomial = (_with_neighbours(each.sum(axis=0)) + 1 for each in (errors**2, variances))
    return np.maximum(found / binomial, 1)


def _discount_chances(blocks: _Counts, totals: _Counts) -> Floats:
    """Weight the discounts in each band by how well they predicted one block after another."""
    prior = _pooled(blocks)
    inside, outside = blocks.inside[:, None], (blocks.at_risk - blocks.inside)[:, None]
    a, b = totals.inside[:-1] + prior, (totals.at_risk - totals.inside)[:-1].clip(0) + 1 - prior
    loglikes = special.betaln(a + inside, b + outside) - special.betaln(a, b)
    n_later = np.cumsum(blocks.at_risk[::-1] > 0, axis=0)[::-1, None]
    evidence = _with_neighbours((loglikes * _FADING**n_later).sum(axis=0))
    return special.softmax(evidence + _LOG_PRIOR[:, None], axis=0)


def _draw_smooth_curves(tail: _Counts, ends: Ints, size: int, rng: np.random.Generator) -> Floats:
    """Draw distribution functions at the `ends` of the tail, from a grid weighted by its counts.

    A share of the reports straggles, with a Burr distribution. The rest come sooner, as when there
    is a deadline. A curve that had to describe both would need far too heavy a tail.

    The grid runs from the Weibull's light tail to the log-logistic's heavy one. It takes the median
    delay to be no longer than the log, since a shorter log can say nothing of the delay.
    """
    days = ends + 1.0  # a delay of d whole days is a time of up to d + 1
    medians, powers = np.geomspace(0.1, days[-1] / 2, 60), np.geomspace(0.5, 4, 12)
    medians = np.append(medians, np.geomspace(days[-1] / 2, days[-1], 7)[1:])
    median, power, weight = (
        each.reshape(-1, 1) for each in np.meshgrid(medians, powers, [0.01, 0.1, 0.3, 1])
    )
    burr = -np.expm1(-np.log1p((2**weight - 1) * (days / median) ** power) / weight)
    curves = np.vstack([1 - share + share * burr for share in _STRAGGLERS])
    hazards = _reverse_hazards(curves)
    loglikes = np.log(hazards) * tail.inside + np.log1p(-hazards) * (tail.at_risk - tail.inside)
    # A curve that suits the shorter delays may yet be wrong for the longest. So it is fitted from
    # each of several starts, which are weighted by how well they foretell the last bands.
    fitted = loglikes @ (ends[:-1, None] >= _STARTS * ends[-1])
    foretelling = special.logsumexp(fitted - fitted[:, -1:], axis=0)
    chances = special.softmax(fitted - foretelling).sum(axis=1)
    return curves[rng.choice(len(curves), size, p=chances)]


def _reverse_hazards(curves: Floats) -> Floats:
    return (1 - curves[:, :-1] / curves[:, 1:]).clip(_TINY, 1 - _TINY)
