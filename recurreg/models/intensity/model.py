"""The proportional-intensity models: EGFRR, Andersen-Gill, PWP and Peña-Hollander."""

from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from recurreg._base import Floats
from recurreg.core import cox, inference, records, sites
from recurreg.core.model import DaskRows, Model, flag
from recurreg.core.on_dask import refusal
from recurreg.data import history, matrix, recur
from recurreg.effective_age import EffectiveAge
from recurreg.errors import (
    RecurregError,
    RowsNeededError,
    check_choice,
    check_keywords,
    check_whole,
    count,
)
from recurreg.models.intensity.estimation import estimate
from recurreg.models.intensity.on_dask import estimation as on_dask
from recurreg.models.intensity.on_dask.problem import DaskProblem
from recurreg.models.intensity.problem import EventNumberTerm, IntensityProblem, Spec
from recurreg.models.intensity.results import IntensityResults
from recurreg.numerics import exponents, shared_frailty
from recurreg.numerics.profile import Profile
from recurreg.seeded_runs import SeededRuns

_SAVED = ("ties", "frailty", "late_entry")
_AGES = ("gap", "calendar", "kijima1", "kijima2")
_PER_ROW: dict[str, tuple[str, ...]] = {"weights": (), "frailty_by": ()}


def _read_exponent(text: str) -> str | list[float] | None:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return None if text == "none" else text


_EXPONENTS = "a(j): linear (the default), log, sqrt, first, free, none, or values: 0,1,1.5"
_EXPONENT_FLAG = {"exponent": flag(_read_exponent, "A", _EXPONENTS)}
_TIES_FLAG = {"ties": flag(["breslow", "efron"], None, "tied events (default: breslow)")}


