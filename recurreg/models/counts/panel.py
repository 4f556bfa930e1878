"""Regression of the numbers of events that are found at inspections."""

from typing import Any

from recurreg.core.inference import choose_cov_type
from recurreg.core.model import flag
from recurreg.core.parametric import ParametricModel
from recurreg.core.records import Fit, ModelData
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_counts
from recurreg.errors import RecurregError, check_choice, check_keywords
from recurreg.models.counts.estimation import estimate, estimate_steps
from recurreg.models.counts.problem import CountProblem
from recurreg.models.counts.results import CountResults
from recurreg.seeded_runs import SeededRuns

#: With fewer units than this, a sandwich is too noisy to be the default.
_FEWEST_UNITS = 10
_BASELINES = ["weibull", "step"]


class PanelCounts(ParametricModel[CountResults]):
    """Regression for events whose times are known only to lie between two inspections.

    The mean number of events from age s to age t is ``(L(t) - L(s)) * exp(x @ beta + offset)``.
    When a unit is inspected must not depend on its events. With one unit and no covariates, this is
    the Crow-AMSAA model for grouped data.

    Parameters
    ----------
    endog : Counts
        The intervals with their counts; or a table or matrix of start, stop, count and id.
    exog : array_like, optional
        Numeric covariates, with one row for each interval and no intercept.
    baseline : {"weibull", "step"}
        ``"weibull"`` is the power law ``L(t) = (t / scale) ** shape``, fitted by maximum
        likelihood. It allows late entry, holes, and covariates that change. ``"step"`` lets L be
        any non-decreasing function, and maximises the pseudo-likelihood of the counts since age 0.
        It needs each unit to be counted from age 0, without holes and with fixed covariates.
    frailty : {None, "gamma"}
        Give each unit an unseen factor of mean 1, which all its rows share. It needs the power law.
    weights : array_like, optional
        Case weights. With a frailty, they must be the same in all the rows of a unit.
    missing : {"drop", "raise"}
        Whether a row with a blank covariate is left out with a warning, or refused.
    offset : array_like, optional
        A known term of the log rate. In a formula, write ``+ offset(column)``.
    cluster : array_like, optional
        Groups of units that depend on each other. In a formula, write ``+ cluster(column)``.

    See Also
    --------
    Counts : The left-hand side of the formula.
    NegativeBinomial : Take the rate to be constant.

    Notes
    -----
    `fit` maximises the likelihood, or for a step baseline the pseudo-likelihood, and returns
    `CountResults`.

    Its `cov_type` is ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``. A ``cluster()`` term makes
    ``"cluster"`` the default. Otherwise the default is ``"nonrobust"`` for a power law that has a
    frailty or fewer than 10 units, and ``"cluster"`` for the rest. A step baseline has no
    ``"nonrobust"`` errors. The sandwich has no small-sample correction.

    Examples
    --------
    >>> import recurreg as rr
    >>> test = {"start": [0, 200, 400, 600, 900], "stop": [200, 400, 600, 900, 3000]}
    >>> test["failures"] = [20, 13, 5, 8, 7]
    >>> fit = rr.PanelCounts.from_formula("Counts(start, stop, failures, 1) ~ 1", test).fit()
    >>> fit.params.round(3)
    shape    0.303
    scale    0.006
    dtype: float64
    """

    saved_as, command_name = "PanelCounts", "panel-counts"
    flags = {"baseline": flag(_BASELINES, None, "the mean function (default: weibull)")}  # noqa: RUF012
    _results_class, _saved_attributes = CountResults, ("baseline", "frailty")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: str = "weibull",
        frailty: str | None = None,
        weights: Any = None,
        missing: str = "drop",
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(PanelCounts, unknown)
        check_choice("baseline", baseline, _BASELINES)
        check_choice("frailty", frailty, [None, "gamma"])
        if frailty and baseline == "step":
            raise RecurregError(
                "A frailty needs a full likelihood, which baseline='step' lacks. Its errors allow "
                "for differences between units anyway. Leave frailty= out, or use 'weibull'."
            )
        self.baseline, self.frailty, rows = baseline, frailty, as_counts(endog)
        covariates = as_covariates(exog, rows, missing, strata=None, offset=offset, cluster=cluster)
        data = ModelData.of(rows, covariates, weights)
        super().__init__(CountProblem.of_inspections(data, frailty, baseline == "step"))

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> Fit[Any]:
        is_step = self.baseline == "step"
        has_many = self.n_units >= max(_FEWEST_UNITS, 2 * len(self.exog_names))
        if cov_type is None and (is_step or (has_many and not self.frailty)):
            cov_type = "cluster"
        cov_type = choose_cov_type(cov_type, self._problem.data)
        if is_step and cov_type == "nonrobust":
            raise RecurregError(
                "baseline='step' counts each event again at every later inspection, so "
                "cov_type='nonrobust' would be far too small. Use 'cluster' or 'bootstrap'."
            )
        estimator = estimate_steps if is_step else estimate
        return estimator(self._problem, cov_type, repeats, maxiter)
