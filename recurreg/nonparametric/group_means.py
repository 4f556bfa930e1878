"""Each group's mean number of events, and the quantities that go with it when units can die."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.curves import curve_on_scale, steps_at, steps_in
from recurreg.errors import DataError, check_alpha
from recurreg.nonparametric.sample import Partition, Sample
from recurreg.numerics.marked_rows import Totals
from recurreg.numerics.terminal.marginal_mean import Linearised, MarginalMean

QUANTITIES: dict[str, Callable[[MarginalMean, Ints, Floats], Linearised]] = {
    "mean": MarginalMean.mean,
    "area": MarginalMean.area,
    "while_alive": MarginalMean.while_alive,
    "time_alive": MarginalMean.time_alive,
    "survival": MarginalMean.alive,
}
#: These integrate over every age from 0, so they are unknown after an age that nobody was seen at.
_INTEGRALS = ("area", "while_alive", "time_alive")

Covariances = dict[tuple[str, str], Floats]


class GroupMeans:
    """The curves of each group, for all the events or for those of one `cause`.

    The estimates need only the totals of the rows. Their variances are summed over the partitions
    when first asked for, unless `keep_variances` has summed them all beforehand.
    """

    def __init__(self, sample: Sample, cause: int | None = None) -> None:
        if sample.facts.n_deaths and sample.facts.changes_of_group:
            raise DataError(sample.facts.changes_of_group[0])
        self.sample, self.groups, self._cause = sample, sample.groups, cause
        sums = sample.sum(_totals, cause, title="Summing the risk sets")
        self.parts = [MarginalMean(sample.times(g), sums[g][0]) for g in range(len(self.groups))]
        #: One cluster gives no variance.
        self.has_one_cluster = [sums[g][1] == 1 for g in range(len(self.groups))]
        self._covariances: list[Covariances] = [{} for _ in self.parts]
        for group in range(len(self.groups)):
            self._require_survivors(group)

    def curves(self, quantity: str, times: Any, alpha: float) -> pd.DataFrame:
        """Tabulate a quantity for every group."""
        check_alpha(alpha)
        return self.groups.stack(lambda group: self.curve(quantity, group, times, alpha))

    def curve(self, quantity: str, group: int, times: Any, alpha: float) -> pd.DataFrame:
        """Tabulate a quantity for one group, by default wherever its events or deaths change it."""
        part = self.parts[group]
        steps = steps_in(part, _changes(part, quantity)) if times is None else steps_at(part, times)
        ages, cells, _ = steps
        found, known = self.estimate(quantity, group, *steps)
        estimate = found.estimate * known
        error = np.sqrt(self.variance(group, found, cells)) * known
        if self.has_one_cluster[group]:
            error = np.where(estimate == 0, 0, np.nan)
        scale = "log" if part.jumps.min() >= 0 or quantity == "time_alive" else "linear"
        scale = "survival" if quantity == "survival" else scale
        curve = curve_on_scale(ages, estimate, error, alpha, scale)
        if quantity == "time_alive":
            curve["upper"] = np.minimum(curve["upper"], np.maximum(ages, 0))
        return curve

    def estimate(
        self, quantity: str, group: int, ages: Floats, cells: Ints, known: Floats
    ) -> tuple[Linearised, Floats]:
        """Estimate a quantity at what `steps_at` gives, with a factor that is NaN where unknown."""
        part = self.parts[group]
        if part.has_deaths and part.deaths.survival[-1] == 0:  # nothing more can happen then
            known = np.where(ages > part.times[-1], 1, known)
        if quantity in _INTEGRALS:
            known = np.where(ages > part.unwatched[:, 0].min(initial=np.inf), np.nan, known)
            ages = np.where(np.isfinite(ages), np.maximum(ages, 0), np.nan)
        return QUANTITIES[quantity](part, cells, ages), known

    def variance(self, group: int, found: Linearised, cells: Ints) -> Floats:
        """Give the variance of what was `found` for a group at some cells."""
        names = list(found.factors)
        if not set(combinations_with_replacement(names, 2)) <= set(self._covariances[group]):
            self._sum_covariances({group: names})
        return found.variance(self._covariances[group], cells)

    def keep_variances(self) -> None:
        """Sum at once all that any variance is made from, so that the rows are not needed again."""
        of_mean = {"count", "hazard"}  # a cause has no other curve
        self._sum_covariances(
            {
                group: [x for x in part.martingales if self._cause is None or x in of_mean]
                for group, part in enumerate(self.parts)
            }
        )

    def _sum_covariances(self, names: dict[int, list[str]]) -> None:
        """Sum the covariances of the martingales that are named for each of some groups."""
        wanted = {group: (self.parts[group], own) for group, own in names.items()}
        title = "Summing the variances"
        sums = self.sample.sum(_covariances, wanted, self._cause, title=title)
        for group, own in sums.items():
            self._covariances[group] |= own

    def _require_survivors(self, group: int) -> None:
        part = self.parts[group]
        if not part.has_deaths or part.deaths.survival[-1] > 0:
            return
        is_extinct = part.deaths.survival == 0
        if part.n_at_risk[is_extinct][1:].any():
            where = "" if self.groups.labels is None else f" where {self.groups.titles[group]}"
            raise DataError(
                f"Every unit under observation at age {part.times[is_extinct][0]:.6g} died"
                f"{where}, and others entered late, after that. The estimate of survival is then 0 "
                "for them all. Start every row at an age at which more units are under observation."
            )


def _changes(part: MarginalMean, quantity: str) -> Ints:
    """List the cells in which events or deaths change the course of a quantity."""
    changes = (part.jumps != 0) & (quantity not in ("survival", "time_alive"))
    if part.has_deaths and quantity != "mean":
        changes |= part.deaths.jumps > 0
    return np.flatnonzero(changes)


def _totals(partition: Partition, cause: int | None) -> dict[int, tuple[Totals, int]]:
    """Add up each group's rows, and count its clusters."""
    sums = {}
    for group in range(partition.n_groups):
        if len((rows := partition.rows(group, cause)).clusters):
            sums[group] = rows.totals(), int(np.count_nonzero(np.bincount(rows.clusters)))
    return sums


def _covariances(
    partition: Partition, wanted: dict[int, tuple[MarginalMean, list[str]]], cause: int | None
) -> dict[int, Covariances]:
    sums = {}
    for group, (part, names) in wanted.items():
        if len((rows := partition.rows(group, cause)).clusters):
            found = rows.covariances([*map(part.named, names)])
            sums[group] = {(names[a], names[b]): each for (a, b), each in found.items()}
    return sums
