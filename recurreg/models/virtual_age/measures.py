"""The concordance, mean residual life and failure rate of a virtual-age fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from recurreg._base import Floats
from recurreg.core.concordance import Ranking, linear_scores
from recurreg.core.prediction import CovariateRow
from recurreg.core.records import ModelData, without_data_warnings
from recurreg.core.reliability import STEP_WINDOW, FailureRate, Life, Measures, delta_error
from recurreg.data.exposure import Exposure
from recurreg.errors import RecurregError
from recurreg.models.virtual_age import curves, diagnostics, intervals
from recurreg.models.virtual_age.estimation import VirtualAgeFit, baselines
from recurreg.models.virtual_age.problem import Layout
from recurreg.numerics.frailty import averaged_over_frailty
from recurreg.numerics.residual_life import ResidualLife, StepLife, smooth_residual_life
from recurreg.numerics.virtual_age.kernel import KernelBaseline
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline

#: A function of some estimates and of one stratum's baseline.
_Quantity = Callable[[Fitted, FittedBaseline], Floats]


def _ranking(fit: VirtualAgeFit, data: ModelData, is_fitted: bool) -> Ranking:
    """Rank rows at the same fitted virtual age. The fitted rows include their frailties."""
    scores = linear_scores(data, fit.params[fit.parameters.beta])
    if is_fitted:
        layout = fit.problem.layout
        scores += np.log(diagnostics.frailties(fit).means).take(data.frailty_groups[0])
    else:
        with without_data_warnings():
            layout = Layout.of(data.rows, fit.memory, (0, 1), fit.info.late_entry == "restart")
        if layout.actions.preventive.any() and not fit.has_pm:
            raise RecurregError(
                "These rows have preventive actions, of which the fit knows nothing."
            )
    elapsed, event = layout.within_study()
    entry, exit = layout.stretches.ages(fit.best.effects).take(layout.actions.stretch) + elapsed
    return Ranking(Exposure(np.where(entry > 0, entry, -np.inf), exit, event), data.strata, scores)


def _life(fit: VirtualAgeFit, row: CovariateRow) -> Life:
    """Describe the time to the next failure from a virtual age, with no maintenance before it."""
    stratum = int(row.stratum or 0)
    own, oldest = baselines(fit)[stratum], float(curves.oldest_ages(fit)[stratum])

    def integrated(ages: Floats, limit: float, fitted: Fitted, baseline: FittedBaseline) -> Floats:
        risk = np.exp(curves.log_risk(fit, fitted, row.x, row.offset))
        if isinstance(baseline, KernelBaseline) and baseline.steps:
            knots = baseline.steps.ages
            failing = -np.expm1(-risk * np.diff(baseline.cumulative(knots), prepend=0))
            life = StepLife.product_limit(knots, failing, 0 * knots).residual_life(ages, limit)
            return np.array([life.mean, life.beyond])

        def rise(now: Floats, later: Floats) -> Floats:
            hazard = _cumulative(baseline, later) - _cumulative(baseline, now)
            return averaged_over_frailty(risk * hazard, fitted.variance)

        return smooth_residual_life(rise, ages, limit, oldest)

    def residual(ages: Floats, limit: float) -> ResidualLife:
        mean, beyond = integrated(ages, limit, fit.best, own)
        error = _error(fit, stratum, lambda *estimates: integrated(ages, limit, *estimates)[0])
        return ResidualLife(mean, error, beyond)

    return Life(residual, oldest, own.reach)


def _rate(fit: VirtualAgeFit, row: CovariateRow) -> FailureRate | None:
    """Read the rate off the baseline, if repairs are held to be as bad as old."""
    if fit.parameters.held[0] != 0:
        return None
    stratum = int(row.stratum or 0)
    own = baselines(fit)[stratum]

    def rate(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        def mean(fitted: Fitted, baseline: FittedBaseline) -> Floats:
            rise = _cumulative(baseline, stops) - _cumulative(baseline, starts)
            found = np.where(stops > starts, rise / (stops - starts), baseline.hazard(stops))
            return found * np.exp(curves.log_risk(fit, fitted, row.x, row.offset))

        return mean(fit.best, own), _error(fit, stratum, mean)

    return FailureRate.with_errors(rate, STEP_WINDOW * (fit.baseline == "kernel"), own.reach)


def _cumulative(baseline: FittedBaseline, ages: Floats) -> Floats:
    """Evaluate a baseline on any array. It is level past its reach, as a resample needs."""
    levels = baseline.cumulative(np.minimum(ages, baseline.reach).ravel()).reshape(ages.shape)
    return np.where(ages > 0, levels, 0)


def _error(fit: VirtualAgeFit, stratum: int, quantity: _Quantity) -> Floats:
    """Give the standard error of a positive quantity, by the bootstrap or the delta method."""
    best, own, parameters = fit.best, baselines(fit)[stratum], fit.parameters
    if fit.is_bootstrap:
        resamples = intervals.resampled_baselines(fit)
        with np.errstate(all="ignore"):
            logs = np.log([quantity(fitted, found[stratum]) for fitted, found in resamples])
        return quantity(best, own) * np.ma.masked_invalid(logs).std(axis=0, ddof=1).filled(np.nan)
    assert isinstance(own, ShapeBaseline)

    def at(values: Floats) -> Floats:
        coef, variance = values[: len(best.coef)], values[len(best.coef) :].sum()
        baseline = replace(own, coef=coef[parameters.blocks[stratum]])
        return quantity(replace(best, coef=coef, variance=variance), baseline)

    # Given the virtual age the effects play no part, though they add to the others' variances.
    rest = np.s_[parameters.coefficients.start :]
    covariance = intervals.inner_covariance(fit)[rest, rest]
    return delta_error(at, parameters.inner(best)[rest], covariance, parameters.has_frailty)


MEASURES = Measures(_ranking, _life, _rate, lambda fit: fit.baseline == "kernel")
