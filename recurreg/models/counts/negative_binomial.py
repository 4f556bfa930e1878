"""Negative binomial regression of each unit's number of events over its time at risk."""

from typing import Any

from recurreg.core.inference import choose_cov_type
from recurreg.core.parametric import ParametricModel
from recurreg.core.records import ModelData
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Counts, as_recur
from recurreg.errors import check_choice, check_keywords
from recurreg.models.counts.estimation import CountFit, estimate
from recurreg.models.counts.problem import CountProblem
from recurreg.models.counts.results import CountResults
from recurreg.seeded_runs import SeededRuns


class NegativeBinomial(ParametricModel[CountResults]):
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

    Notes
    -----
    `fit` maximises the likelihood, and returns `CountResults`. If the counts are not overdispersed,
    the fit is Poisson's.

    Its `cov_type` has four choices. ``"nonrobust"`` inverts the observed information of all the
    parameters, as SAS and statsmodels do. ``"glm"`` inverts the expected information with the
    dispersion held, as R's ``glm.nb`` does. ``"cluster"`` is the sandwich over units that R's
    ``sandwich`` gives for that fit, and ``"bootstrap"`` resamples units. The default is
    ``"cluster"`` if the formula has a ``cluster()`` term, and otherwise ``"nonrobust"``.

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

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> CountFit:
        check_choice("cov_type", cov_type, [None, "nonrobust", "glm", "cluster", "bootstrap"])
        cov_type = cov_type or choose_cov_type(None, self._problem.data)
        return estimate(self._problem, cov_type, repeats, maxiter)
