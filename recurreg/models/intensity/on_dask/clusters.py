"""Clustered errors from partitions. No score of a single cluster comes to the client."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.core.inference import sandwich, sandwich_of_blocks
from recurreg.core.rechecks import unit_frequencies
from recurreg.core.records import ModelData
from recurreg.data import columns
from recurreg.numerics.event_records import Centring, Hazard
from recurreg.numerics.partition import Partition
from recurreg.numerics.profile import Profile

#: The columns that a table of scores has besides those of the parameters.
LABEL, _WEIGHT = "cluster", "weight"


class Sandwich(NamedTuple):
    """The share of some whole clusters in a clustered covariance. Shares are added."""

    covariance: Floats
    n_clusters: int


@dataclass(frozen=True)
class Recipe:
    """What the workers need to turn their rows' scores at some parameters into a `Sandwich`."""

    hazard: Hazard
    centrings: list[Centring]
    bread: Floats
    counts_copies: bool
    """Whether a unit counts as often as its weight."""

    @classmethod
    def of(cls, point: Profile, bread: Floats, counts_copies: bool = False) -> Self:
        """Take the hazard and the risk-set means from a `point`."""
        return cls(point.fitted_hazard(), list(point.centrings()), bread, counts_copies)


@dataclass(frozen=True)
class Clusters:
    """The clusters that one partition's complete rows belong to."""

    numbers: Ints
    """The cluster of each row."""
    is_counted: Bools
    """Whether each cluster has a row of positive weight here."""
    labels: pd.Index | None
    """It is None if no cluster has rows in another partition."""
    copies: Floats | None
    """Each unit's weight, if the units are the clusters and the weights are their frequencies."""

    @classmethod
    def of(cls, data: ModelData, are_units: bool) -> Self:
        """Number the clusters, which are the units unless the formula has a ``cluster()``."""
        (numbers, size), given = data.cluster_numbers(), data.covariates.clusters
        labels = None if are_units or given is None else pd.Index(columns.factorize(given)[1])
        is_counted = np.bincount(numbers, data.weights, size) > 0
        copies = unit_frequencies(data) if given is None else None
        return cls(numbers.astype(np.int32), is_counted, labels, copies)

    def sandwich(self, partition: Partition, recipe: Recipe) -> Sandwich:
        """Give this partition's share, if its clusters are whole."""
        size, copies = len(self.is_counted), self.copies if recipe.counts_copies else None
        blocks = partition.score_blocks(recipe.hazard, recipe.centrings, self.numbers, size)
        n_clusters = self.is_counted.sum() if copies is None else copies.sum()
        return Sandwich(sandwich_of_blocks(recipe.bread, blocks, copies), int(n_clusters))

    def scores(self, partition: Partition, recipe: Recipe) -> pd.DataFrame | None:
        """Tabulate this partition's part of each cluster's score, if it has any cluster."""
        if self.labels is None or not (size := len(self.labels)):
            return None
        scores = partition.score_by_group(recipe.hazard, recipe.centrings, self.numbers, size)
        table = pd.DataFrame(scores).rename(columns=str)
        return table.assign(**{LABEL: np.asarray(self.labels), _WEIGHT: self.is_counted * 1.0})


def sandwich_of_parts(scores: pd.DataFrame, bread: Floats) -> Sandwich:
    """Give the share of some clusters, given all the parts of their `Clusters.scores`."""
    totals = scores.groupby(LABEL, sort=False).sum()
    n_clusters = int(np.count_nonzero(totals.pop(_WEIGHT)))
    return Sandwich(sandwich(bread, totals.to_numpy().T), n_clusters)
