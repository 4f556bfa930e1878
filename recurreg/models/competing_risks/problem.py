"""From rows to the estimating equations of the additive competing-risks model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.core import checks, cox
from recurreg.core.records import ModelData, ModelInfo, Problem
from recurreg.curves import nobody_watched
from recurreg.data.causes import Causes
from recurreg.data.covariates import Covariates
from recurreg.data.exposure import Exposure
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, listing, warn
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class AdditiveProblem(Problem):
    """The equations of Lin and Ying, for each cause."""

    causes: pd.Index
    exposure: Exposure
    equations: Equations

    @classmethod
    def of(
        cls,
        name: str,
        rows: Recur,
        covariates: Covariates,
        weights: Any,
        given: Causes,
        tau: float | None,
    ) -> Self:
        """Set up the equations for the study up to `tau`, and check that they can be solved."""
        exposure, notes = Exposure.in_service(Timeline(rows))
        data = ModelData.of(rows, covariates, weights)
        exposure = within_study(cox.in_use(data, exposure), tau)
        checks.require_events(data, exposure.event)
        causes, kind = _causes_in_use(data, given, exposure.event, notes)
        names = [f"{cause}:{column}" for cause in causes for column in data.column_names]
        terms = {
            f"{cause}:{term}": [f"{cause}:{column}" for column in columns]
            for cause in causes
            for term, columns in covariates.terms.items()
        }
        info = ModelInfo.of(name, data, names, exposure.event, terms=terms)
        with np.errstate(over="ignore", invalid="ignore"):
            equations = _equations(data, exposure, kind, len(causes), None)
        checks.refuse_overflow(data, np.diag(equations.squares))
        if found := equations.redundancy():
            raise checks.redundancy(data, *found, "the rows at risk at each time")
        notes += _unwatched_notes(equations, info)
        return cls(data, info, notes, causes, exposure, equations)

    def cut_at(self, times: Floats) -> Equations:
        """Set up the same equations on a grid that also has these `times`."""
        return _equations(self.data, self.exposure, self.equations.kind, len(self.causes), times)


def within_study(exposure: Exposure, tau: float | None) -> Exposure:
    """Censor every row at `tau`."""
    if tau is None:
        return exposure
    event = exposure.event & (exposure.exit <= tau * (1 + TIME_TOLERANCE))
    if exposure.event.any() and not event.any():
        raise DataError(f"No event comes by tau={tau:g}. Raise it, or leave it out.")
    entry, exit = np.minimum([exposure.entry, exposure.exit], tau)
    return Exposure(entry, exit, event, exposure.host)


def _causes_in_use(
    data: ModelData, causes: Causes, event: Bools, notes: list[str]
) -> tuple[pd.Index, Ints]:
    """Keep the causes that occur, and number each row's. Unknown is last, and no event is -1."""
    codes, n_labels = data.complete(causes.codes), len(causes.labels)
    occurs = np.bincount(codes.compress(event), minlength=n_labels + 1)[:n_labels] > 0
    if not occurs.any():
        raise DataError(
            "No event has a known cause. Check cause= and unknown=, or leave cause= out to fit "
            "all events together."
        )
    if not occurs.all():
        absent = listing(causes.labels[~occurs])
        notes.append(f"No event in use has the cause {absent}, which is left out.")
        warn(f"{notes[-1]} Such events come after tau, or in rows that were dropped.")
    return causes.labels[occurs], np.where(event, np.append(0, np.cumsum(occurs)).take(codes), -1)


def _equations(
    data: ModelData, rows: Exposure, kind: Ints, n_causes: int, cuts: Floats | None
) -> Equations:
    strata = data.strata if data.covariates.strata else None
    at_risk = rows.already_at_risk(strata)
    grid = TimeGrid.of(rows.entry, rows.exit, rows.event, strata, at_risk, cuts)
    return Equations(grid, data.dense_columns(), data.weights_or_ones, kind, n_causes)


def _unwatched_notes(equations: Equations, info: ModelInfo) -> list[str]:
    grid, at_risk = equations.grid, equations.means.at_risk
    if at_risk.all():
        return []
    stretches = [grid.unwatched(at_risk, grid.cells(each)) for each in range(len(grid.bounds) - 1)]
    if not (missed := nobody_watched(stretches, info.strata.labels if info.strata else None)):
        return []
    return [
        f"{missed} Those ages were not free of risk, but the curves leave out their "
        "baseline hazard. The coefficients are not affected."
    ]
