"""Negative binomial regression of each unit's number of events over its time at risk."""

from typing import Any

from recurreg.core.inference import choose_cov_type
from recurreg.core.parametric import ParametricModel
from recurreg.core.records import ModelData
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Counts, as_recur
from recurreg.errors import check_choice, check_keywords, check_whole
from recurreg.models.counts.estimation import estimate
from recurreg.models.counts.problem import CountProblem
from recurreg.models.counts.results import CountResults
from recurreg.seeded_runs import SeededRuns


class NegativeBinomial(ParametricModel):
    """Regression of the rate of events, for units that differ more than their covariates say.

    A unit's number of events has the mean ``m = time at risk * exp(Intercept + x @ beta + offset)``
    and the variance ``m + dispersion * m**2``. The time at risk is the sum of the lengths of the
    unit's rows, so it needs no offset, and it allows for late entry and for holes. The model is a
    constant rate with a gamma frailty, whose variance is the ``dispersion``. Covariates may
    therefore change within a unit.

    Parameters
    ----------
    endog : Recur or Counts
        The intervals with their events, or with their numbers of events.
    exog : array_like, optional
        Numeric covariates, with one row for each interval and no intercept.
    weights : array_like, optional
        Case weights, which must be the same in all the rows of a unit.
    missing : {"drop", "raise"}
        Whether a row with a blank covariate is left out with a warning, or refused.
    offset : array_like, optional
        A known term of the log rate. In a formula, write ``+ offset(column)``.
    cluster : array_like, optional
        Groups of units that depend on each other. In a formula, write ``+ cluster(column)``.

    See Also
    --------
    PanelCounts : Let the rate change with age, given counts at inspections.
    AndersenGill : Let the rate change with age, given the times of the events.

    Examples
    --------
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> fit = rr.NegativeBinomial.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
    >>> fit.params.round(2)
    Intercept         -5.83
    treat[T.rIFN-g]   -1.03
    dispersion         0.91
    dtype: float64
    """

    saved_as, command_name = "NegativeBinomial", "negative-binomial"
    _results_class, _saved_attributes = CountResults, ("frailty",)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        weights: Any = None,
        missing: str = "drop",
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(NegativeBinomial, unknown)
        self.frailty, rows = "gamma", endog if isinstance(endog, Counts) else as_recur(endog)
        covariates = as_covariates(exog, rows, missing, strata=None, offset=offset, cluster=cluster)
        super().__init__(CountProblem.of_totals(ModelData.of(rows, covariates, weights)))

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        maxiter: int = 100,
        **unknown: Any,
    ) -> CountResults:
        """Maximise the likelihood. If the counts are not overdispersed, the fit is Poisson's.

        Parameters
        ----------
        cov_type : {"nonrobust", "glm", "cluster", "bootstrap"}, optional
            How to estimate the covariance. ``"nonrobust"`` inverts the observed information of all
            the parameters, as SAS and statsmodels do. ``"glm"`` inverts the expected information
            with the dispersion held, as R's ``glm.nb`` does. ``"cluster"`` is the sandwich over
            units that R's ``sandwich`` gives for that fit, and ``"bootstrap"`` resamples units.
            The last two use the groups of any ``cluster()`` term. The default is ``"cluster"`` if
            the formula has such a term, and otherwise ``"nonrobust"``.
        n_boot : int
            The number of resamples in a bootstrap.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes for the bootstrap, or -1 for one on each core. It does not
            change the answer.
        progress : bool
            Show a progress bar for the bootstrap, on standard error.
        maxiter : int
            The largest number of Newton steps.

        Returns
        -------
        CountResults
            The fit, with its summary, rate ratios and mean counts.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an estimate is infinite, or the search did not converge. It names the column.
        """
        check_keywords(self.fit, unknown)
        check_choice("cov_type", cov_type, [None, "nonrobust", "glm", "cluster", "bootstrap"])
        check_whole("maxiter", maxiter, least=0)
        repeats, problem = SeededRuns.of(n_boot, seed, n_jobs, progress), self._problem
        cov_type = cov_type or choose_cov_type(None, problem.data)
        return self._results(estimate(problem, cov_type, repeats, maxiter))
