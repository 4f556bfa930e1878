"""The partial likelihood with a gamma frailty for each unit, fitted by penalised likelihood.

Each unit's log frailty w is treated as one more coefficient, and the penalty term
``(w - exp(w) + 1) / v`` is added, where v is the frailty variance. Up to a term in v alone, the
maximum over all w is the marginal likelihood with the baseline profiled out. For a given v the
problem is concave. Newton's method moves the coefficients, the frailties and v together, and
`frailty_information` solves its equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import GammaFrailty
from recurreg.numerics.frailty_information import EXACTLY, ROUGHLY, Information, SmoothModel
from recurreg.numerics.newton import invert, step_uphill
from recurreg.numerics.partial_likelihood import PartialLikelihood

#: The frailties' contribution to a baseline's variance is computed at up to this many ages, and
#: interpolated between them.
_ANCHORS = 8
#: After a step that gains less than this for each event, the preconditioner is not made afresh.
_NEARBY = 1e-3
#: Far below this variance, rounding would hide the curvature that the search needs.
_SMALLEST_START = 1e-6
#: A moment estimate of the variance that is below this is 0 but for rounding.
_ROUNDING = 1e-13


class SharedFrailty:
    """A partial `likelihood` with gamma frailties. `unit` gives the unit of each sorted row."""

    def __init__(self, likelihood: PartialLikelihood, unit: Ints, n_units: int) -> None:
        self.likelihood, self.unit = likelihood, unit.astype(np.intp)
        weights = np.ones(n_units)
        if likelihood.weights is not None:
            weights[unit] = likelihood.weights
        self.gamma = GammaFrailty(total_by(unit, likelihood.risk.event, n_units), weights)

    def by_unit(self, values: Floats) -> Floats:
        """Sum `values` over each unit's rows."""
        return total_by(self.unit, values, len(self.gamma.weights))

    def at(self, params: Floats, variance: float) -> "Point":
        """Maximise over the frailties, with the coefficients and the variance fixed."""
        start = Point(self, params, 0 * self.gamma.weights, variance)
        return start.climb(fixed=True) if variance and start.loglike > -np.inf else start

    def score_test(self, params: Floats, covariance: Floats) -> float:
        """Return the z statistic of the score test of no frailty, from the fit without frailty.

        A small variance moves each unit's log frailty in proportion to its martingale residual
        (observed minus expected events). The part of that which the baseline and the coefficients
        can absorb is subtracted from the information.
        """
        plain = self.at(params, 0.0)
        excess = (self.gamma.events - plain.expected).take(self.unit)
        slope = plain.cox.expected_slope(excess)
        cross = self.likelihood.x @ slope
        absorbed = plain.cox.expected @ excess**2 - excess @ slope + cross @ covariance @ cross
        information = self.gamma.information(0.0, plain.expected) - absorbed
        score = plain.variance_score
        return float(
            score / np.sqrt(information) if information > 0 else np.copysign(np.inf, score)
        )

    def maximise(self, params: Floats, fixed: bool = False) -> "Point":
        """Maximise the marginal likelihood, starting from `params` of the fit without frailty.

        If they are `fixed`, it is maximised over the variance alone.
        """
        plain = self.at(params, 0.0)
        # The moment estimate is a good start, unless it is large and so rests on a few units.
        variance = 2 * plain.variance_score / float(self.gamma.weights @ plain.expected**2)
        if not variance > _ROUNDING:
            return plain
        if variance > 1:
            variance = self.gamma.best_variance(plain.expected)
        return plain.with_variance(max(variance, _SMALLEST_START)).climb(fixed, free_variance=True)


@dataclass(frozen=True)
class Step:
    """A Newton step. The log frailties also follow the variance: see `Point.moved`."""

    params: Floats
    logs: Floats
    variance: float
    """The variance at the end of the step."""
    gain: float
    """The slope of the log-likelihood along the step, for each event."""
    is_whole: bool
    """Whether the variance went all the way to the top of its parabola."""


