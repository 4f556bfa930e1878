"""Maximising the joint likelihood, and finding the covariance of the estimates.

A fit keeps its parameters twice. The *working* parameters are the coefficients of the events, those
of death, the variance, alpha, and then the shape and the level of each Weibull baseline. The level
is the log cumulative rate at a central age and central covariates. The reported parameters have
the scale in place of the level, and lack an alpha that was held.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from recurreg._base import Floats, Ints
from recurreg.core import checks
from recurreg.core.inference import (
    bootstrap_covariance,
    boundary_test,
    count_clusters,
    likelihood_ratio,
    sandwich,
    times_drawn,
)
from recurreg.core.records import FRAILTY_VARIANCE, Fit
from recurreg.errors import DataError, count, listing, warn
from recurreg.models.joint_frailty.problem import ALPHA, JointProblem
from recurreg.numerics.terminal.joint_likelihood import JointLikelihood, JointPoint, Profile
from recurreg.numerics.terminal.joint_search import (
    LARGEST_VARIANCE,
    JointMaximum,
    maximise_joint,
)
from recurreg.seeded_runs import SeededRuns


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit(Fit[JointProblem]):
    """The estimates of a joint frailty model."""

    covariance: Floats
    working: Floats
    working_covariance: Floats
    """It has zeros for a parameter that is held, or that lies on a bound."""
    llf_without_frailty: float
    n_deaths: int
    on_boundary: list[str]
    noise: float
    """The variance that chance alone gives to a typical unit's events over those expected."""
    maximum: JointMaximum | None = None
    """It is None if the fit has no rows."""

    @property
    def n_columns(self) -> int:
        """The number of coefficients of each rate."""
        return len(self.info.covariate_names)

    @property
    def alpha(self) -> float:
        """The power of the frailty in the hazard of death, whether estimated or held."""
        return float(self.working[2 * self.n_columns + 1])

    @property
    def models_deaths(self) -> bool:
        """Whether the fit's forecasts draw the deaths to come, as they do."""
        return True

    def frailty_test(self) -> tuple[float, float]:
        """Test that the variance is 0. An estimated alpha adds a degree of freedom."""
        statistic = likelihood_ratio(self.llf, self.llf_without_frailty)
        return boundary_test(statistic, 1 + (ALPHA in self.info.names))[:2]

    def variance_interval(self, alpha: float) -> Floats:
        """Give the interval that is symmetric in the log of the variance plus the `noise`.

        The standard error grows in proportion to that sum, so this is the scale on which it is
        nearly constant. The interval is like Wald's near 0, and like the log scale's far from it.
        """
        place, total = self.frailty_place, self.frailty_variance + self.noise
        margin = stats.norm.isf(alpha / 2) * np.sqrt(self.covariance[place, place]) / total
        return np.maximum(total * np.exp(np.array([-1, 1]) * min(margin, 600)) - self.noise, 0)


def estimate(problem: JointProblem, cov_type: str, repeats: SeededRuns, maxiter: int) -> JointFit:
    """Maximise the likelihood, and find the covariance."""
    likelihood = problem.likelihood
    plain, best = maximise_joint(likelihood, problem.alpha, maxiter)
    point, inverse, n_clusters = best.point, best.covariance, None
    problems = _search_problems(problem, plain, best)
    converged = not problems
    checks.warn_of(problems)
    if cov_type != "nonrobust":
        n_clusters = count_clusters(problem.data, len(problem.info.names), problems)
    if cov_type == "cluster":
        clusters, factors = problem.follow_up.clusters()
        scores = point.score_by_unit(best.profile) / likelihood.unit_weights * factors
        inverse = sandwich(inverse, scores, clusters)
    order, slopes = working_order(point), working_slopes(point)
    covariance = (inverse * np.outer(slopes, slopes))[np.ix_(order, order)]
    if cov_type == "bootstrap":
        fits = repeats.run(_Resampler(problem, maxiter), "Bootstrap")
        covariance = bootstrap_covariance(fits, problems)

    due = plain.point.rates[0].due
    on_boundary = [FRAILTY_VARIANCE] * (not point.posterior.variance)
    on_boundary += [ALPHA] * (problem.alpha is None and not best.is_free[1])
    params, reported = _reported(problem, working(point, problem.alpha), covariance)
    scales = params[[-3, -1]] if likelihood.pivots else np.ones(1)
    if converged and not ((scales > 1e-140) & (scales < 1e140)).all():
        raise DataError(
            "A Weibull scale is for covariates of 0, which lie so far from the data that it "
            "overflows. Centre any column such as a year, as in I(year - 2020)."
        )
    fit = JointFit(
        info=problem.info,
        source=problem,
        params=params,
        covariance=reported,
        cov_type=cov_type,
        loglike=point.loglike,
        n_clusters=n_clusters,
        converged=converged,
        problems=problems,
        repeats=repeats if cov_type == "bootstrap" else None,
        working=working(point, problem.alpha),
        working_covariance=covariance,
        llf_without_frailty=plain.point.loglike,
        n_deaths=problem.follow_up.n_deaths,
        on_boundary=on_boundary,
        noise=float(likelihood.weights @ due / (likelihood.weights @ due**2)),
        maximum=best,
    )
    if doubt := _doubt_about_alpha(fit):
        problems.append(doubt)
        warn(doubt)
    # A wild alpha lets the deaths seem to pin the variance down. The counts alone then give its
    # error, as they do on the boundary.
    if doubt or FRAILTY_VARIANCE in on_boundary:
        place = fit.frailty_place
        reported[place, place] = max(reported[place, place], 2 / (likelihood.weights @ due**2))
    return fit


