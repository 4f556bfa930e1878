"""The virtual-age model, which is also known as arithmetic reduction of age."""

from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.model import Model, flag
from recurreg.core.sites import with_sites
from recurreg.data import history, matrix
from recurreg.data.recur import as_recur
from recurreg.errors import check_choice, check_keywords, check_positive, check_whole, count
from recurreg.models.virtual_age import estimation, intervals
from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.models.virtual_age.problem import BASELINES, Method, Spec, VirtualAgeProblem
from recurreg.models.virtual_age.results import VirtualAgeResults
from recurreg.numerics.virtual_age.ages import check_bounds, check_memory
from recurreg.seeded_runs import SeededRuns

_FLAGS = {
    "memory": flag(float, "M", "age increments that a repair acts on: 1 (default), 2, ... or inf"),
    "baseline": flag(BASELINES, None, "the baseline (default: spline)"),
    "theta": flag(float, "SHARE", "hold the effect of a repair at this value"),
    "theta_pm": flag(float, "SHARE", "hold the effect of a preventive action at this value"),
    "theta_bounds": flag(
        float, "END", "the range of both effects (default: 0 1); below 0 they do harm", nargs=2
    ),
    "spline_scale": flag(["log", "linear"], None, "the spline's scale of age (default: log)"),
    "n_basis": flag(int, "N", "the size of the spline's basis"),
    "bandwidth": flag(float, "TIME", "the kernel's half-width (default: cross-validated)"),
    "double_kernel": {"action": "store_true", "help": "use the double kernel"},
    "second_bandwidth": flag(float, "TIME", "the double kernel's half-width for the risk set"),
    "tau": flag(float, "TIME", "the end of the study"),
}
_PER_ROW: dict[str, tuple[str, ...]] = {"weights": (), "frailty_by": ()}


