"""A whole model family in one file: Poisson regression with a constant baseline rate."""

import numpy as np
import statsmodels.api as sm

from recurreg.core.checks import require_events
from recurreg.core.inference import choose_cov_type, count_clusters, sandwich
from recurreg.core.model import Model, flag
from recurreg.core.records import Fit, ModelData, ModelInfo, Problem
from recurreg.core.results import Results
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import RecurregError, check_choice


def estimate(problem, cov_type, per):
    """Fit the rate, counted in events for each `per` units of time."""
    data = problem.data
    event, time = data.complete(data.rows.event), data.complete(data.rows.stop - data.rows.start)
    time = np.maximum(time, 1e-12)  # a second event at one time has a row of no length
    x = np.column_stack([data.exog, np.ones(len(data))])
    offset = np.log(time / per) + data.linear_predictor(np.zeros(data.exog.shape[1]))
    glm = sm.GLM(1.0 * event, x, sm.families.Poisson(), offset=offset).fit()
    covariance, n_clusters, problems = glm.cov_params(), None, []
    if cov_type == "cluster":
        n_clusters = count_clusters(data, len(glm.params), problems)
        covariance = sandwich(covariance, x.T * glm.resid_response, data.cluster_numbers()[0])
    return Fit(
        info=problem.info,
        source=problem,
        params=glm.params,
        covariance=covariance,
        cov_type=cov_type,
        n_clusters=n_clusters,
        loglike=float(glm.llf - np.log(time[event]).sum()),
        problems=problems,
    )


class PoissonResults(Results):
    """A fitted `Poisson` model."""

    @property
    def rate(self):
        """The baseline rate of events."""
        return float(np.exp(self._fit.params[-1]))


class Poisson(Model):
    """A unit's intensity is ``exp(x @ beta + offset + log_rate) / per``, whatever its age."""

    saved_as, command_name = "Poisson", "poisson"
    flags = {"per": flag(float, "TIME", "the time in which the rate is counted (default: 1)")}  # noqa: RUF012
    _results_class, _saved_attributes = PoissonResults, ("per",)

    def __init__(self, endog, exog=None, *, per=1.0, missing="drop"):
        self.per, rows = per, as_recur(endog)
        covariates = as_covariates(exog, rows, missing, strata=None, offset=None, cluster=None)
        if covariates.strata:
            raise RecurregError("Poisson has no strata. Make that column a covariate.")
        data = ModelData.of(rows, covariates, weights=None)
        require_events(data, event := data.complete(rows.event))
        info = ModelInfo.of(type(self).__name__, data, [*data.column_names, "log_rate"], event)
        super().__init__(Problem(data, info, notes=[]))

    def fit(self, cov_type=None):
        """Maximise the likelihood."""
        check_choice("cov_type", cov_type, [None, "nonrobust", "cluster"])
        cov_type = choose_cov_type(cov_type, self._problem.data)
        return self._results(estimate(self._problem, cov_type, self.per))
