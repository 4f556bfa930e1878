"""The arithmetic-reduction-of-age model."""

import warnings
from functools import cached_property
from typing import Any, cast

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.data.history import LATE_ENTRY, report_assumptions
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.errors import (
    DataWarning,
    RecurregError,
    check_choice,
    check_keywords,
    check_whole,
    count,
    warn,
)
from recurreg.models.base import Model
from recurreg.models.results import ResultsWrapper
from recurreg.models.virtual_age import estimability
from recurreg.models.virtual_age.layout import Layout
from recurreg.models.virtual_age.method import Method
from recurreg.models.virtual_age.parameters import EFFECTS, Parameters, check_effect
from recurreg.models.virtual_age.results import VirtualAgeResults
from recurreg.numerics.virtual_age.ages import check_bounds, check_memory
from recurreg.numerics.virtual_age.kernel import KernelSurface
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.surface import Estimator
from recurreg.seeded_runs import SeededRuns

#: With fewer units than this, it is the stretches between actions that are resampled.
_FEWEST_UNITS = 10


class VirtualAge(Model):
    """Regression for repairs that make a unit younger.

    A unit's intensity is::

        frailty * exp(x(t) @ beta + offset) * baseline(virtual age at t)

    The virtual age runs with time, and each repair removes the share ``theta`` of what is left of
    the last `memory` increments of age: 0 is as bad as old, and 1 as good as new. A preventive
    action, marked by ``Recur(..., pm=)``, removes the share ``theta_pm``. Most models are built
    with `from_formula`, which takes the same options.

    Parameters
    ----------
    endog : Recur
        The intervals; or a table or matrix of start, stop, event and id.
    exog : array_like, optional
        Numeric covariates, one row for each interval.
    memory : int or numpy.inf
        1 is Kijima's model I, in which a repair acts on the age gained since the last action.
        Infinity is his model II, in which it acts on the whole age.
    baseline : {"spline", "kernel", "weibull", "loglinear"}
        A cubic spline for the log hazard; the smoothed profile likelihood of Beutner, Bordes
        and Doyen; the cumulative hazard ``(age / scale) ** shape``; or the hazard
        ``exp(intercept + slope * age)``.
    theta : float, optional
        Hold the effect of a repair at this value. It is then not among the `params`.
    theta_pm : float, optional
        Hold the effect of a preventive action at this value, likewise.
    theta_bounds : (float, float)
        The range of both effects. A lower bound below 0 allows harmful actions, which add to the
        age: Kijima's q is ``1 - theta``. The upper bound is at most 1.
    frailty : {None, "gamma"}
        Give each unit an unseen factor of mean 1. Not for the kernel baseline.
    n_basis : int, optional
        The size of the spline's basis, from 4 to 200. By default it grows with the fifth root of
        the number of events, from 4 to 12.
    spline_scale : {"log", "linear"}
        The default is a natural spline in the log of the age, plus a straight line in the age. It
        nests the Weibull and log-linear baselines. ``"linear"`` is a B-spline in the age, which
        cannot follow a hazard that is infinite at age 0.
    bandwidth : float, optional
        The half-width of the Epanechnikov kernel, in the time unit of the data. By default it is
        chosen by cross-validation over units.
    double_kernel : bool
        Smooth the events and the number at risk separately, and divide.
    weights, missing, late_entry, strata, offset, cluster
        As in `EGFRR`. Each stratum has its own baseline.

    Attributes
    ----------
    exog : ndarray
        The covariates of the rows in use.
    exog_names : list of str
        All the parameters: the free effects, the covariates, those of the baseline, and any
        ``frailty_variance``.
    theta_bounds : (float, float)
        The range that is searched. Harm compounds over a long memory, so a lower bound that would
        make a unit a million times older than it is gets halved until it does not.
    nobs, n_units, n_events : int
        The rows, units and events in use.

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
        n_basis: int | None = None,
        spline_scale: str = "log",
        bandwidth: float | None = None,
        double_kernel: bool = False,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(VirtualAge, unknown)
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self._method = Method(baseline, frailty, n_basis, bandwidth, double_kernel, spline_scale)
        self.memory, self.baseline, self.frailty = check_memory(memory), baseline, frailty
        self.theta, self.theta_pm, self.late_entry = theta, theta_pm, late_entry
        rows = as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        self._layout = Layout.of(
            rows, self.memory, check_bounds(theta_bounds), restart_at_entry=late_entry == "restart"
        )
        self.theta_bounds = self._layout.stretches.bounds
        self._held = _held_effects(rows, theta, theta_pm, self.theta_bounds)
        self._free = np.flatnonzero(np.isnan(self._held)).tolist()
        self._notes = report_assumptions(rows, self._layout.history, late_entry is not None)
        super().__init__(rows, covariates, {}, weights)
        self._set_up()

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
        """Find the global maximum of the likelihood, or of the smoothed profile.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            The inverse information, a sandwich over units, or a bootstrap of units; the last two
            use the groups of any ``cluster()``. The default is ``"cluster"`` if there is a
            ``cluster()``, else ``"nonrobust"``. The kernel baseline has only the bootstrap, which
            unless it is named here waits until an error or interval is first asked for.
        n_boot : int
            The number of resamples.
        seed : int or numpy.random.Generator, optional
            Makes the bootstrap repeatable.
        n_jobs : int
            Processes for the bootstrap; -1 is one for each core. It does not change the answer.
        progress : bool
            Show a progress bar for the bootstrap, on standard error.
        start_params : array_like, optional
            A hint for the coefficients. The search over the effects is global either way.
        maxiter : int
            The most steps in which the coefficients must settle, at the best effects.
        disp : bool
            Print how the search ended.

        Returns
        -------
        VirtualAgeResults

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an effect is on the boundary or is not determined, two peaks nearly tie, or a
            coefficient is infinite.
        """
        check_keywords(self.fit, unknown)
        check_choice("cov_type", cov_type, [None, "nonrobust", "cluster", "bootstrap"])
        check_whole("maxiter", maxiter, least=0)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        if self._method.is_kernel and cov_type not in (None, "bootstrap"):
            raise RecurregError(
                f"cov_type={cov_type!r} needs a full likelihood, which baseline='kernel' lacks. "
                "Use cov_type='bootstrap', or baseline='spline'."
            )
        surface = self._surface()
        if start_params is not None:
            surface.suggest(self._parameters.unpack(self._as_params(start_params)))
        results = VirtualAgeResults(self, surface, cov_type, repeats, maxiter)
        if disp:
            outcome = "Converged" if results.converged else "Stopped"
            fits = count(results.mle_retvals["iterations"], "point")
            print(
                f"{outcome} after {fits} of the profile at a log-likelihood of {results.llf:.6f}."
            )
        return cast(VirtualAgeResults, ResultsWrapper(results))

    def loglike(self, params: Any) -> float:
        """The full log-likelihood; for a kernel, the sum of the log intensities at the events."""
        point, surface = self._parameters.unpack(self._as_params(params)), self._estimator
        if isinstance(surface, KernelSurface):
            return surface.given(point.effects).at(point.coef).loglike
        return self._parameters.evaluate(point).loglike

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`."""
        return self._parameters.score(self._as_params(params))

    def score_obs(self, params: Any) -> Floats:
        """Each row's share of `score`."""
        scores = np.zeros((len(self._rows), len(self.exog_names)))
        scores[self._sample.row] = self._parameters.score(self._as_params(params), by_row=True).T
        return self._complete(scores)

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`, by differences of `score`."""
        return self._parameters.hessian(self._as_params(params))

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """The linear predictor of rows laid out like `exog`; by default its own, with offset."""
        beta = self._as_params(params)[self._parameters.beta]
        if exog is not None:
            return np.asarray(exog, dtype=np.float64) @ beta
        return self.exog @ beta + (0 if self._offset is None else self._offset)

    def _set_up(self) -> None:
        """Sort and centre the rows, check them, and name the parameters."""
        offset = np.zeros(self.nobs) if self._offset is None else self._offset
        with np.errstate(over="ignore", invalid="ignore"):
            centre, offset_centre = self.exog.mean(axis=0), float(offset.mean())
            squares, x = (self.exog**2).mean(axis=0), (self.exog - centre).T
        self._sample = sample = self._layout.sample(
            self._blanks.complete,
            x,
            offset - offset_centre,
            np.ones(self.nobs) if self.weights is None else self.weights,
            self._strata.codes if self._strata else np.zeros(self.nobs, dtype=np.intp),
        )
        self.n_events, self._total_events = int(sample.event.sum()), sample.total_events
        self.n_units = self._count_groups(self._complete(self._rows.unit_number))
        self._require_events()
        estimability.require_exposure(self)
        estimability.require_followed_actions(self)
        estimability.require_independent_columns(self, squares)
        if self.frailty:
            self._require_whole_units()

        self._parameters = Parameters(
            self._held,
            self.theta_bounds,
            self._covariate_names,
            None if self._method.is_kernel else self._method.likelihood(sample),
            self._strata.labels.tolist() if self._strata else None,
            centre,
            offset_centre,
        )
        self._name_parameters(self._parameters.names)

    @cached_property
    def _estimator(self) -> Estimator:
        if self._method.is_kernel:
            return self._method.estimator(self._sample, self._resampled_groups()[0], self._held)
        return LikelihoodSurface(self._parameters.likelihood)

    def _surface(self) -> Estimator:
        """Make a surface that no earlier search has left its starting values in."""
        return self._estimator.on(self._sample)

    def _sample_clusters(self) -> Ints:
        among_complete = np.cumsum(self._blanks.complete) - 1
        return self._cluster_numbers()[0].take(among_complete.take(self._sample.row))

    def _resampled_groups(self) -> tuple[Ints, str]:
        """Number the groups of rows that are taken to be independent, and say what they are."""
        if self._clusters is not None:
            groups, kind = self._sample_clusters(), "clusters"
        elif self.n_units >= _FEWEST_UNITS or self.frailty:
            groups, kind = self._sample.unit, "units"
        else:
            groups, kind = self._sample.stretch, "stretches between actions"
        return np.unique(groups, return_inverse=True)[1], kind

    def _variant(self, memory: float, baseline: str, **changes: Any) -> "VirtualAge":
        """Make the same model with another memory and baseline, and any other `changes`."""
        covariates, weights = self._covariates()
        shared = {name: getattr(self, name) for name in [*EFFECTS, "frailty", "late_entry"]}
        shared["theta_bounds"] = self._given.get("theta_bounds", (0, 1))
        if baseline == "spline":
            shared |= {"n_basis": self._method.n_basis, "spline_scale": self._method.spline_scale}
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            return VirtualAge(
                self._rows,
                covariates,
                memory=memory,
                baseline=baseline,
                weights=weights,
                **shared | changes,
            )

    def _fingerprint(self) -> Floats:
        sample = self._sample
        totals = [sample.total_events, sample.typical_age, sample.observed @ sample.time]
        return np.array([self.nobs, *totals])

    def _includes(self, restricted: Any) -> bool:
        held = restricted._held
        low, high = self.theta_bounds
        # A free effect of theirs must be within our bounds at both ends of their range.
        ends = np.where(np.isnan(held), np.transpose([restricted.theta_bounds]), held)
        is_inside = ((low <= ends) & (ends <= high)).all(axis=0)
        agrees = np.where(np.isnan(self._held), is_inside, held == self._held).all()
        # Memory makes no difference when every action is useless, or every one is perfect.
        has_pm = self._layout.actions.preventive.any()
        is_extreme = held[0] in (0, 1) and (held[1] == held[0] or not has_pm)
        return bool(
            agrees
            and (restricted.memory == self.memory or is_extreme)
            and (self.frailty or not restricted.frailty)
            and self._parameters.has_baselines_of(restricted._parameters)
        )


def _held_effects(
    rows: Recur, theta: float | None, theta_pm: float | None, bounds: tuple[float, float]
) -> Floats:
    """Give the two effects, NaN where they are to be estimated."""
    given = zip(EFFECTS, (theta, theta_pm), strict=True)
    held = np.array(
        [np.nan if value is None else check_effect(name, value, bounds) for name, value in given]
    )
    if rows.pm is None and theta_pm is not None:
        raise RecurregError("theta_pm= needs preventive actions. Mark them with Recur(..., pm=).")
    if rows.pm is not None and theta_pm is None and not rows.pm.any():
        warn("pm= marks no preventive action, so the model has no theta_pm. Check the column.")
    if rows.pm is None or not rows.pm.any():
        held[1] = 0.0
    return held
