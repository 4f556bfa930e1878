"""The additive competing-risks model of Bordes, Dauxois and Joly."""

from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.inference import choose_cov_type
from recurreg.core.model import Model, flag
from recurreg.data.causes import Causes
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import RecurregError, check_choice, check_keywords, check_positive
from recurreg.models.competing_risks.estimation import estimate
from recurreg.models.competing_risks.problem import AdditiveProblem
from recurreg.models.competing_risks.results import CompetingRisksResults
from recurreg.seeded_runs import SeededRuns

_FLAGS = {
    "estimator": flag(["optimal", "plain"], None, "how unknown causes are used (default: optimal)"),
    "unknown": flag(str, "TEXT", "a spelling of an unknown cause", action="append"),
    "tau": flag(float, "TIME", "the end of the study"),
}


class AdditiveCompetingRisks(Model):
    """Regression for competing causes of failure, when some failures have no recorded cause.

    The hazard of cause j is::

        baseline_j(t) + x(t) @ beta_j

    with unspecified baselines, so a coefficient is in events per unit of time. Each stratum has
    its own baselines. A cause is recorded with the probability ``p_known``, whatever the cause, the
    time and the covariates. Most models are built with `from_formula`, which takes the same
    options.

    Parameters
    ----------
    endog : Surv or Recur
        The rows, with their ``cause=``. Without it there is a single cause, named ``event``.
    exog : array_like, optional
        Numeric covariates, with one row for each interval.
    estimator : {"optimal", "plain"}
        The plain estimator scales up the known events of each cause. The optimal one also draws
        on the events of unknown cause, which estimate the sum over the causes.
    unknown : value or list of values, optional
        Other spellings of an unknown cause than a blank, such as ``["NFF", "?"]``. Letter case
        does not matter.
    tau : float, optional
        The end of the study. Time and events after it are left out.
    weights : array_like, optional
        A case weight for each row. The model-based covariance reads them as frequencies. For
        sampling weights, fit with ``cov_type="cluster"``.
    missing : {"drop", "raise"}
        What to do about a row with a blank covariate. A dropped row is left out of the estimates
        with a warning, but its event still counts in its unit's history.
    strata : array_like, optional
        The stratum of each row. In a formula, write ``strata(column)`` instead.
    cluster : array_like, optional
        The cluster of each row, for robust errors. In a formula, write ``cluster(column)`` instead.

    Attributes
    ----------
    causes : pandas.Index
        The known causes, sorted.
    exog_names : list of str
        The names of the parameters, ``"<cause>:<column>"``, cause by cause.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.

    References
    ----------
    Bordes, L., Dauxois, J.-Y. and Joly, P. (2010). Semi- and non-parametric competing risks
    analysis of right censored data and failure cause missing completely at random. hal-00501865.

    Examples
    --------
    >>> import recurreg as rr
    >>> drives = rr.datasets.load("drives")
    >>> formula = "Surv(time, event, cause=mode) ~ 1"
    >>> round(rr.AdditiveCompetingRisks.from_formula(formula, drives).fit().p_known, 1)
    0.8
    """

    saved_as, command_name, flags = "AdditiveCompetingRisks", "competing-risks", _FLAGS
    _results_class, _saved_attributes = CompetingRisksResults, ("estimator", "tau", "causes")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        estimator: str = "optimal",
        unknown: Any = None,
        tau: float | None = None,
        weights: Any = None,
        missing: str = "drop",
        strata: Any = None,
        cluster: Any = None,
        **others: Any,
    ) -> None:
        check_keywords(AdditiveCompetingRisks, others)
        check_choice("estimator", estimator, ["optimal", "plain"])
        self.estimator, self.tau = estimator, None if tau is None else check_positive("tau", tau)
        rows = as_recur(endog)
        causes = Causes.of(rows, unknown)
        covariates = as_covariates(exog, rows, missing, strata=strata, offset=None, cluster=cluster)
        if covariates.offset is not None:
            raise RecurregError("An additive model takes no offset(). Make it a covariate.")
        name = type(self).__name__
        super().__init__(AdditiveProblem.of(name, rows, covariates, weights, causes, self.tau))
        self.causes = self._problem.causes

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        **others: Any,
    ) -> CompetingRisksResults:
        """Solve the estimating equations, which have a closed form.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            How to estimate the covariance: by the paper's martingale formula, by a sandwich over
            units, or by a bootstrap of units. The last two use the groups of any ``cluster()``
            term. The default is ``"cluster"`` if the formula has such a term, or any unit has
            several events. The estimates do not depend on it. A bootstrap covers only the
            coefficients, and the other errors then come from the sandwich.
        n_boot : int
            The number of bootstrap samples.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes for the bootstrap, or -1 for one on each core. It does not
            change the answer.
        progress : bool
            Show a progress bar for the bootstrap on standard error.

        Returns
        -------
        CompetingRisksResults
            The fit, with its summary, tests, curves and predictions.
        """
        check_keywords(self.fit, others)
        problem, repeats = self._problem, SeededRuns.of(n_boot, seed, n_jobs, progress)
        most_events = np.bincount(problem.data.units[problem.exposure.event]).max()
        if cov_type is None and most_events > 1 and self.n_units > 1:
            cov_type = "cluster"
        cov_type = choose_cov_type(cov_type, problem.data)
        return self._results(estimate(problem, self.estimator == "optimal", cov_type, repeats))

    def loglike(self, params: Any) -> float:
        """Compute minus the quadratic loss of Lin and Ying, which the plain estimates maximise.

        It is not a likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        values = self._as_params(params)
        return float((self.score(values) + self.score(0 * values)) @ values / 2)

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`, which is the plain estimating function.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        equations = self._problem.equations
        observed = equations.scores[: len(self.causes)] / equations.masking.p_known
        return (observed - self._by_cause(params) @ equations.scatter).ravel()

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`, which are constant.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        scatter = self._problem.equations.scatter
        return -np.kron(np.eye(len(self.causes)), scatter).astype(np.float64)

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """Compute the excess hazards, with a column for each cause.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        exog : array_like, optional
            Rows with the columns of the model's own `exog`. By default the model's rows are used.
        """
        rows = self.exog if exog is None else np.asarray(exog, dtype=np.float64)
        return rows @ self._by_cause(params).T

    def _by_cause(self, params: Any) -> Floats:
        return self._as_params(params).reshape(len(self.causes), len(self._info.covariate_names))
