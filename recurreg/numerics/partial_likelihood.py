"""Cox's partial likelihood on any age scale: the one kernel of the proportional-intensity models.

With w the weight of a row, S0 a slot's total of w, and m its w-weighted mean of x, Breslow's
form has d terms ``log S0`` for d tied events. Efron's takes a growing fraction f of the tied
rows out of each successive term, which scales S0 by ``q = 1 - f * (their share of S0)`` and
turns m into ``(m - f * e) / q``, where e is their part of m. All that either form needs is then
a few sums over each slot's events of ``f**i / q**j``: see `Evaluation.tie_sum`.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import blocks, weighted_product
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import RiskSums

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
        self.events = risk.joining.total(event_weights)
        self.total_events = float(self.events.sum())
        self.event_x = event_weights @ self.x
        self.event_offset = 0.0 if self.offset is None else event_weights @ self.offset
        has_ties = risk.event.sum() > risk.n_slots
        self.efron = _EfronTerms(risk, self.events) if efron and has_ties else None

    def event_weights(self) -> Floats:
        """Each row's case weight if it has an event, else 0."""
        event = self.risk.event.astype(np.float64)
        return event if self.weights is None else event * self.weights

    def at(self, params: Floats, keep_means: bool = False) -> "Evaluation":
        """Evaluate at `params`; derivatives are computed when first asked for.

        `keep_means` spends memory to save the score residuals a pass over the design.
        """
        return Evaluation(self, params, keep_means)


class _EfronTerms:
    """One term of the likelihood for each event, in the order of ``risk.failing``."""

    def __init__(self, risk: RiskSets, events: Floats) -> None:
        bounds, slots = risk.failing.bounds, risk.failing.slots
        self.fraction = (np.arange(len(slots)) - bounds.take(slots)) / np.diff(bounds).take(slots)
        self.weight = events / np.diff(bounds)  # the mean case weight of each slot's events


