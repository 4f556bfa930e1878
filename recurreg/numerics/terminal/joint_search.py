"""Maximising the joint frailty likelihood.

For a given variance and power of the frailty, the likelihood is concave in all else (without late
entry). In those two it is not, and as the variance nears 0 the power is no longer determined. So
the search takes Newton steps in which those two are bounded and move a limited distance.
"""

from dataclasses import dataclass, replace

import numpy as np

from recurreg._base import Bools, Floats
from recurreg.numerics.bounded import inverse_of, positive_inverse
from recurreg.numerics.frailty import GammaFrailty
from recurreg.numerics.terminal.joint_likelihood import JointLikelihood, JointPoint, Profile

#: A variance that falls to the first of these is taken to be 0.
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-4, 100.0
LARGEST_ALPHA = 10.0
_BOUNDS = np.array([np.log([SMALLEST_VARIANCE, LARGEST_VARIANCE]), [-LARGEST_ALPHA, LARGEST_ALPHA]])
_LONGEST_STEP, _LONGEST_JUMP_STEP = 1.5, 5.0
#: The search ends when the squared distance to the maximum, in standard errors, is below this.
_CONVERGED = 1e-10


@dataclass(frozen=True)
class JointMaximum:
    """Where a search ended."""

    point: JointPoint
    profile: Profile
    is_free: Bools
    """Whether the log variance, and alpha, were estimated and lie inside their bounds."""
    iterations: int
    converged: bool

    @property
    def covariance(self) -> Floats:
        """The inverse of the information. A parameter that is not free has a variance of 0."""
        information = self.profile.information
        is_free = np.append(np.ones(len(information) - 2, dtype=bool), self.is_free)
        return inverse_of(information, is_free, 1e-300)


def maximise_joint(
    likelihood: JointLikelihood, alpha: float | None, maxiter: int
) -> tuple[JointMaximum, JointMaximum]:
    """Find the maximum without a frailty, and then that with one, which may be the same.

    The power `alpha` is estimated if it is None.
    """
    plain = climb(likelihood.start(), np.zeros(2, dtype=bool), maxiter)
    point, units = plain.point, likelihood.place[: likelihood.n_units]
    counts = GammaFrailty(likelihood.n_events[units], likelihood.weights[units])
    variance = np.clip(1.2 * counts.best_variance(point.rates[0].due[units]), 0.02, 10)
    params = np.append(point.params[:-2], [np.log(variance), 1.0 if alpha is None else alpha])
    start = JointPoint(likelihood, params, point.log_jumps)
    if start.loglike == -np.inf:
        return plain, replace(plain, converged=False)
    found = climb(start, np.array([True, alpha is None]), maxiter)
    is_nothing = found.point.params[-2] <= _BOUNDS[0, 0] or found.point.loglike <= point.loglike
    return plain, plain if is_nothing and found.converged else found


def climb(point: JointPoint, may_move: Bools, maxiter: int) -> JointMaximum:
    """Take Newton steps. `may_move` says whether the log variance, and alpha, are estimated."""
    likelihood, profile, gain = point.likelihood, None, np.inf
    rounding = 1e-9 * np.abs(likelihood.weights).sum()  # the error of the quadrature
    for iteration in range(maxiter + 1):
        # Far from the maximum, a rough information is enough to aim the step.
        tolerance = 1e-9 if gain < 1e-3 or iteration == maxiter else 1e-3
        profile = point.profile(tolerance, profile)
        step, is_free = _newton_step(profile, point.params[-2:], may_move)
        gain = abs(float(profile.score @ step)) + profile.gain
        is_precise = tolerance < 1e-3 or not point.steps
        if (gain < _CONVERGED and is_precise) or iteration == maxiter:
            break
        jumps_step = profile.correction + profile.responses @ step
        longest = min(_LONGEST_JUMP_STEP / np.abs(jumps_step).max(initial=1e-9), 1)
        for share in longest * 0.5 ** np.arange(30):
            params = point.params + share * step
            trial = JointPoint(likelihood, params, point.log_jumps + share * jumps_step)
            if trial.loglike >= point.loglike - rounding:
                point = trial
                break
        else:
            break
    return JointMaximum(
        point, profile or point.profile(1e-9), is_free, iteration, bool(gain < _CONVERGED)
    )


def with_best_jumps(point: JointPoint) -> tuple[JointPoint, Profile]:
    """Hold the parameters, and maximise over the jumps of any step baselines."""
    for _ in range(100):
        profile = point.profile(1e-12)
        if not profile.gain > _CONVERGED**2:
            break
        step = profile.correction / max(np.abs(profile.correction).max(), 1)
        point = JointPoint(point.likelihood, point.params, point.log_jumps + step)
    return point, profile


def _newton_step(profile: Profile, frailty: Floats, may_move: Bools) -> tuple[Floats, Bools]:
    """Aim the `frailty`'s two parameters first, and let the others follow. Say which are free."""
    information, score = profile.information, profile.score
    inverse = positive_inverse(information[:-2, :-2])
    follow = inverse @ information[:-2, -2:]
    slope = score[-2:] - follow.T @ score[:-2]
    curvature = information[-2:, -2:] - information[-2:, :-2] @ follow
    at_bound = (frailty >= _BOUNDS[:, 1] - 1e-9) * 1 - (frailty <= _BOUNDS[:, 0] + 1e-9)
    is_free, move = may_move & (at_bound * slope <= 0), np.zeros(2)
    for _ in range(2):
        move[:] = 0
        move[is_free] = positive_inverse(curvature[np.ix_(is_free, is_free)]) @ slope[is_free]
        if not (is_stopped := at_bound * move > 0).any():
            break
        is_free = is_free & ~is_stopped
    if (moving := move != 0).any():
        room = np.abs(np.where(move > 0, _BOUNDS[:, 1], _BOUNDS[:, 0]) - frailty)
        longest = np.minimum(room, _LONGEST_STEP * np.array([1, max(abs(frailty[1]) / 2, 1)]))
        move *= min((longest[moving] / np.abs(move[moving])).min(), 1)
    return np.append(inverse @ score[:-2] - follow @ move, move), is_free