def working_order(point: JointPoint) -> Ints:
    """Give the position of each working parameter among those of the likelihood."""
    size, half = len(point.likelihood.centre), len(point.params) // 2 - 1
    events, deaths = np.arange(2 * half).reshape(2, half)
    frailty = [2 * half, 2 * half + 1]
    own = [events[size:][::-1], deaths[size:][::-1]]
    return np.concatenate([events[:size], deaths[:size], frailty, *own])


def working_slopes(point: JointPoint) -> Floats:
    """Differentiate the working parameters by those of the likelihood, in the order of those."""
    return np.append(np.ones(len(point.params) - 2), [point.posterior.variance, 1])


def working(point: JointPoint, alpha: float | None) -> Floats:
    """Give the working parameters at a point. `alpha` is any value at which that is held."""
    frailty = [point.posterior.variance, point.params[-1] if alpha is None else alpha]
    return np.append(point.params[:-2], frailty)[working_order(point)]


def point_at(problem: JointProblem, params: Floats) -> JointPoint:
    """Evaluate the likelihood at some reported parameters, with rough jumps for step baselines."""
    likelihood, start = problem.likelihood, problem.likelihood.start()
    size = len(likelihood.centre)
    values = np.insert(params, 2 * size + 1, [] if problem.alpha is None else [problem.alpha])
    for kind, pivot in enumerate(likelihood.pivots):
        shape, scale = values[2 * (size + kind) + 2 :][:2]
        risk = values[kind * size :][:size] @ likelihood.centre + likelihood.levels[kind]
        values[2 * (size + kind) + 3] = shape * (pivot - np.log(scale)) + risk
    with np.errstate(divide="ignore"):
        values[2 * size] = np.log(values[2 * size])
    return JointPoint(likelihood, values[np.argsort(working_order(start))], start.log_jumps)


def reported_score(problem: JointProblem, point: JointPoint, profile: Profile) -> Floats:
    """Differentiate the log-likelihood by the reported parameters. A variance of 0 gets NaN."""
    _, slopes, factors, kept = _conversion(problem, working(point, problem.alpha))
    score = profile.score / np.maximum(working_slopes(point), 1e-300)
    score = np.linalg.solve(slopes.T, score[working_order(point)]) / factors
    score[2 * len(problem.likelihood.centre)] *= 1 if point.posterior.variance else np.nan
    return score[kept]