class Evaluation:
    """The log partial likelihood and its derivatives at one parameter vector.

    Row weights are ``exp(x @ params + offset - shift)``, times any case weight. Where they
    span more than floats can hold, `loglike` is -inf and nothing else may be asked for.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats, keep_means: bool) -> None:
        self.likelihood, self.params = likelihood, params
        self._keep_means = keep_means
        self._kept: tuple[Floats, Floats | None] | None = None
        weights = likelihood.x @ params if params.any() else np.zeros(len(likelihood.x))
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
            failing = likelihood.risk.failing
            share = failing.total(weights.take(failing.rows)) / totals
            self._inverse_q = 1 / (1 - efron.fraction * share.take(failing.slots))
            self.loglike += float(efron.weight @ failing.total(np.log(self._inverse_q)))

    def tie_sum(self, f_power: int, q_power: int) -> Floats:
        """Sum ``f**f_power / q**q_power`` over each slot's events, with their weights."""
        efron = self.likelihood.efron
        if efron is None:  # f = 0 and q = 1
            return self.likelihood.events * 0 if f_power else self.likelihood.events
        terms = self._inverse_q
        for factor in [self._inverse_q] * (q_power - 1) + [efron.fraction] * f_power:
            terms = terms * factor
        return efron.weight * self.likelihood.risk.failing.total(terms)

    def hazard(self) -> Floats:
        """The jump of the cumulative hazard at each slot, for a row of weight 1."""
        return self.tie_sum(0, 1) / self.sums.totals

    @cached_property
    def expected(self) -> Floats:
        """The number of events that the model expects of each row."""
        expected = self.sums.exposure(self.hazard())
        if self.likelihood.efron:  # a tied event is only partly at risk in its own slot
            risk = self.likelihood.risk
            spared = (self.tie_sum(1, 1) / self.sums.totals).take(risk.first)
            spared *= self.sums.weights
            spared *= risk.event
            expected -= spared
        return expected

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        return self.likelihood.event_x - self.expected @ self.likelihood.x

    @cached_property
    def second_moment(self) -> Floats:
        """The information before the risk-set means are taken out of it."""
        return weighted_product(self.likelihood.x, self.expected, self.likelihood.x)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        information = self.second_moment.copy()
        of_m = self.tie_sum(0, 2)
        if self.likelihood.efron:
            of_both, of_e = self.tie_sum(1, 2), self.tie_sum(2, 2)
        if self._keep_means:
            self._kept = self._all_means()
        for slots, m, e in [(np.s_[:], *self._kept)] if self._kept else self._means():
            information -= weighted_product(m, of_m[slots], m)
            if e is not None:
                information += 2 * weighted_product(m, of_both[slots], e)
                information -= weighted_product(e, of_e[slots], e)
        return (information + information.T) / 2

    def hazard_slopes(self) -> Floats:
        """Minus the derivative of each slot's `hazard` by the parameters."""
        return self._blend(*self._all_means(), 0, 2, self.sums.totals)

    def score_by_group(self, groups: Ints, n_groups: int) -> Floats:
        """Sum the score residuals within `groups`, which has an entry for each input row."""
        rows = self.likelihood.risk.rows
        pattern = (np.ones(len(rows)), groups.take(rows), np.arange(len(rows) + 1, dtype=np.int32))
        return sparse.csc_array(pattern, shape=(n_groups, len(rows))) @ self._score_residuals()

    def _score_residuals(self) -> Floats:
        """Integrate ``x - m`` against each row's events less its hazard."""
        likelihood, risk, totals = self.likelihood, self.likelihood.risk, self.sums.totals
        observed, (m, e) = likelihood.event_weights(), self._all_means()
        residuals = likelihood.x * (observed - self.expected)[:, None]

        def subtract(weights: Floats, by_slot: Floats) -> None:
            for rows in blocks(len(residuals)):
                residuals[rows] -= by_slot.take(risk.first[rows], axis=0) * weights[rows, None]

        if e is None:
            subtract(observed, m)
        else:
            subtract(observed, self._blend(m.copy(), e, 0, 1, likelihood.events))
            subtract(self.sums.weights * risk.event, self._blend(m.copy(), e, 1, 2, totals))
        self.sums.add_exposures(self._blend(m, e, 0, 2, totals), residuals)
        return residuals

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
        """Give m and e for all slots, for the caller to keep or overwrite."""
        if kept := self._kept:
            self._kept = None
            return kept
        shape = (self.likelihood.risk.n_slots, self.likelihood.x.shape[1])
        all_m, all_e = np.empty(shape), np.empty(shape) if self.likelihood.efron else None
        for slots, m, e in self._means():
            all_m[slots] = m
            if all_e is not None:
                all_e[slots] = e
        return all_m, all_e

    def _blend(
        self, m: Floats, e: Floats | None, f_power: int, q_power: int, divisor: Floats
    ) -> Floats:
        """Overwrite `m` with each slot's sum of ``(m - f e) f**f_power / q**q_power / divisor``."""
        m *= (self.tie_sum(f_power, q_power) / divisor)[:, None]
        if e is not None:
            m -= e * (self.tie_sum(f_power + 1, q_power) / divisor)[:, None]
        return m


def _sorted_and_centred(values: Floats, risk: RiskSets) -> tuple[Floats, Floats]:
    """Sort rows for the risk sets and subtract a typical row of each stratum.

    The median of a few rows serves better than the mean: it needs no pass over the data, a
    wild value cannot drag it away, and it leaves a constant column exactly 0.
    """
    bounds = risk.stratum_rows
    sizes = np.diff(bounds)
    samples = bounds[:-1, None] + (sizes[:, None] * np.linspace(0.1, 0.9, 9)).astype(int)
    centres = np.median(values[risk.rows.take(samples, mode="clip")], axis=1)
    strata = np.repeat(np.arange(len(sizes)), sizes) if len(sizes) > 1 else None
    centred = np.empty((len(risk.rows), *values.shape[1:]))
    for rows in blocks(len(centred)):
        centre = centres[0] if strata is None else centres.take(strata[rows], axis=0)
        np.subtract(values.take(risk.rows[rows], axis=0), centre, out=centred[rows])
    return centred, centres