class Point:
    """The penalised likelihood at given coefficients, log frailties (`logs`) and variance.

    After `climb` has maximised over the frailties, it equals the marginal likelihood.
    """

    def __init__(
        self,
        model: SharedFrailty,
        params: Floats,
        logs: Floats,
        variance: float,
        smooth: SmoothModel | None = None,
    ) -> None:
        self.model, self.params, self.logs, self.variance = model, params, logs, variance
        self.cox, self._inherited = model.likelihood.at(params, logs.take(model.unit)), smooth
        self.loglike, gamma = self.cox.loglike, model.gamma
        self._excess = np.expm1(logs)  # each frailty minus 1
        if variance:
            penalty = gamma.weights @ (logs - self._excess) / variance
            constant = gamma.loglike(variance, gamma.events) + gamma.weights @ gamma.events
            self.loglike += float(penalty + constant)

    @cached_property
    def frailties(self) -> Floats:
        """Each unit's frailty. After `climb`, it is the posterior mean given the unit's history."""
        return np.exp(self.logs)

    @cached_property
    def expected(self) -> Floats:
        """Each unit's expected number of events at a frailty of 1."""
        return self.model.by_unit(self.cox.expected) / (self.frailties * self.model.gamma.weights)

    @property
    def variance_score(self) -> float:
        """The derivative of the marginal log-likelihood with respect to the variance."""
        return float(self.model.gamma.score_by_unit(self.variance, self.expected).sum())

    def with_variance(self, variance: float) -> "Point":
        """Move to another variance, with the posterior frailties under the present baseline."""
        logs = self.model.gamma.log_change(0.0, variance, self.expected)
        return Point(self.model, self.params, self._levelled(logs), variance, self._smooth)

    def climb(
        self, fixed: bool = False, tolerance: float = 1e-18, free_variance: bool = False
    ) -> "Point":
        """Maximise over the frailties, and over the coefficients unless they are `fixed`.

        With `free_variance`, it maximises over the variance too. It stops when the gain that is
        left, for each event, is below `tolerance`.
        """
        point, n_events = self, self.model.likelihood.total_events
        for _ in range(100):
            step = point.newton_step(fixed, free_variance)
            if not step.gain > tolerance:
                break
            # No frailty may change by more than a factor of 20 in one step.
            longest = np.array([3 / max(3, np.abs(step.logs).max())])
            moved = partial(point.moved, step)
            point, taken = step_uphill(moved, 0 * longest, longest, point.loglike, n_events)
            gain_left = step.gain * (step.gain + ROUGHLY) if step.is_whole else step.gain
            if not taken.any() or gain_left < tolerance:
                break
        return point

    def newton_step(self, fixed: bool, free_variance: bool) -> Step:
        """Find Newton's step for the present variance, and then adjust it for a new variance."""
        gamma, variance, information = self.model.gamma, self.variance, self._information(fixed)
        size, params = information.size, np.zeros(len(self.params))
        pull = gamma.events - self.frailties * self.expected - self._excess / variance
        score = np.concatenate([self.cox.score[:size], gamma.weights * pull])
        step = information.solve(score, ROUGHLY)
        gain, is_whole = float(score @ step), True
        if free_variance:
            # The slope and curvature in `gamma` allow for each frailty's own response to the
            # variance. The profile likelihood also has the response of everything else.
            cross = np.concatenate([params[:size], self._variance_cross])
            indirect = -information.solve(cross, ROUGHLY)
            indirect[size:] += self._variance_cross / information.diagonal
            slope = self.variance_score + float(score @ indirect)
            curvature = gamma.information(variance, self.expected) + float(cross @ indirect)
            variance, is_whole = gamma.next_variance(variance, slope, curvature)
            step += (variance - self.variance) * indirect
            gain += (variance - self.variance) * slope
        params[:size] = step[:size]
        gain /= self.model.likelihood.total_events
        return Step(params, step[size:], variance, gain, is_whole)

    def moved(self, step: Step, fractions: Floats) -> "Point":
        """Take a fraction of a `step`. Each frailty's own response to the variance is exact."""
        gamma, fraction = self.model.gamma, fractions.item()
        logs = self.logs + fraction * step.logs
        variance = step.variance - (1 - fraction) * (step.variance - self.variance)
        if variance != self.variance:
            logs += gamma.log_change(self.variance, variance, self.expected)
        params, smooth = self.params + fraction * step.params, self._smooth
        logs = self._levelled(logs)
        return Point(self.model, params, logs, variance, smooth if step.gain < _NEARBY else None)

    @cached_property
    def responses(self) -> Floats:
        """The derivatives of the fitted log frailties, of shape (parameters, units)."""
        if not self.variance:
            return np.zeros((len(self.params) + 1, len(self.logs)))
        pulls = [*self._second_derivatives[1], self._variance_cross]
        return np.array([self._solve_units(-pull) for pull in pulls])

    def moves(self) -> Iterator[Floats]:
        """Differentiate each row's linear predictor, log frailty included, by each parameter."""
        for column, response in zip_longest(self.model.likelihood.x, self.responses, fillvalue=0):
            yield column + np.take(response, self.model.unit)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of the marginal likelihood, in the coefficients and the variance."""
        information = np.zeros((len(self.params) + 1,) * 2)
        information[:-1, :-1], cross = self._second_derivatives
        information[-1, -1] = self.model.gamma.information(self.variance, self.expected)
        if not self.variance:
            return information
        # gamma.information allows for each frailty's response with the baseline fixed. Remove that
        # here, since the full response is added next.
        information[-1, -1] += self._variance_cross**2 @ (1 / self._on_units.diagonal)
        return self._on_units.eliminate(information, np.vstack([cross, self._variance_cross]))

    def score_by_unit(self) -> Floats:
        """Return each unit's score residual, of shape (parameters, units), for the sandwich."""
        model, gamma = self.model, self.model.gamma
        scores = np.array([model.by_unit(self.cox.score_residuals(each)) for each in self.moves()])
        if self.variance:
            scores -= self.responses * gamma.weights * self._excess / self.variance
        scores[-1] += gamma.score_by_unit(self.variance, self.expected)
        return scores

    def perturbation(self, multipliers: Floats, shift: Floats) -> Floats:
        """Differentiate the baseline's jumps as the units' weights change by their `multipliers`.

        `shift` is the resulting change in the parameters. Ties are taken to be Breslow's.
        """
        model, cox = self.model, self.cox
        by_row, jumps = multipliers.take(model.unit), cox.hazard()
        events = model.likelihood.risk.joining.total(model.likelihood.observed() * by_row)
        direct = events / cox.sums.totals - jumps * cox.sums.mean(by_row)
        moved = shift[:-1] @ model.likelihood.x + (shift @ self.responses).take(model.unit)
        if self.variance:
            moved -= self._solve_units(model.by_unit(cox.sums.exposure(direct))).take(model.unit)
        return (direct - cox.hazard_slope(moved)) * np.exp(-cox.shift)

    def baselines(self) -> list[Baseline]:
        """Return the baselines at a frailty of 1, with variances that allow for the frailties."""
        found = estimate_baselines(self.cox, [self.cox.hazard_slope(each) for each in self.moves()])
        risk = self.model.likelihood.risk
        slopes = self.cox.tie_sum(0, 1) / self.cox.sums.totals**2
        for stratum, baseline in enumerate(found if self.variance else []):
            if not (n_ages := len(baseline.ages)):
                continue
            n_anchors = max(_ANCHORS // int(np.sqrt(len(found))), 1)
            anchors, added = np.unique(np.linspace(n_ages, 0, n_anchors, False).round().clip(1)), []
            end, index = risk.stratum_event_times[stratum + 1], np.arange(risk.n_event_times)
            for step in anchors.astype(int):
                is_included = (index < end) & (index >= end - step)
                so_far = slopes * is_included / baseline.cumulative[step]
                pull = self.model.by_unit(self.cox.sums.exposure(so_far))
                added.append(pull @ self._solve_units(pull))
            extra = np.interp(np.arange(n_ages + 1), anchors, added)
            found[stratum] = replace(baseline, relative_variance=baseline.relative_variance + extra)
        return found

    def _levelled(self, logs: Floats) -> Floats:
        """Scale the frailties to a mean of 1. That changes only the penalty, and maximises it."""
        weights = self.model.gamma.weights
        return logs - np.log1p(weights @ np.expm1(logs) / weights.sum())

    def _information(self, fixed: bool) -> Information:
        model, weighted = self.model, self.model.gamma.weights * self.frailties
        expected, penalty = weighted * self.expected, weighted / self.variance
        return Information(self.cox, model.unit, expected, penalty, self._smooth, fixed)

    @cached_property
    def _smooth(self) -> SmoothModel:
        return self._inherited or SmoothModel.of(self.cox, self.model.unit, len(self.logs))

    @cached_property
    def _on_units(self) -> Information:
        return self._information(fixed=True)

    @cached_property
    def _variance_cross(self) -> Floats:
        """The cross information of the variance and each log frailty."""
        return self.model.gamma.weights * self._excess / -(self.variance**2)

    @cached_property
    def _second_derivatives(self) -> tuple[Floats, Floats]:
        """The information of the coefficients, and their cross information with the units."""
        x = self.model.likelihood.x
        own, cross = np.empty((len(x), len(x))), np.empty((len(x), len(self.logs)))
        for place, column in enumerate(x):
            slope = self.cox.expected_slope(column)
            own[place], cross[place] = x @ slope, self.model.by_unit(slope)
        return (own + own.T) / 2, cross

    def _solve_units(self, target: Floats) -> Floats:
        return self._on_units.solve(target, EXACTLY)


def covariance_of(point: Point) -> Floats:
    """Invert the information. If the frailty variance is 0, its row and column are 0."""
    if point.variance:
        return invert(point.information, 1e-300)
    return np.pad(invert(point.cox.information, 1e-300), (0, 1))
