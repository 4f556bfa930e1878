"""The terms of Efron's method for tied events.

A tie of d events has d terms, in which the fractions f = 0, 1/d, ..., (d - 1)/d of the tied rows
are taken out of the risk set. Every sum over those terms is of a function of f that is smooth
below f = 1. A large tie is therefore summed by Gaussian quadrature, which is exact to rounding
with a number of terms that grows only as log d.
"""

import numpy as np

from recurreg._base import Floats, Ints, ragged_range
from recurreg.numerics.blocks import total_by

#: The nodes of each rule. If a run of terms is no longer than its distance from f = 1, the error
#: of its rule falls by a factor of 34 with each node.
_NODES = 12
#: Up to this many of a tie's terms, those nearest to f = 1, are summed one by one.
_MOST_SINGLE = 4 * _NODES


class EfronTerms:
    """The terms of all the ties, given the number of events and their weight at each event time."""

    def __init__(self, n_tied: Ints, weights: Floats) -> None:
        parts: list[tuple[Ints, Floats | Ints, Floats]] = []
        done = np.zeros_like(n_tied)
        while len(large := np.flatnonzero(n_tied - done > _MOST_SINGLE)):
            lengths = (n_tied - done)[large] // 2
            nodes, counts = _gauss_rules(lengths)
            parts.append((large.repeat(_NODES), done[large, None] + nodes, counts))
            done[large] += lengths
        time, removed = ragged_range(done, n_tied)
        parts.append((time, removed, np.ones(len(time))))
        time, removed, counts = (np.concatenate(each, None) for each in zip(*parts, strict=True))

        self.event_time, self._n_event_times = time, len(n_tied)
        self.fraction = removed / n_tied.take(time)
        # Each of a tie's terms has the mean case weight of its events.
        self._weights = counts * weights.take(time) / n_tied.take(time)

    def total(self, values: Floats) -> Floats:
        """Sum the `values` of the terms by event time, with their weights."""
        return total_by(self.event_time, self._weights * values, self._n_event_times)


def _gauss_rules(lengths: Ints) -> tuple[Floats, Floats]:
    """Give the nodes and weights that stand for a sum over ``range(length)``, for each length.

    They come from the recurrence of the discrete Chebyshev polynomials, by the Golub-Welsch method.
    """
    distinct, place = np.unique_inverse(lengths)
    n, k = distinct[:, None].astype(np.float64), np.arange(1, _NODES)
    jacobi = np.zeros((len(n), _NODES, _NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((n**2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return (nodes + (n - 1) / 2)[place], (n * vectors[:, 0] ** 2)[place]
