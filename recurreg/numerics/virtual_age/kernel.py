"""Profile likelihoods with a nonparametric baseline, after Beutner, Bordes and Doyen.

They are the unsmoothed profile of their 2017 paper and the kernel-smoothed ones of their 2020
paper. Each is a sum of log intensities at the events, with the baseline replaced by an estimate.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import xlog1py, xlogy

from recurreg._base import TIME_TOLERANCE, Floats
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.newton import Maximum, Origin, climb, maximise
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.smoothing import Smoother
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.search import search_jagged
from recurreg.numerics.virtual_age.surface import Estimator, Fitted, FittedBaseline, Surface


def partial_likelihood(sample: Sample, ages: Floats) -> PartialLikelihood:
    """Set up Cox's likelihood on the virtual ages. Strata without rows are skipped."""
    entry = np.where(ages[0] > 0, ages[0], -np.inf)  # a unit as good as new is at risk at age 0
    strata = None
    if sample.n_strata > 1:
        strata = np.cumsum(np.diff(sample.stratum, prepend=sample.stratum[0]) > 0, dtype=np.intp)
    risk = find_risk_sets(entry, ages[1], sample.event, sample.time, strata)
    offset = sample.offset if sample.offset.any() else None
    return PartialLikelihood(risk, sample.x.T, sample.weights, offset)


class UnsmoothedSurface(Surface):
    """Cox's partial likelihood (equation 2.9 of the 2017 paper), inconsistent for the effects."""

    def discrete(self, fitted: Fitted) -> float:
        """Return the discrete-time profile of that paper's Appendix B.

        If the fraction p of a risk set fails, its survivors add ``(1 / p - 1) log(1 - p)`` for each
        event.
        """
        likelihood = partial_likelihood(self.sample, self.sample.ages(fitted.effects))
        at, events = likelihood.at(fitted.coef), likelihood.events.weights
        failing = likelihood.risk.joining.total(at.sums.weights * likelihood.risk.event)
        share = np.clip(failing / at.sums.totals, 1e-300, 1)
        survivors = xlog1py(events * (1 / share - 1), -share)
        return at.loglike + float((xlogy(events, events) + survivors).sum())

    def _fit(self, effects: Floats, start: Floats | None, tolerance: float) -> Fitted:
        at = partial_likelihood(self.sample, self.sample.ages(effects)).at
        starts = [np.zeros(len(self.sample.x))]
        return Fitted(effects, *climb(at, starts, 0, self.sample.total_events, tolerance)[:2])


class KernelSurface(Estimator):
    """The smoothed profile of the 2020 paper: equation 2.4, or if `double`, that of section 5.

    The double kernel smooths the risk set with the `second` bandwidth, by default the first.
    """

    def __init__(
        self, sample: Sample, bandwidth: float, double: bool, second: float | None = None
    ) -> None:
        super().__init__(sample)
        self.bandwidth, self.double, self.second = bandwidth, double, second

    def peaks(self, held: Floats) -> list[Fitted]:
        return search_jagged(self, held)

    def given(self, effects: Floats) -> "_SmoothedJumps | _SmoothedRatio":
        """Fix the effects and sort the ages, ready for evaluating at any coefficients."""
        ages, bandwidth = self.sample.ages(effects), self.bandwidth
        if self.double:
            return _SmoothedRatio(self.sample, ages, bandwidth, self.second or bandwidth)
        return _SmoothedJumps(self.sample, ages, bandwidth)

    def diagnose(self, fitted: Fitted, maxiter: int) -> Maximum:
        null = Origin(0.0, 0 * fitted.coef, np.diag(self.sample.spread))
        at = self.given(fitted.effects).for_coefficients
        return maximise(at, null, self.sample.total_events, fitted.coef, maxiter)[0]

    def baselines(self, fitted: Fitted) -> list[FittedBaseline]:
        sample, ages = self.sample, self.sample.ages(fitted.effects)
        steps = iter(estimate_baselines(partial_likelihood(sample, ages).at(fitted.coef)))
        load = sample.weights * sample.risk(fitted.coef)
        return [
            KernelBaseline(
                next(steps) if rows.start < rows.stop else None,
                fitted.coef,
                self.bandwidth,
                (ages[:, rows], load[rows], sample.observed[rows]) if self.double else None,
                self.second,
            )
            for rows in sample.strata
        ]

    def on(self, sample: Sample) -> Self:
        return type(self)(sample, self.bandwidth, self.double, self.second)

    def _fit(self, effects: Floats, start: Floats | None, tolerance: float) -> Fitted:
        form, beta = self.given(effects), np.zeros(len(self.sample.x))
        if len(beta):
            n_events = self.sample.total_events
            beta = climb(form.for_coefficients, [start, beta], -np.inf, n_events, tolerance)[0]
        return Fitted(effects, beta, form.at(beta).loglike)


@dataclass(frozen=True)
class _Point:
    loglike: float
    score: Floats
    information: Floats


def _bare(loglike: float) -> _Point:
    """Wrap a log-likelihood as a point with no derivatives."""
    return _Point(loglike if np.isfinite(loglike) else -np.inf, np.zeros(0), np.zeros((0, 0)))


