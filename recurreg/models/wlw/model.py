"""The marginal model of Wei, Lin and Weissfeld."""

from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core import cox
from recurreg.core.model import Model, flag
from recurreg.core.records import ModelData
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import RecurregError, check_choice, check_keywords, check_whole
from recurreg.models.wlw.estimation import estimate
from recurreg.models.wlw.problem import MarginalProblem
from recurreg.models.wlw.results import WLWResults
from recurreg.numerics.partial_likelihood import Evaluation


class WLW(Model):
    """Cox regressions of the times from the start to a unit's first, second and later events.

    The hazard of the j-th event at time t is ``exp(x(t) @ beta + offset)`` times baseline j. Every
    unit is at risk of every event from time 0, whether or not it has had the earlier ones. That
    sets the model apart from `PWP`, and keeps the comparison between randomised arms intact. The
    rows are the usual ones, and the model makes its own copy of them for each event.

    Parameters
    ----------
    endog : Recur
        The intervals; or a table or matrix of start, stop, event and id. They may have no holes.
    exog : array_like, optional
        Numeric covariates, with one row for each interval and no intercept.
    n_events : int
        How many of each unit's events to use. It is required, because the estimates depend on it.
    by_event : bool
        Give each covariate its own coefficient for each event, named ``"event1:<column>"`` and so
        on. By default the events share one.
    ties : {"breslow", "efron"}
        The method for tied events. Breslow's is the default of SAS, and Efron's that of R.
    weights : array_like, optional
        Case weights, which the sandwich takes as sampling weights.
    missing : {"drop", "raise"}
        Whether a row with a blank covariate is left out with a warning, or refused.
    late_entry : {None, "restart"}
        By default a unit that is first seen after time 0 is refused, since its earlier events are
        not known. ``"restart"`` counts time and events from each unit's entry.
    strata : array_like, optional
        Groups that have their own baselines. In a formula, write ``+ strata(column)``.
    offset : array_like, optional
        A known term of the log rate. In a formula, write ``+ offset(column)``.
    cluster : array_like, optional
        Groups of units that depend on each other. In a formula, write ``+ cluster(column)``.

    Notes
    -----
    This is the marginal model of Wei, Lin and Weissfeld (1989).

    Examples
    --------
    >>> import recurreg as rr
    >>> formula = "Recur(start, stop, event, id) ~ rx + number + size"
    >>> fit = rr.WLW.from_formula(formula, rr.datasets.load("bladder"), n_events=4).fit()
    >>> fit.hazard_ratios().round(2)
            estimate  lower  upper
    rx          0.56   0.31   1.01
    number      1.23   1.08   1.40
    size        0.95   0.79   1.14
    """

    saved_as, command_name = "WLW", "wlw"
    flags = {  # noqa: RUF012
        "n_events": flag(int, "K", "how many of each unit's events to use (required)"),
        "by_event": {
            "action": "store_true",
            "default": None,
            "help": "a coefficient for each event",
        },
        "ties": flag(["breslow", "efron"], None, "tied events (default: breslow)"),
    }
    _results_class, _saved_attributes = WLWResults, ("by_event", "ties", "late_entry")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        n_events: int | None = None,
        by_event: bool = False,
        ties: str = "breslow",
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(WLW, unknown)
        if n_events is None:
            raise RecurregError(
                "WLW needs n_events=, the number of each unit's events to use. The estimates "
                "depend on it, so choose it beforehand, as a number that many units reach."
            )
        check_whole("n_events", n_events, least=1)
        check_choice("ties", ties, ["breslow", "efron"])
        check_choice("late_entry", late_entry, [None, "restart"])
        self.by_event, self.ties, self.late_entry = bool(by_event), ties, late_entry
        rows = as_recur(endog)
        arrays = {"strata": strata, "offset": offset, "cluster": cluster}
        data = ModelData.of(rows, as_covariates(exog, rows, missing, **arrays), weights)
        super().__init__(MarginalProblem.of(data, int(n_events), self.by_event, ties, late_entry))

    def fit(self, cov_type: str | None = None, *, maxiter: int = 100, **unknown: Any) -> WLWResults:
        """Maximise the sum of the events' log partial likelihoods.

        Parameters
        ----------
        cov_type : {"cluster"}, optional
            The covariance is always a sandwich over units, or over the groups of a ``cluster()``
            term, with no small-sample correction.
        maxiter : int
            The largest number of Newton steps.

        Returns
        -------
        WLWResults
            The fit, with its summary and hazard ratios.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an estimate is infinite, or the search did not converge. It names the column.
        """
        check_keywords(self.fit, unknown)
        check_whole("maxiter", maxiter, least=0)
        if cov_type not in (None, "cluster"):
            raise RecurregError(
                f"WLW has no cov_type={cov_type!r}. A unit's event times depend on each other, so "
                "its errors are always clustered. Leave cov_type= out."
            )
        return self._results(estimate(self._problem, maxiter))

    def loglike(self, params: Any) -> float:
        """Compute the sum of the events' log partial likelihoods.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        return self._problem.likelihood.at(self._as_params(params)).loglike

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        return self._evaluate(params).score

    def score_obs(self, params: Any) -> Floats:
        """Split `score` among the rows. Rows in a run with equal covariates share the first's.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        return self._evaluate(params).score_by_group(self._problem.row, self.nobs)

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        return -self._evaluate(params).information

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """Compute the linear predictor, with a column for each event if `by_event` is true.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        exog : array_like, optional
            Rows with the columns of the model's own `exog`. By default the model's rows are used,
            and their offset is added.
        """
        if not self.by_event:
            return super().predict(params, exog)
        beta = self._as_params(params).reshape(len(self._info.covariate_names), -1)
        if exog is None:
            return np.column_stack([self._problem.data.linear_predictor(each) for each in beta.T])
        return np.asarray(exog, dtype=np.float64) @ beta

    def _evaluate(self, params: Any) -> Evaluation:
        return cox.evaluate(self._problem.likelihood, self._as_params(params))
