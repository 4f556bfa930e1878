"""The global search for the estimates of a virtual-age model, and what it finds on the way."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.core import checks, frailty
from recurreg.core.inference import choose_cov_type, count_clusters
from recurreg.core.records import FRAILTY_VARIANCE, Fit, from_rows, remembered
from recurreg.core.sites import site_table
from recurreg.data import columns, recur
from recurreg.errors import DataError, RecurregError
from recurreg.models.virtual_age.parameters import EFFECTS, NO_LIKELIHOOD, Parameters
from recurreg.models.virtual_age.problem import VirtualAgeProblem
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.newton import crossing
from recurreg.numerics.virtual_age import ageing, kernel, likelihood, likelihood_surface, shapes
from recurreg.numerics.virtual_age.surface import Estimator, Fitted, FittedBaseline
from recurreg.seeded_runs import SeededRuns

#: This is half the 95% quantile of chi-square with one degree of freedom.
_DROP = 1.920729410347062
#: Two peaks nearly tie when their log-likelihoods are closer than this.
_NEAR_TIE = 1.0
_MEANINGS = {0.0: "as bad as old", 1.0: "as good as new"}


class Profiles:
    """The profile likelihoods of a fit. A `place` is the position of a parameter."""

    def __init__(self, surface: Estimator, parameters: Parameters, best: Fitted) -> None:
        self.surface, self._parameters, self._best = surface, parameters, best

    @cached_property
    def constant(self) -> likelihood.Evaluation:
        """The fit with constant baselines. The warnings, forecasts and plans all share it."""
        return ageing.fit_constant(self._parameters.likelihood, self._best)

    def at_best(self) -> likelihood.Evaluation:
        """Evaluate the full likelihood at the estimates, as the search has usually done already."""
        assert isinstance(self.surface, likelihood_surface.LikelihoodSurface)
        return self.surface.evaluate(self._best)

    @cached_property
    def constant_pvalue(self) -> float:
        """The p-value of the hypothesis that the baselines are constant."""
        constant = self.constant if self._parameters.full else None
        return ageing.constant_hazard_test(
            self.surface, self._parameters.held, self._best, constant
        )

    def height(self, place: int, value: float) -> float:
        """Maximise over all other parameters, with a fresh global search of the effects."""
        parameters = self._parameters
        if place < parameters.effects.stop:
            return self.surface.height(parameters.held, parameters.free[place], value)
        if place < parameters.coefficients.stop:
            assert parameters.coordinates
            which = place - parameters.coefficients.start
            surface: Estimator = likelihood_surface.HeldSurface(
                parameters.likelihood, parameters.coordinates, which, value
            )
        else:
            surface = likelihood_surface.LikelihoodSurface(parameters.likelihood, variance=value)
        surface.ceiling = self.surface
        surface.suggest(self._best)
        return surface.peaks(parameters.held)[0].loglike

    def statistic(self, place: int, value: float) -> float:
        """Give the likelihood-ratio statistic for one value of a parameter."""
        if self._parameters.pack(self._best)[0][place] == value:
            return 0.0
        return max(2 * (self._best.loglike - self.height(place, value)), 0.0)

    def interval(self, place: int, alpha: float, error: float) -> tuple[float, float]:
        """Invert the likelihood-ratio test. A rough standard `error` says where to look."""
        drop = stats.chi2.isf(alpha, 1) / 2
        parameters, best = self._parameters, self._best
        if place < parameters.effects.stop:
            return self.surface.interval(parameters.held, parameters.free[place], best, drop)
        estimate = parameters.pack(best)[0][place]
        is_variance = place == parameters.coefficients.stop
        # The error of an estimate that has run off to infinity is no guide.
        reach = min(error, 4 * (abs(estimate) + 1)) * 2.0 ** np.arange(12)

        def end(side: int) -> float:
            limit = 0.0 if side < 0 and parameters.low[place] == 0 else side * np.inf
            trials = estimate + side * reach
            if parameters.is_positive[place]:
                trials = estimate * np.exp(side * np.minimum(reach / estimate, 50))
                limit = max(limit, 0.0)
            elif is_variance:
                trials = np.unique(np.clip(trials, 0, LARGEST_VARIANCE))[::side]
            found = crossing(lambda v: self.height(place, v), best.loglike - drop, estimate, trials)
            return limit if found == trials[-1] else found

        return end(-1), end(1)


@dataclass(frozen=True)
class Findings:
    """What is unusual about the maximum. A saved file keeps the first three fields."""

    on_boundary: list[str]
    undetermined: list[str]
    converged: bool
    still_rising: list[str] = field(default_factory=list)
    """The effects whose likelihood still rises at their lower bound."""
    is_younger_worse: bool = False


def examine(
    problem: VirtualAgeProblem, profiles: Profiles, peaks: list[Fitted], maxiter: int
) -> tuple[Findings, list[str]]:
    """Look at the highest of the `peaks` and at the surface around it, and word any warnings."""
    best, parameters, surface = peaks[0], problem.parameters, profiles.surface
    method, bounds = problem.spec.method, problem.sample.bounds
    if not np.isfinite(best.loglike):
        raise DataError(
            "The likelihood cannot be computed: the hazards of the rows differ by too large a "
            "factor. Check that any offset is a logarithm."
        )
    problems = []
    if len(best.coef):
        names = parameters.names[parameters.coefficients]
        problems = checks.convergence_problems(problem.data, surface.diagnose(best, maxiter), names)
    if best.variance >= LARGEST_VARIANCE:
        problems.append(frailty.UNBOUNDED_VARIANCE)
    converged = not problems

    free = {EFFECTS[which]: which for which in parameters.free.tolist()}
    is_ageless = bool(free) and not method.is_kernel and profiles.constant_pvalue > 0.05
    undetermined = [name for name in free if is_ageless or _is_flat(surface, free[name], best)]
    on_boundary = [name for name in free if best.effects[free[name]] in bounds]
    determined = [name for name in free if name not in undetermined]
    is_worse = bool(determined) and ageing.is_younger_worse(
        problem.sample, best, surface.baselines(best)
    )
    # A maximum at the lower bound may exist only because the search stops there.
    at_lowest = [name for name in determined if best.effects[free[name]] == bounds[0]]
    still_rising = [] if method.is_kernel else at_lowest
    if undetermined:
        reason = (
            "a constant baseline fits nearly as well, and without ageing there is nothing for an "
            "action to undo"
            if is_ageless
            else "the profile is nearly flat from {:g} to {:g}".format(*bounds)
        )
        problems.append(
            f"The data do not identify {' or '.join(undetermined)}: {reason}. Rely on the profile "
            "interval that conf_int() gives, not on the estimate; or hold the effect at a value."
        )
    for name in on_boundary:
        value, is_unnamed = best.effects[free[name]], is_worse or name in undetermined
        problems.append(_on_boundary(name, value, is_unnamed, name in still_rising))
    problems += _same_time_events(problem, best)
    if method.baseline == "weibull" and any(
        best.coef[block][1] + 1 < shapes.LEAST_SHAPE for block in parameters.blocks
    ):
        problems.append(
            "The Weibull shape is next to its limit of 0: the hazard falls faster with age than a "
            "Weibull's can. Do not rely on the shape and scale. Use baseline='spline'."
        )
    if len(peaks) > 1 and best.loglike - peaks[1].loglike < _NEAR_TIE and not undetermined:
        problems.append(_near_tie(problem, *peaks[:2]))
    if parameters.has_frailty and best.variance == 0:
        on_boundary.append(FRAILTY_VARIANCE)
    return Findings(on_boundary, undetermined, converged, still_rising, is_worse), problems


def _is_flat(surface: Estimator, which: int, best: Fitted) -> bool:
    """Tell whether the 95% profile interval would reach both bounds of the effect."""
    return bool((surface.outline(which)[1][[0, -1]] >= best.loglike - _DROP).all())


def _on_boundary(name: str, value: float, is_unnamed: bool, is_rising: bool) -> str:
    """Word the warning for a boundary. "As good as new" is said only if units are seen to age."""
    meaning = "" if is_unnamed or value not in _MEANINGS else f": {_MEANINGS[value]}"
    problem = (
        f"The estimate of {name} is on the boundary, at {value:g}{meaning}. Its interval comes "
        "from the profile likelihood, and its standard error from the length of that interval."
    )
    if is_rising:
        problem += (
            " The likelihood is still rising there, so the action may add to a unit's age, and "
            "the other estimates may be biased. To find out, pass a lower bound, as in "
            f"theta_bounds=({2 * min(value, 0) - 2:g}, 1)."
        )
    return problem


def _same_time_events(problem: VirtualAgeProblem, best: Fitted) -> list[str]:
    """Word a warning if a Weibull fit had to move an event away from age 0."""
    sample = problem.sample
    if problem.spec.method.baseline != "weibull" or not sample.same_time_age:
        return []
    if not (moved := sample.event & (sample.ages(best.effects)[1] < sample.same_time_age)).any():
        return []
    first = recur.locate(problem.data.rows, sample.row[moved.argmax()])
    return [
        f"The event in {first}{columns.and_others(moved)} is at "
        "or next to virtual age 0, where a Weibull hazard is 0 or infinite. It is counted at age "
        f"{sample.same_time_age:.3g}, a third of the shortest gap. If it is a second record "
        "of one failure, count the two events as one. If there are many, use baseline='spline'."
    ]


def _near_tie(problem: VirtualAgeProblem, best: Fitted, rival: Fitted) -> str:
    free = problem.parameters.free
    one, other = (
        ", ".join(f"{EFFECTS[i]} = {x.effects[i]:.2f}" for i in free) for x in (best, rival)
    )
    also = ", plot_bandwidths()" if problem.spec.method.is_kernel else ""
    return (
        f"Two peaks of the profile nearly tie, at {one} and at {other}: their heights differ by "
        f"{best.loglike - rival.loglike:.2f}. Look at plot_profile(){also} and the interval "
        "before you rely on either."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class VirtualAgeFit(Fit[VirtualAgeProblem]):
    """The estimates of a virtual-age model. Their covariance is in `intervals.covariance`."""

    parameters: Parameters
    best: Fitted
    findings: Findings
    iterations: int
    memory: float
    baseline: str
    bandwidth: float | None
    has_pm: bool
    profiled: dict[tuple[int, float], tuple[float, float]] = field(default_factory=dict)
    """The profile intervals that have been found so far, by parameter position and alpha."""
    search: Profiles | None = None
    """The surface that the search mapped. It is None if the fit has no rows."""

    @property
    def profiles(self) -> Profiles:
        """The profile likelihoods. Asking for them is an error if the fit has no rows."""
        return from_rows(self.search)

    @property
    def clusters(self) -> Ints | None:
        """The cluster of each row of the sample, if the errors are clustered."""
        return self.problem.sample_clusters() if self.cov_type == "cluster" else None

    @property
    def is_bootstrap(self) -> bool:
        """Whether the errors come from a bootstrap."""
        return self.cov_type == "bootstrap"

    @property
    def nuisance(self) -> list[str]:
        """The coefficients of a spline baseline."""
        return self.info.names[self.parameters.baseline] if self.baseline == "spline" else []

    @property
    def models_maintenance(self) -> bool:
        """Whether the rows have preventive actions."""
        return self.has_pm

    def require_likelihood(self) -> None:
        """Refuse a kernel baseline, whose smoothed profile is not a likelihood."""
        if self.baseline == "kernel":
            raise RecurregError(NO_LIKELIHOOD)


def estimate(
    problem: VirtualAgeProblem,
    cov_type: str | None,
    repeats: SeededRuns | None = None,
    start: Floats | None = None,
    maxiter: int = 100,
) -> VirtualAgeFit:
    """Find the global maximum, and warn of anything odd about it. A bootstrap is not yet run."""
    method, parameters, pm = problem.spec.method, problem.parameters, problem.data.rows.pm
    chosen = choose_cov_type(cov_type, problem.data)
    if method.is_kernel and cov_type not in (None, "bootstrap"):
        raise RecurregError(
            f"cov_type={cov_type!r} needs a full likelihood, which baseline='kernel' lacks. "
            "Use cov_type='bootstrap', or baseline='spline'."
        )
    cov_type, surface = "bootstrap" if method.is_kernel else chosen, problem.surface()
    if start is not None:
        surface.suggest(parameters.unpack(start))
    try:
        peaks = surface.peaks(parameters.held)
    except np.linalg.LinAlgError as error:
        raise DataError(
            "The hazard overflowed, as it does when the likelihood has no maximum. Look for a "
            "covariate that tells when its row ends, such as the row's length, and remove it."
        ) from error
    profiles = Profiles(surface, parameters, peaks[0])
    findings, problems = examine(problem, profiles, peaks, maxiter)
    checks.warn_of(problems)
    size = len(parameters.names)
    n_clusters = count_clusters(problem.data, size, problems) if cov_type == "cluster" else None
    if cov_type == "bootstrap" and not (groups := problem.resampled_groups())[0].any():
        raise DataError(
            f"A bootstrap needs several {groups[1]}; there is one. Use a finer cluster(), or none."
        )
    return VirtualAgeFit(
        info=problem.info,
        source=problem,
        params=parameters.pack(peaks[0])[0],
        covariance=None,
        cov_type=cov_type,
        n_clusters=n_clusters,
        loglike=peaks[0].loglike,
        converged=findings.converged,
        problems=problems,
        repeats=repeats,
        parameters=parameters,
        best=peaks[0],
        findings=findings,
        iterations=surface.n_visited,
        memory=problem.spec.memory,
        baseline=method.baseline,
        bandwidth=surface.bandwidth if isinstance(surface, kernel.KernelSurface) else None,
        has_pm=bool(pm is not None and pm.any()),
        search=profiles,
        sites=None
        if problem.sample.site is None
        else site_table(problem.data, unit_frailties(problem, peaks[0])),
    )


def unit_frailties(problem: VirtualAgeProblem, best: Fitted) -> frailty.UnitFrailties:
    """Give the events of each unit or site, the events expected of it, and its mean frailty."""
    sample, size, variance = problem.sample, len(problem.data.frailty_groups[1]), best.variance
    events, expected = total_by(sample.frailty_group, sample.event, size), np.zeros(size)
    if problem.info.frailty:
        found = problem.parameters.evaluate(best).expected
        expected[: len(found)] = found
    means = (1 + variance * events) / (1 + variance * expected)
    return frailty.UnitFrailties(events, expected, means)


@remembered
def baselines(fit: VirtualAgeFit) -> list[FittedBaseline]:
    """Give the baseline of each stratum, at the mean covariates."""
    return fit.profiles.surface.baselines(fit.best)
