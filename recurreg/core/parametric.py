"""What the models with a power-law baseline and a full likelihood have in common.

Their searches work on *coefficients*: any parameters of the family's own, then beta, the shape and
the level of a `PowerLaw`, then any more of its own. Users see the *parameters*, in which the scale
or an intercept stands for the level, and from which the held coefficients are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from recurreg._base import Floats, Ints
from recurreg.core import checks
from recurreg.core.prediction import NewRows
from recurreg.core.records import Fit, ModelData, ModelInfo, Problem
from recurreg.core.resampling_model import ModelResults, ResamplingModel
from recurreg.core.storage.saving import State
from recurreg.curves import stacked
from recurreg.errors import DataError, RecurregError, check_alpha, check_choice
from recurreg.numerics.bounded import Profile
from recurreg.numerics.newton import Point
from recurreg.numerics.power_law import PowerLaw
from recurreg.numerics.rank import first_dependent
from recurreg.seeded_runs import SeededRuns

#: The half-width of a 95% interval, in standard errors.
_Z = 1.959963984540054


def centred_design(
    name: str, data: ModelData, rows: Ints, typical_age: float
) -> tuple[PowerLaw, Floats, Floats]:
    """Centre the covariates and the offset of some complete `rows`, and check the covariates.

    The covariates are returned with a row for each of them.
    """
    if data.covariates.strata:
        raise RecurregError(
            f"{name} has one baseline, so it takes no strata. Make that column a covariate, as in "
            "C(site), or fit each stratum by itself."
        )
    x, offset = data.exog.take(rows, axis=0).T, data.covariates.offset
    offset = np.zeros(len(rows)) if offset is None else offset.take(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (x**2).mean(axis=1)
    checks.refuse_overflow(data, squares)
    law = PowerLaw(typical_age, x.mean(axis=1), float(offset.mean()))
    x, offset = np.ascontiguousarray(x - law.centre[:, None]), offset - law.offset_centre
    if np.abs(offset).max() > 100:
        raise DataError(
            "The offset makes the rates of the rows differ by a factor of more than 1e43. Check "
            "that it is a logarithm."
        )
    covariance = x @ x.T / len(rows)
    # Values that differ only in their last digits are constant too.
    if len(x) and (found := first_dependent(covariance, np.diag(covariance) <= 1e-28 * squares)):
        raise checks.redundancy(data, *found, "the rows in use")
    return law, x, offset


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The way between the coefficients and the parameters."""

    law: PowerLaw
    held: Floats
    """The value of each coefficient that is held, and NaN for the others."""
    first: int
    """The place of the power law's first coefficient."""
    has_intercept: bool = False
    """Whether the first parameter is the log of a constant rate, and there is no scale."""

    @property
    def block(self) -> slice:
        """The places of the power law's coefficients."""
        return slice(self.first, self.first + len(self.law.centre) + 2)

    @property
    def places(self) -> Ints:
        """The coefficient that each parameter stands for."""
        free, level = np.flatnonzero(np.isnan(self.held)), self.block.stop - 1
        return np.append(level, free[free != level]) if self.has_intercept else free

    def parameters(self, coef: Floats) -> tuple[Floats, Floats]:
        """Give the parameters, and their derivatives by the coefficients."""
        values, slopes, block, law = coef.copy(), np.eye(len(coef)), self.block, self.law
        if self.has_intercept:
            values[block.stop - 1] = law.level_at_zero(coef[block]) - np.log(law.typical_age)
            slopes[block.stop - 1, block.start : block.stop - 2] = -law.centre
        else:
            values[block], slopes[block, block] = law.parameters(coef[block])
        return values[self.places], slopes[self.places]

    def coefficients(self, params: Floats) -> Floats:
        """Undo `parameters`."""
        coef, block = self.held.copy(), self.block
        coef[self.places] = params
        if self.has_intercept:
            coef[block.stop - 1] = np.exp(-coef[block.stop - 1])
        if coef[block][-2:].min() <= 0:
            raise RecurregError("The shape and the scale must be above 0.")
        coef[block] = self.law.coefficients(coef[block])
        return coef

    def covariance(self, coef: Floats, of_coef: Floats) -> Floats:
        """Turn the covariance of the coefficients into that of the parameters."""
        slopes = self.parameters(coef)[1]
        with np.errstate(over="ignore", invalid="ignore"):  # for covariates far from 0
            return slopes @ of_coef @ slopes.T


