"""The full log-likelihood of a virtual-age model whose baseline is a `Shape`.

Its *coefficients* are those of the covariates, then those of each stratum's shape. It is concave
in them, once the effects and the variance of any frailty are given.
"""

from functools import cached_property, partial
from math import isfinite

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csc_array

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import blocks, total_by, weighted_products
from recurreg.numerics.frailty import LARGEST_VARIANCE, GammaFrailty
from recurreg.numerics.newton import climb
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.shapes import Moments, Shape
from recurreg.numerics.virtual_age.spline import Spline, SplineSpans

#: A spline's integral over a row is a difference of running sums, so a vast hazard at some ages
#: wipes out the integrals beyond them. A frailty makes such a hazard cheap for the units that meet
#: it, and the likelihood would then seem high. So no unit may expect more events than this.
_MOST_EXPECTED = 1e10


class FullLikelihood:
    """The model for a sample: a `Shape` for each stratum, and a gamma frailty if `has_frailty`."""

    def __init__(self, sample: Sample, shapes: list[Shape], has_frailty: bool) -> None:
        self.sample, self.shapes = sample, shapes
        self.has_splines = isinstance(shapes[0], Spline)
        bounds = np.cumsum([0, len(sample.x), *(len(shape.names) for shape in shapes)])
        self.beta, *self.blocks = map(slice, bounds[:-1], bounds[1:])
        self.size = int(bounds[-1])
        #: For each stratum, the positions of its events among its rows, and their weights.
        self.events = [
            (events, sample.weights[rows].take(events))
            for rows, events in zip(sample.strata, sample.events, strict=True)
        ]
        self.event_x = sample.x @ sample.observed
        self.event_offset = float(sample.offset @ sample.observed)
        self.frailty = None
        if has_frailty:
            events = total_by(sample.frailty_group, sample.event)
            weights = np.zeros(len(events))
            weights[sample.frailty_group] = sample.weights
            self.frailty = GammaFrailty(events, weights)

    @cached_property
    def flat(self) -> tuple[Floats, float]:
        """The coefficients and log-likelihood of the best constant baselines, for any effects."""
        sample, c, loglike = self.sample, np.zeros(self.size), self.event_offset
        exposure = sample.base_load * (sample.elapsed[1] - sample.elapsed[0])
        for shape, block, rows in zip(self.shapes, self.blocks, sample.strata, strict=True):
            if events := sample.observed[rows].sum():  # a resample may have no events in a stratum
                log_rate = np.log(events / exposure[rows].sum())
                c[block], loglike = log_rate * shape.level, loglike + events * (log_rate - 1)
        return c, loglike

    def given(self, effects: Floats) -> "GivenEffects":
        """Fix the effects, and compute the virtual ages and all that depends only on them."""
        return GivenEffects(self, effects)


class GivenEffects:
    """The log-likelihood as a function of the coefficients, with the effects fixed."""

    def __init__(self, likelihood: FullLikelihood, effects: Floats) -> None:
        self.likelihood, self.effects = likelihood, effects
        sample = likelihood.sample
        self.ages, treatment = sample.ages(effects), likelihood.shapes[0].same_time_events
        #: The rows whose events are moved to a fixed age above 0. They are at risk until then.
        self.moved = np.zeros(0, dtype=np.intp)
        if (delay := sample.same_time_age) and treatment == "delayed":
            self.ages[1] += delay * (sample.event & (sample.elapsed[1] == 0))
        elif delay and treatment == "kept from age 0":
            self.moved = np.flatnonzero(sample.event & (self.ages[1] < delay))
            self.ages[1, self.moved] = delay
        self.parts = [
            (shape.over(self.ages[:, rows]), shape, block, rows)
            for shape, block, rows in zip(
                likelihood.shapes, likelihood.blocks, sample.strata, strict=True
            )
        ]
        pairs = zip(self.parts, likelihood.events, strict=True)
        at_exits = [spans.at_exits(*events) for (spans, *_), events in pairs]
        self.at_events = np.concatenate([likelihood.event_x, *at_exits])

    def at(self, c: Floats, variance: float | None = None) -> "Evaluation":
        """Evaluate at the coefficients `c`, and by default at the best variance for them."""
        with np.errstate(all="ignore"):  # too long a step overflows, and is then halved
            return Evaluation(self, c, variance)

    def at_best_baselines(self, c: Floats) -> "Evaluation":
        """Evaluate with the covariates' coefficients in `c`, and the best baselines for those.

        The rest of `c` is where the search for the baselines starts. There must be no frailty.
        """
        with np.errstate(all="ignore"):
            return Evaluation(self, c.copy(), None, fits_baselines=True)


