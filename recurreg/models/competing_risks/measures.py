"""The concordance, mean residual life and failure rate of a competing-risks fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from recurreg._base import Floats
from recurreg.core.concordance import Ranking
from recurreg.core.prediction import CovariateRow
from recurreg.core.records import ModelData
from recurreg.core.reliability import STEP_WINDOW, FailureRate, Life
from recurreg.data.causes import Causes
from recurreg.errors import warn
from recurreg.models.competing_risks import curves
from recurreg.models.competing_risks.estimation import AdditiveFit
from recurreg.models.competing_risks.problem import within_study
from recurreg.numerics.additive.hazards import Outcomes
from recurreg.numerics.residual_life import ResidualLife
from recurreg.numerics.time_grid import Reading


def ranking(fit: AdditiveFit, cause: Any, data: ModelData, is_fitted: bool) -> Ranking:
    """Rank rows by their excess hazard of one cause or of all. Other events count as censoring."""
    places, options = curves.cause_places(fit, cause), fit.info.options
    found = Ranking.in_service(data, fit.beta[places].sum(axis=0))
    exposure = within_study(found.exposure, options.get("tau"))
    if cause is not None and data.rows.cause is not None:
        given = Causes.of(data.rows, options.get("unknown"))
        is_own = np.append(pd.Index(given.labels) == fit.causes[places[0]], False)[given.codes]
        exposure = replace(exposure, event=exposure.event & is_own)
    return replace(found, exposure=exposure)


class _Unit:
    """The fitted hazards of one row, and the errors of weighted sums of their increments."""

    def __init__(self, fit: AdditiveFit, row: CovariateRow, is_hazard: bool) -> None:
        stratum = int(row.stratum or 0)
        hazards = curves.hazard_tables(fit)[stratum]
        unit = hazards.departure(row.x[None, :], np.zeros(1))
        cumulative = hazards.cumulative(fit.beta, unit)
        if causes := curves.negative_causes(fit, hazards, cumulative, hazards.times):
            curves.warn_of_negative_hazard(causes, "these covariates")
        self.times, self.outcomes = hazards.times, Outcomes(cumulative)
        self._error = None
        if fit.source is None:
            warn("Intervals for this measure need the rows. Save the fit with rows=True.")
        else:
            self._error = curves.error_of_sums(fit, stratum, unit, is_hazard)
        # A cell in which nobody is at risk adds nothing to the time that is watched.
        is_blind = np.diff(hazards.watched) < np.diff(hazards.times) / 2
        self.unwatched = np.column_stack([self.times[:-1], self.times[1:]])[is_blind]

    def error(self, weights: Floats) -> float:
        """Give the standard error of the sum, for `weights` by cause and cell."""
        if self._error is None:
            return np.nan
        return self._error(np.broadcast_to(weights, self.outcomes.hazard.shape))

    def shares_within(self, start: float, stop: float) -> Floats:
        """Give the share of each cell that lies in a period. One from 0 takes in the instant 0."""
        read, cells = Reading.of(self.times, np.array([start, stop])), np.arange(len(self.times))
        before, after = np.clip((read.cells[0] + read.share)[:, None] + 1 - cells, 0, 1)
        return after - before * (start > 0)


def life(fit: AdditiveFit, row: CovariateRow) -> Life:
    """Describe the time to the first event of any cause."""
    unit = _Unit(fit, row, is_hazard=False)
    times, survival = unit.times, unit.outcomes.survival
    areas = cumulative_trapezoid(survival, times, initial=0)

    def at(ages: Floats) -> tuple[Floats, Floats]:
        """Give the survival to some ages, and the area under it so far."""
        read = Reading.of(times, ages)
        cell, level = read.cells[0], read(survival)
        area = areas[cell] + (ages - times[cell]) * (survival[cell] + level) / 2
        return np.where(ages > 0, level, 1), area

    def residual(ages: Floats, limit: float) -> ResidualLife:
        (levels, so_far), (last, whole) = at(ages), at(np.array([limit]))
        # A rise in any hazard takes away a share of the area that lies beyond it.
        losses = np.maximum(whole - areas, 0) * unit.outcomes.leverage
        errors = [unit.error(losses * unit.shares_within(age, limit)) for age in ages]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = ResidualLife((whole - so_far) / levels, errors / levels, last / levels)
        return found.outside(unit.unwatched, ages, limit)

    return Life(residual, float(times[-1]), float(times[-1]))


def rate(fit: AdditiveFit, cause: Any, row: CovariateRow) -> FailureRate:
    """Read the rate of one cause, or of all, off the cumulative hazards."""
    unit = _Unit(fit, row, is_hazard=True)
    is_counted = np.isin(np.arange(len(fit.causes)), curves.cause_places(fit, cause))
    rises, (low, high) = np.diff(is_counted @ unit.outcomes.hazard, prepend=0), unit.unwatched.T

    def over(start: float, stop: float) -> tuple[float, float]:
        if ((start < high) & (low < stop)).any():
            return np.nan, np.nan
        weights = unit.shares_within(start, stop) / (stop - start)
        return float(weights @ rises), unit.error(np.outer(is_counted, weights))

    def mean_rate(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        mean, error = np.transpose([*map(over, starts, stops)])
        return mean, error

    return FailureRate.with_errors(mean_rate, STEP_WINDOW, float(unit.times[-1]))
