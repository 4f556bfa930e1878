"""Cox's partial likelihood on any age scale: the one kernel of the proportional-intensity models.

With w the weight of a row, S0 a slot's total of w, and m its w-weighted mean of x, Breslow's
form has d terms ``log S0`` for d tied events. Efron's takes a growing fraction f of the tied
rows out of each successive term, which scales S0 by ``q = 1 - f * (their share of S0)`` and
turns m into ``(m - f * e) / q``, where e is their part of m. All that either form needs is then
a few sums over each slot's events of ``f**i / q**j``: see `Evaluation.tie_sum`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import BLOCK, RiskSums, sum_by_group

#: Below this share of the heaviest row, a risk set's reciprocal is close to overflowing.
_LIGHTEST_RISK_SET = 1e-290


class PartialLikelihood:
    """A design matrix, sorted and centred for its risk sets.

    `exog`, `weights` and `offset` follow the rows that `risk` was built from.
    """

    def __init__(
        self,
        risk: RiskSets,
        exog: Floats,
        weights: Floats | None = None,
        offset: Floats | None = None,
        efron: bool = False,
    ) -> None:
        self.risk = risk
        self.x, self.centres = _sorted_and_centred(exog, risk)
        self.weights = None if weights is None else weights.take(risk.rows)
        self.offset, self.offset_centres = None, np.zeros(len(self.centres))
        if offset is not None:
            self.offset, self.offset_centres = _sorted_and_centred(offset, risk)

        event_weights = self.event_weights()
        self.events: Floats = np.bincount(risk.first, event_weights, risk.n_slots)  # type: ignore[assignment]
        self.total_events = float(self.events.sum())
        self.event_x = event_weights @ self.x
        self.event_offset = 0.0 if self.offset is None else event_weights @ self.offset
        has_ties = risk.event.sum() > risk.n_slots
        self.efron = _EfronTerms.of(risk, self.events) if efron and has_ties else None

    def event_weights(self) -> Floats:
        """Each row's case weight if it has an event, else 0."""
        event = self.risk.event.astype(np.float64)
        return event if self.weights is None else event * self.weights

    def at(self, params: Floats) -> "Evaluation":
        """Evaluate at `params`; derivatives are computed when first asked for."""
        return Evaluation(self, params)


@dataclass(frozen=True)
class _EfronTerms:
    """One term of the likelihood for each event."""

    rows: Ints
    slots: Ints
    fraction: Floats
    weight: Floats
    """The mean case weight of the slot's events."""

    @classmethod
    def of(cls, risk: RiskSets, events: Floats) -> "_EfronTerms":
        rows, bounds = risk.failing.rows, risk.failing.bounds
        slots = risk.first.take(rows)
        tied = np.diff(bounds).take(slots)
        fraction = (np.arange(len(rows)) - bounds.take(slots)) / tied
        return cls(rows, slots, fraction, events.take(slots) / tied)


