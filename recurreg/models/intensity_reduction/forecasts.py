"""A fit of intensity reduction as the simulator needs it."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.data.timeline import Timeline
from recurreg.models.intensity_reduction.estimation import RHO_BOUNDS, ReductionFit
from recurreg.models.intensity_reduction.problem import ages_in_service
from recurreg.numerics.intensity_reduction.likelihood import BETA, LEVEL, RHO, SHAPE
from recurreg.numerics.newton import square_root
from recurreg.numerics.power_law import SHAPE_LIMITS
from recurreg.numerics.virtual_age.ageing import weight_of_constant
from recurreg.planning.intensity import Draws, FittedIntensity, Past
from recurreg.simulation.power_laws import Reductions
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard

#: The prior probability that rho is exactly 0, which alone lets the failure rate fall with age.
_PRIOR_OF_MINIMAL = 0.1


@dataclass(frozen=True)
class AgesInService:
    """Ages that repairs leave alone, with the failures that set the units' reductions."""

    rows: Floats
    failures: Past

    @classmethod
    def of(cls, line: Timeline, late_entry: str | None) -> Self:
        """Read each unit's age at each of its failures, and at the end of its record."""
        ages, unit = ages_in_service(line, late_entry), np.cumsum(line.opens_unit) - 1
        at, failed = ages[1, line.event], unit[line.event]
        worked = np.where(np.diff(failed, prepend=-1) == 0, np.diff(at, prepend=0), at)
        now, last = ages[1, np.roll(line.opens_unit, -1)], np.zeros(len(line.first_rows))
        last[failed] = at
        n_failures, is_preventive = np.bincount(failed, minlength=len(now)), np.zeros(len(at), bool)
        past = Past(worked, is_preventive, n_failures, np.maximum(now - last, 0), 0 * now)
        return cls(np.array([line.restore(each) for each in ages]), past)

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row."""
        return self.rows

    def past(self) -> Past:
        """List the failures so far."""
        return self.failures


@dataclass(frozen=True)
class _Plausible:
    """A mixture of normal distributions of the coefficients, from which forecasts draw."""

    weights: Floats
    centres: Floats
    covariances: Floats
    covariance_of: Ints
    """For each centre, the place of its covariance."""

    @classmethod
    def of(cls, fit: ReductionFit) -> Self:
        """Weigh each rho by its profile likelihood, and a constant rate by its AICc."""
        weights, centres, covariances = np.ones(1), fit.coef[None], fit.coef_covariance[None]
        nearest = np.zeros(1, dtype=np.intp)
        if (profile := fit.profile) and fit.cov_type == "nonrobust":
            values, masses = profile.density()
            minimal = _PRIOR_OF_MINIMAL * np.exp(-fit.minimal.drop)
            weights = np.append((1 - _PRIOR_OF_MINIMAL) * masses, minimal)
            centres = np.vstack([profile.params_at(values), fit.minimal.coef])
            covariances = np.vstack([profile.covariances, fit.minimal.covariance[None]])
            nearest = np.abs(values[:, None] - profile.values).argmin(axis=1)
            nearest = np.append(nearest, len(profile.values))
        share = steady_share(fit)
        return cls(
            np.append((1 - share) * weights / weights.sum(), share),
            np.vstack([centres, fit.steady.coef]),
            np.vstack([covariances, fit.steady.covariance[None]]),
            np.append(nearest, len(covariances)),
        )

    def draw(self, n_sets: int, rng: np.random.Generator) -> Floats:
        """Draw coefficients, and bring any that are out of range back to its edge."""
        drawn = rng.choice(len(self.weights), n_sets, p=self.weights)
        coef, noise = self.centres[drawn], rng.normal(size=(n_sets, self.centres.shape[1]))
        for place in np.unique(self.covariance_of[drawn]):
            own, covariance = self.covariance_of[drawn] == place, self.covariances[place]
            moved = coef[own] + noise[own] @ square_root(covariance)
            moved = _clipped(moved, covariance, RHO, *RHO_BOUNDS)
            least = np.where(moved[:, RHO] > 0, 1.0, SHAPE_LIMITS[0])
            coef[own] = _clipped(moved, covariance, SHAPE, least, SHAPE_LIMITS[1])
        coef[:, RHO] = coef[:, RHO].clip(*RHO_BOUNDS) * (coef[:, SHAPE] >= 1)
        return coef


def steady_share(fit: ReductionFit) -> float:
    """Give the share of a forecast's simulations that have a constant failure rate.

    A few failures can look like steep ageing by chance, so that rate takes part as far as the data
    favour it. If rho is held above 0, it is no special case of the model, and has no share.
    """
    if not fit.profile and fit.rho:
        return 0.0
    n_extra, n_events = 1 + bool(fit.profile), fit.info.total_events
    share = weight_of_constant(fit.steady.drop, n_extra, len(fit.params), n_events)
    return share if fit.converged else 1.0


def fitted_intensity(fit: ReductionFit) -> FittedIntensity:
    """Describe the fit to the simulator."""
    law, share, notes = fit.coordinates.law, steady_share(fit), []
    if not fit.converged:
        notes.append("The fit did not converge on so few events, so the rate is taken as constant.")
    elif share >= 0.1:
        notes.append(
            "The data do not rule out a constant failure rate. Unless plug_in=True, "
            f"{share:.0%} of the simulations have one."
        )
    best = fit.coef if fit.converged else fit.steady.coef
    return FittedIntensity(
        partial(_draw, best, _Plausible.of(fit), law.typical_age, fit.memory),
        law.centre[None],
        np.array([law.offset_centre]),
        np.array([fit.oldest]),
        "the fitted power law goes on",
        fit.memory,
        unwatched=[fit.unwatched],
        notes=notes,
    )


def _draw(
    best: Floats,
    plausible: _Plausible,
    typical_age: float,
    memory: float,
    n_sets: int,
    rng: np.random.Generator | None,
    oldest_needed: float,
) -> Draws:
    coef = np.tile(best, (n_sets, 1)) if rng is None else plausible.draw(n_sets, rng)
    rho, shape, level = coef[:, [RHO, SHAPE, LEVEL]].T.copy()
    log_ages = np.log(np.maximum(TABULATED * oldest_needed / typical_age, 1e-300))
    levels = np.exp(np.minimum(level[:, None] + shape[:, None] * log_ages, 300))
    reach = np.full(n_sets, oldest_needed)
    return Draws(
        coef[:, BETA],
        np.zeros((n_sets, 1)),
        np.zeros((n_sets, 2)),
        np.zeros(n_sets),
        TabulatedHazard.of(levels, reach, shape * levels[:, -1] / reach),
        reductions=Reductions(rho, shape, level, float(typical_age), float(memory)),
    )


def _clipped(
    coef: Floats, covariance: Floats, place: int, low: Floats | float, high: float
) -> Floats:
    """Clip one coefficient of each draw, and move the others with it as their covariance says."""
    clipped = np.clip(coef[:, place], low, high)
    slopes = covariance[place] / (covariance[place, place] or 1)
    coef = coef + np.outer(clipped - coef[:, place], slopes)
    coef[:, place] = clipped
    return coef
