"""Cox's partial likelihood on any age scale, shared by all the proportional-intensity models.

Everything is computed from the expected number of events of each row. The score is
``x @ (observed - expected)``. The information is therefore x times the derivatives of `expected`,
and the same derivatives give the score residuals. Each derivative takes two running sums, and no
temporary array is larger than one column.

Let w be a row's case weight times its relative risk, S0 the sum of w over a risk set, and m the
w-weighted mean of a covariate in it. With d tied events, Breslow's method has d terms ``log S0``.
Efron's method removes a growing fraction f of the tied rows from each successive term. That
multiplies S0 by ``q = 1 - f * (their share of S0)`` and turns m into ``(m - f * e) / q``, where e
is the tied rows' contribution to m. Both methods then need only a few sums of ``f**i / q**j`` over
the events at each event time: see `Evaluation.tie_sum`.
"""

from copy import copy
from functools import cached_property

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.blocks import blocks
from recurreg.numerics.risk_sets import RiskSets, Runs, find_risk_sets
from recurreg.numerics.risk_sums import RiskSums

#: If a risk set weighs less than this fraction of the heaviest row, its reciprocal may overflow.
_LIGHTEST_RISK_SET = 1e-290

_Means = tuple[Floats, Floats | None]


class PartialLikelihood:
    """The data of a partial likelihood: a design matrix, sorted and centred for its risk sets.

    `exog`, `weights`, `offset` and `already_at_risk` are in the order of the rows that `risk` was
    built from. `already_at_risk` flags a row whose event counts but which adds nothing to the risk
    set, because another row of its unit is in it. The attribute `x` is the transpose of the sorted
    design matrix, so that each covariate is contiguous in memory. With `age_terms`, some of its
    columns are multiplied by functions of age, and `Evaluation.along` must be used for them.
    """

    def __init__(
        self,
        risk: RiskSets,
        exog: Floats,
        weights: Floats | None = None,
        offset: Floats | None = None,
        efron: bool = False,
        already_at_risk: Bools | None = None,
        age_terms: AgeTerms | None = None,
    ) -> None:
        self.risk, self.is_efron, self.age_terms = risk, efron, age_terms
        self._already_at_risk = None if already_at_risk is None else already_at_risk.take(risk.rows)
        self.x, self.centres = _sorted_and_centred(exog, risk)
        self.weights = None if weights is None else weights.take(risk.rows)
        self.offset, self.offset_centres = None, np.zeros(len(self.centres))
        if offset is not None:
            self.offset, self.offset_centres = _sorted_and_centred(offset, risk)

        observed = self.observed()
        self.events = risk.joining.total(observed)
        self.total_events = float(self.events.sum())
        self.event_x = self.x @ observed
        if age_terms:
            by_function = self.x @ (observed * age_terms.values.take(risk.first, axis=1)).T
            self.event_x = by_function[np.arange(len(self.x)), age_terms.function_of]
        self.event_offset = 0.0 if self.offset is None else self.offset @ observed
        has_ties = risk.event.sum() > risk.n_event_times
        self.efron = _EfronTerms(risk, self.events) if efron and has_ties else None

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares of each centred column; inf if it overflows."""
        with np.errstate(over="ignore"):
            return np.array([column @ column for column in self.x])

    def observed(self) -> Floats:
        """Each row's case weight if it has an event, else 0."""
        event = self.risk.event.astype(np.float64)
        return event if self.weights is None else event * self.weights

    def row_weights(self, params: Floats, extra: Floats | None) -> tuple[Floats, float]:
        """Return ``exp(params @ x + offset + extra - shift)`` times the case weights, and `shift`.

        The shift is the largest linear predictor, and is subtracted to prevent overflow.
        """
        is_plain = self.offset is None and extra is None and self._already_at_risk is None
        if is_plain and not params.any():
            return np.ones(self.x.shape[1]) if self.weights is None else self.weights, 0.0
        weights = params @ self.x
        if self.offset is not None:
            weights += self.offset
        if extra is not None:
            weights += extra
        shift = float(weights.max())
        weights -= shift
        np.exp(weights, out=weights)
        if self.weights is not None:
            weights *= self.weights
        if self._already_at_risk is not None:
            weights[self._already_at_risk] = 0
        return weights, shift

    def at(self, params: Floats, extra: Floats | None = None) -> "Evaluation":
        """Evaluate at `params`. `extra` is added to the linear predictor of the sorted rows."""
        return Evaluation(self, params, extra)

    def of_rows(self, kept: Ints | slice) -> "PartialLikelihood | None":
        """Return the likelihood of the sorted rows `kept` (repeats allowed); None if no events."""
        risk = self.risk
        event, first = risk.event[kept], risk.first[kept].astype(np.float64)
        if not event.any():
            return None
        past = first + np.inf if risk.past is None else risk.past[kept].astype(np.float64)
        # Event times run from old to young within strata, so minus the index serves as the age.
        fewer = find_risk_sets(-past, -first, event, np.zeros(len(first)))
        return PartialLikelihood(
            fewer,
            self.x[:, kept].T.copy(),
            None if self.weights is None else self.weights[kept],
            None if self.offset is None else self.offset[kept].copy(),
            self.is_efron,
            None if self._already_at_risk is None else self._already_at_risk[kept],
            self.age_terms and self.age_terms.at_times((-fewer.ages).astype(np.intp)),
        )


