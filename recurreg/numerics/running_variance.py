"""The variance of a curve at every time, from its influence function, in linear memory.

A table of every group's influence at every time would be too large. Instead, the influence of a
group (an independent cluster) at time t must have the form ``state(t) @ basis(t)``. The state is a
short vector that belongs to the group and changes at only a few times, and the basis is shared by
all groups. The sum of the squared influences is then ``basis' M basis``, where M, the sum of the
states' outer products, is a running total.
"""

from collections.abc import Iterable, Iterator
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
        due = np.cumsum(np.bincount(wanted + 1, minlength=cell.max(initial=0) + 1)).take(cell)
        return cls.due_at(group, due, len(wanted))

    @classmethod
    def due_at(cls, group: Ints, due: Ints, n_wanted: int) -> "Changes":
        """Do as `of` does, given the first wanted cell that each change affects."""
        order = np.argsort(group * np.int64(n_wanted + 1) + due, kind="stable")
        if due.max(initial=0) >= n_wanted:
            order = order.compress((due < n_wanted).take(order))
        group = group.take(order)
        openers = np.append(0, np.flatnonzero(group[1:] != group[:-1]) + 1)
        opener = np.repeat(openers, np.diff(openers, append=len(order)))
        return cls(order, group, due.take(order), opener, n_wanted)

    def rises(self, steps: Iterable[Floats]) -> Iterator[tuple[tuple[int, int], Floats]]:
        """Give what each sorted change adds to the product of each pair of the state's components.

        The `steps` are what each change adds to each component. A pair is given by its positions.
        """
        steps = [each.take(self.order) for each in steps]
        # Use the state halfway through each change: a product a b rises by mid(a) db + mid(b) da.
        middles = []
        for step in steps:
            before = np.cumsum(step)
            before -= step
            before -= before.take(self.opener)
            middles.append(before + step / 2)
        for a, b in combinations_with_replacement(range(len(steps)), 2):
            rises = middles[a] * steps[b]
            rises += rises if a == b else middles[b] * steps[a]
            yield (a, b), rises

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
        variance = np.zeros(self.n_wanted)
        for (a, b), rises in self.rises(steps):
            moment = np.cumsum(total_by(self.due, rises, self.n_wanted))
            variance += (1 + (a != b)) * basis[a] * basis[b] * moment
        if fixed is not None and slopes is not None:
            variance += ((fixed.T @ fixed @ slopes) * slopes).sum(axis=0)
            by_time = np.argsort(self.due, kind="stable")
            starts = np.searchsorted(self.due.take(by_time), np.arange(self.n_wanted + 1))
            groups, shape = self.group.take(by_time), (self.n_wanted, len(fixed))
            places = self.order.take(by_time)
            for part, along in zip(steps, basis, strict=True):
                by_cell = csr_array((part.take(places), groups, starts), shape) @ fixed
                variance += 2 * along * np.einsum("kp,pk->k", np.cumsum(by_cell, axis=0), slopes)
        return np.maximum(variance, 0)
