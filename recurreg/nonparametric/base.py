"""What the nonparametric estimators share: a formula whose right side names groups."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.curves import nobody_watched, stacked
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.deaths import censored_at_death
from recurreg.data.exposure import Exposure
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.data.remarks import repeat_warnings
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError, check_alpha, check_keywords, count, warn
from recurreg.formula.design import read_formula, with_columns
from recurreg.formula.scope import callers_names
from recurreg.numerics.increments import ClusteredIncrements, Increments
from recurreg.numerics.marked_rows import MarkedRows
from recurreg.numerics.step_grid import StepGrid
from recurreg.tables import Panel, Summary, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_GROUPS = 1_000


class Groups:
    """The groups that each get a curve. Without `labels`, all the rows form one group."""

    def __init__(self, labels: pd.Index | None) -> None:
        if labels is not None and len(labels) > _MOST_GROUPS:
            raise DataError(
                f"{labels.name!r} makes {len(labels):,} groups. Name a column with few "
                "values, or cut a number into bands, as in ~ I(age > 60)."
            )
        self.labels = labels

    def __len__(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def index(self) -> pd.Index:
        """The index for a table that has one row for each group."""
        return pd.Index(["all"]) if self.labels is None else self.labels

    @property
    def titles(self) -> list[str]:
        """The label of each group in a summary."""
        if self.labels is None:
            return ["All"]
        return [f"{self.labels.name} = {each}" for each in self.labels]

    def stack(self, make: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Call `make` for each group, and concatenate the tables under the groups' labels."""
        parts = [make(group) for group in range(len(self))]
        return parts[0] if self.labels is None else stacked(parts, self.labels)


class Grouped(Groups):
    """The rows, divided into groups. A row whose group is blank has the code -1.

    Unless the caller `knows_deaths`, any deaths are taken as censoring, with a warning.
    """

    def __init__(
        self, endog: Any, groups: Any, missing: str = "drop", knows_deaths: bool = False
    ) -> None:
        self.rows = rows = as_recur(endog)
        if isinstance(groups, Covariates):
            found = as_covariates(groups, rows, missing)
        else:
            found = as_covariates(None, rows, missing, strata=groups, offset=None, cluster=None)
        if found.offset is not None:
            raise RecurregError("A nonparametric estimate takes no offset(). Leave it out.")
        super().__init__(found.strata.labels if found.strata else None)
        complete = found.blanks.complete
        self.codes = np.full(len(rows), -1, dtype=np.int16)
        self.codes[complete] = found.strata.codes if found.strata else 0
        #: The independent cluster of each row: its unit, unless the formula has a cluster().
        self.clusters: Ints = rows.unit_number
        #: The values of cluster(), in order of appearance. A row with a blank is in none of them.
        self.cluster_labels: pd.Index | None = None
        if found.clusters is not None:
            self.clusters = np.full(len(rows), -1)
            self.clusters[complete], self.cluster_labels = columns.factorize(found.clusters)
        self.notes = []
        if found.blanks.by_column:
            self.notes.append(found.blanks.describe() + ". They are left out.")
        self.notes += [] if knows_deaths else censored_at_death(rows)

    @classmethod
    def read(
        cls,
        formula: Any,
        data: Any,
        caller: Mapping[str, Any],
        options: Mapping[str, Any],
        knows_deaths: bool = False,
    ) -> tuple["Grouped", dict[str, Any]]:
        """Read a formula and its data, or a `Recur` alone.

        Return the grouped rows, and the `options` with column names replaced by their columns.
        """
        if isinstance(formula, Recur):
            return cls(formula, None, knows_deaths=knows_deaths), dict(options)
        table = Table(data)
        formula = f"{formula} ~ 1" if isinstance(formula, str) and "~" not in formula else formula
        read = read_formula(formula, table, caller, as_groups=True)
        return cls(*read, knows_deaths=knows_deaths), with_columns(options, table)

    def sizes(self, group: int) -> tuple[int, int]:
        """Count a group's units and its events."""
        kept = self.codes == group
        return len(np.unique(self.rows.unit_number[kept])), int(self.rows.event[kept].sum())

    def increments(
        self, exposure: Exposure, kept: Bools, weights: Floats | None = None
    ) -> ClusteredIncrements:
        """Compute the Nelson-Aalen increments of the `kept` rows."""
        part, time = exposure.among(kept), np.abs(self.rows.stop[kept])
        is_hosted, time = part.already_at_risk(None), np.maximum(time, part.exit)
        grid = StepGrid.of(part.entry, part.exit, part.event, is_hosted, time)
        weights = None if weights is None else weights[kept]
        return ClusteredIncrements(MarkedRows(grid, part.event, self.clusters[kept], weights))


