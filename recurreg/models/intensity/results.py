"""Results of a proportional-intensity model: tests, baselines and predictions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurreg.errors import warn
from recurreg.models.intensity.model import Estimate, IntensityModel
from recurreg.models.nesting import require_nested
from recurreg.models.prediction import Profile
from recurreg.models.results import Results, chi_square_test
from recurreg.nonparametric.curves import as_ages, hazard_curve, stacked, warn_if_remote
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.newton import invert


class IntensityResults(Results):
    """A fitted proportional-intensity model."""

    model: IntensityModel

    def __init__(self, model: IntensityModel, estimate: Estimate) -> None:
        maximum = estimate.maximum
        super().__init__(model, maximum.params, estimate.covariance, maximum.loglike)
        self.cov_type, self.n_clusters = estimate.cov_type, estimate.n_clusters
        self.llnull = model._null.loglike
        self.converged = maximum.converged
        self.mle_retvals = {"converged": maximum.converged, "iterations": maximum.iterations}
        self._problems = estimate.problems

    def global_tests(self) -> pd.DataFrame:
        """Test that every parameter is zero.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` of the likelihood-ratio, Wald and score tests.
            After a clustered fit the last two are robust; the likelihood ratio never is.
        """
        null = self.model._evaluate(0 * self.params)
        is_robust = self.cov_type == "cluster"
        score_variance = self.model._score_variance(null) if is_robust else null.information
        statistics = {
            "Likelihood ratio": max(2 * (self.llf - self.llnull), 0.0),
            "Wald": self.params @ invert(self.cov_params(), 1e-300) @ self.params,
            "Score": null.score @ invert(score_variance, 1e-300) @ null.score,
        }
        tests = [chi_square_test(value, self.df_model) for value in statistics.values()]
        return pd.DataFrame(tests, list(statistics), ["statistic", "pvalue", "df"])

    def compare_lr_test(self, restricted: "IntensityResults") -> tuple[float, float, int]:
        """Test this model against a special case of it, by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit with fewer parameters to the same rows, with the same strata, weights and ties.

        Returns
        -------
        statistic, pvalue, df : float, float, int

        Raises
        ------
        RecurregError
            If the two likelihoods are not comparable, or the models are not nested.
        """
        df = self.df_model - restricted.df_model
        require_nested(self.model, restricted.model)
        if "cluster" in (self.cov_type, restricted.cov_type):
            warn("A likelihood-ratio test ignores clustering. Use wald_test for a robust test.")
        return chi_square_test(max(2 * (self.llf - restricted.llf), 0.0), df)

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Estimate the baseline cumulative hazard, with pointwise intervals.

        Parameters
        ----------
        times : array_like, optional
            Ages at which to evaluate it; by default, those at which it jumps.
        alpha : float
            The intervals have level ``1 - alpha``.
        centered : bool
            Evaluate at the mean of each column of ``model.exog``, as lifelines does, rather
            than at zero. The offset is zero either way.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by time, or by stratum and
            time. It is 0 before the first event and NaN past the oldest age observed.
        """
        x = self.model.exog.mean(axis=0) if centered else np.zeros(self.df_model)
        return self._curves(times, alpha, Profile(x))

    @cached_property
    def _baselines(self) -> list[Baseline]:
        return estimate_baselines(self.model._evaluate(self.params))

    def _curves(self, times: Any, alpha: float, at: Profile) -> pd.DataFrame:
        """The cumulative hazard of a profile, stacked by stratum if it names none."""
        strata = self.model._strata
        if strata is None or at.stratum is not None:
            return self._curve(self._baselines[at.stratum or 0], times, alpha, at)
        curves = [self._curve(baseline, times, alpha, at) for baseline in self._baselines]
        return stacked(curves, strata.labels)

    def _curve(self, baseline: Baseline, times: Any, alpha: float, at: Profile) -> pd.DataFrame:
        warn_if_remote((at.x - baseline.centre) @ self.params)
        ages = baseline.ages if times is None else as_ages(times)
        hazard = baseline.hazard(ages, self.params, at.x[None, :], np.array([at.offset]))[:, 0]
        error = baseline.relative_error(ages, self.cov_params(), at.x)
        return hazard_curve(ages, hazard, error, alpha)
