"""The fitted intensity along the rows, and checks of the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import ragged_range
from recurreg.core import inference
from recurreg.core.rechecks import Rechecks, Refit, unit_copies
from recurreg.core.residuals import RowResiduals, gap_table
from recurreg.errors import DataError, quote
from recurreg.models.intensity_reduction.estimation import ReductionFit
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import GammaFrailty

#: The intensity is evaluated at this many ages in each row.
POINTS_PER_ROW = 16


def residuals(fit: ReductionFit, kind: str, by_unit: bool) -> Any:
    """Integrate the fitted intensity over each gap between failures, or over each row."""
    problem, rows = fit.problem, fit.problem.rows
    expected = np.maximum(problem.at(fit.coef).expected, 0)
    if kind != "rescaled":
        places = np.flatnonzero(fit.data.covariates.blanks.complete)[problem.row]
        return RowResiduals(fit.data, places, by_unit).of_counts(kind, rows.event, expected)
    _, first, gap = np.unique(rows.gap, return_index=True, return_inverse=True)
    lengths = total_by(gap, expected)
    ids = fit.data.rows.ids.take(fit.data.units[problem.row[first]])
    numbers = problem.event_number[first]
    return gap_table(ids, numbers, lengths, total_by(gap, rows.event) > 0)


def intensity_paths(fit: ReductionFit, units: Any) -> pd.DataFrame:
    """Evaluate the intensity at even steps along the rows of some units."""
    problem, ids = fit.problem, fit.data.rows.ids
    unit = fit.data.units[problem.row]
    wanted = np.unique(unit[problem.rows.event])[:3]
    if units is not None:
        wanted = ids.get_indexer(labels := np.atleast_1d(units))
        if not (is_known := np.isin(wanted, unit)).all():
            raise DataError(f"The fit has no unit {quote(labels[is_known.argmin()])}.")
    row = ragged_range(*np.searchsorted(unit, [wanted, wanted + 1]))[1].repeat(POINTS_PER_ROW)
    share = np.resize(np.linspace(0, 1, POINTS_PER_ROW), len(row))
    rows, scale = problem.rows, fit.coordinates.law.typical_age
    ages = rows.ages[0, row] + share * rows.length[row]
    reduced, unreduced = rows.intensities(fit.coef, row, ages)
    columns = {
        "id": ids.take(unit[row]),
        "age": ages * scale,
        "event": rows.event[row] & (share == 1),
    }
    return pd.DataFrame({**columns, "intensity": reduced / scale, "unrepaired": unreduced / scale})


def frailty_pvalue(fit: ReductionFit) -> float:
    """Test that the units are alike, with the estimates held, which errs on the safe side."""
    problem, rows = fit.problem, fit.problem.rows
    unit = fit.data.units[problem.row]
    expected = np.maximum(total_by(unit, problem.at(fit.coef).expected), 0)
    weights = np.zeros(len(expected))
    weights[unit] = rows.weights
    frailty = GammaFrailty(total_by(unit, rows.event), weights)
    heights = (frailty.loglike(each, expected) for each in (frailty.best_variance(expected), 0))
    return inference.boundary_test(inference.likelihood_ratio(*heights), 1)[1]


def _clustered(fit: ReductionFit) -> Refit | None:
    if fit.on_boundary:
        return None
    scores, copies = fit.problem.at(fit.coef).score_by_row(), unit_copies(fit)
    clusters = fit.data.cluster_numbers()[0][fit.problem.row]
    covariance = inference.sandwich(fit.coef_covariance, scores, clusters, copies)
    covariance = fit.coordinates.covariance(fit.coef, covariance)
    robust = replace(fit, cov_type="cluster", covariance=covariance)
    return Refit(fit.params, robust.confidence_intervals, fit.llf)


def _with_frailty(fit: ReductionFit) -> None:
    """Give no answer, since the model has no frailty. `frailty_pvalue` checks for one instead."""


def _landmarks(fit: ReductionFit) -> dict[str, dict[float, str]]:
    return {"rho": {0.0: "minimal repair"}} if fit.profile else {}


RECHECKS = Rechecks(_clustered, _with_frailty, screen=_with_frailty, landmarks=_landmarks)
