"""The first pass: each partition follows its units' histories, and reports what it holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core import cox
from recurreg.core.records import ModelData
from recurreg.core.summary import dropped_rows
from recurreg.data import sparse_columns
from recurreg.data.deaths import censored_at_death
from recurreg.data.findings import Notes
from recurreg.data.matrix import as_covariates
from recurreg.data.sparse_columns import Column
from recurreg.models.intensity.census import AtRisk, Census
from recurreg.models.intensity.on_dask.clusters import Clusters
from recurreg.models.intensity.problem import Spec, events_by_number, ignored_actions
from recurreg.numerics.blocks import condense, total_by
from recurreg.numerics.sorted_design import typical_values
from recurreg.partitions.grid import Ends
from recurreg.partitions.reading import Part
from recurreg.planning.futures import Costs

#: A longer list of costs is condensed to this many quantiles before it is sent.
_MOST_COSTS = 20_000


@dataclass(frozen=True)
class Followed:
    """One partition's complete rows, with the ages at which they are at risk."""

    at_risk: AtRisk
    time: Floats
    """The time at the end of each row, which sets the rounding error of its ages."""
    covariates: list[Column]
    offset: Floats | None
    clusters: Clusters

    def ends(self, most: int, near: Ends | None = None) -> Ends:
        """List the ages at which the rows begin and end."""
        rows, keys = self.at_risk.exposure, self.at_risk.keys
        return Ends.of(rows.entry, rows.exit, rows.event, self.time, keys, near, most)

    def without_repeats(self) -> Self:
        """Leave out the events that come at the very time of a repair."""
        return replace(self, at_risk=self.at_risk.without_repeats())

    def in_pools(self, keys: Ints, pools: Ints) -> Self:
        """Give the baselines with these `keys` the keys of their `pools` instead."""
        codes, own = self.at_risk.baselines()
        pooled = pools[np.searchsorted(keys, own)][codes]
        return replace(self, at_risk=replace(self.at_risk, keys=pooled))


@dataclass(frozen=True)
class Centres:
    """A typical row of each baseline: its event number, its covariates and any offset.

    Adding keeps the row from the partition that has the most rows of that baseline.
    """

    keys: Ints
    sizes: Ints
    values: Floats

    @classmethod
    def of(cls, rows: Followed) -> Self:
        """Propose centres for the baselines that one partition has."""
        (codes, keys), offset = rows.at_risk.baselines(), rows.offset
        columns = [rows.at_risk.numbers.astype(np.float64), *rows.covariates]
        values = typical_values(columns + ([] if offset is None else [offset]), codes, len(keys))
        return cls(keys, np.bincount(codes), values)

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs)).merged()

    def merged(self) -> Self:
        """Keep one row for each key, in the order of the keys."""
        order = np.lexsort((-self.sizes, self.keys))
        kept = order[np.diff(self.keys[order], prepend=-1) != 0]
        return type(self)(self.keys[kept], self.sizes[kept], self.values[kept])


@dataclass(frozen=True)
class Prices:
    """The costs of some events, as a weighted sample that has their mean."""

    values: Floats
    weights: Floats
    lost_squares: float = 0.0
    """How much condensing the sample has taken from its weighted sum of squares."""

    def __add__(self, other: "Prices") -> "Prices":
        values, weights = np.append(self.values, other.values), [self.weights, other.weights]
        lost = self.lost_squares + other.lost_squares
        return Prices(values, np.concatenate(weights), lost).condensed()

    def condensed(self) -> "Prices":
        """Replace a long list by its quantiles."""
        if len(self.values) <= _MOST_COSTS or not (total := self.weights.sum()):
            return self
        values = condense(self.values, self.weights, _MOST_COSTS)
        fewer = Prices(values, np.full(len(values), total / len(values)))
        return replace(fewer, lost_squares=self.squares() - fewer.squares())

    def costs(self) -> Costs:
        """Describe the cost of an event, as `Costs.observed` does from all the costs."""
        total, mean = self.weights.sum(), np.average(self.values, weights=self.weights)
        error = np.sqrt(self.squares()) / total / (abs(mean) or 1)
        return Costs(condense(self.values, self.weights), float(error))

    def squares(self) -> float:
        """Give the weighted sum of squares of all the costs about their mean."""
        deviations = self.values - np.average(self.values, weights=self.weights)
        return float(self.weights @ deviations**2) + self.lost_squares


