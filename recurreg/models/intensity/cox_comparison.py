"""A fit beside a Cox model of first events."""

from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.curves import distribution_curve
from recurreg.data.exposure import Exposure
from recurreg.data.recur import Recur
from recurreg.errors import DataError
from recurreg.models.base import Model
from recurreg.models.intensity.model import IntensityModel
from recurreg.models.intensity.results import IntensityResults
from recurreg.models.prediction import CovariateRow
from recurreg.models.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CoxComparison:
    """Two estimates of the first gap: the model's from all gaps, and Cox's from first gaps alone.

    Attributes
    ----------
    table : DataFrame
        Indexed by time (or by stratum and time). ``table[quantity, model]`` is a curve, for the
        quantities ``"cumulative_hazard"`` and ``"distribution"`` and the models ``"EGFRR"``
        (or the fit's own class) and ``"Cox"``.
    coefficients : DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper`` of each parameter under each model.
    """

    def __init__(
        self,
        fit: Results,
        hazard: pd.DataFrame,
        cox: IntensityResults,
        times: Any,
        alpha: float,
        at: CovariateRow,
    ) -> None:
        self._name, covariates = type(fit.model).__name__, at.x[len(at.x) - cox.df_model :]
        hazards = {self._name: hazard, "Cox": cox._curves(times, alpha, replace(at, x=covariates))}
        curves = {("cumulative_hazard", name): curve for name, curve in hazards.items()}
        curves |= {("distribution", name): distribution_curve(h) for name, h in hazards.items()}
        self.table = _beside(curves, ["quantity", "model", None])
        self.coefficients = _beside(
            {self._name: _coefficients(fit, alpha), "Cox": _coefficients(cox, alpha)},
            ["model", None],
        )
        self._alpha = alpha

    def __repr__(self) -> str:
        coefficients = self.coefficients.to_string(float_format="%.4f", na_rep="")
        return f"{self._name} beside a Cox model of first events\n{coefficients}"

    def plot(self, axes: Any = None) -> "Figure":
        """Draw both estimates of the cumulative hazard and the distribution, with intervals.

        Parameters
        ----------
        axes : array_like of Axes, optional
            Two axes to draw on, or two for each stratum. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.cox_comparison import plot_cox_comparison

        return plot_cox_comparison(self.table, self._alpha, axes)


class _FirstGapCox(IntensityModel):
    """Another model's covariates and weights, applied to the time until each first event."""

    def __init__(self, model: Model, first_gaps: Exposure, ties: str) -> None:
        self._first_gaps = first_gaps
        covariates, weights = model._covariates()
        rows = copy(model._rows)
        rows.pm = None
        super().__init__(rows, covariates, ties, None, weights)

    def _lay_out(self, rows: Recur) -> tuple[dict[str, Floats], Exposure]:
        return {}, self._first_gaps


def fit_first_gaps(
    model: Model, first_gaps: Exposure, ties: str, cov_type: str
) -> IntensityResults:
    """Fit the Cox model that `CoxComparison` sets beside `model`."""
    try:
        cox = _FirstGapCox(model, first_gaps, ties)
    except DataError as error:
        raise DataError(f"A Cox model of first events alone cannot be fitted. {error}") from error
    return cox.fit("nonrobust" if cov_type == "nonrobust" else "cluster")._results


def _coefficients(fit: Results, alpha: float) -> pd.DataFrame:
    values = np.column_stack([fit.params, fit.bse, fit.conf_int(alpha)])
    return pd.DataFrame(values, fit.model.exog_names, ["estimate", "se", "lower", "upper"])


def _beside(frames: dict[Any, pd.DataFrame], names: list[str | None]) -> pd.DataFrame:
    """Join frames under their keys, with levels in that order: pandas then indexes them freely."""
    joined = pd.concat(frames, axis=1, names=names)
    levels = [pd.factorize(joined.columns.get_level_values(level)) for level in range(len(names))]
    codes, labels = zip(*levels, strict=True)
    return joined.set_axis(pd.MultiIndex(labels, codes, names=names), axis=1)
