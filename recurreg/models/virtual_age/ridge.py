"""The uncertainty of a virtual-age fit, as a mixture of normal distributions along its ridge.

The *ridge* is the curve that the best coefficients follow as the effects vary. It bends too much
for one normal distribution to describe it. The *inner values* are those of `Parameters.inner`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from recurreg._base import Floats, Ints
from recurreg.core.inference import sandwich
from recurreg.models.virtual_age.parameters import Parameters
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import invert
from recurreg.numerics.virtual_age.likelihood import Evaluation
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.ridge import trace_ridge
from recurreg.numerics.virtual_age.support import Support
from recurreg.numerics.virtual_age.surface import Estimator, Fitted


@dataclass(frozen=True)
class RidgeTrace:
    """Points on the ridge, each with a normal distribution of the inner values at its effects."""

    fits: list[Fitted]
    weights: Floats
    """The probability of each point, in proportion to the profile likelihood around it."""
    centres: Floats
    covariances: Floats

    @classmethod
    def of(cls, parameters: Parameters, best: Fitted, clusters: Ints | None) -> Self:
        """Find points along the profile likelihood. With `clusters`, the errors are robust."""
        flatten = 1.0 if clusters is None else _design_effect(parameters, best, clusters)
        surface = LikelihoodSurface(parameters.likelihood)
        fits, weights = trace_ridge(surface, parameters.held, best, flatten)
        covariances = [_given_effects(parameters.evaluate(fit), clusters) for fit in fits]
        padded = [np.pad(each, (len(parameters.free), 0)) for each in covariances]
        return cls(fits, weights, np.array([*map(parameters.inner, fits)]), np.array(padded))

    def spread(self, estimates: Floats) -> Floats:
        """Compute the matrix of second moments of the mixture about the `estimates`."""
        moves = self.centres - estimates
        return np.tensordot(self.weights, self.covariances, 1) + (moves.T * self.weights) @ moves


@dataclass(frozen=True)
class Ridge:
    """The mixture that forecasts draw from: a `RidgeTrace`, with the ages seen at each point."""

    weights: Floats
    centres: Floats
    covariances: Floats
    supports: list[Support]
    steady_share: float = 0.0
    """The weight of the last point, if that is a fit with constant baselines."""

    @classmethod
    def along(cls, trace: RidgeTrace, surface: Estimator) -> Self:
        """Add to each point of a `trace` the ages that are observed under its effects."""
        supports = [Support.of(surface.sample, fit, surface.baselines(fit)) for fit in trace.fits]
        return cls(trace.weights, trace.centres, trace.covariances, supports)

    @classmethod
    def of_constant(
        cls, surface: Estimator, parameters: Parameters, constant: Evaluation, clusters: Ints | None
    ) -> Self:
        """Make a ridge of one point: the `constant` fit, written in the model's coefficients."""
        n_beta, shapes = len(parameters.centre), parameters.likelihood.shapes
        spread = block_diag(np.eye(n_beta), *(each.level[:, None] for each in shapes))
        fit = Fitted(
            constant.given.effects, spread @ constant.coef, constant.loglike, constant.variance
        )
        spread = block_diag(spread, np.eye(int(parameters.has_frailty)))
        covariance = spread @ _given_effects(constant, clusters) @ spread.T
        return cls(
            np.ones(1),
            parameters.inner(fit)[None],
            np.pad(covariance, (len(parameters.free), 0))[None],
            [Support.of(surface.sample, fit, surface.baselines(fit))],
            steady_share=1.0,
        )

    def mixed_with(self, other: Self, share: float) -> Self:
        """Add the points of an `other` ridge, and give them some `share` of the total weight."""
        return type(self)(
            np.append((1 - share) * self.weights, share * other.weights),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.covariances, other.covariances]),
            self.supports + other.supports,
            share * other.steady_share,
        )


def _given_effects(at: Evaluation, clusters: Ints | None) -> Floats:
    """Give the covariance of the coefficients and any frailty variance, with the effects known."""
    information, frailty = at.joint_information, at.given.likelihood.frailty
    covariance = np.zeros_like(information)
    if frailty and not (at.variance > 0 and _is_definite(information)):
        # The information is no guide here, so use the variance's standard error under no frailty.
        covariance[-1, -1] = 2 / (frailty.weights @ at.expected**2)
        information = information[:-1, :-1]
    size, inverse = len(information), invert(information, floor=1e-100)
    if clusters is not None:
        inverse = sandwich(inverse, at.score_by_row(np.zeros(0, int))[:size], clusters)
    covariance[:size, :size] = inverse
    return covariance


def _design_effect(parameters: Parameters, best: Fitted, clusters: Ints) -> float:
    """Give the factor by which clustering raises the variance of the effects, if it does.

    It is the clustered variance of their efficient score, divided by the variance with independent
    rows. Unlike the sandwich it needs no second derivative, so it also works on a boundary.
    """
    n_free = len(parameters.free)
    scores = parameters.evaluate(best).score_by_row(parameters.free)
    effects, others = scores[:n_free], scores[n_free : parameters.coefficients.stop]
    own = effects - effects @ others.T @ invert(others @ others.T, 1e-100) @ others
    own -= own.mean(axis=1, keepdims=True)
    ratios = [(total_by(clusters, each) ** 2).sum() / max(each @ each, 1e-300) for each in own]
    return float(max([1.0, *ratios]))


def _is_definite(information: Floats) -> bool:
    diagonal = np.diag(information)
    return bool(
        (diagonal > 0).all()
        and np.linalg.eigvalsh(information / np.sqrt(np.outer(diagonal, diagonal)))[0] > 0
    )
