"""The row side of a partial likelihood: one partition of the rows, on a grid of event times.

A fit in memory has one partition. A fit on a cluster has many, which share the event times and the
centres. Such a partition may have no row at some event times, or no rows at all.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, compress

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.sparse_columns import Column
from recurreg.numerics import long_loops
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.blocks import total_by
from recurreg.numerics.coded_design import CodedDesign, sorted_design
from recurreg.numerics.coded_sums import LevelCentring, ScoreBlocks, level_scores
from recurreg.numerics.event_records import Centring, EventCounts, Hazard, Split, Sums
from recurreg.numerics.risk_sets import RiskSets
from recurreg.numerics.risk_sums import RiskSums
from recurreg.numerics.sorted_design import SortedDesign

#: The largest cancellation that is accepted in a cluster's score: seven digits of the sixteen.
_TOLERATED_LOSS = 1e7


class Partition:
    """Rows that are sorted and centred for their risk sets.

    Parameters
    ----------
    risk : RiskSets
        The risk sets. The other arguments are in the order of the rows that it was built from.
    columns : sequence of ndarray or SparseColumn, or ndarray
        The columns of the design, or a matrix of rows by columns.
    weights, offset : ndarray, optional
        The case weight and the offset of each row.
    efron : bool
        Whether ties are treated by Efron's method.
    already_at_risk : ndarray of bool, optional
        Flags a row whose event counts but which adds nothing to the risk set, because another row
        of its unit is in it.
    age_terms : AgeTerms, optional
        The functions of age that multiply some of the columns.
    centres : ndarray, optional
        The value to subtract in each stratum from each column, and then from any offset. By
        default they are typical values of these rows.
    """

    def __init__(
        self,
        risk: RiskSets,
        columns: Sequence[Column] | Floats,
        weights: Floats | None = None,
        offset: Floats | None = None,
        efron: bool = False,
        already_at_risk: Bools | None = None,
        age_terms: AgeTerms | None = None,
        centres: Floats | None = None,
    ) -> None:
        long_loops.count_rows(len(risk.rows))
        self.risk, self.is_efron, self.age_terms = risk, efron, age_terms
        self.already_at_risk = None if already_at_risk is None else already_at_risk.take(risk.rows)
        self.weights = None if weights is None else weights.take(risk.rows)
        columns = list(columns.T) if isinstance(columns, np.ndarray) else columns
        of_x, of_offset = (None, None) if centres is None else np.hsplit(centres, [len(columns)])
        self.x = sorted_design(columns, risk, of_x)
        self.offset, self.centres = None, self.x.centres
        if offset is not None:
            centred = SortedDesign([offset], risk, of_offset)
            self.offset, self.centres = centred[0], np.hstack([self.centres, centred.centres])

    def observed(self) -> Floats:
        """Give each row's case weight if it has an event, and otherwise 0."""
        event = self.risk.event.astype(np.float64)
        return event if self.weights is None else event * self.weights

    def columns(self) -> Iterator[tuple[Floats, Floats | None]]:
        """Yield each column, with the value at each event time of any function of age on it."""
        for place, column in enumerate(self.x):
            yield column, self.age_terms.function(place) if self.age_terms else None

    def at_exits(self, column: Floats, by_age: Floats | None) -> Floats:
        """Return a column as it enters the likelihood at each row's last event time."""
        return column if by_age is None else column * self.risk.joining.spread(by_age)

    def counts(self) -> EventCounts:
        """Add up the events."""
        joining, observed = self.risk.joining, self.observed()
        weights = joining.total(observed)
        n_tied = weights if self.weights is None else joining.total(self.risk.event.astype(float))
        if self.age_terms:
            x = np.array([self.at_exits(*each) @ observed for each in self.columns()])
        else:
            x = self.x @ observed
        offset = 0.0 if self.offset is None else float(self.offset @ observed)
        return EventCounts(n_tied.astype(np.intp), weights, x, offset)

    def sums(self, params: Floats) -> Sums:
        """Sum over the risk sets at `params`. The log-likelihood and the score follow from that."""
        rows = WeightedRows(self, params)
        return Sums(rows.shift, rows.totals(self.is_efron), rows.moments(self.is_efron))

    def expected(self, hazard: Hazard) -> Floats:
        """Give each sorted row's expected number of events, times its case weight."""
        return self._under(hazard).expected(hazard.jumps)

    def gram(self, hazard: Hazard) -> Floats:
        """Sum the products of the columns, weighted by the expected events, for the information."""
        rows = self._under(hazard)
        return rows.gram(hazard.jumps, rows.expected(hazard.jumps))

    def score_by_group(
        self, hazard: Hazard, centrings: Iterable[Centring], groups: Ints, n_groups: int
    ) -> Floats:
        """Sum the score residuals within `groups`, which has an entry for each input row."""
        rows = self._under(hazard)
        residuals = rows.column_residuals(hazard.jumps, rows.expected(hazard.jumps), centrings)
        return self.by_group(residuals, groups, n_groups)

    def score_blocks(
        self, hazard: Hazard, centrings: Iterable[Centring], groups: Ints, n_groups: int
    ) -> ScoreBlocks:
        """Do as `score_by_group` does, for some of the groups at a time if the design is wide."""
        x, jumps = self.x, hazard.jumps
        if not isinstance(x, CodedDesign) or not (rows := self._under(hazard)).suits_tables(jumps):
            return iter([(slice(None), self.score_by_group(hazard, centrings, groups, n_groups))])
        centrings = list(centrings)
        plain, coded = (list(compress(centrings, each)) for each in (~x.is_coded, x.is_coded))
        expected = rows.expected(jumps)
        return rows.coded_scores(x, expected, plain, LevelCentring.of(coded), groups, n_groups)

    def by_group(self, by_column: Iterable[Floats], groups: Ints, n_groups: int) -> Floats:
        """Sum values of the sorted rows within the input rows' `groups`, as groups by columns."""
        groups = groups.take(self.risk.rows)
        sums = np.empty((len(self.x), n_groups))
        by_column = iter(by_column)
        for totals in sums:
            totals[:] = total_by(groups, next(by_column), n_groups)
        return sums.T

    def _under(self, hazard: Hazard) -> "WeightedRows":
        rows = WeightedRows(self, hazard.params, shift=hazard.shift)
        rows.sums.cancels |= hazard.cancels and self.risk.past is not None
        return rows


