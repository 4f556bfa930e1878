"""Choosing the bandwidth of a kernel baseline by cross-validation."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from recurreg._base import Floats, Ints
from recurreg.numerics.virtual_age.kernel import KernelSurface
from recurreg.numerics.virtual_age.knots import pilot_effects
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import search_jagged
from recurreg.numerics.virtual_age.surface import Fitted

N_FOLDS = 5
#: The weight of a constant hazard that is mixed in, so that a held-out event beyond the kernel's
#: reach does not make the log-likelihood -inf.
_FLAT_SHARE = 0.01


def candidate_bandwidths(sample: Sample, per_doubling: int = 2) -> Floats:
    """Return bandwidths from a quarter to twice the normal-reference rule, on a log scale."""
    ages, weights = sample.ages(pilot_effects(sample))[1], sample.observed
    deviation = np.sqrt(
        np.average((ages - np.average(ages, weights=weights)) ** 2, weights=weights)
    )
    per_stratum = np.count_nonzero(weights) / sample.n_strata
    rule = 2.34 * max(deviation, sample.typical_age / 100) * per_stratum**-0.2
    return rule * 2 ** np.linspace(-2, 1, 3 * per_doubling + 1)


@dataclass(frozen=True)
class Folds:
    """A division of the rows into similar folds, which keeps each group of rows together."""

    sample: Sample
    fold: Ints

    @classmethod
    def deal(cls, sample: Sample, group: Ints) -> "Folds":
        """Rank the groups by their data and assign them to folds in turn, using no seed or id."""
        _, group = np.unique(group, return_inverse=True)
        length = sample.elapsed[1] - sample.elapsed[0]
        keys = [sample.time * sample.event, length, sample.event]
        # Single precision hides the rounding caused by another time unit or a split row.
        order = np.lexsort([np.bincount(group, key).astype(np.float32) for key in keys])
        return cls(sample, (np.argsort(order) % N_FOLDS).take(group))

    def score(self, surface: KernelSurface, fitted: Fitted) -> float:
        """Sum the log-likelihoods of the folds, each under a baseline smoothed from the others."""
        total = 0.0
        for fold in np.unique(self.fold):
            rest = self.sample.take(np.flatnonzero(self.fold != fold))
            if rest.event.any():
                left_out = self.sample.take(np.flatnonzero(self.fold == fold))
                total += _held_out(surface.on(rest), fitted, left_out)
        return total


def choose_bandwidth(
    sample: Sample, group: Ints, held: Floats, double: bool, second: float | None
) -> float:
    """Return the candidate bandwidth with the highest cross-validated log-likelihood."""
    folds, candidates = Folds.deal(sample, group), candidate_bandwidths(sample)

    def score(bandwidth: float) -> float:
        surface = KernelSurface(sample, bandwidth, double, second)
        return folds.score(surface, search_jagged(surface, held, coarse=True)[0])

    return float(max(candidates, key=score))


def _held_out(trained: KernelSurface, fitted: Fitted, sample: Sample) -> float:
    rest, beta = trained.sample, fitted.coef
    flat = rest.total_events / (rest.weights * rest.risk(beta) @ np.diff(rest.elapsed, axis=0)[0])
    ages, risk, loglike = sample.ages(fitted.effects), sample.risk(beta), 0.0
    for baseline, rows in zip(trained.baselines(fitted), sample.strata, strict=True):
        oldest = ages[1, rows].max(initial=trained.bandwidth)
        nodes = np.linspace(0, oldest, int(min(16 * oldest / trained.bandwidth, 1e5)) + 2)
        hazard = (1 - _FLAT_SHARE) * baseline.hazard(nodes) + _FLAT_SHARE * flat
        entry, exit = np.interp(
            ages[:, rows], nodes, cumulative_trapezoid(hazard, nodes, initial=0)
        )
        intensity = risk[rows] * np.interp(ages[1, rows], nodes, hazard)
        loglike += sample.observed[rows] @ np.log(intensity)
        loglike -= (sample.weights * risk)[rows] @ (exit - entry)
    return float(loglike)