class Estimator:
    """The base class of the estimators that give a curve for each group."""

    formula: str | None = None

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Set up the estimator from a formula and a table.

        Parameters
        ----------
        formula : str
            ``"Recur(start, stop, event, id) ~ 1"`` for one curve, or ``~ group`` for a curve for
            each value of ``group``. With several terms, each combination of values is a group.
        data : DataFrame or mapping
            The table that holds the columns named in the formula.
        **options
            The keyword options of the class. An option that takes a value for each row may be given
            as the name of a column.

        Returns
        -------
        Estimator
            An instance of the class. Call its `fit` method to estimate the curves.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit
        <MCFResults: 2 groups>
        """
        return cls._from_table(formula, data, callers_names(depth=1), options)

    @classmethod
    def _from_table(
        cls, formula: str, data: Any, caller: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Self:
        check_keywords(cls, options)
        table = Table(data)
        repeat_warnings(table, is_weighted=options.get("weights") is not None)
        rows, groups = read_formula(formula, table, caller, as_groups=True)
        estimator = cls(rows, groups, **with_columns(options, table))  # type: ignore[call-arg]
        estimator.formula = formula
        return estimator


class CurveResults:
    """The base class of results that hold a right-continuous step function for each group."""

    _title: str
    _quantity: str
    _age_name: str
    _if_unwatched: tuple[str, str]
    """A template for the curve's name, and a caveat, for when no unit is at risk at some ages."""

    def __init__(self, grouped: Groups, parts: Sequence[Increments], notes: list[str]) -> None:
        self._grouped, self._parts, self._notes = grouped, parts, list(notes)
        stretches = [self._unwatched(part) for part in parts]
        self._missed = nobody_watched(stretches, grouped.labels)
        if self._missed:
            self._quantity = self._if_unwatched[0].format(self._quantity)
            self._missed += f" {self._if_unwatched[1]}"
            self._notes.insert(0, self._missed)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {count(len(self._parts), 'group')}>"

    def curve(self, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Evaluate the estimated curve, with pointwise confidence intervals.

        Parameters
        ----------
        times : float or array_like, optional
            The times at which to evaluate the curve. By default, the times at which it jumps.
        alpha : float
            The significance level. The intervals have confidence level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by group
            and time. They are NaN past the last observed time, and at ages when no unit was under
            observation. After such ages, the curve leaves out any events during them.

        See Also
        --------
        plot : Draw the curve.

        Examples
        --------
        >>> import recurreg as rr
        >>> seats = rr.datasets.load("valve_seats")
        >>> fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", seats).fit()
        >>> fit.curve([200, 400]).round(2)  # doctest: +NORMALIZE_WHITESPACE
               estimate    se  lower  upper
        time
        200.0      0.27  0.08   0.15   0.47
        400.0      0.66  0.13   0.44   0.97
        """
        check_alpha(alpha)
        return self._grouped.stack(lambda group: self._curve(group, times, alpha))

    def _curve(self, group: int, times: Any, alpha: float) -> pd.DataFrame:
        raise NotImplementedError

    def _sizes(self, group: int) -> tuple[int, int]:
        """Count a group's units and its events."""
        raise NotImplementedError

    def _unwatched(self, part: Increments) -> Floats:
        return part.unwatched

    def _announced(self) -> Self:
        """Warn if there are ages at which no unit was at risk, and return the results."""
        if self._missed:
            warn(self._missed)
        return self

    def _drawn_times(self) -> Floats:
        jumps = [part.times[part.jumps != 0] for part in self._parts]
        times = np.unique(np.concatenate([[0], *jumps, *(part.times[-1:] for part in self._parts)]))
        if len(times) > 3000:
            times = np.union1d(times[:: len(times) // 2000], np.linspace(0, times[-1], 1000))
        # The curve is NaN just inside each stretch with no unit at risk, which breaks the line.
        low, high = np.vstack([part.unwatched for part in self._parts]).T
        return np.union1d(times, np.append(low + (high - low) / 1000, high))

    def _plot(self, curves: pd.DataFrame, alpha: float, ax: Any, band: bool = False) -> "Figure":
        from recurreg.plots.curves import plot_curves

        return plot_curves(curves, self._quantity, alpha, ax, self._age_name, band)

    def _summary(self, own: pd.DataFrame, extra: list[Panel], notes: list[str]) -> Summary:
        """Build a summary of each group's counts of units and events, then its `own` columns."""
        grouped, rows = self._grouped, []
        for group, (label, values) in enumerate(zip(grouped.titles, own.to_numpy(), strict=True)):
            shown = ["" if np.isnan(each) else number(each) for each in values]
            rows.append([label, *(f"{each:,}" for each in self._sizes(group)), *shown])
        panels = [Panel(rows, ["units", "events", *own.columns]), *extra]
        return Summary(self._title, panels, [*notes, *self._notes])
