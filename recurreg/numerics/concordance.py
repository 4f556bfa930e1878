"""Harrell's concordance between risk scores and the order of events, in O(n log n).

A *pair* is an event and another row that is at risk at its age, in its stratum, and that has no
event at that age. The pair is concordant if the row with the event has the higher score. These are
the definitions of R's survival package, and so is the infinitesimal-jackknife variance.
"""

from typing import NamedTuple

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.risk_sets import RiskSets


class Pairs(NamedTuple):
    """The weighted numbers of pairs, and each sorted row's influence on the concordance."""

    concordant: float
    discordant: float
    tied: float
    influence: Floats


def count_pairs(
    risk: RiskSets, scores: Floats, weights: Floats, already_at_risk: Bools | None = None
) -> Pairs:
    """Count the pairs. The other arguments are in the order of the rows that `risk` was built from.

    A row that is `already_at_risk` through another row of its unit takes part only by its event.
    """
    ranks = np.unique(scores.take(risk.rows), return_inverse=True)[1]
    weights, events = weights.take(risk.rows), np.flatnonzero(risk.event)
    times = risk.first.take(events)
    # Each row outlives the event times from `first` up to, but not including, `past`.
    first = risk.first + risk.event
    past = np.full(len(first), risk.n_event_times) if risk.past is None else risk.past
    if already_at_risk is not None:
        past = np.where(already_at_risk.take(risk.rows), first, past)

    # The rows as survivors: the events are in the order of their times, so each row meets a range.
    ranges = np.searchsorted(times, first), np.searchsorted(times, past)
    by_row = _compare(ranks.take(events), weights.take(events), *ranges, ranks)[::-1]
    # The rows as events: a risk set is the sum of all the entries and exits up to its time.
    leaving = np.flatnonzero(past < risk.n_event_times)
    moments = np.append(first, past.take(leaving))
    order = np.argsort(moments, kind="stable")
    changes = np.append(weights, -weights.take(leaving)).take(order)
    so_far = np.searchsorted(moments.take(order), times, side="right")
    movers = np.append(ranks, ranks.take(leaving)).take(order)
    by_row[:, events] += _compare(movers, changes, 0 * so_far, so_far, ranks.take(events))

    concordant, tied, discordant = by_row @ weights / 2
    if (total := concordant + tied + discordant) <= 0:
        return Pairs(0.0, 0.0, 0.0, np.zeros(len(weights)))
    excess = by_row[0] + by_row[1] / 2 - (concordant + tied / 2) / total * by_row.sum(axis=0)
    return Pairs(concordant, discordant, tied, weights * excess / total)


def _compare(ranks: Ints, weights: Floats, low: Ints, high: Ints, wanted: Ints) -> Floats:
    """Sum the `weights` in each range ``low:high`` whose ranks are below, at and above `wanted`.

    This walks down a wavelet matrix. For each bit, from the highest, the items are stably split by
    that bit of their ranks. Each range follows the items that agree with its wanted rank so far.
    """
    sums = np.zeros((3, len(wanted)))

    def total(values: Floats) -> Floats:
        running = np.append(0, np.cumsum(values))
        return running.take(high) - running.take(low)

    everything = total(weights)
    for bit in reversed(range(int(max(ranks.max(), wanted.max())).bit_length())):
        is_clear, wants_set = (ranks >> bit & 1) == 0, (wanted >> bit & 1) == 1
        sums[0] += total(weights * is_clear) * wants_set
        n_clear = np.append(0, np.cumsum(is_clear))
        # The new place of each boundary: first among the clear items, then among the set ones.
        places = np.append(n_clear, n_clear[-1] + np.arange(len(n_clear)) - n_clear)
        side = wants_set * len(n_clear)
        low, high = places.take(low + side), places.take(high + side)
        order = np.append(np.flatnonzero(is_clear), np.flatnonzero(~is_clear))
        ranks, weights = ranks.take(order), weights.take(order)
    sums[1] = total(weights)
    sums[2] = everything - sums[0] - sums[1]
    return sums
