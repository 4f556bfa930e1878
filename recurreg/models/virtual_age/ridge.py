"""The uncertainty of a virtual-age fit, as a mixture of normal distributions along its ridge."""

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
from recurreg.numerics.virtual_age.ridge import trace_ridge
from recurreg.numerics.virtual_age.support import Support
from recurreg.numerics.virtual_age.surface import Estimator, Fitted


@dataclass(frozen=True)
class Ridge:
    """Plausible effects, each with the distribution of the other inner values given them."""

    weights: Floats
    centres: Floats
    covariances: Floats
    supports: list[Support]
    steady_share: float = 0.0
    """The weight of the last point, if that is a fit with constant baselines."""

    @classmethod
    def trace(
        cls, surface: Estimator, parameters: Parameters, best: Fitted, clusters: Ints | None
    ) -> Self:
        """Follow the profile of the effects; with `clusters`, widen everything by the sandwich."""
        flatten = 1.0 if clusters is None else _design_effect(parameters, best, clusters)
        fits, weights = trace_ridge(surface, parameters.held, best, flatten)
        padding = (len(parameters.free), 0)
        return cls(
            weights,
            np.array([*map(parameters.inner, fits)]),
            np.array(
                [np.pad(_given_effects(parameters.evaluate(x), clusters), padding) for x in fits]
            ),
            [Support.of(surface.sample, fit, surface.baselines(fit)) for fit in fits],
        )

    @classmethod
    def of_constant(
        cls, surface: Estimator, parameters: Parameters, constant: Evaluation, clusters: Ints | None
    ) -> Self:
        """Make one point of a fit with constant baselines, in the coefficients of our own."""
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
        """Give that `share` of the weight to the points of another ridge."""
        return type(self)(
            np.append((1 - share) * self.weights, share * other.weights),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.covariances, other.covariances]),
            self.supports + other.supports,
            share * other.steady_share,
        )

    def spread(self, estimates: Floats) -> Floats:
        """Give the mean squares and products of the inner values' distances from `estimates`."""
        moves = self.centres - estimates
        return np.tensordot(self.weights, self.covariances, 1) + (moves.T * self.weights) @ moves


def _given_effects(at: Evaluation, clusters: Ints | None) -> Floats:
    """Give the covariance of the coefficients and any frailty variance, with the effects known."""
    information, frailty = at.joint_information, at.given.likelihood.frailty
    covariance = np.zeros_like(information)
    if frailty and not (at.variance > 0 and _is_definite(information)):
        # The curvature says nothing here, so the variance gets the error that it would have at 0.
        covariance[-1, -1] = 2 / (frailty.weights @ at.expected**2)
        information = information[:-1, :-1]
    size, inverse = len(information), invert(information, floor=1e-100)
    if clusters is not None:
        inverse = sandwich(inverse, at.score_by_row(np.zeros(0, int))[:size], clusters)
    covariance[:size, :size] = inverse
    return covariance


def _design_effect(parameters: Parameters, best: Fitted, clusters: Ints) -> float:
    """Give the factor by which clustering raises the variance of the effects, if it does.

    It is the variance of their score, once the coefficients are allowed for, over what it would be
    with independent rows. That needs no curvature in the effects, which a boundary lacks.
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
