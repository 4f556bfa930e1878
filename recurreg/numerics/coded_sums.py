"""The information and the clustered scores of a `CodedDesign`, with no array of rows by levels.

The notation is that of `profile`. Efron's terms at an event time enter both only through sums of 1,
f and f**2 with the weights ``1 / q**2``. Two terms can match those three sums: one in which the
tied rows lack a suitable fraction of their weight, and one in which they lack none. So each event
time becomes two, and the means at them are ordinary `LevelMeans`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.numerics.coded_design import CodedDesign
from recurreg.numerics.event_records import Centring
from recurreg.numerics.level_means import Changes, LevelMeans, Table
from recurreg.numerics.profile import Profile
from recurreg.numerics.risk_sums import RiskSums

_GROUPS_AT_ONCE = 1024

#: Some of the groups at a time, each time with their scores as groups by columns.
ScoreBlocks = Iterator[tuple[slice, Floats]]


@dataclass(frozen=True)
class LevelCentring:
    """The `Centring` of all the levels at once, as tables of event times by levels."""

    means: Table
    onward_slopes: Table
    """The sums of the slopes for the rows at risk, from each event time to the last."""
    tied_slopes: Table | None

    @classmethod
    def of(cls, centrings: list[Centring]) -> "LevelCentring":
        """Tabulate the centring of each level."""

        def table(by_level: Iterable[Floats]) -> Table:
            values = np.column_stack(list(by_level))
            return lambda picks: picks @ values

        tied = [each.slopes.tied for each in centrings if each.slopes.tied is not None]
        return cls(
            table(each.means for each in centrings),
            table(np.cumsum(each.slopes.at_risk[::-1])[::-1] for each in centrings),
            table(tied) if tied else None,
        )


class RiskSetMeans:
    """The means of the levels of `x` in the risk sets of a `profile`, all of whose rows it has."""

    def __init__(self, x: CodedDesign, sums: RiskSums, profile: Profile) -> None:
        self._profile, self._withheld, totals = profile, None, profile.totals
        if profile.events.efron:
            by_f, by_square = profile.tie_sum(1, 2), profile.tie_sum(2, 2)
            self._withheld = np.divide(by_square, by_f, out=np.ones(len(totals)), where=by_f > 0)
            totals = np.repeat(totals, 2)
        changes = Changes.of(x.weighted(sums.weights), sums.risk, self._withheld)
        self._means = LevelMeans(changes, totals, sums.cancels)

    def products(self, emphasis: Floats | float) -> Floats:
        """Sum the outer products of the means, with an `emphasis` on each event time."""
        return self._means.products(self._blend(0, 2, emphasis).ravel())

    def centring(self) -> LevelCentring:
        """Give what the rows need for their score residuals."""
        profile, means = self._profile, self._means.table()
        onward = self._means.onward_table(self._blend(0, 2, 1 / profile.totals).ravel())
        if self._withheld is None:
            return LevelCentring(means, onward, None)
        return LevelCentring(
            _by_event_time(means, self._blend(0, 1, 1 / profile.events.weights)),
            _by_event_time(onward, np.tile([1.0, 0.0], (len(profile.totals), 1))),
            _by_event_time(means, self._blend(1, 2, 1 / profile.totals)),
        )

    def _blend(self, f_power: int, q_power: int, factor: Floats | float) -> Floats:
        """Weight the means of each event time, to sum ``(m - f e) f**f_power / q**q_power``."""
        whole = self._profile.tie_sum(f_power, q_power) * factor
        if self._withheld is None:
            return whole
        lacking = self._profile.tie_sum(f_power + 1, q_power) * factor / self._withheld
        return np.column_stack([lacking, whole - lacking])


def _by_event_time(table: Table, weights: Floats) -> Table:
    """Combine the two rows that a `table` has for each event time, with a pair of `weights`."""
    places = np.arange(weights.size)
    mixing = sparse.csr_array((weights.ravel(), (places // 2, places)))
    mixing.eliminate_zeros()
    return lambda picks: table(picks @ mixing)


def level_scores(
    x: CodedDesign,
    sums: RiskSums,
    observed: Floats,
    expected: Floats,
    centring: LevelCentring,
    groups: Ints,
    n_groups: int,
) -> ScoreBlocks:
    """Sum the score residuals of the levels within the sorted rows' `groups`."""
    risk, size = sums.risk, sums.risk.n_event_times

    def picks(times: Ints, values: Floats) -> sparse.csr_array:
        kept = (values != 0) & (times < size)
        return sparse.csr_array((values[kept], (groups[kept], times[kept])), (n_groups, size))

    at_risk = picks(risk.first, sums.weights)
    if risk.past is not None:
        at_risk -= picks(risk.past, sums.weights)
    terms = [(centring.means, picks(risk.first, -observed)), (centring.onward_slopes, at_risk)]
    if centring.tied_slopes:
        terms.append((centring.tied_slopes, picks(risk.first, -sums.weights * risk.event)))
    entries = x.weighted(observed - expected).tocoo()
    places, shape = (groups.take(entries.row), entries.col), (n_groups, entries.shape[1])
    uncentred = sparse.csr_array((entries.data, places), shape)

    for start in range(0, n_groups, _GROUPS_AT_ONCE):
        some = slice(start, min(start + _GROUPS_AT_ONCE, n_groups))
        scores = uncentred[some].toarray()
        for table, picked in terms:
            scores += table(picked[some])
        yield some, scores
