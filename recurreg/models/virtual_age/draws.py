"""Drawing the parameters and baselines of a virtual-age fit, for the simulator."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.models.virtual_age.parameters import Parameters
from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.newton import square_root
from recurreg.numerics.virtual_age.shapes import Shape
from recurreg.numerics.virtual_age.spline import LogAgeSpline
from recurreg.numerics.virtual_age.support import Support
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline
from recurreg.planning.intensity import Draws
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, add_up, late_rate

#: The largest factor by which `FromLikelihood._to_contours` may lengthen a normal draw.
_MOST_STRETCH = 2.0
#: At ages that were not observed, a drawn hazard is capped at a multiple of the typical one. This
#: is the smallest such multiple.
_LEAST_LIMIT = 100


@dataclass(frozen=True)
class Sampler:
    """Draws parameters for the simulator. Without a random generator it gives the estimates."""

    estimates: "FromFits"
    uncertain: "FromFits | FromLikelihood"

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        """Draw some sets of parameters, with baselines that reach the age `oldest`."""
        return (self.uncertain if rng else self.estimates)(n_draws, rng, oldest)


@dataclass(frozen=True)
class FromFits:
    """Draws from a list of complete fits: the bootstrap's resamples, or only the estimates."""

    parameters: Parameters
    fits: list[tuple[Fitted, list[FittedBaseline]]]
    support: Support
    """The ages that were observed, at the estimated effects."""
    unwatched: list[Floats]
    """For each stratum, the unobserved ranges of age, where a kernel baseline has no hazard."""
    memory: float

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        """Choose `n_draws` fits at random, and tabulate their baselines up to the `oldest` age."""
        chosen = rng.integers(len(self.fits), size=n_draws) if rng else np.zeros(n_draws, int)
        used, place = np.unique(chosen, return_inverse=True)
        parts = [self._tabulate(oldest, *self.fits[each]) for each in used]
        effects, c, variance, levels, reach, beyond = (
            np.array(each, dtype=np.float64)[place] for each in zip(*parts, strict=True)
        )
        return _draws(self.parameters, effects, c, variance, levels, reach, beyond)

    def _tabulate(
        self, oldest: float, fit: Fitted, baselines: list[FittedBaseline]
    ) -> tuple[Floats, Floats, float, Floats, Floats, Floats]:
        """Give a fit's parameters and cumulative hazards, their reach, and the rates beyond it."""
        support, reach = self.support, np.array([each.reach for each in baselines])
        is_formula = np.isinf(reach).all()
        if is_formula:
            reach[:] = _allowing_for_harm(oldest, fit.effects, self.memory)
        reach = np.where(reach > 0, reach, support.oldest)  # a resample may lack a stratum
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.array(
                [b.cumulative(r * TABULATED) for b, r in zip(baselines, reach, strict=True)]
            )
            for stratum, ranges in enumerate(self.unwatched):
                levels[stratum] += _bridges(levels[stratum], reach[stratum] * TABULATED, ranges)
            late = None if is_formula else _cells(support.late / support.oldest)
            beyond = late_rate(levels, reach, late)
        return fit.effects, fit.coef, fit.variance, levels, reach, beyond