@dataclass(frozen=True)
class Terms:
    """The columns of each term. They are the same in all partitions, so adding changes nothing."""

    by_name: Mapping[str, list[str]]

    def __add__(self, other: Self) -> Self:
        return self


class Survey(NamedTuple):
    """What some partitions hold. Surveys are added field by field."""

    n_complete: int
    n_dropped: int
    n_units: int
    n_recorded_events: int
    """The number of events in all the rows, whether or not they can be used."""
    covariate_sums: dict[str, float]
    offset_sum: float | None
    events_by_number: dict[int, float]
    """The counts of the function `events_by_number`, by event number."""
    events_by_key: dict[int, float]
    """The weighted events of each baseline, whether or not they happened under observation."""
    n_weighted: int
    n_not_frequencies: int
    n_with_copies: int
    """The numbers of partitions that have weights, whose weights cannot be read as numbers of
    identical units, and in which such a number is above 1."""
    census: Census
    ends: Ends
    centres: Centres
    prices: Prices | None
    notes: Notes
    terms: Terms

    @property
    def has_copies(self) -> bool:
        """Whether frequency weights make some unit stand for several."""
        return self.n_with_copies > 0 and not self.n_not_frequencies


def follow(
    part: Part, name: str, spec: Spec, missing: str, clusters_are_units: bool, most: int
) -> tuple[Followed, Survey]:
    """Check one partition and work out its histories, as `IntensityProblem.of` does in memory.

    `name` is that of the model, and `most` is the limit on the number of event ages.
    """
    rows, covariates = part.rows, as_covariates(part.covariates, part.rows, missing)
    history, exposure, notes = spec.follow(rows)
    # Nobody can change a partition's columns, so they need no copy.
    data = ModelData.of(rows, replace(covariates, stored={}), part.options.get("weights"))
    data = replace(data, covariates=covariates)
    notes += [*ignored_actions(name, rows), *censored_at_death(rows), *dropped_rows(data)]
    numbers, by_number = np.ones(len(data), dtype=np.int8), np.zeros(1)
    if history:
        numbers = data.complete(history.event_number)
        by_number = events_by_number(history, covariates.blanks.complete)
    keys = spec.baseline_keys(covariates.strata, numbers)
    at_risk = AtRisk(cox.in_use(data, exposure), numbers, data.weights, keys)
    offset, clusters = covariates.offset, Clusters.of(data, clusters_are_units)
    followed = Followed(at_risk, data.complete(rows.stop), data.columns, offset, clusters)

    codes, own_keys = at_risk.baselines()
    by_key = total_by(codes, at_risk.weighted(data.complete(rows.event)))
    with np.errstate(over="ignore", invalid="ignore"):  # a later check names such a column
        sums = [sparse_columns.mean(x) * len(data) if len(data) else 0.0 for x in data.columns]
    return followed, Survey(
        n_complete=len(data),
        n_dropped=len(rows) - len(data),
        n_units=data.count_groups(data.units),
        n_recorded_events=int(rows.event.sum()),
        covariate_sums=dict(zip(data.column_names, sums, strict=True)),
        offset_sum=None if offset is None else float(offset.sum()),
        events_by_number=dict(enumerate(by_number.tolist(), 1)),
        events_by_key=pd.Series(by_key, own_keys).to_dict(),
        n_weighted=int(data.weights is not None),
        n_not_frequencies=int(clusters.copies is None),
        n_with_copies=int(clusters.copies is not None and clusters.copies.max() > 1),
        census=Census.of(at_risk),
        ends=followed.ends(most),
        centres=Centres.of(followed),
        prices=_prices(data),
        notes=Notes(notes),
        terms=Terms(covariates.terms),
    )


def _prices(data: ModelData) -> Prices | None:
    if (cost := data.rows.cost) is None:
        return None
    weights = np.ones(len(cost)) if data.row_weights is None else data.row_weights
    return Prices(cost[data.rows.event], weights[data.rows.event]).condensed()
