"""The model behind every member of the family, given each row's ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Floats
from recurreg.data.covariates import Covariates
from recurreg.data.exposure import Exposure
from recurreg.data.recur import Recur
from recurreg.errors import (
    DataError,
    RecurregError,
    check_choice,
    check_whole,
    warn,
)
from recurreg.models.base import Model
from recurreg.numerics.newton import Maximum, Origin, maximise
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.rank import first_redundant, sampled_information
from recurreg.numerics.risk_sets import RiskSets, find_risk_sets


@dataclass(frozen=True)
class Estimate:
    """A maximum of the likelihood, with the covariance that was asked for."""

    maximum: Maximum
    covariance: Floats
    cov_type: str
    n_clusters: int | None
    problems: list[str]


class IntensityModel(Model):
    """An intensity ``exp(x @ params + offset) * baseline(age)`` with a free baseline.

    A member of the family says what its age is, and which columns it adds, in `_lay_out`.
    """

    _compared_rows = "the rows at risk at each event"

    def __init__(self, rows: Recur, covariates: Covariates, ties: str, weights: Any) -> None:
        check_choice("ties", ties, ["breslow", "efron"])
        self.ties = ties
        risk = self._set_up(rows, covariates, weights)
        self._likelihood = PartialLikelihood(
            risk, self.exog, self.weights, self._offset, efron=ties == "efron"
        )
        self._total_events = self._likelihood.total_events
        null = self._evaluate(np.zeros(len(self.exog_names)))
        self._null = Origin(null.loglike, null.score, self._full_rank_information(null))

    def _lay_out(self, rows: Recur) -> tuple[Mapping[str, Floats], Exposure]:
        """Give the model's own columns and the exposure, for all rows."""
        raise NotImplementedError

    def _set_up(self, rows: Recur, covariates: Covariates, weights: Any) -> RiskSets:
        """Build the design and risk sets. Returning frees the histories, lowering peak memory."""
        own_columns, exposure = self._lay_out(rows)
        super().__init__(rows, covariates, own_columns, weights)
        exposure = exposure.among(self._blanks.complete)
        if self.weights is not None:
            exposure = exposure.only(self.weights > 0)
        self.n_events = int(exposure.event.sum())
        self.n_units = self._count_groups(self._complete(rows.unit_number))
        self._require_events()
        strata = self._strata.codes if self._strata else None
        time = self._complete(rows.stop)
        return find_risk_sets(exposure.entry, exposure.exit, exposure.event, time, strata)

    def loglike(self, params: Any) -> float:
        """The log partial likelihood: the full one with the baseline profiled out."""
        return self._likelihood.at(self._as_params(params)).loglike

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`."""
        return self._evaluate(params).score

    def score_obs(self, params: Any) -> Floats:
        """Each row's share of `score`: its score residual, times its weight."""
        return self._evaluate(params).score_by_group(np.arange(self.nobs), self.nobs)

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`."""
        return -self._evaluate(params).information

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """The linear predictor of rows laid out like `exog`; by default its own, with offset."""
        if exog is not None:
            return np.asarray(exog, dtype=np.float64) @ self._as_params(params)
        return self.exog @ self._as_params(params) + (0 if self._offset is None else self._offset)

    def _evaluate(self, params: Any) -> Evaluation:
        evaluation = self._likelihood.at(self._as_params(params))
        if evaluation.loglike == -np.inf:
            raise RecurregError(
                "The hazards of the rows differ by a factor of more than 1e290 at these "
                "parameters. Choose values nearer 0, and check that any offset is a logarithm."
            )
        return evaluation

    def _estimate(
        self, cov_type: str | None, start_params: Any = None, maxiter: int = 100
    ) -> Estimate:
        check_choice("cov_type", cov_type, [None, "nonrobust", "cluster"])
        check_whole("maxiter", maxiter, least=0)
        start = None if start_params is None else self._evaluate(start_params).params
        clustered = cov_type == "cluster" or (cov_type is None and self._clusters is not None)
        maximum, last = maximise(
            self._likelihood.at, self._null, self._likelihood.total_events, start, maxiter
        )
        problems = self._convergence_problems(maximum, self.exog_names)
        for problem in problems:
            warn(problem, ConvergenceWarning)
        if not clustered:
            return Estimate(maximum, maximum.covariance, "nonrobust", None, problems)

        n_clusters = self._count_groups(self._cluster_numbers()[0])
        problems += self._cluster_problems(n_clusters)
        sandwich = maximum.covariance @ self._score_variance(last) @ maximum.covariance
        return Estimate(maximum, (sandwich + sandwich.T) / 2, "cluster", n_clusters, problems)

    def _fingerprint(self) -> Floats:
        """Summarise the risk sets."""
        likelihood = self._likelihood
        risk = likelihood.risk
        slots = (risk.n_slots if risk.past is None else risk.past) - risk.first
        exposure = np.average(slots, weights=likelihood.weights)
        is_efron = likelihood.efron is not None
        return np.array([self.nobs, risk.n_slots, likelihood.total_events, exposure, is_efron])

    def _score_variance(self, evaluation: Evaluation) -> Floats:
        """The variance of the score, taking only the clusters to be independent."""
        sums = evaluation.score_by_group(*self._cluster_numbers())
        return sums.T @ sums

    def _full_rank_information(self, null: Evaluation) -> Floats:
        """Give the information at zero, or an estimate of it; refuse a redundant column."""
        names = np.array(self.exog_names)
        self._refuse_overflow(names, self._likelihood.squares)
        if (sampled := sampled_information(null)) is not None:
            return sampled
        if found := first_redundant(null):
            raise DataError(self._redundancy(names[found[0]], list(names[found[1]])))
        return null.information
