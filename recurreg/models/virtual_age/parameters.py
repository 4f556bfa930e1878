"""The parameters of a virtual-age model: their names, and their place in the likelihood.

Their order is the free effects, the covariates, the baselines and the frailty variance. The *inner*
values have the same order, but hold the coefficients that the likelihood works with. Those are for
centred covariates and a scaled age, where users see, for example, a Weibull shape and scale.
"""

from numbers import Real
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core.records import FRAILTY_VARIANCE
from recurreg.errors import RecurregError
from recurreg.numerics.virtual_age.coordinates import Coordinates
from recurreg.numerics.virtual_age.likelihood import Evaluation, FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import differentiate
from recurreg.numerics.virtual_age.surface import Fitted

EFFECTS = ("theta", "theta_pm")
#: The attributes of `Parameters` that need no rows. They are also keys in saved files.
SAVED = ["held", "free", "centre", "offset_centre", "has_frailty", "names", "effects", "beta"]
SAVED += ["baseline", "coefficients", "blocks", "low", "high", "is_positive"]
NO_LIKELIHOOD = (
    "The kernel baseline's profile is not a likelihood, and it jumps wherever two ages cross: it "
    "has no derivatives, AIC or likelihood-ratio test. Use its bootstrap intervals, or "
    "baseline='spline'."
)