class _SmoothedJumps:
    """The single-kernel profile, whose hazard smooths the jumps of Breslow's estimate."""

    def __init__(self, sample: Sample, ages: Floats, bandwidth: float) -> None:
        self._cox = partial_likelihood(sample, ages)
        risk = self._cox.risk
        # Event times run from old to young. Strata are laid end to end on one axis, too far apart
        # for the kernel to mix them.
        stratum = np.repeat(np.arange(len(risk.last_ages)), np.diff(risk.stratum_event_times))
        places = stratum * (risk.last_ages.max() + 2 * bandwidth) - risk.ages
        self._smooth = Smoother(places, places, bandwidth).density
        self._own_share = 0.75 / bandwidth

    def at(self, beta: Floats) -> _Point:
        cox, events = self._cox.at(beta), self._cox.events.weights
        if cox.loglike == -np.inf:
            return _bare(-np.inf)
        jumps = cox.hazard()
        hazard = np.maximum(self._smooth(jumps), self._own_share * jumps)
        return _bare(cox.loglike + float(events @ np.log(hazard * cox.sums.totals)))

    def for_coefficients(self, beta: Floats) -> Any:
        """Return Cox's likelihood, since the smoothed one can grow without bound in `beta`.

        Large coefficients give huge jumps at ages where only low-risk units remain. Smoothing then
        spreads those jumps to nearby events of high-risk units.
        """
        return self._cox.at(beta)


class _SmoothedRatio:
    """The double-kernel profile: smoothed events divided by the smoothed size of the risk set."""

    def __init__(self, sample: Sample, ages: Floats, bandwidth: float, second: float) -> None:
        self._sample, self._second = sample, second
        places = ages + sample.stratum * (ages.max() + 2 * max(bandwidth, second))
        self._order = np.argsort(places.ravel())
        self._ends = places.ravel().take(self._order)
        self._rows, self._signs = self._order % len(sample), 1.0 - 2 * (self._order >= len(sample))
        is_event = sample.event.take(self._rows) & (self._signs < 0)
        self._events = self._ends[is_event]
        self._counts = sample.weights.take(self._rows[is_event])
        self._at_risk = Smoother(self._ends, self._events, second).cumulative
        smoothed = Smoother(self._events, self._events, bandwidth).density(self._counts)
        self._constant = self._counts @ np.log(smoothed) + sample.offset @ sample.observed

    def at(self, beta: Floats) -> _Point:
        sample, counts = self._sample, self._counts
        with np.errstate(all="ignore"):
            load = sample.weights * sample.risk(beta)
            changes = self._signs * load.take(self._rows)
            # With no time at risk within a bandwidth of an event, its hazard would be infinite.
            at_risk = np.maximum(self._at_risk(changes), _FAINTEST * load.mean())
            event_x = sample.x @ sample.observed
            loglike = float(self._constant + event_x @ beta - counts @ np.log(at_risk))
        if not (len(beta) and np.isfinite(loglike)):
            return _bare(loglike)
        means = np.array([self._at_risk(changes * x.take(self._rows)) for x in sample.x]) / at_risk
        hazard = self._to_ends.cumulative(counts / at_risk)
        expected = sample.x * np.bincount(self._rows, -changes * hazard)
        information = expected @ sample.x.T - (means * counts) @ means.T
        return _Point(loglike, event_x - means @ counts, information)

    for_coefficients = at

    @cached_property
    def _to_ends(self) -> Smoother:
        return Smoother(self._events, self._ends, self._second)


_FAINTEST = 1e4 * TIME_TOLERANCE


@dataclass(frozen=True)
class Sketch:
    """A baseline at a few hundred ages, small enough to keep for every resample."""

    reach: float
    levels: Floats
    rates: Floats

    @classmethod
    def of(cls, baseline: "KernelBaseline") -> "Sketch":
        ages = baseline.reach * np.linspace(0, 1, 201) ** 2
        return cls(baseline.reach, baseline.cumulative(ages), baseline.hazard(ages))

    def cumulative(self, ages: Floats) -> Floats:
        return self._read(self.levels, ages)

    def hazard(self, ages: Floats) -> Floats:
        return self._read(self.rates, ages)

    def _read(self, values: Floats, ages: Floats) -> Floats:
        return np.interp(ages, self.reach * np.linspace(0, 1, len(values)) ** 2, values)


@dataclass(frozen=True)
class KernelBaseline:
    """Breslow's cumulative hazard, and a hazard smoothed as the profile's is."""

    steps: Baseline | None
    """None for a stratum that a resample has left without rows."""
    beta: Floats
    bandwidth: float
    rows: tuple[Floats, Floats, Floats] | None
    """For the double kernel: the rows' ages, weighted relative risks and weighted events."""
    second: float | None = None
    """The double kernel's bandwidth for the risk set, if it has one of its own."""

    @property
    def reach(self) -> float:
        """The oldest age observed."""
        return self.steps.last_age + self.steps.last_slack if self.steps else 0.0

    def cumulative(self, ages: Floats) -> Floats:
        """Evaluate the cumulative hazard."""
        if self.steps is None:
            return 0 * ages
        centre = np.zeros((1, len(self.beta)))
        return self.steps.hazard(np.minimum(ages, self.reach), self.beta, centre, np.zeros(1))[:, 0]

    def hazard(self, ages: Floats) -> Floats:
        """Evaluate the hazard."""
        if self.steps is None:
            return 0 * ages
        if self.rows is None:
            jumps = np.diff(self.cumulative(self.steps.ages), prepend=0)
            return np.maximum(Smoother(self.steps.ages, ages, self.bandwidth).density(jumps), 0)
        ends, load, observed = self.rows
        order = np.argsort(ends.ravel())
        smoother = Smoother(ends.ravel().take(order), ages, self.bandwidth)
        events = smoother.density(np.concatenate([0 * observed, observed]).take(order))
        if self.second:
            smoother = Smoother(ends.ravel().take(order), ages, self.second)
        at_risk = smoother.cumulative(np.concatenate([load, -load]).take(order))
        return np.maximum(events, 0) / np.maximum(at_risk, _FAINTEST * load.mean())