@dataclass(frozen=True)
class FromLikelihood:
    """Draws the effects from their profile likelihood, and then the other parameters given them.

    In the methods, `point` holds the position on the ridge that each draw starts from, and `c` has
    a row of coefficients for each draw.
    """

    parameters: Parameters
    ridge: Ridge
    shapes: list[Shape]
    memory: float

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        """Draw `n_draws` sets of parameters, and tabulate their baselines up to `oldest`."""
        assert rng
        parameters, ridge = self.parameters, self.ridge
        point = rng.choice(len(ridge.weights), n_draws, p=ridge.weights)
        effects, c, variance = parameters.split(self._normal(point, rng))
        centres = ridge.centres[point, parameters.coefficients]
        reach = self._support.oldest.max(axis=0)
        if self.shapes[0].extrapolates:
            harm = parameters.split(ridge.centres)[0]
            reach[:] = _allowing_for_harm(oldest, harm, self.memory)
        tables = []
        with np.errstate(over="ignore", invalid="ignore"):
            for stratum, block in enumerate(parameters.blocks):
                moves = c[:, block] - centres[:, block]
                own = centres[:, block] + moves * self._to_contours(stratum, point, moves)[:, None]
                own = self.shapes[stratum].within_family(own)
                tables.append(self._integrals(stratum, point, own, reach[stratum]))
        levels, beyond = (np.stack(each, axis=1) for each in zip(*tables, strict=True))
        draws = _draws(parameters, effects, c, variance, levels, np.tile(reach, n_draws), beyond)
        return replace(draws, oldest=self._support.oldest[point].ravel())

    def _normal(self, point: Ints, rng: np.random.Generator) -> Floats:
        """Draw from the normal distribution at each point, truncated to the parameters' bounds.

        A draw that is out of bounds is repeated, since clipping one parameter would break its
        correlation with the others.
        """
        low, high, centres = self.parameters.low, self.parameters.high, self.ridge.centres
        values, outside = centres[point], np.arange(len(point))
        for _ in range(50):
            errors, of = rng.normal(size=(len(outside), len(low))), point[outside]
            values[outside] = centres[of] + (errors[:, None] @ self._roots[of])[:, 0]
            if not len(outside := np.flatnonzero(((values < low) | (values > high)).any(axis=1))):
                break
        return np.clip(values, low, high)

    def _to_contours(self, stratum: int, point: Ints, moves: Floats) -> Floats:
        """Find a factor for each drawn change in the baseline, to correct the normal approximation.

        Suppose that a change raises the log hazard by z at ages where m events are expected. The
        normal log-density then falls by ``m z**2 / 2``, but the log-likelihood falls by
        ``m (exp(z) - 1 - z)``. The factor makes the two equal. Without it, draws would give hazards
        far higher than the data allow at ages with few events.
        """
        rises = (moves[:, None] @ self._bases[stratum][point])[:, 0]
        expected = self._support.expected[point, stratum]
        fall = np.vecdot(expected, rises**2) / 2
        scale, step = np.full(len(point), _MOST_STRETCH / 2), _MOST_STRETCH / 2
        for _ in range(10):
            z = np.minimum(scale[:, None] * rises, 700)
            step /= 2
            scale -= step * np.sign(np.vecdot(expected, np.exp(z) - 1 - z) - fall)
        return scale

    def _integrals(
        self, stratum: int, point: Ints, c: Floats, reach: float
    ) -> tuple[Floats, Floats]:
        """Give a cumulative hazard, and the rate past `reach`, for each row of coefficients."""
        shape, ages, support = self.shapes[stratum], reach * TABULATED, self._support
        middles = (ages[:-1] + ages[1:]) / 2
        levels = c @ shape.basis(np.append(middles[0], middles))  # the first increment is empty
        if isinstance(shape, LogAgeSpline) and support.youngest[:, stratum].any():
            first = _cells(support.youngest[point, stratum] / reach)[:, None] + 1
            levels = np.take_along_axis(levels, np.maximum(np.arange(len(ages)), first), axis=1)
        if shape.extrapolates:
            self._rein_in(stratum, point, levels, ages)
        np.exp(levels, out=levels)
        levels *= np.diff(ages, prepend=0)
        add_up(levels)
        if shape.extrapolates:
            return levels, late_rate(levels, np.full(len(c), reach))
        # The oldest age observed depends on the effects, so each draw's spline ends at its own.
        draw, last = np.arange(len(c)), _cells(support.oldest[point, stratum] / reach) + 1
        late = np.minimum(_cells(support.late[point, stratum] / reach), last - 1)
        beyond = (levels[draw, last] - levels[draw, late]) / (ages[last] - ages[late])
        rest = np.s_[last.min() :]
        past = ages[rest] - ages[last, None]
        held = levels[draw, last, None] + beyond[:, None] * past
        np.copyto(levels[:, rest], held, where=past > 0)
        return levels, beyond

    def _rein_in(self, stratum: int, point: Ints, logs: Floats, ages: Floats) -> None:
        """Limit the `logs` of drawn hazards at the ages that were not observed.

        A formula fitted to a few events can grow without bound there, and one such draw would
        outweigh all the others. The more events there are, the higher the limit.
        """
        support = self._support
        n_events = support.expected[point, stratum].sum(axis=1)
        youngest, oldest = support.youngest[point, stratum], support.oldest[point, stratum]
        usual = np.maximum(self._typical_rates(stratum)[point], 1 / oldest)
        limit = np.log(usual * np.maximum(_LEAST_LIMIT, n_events**1.5))
        for draw in np.flatnonzero((logs.max(axis=1) > limit) & (n_events > 0)):
            is_unseen = (ages < youngest[draw]) | (ages > oldest[draw])
            np.minimum(logs[draw], limit[draw], out=logs[draw], where=is_unseen)

    def _typical_rates(self, stratum: int) -> Floats:
        """Give the geometric mean of the baseline over the events, at each point of the ridge."""
        c = self.ridge.centres[:, self.parameters.coefficients][:, self.parameters.blocks[stratum]]
        logs = np.einsum("pc,pcb->pb", c, self._bases[stratum])
        expected = self._support.expected[:, stratum]
        return np.exp((expected * logs).sum(axis=1) / expected.sum(axis=1).clip(1e-300))

    @cached_property
    def _roots(self) -> Floats:
        return np.array([square_root(each) for each in self.ridge.covariances])

    @cached_property
    def _support(self) -> Support:
        """The observed ages, by point of the ridge and stratum."""
        return Support.stacked(self.ridge.supports)

    @cached_property
    def _bases(self) -> list[Floats]:
        """For each stratum, the basis functions by point of the ridge and band of age."""
        pairs = zip(self.shapes, self._support.middles.swapaxes(0, 1), strict=True)
        return [np.array([*map(shape.basis, middles)]) for shape, middles in pairs]


def _bridges(levels: Floats, ages: Floats, unwatched: Floats) -> Floats:
    """Give the cumulative hazard over the `unwatched` ages, at the mean rate of the other ages."""
    lost = np.clip(ages - unwatched[:, :1], 0, np.diff(unwatched)).sum(axis=0)
    return lost * levels[-1] / max(ages[-1] - lost[-1], 1e-9 * ages[-1])


def _cells(shares: Floats) -> Ints:
    """Find the first tabulated age at or past each fraction of the reach, but never the last."""
    return np.minimum(np.searchsorted(TABULATED, shares), len(TABULATED) - 2)


def _allowing_for_harm(oldest: float, effects: Floats, memory: float) -> float:
    """Raise the `oldest` age to tabulate if an effect is negative, since that adds to the age."""
    return oldest * (1 - min(effects.min(), 0)) ** min(memory, 4)


def _draws(
    parameters: Parameters,
    effects: Floats,
    c: Floats,
    variance: Floats,
    levels: Floats,
    reach: Floats,
    beyond: Floats,
) -> Draws:
    """Put drawn parameters and tabulated baselines in the form that the simulator reads."""
    beyond = np.nan_to_num(beyond, nan=1e15, posinf=1e15)
    hazard = TabulatedHazard.of(levels, reach.ravel(), beyond.ravel())
    return Draws(c[:, : len(parameters.centre)], np.zeros((len(c), 1)), effects, variance, hazard)
