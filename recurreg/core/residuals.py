"""The kinds of residual that all intensity models share, as R's survival package defines them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from recurreg._base import Bools, Floats, Ints
from recurreg.core.records import ModelData
from recurreg.errors import check_choice
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation

_BY_ROW = ["martingale", "deviance", "score", "dfbeta"]
_BY_EVENT = ["schoenfeld", "scaled_schoenfeld", "rescaled"]


def check_kind(kind: str, by_unit: bool) -> None:
    """Refuse an unknown kind of residual, or one that cannot be added up by unit."""
    check_choice("kind", kind, _BY_ROW if by_unit else _BY_ROW + _BY_EVENT)


@dataclass(frozen=True)
class RowResiduals:
    """Labels the residuals of a likelihood's `rows`, which are positions among all the rows."""

    data: ModelData
    rows: Ints
    by_unit: bool

    def of_counts(self, kind: str, event: Bools | Floats, expected: Floats) -> pd.Series:
        """Compute martingale or deviance residuals from the observed and the expected events."""
        totals = self.of_scores(np.array([event, expected]), ["events", "expected"])
        events, expected = totals.to_numpy().T
        excess = events - expected
        if kind == "deviance":
            squares = 2 * (xlogy(events, events) - xlogy(events, expected) - excess)
            excess = np.sign(excess) * np.sqrt(np.maximum(squares, 0))
        return pd.Series(excess, totals.index, name=kind)

    def of_scores(self, scores: Floats, names: list[str]) -> pd.DataFrame:
        """Add up `scores` by row or by unit. A row with a blank covariate gets NaN."""
        rows, blanks = self.data.rows, self.data.covariates.blanks
        index = rows.ids.rename("id") if self.by_unit else blanks.index
        owner = rows.unit_number.take(self.rows) if self.by_unit else self.rows
        totals = np.reshape([total_by(owner, x, len(index)) for x in scores], (-1, len(index)))
        if not self.by_unit:
            totals[:, ~blanks.complete] = np.nan
        return pd.DataFrame(totals.T, index, names)


def schoenfeld(at: Evaluation) -> tuple[Ints, Floats]:
    """Find the index of each event's time, and the Schoenfeld residuals as events by columns."""
    likelihood, risk = at.likelihood, at.likelihood.risk
    time_index = risk.first[risk.event]
    values = [
        likelihood.at_exits(*column)[risk.event] - centring.means[time_index]
        for column, centring in zip(likelihood.columns(), at.centrings(), strict=True)
    ]
    return time_index, np.reshape(values, (-1, len(time_index))).T


def schoenfeld_table(at: Evaluation, kind: str, names: list[str]) -> pd.DataFrame:
    """Tabulate the plain or the scaled Schoenfeld residuals by the age of the event."""
    time_index, values = schoenfeld(at)
    if kind == "scaled_schoenfeld":
        values = len(time_index) * values @ invert(at.information) + at.params
    ages = pd.Index(at.likelihood.risk.ages[time_index], name="time")
    return pd.DataFrame(values, ages, names).sort_index(kind="stable")


def gap_table(ids: Any, numbers: Ints, lengths: Floats, event: Bools) -> pd.DataFrame:
    """Tabulate the rescaled gaps."""
    return pd.DataFrame({"id": ids, "event_number": numbers, "residual": lengths, "event": event})


def exponential_quantiles(gaps: pd.DataFrame) -> tuple[Floats, Floats]:
    """Give the exponential quantiles and the rescaled gaps that end in a failure, both sorted."""
    gaps = gaps.sort_values(["residual", "event"], ascending=[True, False])
    length, event = gaps["residual"].to_numpy(), gaps["event"].to_numpy()
    # The Nelson-Aalen sums are the expected order statistics of a censored exponential sample.
    return np.cumsum(event / np.arange(len(gaps), 0, -1))[event], length[event]