class WeightedRows:
    """A partition's rows, weighted by ``exp(params @ x + offset + extra - shift)`` and by case.

    The `shift` prevents overflow. By default it is the largest linear predictor.
    """

    def __init__(
        self,
        partition: Partition,
        params: Floats,
        extra: Floats | None = None,
        shift: float | None = None,
    ) -> None:
        self.partition, terms = partition, partition.age_terms
        if terms and partition.x.n_rows:
            fixed = params * terms.middles.take(terms.function_of)
            weights, self.shift = self._weights(fixed, extra, shift)
            self.sums = terms.risk_sums(partition.risk, weights, partition.x, params)
        else:
            weights, self.shift = self._weights(params, extra, shift)
            self.sums = RiskSums(partition.risk, weights)

    def totals(self, efron: bool) -> Split:
        """Sum the weights by event time."""
        tied = self.partition.risk.joining.total(self._tied_weights) if efron else None
        return Split(self.sums.totals, tied)

    def moment(self, column: Floats, efron: bool) -> Split:
        """Sum the weights times any sorted `column` by event time."""
        return Split(self.sums.total(column), self._tied_total(column) if efron else None)

    def moments(self, efron: bool) -> Split:
        """Do as `moment` does for each column of the design, times any function of age."""
        x, terms = self.partition.x, self.partition.age_terms
        tied = x.joining_sums(self.partition.risk, self._tied_weights) if efron else None
        moments = Split(x.risk_set_sums(self.sums), tied)
        return moments * terms.values[terms.function_of] if terms else moments

    def expected(self, jumps: Split) -> Floats:
        """Add up the `jumps` of a hazard while each row is at risk, times the row's weight."""
        expected = self.sums.exposure(jumps.at_risk)
        if jumps.tied is not None:
            expected -= self.partition.risk.joining.spread(jumps.tied) * self._tied_weights
        return expected

    def gram(self, jumps: Split, expected: Floats) -> Floats:
        """Sum the products of the columns, weighted by the events `expected` from the `jumps`."""
        x, terms = self.partition.x, self.partition.age_terms
        gram = x.gram(expected)
        if terms is None:
            return gram
        for one, other in combinations_with_replacement(range(len(terms.values)), 2):
            cells = np.outer(terms.function_of == one, terms.function_of == other)
            if other and cells.any():
                varying = x.gram(self.expected(jumps * (terms.values[one] * terms.values[other])))
                gram = np.where(cells | cells.T, varying, gram)
        return gram

    def expected_slope(self, column: Floats, expected: Floats, slopes: Split) -> Floats:
        """Differentiate `expected` by a `column`'s coefficient, given the hazard's `slopes`."""
        slope = self.expected(slopes)
        return np.subtract(column * expected, slope, out=slope)

    def score_residuals(
        self, column: Floats, expected: Floats, centring: Centring, by_age: Floats | None = None
    ) -> Floats:
        """Integrate a `column` minus its risk-set mean against each row's martingale."""
        partition, slope = self.partition, self.expected_slope(column, expected, centring.slopes)
        residuals = partition.risk.joining.spread(centring.means)
        np.subtract(partition.at_exits(column, by_age), residuals, out=residuals)
        residuals *= partition.risk.event if partition.weights is None else partition.observed()
        residuals -= slope
        return residuals

    def column_residuals(
        self, jumps: Split, expected: Floats, centrings: Iterable[Centring]
    ) -> Iterator[Floats]:
        """Yield the score residuals of each column of the design."""
        centrings = iter(centrings)  # unlike zip, next keeps no centring alive after its turn
        for column, by_age in self.partition.columns():
            own = expected if by_age is None else self.expected(jumps * by_age)
            yield self.score_residuals(column, own, next(centrings), by_age)

    def suits_tables(self, jumps: Split) -> bool:
        """Tell whether `coded_scores` is accurate under the `jumps` of a hazard.

        A row's score has its weight times the difference of two running sums, which can be as large
        as the whole cumulative hazard.
        """
        return bool(self.sums.weights.max(initial=0) * jumps.at_risk.sum() < _TOLERATED_LOSS)

    def coded_scores(
        self,
        x: CodedDesign,
        expected: Floats,
        plain: Iterable[Centring],
        levels: LevelCentring,
        groups: Ints,
        n_groups: int,
    ) -> ScoreBlocks:
        """Sum the score residuals by the input rows' `groups`, given both parts' centrings."""
        groups, observed = groups.take(self.partition.risk.rows), self.partition.observed()
        of_plain = np.empty((len(x.plain), n_groups))
        for sums, column, centring in zip(of_plain, x.plain, plain, strict=True):
            sums[:] = total_by(groups, self.score_residuals(column, expected, centring), n_groups)
        for some, scores in level_scores(
            x, self.sums, observed, expected, levels, groups, n_groups
        ):
            yield some, x.merged(of_plain[:, some], scores.T).T

    @cached_property
    def _tied_weights(self) -> Floats:
        return self.sums.weights * self.partition.risk.event

    def _tied_total(self, column: Floats) -> Floats:
        return self.partition.risk.joining.total(self._tied_weights * column)

    def _weights(
        self, params: Floats, extra: Floats | None, shift: float | None
    ) -> tuple[Floats, float]:
        rows = self.partition
        is_plain = rows.offset is None and extra is None and rows.already_at_risk is None
        if is_plain and rows.x.n_rows and not params.any() and not shift:
            return np.ones(rows.x.n_rows) if rows.weights is None else rows.weights, 0.0
        weights = params @ rows.x
        if rows.offset is not None:
            weights += rows.offset
        if extra is not None:
            weights += extra
        shift = float(weights.max(initial=-np.inf)) if shift is None else shift
        if long_loops.are_worthwhile(len(weights)) and np.isfinite(shift):
            long_loops.exponentiate(weights, shift)
        else:
            weights -= shift
            np.exp(weights, out=weights)
        if rows.weights is not None:
            weights *= rows.weights
        if rows.already_at_risk is not None:
            weights[rows.already_at_risk] = 0
        return weights, shift