def _reported(problem: JointProblem, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Turn working parameters, and their covariance, into the reported ones."""
    params, slopes, factors, kept = _conversion(problem, values)
    with np.errstate(over="ignore", invalid="ignore"):
        reported = slopes @ covariance @ slopes.T * factors * factors[:, None]
    return params[kept], reported[np.ix_(kept, kept)]


def _conversion(problem: JointProblem, values: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """Put the scales in place of the levels, and list the parameters that are reported.

    The Jacobian comes in two parts: that of the log scales, and a factor for each of its rows. A
    scale that overflows then spoils no other parameter.
    """
    likelihood, size = problem.likelihood, len(problem.likelihood.centre)
    params, slopes, factors = values.copy(), np.eye(len(values)), np.ones(len(values))
    for kind, pivot in enumerate(likelihood.pivots):
        own, place = np.s_[kind * size : (kind + 1) * size], 2 * (size + kind) + 3
        shape, level = values[place - 1 : place + 1]
        distance = (values[own] @ likelihood.centre + likelihood.levels[kind] - level) / shape
        slopes[place, own] = likelihood.centre / shape
        slopes[place, place - 1 : place + 1] = -distance / shape, -1 / shape
        with np.errstate(over="ignore"):
            params[place] = factors[place] = np.exp(pivot + distance)
    kept = np.delete(np.arange(len(values)), [] if problem.alpha is None else [2 * size + 1])
    return params, slopes, factors, kept


def _search_problems(problem: JointProblem, plain: JointMaximum, best: JointMaximum) -> list[str]:
    """Word a warning if an estimate is infinite, or the search stopped too soon."""
    if diverging := [problem.info.names[place] for place in _diverging(plain)]:
        return [
            f"Separation: the likelihood keeps rising with the size of the coefficient of "
            f"{listing(diverging)}, so that estimate is infinite and its standard error and Wald "
            "test mean nothing. Look for a level with no events or no deaths, which may be the "
            "reference level. Merge that level with another, or remove the column."
        ]
    if best.point.posterior.variance >= 0.999 * LARGEST_VARIANCE:
        return ["The frailty variance has no finite estimate. Use GhoshLin, which has no frailty."]
    if not best.converged:
        return [
            f"The fit did not converge in {count(best.iterations, 'step')}. Raise maxiter=, or "
            "simplify the model: remove a covariate, or hold the power with alpha=1."
        ]
    return []


def _diverging(plain: JointMaximum) -> Ints:
    """Find the coefficients whose variance has exploded, against that of a balanced covariate."""
    rates = plain.point.likelihood.rates
    spread = [each.exposed.x.var(axis=1) * each.exposed.weight.sum() for each in rates]
    variances = np.diag(plain.covariance)[working_order(plain.point)]
    return np.flatnonzero(variances[: np.size(spread)] * np.ravel(spread) > 1e6)


def _doubt_about_alpha(fit: JointFit) -> str | None:
    if ALPHA not in fit.info.names or not fit.converged:
        return None
    if FRAILTY_VARIANCE in fit.on_boundary:
        return (
            "The frailty variance is on the boundary, at 0, so its power alpha has no meaning and "
            "is shown as 0. The other estimates are those of two separate models."
        )
    if ALPHA in fit.on_boundary:
        return (
            f"The data do not determine alpha, which stopped at its bound of {fit.alpha:.0f}. The "
            "standard errors take it as known. Compare the fit with one that holds alpha=1."
        )
    if fit.frailty_test()[1] > 0.05:
        return (
            "The data show no clear frailty, so they say little about its power alpha, whose "
            "interval is unreliable. Compare the fit with one that holds alpha=1."
        )
    return None


@dataclass(frozen=True)
class _Resampler:
    """One bootstrap resample of the clusters, which gives the working parameters."""

    problem: JointProblem
    maxiter: int

    def __call__(self, rng: np.random.Generator) -> Floats | None:
        problem, follow_up = self.problem, self.problem.follow_up
        lives = follow_up.lives.resampled(times_drawn(follow_up.clusters()[0], rng))
        if not (lives.died.any() and len(lives.event_time) and np.ptp(lives.x, axis=1).all()):
            return None
        likelihood = JointLikelihood(lives, problem.baseline == "step")
        plain, best = maximise_joint(likelihood, problem.alpha, self.maxiter)
        if not best.converged or len(_diverging(plain)):
            return None
        values, size, full = working(best.point, problem.alpha), len(lives.x), problem.likelihood
        for kind, pivot in enumerate(likelihood.pivots):  # move the levels to the fit's own centres
            place, beta = 2 * (size + kind) + 3, values[kind * size :][:size]
            values[place] += values[place - 1] * (full.pivots[kind] - pivot) + full.levels[kind]
            values[place] += beta @ (full.centre - likelihood.centre) - likelihood.levels[kind]
        return values
