"""Cox's partial likelihood of rows in memory, shared by all the proportional-intensity models.

It joins the two sides of the kernel, `partition` and `profile`, for the case of one partition.
Because the rows are at hand, the score is ``x @ (observed - expected)``, and the risk-set means are
computed only when they are needed.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Self, cast

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import check_size
from recurreg.numerics import windows
from recurreg.numerics.coded_design import CodedDesign
from recurreg.numerics.coded_sums import RiskSetMeans, ScoreBlocks
from recurreg.numerics.event_records import Centring, Split, Sums
from recurreg.numerics.partition import Partition, WeightedRows
from recurreg.numerics.profile import Events, Profile
from recurreg.numerics.risk_sets import find_risk_sets


class PartialLikelihood(Partition):
    """The partial likelihood of a partition that holds all the rows."""

    @cached_property
    def events(self) -> Events:
        """The events, summed by event time."""
        return Events(self.risk, self.counts(), self.centres, self.is_efron)

    @property
    def total_events(self) -> float:
        """The weighted number of events."""
        return self.events.total

    def at(self, params: Floats, extra: Floats | None = None) -> "Evaluation":
        """Evaluate at `params`. `extra` is added to the linear predictor of the sorted rows."""
        kind = CodedEvaluation if isinstance(self.x, CodedDesign) else Evaluation
        return kind(self, params, extra)

    @classmethod
    def of_rows(cls, partition: Partition, kept: Ints | slice) -> Self | None:
        """Make the likelihood of the sorted rows `kept` (repeats allowed); None if no events."""
        risk = partition.risk
        event, first = risk.event[kept], risk.first[kept].astype(np.float64)
        if not event.any():
            return None
        past = first + np.inf if risk.past is None else risk.past[kept].astype(np.float64)
        # Event times run from old to young, so the distance from the last one serves as the age.
        size = risk.n_event_times
        fewer = find_risk_sets(size - past, size - first, event, np.zeros(len(first)))
        return cls(
            fewer,
            partition.x.of_rows(kept),
            None if partition.weights is None else partition.weights[kept],
            None if partition.offset is None else partition.offset[kept],
            partition.is_efron,
            None if partition.already_at_risk is None else partition.already_at_risk[kept],
            partition.age_terms
            and partition.age_terms.at_times((size - fewer.ages).astype(np.intp)),
        )


class Evaluation(Profile):
    """The `Profile` of a likelihood in memory, with the values of its sorted rows."""

    def __init__(self, likelihood: PartialLikelihood, params: Floats, extra: Floats | None) -> None:
        self.likelihood, self._is_efron = likelihood, likelihood.events.efron is not None
        self._rows = rows = WeightedRows(likelihood, params, extra)
        self.sums = rows.sums
        sums = Sums(rows.shift, rows.totals(self._is_efron), moments=None)
        super().__init__(likelihood.events, params, sums)
        if extra is not None and self.loglike > -np.inf:
            self.loglike += float(extra @ likelihood.observed())

    @cached_property
    def expected(self) -> Floats:
        """The expected number of events of each row, times its case weight."""
        return self._rows.expected(self.jumps())

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        x, terms = self.likelihood.x, self.likelihood.age_terms
        expected = x @ self.expected
        if terms:
            for function, by_age in enumerate(terms.values[1:], 1):
                varying = x @ self._rows.expected(self.jumps() * by_age)
                expected = np.where(terms.function_of == function, varying, expected)
        return self.events.x - expected

    @cached_property
    def gram(self) -> Floats:
        """The products of the columns, weighted by `expected`."""
        return self._rows.gram(self.jumps(), self.expected)

    def means(self) -> Split:
        """Return the risk-set means. They can be as large as the design, so they are not kept."""
        return self._over_totals(self._rows.moments(self._is_efron))

    def centrings(self) -> Iterator[Centring]:
        """Yield the `centring` of each column of the design, holding only one at a time."""
        for column, by_age in self.likelihood.columns():
            yield self.centring(self._means_of(column, by_age))

    def information_weighted(self, by_event_time: Floats) -> Floats:
        """Return the information, with each event time's contribution multiplied by a weight."""
        jumps = self.jumps() * by_event_time
        return self._covariances(self._rows.gram(jumps, self._rows.expected(jumps)), by_event_time)

    def hazard_slope(self, column: Floats) -> Floats:
        """Return minus the derivative of `hazard` by the coefficient of any sorted `column`."""
        return self.slopes(self._means_of(column)).at_risk

    def expected_slope(self, column: Floats) -> Floats:
        """Differentiate `expected` with respect to the coefficient of any sorted `column`."""
        return self._rows.expected_slope(column, self.expected, self.slopes(self._means_of(column)))

    def score_residuals(self, column: Floats) -> Floats:
        """Return each row's score residual for any sorted `column`."""
        centring = self.centring(self._means_of(column))
        return self._rows.score_residuals(column, self.expected, centring)

    def column_residuals(self) -> Iterator[Floats]:
        """Yield the rows' score residuals for each column of the design."""
        if self.likelihood.age_terms is None:
            return map(self.score_residuals, self.likelihood.x)
        return self._rows.column_residuals(self.jumps(), self.expected, self.centrings())

    def score_by_group(self, groups: Ints, n_groups: int) -> Floats:
        """Sum the score residuals within `groups`, which has an entry for each input row."""
        return self.likelihood.by_group(self.column_residuals(), groups, n_groups)

    def score_blocks(self, groups: Ints, n_groups: int) -> ScoreBlocks:
        """Do as `score_by_group` does, for some of the groups at a time if the design is wide."""
        yield slice(None), self.score_by_group(groups, n_groups)

    def _means_by_window(self) -> Iterator[tuple[slice, Split]]:
        likelihood, sums = self.likelihood, self.sums
        if not self._has_many_times or sums.cancels or likelihood.age_terms:
            yield from super()._means_by_window()
            return
        for window, moments in windows.moments_by_window(likelihood.x, sums, self._is_efron):
            yield window, self._over_totals(moments, window)

    def _means_of(self, column: Floats, by_age: Floats | None = None) -> Split:
        means = self._over_totals(self._rows.moment(column, self._is_efron))
        return means if by_age is None else means * by_age

    def _over_totals(self, moments: Split, window: slice = slice(None)) -> Split:
        return moments.apply(lambda sums: np.divide(sums, self.totals[window], out=sums))


