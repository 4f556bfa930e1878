"""The simultaneous confidence band of a mean cumulative function.

The shape is Hall and Wellner's. The scale comes from a multiplier bootstrap, which multiplies each
cluster's influence by a standard normal variable.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import stats

from recurreg._base import Floats
from recurreg.errors import DataError, check_whole
from recurreg.nonparametric.group_means import GroupMeans
from recurreg.nonparametric.sample import InMemory, Partition, Partitions
from recurreg.numerics.marked_rows import Martingale
from recurreg.numerics.terminal.marginal_mean import MarginalMean
from recurreg.seeded_runs import MOST_RESAMPLES, SeededRuns

#: A confidence band ends at the last time at which this many units are at risk.
_FEWEST_FOR_A_BAND = 10
#: On Dask, one pass makes as many bootstrap replicates as fit in this many numbers.
_BATCH = 5_000_000


def last_well_observed(part: MarginalMean) -> int:
    """Find the last cell with enough units at risk for a band, or with the most if none has."""
    return int(np.flatnonzero(part.n_at_risk >= min(_FEWEST_FOR_A_BAND, part.n_at_risk.max()))[-1])


def half_widths(means: GroupMeans, alpha: float, runs: SeededRuns) -> list[Floats]:
    """Give each group's half-width in every cell of its grid, or NaN past the band's end."""
    if min(part.n_at_risk.max() for part in means.parts) < _FEWEST_FOR_A_BAND:
        raise DataError(f"A band needs {_FEWEST_FOR_A_BAND} units at risk in each group.")
    shapes = [_shape(means, group) for group in range(len(means.parts))]
    errors = [_ScaledError.of(*each) for each in zip(means.parts, shapes, strict=True)]
    critical = np.quantile(_largest_errors(means, errors, runs), 1 - alpha, axis=0)
    # The variance is estimated from skewed counts, so the band is widened by Student's t, with
    # one degree of freedom for every four clusters that have an event.
    df = np.maximum(means.sample.census.n_clusters_with_events // 4, 1)
    critical *= stats.t.isf(alpha / 2, df) / stats.norm.isf(alpha / 2)
    return [
        np.append(scale * shape, np.full(len(part.jumps) - len(shape), np.nan))
        for scale, shape, part in zip(critical, shapes, means.parts, strict=True)
    ]


def _shape(means: GroupMeans, group: int) -> Floats:
    part = means.parts[group]
    cells = np.arange(last_well_observed(part) + 1)
    variance = means.variance(group, part.mean(cells, part.times[cells]), cells)
    variance = np.maximum.accumulate(variance)
    half_left = np.flatnonzero(part.n_at_risk >= part.n_at_risk.max() / 2)[-1]
    typical = variance[min(half_left, cells[-1])] or variance[-1] or 1.0
    return (typical + variance) / np.sqrt(typical)


@dataclass(frozen=True)
class _ScaledError:
    """The error of a group's mean over the band's shape, in each cell within the band."""

    n_cells: int
    martingales: list[Martingale]
    factors: list[Floats]

    @classmethod
    def of(cls, part: MarginalMean, shape: Floats) -> "_ScaledError":
        cells = np.arange(len(shape))
        factors = part.mean(cells, part.times[cells]).factors
        scaled = [each / shape for each in factors.values()]
        return cls(len(cells), [*map(part.named, factors)], scaled)


@dataclass(frozen=True)
class _Multipliers:
    """The multipliers of all the clusters, in a few replicates.

    They are drawn where they are first used, which spares sending them to a worker.
    """

    generators: list[np.random.Generator]
    n_clusters: int

    @cached_property
    def values(self) -> list[Floats]:
        # A generator is copied, since two threads may both draw from it.
        return [deepcopy(rng).normal(size=self.n_clusters) for rng in self.generators]


def _largest_errors(means: GroupMeans, errors: list[_ScaledError], runs: SeededRuns) -> Floats:
    """Give the largest scaled error in each replicate, with a column for each group."""
    partitions, n_clusters = means.sample.partitions, means.sample.census.n_clusters
    replicate = partial(_replicate, partitions, errors, n_clusters)
    if isinstance(partitions, InMemory):
        return np.vstack(runs.run(replicate, "Band"))
    check_whole("n_boot", runs.number, least=2, most=MOST_RESAMPLES)
    size = max(_BATCH // (n_clusters + sum(each.n_cells for each in errors)), 1)
    batches = (range(runs.number)[start : start + size] for start in range(0, runs.number, size))
    return np.vstack([replicate(*map(runs.generator, batch)) for batch in batches])


def _replicate(
    partitions: Partitions,
    errors: list[_ScaledError],
    n_clusters: int,
    *generators: np.random.Generator,
) -> Floats:
    multipliers = _Multipliers(list(generators), n_clusters)
    sums = partitions.sum(_perturbations, errors, multipliers, title="Drawing the band")
    return np.transpose([np.abs(each).max(axis=1, initial=0) for each in sums])


def _perturbations(
    partition: Partition, errors: list[_ScaledError], multipliers: _Multipliers
) -> tuple[Floats, ...]:
    """Sum the clusters' influences times their multipliers, by group, replicate and cell."""
    sums = tuple(np.zeros((len(multipliers.generators), each.n_cells)) for each in errors)
    for replicate, drawn in enumerate(multipliers.values):
        own = drawn if partition.ranks is None else drawn[partition.ranks]
        for group, error in enumerate(errors):
            found = partition.rows(group).perturbations(error.martingales, own)
            for factor, each in zip(error.factors, found, strict=True):
                sums[group][replicate] += factor * each[: error.n_cells]
    return sums