class _EfronTerms:
    """The terms of Efron's method: the fraction f for each of the `rows` that have an event."""

    def __init__(self, risk: RiskSets, events: Floats) -> None:
        self.rows = np.flatnonzero(risk.event)
        self.runs = Runs(risk.first.take(self.rows))
        n_tied = self.runs.total(np.ones(len(self.rows)))
        earlier = np.arange(len(self.rows)) - self.runs.spread(np.cumsum(n_tied) - n_tied)
        self.fraction = earlier / self.runs.spread(n_tied)
        self.weight = events / n_tied  # the mean case weight of each event time's events


class Evaluation:
    """The log partial likelihood and its derivatives at one parameter vector.

    If the rows' weights span a wider range than floats can hold, `loglike` is -inf and the other
    attributes must not be used.
    """

    def __init__(self, likelihood: PartialLikelihood, params: Floats, extra: Floats | None) -> None:
        self.likelihood, self.params = likelihood, params
        self._emphasis: Floats | None = None
        self._by_functions: dict[tuple[int, int], Evaluation] = {}
        self._tie_sums: dict[tuple[int, int], Floats] = {}
        if terms := likelihood.age_terms:
            fixed = params * terms.middles.take(terms.function_of)
            weights, self.shift = likelihood.row_weights(fixed, extra)
            self.sums = terms.risk_sums(likelihood.risk, weights, likelihood.x, params)
        else:
            weights, self.shift = likelihood.row_weights(params, extra)
            self.sums = RiskSums(likelihood.risk, weights)
        weights, totals = self.sums.weights, self.sums.totals

        self.loglike = -np.inf
        if not totals.min() > _LIGHTEST_RISK_SET:
            return
        self.loglike = float(
            likelihood.event_x @ params
            + likelihood.event_offset
            + (0 if extra is None else extra @ likelihood.observed())
            - likelihood.total_events * self.shift
            - likelihood.events @ np.log(totals)
        )
        if efron := likelihood.efron:
            self._tied_weights = weights * likelihood.risk.event
            share = likelihood.risk.joining.total(self._tied_weights) / totals
            self._inverse_q = 1 / (1 - efron.fraction * efron.runs.spread(share))
            self.loglike += float(efron.weight @ efron.runs.total(np.log(self._inverse_q)))

    def tie_sum(self, f_power: int, q_power: int) -> Floats:
        """Sum ``f**f_power / q**q_power`` over each event time's events, with their weights."""
        sums = self._tie_sum(f_power, q_power)
        return sums if self._emphasis is None else sums * self._emphasis

    def information_weighted(self, by_event_time: Floats) -> Floats:
        """Return the information, with each event time's contribution multiplied by a weight."""
        return self._emphasised(by_event_time).information

    def along(self, place: int) -> "Evaluation":
        """Weight each event time by the function of age of the column at `place`, if it has one.

        The slopes and residuals of that column are then those of its coefficient.
        """
        terms = self.likelihood.age_terms
        return self if terms is None else self._weighted_by(0, terms.function_of[place])

    def _emphasised(self, by_event_time: Floats) -> "Evaluation":
        weighted = copy(self)
        for name in ("expected", "score", "information"):
            vars(weighted).pop(name, None)
        weighted._emphasis, weighted._by_functions = by_event_time, {}
        return weighted

    def _weighted_by(self, one: int, other: int) -> "Evaluation":
        """Weight each event time by the product of two of the functions of age."""
        assert self.likelihood.age_terms
        values, key = self.likelihood.age_terms.values, (min(one, other), max(one, other))
        if key not in self._by_functions:
            self._by_functions[key] = self._emphasised(values[one] * values[other])
        return self._by_functions[key]

    def _tie_sum(self, f_power: int, q_power: int) -> Floats:
        efron = self.likelihood.efron
        if efron is None:  # f = 0 and q = 1
            return self.likelihood.events * 0 if f_power else self.likelihood.events
        if (f_power, q_power) not in self._tie_sums:
            terms = self._inverse_q
            for factor in [self._inverse_q] * (q_power - 1) + [efron.fraction] * f_power:
                terms = terms * factor
            self._tie_sums[f_power, q_power] = efron.weight * efron.runs.total(terms)
        return self._tie_sums[f_power, q_power]

    def hazard(self) -> Floats:
        """The jump of the cumulative hazard at each event time, for a row of weight 1."""
        return self.tie_sum(0, 1) / self.sums.totals

    def hazard_slope(self, column: Floats) -> Floats:
        """Minus the derivative of `hazard` with respect to the coefficient of a `column` of x."""
        return self._blend(self._means(column), 0, 2, self.sums.totals)

    @cached_property
    def expected(self) -> Floats:
        """The expected number of events of each row, times its case weight."""
        expected = self.sums.exposure(self.hazard())
        if self.likelihood.efron:
            expected -= self._spared(self.tie_sum(1, 1) / self.sums.totals)
        return expected

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        x, terms = self.likelihood.x, self.likelihood.age_terms
        if terms is None:
            return self.likelihood.event_x - x @ self.expected
        expected = [column @ self.along(place).expected for place, column in enumerate(x)]
        return self.likelihood.event_x - np.array(expected)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of `loglike`."""
        x = self.likelihood.x
        information = np.empty((len(x), len(x)))
        for place, column in enumerate(x):
            if self.likelihood.age_terms is None:
                products = x[place:] @ self.expected_slope(column)
            else:
                products = self._varying_information(place)
            information[place, place:] = information[place:, place] = products
        return information

    def _varying_information(self, place: int) -> Floats:
        """Compute a row of the information, from the diagonal on, when there are age terms."""
        x, terms = self.likelihood.x, self.likelihood.age_terms
        assert terms
        means, functions = self._means(x[place]), terms.function_of[place:]
        slopes = {
            each: self._weighted_by(functions[0], each)._expected_slope(x[place], means)
            for each in set(functions)
        }
        return np.array([a @ slopes[each] for a, each in zip(x[place:], functions, strict=True)])

    def score_by_group(self, groups: Ints, n_groups: int) -> Floats:
        """Sum the score residuals within `groups`, which has an entry for each input row."""
        x, groups = self.likelihood.x, groups.take(self.likelihood.risk.rows)
        sums = np.empty((len(x), n_groups))
        for place, column in enumerate(x):
            sums[place] = np.bincount(groups, self.along(place).score_residuals(column), n_groups)
        return sums.T

    def expected_slope(self, column: Floats) -> Floats:
        """Differentiate `expected` with respect to the coefficient of any sorted `column`."""
        return self._expected_slope(column, self._means(column))

    def event_means(self, column: Floats) -> Floats:
        """Return the risk-set mean of `column` at each event time, averaged over Efron's terms."""
        return self._blend(self._means(column), 0, 1, self.likelihood.events)

    def at_exits(self, column: Floats) -> Floats:
        """Return a `column` as it enters the likelihood at each row's last event time."""
        if self._emphasis is None:
            return column
        return column * self._emphasis.take(self.likelihood.risk.first)

    def score_residuals(self, column: Floats) -> Floats:
        """Return each row's score residual: ``column - m``, integrated against its martingale."""
        likelihood, means = self.likelihood, self._means(column)
        slope = self._expected_slope(column, means)
        is_plain = likelihood.efron is None and self._emphasis is None
        event_means = means[0] if is_plain else self._blend(means, 0, 1, likelihood.events)
        residuals = likelihood.risk.joining.spread(event_means)
        np.subtract(self.at_exits(column), residuals, out=residuals)
        residuals *= likelihood.risk.event if likelihood.weights is None else likelihood.observed()
        residuals -= slope
        return residuals

    def _expected_slope(self, column: Floats, means: _Means) -> Floats:
        """Integrate ``column - m`` against each row's intensity, to differentiate `expected`."""
        totals = self.sums.totals
        slope = self.sums.exposure(self._blend(means, 0, 2, totals))
        np.subtract(column * self.expected, slope, out=slope)
        if self.likelihood.efron:
            slope += self._spared(self._blend(means, 1, 2, totals))
        return slope

    def _spared(self, by_event_time: Floats) -> Floats:
        """Return Efron's correction for tied rows, which are only partly at risk at their event."""
        return self.likelihood.risk.joining.spread(by_event_time) * self._tied_weights

    def _means(self, column: Floats) -> _Means:
        """Return m at each event time and, for Efron's method, e. See the module's docstring."""
        m = self.sums.mean(column)
        if self.likelihood.efron is None:
            return m, None
        return m, self.likelihood.risk.joining.total(self._tied_weights * column) / self.sums.totals

    def _blend(self, means: _Means, f_power: int, q_power: int, divisor: Floats) -> Floats:
        """Give each event time's sum of ``(m - f e) f**f_power / q**q_power``, over `divisor`."""
        m, e = means
        blend = m * self.tie_sum(f_power, q_power)
        if e is not None:
            blend -= e * self.tie_sum(f_power + 1, q_power)
        blend /= divisor
        return blend


def _sorted_and_centred(values: Floats, risk: RiskSets) -> tuple[Floats, Floats]:
    """Sort rows for the risk sets, subtract a typical row of each stratum, and transpose.

    The median of a few rows serves better than the mean: it needs no pass over the data, a
    wild value cannot drag it away, and it leaves a constant column exactly 0.
    """
    bounds = risk.stratum_rows
    sizes = np.diff(bounds)
    samples = bounds[:-1, None] + (sizes[:, None] * np.linspace(0.1, 0.9, 9)).astype(int)
    centres = np.median(values[risk.rows.take(samples, mode="clip")], axis=1)
    strata = np.repeat(np.arange(len(sizes)), sizes) if len(sizes) > 1 else None
    centred = np.empty((*values.shape[1:], len(risk.rows)))
    for rows in blocks(len(risk.rows)):
        centre = centres[:1] if strata is None else centres.take(strata[rows], axis=0)
        np.subtract(values.take(risk.rows[rows], axis=0).T, centre.T, out=centred[..., rows])
    return centred, centres
