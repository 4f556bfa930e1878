"""Epanechnikov kernel sums in linear time."""

import numpy as np

from recurreg._base import Floats


class Smoother:
    """Kernel-smooths masses at the sorted `centres`, and evaluates the result at the points `at`.

    The kernel is a polynomial, so its sum over a window follows from running sums of powers of the
    centres. Those sums would cancel badly when the centres are large compared with the bandwidth.
    The axis is therefore cut into cells two bandwidths wide, and each centre is measured from the
    start of its cell. A window overlaps at most two cells, and is summed in two pieces.
    """

    def __init__(self, centres: Floats, at: Floats, bandwidth: float) -> None:
        centres, at, self._bandwidth = centres / bandwidth, at / bandwidth, bandwidth
        self._local = centres - 2 * np.floor(centres / 2)
        border = 2 * np.floor((at + 1) / 2)
        self._bounds = np.searchsorted(centres, np.array([at - 1, border, at + 1]))
        self._at = at - border + [[2.0], [0.0]]  # measured from the start of either cell

    def density(self, masses: Floats) -> Floats:
        """Sum ``masses * kernel((at - centres) / bandwidth) / bandwidth``."""
        (plain, linear, square), at = np.diff(self._running(masses, 3), axis=1), self._at
        pieces = plain * (1 - at * at) + 2 * at * linear - square
        return (pieces[0] + pieces[1]) * (0.75 / self._bandwidth)

    def cumulative(self, masses: Floats) -> Floats:
        """Integrate `density` from minus infinity."""
        running, at = self._running(masses, 4), self._at
        plain, linear, square, cube = np.diff(running, axis=1)
        cubed = ((plain * at - 3 * linear) * at + 3 * square) * at - cube
        pieces = plain / 2 + 0.75 * (plain * at - linear) - cubed / 4
        return running[0, 0] + pieces[0] + pieces[1]

    def _running(self, masses: Floats, n_powers: int) -> Floats:
        """Return the running sums of mass times powers of position, at each window's bounds."""
        sums = np.zeros((n_powers, len(masses) + 1))
        for row in sums:
            np.cumsum(masses, out=row[1:])
            masses = masses * self._local
        return sums.take(self._bounds, axis=1)