class VirtualAge(Model):
    """Regression for repairs that make a unit younger.

    A unit's intensity is::

        frailty * exp(x(t) @ beta + offset) * baseline(virtual age at t)

    The virtual age runs with time. Each repair removes the share ``theta`` of what is left of the
    last `memory` increments of age, so 0 is as bad as old and 1 is as good as new. A preventive
    action, which ``Recur(..., pm=)`` marks, removes the share ``theta_pm``. Each stratum has its
    own baseline. Most models are built with `from_formula`, which takes the same options.

    Parameters
    ----------
    endog : Recur
        The observation intervals. A table or matrix of start, stop, event and id will also do.
    exog : array_like, optional
        Numeric covariates with one row for each interval, as an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    memory : int or numpy.inf
        With 1, a repair acts on the age gained since the last action, which is Kijima's model I.
        With infinity it acts on the whole age, which is his model II.
    baseline : {"spline", "kernel", "weibull", "loglinear"}
        The form of the baseline: a cubic spline for the log hazard, the smoothed profile
        likelihood of Beutner, Bordes and Doyen, the cumulative hazard ``(age / scale) ** shape``,
        or the hazard ``exp(intercept + slope * age)``.
    theta : float, optional
        Hold the effect of a repair at this value. It is then not among the `params`.
    theta_pm : float, optional
        Hold the effect of a preventive action at this value.
    theta_bounds : (float, float)
        The range of both effects. A lower bound below 0 allows harmful actions, which add to the
        age. The upper bound is at most 1. Kijima's q is ``1 - theta``.
    frailty : {None, "gamma"}
        Give each unit an unobserved factor of mean 1, whose variance is the last parameter.
        The kernel baseline cannot have one.
    frailty_by : array_like, optional
        The group of each row, such as its site. The units of a group then share one gamma frailty,
        in place of one each. In `from_formula` it may name a column.
    n_basis : int, optional
        The size of the spline's basis, from 4 to 200. By default it grows with the fifth root of
        the number of events, from 4 to 12.
    spline_scale : {"log", "linear"}
        The default is a natural spline in the log of the age, plus a straight line in the age. It
        includes the Weibull and log-linear baselines as special cases. ``"linear"`` is a B-spline
        in the age, which cannot follow a hazard that is infinite at age 0.
    bandwidth : float, optional
        The half-width of the Epanechnikov kernel, in the time unit of the data. By default it is
        chosen by cross-validation over units.
    double_kernel : bool
        Smooth the events and the number at risk separately, and then divide them.
    second_bandwidth : float, optional
        The double kernel's half-width for the number at risk. By default it is `bandwidth`.
    tau : float, optional
        The end of the study, as a time in service. Later events and time are left out of the
        estimates, but not out of the histories that a forecast starts from.
    weights : array_like, optional
        A case weight for each row. The model-based covariance reads them as frequencies. For
        sampling weights, fit with ``cov_type="cluster"``.
    missing : {"drop", "raise"}
        What to do about a row with a blank covariate. A dropped row is left out of the estimates
        with a warning, but its event still counts in its unit's history.
    late_entry : {None, "from_zero", "restart"}
        How to treat a unit that is first seen after time 0. ``"from_zero"`` runs its clock from 0
        with no earlier events, and ``"restart"`` takes it to be new when it is first seen. The
        default is the former, with a warning.
    strata : array_like, optional
        The stratum of each row. In a formula, write ``strata(column)`` instead.
    offset : array_like, optional
        A known term of each row's log intensity. In a formula, write ``offset(column)`` instead.
    cluster : array_like, optional
        The cluster of each row, for robust errors. In a formula, write ``cluster(column)`` instead.

    Attributes
    ----------
    exog : ndarray
        The covariates of the rows in use.
    exog_names : list of str
        The names of all the parameters: the free effects, the covariates, those of the baseline,
        and any ``frailty_variance``.
    theta_bounds : (float, float)
        The range that is searched. Harm compounds over a long memory, so a lower bound that would
        make a unit a million times older than it is gets halved until it does not.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.

    References
    ----------
    Beutner, E., Bordes, L. and Doyen, L. (2020). Consistent semiparametric estimators for
    recurrent event times models with application to virtual age models. Bernoulli 26, 557-586.

    Examples
    --------
    >>> import recurreg as rr
    >>> rows = rr.simulate(500, baseline=lambda age: age**3, theta=0.6, end=3, seed=0)
    >>> fit = rr.VirtualAge.from_formula("Recur(start, stop, event, id) ~ 1", rows).fit()
    >>> round(fit.theta, 1)
    0.6
    """

    saved_as, command_name, flags = "VirtualAge", "virtual-age", _FLAGS
    _results_class, per_row_options = VirtualAgeResults, _PER_ROW
    _saved_attributes = (*EFFECTS, "theta_bounds", "memory", "baseline", "frailty", "late_entry")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        memory: float = 1,
        baseline: str = "spline",
        theta: float | None = None,
        theta_pm: float | None = None,
        theta_bounds: tuple[float, float] = (0, 1),
        frailty: str | None = None,
        frailty_by: Any = None,
        n_basis: int | None = None,
        spline_scale: str = "log",
        bandwidth: float | None = None,
        double_kernel: bool = False,
        second_bandwidth: float | None = None,
        tau: float | None = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(VirtualAge, unknown)
        check_choice("late_entry", late_entry, history.LATE_ENTRY)
        frailty = frailty or (None if frailty_by is None else "gamma")
        method = Method(
            baseline, frailty, n_basis, bandwidth, double_kernel, spline_scale, second_bandwidth
        )
        self.memory, self.baseline, self.frailty = check_memory(memory), baseline, frailty
        self.theta, self.theta_pm, self.late_entry = theta, theta_pm, late_entry
        bounds = check_bounds(theta_bounds)
        end = np.inf if tau is None else check_positive("tau", tau)
        spec = Spec(method, self.memory, (theta, theta_pm), bounds, late_entry, end)
        rows, arrays = as_recur(endog), {"strata": strata, "offset": offset, "cluster": cluster}
        covariates = matrix.as_covariates(exog, rows, missing, **arrays)
        covariates = with_sites(covariates, rows, frailty_by, weights)
        super().__init__(VirtualAgeProblem.of(type(self).__name__, spec, rows, covariates, weights))
        self.theta_bounds = self._problem.sample.bounds

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        start_params: Any = None,
        maxiter: int = 100,
        disp: bool = False,
        **unknown: Any,
    ) -> VirtualAgeResults:
        """Find the global maximum of the likelihood, or of the smoothed profile for a kernel.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            How to estimate the covariance: by the inverse information, by a sandwich over units,
            or by a bootstrap of units. The last two use the groups of any ``cluster()`` term. The
            default is ``"cluster"`` if the formula has such a term, and otherwise ``"nonrobust"``.
            The kernel baseline has only the bootstrap. Unless it is named here, that bootstrap
            waits until an error or an interval is first needed.
        n_boot : int
            The number of bootstrap samples.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes for the bootstrap, or -1 for one on each core. It does not
            change the answer.
        progress : bool
            Show a progress bar for the bootstrap on standard error.
        start_params : array_like, optional
            A hint for the coefficients. The search over the effects is global either way.
        maxiter : int
            The largest number of steps in which the coefficients must settle, at the best effects.
        disp : bool
            Print how the search ended.

        Returns
        -------
        VirtualAgeResults
            The fit, with its summary, curves, forecasts and maintenance plans.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an effect is on the boundary or is not determined, two peaks nearly tie, or a
            coefficient is infinite.
        """
        check_keywords(self.fit, unknown)
        check_whole("maxiter", maxiter, least=0)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        start = None if start_params is None else self._as_params(start_params)
        fit = estimation.estimate(self._problem, cov_type, repeats, start, maxiter)
        if cov_type == "bootstrap":
            intervals.resampled_fits(fit)
        if disp:
            self._announce(fit, f"{count(fit.iterations, 'point')} of the profile")
        return self._results(fit)

    def loglike(self, params: Any) -> float:
        """Compute the log-likelihood, or for a kernel the sum of the log intensities at the events.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        problem = self._problem
        point = problem.parameters.unpack(self._as_params(params))
        if self.baseline == "kernel":
            return problem.estimator.given(point.effects).at(point.coef).loglike
        return problem.parameters.evaluate(point).loglike

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return self._problem.parameters.score(self._as_params(params))

    def score_obs(self, params: Any) -> Floats:
        """Split `score` among the rows.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        problem, values = self._problem, self._as_params(params)
        scores = np.zeros((len(problem.data.rows), len(values)))
        scores[problem.sample.row] = problem.parameters.score(values, by_row=True).T
        return problem.data.complete(scores)

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`, by differences of `score`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return self._problem.parameters.hessian(self._as_params(params))