class Evaluation:
    """The log partial likelihood and its derivatives at one parameter vector.

    Row weights are ``exp(x @ params + offset - shift)``, times any case weight. Where they
    span more than floats can hold, `loglike` is -inf and nothing else may be asked for.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats) -> None:
        self.likelihood, self.params = likelihood, params
        weights = likelihood.x @ params
        if likelihood.offset is not None:
            weights += likelihood.offset
        self.shift = float(weights.max())
        weights -= self.shift
        np.exp(weights, out=weights)
        if likelihood.weights is not None:
            weights *= likelihood.weights
        self.sums = RiskSums(likelihood.risk, weights)
        totals = self.sums.totals

        self.loglike = -np.inf
        if not totals.min() > _LIGHTEST_RISK_SET:
            return
        self.loglike = float(
            likelihood.event_x @ params
            + likelihood.event_offset
            - likelihood.total_events * self.shift
            - likelihood.events @ np.log(totals)
        )
        if efron := likelihood.efron:
            share = np.bincount(efron.slots, weights.take(efron.rows)) / totals
            self._remaining = 1 - efron.fraction * share.take(efron.slots)
            self.loglike -= float(efron.weight @ np.log(self._remaining))

    def tie_sum(self, f_power: int, q_power: int) -> Floats:
        """Sum ``f**f_power / q**q_power`` over each slot's events, with their weights."""
        efron = self.likelihood.efron
        if efron is None:  # f = 0 and q = 1
            return self.likelihood.events * 0 if f_power else self.likelihood.events
        terms = efron.weight * efron.fraction**f_power / self._remaining**q_power
        return np.bincount(efron.slots, terms)  # type: ignore[return-value]

    def hazard(self) -> Floats:
        """The jump of the cumulative hazard at each slot, for a row of weight 1."""
        return self.tie_sum(0, 1) / self.sums.totals

    @cached_property
    def expected(self) -> Floats:
        """The number of events that the model expects of each row."""
        expected = self.sums.exposure(self.hazard())
        if efron := self.likelihood.efron:
            spared = self.tie_sum(1, 1) / self.sums.totals
            expected[efron.rows] -= self.sums.weights.take(efron.rows) * spared.take(efron.slots)
        return expected

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        return self.likelihood.event_x - self.expected @ self.likelihood.x

    @cached_property
    def second_moment(self) -> Floats:
        """The information before the risk-set means are taken out of it."""
        x = self.likelihood.x
        moment = np.zeros((x.shape[1], x.shape[1]))
        for start in range(0, len(x), BLOCK):
            block = x[start : start + BLOCK]
            moment += _weighted_product(block, self.expected[start : start + BLOCK], block)
        return moment

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        information = self.second_moment.copy()
        of_m = self.tie_sum(0, 2)
        if self.likelihood.efron:
            of_both, of_e = self.tie_sum(1, 2), self.tie_sum(2, 2)
        for slots, m, e in self._means():
            information -= _weighted_product(m, of_m[slots], m)
            if e is not None:
                information += 2 * _weighted_product(m, of_both[slots], e)
                information -= _weighted_product(e, of_e[slots], e)
        return (information + information.T) / 2

    def hazard_slopes(self) -> Floats:
        """Minus the derivative of each slot's `hazard` by the parameters."""
        return self._blend(self._all_means(), 0, 2, self.sums.totals)

    def score_by_group(self, groups: Ints, n_groups: int) -> Floats:
        """Sum the score residuals of the rows within `groups`, one for each sorted row."""
        likelihood, first, totals = self.likelihood, self.likelihood.risk.first, self.sums.totals
        observed, means = likelihood.event_weights(), self._all_means()

        def by_group(weights: Floats, x: Floats, rows: Ints) -> Floats:
            return sum_by_group(groups, n_groups, weights, x, rows)

        sums = by_group(observed - self.expected, likelihood.x, np.arange(len(groups)))
        sums += self.sums.exposure_by_group(self._blend(means, 0, 2, totals), groups, n_groups)
        if likelihood.efron is None:
            return sums - by_group(observed, means[0], first)
        sums -= by_group(observed, self._blend(means, 0, 1, likelihood.events), first)
        failing = self.sums.weights * likelihood.risk.event
        return sums - by_group(failing, self._blend(means, 1, 2, totals), first)

    def _means(self) -> Iterator[tuple[slice, Floats, Floats | None]]:
        """Yield m, and e for Efron's form, a block of slots at a time."""
        likelihood, sums = self.likelihood, self.sums
        for slots, m in sums.means(likelihood.x):
            e = None
            if likelihood.efron:
                e = likelihood.risk.failing.sum(slots, sums.weights, likelihood.x)
                e /= sums.totals[slots, None]
            yield slots, m, e

    def _all_means(self) -> tuple[Floats, Floats | None]:
        _, m, e = zip(*self._means(), strict=True)
        return np.concatenate(m), np.concatenate(e) if self.likelihood.efron else None

    def _blend(
        self, means: tuple[Floats, Floats | None], f_power: int, q_power: int, divisor: Floats
    ) -> Floats:
        """Sum ``(m - f * e) * f**f_power / q**q_power`` over each slot's events, and divide."""
        m, e = means
        blend = m * (self.tie_sum(f_power, q_power) / divisor)[:, None]
        if e is not None:
            blend -= e * (self.tie_sum(f_power + 1, q_power) / divisor)[:, None]
        return blend


def _weighted_product(left: Floats, weights: Floats, right: Floats) -> Floats:
    return (left * weights[:, None]).T @ right


def _sorted_and_centred(values: Floats, risk: RiskSets) -> tuple[Floats, Floats]:
    """Sort rows for the risk sets and subtract a typical row of each stratum.

    The median of a few rows serves better than the mean: it needs no pass over the data, a
    wild value cannot drag it away, and it leaves a constant column exactly 0.
    """
    values = values.take(risk.rows, axis=0)
    bounds = risk.stratum_rows
    sizes = np.diff(bounds)
    samples = bounds[:-1, None] + (sizes[:, None] * np.linspace(0.1, 0.9, 9)).astype(int)
    centres = np.median(values.take(samples, axis=0, mode="clip"), axis=1)
    values -= centres[0] if len(sizes) == 1 else np.repeat(centres, sizes, axis=0)
    return values, centres