class RowPoint(Point, Protocol):
    """A log-likelihood whose score can be split among its rows."""

    def score_by_row(self) -> Floats:
        """Give the scores as coefficients by rows."""


@dataclass(frozen=True, eq=False)
class ParametricProblem(Problem):
    """A likelihood of coefficients. A family supplies `at`."""

    coordinates: Coordinates
    row: Ints
    """For each row of the likelihood, its position among the complete rows."""
    constant: float
    """The part of the log-likelihood that depends on no coefficient, which `at` leaves out."""

    def at(self, coef: Floats) -> RowPoint:
        """Evaluate the log-likelihood and its derivatives."""
        raise NotImplementedError

    def coefficients(self, params: Floats) -> Floats:
        """Turn parameters into the coefficients that `at` takes."""
        return self.coordinates.coefficients(params)

    @property
    def clusters(self) -> Ints:
        """The cluster of each row of the likelihood, numbered without gaps."""
        return np.unique(self.data.cluster_numbers()[0].take(self.row), return_inverse=True)[1]


P = TypeVar("P", bound=ParametricProblem)


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricFit(Fit[P], Generic[P]):
    """The estimates, with the coefficients that curves and forecasts are computed from."""

    coordinates: Coordinates
    coef: Floats
    coef_covariance: Floats
    on_boundary: list[str]
    """The parameters whose estimates are at an end of their range."""
    oldest: float
    """The oldest age observed."""

    def wald_intervals(self, alpha: float) -> Floats:
        """Give Wald intervals, which for the shape and the scale are on the log scale."""
        check_alpha(alpha)
        assert self.covariance is not None
        margins = np.outer(np.sqrt(np.diag(self.covariance)), [1, -1]) * ndtri(alpha / 2)
        ends, block = self.params[:, None] + margins, self.coordinates.block
        is_positive = np.isin(self.coordinates.places, [block.stop - 2, block.stop - 1])
        for place in np.flatnonzero(is_positive & (not self.coordinates.has_intercept)):
            with np.errstate(all="ignore"):
                ends[place] = self.params[place] * np.exp(margins[place] / self.params[place])
        return ends

    def power_law(self, ages: Floats, x: Floats, offset: float) -> tuple[Floats, Floats]:
        """Evaluate the power law for one row of covariates, and the standard error of its log."""
        block = self.coordinates.block
        values, slopes = self.coordinates.law.at(self.coef[block], ages, x, offset)
        variances = ((slopes @ self.coef_covariance[block, block]) * slopes).sum(axis=1)
        return values, np.sqrt(np.maximum(variances, 0))

    def own_state(self) -> State:
        """Gather the entries that `parametric_fields` reads back from a file."""
        coordinates = {**vars(self.coordinates), "law": vars(self.coordinates.law)}
        found = {"coef": self.coef, "coef_covariance": self.coef_covariance, "oldest": self.oldest}
        return {"coordinates": coordinates, "on_boundary": self.on_boundary, **found}


def parametric_fields(saved: State) -> dict[str, Any]:
    """Read the fields that a `ParametricFit` adds from the saved state of its results."""
    coordinates = saved["coordinates"]
    coordinates = Coordinates(**{**coordinates, "law": PowerLaw(**coordinates["law"])})
    size = len(coordinates.held)
    if saved["coef"].shape != (size,) or saved["coef_covariance"].shape != (size, size):
        raise ValueError("the coefficients do not match the model")
    keys = ["coef", "coef_covariance", "on_boundary", "oldest"]
    return {"coordinates": coordinates, **{key: saved[key] for key in keys}}


def with_saved_bootstrap(
    fit: Any, repeats: SeededRuns, state: State, inner: str = "coef_covariance"
) -> Any:
    """Give a fit that was made again from its saved rows the bootstrap in the file.

    `inner` names the field with the covariance in the coordinates of the search.
    """
    saved = state["results"]
    own = {key: saved[key] for key in ["problems", inner] if key in saved}
    return replace(
        fit, cov_type="bootstrap", repeats=repeats, covariance=state["covariance"], **own
    )


