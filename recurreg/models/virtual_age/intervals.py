"""The covariance of a virtual-age fit, its confidence intervals, its tests and its bootstrap.

A parameter is *irregular* if it is on a boundary or undetermined. The curvature of the likelihood
then says nothing about its error, so the profile likelihood stands in. In a bootstrap, the knots
and the bandwidth stay as they are.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from recurreg._base import Bools, Floats, Ints
from recurreg.core import inference
from recurreg.core.records import from_rows, remembered
from recurreg.errors import DataError, count, warn
from recurreg.models.virtual_age.estimation import VirtualAgeFit
from recurreg.models.virtual_age.ridge import Ridge, RidgeTrace
from recurreg.numerics.newton import invert
from recurreg.numerics.virtual_age.kernel import KernelBaseline, Sketch
from recurreg.numerics.virtual_age.surface import Estimator, Fitted, FittedBaseline

_Z = 1.959963984540054
#: A profile is far from a parabola if an arm of its interval differs from Wald's by this share.
_UNEVEN = 0.3


def conf_int(fit: VirtualAgeFit, alpha: float, method: str | None) -> Floats:
    """Give each parameter the interval that suits it, or that `method` asks for."""
    profiled = _is_irregular(fit)
    if method == "profile":
        fit.require_likelihood()
        if fit.cov_type != "nonrobust":
            warn("A profile interval ignores clustering, and the bootstrap. Leave method= out.")
        profiled[:] = True
    elif method is None and fit.cov_type == "nonrobust":
        profiled |= is_profiled(fit)
    if uses_percentiles := fit.is_bootstrap and method is None:
        ends = np.quantile(resampled_params(fit), [alpha / 2, 1 - alpha / 2], axis=0).T
    else:
        ends = _wald(fit, alpha)
    for place in np.flatnonzero(profiled).tolist():
        low, high = _profile_interval(fit, place, alpha, _errors(fit)[place])
        if uses_percentiles:
            low, high = min(low, ends[place, 0]), max(high, ends[place, 1])
        ends[place] = low, high
    return ends


def leading_intervals(fit: VirtualAgeFit, alpha: float) -> Floats:
    """Do as `conf_int` for the effects and the covariates alone, to spare the other profiles."""
    ends = _wald(fit, alpha)[: fit.parameters.beta.stop]
    for place in range(fit.parameters.effects.stop):
        if fit.cov_type == "nonrobust" or _is_irregular(fit)[place]:
            ends[place] = _profile_interval(fit, place, alpha, _errors(fit)[place])
    return ends


def ratio_test(fit: VirtualAgeFit, place: int, value: float) -> tuple[float, float]:
    """Test one value of a parameter, allowing for a boundary if the value is on one."""
    is_bound = value in (fit.parameters.low[place], fit.parameters.high[place])
    test = inference.boundary_test if is_bound else inference.chi_square_test
    return test(fit.profiles.statistic(place, value), 1)[:2]


@remembered
def frailty_statistic(fit: VirtualAgeFit) -> float:
    """Give the likelihood-ratio statistic for a frailty variance of 0."""
    return fit.profiles.statistic(fit.frailty_place, 0.0)


def boundary_pvalues(fit: VirtualAgeFit) -> dict[int, float]:
    """Test the effects and any variance against 0, unless the errors are robust."""
    low = fit.parameters.low
    places = np.flatnonzero(np.isfinite(low) & (low <= 0) & (fit.cov_type == "nonrobust")).tolist()
    return {place: ratio_test(fit, place, 0.0)[1] for place in places}


def is_profiled(fit: VirtualAgeFit) -> Bools:
    """Flag the parameters whose default interval is the profile's, if errors are model-based."""
    return np.isfinite(fit.parameters.low) | (_sets_ageing(fit) & has_curved_ridge(fit))


@remembered
def has_curved_ridge(fit: VirtualAgeFit) -> bool:
    """Tell whether a shape or a slope follows an effect too unevenly for a Wald interval."""
    if not _sets_ageing(fit).any() or fit.cov_type != "nonrobust":
        return False
    if _is_irregular(fit)[fit.parameters.effects].any():
        return True
    for place, error in enumerate(_errors(fit)[fit.parameters.effects]):
        ends = np.array(_profile_interval(fit, place, 0.05, error))
        if (abs(abs(ends - fit.params[place]) / (_Z * error) - 1) > _UNEVEN).any():
            return True
    return False


@remembered
def covariance(fit: VirtualAgeFit) -> Floats:
    """Compute the covariance of the parameters."""
    if fit.is_bootstrap:
        found = inference.bootstrap_covariance([*resampled_params(fit)], [])
        odd = _is_irregular(fit)
        # The resamples can all land on one boundary, which does not make it certain.
        found[odd, odd] = np.maximum(found[odd, odd], _stand_in_errors(fit) ** 2)
        return found
    slopes = fit.parameters.pack(fit.best)[1]
    with np.errstate(over="ignore", invalid="ignore"):
        return slopes @ inner_covariance(fit) @ slopes.T


@remembered
def inner_covariance(fit: VirtualAgeFit) -> Floats:
    """Compute the covariance of the inner values, with what the irregular ones pass on to it."""
    parameters, odd = fit.parameters, _is_irregular(fit)
    if odd[parameters.effects].any():  # the other parameters follow such an effect along a curve
        spread, scales = _trace(fit).spread(parameters.inner(fit.best)), np.ones(len(odd))
        scales[odd] = _stand_in_errors(fit) / np.sqrt(np.diag(spread)[odd].clip(1e-300))
        return spread * np.outer(scales, scales)
    inverse = regular_covariance(fit)
    # This is how all parameters move with a frailty variance of 0, per standard error of it.
    moves = (np.eye(len(odd)) - inverse @ _information(fit))[:, odd] * _stand_in_errors(fit)
    if (clusters := fit.clusters) is not None:
        inverse = inference.sandwich(inverse, inner_scores(fit), clusters)
    return inverse + moves @ moves.T


