"""The second pass: each partition sorts and centres its rows for the shared risk sets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.models.intensity.on_dask.clusters import Clusters
from recurreg.models.intensity.on_dask.survey import Followed
from recurreg.models.intensity.problem import EventNumberTerm, memberships
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.event_records import EventCounts, Sums
from recurreg.numerics.partition import Partition
from recurreg.numerics.risk_sets import RiskSets
from recurreg.partitions.grid import AgeGrid


@dataclass(frozen=True)
class Plan:
    """What all the partitions must agree on."""

    grid: AgeGrid
    term: EventNumberTerm
    centres: Floats
    is_efron: bool
    age_terms: AgeTerms | None


@dataclass(frozen=True)
class LaidOut:
    """All that a worker keeps of one partition during a fit."""

    partition: Partition
    clusters: Clusters
    numbers: Ints
    """The event number of each sorted row."""


class Totals(NamedTuple):
    """The sums over some partitions that are needed only once."""

    counts: EventCounts
    squares: Floats
    own_sums: Floats
    """The sum of each of the model's own columns."""
    memberships: Floats
    """The two sums of the function of that name."""
    at_start: Sums


def lay_out(rows: Followed, plan: Plan, params: Floats) -> tuple[LaidOut, Totals]:
    """Put one partition on the grid, and take its first sums at `params` while it is at hand."""
    at_risk, grid = rows.at_risk, plan.grid
    exposure, keys, own = at_risk.exposure, at_risk.keys, plan.term(at_risk.numbers).values()
    first, past = (grid.older_than(ages, keys) for ages in (exposure.exit, exposure.entry))
    partition = Partition(
        RiskSets.on(grid, first, past, exposure.event),
        [*own, *rows.covariates],
        at_risk.weights,
        rows.offset,
        plan.is_efron,
        exposure.already_at_risk(keys),
        plan.age_terms,
        plan.centres,
    )
    numbers = at_risk.numbers.take(partition.risk.rows)
    numbers = numbers.astype(np.min_scalar_type(-plan.term.last - 1)) if own else numbers[:0]
    own_sums = np.array([column.sum() for column in own])
    with np.errstate(over="ignore", invalid="ignore"):  # a later check names such a column
        sums = partition.counts(), partition.x.squares, own_sums, memberships(partition)
        return LaidOut(partition, rows.clusters, numbers), Totals(*sums, partition.sums(params))
