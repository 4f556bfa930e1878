"""Reading a Dask frame into the partitions of a mean cumulative function.

Each partition is checked and reduced to spells by the code that does so in memory. What is added
here is only what the partitions must agree on: the numbers of the causes, a grid of ages for each
group, and a single partition for each cluster.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.labels import lookalikes
from recurreg.errors import DataError, quote, warn
from recurreg.nonparametric.base import Grouped, Groups
from recurreg.nonparametric.sample import POOLED, Partition, Sample
from recurreg.nonparametric.spells import Facts, Spells, read_spells
from recurreg.numerics.step_grid import shared_times
from recurreg.partitions.grid import Ends, most_ages
from recurreg.partitions.reading import Part, read_frame
from recurreg.partitions.shuffling import regroup

#: Units may enter or leave observation at this many times as many ages as events may fall at.
_MORE_OTHER_AGES = 10


@dataclass(frozen=True)
class _Reading:
    """The spells of one partition, with what their own numbers of causes and clusters stand for."""

    spells: Spells
    causes: list[Any]
    clusters: pd.Index | None
    places: Ints
    """The place in the whole frame of each cluster's first row."""


def read_sample(
    formula: str, data: Any, caller: Mapping[str, Any], options: Mapping[str, Any], progress: bool
) -> Sample:
    """Check the rows of a Dask frame, and leave their spells on the workers."""
    frame = read_frame(formula, data, caller, options, as_groups=True, progress=progress)
    groups, most = Groups(frame.strata), most_ages()
    readings, (facts, ends) = frame.parts.keep_and_sum(_read, most, title="Reading the rows")
    facts.require_rows()
    _warn_of_lookalike_causes(facts)
    times = _shared_times(ends, len(groups), most)
    readings = readings.map(_with_shared_causes, facts.known_causes)
    if not frame.clusters_are_units:
        readings = regroup(readings.map(_as_table), "cluster").map(_from_table)
    partitions = readings.map(_on_shared_times, len(groups), facts.are_counts, times)
    return Sample(groups, facts, partitions.keep("Keeping the spells"), times)


def _read(part: Part, most: int) -> tuple[_Reading, tuple[Facts, Ends | None]]:
    options = part.options
    grouped = Grouped(part.rows, part.covariates, options.get("missing", "drop"), knows_deaths=True)
    spells, facts = read_spells(grouped, options.get("weights"), options.get("unknown"))
    spells = replace(spells, exit=spells.exit.copy())  # a view would keep all the rows' times
    # Clusters are numbered in order of appearance, so each new number is the highest so far.
    is_first = np.diff(np.maximum.accumulate(grouped.clusters), prepend=-1) > 0
    places = part.rows.index.to_numpy()[is_first]
    used, ends = spells.take(np.flatnonzero(spells.group >= 0)), None
    if len(used.exit):
        ages = used.entry, used.exit, used.event, used.exit
        ends = Ends.of(*ages, used.group, most=most, most_others=_MORE_OTHER_AGES * most)
    return _Reading(spells, facts.causes[0], grouped.cluster_labels, places), (facts, ends)


def _shared_times(ends: Ends, n_groups: int, most: int) -> dict[int, Floats]:
    """Give the times of the grid of each group, and of all the groups together."""
    if not ends.is_complete:
        raise DataError(
            f"Units enter or leave observation at more than {_MORE_OTHER_AGES * most:,} distinct "
            f"ages. On Dask that is the limit of an MCF ({_MORE_OTHER_AGES} times "
            "RECURREG_MAX_AGES), since every partition sends sums for each of them. Round the "
            "times up to a coarser unit, such as whole days, with the same rule for start and stop."
        )
    bounds = np.searchsorted(ends.strata, np.arange(n_groups + 1))
    spans = dict(enumerate(map(slice, bounds[:-1], bounds[1:])))
    spans |= {POOLED: slice(None)} if n_groups > 1 else {}
    return {group: shared_times(ends.ages[own], ends.times[own]) for group, own in spans.items()}


def _warn_of_lookalike_causes(facts: Facts) -> None:
    """Warn of causes that look alike, unless some partition has both and has already done so."""
    causes = pd.Index(facts.known_causes)
    if not any(lookalikes(pd.Index(own)) for own in facts.causes):
        for first, second, *_ in lookalikes(causes)[:1]:
            warn(
                f"The causes {quote(causes[first])} and {quote(causes[second])} differ only in "
                "letter case, spacing, a final stop or Unicode form. They are taken as different. "
                "If they mean the same, spell them alike."
            )


def _with_shared_causes(reading: _Reading, causes: list[Any]) -> _Reading:
    if (own := reading.spells.cause) is None:
        return reading
    numbers = np.array([*map(causes.index, reading.causes), len(causes)])
    return replace(reading, spells=replace(reading.spells, cause=numbers[own]), causes=causes)


def _as_table(reading: _Reading) -> pd.DataFrame:
    """Lay out the spells for a shuffle, with their clusters' labels in place of their numbers."""
    assert reading.clusters is not None
    spells = reading.spells.take(np.flatnonzero(reading.spells.cluster >= 0))
    if spells.host_group is None:  # every partition must have the same columns
        spells = replace(spells, host_group=np.full_like(spells.group, -1))
    own = {"cluster": reading.clusters[spells.cluster], "place": reading.places[spells.cluster]}
    return pd.DataFrame(spells.arrays | own)


def _from_table(table: pd.DataFrame) -> _Reading:
    numbers, clusters = columns.factorize(table["cluster"])
    names = [field.name for field in fields(Spells) if field.name != "cluster"]
    arrays: Any = {name: table[name].to_numpy() if name in table else None for name in names}
    places = table["place"].groupby(numbers).min().to_numpy()
    return _Reading(Spells(cluster=numbers, **arrays), [], clusters, places)


def _on_shared_times(
    reading: _Reading, n_groups: int, are_counts: bool, times: dict[int, Floats]
) -> Partition:
    return Partition(reading.spells, n_groups, are_counts, times, reading.places)