class IntensityModel(Model):
    """An intensity ``frailty * exp(x @ params + offset) * baseline(age)``, with a free baseline.

    A member of the family passes a `Spec`, which says what its age is and how earlier events count.
    """

    _results_class, per_row_options, takes_tt = IntensityResults, _PER_ROW, True
    _saved_attributes: ClassVar[tuple[str, ...]] = _SAVED
    #: The problem of a model of a Dask data frame, which keeps the rows on the workers.
    _on_dask: DaskProblem | None = None

    def __init__(
        self,
        spec: Spec,
        endog: Any,
        exog: Any,
        weights: Any,
        missing: str,
        frailty_by: Any,
        **arrays: Any,
    ) -> None:
        check_choice("ties", spec.ties, ["breslow", "efron"])
        check_choice("frailty", spec.frailty, [None, "gamma"])
        spec = spec if frailty_by is None else replace(spec, frailty="gamma")
        self.ties, self.frailty, self.late_entry = spec.ties, spec.frailty, spec.late_entry
        self.exponent = spec.exponent
        if isinstance(endog, DaskRows):
            self._set_up_on_dask(spec, endog, missing, arrays)
            return
        rows = recur.as_recur(endog)
        covariates = matrix.as_covariates(exog, rows, missing, **arrays)
        covariates = sites.with_sites(covariates, rows, frailty_by, weights)
        super().__init__(IntensityProblem.of(type(self).__name__, spec, rows, covariates, weights))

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
    ) -> IntensityResults:
        """Maximise the partial likelihood, or the marginal one if the model has a frailty.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            How to estimate the covariance: by the inverse information, by a sandwich over units
            with no small-sample correction, or by a bootstrap of units. The last two use the
            groups of any ``cluster()`` term. The default is ``"cluster"`` if the formula has such
            a term, and otherwise ``"nonrobust"``.
        n_boot : int
            The number of bootstrap samples.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes for the bootstrap, or -1 for one on each core. It does not
            change the answer.
        progress : bool
            Show a progress bar on standard error, for the bootstrap or for each pass over a Dask
            data frame unless `from_formula` turned that off.
        start_params : array_like, optional
            Where the search starts. The default is zero for every coefficient.
        maxiter : int
            The largest number of Newton steps.
        disp : bool
            Print how the search ended.

        Returns
        -------
        IntensityResults
            The fit, with its summary, curves, predictions and forecasts. That of a Dask data frame
            has no rows, and needs no cluster.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an estimate is infinite, or the search did not converge. It names the column.
        """
        check_keywords(self.fit, unknown)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        check_whole("maxiter", maxiter, least=0)
        start = None if start_params is None else self._coefficients(start_params)
        if self._info.is_on_dask:
            problem = self._dask_problem("fit()")
            problem = problem if progress else problem.without_progress()
            cov_type = inference.choose_cov_type(cov_type, problem.header)
            fit = on_dask.estimate(problem, cov_type, start, maxiter)
        else:
            cov_type = inference.choose_cov_type(cov_type, self._problem.data)
            if start is not None:
                cox.evaluate(self._problem.likelihood, start)
            fit = estimate(self._problem, cov_type, repeats, start, maxiter)
        if disp:
            self._announce(fit, count(fit.iterations, "step"))
        return self._results(fit)

    def loglike(self, params: Any) -> float:
        """Compute the log-likelihood. The baseline is profiled out, and any frailty integrated out.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        if self.frailty:
            return self._with_frailty(params).loglike
        return self._at(params, "loglike()").loglike

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        if self.frailty:
            point = self._with_frailty(params)
            return np.append(point.cox.score, point.variance_score)
        return cox.in_range(self._at(params, "score()")).score

    def score_obs(self, params: Any) -> Floats:
        """Split `score` among the rows. With a frailty, a unit's rows share its score equally.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        self._info.refuse_on_dask("score_obs()")
        if self.frailty:
            unit = self._problem.data.frailty_groups[0]
            return (self._with_frailty(params).score_by_unit()[:, unit] / np.bincount(unit)[unit]).T
        at = cox.evaluate(self._problem.likelihood, self._coefficients(params))
        return at.score_by_group(np.arange(self.nobs), self.nobs)

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        if self.frailty:
            return -self._with_frailty(params).information
        return -cox.in_range(self._at(params, "hessian()")).information

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """Compute the linear predictor.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        exog : array_like, optional
            Rows with the columns of the model's own `exog`. By default the model's rows are used,
            and their offset is added.
        """
        cox.refuse_age_terms(self._info, "predict()", "Use predict_cumulative_hazard().")
        return super().predict(params, exog)

    @classmethod
    def _without_rows(cls, info: records.ModelInfo, state: dict[str, Any]) -> Self:
        model = super()._without_rows(info, state)
        model.exponent = state["exponent"]
        return model

    def _set_up_on_dask(
        self, spec: Spec, rows: DaskRows, missing: str, arrays: dict[str, Any]
    ) -> None:
        """Refuse the options that need the rows in memory, and lay the rows out on the workers."""
        if spec.frailty:
            remedy = "Fit with cov_type='cluster', or fit a sample of whole units in memory."
            raise refusal("A frailty", remedy)
        check_choice("missing", missing, ["drop", "raise"])
        for name in (name for name, given in arrays.items() if given is not None):
            raise RecurregError(f"With a Dask frame, write + {name}(column) in place of {name}=.")
        EventNumberTerm.of(spec.exponent, np.zeros(1))  # this checks the exponent
        problem = DaskProblem.of(type(self).__name__, spec, rows.read(), missing)
        info = replace(problem.info, formula=rows.formula, options=rows.options)
        self._on_dask = replace(problem, info=info)
        self._start_statsmodels()
        self._describe(info)

    def _results(self, fit: records.Fit[Any]) -> Any:
        """Give a fit to the user. On Dask, its model is a copy that holds no partition."""
        if self._on_dask is None:
            return super()._results(fit)
        model = copy(self)
        model._on_dask = None
        return model._results(fit)

    def _dask_problem(self, request: str) -> DaskProblem:
        """Give the problem on Dask, which the model of a fit has let go of."""
        if self._on_dask is None:
            raise RowsNeededError(
                f"{request} needs the rows, and the results of a fit on Dask do not keep them. "
                "Call it on the model that from_formula() returned."
            )
        return self._on_dask

    def _coefficients(self, params: Any) -> Floats:
        """Check `params`, and leave out any frailty variance."""
        return self._as_params(params)[: len(self._info.mean_x)]

    def _at(self, params: Any, request: str) -> Profile:
        """Evaluate the partial likelihood, in memory or on Dask."""
        problem = self._dask_problem(request) if self._info.is_on_dask else self._problem
        return problem.likelihood.at(self._coefficients(params))

    def _with_frailty(self, params: Any) -> shared_frailty.Point:
        """Evaluate the marginal likelihood."""
        variance = self._as_params(params)[len(self._info.mean_x)]
        if variance < 0:
            raise RecurregError("frailty_variance cannot be negative.")
        at = cox.evaluate(self._problem.likelihood, self._coefficients(params))
        return self._problem.with_frailty().at(at.params, variance)


