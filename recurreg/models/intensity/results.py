"""Results of a proportional-intensity model: tests, baselines and predictions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurreg.errors import warn
from recurreg.models.curves import as_ages, hazard_curve
from recurreg.models.intensity.model import Estimate, IntensityModel
from recurreg.models.intensity.nesting import require_nested
from recurreg.models.intensity.prediction import Profile
from recurreg.models.results import Results, chi_square_test
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.newton import invert


class IntensityResults(Results):
    """A fitted proportional-intensity model."""

    model: IntensityModel

    def __init__(self, model: IntensityModel, estimate: Estimate) -> None:
        maximum = estimate.maximum
        super().__init__(model, maximum.params, estimate.covariance, maximum.loglike)
        self.cov_type, self.n_clusters = estimate.cov_type, estimate.n_clusters
        self.n_units, self.n_events = model.n_units, model.n_events
        self.llnull = model._null.loglike
        self.converged = maximum.converged
        self.mle_retvals = {"converged": maximum.converged, "iterations": maximum.iterations}
        self._problems = estimate.problems

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the sample size."""
        return self.df_model * float(np.log(self.n_events)) - 2 * self.llf

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiate the parameters and their Wald intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by parameter.
        """
        with np.errstate(over="ignore"):
            ratios = np.exp(np.column_stack([self.params, self.conf_int(alpha)]))
        return pd.DataFrame(ratios, self.model.exog_names, ["estimate", "lower", "upper"])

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
        stacked = pd.concat(curves)
        labels = strata.labels.repeat([len(curve) for curve in curves])
        return stacked.set_axis(pd.MultiIndex.from_arrays([labels, stacked.index]))

    def _curve(self, baseline: Baseline, times: Any, alpha: float, at: Profile) -> pd.DataFrame:
        if abs((at.x - baseline.centre) @ self.params) > 600:  # exp overflows near 709
            warn(
                "This curve is for covariates so far from the data that the hazard is 0 or "
                "infinite. Choose values nearer the data (centered=True, at=), or centre them."
            )
        ages = baseline.ages if times is None else as_ages(times)
        hazard = baseline.hazard(ages, self.params, at.x[None, :], np.array([at.offset]))[:, 0]
        error = baseline.relative_error(ages, self.cov_params(), at.x)
        return hazard_curve(ages, hazard, error, alpha)
