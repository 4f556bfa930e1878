"""A state-space model of counts by period, averaged over its unknown variances.

The count in a period is Poisson, with its expected value multiplied by a factor::

    log factor = level + swing + season + noise

The level is a random walk that may also shift suddenly, the swing is a first-order autoregression,
the season is a sum of harmonics, and the noise is independent, with occasional outliers. Each
candidate set of variances is filtered, and weighted by how well it predicted the counts.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from scipy.stats import qmc

from recurreg._base import Floats
from recurreg.numerics.compiled import compiled

N_HARMONICS = 3
#: The state holds the level, the swing, and then the coefficients of the season.
_LEVEL, _SWING, _SEASON = range(3)
_N_STATES = _SEASON + 2 * N_HARMONICS
_N_CANDIDATES = 256
#: The variance of a sudden shift or an outlier, on the log scale. A typical one doubles or halves.
_JUMP = math.log(2) ** 2
#: Priors that are stated for the whole log take it to have at least this many periods.
_SHORTEST = 24
#: The standard deviations of the season's first harmonic in a fleet that has no other swings.
_CALM_SEASONS = np.array([0, 0.07, 0.2, 0.6])
#: Simulated factors are held within this range of logarithms, which only a wild tail leaves.
_LOWEST, _HIGHEST = -12, 5


class Variances(NamedTuple):
    """Candidate models, with one entry each. Variances and probabilities are for one period."""

    drift: Floats
    swing: Floats
    persistence: Floats
    """The correlation between the swings of consecutive periods."""
    noise: Floats
    season: Floats
    """The prior variance of the first harmonic. That of harmonic k is 1 / k**2 times as large."""
    p_shift: Floats
    p_outlier: Floats

    @classmethod
    def prior(cls, n_periods: int) -> Self:
        """Cover the prior evenly, and add the calm models, which have at most a season.

        Standard deviations are log-uniform from about the smallest that would matter to a budget
        to about the largest that a working fleet could have.
        """
        drift, swing, noise, season, length, shift = _sobol_points()
        n = max(n_periods, _SHORTEST)

        def variance(points: Floats, low: float, high: float, share: float = 1) -> Floats:
            return np.where(points < share, low * (high / low) ** (points / share), 0) ** 2

        restless = cls(
            variance(drift, 0.05, 3, share=0.75) / n,
            variance(swing, 0.03, 0.6),
            np.exp(-((n / 8) ** -length)),  # a swing lasts from one period to an eighth of the log
            variance(noise, 0.03, 1),
            variance(season, 0.05, 1, share=0.5),
            (shift < 0.5) / n,
            np.full(_N_CANDIDATES, 1 / n),
        )
        calm = cls._make(np.zeros((len(restless), len(_CALM_SEASONS))))
        calm = calm._replace(season=_CALM_SEASONS**2)
        return cls(*np.hstack([restless, calm]))

    def take(self, chosen: np.ndarray) -> Self:
        """Select some of the candidates."""
        return type(self)(*(each[chosen] for each in self))


class _Filtered(NamedTuple):
    """The output of the filter, for each candidate."""

    means: Floats
    covariances: Floats
    """The distribution of the state in the last period."""
    loglikes: Floats
    """The log-likelihood, and the same with old periods discounted."""
    trends: Floats
    """The level plus the swing in each period, as estimated at the end of that period."""


@dataclass(frozen=True)
class Posterior:
    """The candidate models, their probabilities, and what each says of the present state."""

    variances: Variances
    weights: Floats
    means: Floats
    covariances: Floats
    trend: Floats
    """The level plus the swing in each period, averaged over the candidates."""

    @classmethod
    def of(
        cls, observed: Floats, expected: Floats, harmonics: Floats, p_season: float, memory: float
    ) -> Self:
        """Filter the counts. A period in which nothing is expected tells nothing.

        `p_season` is the prior probability of a season. `memory` is the half-life, in periods, of
        the evidence on how large the swings are, since that changes over the years.
        """
        variances = Variances.prior(int(np.count_nonzero(expected)))
        variances = variances.take((variances.season == 0) | (p_season > 0))
        size, scale = len(variances.drift), (observed.sum() + 0.5) / (expected.sum() + 0.5)
        shapes = [(_N_STATES,), (_N_STATES, _N_STATES), (2,), (len(observed),)]
        found = _Filtered._make(np.zeros((size, *shape)) for shape in shapes)
        design, discount = _design(harmonics), 0.5 ** (1 / memory)
        _filter(observed, scale * expected, design, variances, discount, found, np.zeros(_N_STATES))
        found.means[:, _LEVEL] += np.log(scale)
        weights = _weights(variances, found.loglikes, p_season)
        trend = weights @ found.trends + np.log(scale)
        return cls(variances, weights, found.means, found.covariances, trend)

    @property
    def season(self) -> Floats:
        """The posterior means of the season's coefficients."""
        return self.weights @ self.means[:, _SEASON:]

    @property
    def p_season(self) -> float:
        """The probability that the fleet has a season."""
        return float(self.weights[self.variances.season > 0].sum())

    @property
    def p_calm(self) -> float:
        """The probability that nothing but a season moves the whole fleet."""
        return float(self.weights[self.variances.noise == 0].sum())

    def simulate(
        self, harmonics: Floats, n_events: float, size: int, rng: np.random.Generator
    ) -> Floats:
        """Simulate the factor in the periods to come, with a row for each of `size` paths.

        The forecast draws the fitted model's parameters too. They already carry the error of the
        average level, which is ``1 / n_events``, so that much is left out here.
        """
        edges = np.cumsum(self.weights)[:-1]
        chosen = np.searchsorted(edges, (np.arange(size) + 0.5) / size)
        used, place = np.unique(chosen, return_inverse=True)
        means, covariances = self.means[used], self.covariances[used]
        shared = np.minimum(1 / n_events, covariances[:, _LEVEL, _LEVEL])
        covariances[:, _LEVEL, _LEVEL] -= shared
        means[:, _LEVEL] += shared / 2  # which keeps the mean of the factor
        state = _draw_states(means, covariances, place, rng)

        model, logs = self.variances.take(chosen), np.empty((size, len(harmonics)))
        for period, row in enumerate(_design(harmonics)):
            (step, swing, noise), chance = rng.normal(size=(3, size)), rng.random(size)
            drift = model.drift + _JUMP * (chance < model.p_shift)
            state[:, _LEVEL] += np.sqrt(drift) * step - drift / 2  # the expected rate stays level
            state[:, _SWING] *= model.persistence
            state[:, _SWING] += np.sqrt(model.swing * (1 - model.persistence**2)) * swing
            spread = np.sqrt(model.noise + _JUMP * (chance > 1 - model.p_outlier))
            logs[:, period] = state @ row + spread * noise - model.noise / 2
        return np.exp(logs.clip(_LOWEST, _HIGHEST))

    def draw_past(
        self,
        observed: Floats,
        expected: Floats,
        harmonics: Floats,
        size: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Draw the factor in the periods that were filtered, with a row for each of `size` draws.

        Every period gets the error of the last state. That suits the last few, which are the ones
        that late reports leave in doubt. A period's own noise is then drawn given its count.
        """
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        errors = _draw_states(self.means, self.covariances, chosen, rng)
        errors -= self.weights @ self.means
        logs = np.nan_to_num(self.trend) + harmonics @ self.season + errors @ _design(harmonics).T
        shape = 1 / np.expm1(self.variances.noise[chosen, None].clip(1e-9))
        factors = np.exp(logs.clip(_LOWEST, _HIGHEST))
        return factors * rng.gamma(shape + observed) / (shape + factors * expected)


def _draw_states(
    means: Floats, covariances: Floats, chosen: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Draw a state from the normal distribution of each of the `chosen` candidates."""
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(values.clip(0))[:, None, :]
    normal = rng.normal(size=(len(chosen), _N_STATES))
    return means[chosen] + np.einsum("nij,nj->ni", roots[chosen], normal)


def harmonics_at(days: Floats, cycle: float) -> Floats:
    """Give the cosines and sines of a season of `cycle` days, with a row for each time."""
    angles = 2 * np.pi / cycle * np.outer(days, np.arange(1, N_HARMONICS + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(days), -1)


def _design(harmonics: Floats) -> Floats:
    return np.column_stack([np.ones((len(harmonics), _SEASON)), harmonics])


@cache
def _sobol_points() -> Floats:
    return (qmc.Sobol(6, scramble=False).random(_N_CANDIDATES) + 0.5 / _N_CANDIDATES).T


def _weights(variances: Variances, loglikes: Floats, p_season: float) -> Floats:
    """Weight the candidates. A fleet is calm or restless with equal prior probability.

    The whole log decides between those two. Among the restless models, recent periods count for
    more, as in the dynamic model averaging of Raftery, Karny and Ettler (2010).
    """
    is_calm, is_seasonal = variances.noise == 0, variances.season > 0
    group = 2 * is_calm + is_seasonal
    log_prior = np.log(np.where(is_seasonal, p_season, 1 - p_season) / np.bincount(group)[group])
    whole, recent = log_prior + loglikes.T
    weights = special.softmax(whole)
    weights[~is_calm] = weights[~is_calm].sum() * special.softmax(recent[~is_calm])
    return weights


@compiled
def _update(
    observed: float, expected: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """Update a normal log factor with a Poisson count, through the gamma with the same moments.

    This is West, Harrison and Migon's (1985) conjugate step, which holds for counts of 0 too. It
    gives the log-likelihood up to a constant, the change in the mean over the variance, and the
    fall in the variance over its square.
    """
    shape, mu = 1 / math.expm1(variance), expected * math.exp(mean + variance / 2)
    loglike = math.lgamma(shape + observed) - math.lgamma(shape)
    loglike -= shape * math.log1p(mu / shape) + observed * math.log1p(shape / mu)
    left = math.log1p(1 / (shape + observed))
    change = math.log((shape + observed) / (shape + mu)) + (variance - left) / 2
    return loglike, change / variance, (variance - left) / variance**2


@compiled
def _filter(
    observed: Floats,
    expected: Floats,
    design: Floats,
    variances: Variances,
    discount: float,
    found: _Filtered,
    gain: Floats,
) -> None:
    """Run a Kalman filter for each candidate, and fill in `found`. `gain` is working space.

    Each period is ordinary, an outlier or a shift of the level. The three updates are merged into
    one normal distribution with the same moments, as Harrison and Stevens (1976) do.
    """
    for model in range(len(variances.drift)):
        state, cov, loglikes = found.means[model], found.covariances[model], found.loglikes[model]
        size = _N_STATES if variances.season[model] else _SEASON
        swing, persistence = variances.swing[model], variances.persistence[model]
        noise, p_shift = variances.noise[model], variances.p_shift[model]
        p_jump = p_shift + variances.p_outlier[model]
        state[_LEVEL], cov[_LEVEL, _LEVEL], cov[_SWING, _SWING] = -0.5, 1.0, swing
        for j in range(_SEASON, size):
            cov[j, j] = variances.season[model] / (j // 2) ** 2

        for t in range(len(observed)):
            state[_SWING] *= persistence
            for j in range(size):
                cov[_SWING, j] *= persistence
                cov[j, _SWING] *= persistence
            cov[_SWING, _SWING] += swing * (1 - persistence**2)
            cov[_LEVEL, _LEVEL] += variances.drift[model]
            found.trends[model, t] = np.nan
            if expected[t] <= 0:
                continue

            mean, variance = -noise / 2, noise
            for i in range(size):
                gain[i] = 0.0
                for j in range(size):
                    gain[i] += cov[i, j] * design[t, j]
                mean, variance = mean + state[i] * design[t, i], variance + gain[i] * design[t, i]
            loglike, move, fall = _update(observed[t], expected[t], mean, variance)
            # The update is `move * gain`, with `level_move` on top if the level may have shifted.
            growth, level_move, cross_growth, level_growth = -fall, 0.0, 0.0, 0.0
            if p_jump:
                other, jump_move, jump_fall = _update(
                    observed[t], expected[t], mean, variance + _JUMP
                )
                loglike, other = loglike + math.log1p(-p_jump), other + math.log(p_jump)
                loglike = np.logaddexp(loglike, other)
                jumped = math.exp(other - loglike)
                shifted, square = _JUMP * jumped * p_shift / p_jump, jump_move**2 - jump_fall
                growth = (1 - jumped) * (move**2 - fall) + jumped * square
                move, level_move = (1 - jumped) * move + jumped * jump_move, shifted * jump_move
                growth, cross_growth = growth - move**2, shifted * square - move * level_move
                level_growth = shifted * (1 + _JUMP * square) - level_move**2
            for i in range(size):
                state[i] += move * gain[i]
                for j in range(size):
                    cov[i, j] += growth * gain[i] * gain[j]
                cov[_LEVEL, i] += cross_growth * gain[i]
                cov[i, _LEVEL] += cross_growth * gain[i]
            state[_LEVEL] += level_move
            cov[_LEVEL, _LEVEL] += level_growth
            loglikes[0], loglikes[1] = loglikes[0] + loglike, discount * loglikes[1] + loglike
            found.trends[model, t] = state[_LEVEL] + state[_SWING]