class EGFRR(IntensityModel):
    """Regression for repairs that reset the clock and multiply the failure rate.

    This is the extended geometric failure rate reduction model. While a unit waits for its j-th
    event, its intensity is::

        exp(gamma * a(j) + x(t) @ beta + offset) * baseline(time since its last event)

    with an unspecified baseline. ``rho = exp(gamma)`` is the repair effect. If it is above 1, a
    repaired unit fails more often than a new one of the same age. Differences between the units
    can look like that too. Most models are built with `from_formula`, which takes the same options.

    Parameters
    ----------
    endog : Recur
        The observation intervals. A table or matrix of start, stop, event and id will also do.
    exog : array_like, optional
        Numeric covariates with one row for each interval, as an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    exponent : {"linear", "log", "sqrt", "first", "free"}, sequence or callable
        The function a(j). The first four names stand for ``j - 1``, ``log(j)``, ``sqrt(j - 1)``,
        and 0 for the first event and 1 for all later ones. A sequence lists a(1), a(2) and so on,
        and its last value holds from there. A function is called with one j at a time. a(1) must
        be 0, and a(j) must not decrease. ``"free"`` gives each event number its own coefficient,
        and pools the numbers that have fewer than 10 events.
    ties : {"breslow", "efron"}
        The approximation for events that happen at the same age.
    frailty : {None, "gamma"}
        Give each unit an unobserved factor of mean 1, whose variance is the last parameter.
    frailty_by : array_like, optional
        The group of each row, such as its site. The units of a group then share one gamma frailty,
        in place of one each. In `from_formula` it may name a column.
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
        The design matrix of the rows in use. Its first column is a(j), which is named ``gamma``.
    nobs : int
        The number of rows in use.
    n_units : int
        The number of units in use.
    n_events : int
        The number of events in use.

    References
    ----------
    Wang, J., Chen, P. and Ye, Z. (2022). Efficient semiparametric estimation of time-censored
    intensity-reduction models for repairable systems. Scandinavian Journal of Statistics 49,
    1860-1888.

    Examples
    --------
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
    >>> round(fit.rho, 2)
    1.4
    """

    saved_as, command_name, flags = "EGFRR", "egfrr", _EXPONENT_FLAG | _TIES_FLAG
    takes_dask = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exponent: exponents.ExponentLike = "linear",
        ties: str = "breslow",
        frailty: str | None = None,
        frailty_by: Any = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(EGFRR, unknown)
        check_choice("late_entry", late_entry, history.LATE_ENTRY)
        if exponent is None:
            raise RecurregError("exponent= cannot be None. For no gamma, fit PenaHollander.")
        spec = Spec(ties=ties, frailty=frailty, late_entry=late_entry, exponent=exponent)
        arrays = {"strata": strata, "offset": offset, "cluster": cluster}
        super().__init__(spec, endog, exog, weights, missing, frailty_by, **arrays)


