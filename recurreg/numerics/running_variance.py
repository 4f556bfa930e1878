"""The variance of a curve at every time, from its influence function, in linear memory.

A table of every group's influence at every time would be too large. Instead, the influence of a
group (an independent cluster) at time t must have the form ``state(t) @ basis(t)``. The state is a
short vector that belongs to the group and changes at only a few times, and the basis is shared by
all groups. The sum of the squared influences is then ``basis' M basis``, where M, the sum of the
states' outer products, is a running total.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by


@dataclass(frozen=True)
class Changes:
    """The moments at which the groups' states change, sorted by group and time."""

    order: Ints
    group: Ints
    due: Ints
    """For each change, the position of the first wanted cell that it affects."""
    opener: Ints
    """For each change, the position of its group's first change."""
    n_wanted: int

    @classmethod
    def of(cls, group: Ints, cell: Ints, wanted: Ints) -> "Changes":
        """Sort the changes that come no later than the last of the `wanted` cells."""
        due = np.searchsorted(wanted, np.arange(cell.max(initial=0) + 1)).take(cell)
        order = np.flatnonzero(due < len(wanted))
        key = group.take(order) * np.int64(len(wanted)) + due.take(order)
        order = order.take(np.argsort(key, kind="stable"))
        group, place = group.take(order), np.arange(len(order))
        opener = np.maximum.accumulate(place * (np.diff(group, prepend=-1) != 0))
        return cls(order, group, due.take(order), opener, len(wanted))

    def variance(
        self,
        steps: Floats,
        basis: Floats,
        fixed: Floats | None = None,
        slopes: Floats | None = None,
    ) -> Floats:
        """Return the sum of the groups' squared influences at each wanted cell.

        Parameters
        ----------
        steps : ndarray of shape (components, changes)
            What each change adds to its group's state.
        basis : ndarray of shape (components, wanted cells)
            The shared basis.
        fixed : ndarray of shape (groups, fixed components), optional
            Further components of the state, which never change.
        slopes : ndarray of shape (fixed components, wanted cells), optional
            The basis of the components in `fixed`.
        """
        steps = steps.take(self.order, axis=1)
        # Use the state halfway through each change: a product a b rises by mid(a) db + mid(b) da.
        middle = np.cumsum(steps, axis=1) - steps
        middle += steps / 2 - middle.take(self.opener, axis=1)
        variance = np.zeros(self.n_wanted)
        for a, b in combinations_with_replacement(range(len(steps)), 2):
            rises = total_by(self.due, middle[a] * steps[b] + middle[b] * steps[a], self.n_wanted)
            variance += (1 + (a != b)) * basis[a] * basis[b] * np.cumsum(rises)
        if fixed is not None and slopes is not None:
            variance += ((fixed.T @ fixed @ slopes) * slopes).sum(axis=0)
            by_time = np.argsort(self.due, kind="stable")
            starts = np.searchsorted(self.due.take(by_time), np.arange(self.n_wanted + 1))
            groups, shape = self.group.take(by_time), (self.n_wanted, len(fixed))
            for part, along in zip(steps, basis, strict=True):
                by_cell = csr_array((part.take(by_time), groups, starts), shape) @ fixed
                variance += 2 * along * np.einsum("kp,pk->k", np.cumsum(by_cell, axis=0), slopes)
        return np.maximum(variance, 0)
