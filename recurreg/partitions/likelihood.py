"""Cox's partial likelihood of rows that stay on the workers.

Each worker holds `Partition` objects, the row side of the kernel, and the client has the event-time
side. An evaluation sends the parameters out and adds up the sums over the risk sets. That gives the
log-likelihood and the score. The information takes a second pass, which sends the hazard out.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.event_records import Hazard, Sums
from recurreg.numerics.newton import Maximum, Origin, maximise
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.partition import Partition
from recurreg.numerics.profile import Events, Profile
from recurreg.numerics.rank import first_redundant
from recurreg.partitions.tasks import Partitions

#: A fit starts from a pilot fit if it has this many events, and may take this many steps.
_MANY_EVENTS, _AMPLE_STEPS = 1_000_000, 20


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
    n_events: int
    """The number of events, without their weights."""

    def at(self, params: Floats) -> "SummedProfile":
        """Evaluate at `params`, in one pass over the partitions."""
        sums = self.parts.sum(_sums, params, title="Summing over the risk sets")
        return SummedProfile(self, params, sums)

    def maximise(
        self, null: Origin, start: Floats | None, maxiter: int
    ) -> tuple[Maximum, "SummedProfile"]:
        """Run `newton.maximise`. A large fit begins at the estimates from one of its partitions.

        That spares about half the passes, each of which may have to read the rows from disk.
        """
        n_events, parts = self.events.total, self.parts
        is_large = len(parts) > 2 and self.n_events >= _MANY_EVENTS
        if start is None and is_large and maxiter >= _AMPLE_STEPS and len(null.score):
            middle = replace(parts, sources=[parts.sources[len(parts) // 2]])
            if pilot := middle.sum(_pilot, title="Fitting one partition"):
                null = replace(null, head_start=(pilot[0], pilot[1] / n_events))
        return maximise(self.at, null, n_events, start, maxiter)


class SummedProfile(Profile):
    """The `Profile` of a `SummedLikelihood`."""

    def __init__(self, likelihood: SummedLikelihood, params: Floats, sums: Sums) -> None:
        super().__init__(likelihood.events, params, sums)
        self.likelihood = likelihood

    def without_progress(self) -> Self:
        """Give the same point, of a likelihood whose passes show no progress bars."""
        point, parts = copy(self), self.likelihood.parts.showing(False)
        point.likelihood = replace(self.likelihood, parts=parts)
        return point

    @cached_property
    def gram(self) -> Floats:
        """The products of the columns, weighted by the expected events."""
        hazard = self.fitted_hazard()
        return self.likelihood.parts.sum(_gram, hazard, title="Summing the information")


def _sums(part: Holder, params: Floats) -> Sums:
    return part.partition.sums(params)


def _pilot(part: Holder) -> tuple[Floats, Floats] | None:
    """Fit one partition by itself, and give the estimates and their covariance for one event.

    It gives None unless every estimate is finite. They are then finite for all the rows too.
    """
    alone = PartialLikelihood.of_rows(part.partition, np.s_[:])
    null = alone.at(np.zeros(len(alone.x))) if alone else None
    if alone is None or null is None or null.loglike == -np.inf or first_redundant(null):
        return None
    found = maximise(alone.at, Origin.of(null), alone.total_events, None, _AMPLE_STEPS)[0]
    return (found.params, found.covariance * alone.total_events) if found.converged else None


def _gram(part: Holder, hazard: Hazard) -> Floats:
    return part.partition.gram(hazard)