class AndersenGill(IntensityModel):
    """Regression on the time in service, for repairs that leave a unit as bad as old.

    A unit's intensity is ``exp(x(t) @ beta + offset) * baseline(t)``. With ``fit("cluster")`` it is
    the rate model of Lin, Wei, Yang and Ying, which makes no assumption about how a unit's events
    depend on each other. With `Surv` on the left of the formula, it is Cox's model.

    Parameters
    ----------
    endog : Recur
        The observation intervals. A table or matrix of start, stop, event and id will also do.
    exog : array_like, optional
        Numeric covariates with one row for each interval, as an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    ties : {"breslow", "efron"}
        The approximation for events that happen at the same age.
    frailty : {None, "gamma"}
        Give each unit an unobserved factor of mean 1, whose variance is the last parameter.
    frailty_by : array_like, optional
        The group of each row, such as its site. The units of a group then share one gamma frailty,
        in place of one each. In `from_formula` it may name a column.
    weights : array_like, optional
        A case weight for each row. The model-based covariance reads them as frequencies. For
        sampling weights, fit with ``cov_type="cluster"``.
    missing : {"drop", "raise"}
        What to do about a row with a blank covariate. A dropped row is left out of the estimates
        with a warning, but its event still counts in its unit's history.
    strata : array_like, optional
        The stratum of each row. In a formula, write ``strata(column)`` instead.
    offset : array_like, optional
        A known term of each row's log intensity. In a formula, write ``offset(column)`` instead.
    cluster : array_like, optional
        The cluster of each row, for robust errors. In a formula, write ``cluster(column)`` instead.

    Examples
    --------
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> model = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd)
    >>> model.fit("cluster").hazard_ratios().round(2)
                     estimate  lower  upper
    treat[T.rIFN-g]      0.33   0.18   0.61
    """

    saved_as, command_name, flags = "AndersenGill", "andersen-gill", _TIES_FLAG
    takes_dask = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ties: str = "breslow",
        frailty: str | None = None,
        frailty_by: Any = None,
        weights: Any = None,
        missing: str = "drop",
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(AndersenGill, unknown)
        spec = Spec(ties=ties, frailty=frailty, age=EffectiveAge("calendar"), uses_history=False)
        arrays = {"strata": strata, "offset": offset, "cluster": cluster}
        super().__init__(spec, endog, exog, weights, missing, frailty_by, **arrays)


class PWP(IntensityModel):
    """Regression in which the first, second and later events each have their own baseline.

    This is the model of Prentice, Williams and Peterson. While a unit waits for its j-th event,
    its intensity is ``exp(x(t) @ beta + offset)`` times baseline j.

    Parameters
    ----------
    endog : Recur
        The observation intervals. A table or matrix of start, stop, event and id will also do.
    exog : array_like, optional
        Numeric covariates with one row for each interval, as an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    timescale : {"gap", "calendar"}
        Whether a baseline is a function of the time since the last event, or the time in service.
    pool_from : int, optional
        Give this event number and all later ones a single baseline.
    ties : {"breslow", "efron"}
        The approximation for events that happen at the same age.
    frailty : {None, "gamma"}
        Give each unit an unobserved factor of mean 1, whose variance is the last parameter.
    frailty_by : array_like, optional
        The group of each row, such as its site. The units of a group then share one gamma frailty,
        in place of one each. In `from_formula` it may name a column.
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
        On the calendar time scale, ``"restart"`` is not available.
    strata : array_like, optional
        The stratum of each row. In a formula, write ``strata(column)`` instead.
    offset : array_like, optional
        A known term of each row's log intensity. In a formula, write ``offset(column)`` instead.
    cluster : array_like, optional
        The cluster of each row, for robust errors. In a formula, write ``cluster(column)`` instead.

    Examples
    --------
    >>> import recurreg as rr
    >>> bladder = rr.datasets.load("bladder")
    >>> fit = rr.PWP.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
    >>> fit.baseline_cumulative_hazard(12).index.names
    FrozenList(['event_number', 'time'])
    """

    saved_as, command_name, takes_dask = "PWP", "pwp", True
    flags = _TIES_FLAG | {
        "timescale": flag(["gap", "calendar"], None, "the baselines' time scale (default: gap)"),
        "pool_from": flag(int, "J", "give this event number and later ones one baseline"),
    }
    _saved_attributes = (*_SAVED, "timescale", "pool_from")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        timescale: str = "gap",
        pool_from: int | None = None,
        ties: str = "breslow",
        frailty: str | None = None,
        frailty_by: Any = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(PWP, unknown)
        check_choice("timescale", timescale, ["gap", "calendar"])
        restart = ["restart"] if timescale == "gap" else []
        check_choice("late_entry", late_entry, [None, "from_zero", *restart])
        if pool_from is not None:
            check_whole("pool_from", pool_from, least=1, most=10**9)
        self.timescale, self.pool_from = timescale, pool_from
        pooled = {} if pool_from is None else {"Pooled from event": str(pool_from)}
        spec = Spec(
            ties=ties,
            frailty=frailty,
            late_entry=late_entry,
            age=EffectiveAge(timescale),
            is_numbered=True,
            pool_from=pool_from,
            facts={"Time scale": timescale, **pooled},
        )
        arrays = {"strata": strata, "offset": offset, "cluster": cluster}
        super().__init__(spec, endog, exog, weights, missing, frailty_by, **arrays)


