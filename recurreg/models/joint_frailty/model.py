"""The joint frailty model of recurrent events and death."""

from typing import Any, ClassVar

import numpy as np
from statsmodels.tools.numdiff import approx_fprime

from recurreg._base import Floats
from recurreg.core.inference import choose_cov_type
from recurreg.core.model import flag
from recurreg.core.resampling_model import ResamplingModel
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import RecurregError, check_keywords
from recurreg.models.joint_frailty.estimation import JointFit, estimate, point_at, reported_score
from recurreg.models.joint_frailty.problem import JointProblem
from recurreg.models.joint_frailty.results import JointFrailtyResults
from recurreg.numerics.terminal.joint_likelihood import JointPoint, Profile
from recurreg.numerics.terminal.joint_search import with_best_jumps
from recurreg.seeded_runs import SeededRuns


class JointFrailty(ResamplingModel[JointFrailtyResults]):
    """A model of recurrent events and death together, which a gamma frailty links.

    A living unit has events at the rate ``z * exp(x @ beta + offset) * r(t)``, and dies with the
    hazard ``z**alpha * exp(x @ gamma) * h(t)``, where t is its time in service. Its frailty z is
    unseen, and has a gamma distribution of mean 1. If alpha is above 0, the units that fail most
    often also die soonest. This is the model of Liu, Wolfe and Huang (2004).

    Covariates may change, and units may enter late, but a unit's rows may have no hole.

    Parameters
    ----------
    endog : Recur
        The rows, with their deaths: ``Recur(start, stop, event, id, terminal=death)``.
    exog : array_like or DataFrame, optional
        The covariates, with no intercept. Each has a coefficient in both rates.
    baseline : {"step", "weibull"}
        The form of both baselines. A step function jumps at each observed time, as in Cox's model.
        A Weibull's cumulative rate is ``(t / scale)**shape``.
    alpha : float, optional
        Hold the power at this value, from -10 to 10. By default it is estimated. At 1, both rates
        share the frailty alike. At 0, death is unrelated to the events.
    weights : array_like or str, optional
        The number of identical units that each unit stands for, on all its rows.
    missing : {"drop", "raise"}
        Whether a unit with a blank covariate is left out, or raises an error.
    offset : array_like, optional
        A known term of the log rate of events. In a formula, write ``offset(column)``.
    cluster : array_like, optional
        Independent groups of units. In a formula, write ``cluster(column)``.

    See Also
    --------
    GhoshLin : Effects on the mean count, with no assumption about how events and death are linked.
    simulate : Draw rows from this model, with ``terminal=``.

    Notes
    -----
    `fit` maximises the likelihood with the frailties integrated out, and returns
    `JointFrailtyResults`. It gives a `DataWarning` if the data do not determine alpha, as happens
    when the frailty variance is near 0.

    Its `cov_type` is ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``. The default is
    ``"cluster"`` if the formula has a ``cluster()`` term, and otherwise ``"nonrobust"``.

    Examples
    --------
    >>> import recurreg as rr
    >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment + number"
    >>> fit = rr.JointFrailty.from_formula(formula, rr.datasets.load("bladder1")).fit()
    >>> fit.params[["event:number", "terminal:number", "alpha"]].round(2).tolist()
    [0.24, 0.04, 0.17]
    """

    saved_as, command_name = "JointFrailty", "joint-frailty"
    flags: ClassVar = {"baseline": flag(["step", "weibull"], None, "step (the default) or weibull")}
    _results_class, _allows_deaths = JointFrailtyResults, True
    _saved_attributes = ("baseline", "alpha")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: str = "step",
        alpha: float | None = None,
        weights: Any = None,
        missing: str = "drop",
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(JointFrailty, unknown)
        self.baseline, self.alpha, rows = baseline, alpha, as_recur(endog)
        covariates = as_covariates(exog, rows, missing, strata=None, offset=offset, cluster=cluster)
        super().__init__(JointProblem.of(rows, covariates, weights, baseline, alpha))

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> JointFit:
        cov_type = choose_cov_type(cov_type, self._problem.data)
        return estimate(self._problem, cov_type, repeats, maxiter)

    def loglike(self, params: Any) -> float:
        """Compute the log-likelihood. The jumps of step baselines are profiled out.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return self._evaluate(params)[0].loglike

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`, where the frailty variance is above 0.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return reported_score(self._problem, *self._evaluate(params))

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`, from differences of `score`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return approx_fprime(self._as_params(params), self.score, centered=True)

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """Compute the linear predictors, with a column for the events and one for death.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        exog : array_like, optional
            Rows with the columns of the model's own `exog`. By default the model's rows are used,
            and their offset is added for the events.
        """
        size = len(self._info.covariate_names)
        beta, gamma = self._as_params(params)[: 2 * size].reshape(2, size)
        if exog is None:
            return np.column_stack([self._problem.data.linear_predictor(beta), self.exog @ gamma])
        return np.asarray(exog, dtype=np.float64) @ np.column_stack([beta, gamma])

    def _evaluate(self, params: Any) -> tuple[JointPoint, Profile]:
        values, variance = self._as_params(params), 2 * len(self._info.covariate_names)
        if values[variance] < 0 or (values[variance + 1 + (self.alpha is None) :] <= 0).any():
            raise RecurregError(
                "frailty_variance cannot be negative, nor a shape or scale 0 or less."
            )
        point = point_at(self._problem, values)
        if point.loglike == -np.inf:
            raise RecurregError("The likelihood overflows at these parameters. Choose milder ones.")
        return with_best_jumps(point)
