"""A fit beside a Cox model of the time to each unit's first event."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import checks, cox, inference
from recurreg.core.records import ModelData
from recurreg.core.results import record_of
from recurreg.curves import distribution_curve, stacked
from recurreg.data.exposure import Exposure
from recurreg.errors import DataError
from recurreg.numerics import baseline, newton

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The estimates of a Cox model of first gaps, their covariance, and its baselines.
FirstGapFit = tuple[Floats, Floats, list[baseline.Baseline]]
_HEADERS = ["estimate", "se", "lower", "upper"]


class CoxComparison:
    """Two estimates of the first gap: the model's from all gaps, and Cox's from first gaps alone.

    A fit's ``compare_cox`` method makes it.

    Attributes
    ----------
    table : DataFrame
        The curves, indexed by time, or by stratum and time. ``table[quantity, model]`` is one
        curve. The quantities are ``"cumulative_hazard"`` and ``"distribution"``, and the models
        are ``"Cox"`` and the name of the fit's class, such as ``"EGFRR"``.
    coefficients : DataFrame
        The ``estimate``, ``se``, ``lower`` and ``upper`` of each parameter under each model.
    """

    def __init__(self, hazards: dict[str, Any], coefficients: dict[str, Any], alpha: float) -> None:
        self._name, self._alpha = next(iter(hazards)), alpha
        curves = {("cumulative_hazard", name): curve for name, curve in hazards.items()}
        curves |= {("distribution", name): distribution_curve(h) for name, h in hazards.items()}
        self.table = _beside(curves, ["quantity", "model", None])
        self.coefficients = _beside(coefficients, ["model", None])

    def __repr__(self) -> str:
        coefficients = self.coefficients.to_string(float_format="%.4f", na_rep="")
        return f"{self._name} beside a Cox model of first events\n{coefficients}"

    def plot(self, axes: Any = None) -> "Figure":
        """Draw both estimates of the cumulative hazard and of the distribution, with intervals.

        Parameters
        ----------
        axes : array_like of Axes, optional
            Two axes to draw on, or two for each stratum. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from recurreg.plots.cox_comparison import plot_cox_comparison

        return plot_cox_comparison(self.table, self._alpha, axes)


def compare_first_gaps(
    results: Any, cox_fit: FirstGapFit, hazard: pd.DataFrame, times: Any, alpha: float, at: Any
) -> CoxComparison:
    """Set some `results`, and their cumulative `hazard` for the row `at`, beside a Cox fit."""
    (params, covariance, baselines), info = cox_fit, record_of(results).info
    at = replace(at, x=at.x[len(at.x) - len(params) :])
    wanted = baselines if at.stratum is None else [baselines[at.stratum]]
    curves = [cox.step_curve(each, params, covariance, times, alpha, at) for each in wanted]
    curve = stacked(curves, info.strata.labels) if info.strata and at.stratum is None else curves[0]
    ours = np.column_stack([results.params, results.bse, results.conf_int(alpha)])
    ends = inference.wald_intervals(params, covariance)(alpha)
    theirs = np.column_stack([params, np.sqrt(np.diag(covariance)), ends])
    tables = {info.name: pd.DataFrame(ours, info.names, _HEADERS)}
    tables["Cox"] = pd.DataFrame(theirs, info.covariate_names, _HEADERS)
    return CoxComparison({info.name: hazard, "Cox": curve}, tables, alpha)


def fit_first_gaps(whole: ModelData, first: Exposure, ties: str, is_clustered: bool) -> FirstGapFit:
    """Fit Cox's model to the `first` gaps, with the covariates and weights of another model."""
    data = ModelData.of(whole.rows, whole.covariates, whole.row_weights)
    exposure, strata = cox.in_use(data, first), data.strata if data.covariates.strata else None
    try:
        checks.require_events(data, exposure.event)
        likelihood = cox.partial_likelihood(data, exposure, strata, ties)
        null = cox.checked_origin(data, likelihood)
    except DataError as error:
        raise DataError(f"A Cox model of first events alone cannot be fitted. {error}") from error
    best, at = newton.maximise(likelihood.at, null, likelihood.total_events, None, 100)
    checks.warn_of(checks.convergence_problems(data, best, data.column_names))
    covariance = best.covariance
    if is_clustered:
        inference.count_clusters(data, len(best.params), [])
        covariance = inference.sandwich(covariance, at.score_by_group(*data.cluster_numbers()).T)
    return best.params, covariance, baseline.estimate_baselines(likelihood.at(best.params))


def _beside(frames: dict[Any, pd.DataFrame], names: list[str | None]) -> pd.DataFrame:
    """Join frames under their keys. The levels keep that order, so pandas sees them as sorted."""
    joined = pd.concat(frames, axis=1, names=names)
    levels = [pd.factorize(joined.columns.get_level_values(level)) for level in range(len(names))]
    codes, labels = zip(*levels, strict=True)
    return joined.set_axis(pd.MultiIndex(labels, codes, names=names), axis=1)
