"""The further looks at a fit's rows that its forecasts need."""

import warnings
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.core import cox
from recurreg.models.intensity.census import AtRisk, Census
from recurreg.models.intensity.estimation import IntensityFit, estimate
from recurreg.models.intensity.problem import IntensityProblem
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import Origin


class Fitted(Protocol):
    """A fit together with its rows, which are in memory or on Dask."""

    @property
    def fit(self) -> IntensityFit:
        """The estimates."""

    def census(self) -> Census:
        """Count the rows as they were recorded."""

    def refit(self, without_repeats: bool, has_gamma: bool) -> "Fitted":
        """Fit the model again, quietly. Raise a `DataError` if the rows cannot determine it."""

    def pooled_baselines(self, pools: Ints) -> list[Baseline]:
        """Estimate one baseline for each pool, given the pool of each fitted baseline."""

    def times_at_risk(self, level: float, keys: Ints) -> Floats:
        """Do as `AtRisk.times_at_risk` does, with the linear predictor less some `level`."""

    def events_by_number(self) -> Floats:
        """Give the events of each event number from 1 on, and in a second row those expected."""


@dataclass(frozen=True)
class FittedInMemory:
    """A `Fitted` whose rows are in memory. Its methods are described there."""

    fit: IntensityFit
    rows: AtRisk

    @classmethod
    def of(cls, fit: IntensityFit) -> Self:
        """Work out the ages of a fit's rows again."""
        problem, data = fit.problem, fit.data
        numbers = np.ones(len(data), dtype=np.int32)
        if fit.spec.uses_history:
            numbers = data.complete(problem.history().event_number)
        keys = fit.spec.baseline_keys(data.covariates.strata, numbers)
        return cls(fit, AtRisk(cox.in_use(data, problem.exposure()), numbers, data.weights, keys))

    def census(self) -> Census:
        """Count the rows."""
        return Census.of(self.rows)

    def refit(self, without_repeats: bool, has_gamma: bool) -> Self:
        """Fit the model without the repeats, or without gamma."""
        own, rows = self.fit, self.rows.without_repeats() if without_repeats else self.rows
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem = own.problem if has_gamma else own.problem.with_exponent(None)
            problem = _rearranged(problem, rows, own.index.codes)
            null = cox.evaluate(problem.likelihood, np.zeros(len(problem.likelihood.x)))
            cox.refuse_redundant(problem.data, null)
            cov_type = "nonrobust" if own.cov_type == "nonrobust" else "cluster"
            return type(self)(estimate(replace(problem, null=Origin.of(null)), cov_type), rows)

    def pooled_baselines(self, pools: Ints) -> list[Baseline]:
        """Estimate the baselines of some pools, for a frailty of 1."""
        fit = self.fit
        pooled = _rearranged(fit.problem, self.rows, pools[fit.index.codes])
        if fit.spec.frailty:
            return pooled.with_frailty().at(fit.coefficients, fit.frailty_variance).baselines()
        return estimate_baselines(cox.evaluate(pooled.likelihood, fit.coefficients))

    def times_at_risk(self, level: float, keys: Ints) -> Floats:
        """Add up the time observed for each baseline, times the relative risk."""
        log_risks = self.fit.data.linear_predictor(self.fit.coefficients) - level
        return self.rows.times_at_risk(log_risks, keys)

    def events_by_number(self) -> Floats:
        """Add up the events observed, and those expected."""
        at = self.fit.evaluation()
        numbers = self.rows.numbers[at.likelihood.risk.rows]
        return totals_by_number(numbers, at.likelihood.observed(), at.expected, self.fit.term.last)


def totals_by_number(numbers: Ints, observed: Floats, expected: Floats, last: int) -> Floats:
    """Add up the events of some rows, and those expected, for the event numbers up to `last`."""
    return np.array([total_by(numbers - 1, x, last) for x in (observed, np.maximum(expected, 0))])


def _rearranged(problem: IntensityProblem, rows: AtRisk, strata: Ints | None) -> IntensityProblem:
    """Pose the same problem with the risk sets of other `rows` and `strata`."""
    likelihood = cox.partial_likelihood(problem.data, rows.exposure, strata, problem.spec.ties)
    return replace(problem, likelihood=likelihood)
