"""The partial likelihood with a gamma frailty for each unit, fitted by penalised likelihood.

Each unit's log frailty w is treated as one more coefficient, and the penalty term
``(w - exp(w) + 1) / v`` is added, where v is the frailty variance. Up to a term in v alone, the
maximum over all w is the marginal likelihood with the baseline profiled out. For a given v the
problem is concave. Its Hessian is never formed. A product with it takes one pass over the rows, so
each Newton step is found by conjugate gradients.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from recurreg._base import Floats, Ints
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import LARGEST_VARIANCE, GammaFrailty
from recurreg.numerics.newton import invert, step_uphill
from recurreg.numerics.partial_likelihood import PartialLikelihood

#: The frailties' contribution to a baseline's variance is computed at up to this many ages, and
#: interpolated between them.
_ANCHORS = 8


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
        return start.climb(None) if variance and start.loglike > -np.inf else start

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

    def maximise(self, params: Floats, covariance: Floats | None) -> "Point":
        """Maximise the marginal likelihood, starting from the fit without frailty.

        If `covariance` is None, the coefficients stay fixed at `params`.
        """
        latest = plain = self.at(params, 0.0)
        if not (high := self.gamma.best_variance(plain.expected)):
            return plain
        scores = {0.0: plain.variance_score}

        def score(variance: float, tolerance: float = 1e-14) -> float:
            nonlocal latest
            if variance not in scores:
                latest = latest.with_variance(variance).climb(covariance, tolerance)
                scores[variance] = latest.variance_score
            return scores[variance]

        # The variance that is best under the no-frailty baseline is usually a little too low.
        low, high = 0.0, min(high * 1.2, LARGEST_VARIANCE)
        while score(high) > 0:
            if high >= LARGEST_VARIANCE:
                return latest
            low, high = high, min(high * 2, LARGEST_VARIANCE)
        best = brentq(score, low, high, xtol=1e-10, rtol=1e-7)
        return latest.with_variance(best).climb(covariance)


class Point:
    """The penalised likelihood at given coefficients, log frailties (`logs`) and variance.

    After `climb` has maximised over the frailties, it equals the marginal likelihood.
    """

    def __init__(self, model: SharedFrailty, params: Floats, logs: Floats, variance: float) -> None:
        self.model, self.params, self.logs, self.variance = model, params, logs, variance
        self.cox = model.likelihood.at(params, logs.take(model.unit))
        self.loglike, gamma = self.cox.loglike, model.gamma
        if variance:
            penalty = gamma.weights @ (logs - np.expm1(logs)) / variance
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
        gamma = self.model.gamma
        frailties = gamma.posterior(variance, self.expected)
        logs = np.log(frailties / np.average(frailties, weights=gamma.weights))
        return Point(self.model, self.params, logs, variance)

    def climb(self, covariance: Floats | None, tolerance: float = 1e-18) -> "Point":
        """Maximise over the frailties by Newton's method.

        Given an approximate `covariance` of the coefficients, which serves as a preconditioner, it
        maximises over the coefficients too.
        """
        point, size, gamma = self, len(self.params), self.model.gamma
        n_events = self.model.likelihood.total_events

        def moved(step: Floats) -> Point:
            params, logs = point.params + step[:size], point.logs + step[size:]
            return Point(self.model, params, logs, self.variance)

        for _ in range(100):
            pull = (
                gamma.events
                - point.frailties * point.expected
                - np.expm1(point.logs) / self.variance
            )
            score = np.append(point.cox.score * (covariance is not None), gamma.weights * pull)
            step = point._solve(score, covariance, 1e-5)
            gain = score @ step / n_events
            if not gain > tolerance:
                break
            step /= max(1, np.abs(step[size:]).max() / 3)
            point, taken = step_uphill(moved, 0 * step, step, point.loglike, n_events)
            # The product is an estimate of the gain that remains.
            if not taken.any() or gain * (gain + 1e-5) < tolerance:
                break
        return point

    @cached_property
    def responses(self) -> Floats:
        """The derivatives of the fitted log frailties, of shape (parameters, units)."""
        if not self.variance:
            return np.zeros((len(self.params) + 1, len(self.logs)))
        return np.array([self._solve_units(-pull) for pull in self._cross_information])

    @cached_property
    def moves(self) -> Floats:
        """The derivatives of each row's linear predictor, log frailty included, by parameter."""
        x = self.model.likelihood.x
        return np.array([*x, np.zeros(x.n_rows)]) + self.responses.take(self.model.unit, axis=1)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of the marginal likelihood, in the coefficients and the variance."""
        gamma, variance = self.model.gamma, self.variance
        information = np.pad(self.cox.information, (0, 1))
        information[-1, -1] = gamma.information(variance, self.expected)
        if not variance:
            return information
        # gamma.information allows for each frailty's response with the baseline fixed. Remove that
        # here, since the full response is added next.
        cross = self._cross_information
        information[-1, -1] += cross[-1] @ (cross[-1] / self._diagonal)
        information += cross @ self.responses.T
        return (information + information.T) / 2

    def score_by_unit(self) -> Floats:
        """Return each unit's score residual, of shape (parameters, units), for the sandwich."""
        model, gamma = self.model, self.model.gamma
        scores = np.array([model.by_unit(self.cox.score_residuals(each)) for each in self.moves])
        if self.variance:
            scores -= self.responses * gamma.weights * np.expm1(self.logs) / self.variance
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
        moved = shift @ self.moves
        if self.variance:
            moved -= self._solve_units(model.by_unit(cox.sums.exposure(direct))).take(model.unit)
        return (direct - cox.hazard_slope(moved)) * np.exp(-cox.shift)

    def baselines(self) -> list[Baseline]:
        """Return the baselines at a frailty of 1, with variances that allow for the frailties."""
        found = estimate_baselines(self.cox, [self.cox.hazard_slope(each) for each in self.moves])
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

    @cached_property
    def _penalty_curvature(self) -> Floats:
        return self.model.gamma.weights * self.frailties / self.variance

    @cached_property
    def _diagonal(self) -> Floats:
        """The information on each log frailty if the baseline were known."""
        return self._penalty_curvature * (1 + self.variance * self.expected)

    @cached_property
    def _cross_information(self) -> Floats:
        model = self.model
        by_column = [model.by_unit(self.cox.expected_slope(each)) for each in model.likelihood.x]
        return np.array([*by_column, -model.gamma.weights * np.expm1(self.logs) / self.variance**2])

    def _solve_units(self, target: Floats) -> Floats:
        size = len(self.params)
        return self._solve(np.append(np.zeros(size), target), None, 1e-14)[size:]

    def _solve(self, target: Floats, covariance: Floats | None, share: float) -> Floats:
        """Solve ``information @ step = target`` by preconditioned conjugate gradients.

        It stops when the squared residual has fallen to the fraction `share` of its first value.
        SciPy's solver is not used, since its stopping rule depends on the units of the covariates.
        """
        model, size, x = self.model, len(self.params), self.model.likelihood.x

        def precondition(vector: Floats) -> Floats:
            own = np.zeros(size) if covariance is None else covariance @ vector[:size]
            # Scaling all frailties alike changes only the penalty, so that direction has little
            # curvature and needs a term of its own.
            level = vector[size:].sum() / self._penalty_curvature.sum()
            return np.append(own, vector[size:] / self._diagonal + level)

        def multiply(vector: Floats) -> Floats:
            column = vector[size:].take(model.unit)
            column = column if covariance is None else column + vector[:size] @ x
            slope = self.cox.expected_slope(column)
            own = np.zeros(size) if covariance is None else x @ slope
            return np.append(own, model.by_unit(slope) + self._penalty_curvature * vector[size:])

        solution, left, direction = np.zeros(len(target)), target.copy(), precondition(target)
        size_left = at_first = left @ direction
        for _ in range(500):
            if not size_left > share * at_first:
                break
            product = multiply(direction)
            length = size_left / (direction @ product)
            solution += length * direction
            left -= length * product
            aimed = precondition(left)
            direction, size_left = aimed + left @ aimed / size_left * direction, left @ aimed
        return solution


def covariance_of(point: Point) -> Floats:
    """Invert the information. If the frailty variance is 0, its row and column are 0."""
    if point.variance:
        return invert(point.information, 1e-300)
    return np.pad(invert(point.cox.information, 1e-300), (0, 1))
