"""The simultaneous confidence band of a mean cumulative function.

The shape is Hall and Wellner's. The scale comes from a multiplier bootstrap, which multiplies each
cluster's influence by a standard normal variable.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from operator import attrgetter

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.errors import DataError, check_whole
from recurreg.nonparametric.group_means import GroupMeans
from recurreg.nonparametric.sample import InMemory, Partition, Sample
from recurreg.numerics.marked_rows import Martingale
from recurreg.numerics.terminal.marginal_mean import MarginalMean
from recurreg.partitions.tasks import Partitions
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
    critical = np.quantile(_largest_errors(means.sample, errors, runs), 1 - alpha, axis=0)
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


def _largest_errors(sample: Sample, errors: list[_ScaledError], runs: SeededRuns) -> Floats:
    """Give the largest scaled error in each replicate, with a column for each group."""
    partitions = sample.rows_for("band()", "curve() gives pointwise intervals without them.")
    n_clusters = sample.census.n_clusters
    if isinstance(partitions, InMemory):
        return np.vstack(runs.run(partial(_in_memory, partitions, errors, n_clusters), "Band"))
    check_whole("n_boot", runs.number, least=2, most=MOST_RESAMPLES)
    ranked, largest = _with_ranks(partitions), []
    size = max(_BATCH // (n_clusters + sum(each.n_cells for each in errors)), 1)
    for start in range(0, runs.number, size):
        batch = range(start, min(start + size, runs.number))
        multipliers = _Multipliers([*map(runs.generator, batch)], n_clusters)
        title = f"Band, replicates {start + 1:,} to {batch.stop:,} of {runs.number:,}"
        largest.append(ranked.sum(_perturb, errors, multipliers, title=title, finish=_largest))
    return np.vstack(largest)


def _in_memory(
    only: InMemory, errors: list[_ScaledError], n_clusters: int, rng: np.random.Generator
) -> Floats:
    return _largest(_perturb((only.partition, np.s_[:]), errors, _Multipliers([rng], n_clusters)))


def _with_ranks(partitions: Partitions[Partition]) -> Partitions[tuple[Partition, Ints]]:
    """Number all the clusters in order of appearance, which decides their multipliers."""
    places = partitions.by_number(attrgetter("places"), title="Numbering the clusters")
    in_order = np.sort(np.concatenate(list(places.values())))
    ranks = {number: np.searchsorted(in_order, own) for number, own in places.items()}
    return partitions.paired(ranks)


def _perturb(
    ranked: tuple[Partition, Ints | slice], errors: list[_ScaledError], multipliers: _Multipliers
) -> tuple[Floats, ...]:
    """Sum the clusters' influences times their multipliers, by group, replicate and cell."""
    partition, ranks = ranked
    drawn = [each[ranks] for each in multipliers.values]
    sums = tuple(np.zeros((len(drawn), each.n_cells)) for each in errors)
    for group, error in enumerate(errors):
        rows = partition.rows(group)
        for total, own in zip(sums[group], drawn, strict=True):
            found = rows.perturbations(error.martingales, own)
            for factor, each in zip(error.factors, found, strict=True):
                total += factor * each[: error.n_cells]
    return sums


def _largest(sums: tuple[Floats, ...]) -> Floats:
    return np.transpose([np.abs(each).max(axis=1) for each in sums])