@remembered
def regular_covariance(fit: VirtualAgeFit) -> Floats:
    """Invert the information of the regular parameters, with the others held."""
    regular, inverse = np.ix_(*[~_is_irregular(fit)] * 2), np.zeros_like(_information(fit))
    inverse[regular] = invert(_information(fit)[regular], floor=1e-100)
    return inverse


def inner_scores(fit: VirtualAgeFit) -> Floats:
    """Split the score of the inner values among the rows of the sample."""
    return fit.profiles.at_best().score_by_row(fit.parameters.free)


@remembered
def ridge(fit: VirtualAgeFit) -> Ridge:
    """Give the ridge of the likelihood, as forecasts and files need it."""
    return Ridge.along(_trace(fit), fit.profiles.surface)


@remembered
def _trace(fit: VirtualAgeFit) -> RidgeTrace:
    """Trace the ridge of the likelihood. The covariance, forecasts and files share one trace."""
    return RidgeTrace.of(fit.problem.parameters, fit.best, fit.clusters)


@remembered
def _information(fit: VirtualAgeFit) -> Floats:
    return fit.problem.parameters.inner_information(fit.best, fit.profiles.at_best())


def _errors(fit: VirtualAgeFit) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.diag(covariance(fit)))


def _stand_in_errors(fit: VirtualAgeFit) -> Floats:
    """Give each irregular parameter the error that would reach as far as its profile interval."""
    places = np.flatnonzero(_is_irregular(fit)).tolist()
    ends = np.array([_profile_interval(fit, place, 0.05, 1.0) for place in places])
    return np.abs(ends.reshape(-1, 2) - fit.params[places, None]).max(axis=1) / _Z


def _wald(fit: VirtualAgeFit, alpha: float) -> Floats:
    parameters, estimates = fit.parameters, fit.params[:, None]
    margins = stats.norm.isf(alpha / 2) * _errors(fit)[:, None] * [-1, 1]
    with np.errstate(all="ignore"):
        on_log_scale = estimates * np.exp(margins / estimates)
    ends = np.where(parameters.is_positive[:, None], on_log_scale, estimates + margins)
    return np.clip(ends, parameters.low[:, None], parameters.high[:, None])


def _profile_interval(
    fit: VirtualAgeFit, place: int, alpha: float, error: float
) -> tuple[float, float]:
    if (place, alpha) not in fit.profiled:
        fit.profiled[place, alpha] = fit.profiles.interval(place, alpha, error)
    return fit.profiled[place, alpha]


def _is_irregular(fit: VirtualAgeFit) -> Bools:
    return np.isin(fit.info.names, [*fit.findings.on_boundary, *fit.findings.undetermined])


def _sets_ageing(fit: VirtualAgeFit) -> Bools:
    """Flag the shapes of Weibull baselines, and the slopes of log-linear ones."""
    flags, own = np.zeros(len(fit.params), dtype=bool), fit.parameters.baseline
    flags[own] = [name.startswith(("shape", "slope")) for name in fit.info.names[own]]
    return flags


@dataclass(frozen=True)
class _Resampler:
    """One bootstrap resample. A group that is drawn twice counts twice, so no row is copied."""

    estimator: Estimator
    groups: Ints
    held: Floats

    @classmethod
    def of(cls, fit: VirtualAgeFit) -> "_Resampler":
        return cls(fit.problem.surface(), fit.problem.resampled_groups()[0], fit.parameters.held)

    def draw(self, rng: np.random.Generator) -> Estimator | None:
        sample = self.estimator.sample.repeated(inference.times_drawn(self.groups, rng))
        return self.estimator.on(sample) if sample.event.any() else None

    def __call__(self, rng: np.random.Generator) -> Fitted | None:
        surface = self.draw(rng)
        return surface.peaks(self.held)[0] if surface else None


@remembered
def resampled_fits(fit: VirtualAgeFit) -> dict[int, Fitted]:
    """Run the bootstrap, and give the fits by the number of their resample."""
    fits = from_rows(fit.repeats).run(_Resampler.of(fit), "Bootstrap")
    kept = {number: each for number, each in enumerate(fits) if each and np.isfinite(each.loglike)}
    if len(kept) < 2:
        raise DataError("Too few resamples have an event. Raise n_boot=, or add units.")
    if lost := len(fits) - len(kept):
        warn(f"{count(lost, 'resample')} could not be fitted, and the bootstrap omits them.")
    return kept


@remembered
def resampled_params(fit: VirtualAgeFit) -> Floats:
    """Give the estimates, with a row for each resample."""
    return np.array([fit.parameters.pack(each)[0] for each in resampled_fits(fit).values()])


def resampled_baselines(fit: VirtualAgeFit) -> Iterable[tuple[Fitted, list[FittedBaseline]]]:
    """Draw each resample again to get its baselines, which would be too large to keep."""
    if fit.source is None:
        yield from sketches(fit)
        return
    resampler = _Resampler.of(fit)
    for number, each in resampled_fits(fit).items():
        surface = resampler.draw(from_rows(fit.repeats).generator(number))
        assert surface
        yield each, surface.baselines(each)


@remembered
def sketches(fit: VirtualAgeFit) -> list[tuple[Fitted, list[FittedBaseline]]]:
    """Give the resamples' baselines in a compact form, for forecasts and files."""
    return [
        (fitted, [Sketch.of(each) if isinstance(each, KernelBaseline) else each for each in found])
        for fitted, found in resampled_baselines(fit)
    ]