class _BaselineTerms:
    """The terms of the log-likelihood that depend on one stratum's baseline, given the loads."""

    def __init__(self, shape: Shape, at_events: Floats, moments: Moments, c: Floats) -> None:
        self.information = moments(c)
        expected = self.information @ shape.level
        self.score, self.penalty = at_events - expected, 0.0
        self.n_expected = float(expected @ shape.level)
        if len(shape.roughness):
            bends = shape.roughness @ c
            self.penalty += float(bends @ bends) / 2
            self.score -= bends @ shape.roughness
            self.information += shape.roughness.T @ shape.roughness
        if barrier := shape.barrier(c):
            self.penalty += barrier[0]
            self.score -= barrier[1]
            self.information += barrier[2]
        loglike = float(at_events @ c) - self.n_expected - self.penalty
        self.loglike = loglike if isfinite(loglike) else -np.inf


class Evaluation:
    """The log-likelihood, with its score and information in the coefficients.

    If the hazard overflows, `loglike` is -inf and the other attributes must not be used.
    """

    def __init__(
        self, given: GivenEffects, c: Floats, variance: float | None, fits_baselines: bool = False
    ) -> None:
        self.given, self.coef = given, c
        likelihood = given.likelihood
        sample, frailty = likelihood.sample, likelihood.frailty
        self.variance, self._is_profiled = variance or 0.0, variance is None
        #: Each row's case weight, times its relative risk and its unit's posterior frailty.
        self.load = sample.weights * self.risk if len(sample.x) else sample.base_load
        if frailty:
            self.expected = total_by(sample.frailty_group, self.risk * self.integrals)
            if variance is None and np.isfinite(self.expected.sum() ** 3):
                self.variance = frailty.best_variance(self.expected)
            self.load = (
                self.load * frailty.posterior(self.variance, self.expected)[sample.frailty_group]
            )

        self._moments, self.score = np.zeros((len(c), len(c))), given.at_events.copy()
        total = penalty = 0.0
        for spans, shape, block, rows in given.parts:
            at = partial(
                _BaselineTerms, shape, given.at_events[block], spans.moments(self.load[rows])
            )
            if fits_baselines:
                flat, n_events = likelihood.flat[0][block], sample.total_events
                floor = at(flat).loglike
                c[block] = climb(at, [c[block], flat], floor, n_events, 1e-15 * n_events)[0]
            terms = at(c[block])
            self._moments[block, block], self.score[block] = terms.information, terms.score
            total, penalty = total + terms.n_expected, penalty + terms.penalty
        if len(sample.x):
            self.score[likelihood.beta] -= sample.x @ (self.load * self.integrals)

        spent = frailty.loglike(self.variance, self.expected) if frailty else -total
        self.loglike = float(given.at_events @ c + likelihood.event_offset + spent) - penalty
        is_swamped = frailty and likelihood.has_splines and self.expected.max() > _MOST_EXPECTED
        if is_swamped or not isfinite(self.loglike + total):
            self.loglike = -np.inf

    @cached_property
    def risk(self) -> Floats:
        """Each row's hazard relative to the baseline."""
        likelihood = self.given.likelihood
        return likelihood.sample.risk(self.coef[likelihood.beta])

    @cached_property
    def integrals(self) -> Floats:
        """The baseline's integral over each row."""
        # On a small sample each evaluation goes on to need `_by_row`, which includes the integrals.
        is_large, parts = self.given.likelihood.sample.is_large, self.given.parts
        return np.concatenate(
            [
                spans.integrals(self.coef[block])
                if is_large and isinstance(spans, SplineSpans)
                else shape.level @ self._by_row[stratum]
                for stratum, (spans, shape, block, _) in enumerate(parts)
            ]
        )

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian, with the frailty variance profiled out if that leaves it concave."""
        if not (self._is_profiled and 0 < self.variance < LARGEST_VARIANCE):
            return self._given_variance
        joint = self.joint_information
        profiled = joint[:-1, :-1] - np.outer(joint[-1, :-1], joint[-1, :-1]) / joint[-1, -1]
        is_concave = joint[-1, -1] > 0 and not dpotrf(profiled)[1]
        return profiled if is_concave else self._given_variance

    @property
    def joint_information(self) -> Floats:
        """Minus the Hessian in the coefficients, followed by any frailty variance."""
        frailty = self.given.likelihood.frailty
        if frailty is None:
            return self._given_variance
        surprise = (frailty.events - self.expected) / (1 + self.variance * self.expected) ** 2
        cross = self._expected_slopes @ (frailty.weights * surprise)
        corner = frailty.information(self.variance, self.expected)
        return np.block([[self._given_variance, cross[:, None]], [cross, corner]])

    def effect_score(self, which: int) -> float:
        """Differentiate the log-likelihood with respect to one of the effects."""
        return float(self._age_scores @ self._age_slopes(which))

    def joint_score(self, free: Ints) -> Floats:
        """Give the score in the `free` effects, the coefficients and any variance."""
        frailty = self.given.likelihood.frailty
        last = [frailty.score_by_unit(self.variance, self.expected).sum()] if frailty else []
        return np.concatenate([[self.effect_score(which) for which in free], self.score, last])

    def score_by_row(self, free: Ints) -> Floats:
        """Split `joint_score` by row. A unit's score in the variance is shared among its rows."""
        likelihood = self.given.likelihood
        sample, frailty = likelihood.sample, likelihood.frailty
        scores = np.zeros((len(free) + likelihood.size + bool(frailty), len(sample)))
        for place, which in enumerate(free):
            scores[place] = self._age_scores * self._age_slopes(which)
        own, shares = scores[len(free) :], sample.weights / sample.weights.sum()
        residuals = sample.observed - self.load * self.integrals
        np.multiply(sample.x, residuals, out=own[likelihood.beta])
        for (_, shape, block, rows), slopes in zip(self.given.parts, self._by_row, strict=True):
            # A basis may be infinite at the exit of a row that has no event.
            ages = np.where(sample.event[rows], self.given.ages[1, rows], shape.scale)
            observed, load = sample.observed[rows], self.load[rows]
            penalty = shape.roughness @ self.coef[block] @ shape.roughness
            terms = own[block, rows]
            for part in blocks(len(ages)):
                terms[:, part] = shape.basis(ages[part]) * observed[part]
                terms[:, part] -= slopes[:, part] * load[part]
            for each, bend in zip(own[block], penalty, strict=True):
                each -= bend * shares
        if frailty:
            by_unit = frailty.score_by_unit(self.variance, self.expected)
            scores[-1] = (by_unit / np.bincount(sample.frailty_group).clip(1))[sample.frailty_group]
        return scores

    @cached_property
    def _by_row(self) -> list[Floats]:
        return [spans.by_row(self.coef[block]) for spans, _, block, _ in self.given.parts]

    @cached_property
    def _given_variance(self) -> Floats:
        likelihood, information = self.given.likelihood, self._moments
        x, beta, frailty = likelihood.sample.x, likelihood.beta, likelihood.frailty
        if len(x):
            information[beta, beta] = weighted_products(x, x, self.load * self.integrals)
            for (_, _, block, rows), slopes in zip(self.given.parts, self._by_row, strict=True):
                information[beta, block] = weighted_products(x[:, rows], slopes, self.load[rows])
                information[block, beta] = information[beta, block].T
        if frailty and self.variance:
            # Subtract the missing information, which is proportional to the posterior variance of
            # each unit's frailty.
            mean = frailty.posterior(self.variance, self.expected)
            doubt = frailty.weights * mean * self.variance / (1 + self.variance * self.expected)
            information -= (self._expected_slopes * doubt) @ self._expected_slopes.T
        return information

    @cached_property
    def _expected_slopes(self) -> Floats:
        """The derivatives of each unit's expected events, of shape (coefficients, units)."""
        likelihood, n_units = self.given.likelihood, len(self.expected)
        sample, slopes = likelihood.sample, np.empty((likelihood.size, n_units))
        unit, expected = sample.frailty_group, self.risk * self.integrals
        for place, column in enumerate(sample.x):
            slopes[place] = total_by(unit, column * expected)
        for (_, _, block, rows), by_row in zip(self.given.parts, self._by_row, strict=True):
            risk = self.risk[rows]
            of_units = csc_array((risk, unit[rows], np.arange(len(risk) + 1)), (n_units, len(risk)))
            slopes[block] = (of_units @ by_row.T).T
        return slopes

    @cached_property
    def _age_scores(self) -> Floats:
        """The derivative of the log-likelihood with respect to a shift in each row's ages."""
        observed, scores = self.given.likelihood.sample.observed, np.empty(len(self.load))
        moved = self.given.moved
        for spans, shape, block, rows in self.given.parts:
            log_slope, rise = spans.age_slopes(self.coef[block])
            # A moved event has a fixed exit age, so only its entry shifts.
            if len(own := moved[(rows.start <= moved) & (moved < rows.stop)]):
                log_slope[own - rows.start] = 0
                rise[own - rows.start] -= np.exp(
                    self.coef[block] @ shape.basis(self.given.ages[1, own])
                )
            scores[rows] = observed[rows] * log_slope - self.load[rows] * rise
        return scores

    def _age_slopes(self, which: int) -> Floats:
        sample = self.given.likelihood.sample
        return sample.stretches.slope(self.given.effects, which).take(sample.stretch)
