"""The estimates of a proportional-intensity fit, their intervals and their tests."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.errors import RecurregError, check_choice, warn
from recurreg.models.intensity.estimation import Estimate
from recurreg.models.nesting import require_nested
from recurreg.models.results import Results, boundary_test, chi_square_test
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.newton import crossing, invert
from recurreg.numerics.partial_likelihood import Evaluation

if TYPE_CHECKING:
    from recurreg.models.intensity.model import IntensityModel


class Estimates(Results):
    """The part of the results that the others build on."""

    model: "IntensityModel"
    converged: bool

    def __init__(self, model: "IntensityModel", estimate: Estimate) -> None:
        self._plain, self._point = plain, point = estimate.plain, estimate.frailty
        params = plain.params if point is None else np.append(point.params, point.variance)
        super().__init__(model, params, estimate.covariance, (point or plain).loglike)
        self.cov_type, self.n_clusters = estimate.cov_type, estimate.n_clusters
        self.llnull, self._problems = model._null.loglike, estimate.problems
        self.converged = plain.converged and not (point and point.variance >= LARGEST_VARIANCE)
        self.mle_retvals = {"converged": self.converged, "iterations": plain.iterations}
        self._profiled: dict[float, tuple[float, float]] = {}
        self.on_boundary = ["frailty_variance"] if point and not point.variance else []
        if self.on_boundary:  # the curvature says nothing there; the profile does
            error = self._variance_interval(0.05)[1] / stats.norm.isf(0.025)
            self.normalized_cov_params[-1, -1] = max(error**2, estimate.covariance[-1, -1])

    @property
    def rho(self) -> float:
        """The repair effect, ``exp(gamma)``. `hazard_ratios` has its interval."""
        if self.model._wear.names != ["gamma"]:
            raise RecurregError("The model has no single gamma. See hazard_ratios().")
        return float(np.exp(self.params[0]))

    @property
    def frailties(self) -> pd.Series:
        """Each unit's posterior mean frailty, by id. Above 1, it fails more than its like."""
        self._require_frailty()
        ids = self.model._rows.ids.rename("id")
        assert self._point
        return pd.Series(self._point.frailties, ids, name="frailty")

    def rank_units(self, alpha: float = 0.05) -> pd.DataFrame:
        """List the units from the most to the least prone to fail, given their covariates.

        Parameters
        ----------
        alpha : float
            The posterior intervals have level ``1 - alpha``, with the parameters taken as known.

        Returns
        -------
        DataFrame
            ``events``, those ``expected`` of an average unit, and the ``frailty`` with its
            ``lower`` and ``upper`` ends, by id.
        """
        table, variance = self.frailties.to_frame(), max(self.params[-1], 1e-12)
        assert self._point
        table.insert(0, "events", events := self.model._shared.gamma.events.astype(int))
        table.insert(1, "expected", self._point.expected)
        posterior = stats.gamma(
            1 / variance + events, scale=1 / (1 / variance + self._point.expected)
        )
        table["lower"], table["upper"] = posterior.interval(1 - alpha)
        return table.sort_values("frailty", ascending=False, kind="stable")

    def frailty_test(self) -> tuple[float, float]:
        """Test that the frailty variance is 0, by a likelihood ratio that allows for the boundary.

        Returns
        -------
        statistic, pvalue : float
        """
        self._require_frailty()
        return boundary_test(max(2 * (self.llf - self._llf_without_frailty), 0.0), 1)[:2]

    @cached_property
    def pvalues(self) -> Floats:
        """Wald's p-values; but for the frailty variance, that of `frailty_test`."""
        pvalues = 2 * stats.norm.sf(np.abs(self.tvalues))
        if self.model.frailty:
            pvalues[-1] = self.frailty_test()[1]
        return pvalues

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Floats:
        """Give an interval for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {None, "wald"}
            All are Wald's, except that by default the frailty variance of a fit with model-based
            errors gets a profile-likelihood interval.

        Returns
        -------
        DataFrame
            The two ends, by parameter.
        """
        check_choice("method", method, [None, "wald"])
        ends = super().conf_int(alpha)
        if self.model.frailty:
            is_profiled = method is None and self.cov_type == "nonrobust"
            ends[-1] = self._variance_interval(alpha) if is_profiled else np.maximum(ends[-1], 0)
        return ends

    def global_tests(self) -> pd.DataFrame:
        """Test that every coefficient is zero.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` of the likelihood-ratio, Wald and score tests.
            After a clustered fit the last two are robust; the likelihood ratio never is. With a
            frailty there is no score test, and the variance is estimated under both hypotheses.
        """
        return self._global_tests.copy()

    @cached_property
    def _global_tests(self) -> pd.DataFrame:
        model, size = self.model, len(self._coefficients)
        tests: dict[str, Any] = {}
        if size:
            inverse = invert(self.cov_params()[:size, :size], 1e-300)
            tests["Likelihood ratio"] = max(2 * (self.llf - self._null_llf()), 0.0)
            tests["Wald"] = self._coefficients @ inverse @ self._coefficients
        if size and not model.frailty:
            null = model._evaluate(np.zeros(size))
            is_robust = self.cov_type != "nonrobust"
            variance = model._score_variance(null) if is_robust else null.information
            tests["Score"] = null.score @ invert(variance, 1e-300) @ null.score
        rows = [chi_square_test(value, size) for value in tests.values()]
        return pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df"])

    def compare_lr_test(self, restricted: "Estimates") -> tuple[float, float, int]:
        """Test this model against a special case of it, by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit with fewer parameters to the same rows, with the same strata, weights and ties.

        Returns
        -------
        statistic, pvalue, df : float, float, int
            If only this model has a frailty, the p-value allows for the boundary.

        Raises
        ------
        RecurregError
            If the two likelihoods are not comparable, or the models are not nested.
        """
        df = self.df_model - restricted.df_model
        require_nested(self.model, restricted.model)
        if {self.cov_type, restricted.cov_type} != {"nonrobust"}:
            warn("A likelihood-ratio test ignores clustering. Use wald_test for a robust test.")
        test = chi_square_test if self.model.frailty == restricted.model.frailty else boundary_test
        return test(max(2 * (self.llf - restricted.llf), 0.0), df)

    @property
    def _coefficients(self) -> Floats:
        return self.params[: self.df_model - bool(self.model.frailty)]

    @cached_property
    def _llf_without_frailty(self) -> float:
        return self._plain.loglike

    def _evaluation(self) -> Evaluation:
        """Evaluate the partial likelihood at the fit, with any frailties as offsets."""
        return self._point.cox if self._point else self.model._evaluate(self.params)

    def _null_llf(self) -> float:
        if not self.model.frailty:
            return self.llnull
        return self.model._shared.maximise(0 * self._coefficients, None).loglike

    def _require_frailty(self) -> None:
        if not self.model.frailty:
            raise RecurregError("The model has no frailty. Fit it with frailty='gamma'.")

    def _variance_interval(self, alpha: float) -> tuple[float, float]:
        if alpha in self._profiled:
            return self._profiled[alpha]
        point, level = self._point, self.llf - stats.chi2.isf(alpha, 1) / 2
        assert point

        def height(variance: float) -> float:
            if not variance:
                return self._plain.loglike
            return point.with_variance(variance).climb(self._plain.covariance, 1e-12).loglike

        step = 2 * np.sqrt(self.cov_params()[-1, -1]) if point.variance else 0.05
        upward = np.minimum(point.variance + step * 2.0 ** np.arange(30), LARGEST_VARIANCE)
        downward = [max(point.variance - step, 0.0), 0.0]
        low, high = (crossing(height, level, point.variance, way) for way in (downward, upward))
        self._profiled[alpha] = low, high
        return low, high
