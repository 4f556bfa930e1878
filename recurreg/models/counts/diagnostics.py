"""How well a model of counts fits its rows."""

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.core.frailty import UnitFrailties
from recurreg.core.residuals import RowResiduals
from recurreg.data.recur import event_counts
from recurreg.models.counts.estimation import CountFit, StepFit
from recurreg.numerics.blocks import total_by
from recurreg.numerics.counts.likelihood import SHAPE
from recurreg.numerics.counts.pseudo_likelihood import PseudoLikelihood

#: The last class of a table of frequencies begins at or below this share of the units.
_TAIL, _MOST_CLASSES = 0.97, 10


def expected_counts(fit: CountFit | StepFit) -> Floats:
    """Give the mean count of each complete row, for a frailty of 1."""
    data, law = fit.data, fit.law
    beta = fit.params[fit.info.places(fit.info.covariate_names)]
    log_risk = data.linear_predictor(beta) - law.centre @ beta - law.offset_centre
    before, after = (
        fit.mean_count(data.complete(ages), law.centre, law.offset_centre)[0]
        for ages in (data.rows.start, data.rows.stop)
    )
    return np.exp(log_risk) * (after - before)


def residuals(fit: CountFit | StepFit, kind: str, by_unit: bool) -> pd.Series:
    """Compute martingale or deviance residuals, given the units' posterior frailties."""
    data, expected = fit.data, expected_counts(fit)
    if isinstance(fit, CountFit):
        expected *= unit_frailties(fit).means[data.units]
    rows = RowResiduals(data, np.flatnonzero(data.covariates.blanks.complete), by_unit)
    return rows.of_counts(kind, data.complete(event_counts(data.rows)), expected)


def unit_frailties(fit: CountFit) -> UnitFrailties:
    """Gather each unit's events, the number expected of it, and its posterior mean frailty."""
    rows, size, variance = fit.problem.likelihood.rows, len(fit.data.rows.ids), fit.frailty_variance
    events = total_by(rows.unit, rows.count, size)
    expected = total_by(rows.unit, fit.problem.at(fit.coef).means, size)
    return UnitFrailties(events, expected, (1 + variance * events) / (1 + variance * expected))


def pearson_test(fit: CountFit) -> tuple[float, float] | None:
    """Give Pearson's chi-square for each degree of freedom, and its p-value.

    A frailty accounts for each unit's total, so the test is then of how that is split among rows.
    """
    rows, means = fit.problem.likelihood.rows, fit.problem.at(fit.coef).means.clip(1e-100)
    weights, df = rows.weights, rows.weights.sum() - len(fit.params)
    if fit.info.frailty:
        totals, expected = (total_by(rows.unit, each)[rows.unit] for each in (rows.count, means))
        weights, means = weights * (totals > 0), means * np.maximum(totals, 1) / expected
        df = weights @ (1 - means / np.maximum(totals, 1)) - 1
    if df < 1:
        return None
    statistic = weights @ ((rows.count - means) ** 2 / means)
    # A term has the variance 2 + 1 / mean, so small means call for a wider chi-square.
    spread = np.average(1 + 0.5 / means, weights=weights)
    return float(statistic / df), float(stats.chi2.sf(statistic / spread, df / spread))


def frequencies(fit: CountFit) -> pd.DataFrame:
    """Count the units by their number of events, beside the numbers that the model expects."""
    units, rows = unit_frailties(fit), fit.problem.likelihood.rows
    weights = np.zeros(len(units.events))
    weights[rows.unit] = rows.weights
    top = max(int(np.quantile(units.events[weights > 0], _TAIL)), 1)
    lows = np.arange(0, top + 1, -(-(top + 1) // _MOST_CLASSES))
    size = 1 / max(fit.frailty_variance, 1e-8)
    model = stats.nbinom(size, size / (size + units.expected))
    at_least = [[weights @ (units.events >= low), weights @ model.sf(low - 1)] for low in lows]
    labels = [
        f"{low}" if high == low else f"{low} to {high}"
        for low, high in zip(lows[:-1], lows[1:] - 1, strict=True)
    ]
    index = pd.Index([*labels, f"{lows[-1]} or more"], name="Events")
    return pd.DataFrame(np.abs(np.diff(at_least, axis=0, append=0)), index, ["Units", "Expected"])


def observed_means(fit: CountFit) -> pd.Series:
    """Estimate the mean count at the inspections freely, given the fit's coefficients."""
    likelihood = PseudoLikelihood(fit.problem.likelihood.rows)
    means = likelihood.at(fit.coef[:SHAPE]).mean_counts
    return pd.Series(means, likelihood.times * fit.law.typical_age)
