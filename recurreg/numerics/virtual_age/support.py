"""The range of virtual ages that a fit has observed, and its expected events across that range."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline

#: The edges of the age bands, as fractions of the observed range. The bands are narrow at both
#: ends, where a hazard is least certain and where, near age 0, it may be infinite.
_EDGES = np.union1d(np.logspace(-12, -3, 10), np.sin(np.linspace(0, np.pi / 2, 25)) ** 2)
#: Past the oldest age, the hazard is taken as its mean over this last fraction of the ages. That
#: range is widened, if necessary, until this many events are expected in it.
_LATE_SHARE, _FEWEST_LATE_EVENTS = 0.2, 10


@dataclass(frozen=True)
class Support:
    """The observed virtual ages of each stratum. Each array has an entry for each stratum."""

    youngest: Floats
    oldest: Floats
    expected: Floats
    """The events expected in each band of age from the youngest to the oldest; 0 if not known."""

    @classmethod
    def of(cls, sample: Sample, fitted: Fitted, baselines: list[FittedBaseline]) -> Self:
        """Add up the time at risk in each band, and multiply it by the mean hazard there."""
        ages, load = sample.ages(fitted.effects), sample.risk(fitted.coef[: len(sample.x)])
        load *= sample.weights
        youngest, oldest = sample.youngest(fitted.effects), sample.oldest(fitted.effects)
        expected = []
        for baseline, rows, edges in zip(
            baselines, sample.strata, _edges(youngest, oldest), strict=True
        ):
            entered, left = (_time_below(edges, each, load[rows]) for each in ages[:, rows])
            hazard = np.diff(baseline.cumulative(edges)) / np.maximum(np.diff(edges), 1e-300)
            expected.append(np.maximum(np.diff(left - entered), 0) * np.maximum(hazard, 0))
        return cls(youngest, oldest, np.array(expected))

    @classmethod
    def unknown(cls, oldest: Floats) -> Self:
        """Build a `Support` from the oldest ages alone, with no expected events."""
        return cls(0 * oldest, oldest, np.zeros((len(oldest), len(_EDGES) - 1)))

    @classmethod
    def stacked(cls, supports: list[Self]) -> Self:
        """Join the supports of several fits along a new first axis."""
        return cls(*map(np.array, zip(*map(astuple, supports), strict=True)))

    @property
    def middles(self) -> Floats:
        """The middle of each band."""
        edges = _edges(self.youngest, self.oldest)
        return (edges[..., :-1] + edges[..., 1:]) / 2

    @cached_property
    def late(self) -> Floats:
        """The age from which the hazard is averaged, to give the rate past the oldest age."""
        onward = np.cumsum(self.expected[..., ::-1], axis=-1)[..., ::-1]
        band = np.maximum((onward >= _FEWEST_LATE_EVENTS).sum(axis=-1) - 1, 0)
        enough = self.youngest + (self.oldest - self.youngest) * _EDGES[band]
        last_share = np.maximum((1 - _LATE_SHARE) * self.oldest, self.youngest)
        return np.where(onward[..., 0] > 0, np.minimum(enough, last_share), last_share)


def _edges(youngest: Floats, oldest: Floats) -> Floats:
    youngest, oldest = youngest[..., None], oldest[..., None]
    return np.minimum(youngest + (oldest - youngest) * _EDGES, oldest)


def _time_below(edges: Floats, ages: Floats, load: Floats) -> Floats:
    """Give ``load @ np.minimum(ages, edge)`` for each edge."""
    band = np.searchsorted(edges, ages)
    so_far, of_ages = (
        np.cumsum(total_by(band, each, len(edges)))[: len(edges)] for each in (load, load * ages)
    )
    return of_ages + edges * (load.sum() - so_far)
