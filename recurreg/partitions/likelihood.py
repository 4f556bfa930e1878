"""Cox's partial likelihood of rows that stay on the workers.

Each worker holds `Partition` objects, the row side of the kernel, and the client has the event-time
side. An evaluation sends the parameters out and adds up the sums over the risk sets. That gives the
log-likelihood and the score. The information takes a second pass, which sends the hazard out.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

from recurreg._base import Floats
from recurreg.numerics.event_records import Hazard, Sums
from recurreg.numerics.partition import Partition
from recurreg.numerics.profile import Events, Profile
from recurreg.partitions.tasks import Partitions


class Holder(Protocol):
    """Whatever a worker keeps of one partition."""

    @property
    def partition(self) -> Partition:
        """The rows, sorted and centred for the shared risk sets."""


@dataclass(frozen=True)
class SummedLikelihood:
    """A partial likelihood whose `parts` are each a `Holder`."""

    parts: Partitions[Any]
    events: Events

    def at(self, params: Floats) -> "SummedProfile":
        """Evaluate at `params`, in one pass over the partitions."""
        sums = self.parts.sum(_sums, params, title="Summing over the risk sets")
        return SummedProfile(self, params, sums)


class SummedProfile(Profile):
    """The `Profile` of a `SummedLikelihood`."""

    def __init__(self, likelihood: SummedLikelihood, params: Floats, sums: Sums) -> None:
        super().__init__(likelihood.events, params, sums)
        self.likelihood = likelihood

    def showing(self, progress: bool) -> Self:
        """Give the same point, of a likelihood whose passes do or do not show their progress."""
        point, parts = copy(self), self.likelihood.parts.showing(progress)
        point.likelihood = replace(self.likelihood, parts=parts)
        return point

    @cached_property
    def gram(self) -> Floats:
        """The products of the columns, weighted by the expected events."""
        hazard = self.fitted_hazard()
        return self.likelihood.parts.sum(_gram, hazard, title="Summing the information")


def _sums(part: Holder, params: Floats) -> Sums:
    return part.partition.sums(params)


def _gram(part: Holder, hazard: Hazard) -> Floats:
    return part.partition.gram(hazard)