class CodedEvaluation(Evaluation):
    """The evaluation of a `CodedDesign`, which never tabulates the means of all its levels."""

    @property
    def _x(self) -> CodedDesign:
        return cast(CodedDesign, self.likelihood.x)

    def centrings(self) -> Iterator[Centring]:
        """Yield the `centring` of each column, unless a table of them would fill the memory."""
        remedy = "Round the times, as to whole days, or merge levels with pool()."
        check_size(len(self.totals), len(self._x), "The table of event ages by columns", remedy)
        return super().centrings()

    def score_blocks(self, groups: Ints, n_groups: int) -> ScoreBlocks:
        """Sum the score residuals within `groups`, for some of them at a time."""
        if not self._rows.suits_tables(self.jumps()):
            return super().score_blocks(groups, n_groups)
        plain = (self.centring(self._means_of(column)) for column in self._x.plain)
        levels = RiskSetMeans(self._x, self.sums, self).centring()
        return self._rows.coded_scores(self._x, self.expected, plain, levels, groups, n_groups)

    def _covariances(self, gram: Floats, emphasis: Floats | None = None) -> Floats:
        x, factor = self._x, 1.0 if emphasis is None else emphasis
        slopes = (self.slopes(self._means_of(column)) * factor for column in x.plain)
        with_plain = [x @ self._rows.expected(each) for each in slopes]
        among_levels = RiskSetMeans(x, self.sums, self).products(factor)
        covariances = gram - x.symmetric(with_plain, among_levels)
        return (covariances + covariances.T) / 2