class PenaHollander(IntensityModel):
    """Regression for repairs whose effect on a unit's age was recorded.

    While a unit waits for its j-th event, its intensity is::

        exp(gamma * a(j) + x(t) @ beta + offset) * baseline(effective age at t)

    To estimate the effect of a repair on the age, fit `VirtualAge`.

    Parameters
    ----------
    endog : Recur
        The observation intervals. A table or matrix of start, stop, event and id will also do.
    exog : array_like, optional
        Numeric covariates with one row for each interval, as an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    age : {"gap", "calendar", "kijima1", "kijima2"} or array_like
        The effective age: the time since the last event, the time in service, Kijima's model I or
        II, or the age of each row at its ``start``. In `from_formula` it may name a column.
    degree : array_like, optional
        For Kijima's models, the share of the last gap (I) or of the whole age (II) that the repair
        leaves, on each row with an event. 0 is a perfect repair, and 1 a minimal one. In
        `from_formula` it may name a column.
    perfect : array_like, optional
        An alternative to `age`. On each row with an event, it is 1 if the repair was perfect and 0
        if it was minimal. In `from_formula` it may name a column.
    exponent : {"linear", "log", "sqrt", "first", "free"}, sequence or callable
        The function a(j). The first four names stand for ``j - 1``, ``log(j)``, ``sqrt(j - 1)``,
        and 0 for the first event and 1 for all later ones. A sequence lists a(1), a(2) and so on,
        and its last value holds from there. A function is called with one j at a time. a(1) must
        be 0, and a(j) must not decrease. ``"free"`` gives each event number its own coefficient,
        and pools the numbers that have fewer than 10 events.
        None leaves gamma out of the model.
    ties : {"breslow", "efron"}
        The approximation for events that happen at the same age.
    frailty : {None, "gamma"}
        Give each unit an unobserved factor of mean 1, whose variance is the last parameter.
    frailty_by : array_like, optional
        The group of each row, such as its site. The units of a group then share one gamma frailty,
        in place of one each. In `from_formula` it may name a column.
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

    Examples
    --------
    >>> import recurreg as rr
    >>> truth = {"baseline": lambda t: t**2, "p_perfect": 0.3, "gamma": 0.2}
    >>> rows = rr.simulate(400, **truth, max_events=4, seed=0)
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> round(rr.PenaHollander.from_formula(formula, rows, perfect="perfect").fit().rho, 1)
    1.2
    """

    saved_as, command_name = "PenaHollander", "pena-hollander"
    flags = (_EXPONENT_FLAG | _TIES_FLAG) | {
        "age": flag(str, "AGE", "gap (the default), calendar, kijima1, kijima2, or a column"),
        "degree": flag(str, "COLUMN", "the share of the age that each repair left"),
        "perfect": flag(str, "COLUMN", "1 for a perfect repair, 0 for a minimal one"),
    }
    per_row_options = _PER_ROW | {"age": _AGES, "degree": (), "perfect": ()}
    _saved_attributes = (*_SAVED, "age")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        age: Any = "gap",
        degree: Any = None,
        perfect: Any = None,
        exponent: exponents.ExponentLike | None = "linear",
        ties: str = "breslow",
        frailty: str | None = None,
        frailty_by: Any = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(PenaHollander, unknown)
        check_choice("late_entry", late_entry, history.LATE_ENTRY)
        ages = EffectiveAge(age, degree, perfect)
        self.age = ages.name
        spec = Spec(
            ties=ties,
            frailty=frailty,
            late_entry=late_entry,
            exponent=exponent,
            age=ages,
            is_effective=True,
            facts={"Effective age": ages.name},
        )
        arrays = {"strata": strata, "offset": offset, "cluster": cluster}
        super().__init__(spec, endog, exog, weights, missing, frailty_by, **arrays)