def reach_of(profile: Profile, coef: Floats, place: int, bounds: tuple[float, float]) -> Floats:
    """Give the change in the coefficients for each standard error of one that is on a boundary.

    The curvature says nothing there, so the standard error is the one that would reach as far as
    the 95% profile interval does.
    """
    ends = np.array(profile.interval(0.05, bounds))
    far = ends[np.abs(ends - coef[place]).argmax()]
    if far == coef[place]:
        return np.zeros(len(coef))
    return (profile.params_at(np.array([far]))[0] - coef) / _Z


def curves_at(
    info: ModelInfo, law: PowerLaw, at: Any, curve: Callable[[Floats, float], pd.DataFrame]
) -> pd.DataFrame:
    """Make a `curve` for the mean covariates and offset, or for each of the rows in `at`."""
    if at is None:
        return curve(law.centre, law.offset_centre)
    covariates = info.design.encode(at)
    if covariates.blanks.by_column:
        raise DataError(f"{covariates.blanks.describe()}. Fill in every covariate of at=.")
    rows = NewRows.of(covariates, [])
    curves = [curve(x, offset) for x, offset in zip(rows.x, rows.offset, strict=True)]
    labels = rows.blanks.index
    return curves[0] if len(curves) == 1 else stacked(curves, labels.rename(labels.name or "row"))


def predictions(fit: Fit[Any], exog: Any, which: str, ratio: str) -> pd.Series:
    """Give ``x @ beta + offset`` for the fitted rows or new ones, or the `ratio` that it means."""
    check_choice("which", which, ["linear", ratio])
    rows = NewRows.of(fit.data.covariates if exog is None else fit.info.design.encode(exog), [])
    linear = rows.x @ fit.params[fit.info.places(fit.info.covariate_names)] + rows.offset
    values = rows.blanks.spread(linear if which == "linear" else np.exp(linear))
    return pd.Series(values, rows.blanks.index, name=which)


def shape_sentence(shape: float, ends: Floats, rate: str, opening: str = "The") -> str:
    """Say whether the interval of a power law's `shape` shows that a `rate` changes with age."""
    low, high = ends
    verdict = f"The data do not show that the {rate} changes with age"
    if not low <= 1 <= high:
        verdict = f"{opening} {rate} {'rises' if low > 1 else 'falls'} with age"
    return (
        f"{verdict}: the shape is {shape:.3g} (95% interval: {low:.3g} to {high:.3g}), "
        "where 1 is a constant rate."
    )


def without_wald_tests(table: pd.DataFrame, bounded: list[str], positive: list[str]) -> None:
    """Blank the z of parameters for which 0 is a boundary, and the test of those it cannot be."""
    table.loc[bounded + positive, "z"] = table.loc[positive, "P>|z|"] = np.nan


class ParametricModel(ResamplingModel[ModelResults]):
    """The log-likelihood of a `ParametricProblem`, as a function of the parameters."""

    def loglike(self, params: Any) -> float:
        """Compute the log-likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        problem = self._problem
        coef = problem.coefficients(self._as_params(params))
        return float(problem.at(coef).loglike + problem.constant)

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        point, slopes = self._point(params)
        return slopes.T @ point.score

    def score_obs(self, params: Any) -> Floats:
        """Split `score` among the rows.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        point, slopes = self._point(params)
        scores = np.zeros((self.nobs, slopes.shape[1]))
        scores[self._problem.row] = point.score_by_row().T @ slopes
        return scores

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled with those names.
        """
        (point, slopes), coordinates = self._point(params), self._problem.coordinates
        hessian = -slopes.T @ point.information @ slopes
        if not coordinates.has_intercept:  # the level is not linear in the shape and the scale
            pair = self._info.places(["shape", "scale"])
            shape, scale = self._as_params(params)[pair]
            bends = np.array([[0, -1], [-1, shape / scale]]) / scale
            hessian[np.ix_(pair, pair)] += point.score[coordinates.block.stop - 1] * bends
        return hessian

    def _point(self, params: Any) -> tuple[RowPoint, Floats]:
        """Evaluate the likelihood, and differentiate the coefficients by the parameters."""
        coordinates = self._problem.coordinates
        coef, places = self._problem.coefficients(self._as_params(params)), coordinates.places
        if (point := self._problem.at(coef)).loglike == -np.inf:
            raise RecurregError("The likelihood is 0 or cannot be computed at these parameters.")
        slopes = np.zeros((len(coef), len(places)))
        slopes[places] = np.linalg.inv(coordinates.parameters(coef)[1][:, places])
        return point, slopes
