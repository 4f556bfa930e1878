"""The estimates of a virtual-age fit, their covariance and their intervals."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import check_alpha, check_choice, warn
from recurreg.models.results import Results, boundary_test, chi_square_test
from recurreg.models.virtual_age.bootstrap import Bootstrap
from recurreg.models.virtual_age.findings import examine
from recurreg.models.virtual_age.profiles import Profiles
from recurreg.models.virtual_age.ridge import Ridge, sandwich
from recurreg.numerics.newton import invert
from recurreg.numerics.virtual_age.surface import Estimator
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge

_Z = 1.959963984540054
#: A profile is far from a parabola when an arm of its interval is this share off Wald's.
_UNEVEN = 0.3


class Estimates(Results):
    """The part of the results that the others build on."""

    model: "VirtualAge"

    def __init__(
        self,
        model: "VirtualAge",
        surface: Estimator,
        cov_type: str | None,
        repeats: SeededRuns,
        maxiter: int,
    ) -> None:
        self._surface, self._parameters, self._repeats = surface, model._parameters, repeats
        self._profiled: dict[tuple[int, float], tuple[float, float]] = {}
        #: That of a kernel baseline, whether given or cross-validated.
        self.bandwidth: float | None = getattr(surface, "bandwidth", None)
        self._has_pm = bool(model._rows.pm is not None and model._rows.pm.any())
        peaks = surface.peaks(model._held)
        self._best = best = peaks[0]
        super().__init__(model, self._parameters.pack(best)[0], None, best.loglike)
        del self.normalized_cov_params  # it is computed when first asked for

        self._profiles = Profiles(surface, self._parameters, best)
        self._findings = findings = examine(model, surface, peaks, maxiter)
        self.on_boundary, self.undetermined = findings.on_boundary, findings.undetermined
        self.converged: bool = findings.converged
        self.mle_retvals = {"converged": self.converged, "iterations": surface.n_visited}
        self._problems = list(findings.problems)
        for problem in findings.problems:
            warn(problem, ConvergenceWarning)

        default = "nonrobust" if model._clusters is None else "cluster"
        self.cov_type = "bootstrap" if model._method.is_kernel else cov_type or default
        self.n_clusters, self._bootstrap = None, None
        if self.cov_type == "cluster":
            self.n_clusters = model._count_groups(model._cluster_numbers()[0])
            self._problems += model._cluster_problems(self.n_clusters)
        if self.cov_type == "bootstrap":
            self._bootstrap = Bootstrap(model, repeats)
            if cov_type == "bootstrap":
                self._bootstrap.run()

    @property
    def theta(self) -> float:
        """The share of the age that a repair removes, whether estimated or held."""
        return float(self._best.effects[0])

    @property
    def theta_pm(self) -> float | None:
        """The same for a preventive action; None if the rows have none."""
        return float(self._best.effects[1]) if self._has_pm else None

    @property
    def aic(self) -> float:
        """Akaike's information criterion. The kernel baseline has none."""
        self._require_likelihood()
        return super().aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the sample size."""
        self._require_likelihood()
        return super().bic

    @cached_property
    def normalized_cov_params(self) -> Floats:
        """The covariance of the parameters."""
        if self._bootstrap:
            return self._widened(self._bootstrap.covariance())
        slopes = self._parameters.pack(self._best)[1]
        with np.errstate(over="ignore", invalid="ignore"):
            return slopes @ self._inner_covariance @ slopes.T

    @cached_property
    def pvalues(self) -> Floats:
        """Two-sided Wald p-values, but likelihood-ratio ones for the effects and the variance."""
        pvalues = 2 * stats.norm.sf(np.abs(self.tvalues))
        if self.cov_type == "nonrobust":
            for place in np.flatnonzero(self._is_bounded & (self._parameters.low <= 0)).tolist():
                pvalues[place] = self._ratio_test(place, 0.0)[1]
        return pvalues

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Floats:
        """Give an interval for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {None, "wald", "profile"}
            By default the effects and the frailty variance get profile-likelihood intervals. So do
            a Weibull's shape and a log-linear baseline's slope, if the profile of an effect is far
            from a parabola. The rest get Wald's, as all do in a clustered fit, and a bootstrap gets
            its percentiles. Wald's are on the log scale for a shape and a scale, and are cut off
            at any boundary.

        Returns
        -------
        DataFrame
            The two ends, by parameter. One that is `on_boundary` or `undetermined` gets its
            profile interval under any method, or under a bootstrap at least that.
        """
        check_alpha(alpha)
        check_choice("method", method, [None, "wald", "profile"])
        profiled = self._is_irregular.copy()
        if method == "profile":
            self._require_likelihood()
            if self.cov_type != "nonrobust":
                warn("A profile interval ignores clustering, and the bootstrap. Leave method= out.")
            profiled[:] = True
        elif method is None and self.cov_type == "nonrobust":
            profiled |= self._is_profiled

        bootstrap = self._bootstrap if method is None else None
        ends = bootstrap.interval(alpha) if bootstrap else self._wald(alpha)
        for place in np.flatnonzero(profiled).tolist():
            low, high = self._profile_interval(place, alpha, self.bse[place])
            if bootstrap:
                low, high = min(low, ends[place, 0]), max(high, ends[place, 1])
            ends[place] = low, high
        return ends

    def _leading_intervals(self, alpha: float) -> Floats:
        """Do as `conf_int` for the effects and the covariates, and spare the others' profiles."""
        ends = self._wald(alpha)[: self._parameters.beta.stop]
        for place in range(self._parameters.effects.stop):
            if self.cov_type == "nonrobust" or self._is_irregular[place]:
                ends[place] = self._profile_interval(place, alpha, self.bse[place])
        return ends

    def _require_likelihood(self) -> None:
        if self.model.baseline == "kernel":
            _ = self._parameters.likelihood

    def _ratio_test(self, place: int, value: float) -> tuple[float, float]:
        """Test one value of a parameter, allowing for a boundary if the value is on one."""
        is_bound = value in (self._parameters.low[place], self._parameters.high[place])
        test = boundary_test if is_bound else chi_square_test
        return test(self._profiles.statistic(place, value), 1)[:2]

    def _profile_interval(self, place: int, alpha: float, error: float) -> tuple[float, float]:
        if (place, alpha) not in self._profiled:
            self._profiled[place, alpha] = self._profiles.interval(place, alpha, error)
        return self._profiled[place, alpha]

    @property
    def _is_bounded(self) -> Bools:
        return np.isfinite(self._parameters.low)

    @property
    def _is_profiled(self) -> Bools:
        """The parameters whose default interval is the profile's, if errors are model-based."""
        return self._is_bounded | (self._sets_ageing & self._has_curved_ridge)

    @property
    def _sets_ageing(self) -> Bools:
        """The shapes of Weibull baselines, and the slopes of log-linear ones."""
        names, own = self._parameters.names, self._parameters.baseline
        flags = np.zeros(len(names), dtype=bool)
        flags[own] = [name.startswith(("shape", "slope")) for name in names[own]]
        return flags

    @cached_property
    def _has_curved_ridge(self) -> bool:
        """Whether a shape or a slope follows an effect too unevenly for Wald's interval."""
        if not self._sets_ageing.any() or self.cov_type != "nonrobust":
            return False
        if self._is_irregular[self._parameters.effects].any():
            return True
        for place in range(self._parameters.effects.stop):
            ends = np.array(self._profile_interval(place, 0.05, self.bse[place]))
            if (abs(abs(ends - self.params[place]) / (_Z * self.bse[place]) - 1) > _UNEVEN).any():
                return True
        return False

    @property
    def _is_irregular(self) -> Bools:
        """The parameters whose curvature says nothing of their error."""
        return np.isin(self._parameters.names, [*self.on_boundary, *self.undetermined])

    def _wald(self, alpha: float) -> Floats:
        parameters, margins = self._parameters, stats.norm.isf(alpha / 2) * self.bse[:, None]
        margins, estimates = margins * [-1, 1], self.params[:, None]
        with np.errstate(all="ignore"):
            on_log_scale = estimates * np.exp(margins / estimates)
        ends = np.where(parameters.is_positive[:, None], on_log_scale, estimates + margins)
        return np.clip(ends, parameters.low[:, None], parameters.high[:, None])

    @cached_property
    def _stand_in_errors(self) -> Floats:
        """For each irregular parameter, the error that would reach as far as its profile does."""
        places = np.flatnonzero(self._is_irregular).tolist()
        ends = np.array([self._profile_interval(place, 0.05, 1.0) for place in places])
        return np.abs(ends.reshape(-1, 2) - self.params[places, None]).max(axis=1) / _Z

    def _widened(self, covariance: Floats) -> Floats:
        """Resamples can all land on one boundary, which does not make it certain."""
        variances = np.diag(covariance).copy()
        variances[self._is_irregular] = np.maximum(
            variances[self._is_irregular], self._stand_in_errors**2
        )
        np.fill_diagonal(covariance, variances)
        return covariance

    @cached_property
    def _ridge(self) -> Ridge:
        return Ridge.trace(self.model._surface(), self._parameters, self._best, self._clusters)

    @property
    def _clusters(self) -> Ints | None:
        return self.model._sample_clusters() if self.cov_type == "cluster" else None

    @cached_property
    def _information(self) -> Floats:
        return self._parameters.inner_information(self._best)

    @cached_property
    def _regular_covariance(self) -> Floats:
        """Invert the information of the regular parameters, with the others held."""
        regular = np.ix_(~self._is_irregular, ~self._is_irregular)
        covariance = np.zeros_like(self._information)
        covariance[regular] = invert(self._information[regular], floor=1e-100)
        return covariance

    @cached_property
    def _inner_covariance(self) -> Floats:
        """Add what the irregular parameters pass on to the covariance of the regular ones."""
        parameters, odd = self._parameters, self._is_irregular
        if odd[parameters.effects].any():  # the others follow an effect along a curve
            covariance, scales = self._ridge.spread(parameters.inner(self._best)), np.ones(len(odd))
            scales[odd] = self._stand_in_errors / np.sqrt(np.diag(covariance)[odd].clip(1e-300))
            return covariance * np.outer(scales, scales)
        covariance = self._regular_covariance
        # How all parameters move with a frailty variance of 0, per standard error of it.
        moves = (np.eye(len(odd)) - covariance @ self._information)[:, odd] * self._stand_in_errors
        if (clusters := self._clusters) is not None:
            scores = parameters.evaluate(self._best).score_by_row(parameters.free)
            covariance = sandwich(covariance, scores, clusters)
        return covariance + moves @ moves.T