class Parameters:
    """Packs a `Fitted` into the vector that users see, and unpacks it again.

    `held` has the two effects, with NaN for one that is estimated. The slices `effects`, `beta`
    and `baseline` locate the kinds of parameter, and `coefficients` spans the last two. The `full`
    likelihood is None for a kernel baseline, and for a fit without its rows.
    """

    def __init__(
        self,
        held: Floats,
        effect_bounds: tuple[float, float],
        covariates: list[str],
        likelihood: FullLikelihood | None,
        strata: list[Any] | None,
        centre: Floats,
        offset_centre: float,
    ) -> None:
        self.held, self.free, self.full = held, np.flatnonzero(np.isnan(held)), likelihood
        self.centre, self.offset_centre = centre, offset_centre
        suffixes = [""] if strata is None else [f"[{label}]" for label in strata]
        shapes = zip(likelihood.shapes, suffixes, strict=True) if likelihood else []
        baselines = [(name, suffix) for shape, suffix in shapes for name in shape.names]
        self.has_frailty = bool(likelihood and likelihood.frailty)

        effects = [EFFECTS[which] for which in self.free]
        last = [FRAILTY_VARIANCE] * self.has_frailty
        self.names = [*effects, *covariates, *map("".join, baselines), *last]
        bounds = np.cumsum([0, len(effects), len(covariates), len(baselines)]).tolist()
        self.effects, self.beta, self.baseline = map(slice, bounds[:-1], bounds[1:])
        self.coefficients = slice(self.beta.start, self.baseline.stop)

        self.blocks = likelihood.blocks if likelihood else []
        self.low, self.high = np.full((2, len(self.names)), [[-np.inf], [np.inf]])
        self.low[self.effects], self.high[self.effects] = effect_bounds
        self.low[bounds[-1] :] = 0
        #: The parameters that can come near 0 but not reach it.
        self.is_positive = np.zeros(len(self.names), dtype=bool)
        self.is_positive[self.baseline] = [name in ("shape", "scale") for name, _ in baselines]
        self.coordinates = Coordinates(likelihood, centre, offset_centre) if likelihood else None

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Parameters":
        """Make parameters that have the names and the places in `state`, but no rows."""
        light = object.__new__(cls)
        vars(light).update({key: state[key] for key in SAVED}, full=None, coordinates=None)
        return light

    @property
    def effect_names(self) -> list[str]:
        """The names of the effects that are estimated."""
        return self.names[self.effects]

    @property
    def likelihood(self) -> FullLikelihood:
        """The full likelihood. Asking for it is an error for the kernel baseline."""
        if self.full is None:
            raise RecurregError(NO_LIKELIHOOD)
        return self.full

    def without_rows(self) -> "Parameters":
        """Keep only the names and the places, which are small enough to send to a worker."""
        return self.from_state(vars(self))

    def inner(self, fitted: Fitted) -> Floats:
        """List the inner values."""
        last = [fitted.variance] * self.has_frailty
        return np.concatenate([fitted.effects[self.free], fitted.coef, last])

    def from_inner(self, values: Floats) -> Fitted:
        """Make a point of the likelihood from its inner values."""
        effects, c, variance = self.split(values)
        return Fitted(effects, c, -np.inf, float(variance))

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Split inner values, or rows of them, into the effects, coefficients and variance."""
        effects = np.tile(self.held, (*values.shape[:-1], 1))
        effects[..., self.free] = values[..., self.effects]
        variance = values[..., -1] if self.has_frailty else np.zeros(values.shape[:-1])
        return effects, values[..., self.coefficients], variance

    def pack(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Give the parameters, and their derivatives by the inner values."""
        params, slopes, middle = self.inner(fitted), np.eye(len(self.names)), self.coefficients
        if self.coordinates:
            params[middle], slopes[middle, middle] = self.coordinates.parameters(fitted.coef)
        return params, slopes

    def unpack(self, params: Floats) -> Fitted:
        """Make a point of the likelihood from parameters, and refuse any that is out of range."""
        outside = (params < self.low) | (params > self.high) | (self.is_positive & (params <= 0))
        for place in np.flatnonzero(outside):
            raise RecurregError(
                f"{self.names[place]} = {params[place]:g} is out of range. An effect lies within "
                "theta_bounds, a shape and scale are positive, and a variance is not negative."
            )
        inner = params.copy()
        if self.coordinates:
            inner[self.coefficients] = self.coordinates.coefficients(params[self.coefficients])
        return self.from_inner(inner)

    def evaluate(self, fitted: Fitted) -> Evaluation:
        """Evaluate the full likelihood."""
        return self.likelihood.given(fitted.effects).at(fitted.coef, fitted.variance)

    def inner_information(self, fitted: Fitted, at: Evaluation) -> Floats:
        """Compute the information of the inner values, given the evaluation `at` the fit.

        Its rows for the effects use differences.
        """
        inner, n_free = self.inner(fitted), len(self.free)
        information = np.empty((len(inner), len(inner)))
        information[n_free:, n_free:] = at.joint_information

        def score(effects: Floats) -> Floats:
            moved = self.from_inner(np.concatenate([effects, inner[n_free:]]))
            return self.evaluate(moved).joint_score(self.free)

        if n_free:
            effects, low, high = (each[:n_free] for each in (inner, self.low, self.high))
            rows = -differentiate(score, effects, _steps(effects), low, high)
            information[:n_free], information[:, :n_free] = rows, rows.T
        return (information + information.T) / 2

    def score(self, params: Floats, by_row: bool = False) -> Floats:
        """Differentiate the log-likelihood by the parameters."""
        fitted = self.unpack(params)
        at = self.evaluate(fitted)
        if at.loglike == -np.inf:
            raise RecurregError("The likelihood is 0 at these parameters. Choose others.")
        inner = at.score_by_row(self.free) if by_row else at.joint_score(self.free)
        return np.linalg.solve(self.pack(fitted)[1].T, inner).astype(np.float64)

    def hessian(self, params: Floats) -> Floats:
        """Take differences of `score`, in steps that move a typical log hazard by 1e-5."""
        sizes = np.sqrt((self.score(params, by_row=True) ** 2).mean(axis=1))
        steps = 1e-5 / np.maximum(sizes, 1e-5 / (np.abs(params) + 1))
        steps[self.effects] = _steps(params[self.effects])
        hessian = differentiate(self.score, params, steps, self.low, self.high)
        return (hessian + hessian.T) / 2

    def has_baselines_of(self, other: "Parameters") -> bool:
        """Tell whether each of our baselines can take any form that the `other`'s can."""
        ours, theirs = self.likelihood, other.likelihood
        pairs = zip(ours.shapes, theirs.shapes, strict=True)
        return ours.sample.strata == theirs.sample.strata and all(a.includes(b) for a, b in pairs)


def check_effect(option: str, value: object, bounds: tuple[float, float]) -> float:
    """Refuse a value that is not a number within the `bounds` of an effect."""
    if not (isinstance(value, Real) and bounds[0] <= float(value) <= bounds[1]):
        raise RecurregError(
            f"{option}={value!r} must be a number from {bounds[0]:g} to {bounds[1]:g}, the range "
            "that theta_bounds= sets."
        )
    return float(value)


def _steps(effects: Floats) -> Floats:
    """Choose steps for differences. They shrink near 0 and 1, where the ages change quickly."""
    return 1e-4 * np.maximum(np.minimum(np.abs(effects), 1 - effects), 1e-4)
