"""The event-time side of a partial likelihood: everything that follows from sums over the rows.

The partial likelihood is the full likelihood with the baseline profiled out, hence the name.

Let w be a row's case weight times its relative risk, S0 the sum of w over a risk set, and m the
w-weighted mean of a covariate in it. With d tied events, Breslow's method has d terms ``log S0``.
Efron's method removes a growing fraction f of the tied rows from each successive term. That
multiplies S0 by ``q = 1 - f * (their share of S0)`` and turns m into ``(m - f * e) / q``, where e
is the tied rows' contribution to m. Both methods then need only a few sums of ``f**i / q**j`` over
the events at each event time: see `Profile.tie_sum`.

The information is the sum of the covariances in the risk sets. It is computed as the Gram matrix of
the columns, weighted by each row's expected events, minus the outer products of the means.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from recurreg._base import Floats
from recurreg.numerics import long_loops
from recurreg.numerics.blocks import weighted_gram, weighted_products
from recurreg.numerics.efron import EfronTerms
from recurreg.numerics.event_records import Centring, EventCounts, Hazard, Split, Sums
from recurreg.numerics.risk_sets import EventTimes
from recurreg.numerics.risk_sums import would_cancel

#: If a risk set weighs less than this fraction of the heaviest row, its reciprocal may overflow.
_LIGHTEST_RISK_SET = 1e-290


class Events:
    """The events of all the partitions, and the `centres` that the partitions share."""

    def __init__(
        self, times: EventTimes, counts: EventCounts, centres: Floats, efron: bool
    ) -> None:
        self.times, self.weights = times, counts.weights
        self.x, self.offset, self.total = counts.x, counts.offset, float(counts.weights.sum())
        self.centres = centres[:, : len(counts.x)]
        self.offset_centres = centres[:, len(counts.x) :].sum(axis=1)  # 0 if there is no offset
        is_needed = efron and counts.n_tied.max() > 1
        self.efron = EfronTerms(counts.n_tied, counts.weights) if is_needed else None


class Profile(ABC):
    """The log partial likelihood and its derivatives at `params`, given the `sums` of all rows.

    If the rows' weights span a wider range than floats can hold, `loglike` is -inf and the other
    attributes must not be used.
    """

    def __init__(self, events: Events, params: Floats, sums: Sums) -> None:
        self.events, self.params, self.shift = events, params, sums.shift
        self.totals, self._moments = sums.totals.at_risk, sums.moments
        self._has_many_times = long_loops.are_worthwhile(len(self.totals))
        self._tie_sums: dict[tuple[int, int], Floats] = {}

        self.loglike = -np.inf
        if not self.totals.min() > _LIGHTEST_RISK_SET:
            return
        at_events = events.x @ params + events.offset - events.total * self.shift
        if self._has_many_times:
            logs = long_loops.weighted_log_sum(self.totals, events.weights)
        else:
            logs = float(events.weights @ np.log(self.totals))
        self.loglike = float(at_events - logs)
        if efron := events.efron:
            assert sums.totals.tied is not None
            share = sums.totals.tied / self.totals
            self._inverse_q = 1 / (1 - efron.fraction * share.take(efron.event_time))
            self.loglike += float(efron.total(np.log(self._inverse_q)).sum())

    @property
    @abstractmethod
    def gram(self) -> Floats:
        """The sum of `Partition.gram` over the partitions, which takes another pass over them."""

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        return self.events.x - self._blend(self.means(), 0, 1).sum(axis=1)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        return self._covariances(self.gram)

    def means(self) -> Split:
        """Return m and, for Efron's method, e, as columns by event times."""
        assert self._moments
        tied = self._moments.tied if self.events.efron else None
        return Split(self._moments.at_risk, tied).apply(lambda sums: sums / self.totals)

    def tie_sum(self, f_power: int, q_power: int) -> Floats:
        """Sum ``f**f_power / q**q_power`` over each event time's events, with their weights."""
        efron = self.events.efron
        if efron is None:  # f = 0 and q = 1
            return self.events.weights * 0 if f_power else self.events.weights
        if (f_power, q_power) not in self._tie_sums:
            terms = self._inverse_q
            for factor in [self._inverse_q] * (q_power - 1) + [efron.fraction] * f_power:
                terms = terms * factor
            self._tie_sums[f_power, q_power] = efron.total(terms)
        return self._tie_sums[f_power, q_power]

    def hazard(self) -> Floats:
        """Return the jump of the cumulative hazard at each event time, for a row of weight 1."""
        return self.tie_sum(0, 1) / self.totals

    def jumps(self) -> Split:
        """Return `hazard`, with the part of it that Efron's method spares the tied rows."""
        return Split(self.hazard(), self.tie_sum(1, 1) / self.totals if self.events.efron else None)

    def slopes(self, means: Split) -> Split:
        """Return minus the derivative of `jumps`, by the coefficient of a column with `means`."""
        spared = self._blend(means, 1, 2, self.totals) if self.events.efron else None
        return Split(self._blend(means, 0, 2, self.totals), spared)

    def centring(self, means: Split) -> Centring:
        """Return what the rows need for the score residuals of a column with `means`."""
        if self.events.efron is None:
            return Centring(means.at_risk, self.slopes(means))
        return Centring(self._blend(means, 0, 1, self.events.weights), self.slopes(means))

    def centrings(self) -> Iterator[Centring]:
        """Yield the `centring` of each column of the design."""
        means = self.means()
        return (self.centring(means[place]) for place in range(len(self.params)))

    def fitted_hazard(self) -> Hazard:
        """Return what the partitions need to work out their expected events."""
        return Hazard(self.params, self.shift, self.jumps(), would_cancel(self.totals))

    def _covariances(self, gram: Floats, emphasis: Floats | None = None) -> Floats:
        """Subtract the outer products of the means, with any `emphasis` on each event time."""
        weights = [self.tie_sum(power, 2) for power in range(3 if self.events.efron else 1)]
        weights = weights if emphasis is None else [each * emphasis for each in weights]
        covariances = gram.copy()
        for window, means in self._means_by_window():
            m, e = means.at_risk, means.tied
            covariances -= weighted_gram(m, weights[0][window], self._has_many_times)
            if e is not None:
                covariances += 2 * weighted_products(m, e, weights[1][window])
                covariances -= weighted_gram(e, weights[2][window], self._has_many_times)
        return (covariances + covariances.T) / 2

    def _means_by_window(self) -> Iterator[tuple[slice, Split]]:
        """Yield windows that cover the event times, each with its part of the `means`."""
        yield slice(None), self.means()

    def _blend(
        self, means: Split, f_power: int, q_power: int, divisor: Floats | None = None
    ) -> Floats:
        """Give each event time's sum of ``(m - f e) f**f_power / q**q_power``, over `divisor`."""
        blend = means.at_risk * self.tie_sum(f_power, q_power)
        if means.tied is not None:
            blend -= means.tied * self.tie_sum(f_power + 1, q_power)
        if divisor is not None:
            blend /= divisor
        return blend
