"""The likelihood of Liu, Wolfe and Huang's (2004) joint frailty model, and its derivatives.

The parameters are those of the event rate, those of the death rate, the log of the frailty's
variance, and its power alpha. The jumps of step baselines are profiled out. Their block of the
information is never formed: a product with it costs one pass over the spells, so conjugate
gradients find the few columns of its inverse that are needed.

A unit that enters late is known to have survived until then, so its likelihood is divided by the
probability of that. The divisor has the form of one more unit's likelihood, with no events and the
opposite weight. Both kinds of term are *owners* of spells.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from recurreg._base import TIME_TOLERANCE, Floats, Ints
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.blocks import total_by
from recurreg.numerics.terminal.lives import Lives
from recurreg.numerics.terminal.quadrature import Posterior
from recurreg.numerics.terminal.rates import Exposed, StepPoint, StepRate, WeibullRate

#: The number of ages at which the variance of a step baseline is computed in full.
_ANCHORS = 9


class JointLikelihood:
    """The likelihood of some `lives`, whose units are numbered from 0. An offset is for events."""

    def __init__(self, lives: Lives, is_step: bool) -> None:
        first, n_events = np.flatnonzero(lives.opens), np.bincount(lives.unit[lives.event_spell])
        late = first[lives.start[first] > 0]
        self.n_units, n_owners = len(first), len(first) + len(late)
        self.late, self.unit_weights = lives.unit[late], lives.weights[first]
        counts = np.pad(n_events, (0, n_owners - len(n_events)))
        order = np.argsort(counts, kind="stable")
        #: The owner number of each unit, and then of each late entry.
        self.place = np.argsort(order)
        self.n_events = counts[order].astype(np.float64)
        self.died = total_by(self.place[lives.unit], lives.died, n_owners)
        self.weights = np.append(lives.weights[first], -lives.weights[late])[order]
        self.centre = np.average(lives.x, axis=1, weights=lives.weights)
        #: The central offset of each rate.
        self.levels = float(np.average(lives.offset, weights=lives.weights)), 0.0

        def exposed(source: Ints, owner: Ints, ends: Floats, is_events: bool) -> Exposed:
            order = np.argsort(owner, kind="stable")
            spell = lives.event_spell if is_events else np.flatnonzero(lives.died)
            return Exposed(
                n_owners,
                owner[order],
                ends[0, order],
                ends[1, order],
                lives.x.take(source[order], axis=1) - self.centre[:, None],
                (lives.offset[source[order]] - self.levels[0]) * is_events,
                np.argsort(order)[spell],
                lives.event_time if is_events else lives.stop[spell],
                lives.weights[spell],
            )

        spells, owners = np.arange(len(lives.unit)), self.place[lives.unit]
        events = exposed(spells, owners, np.array([lives.start, lives.stop]), True)
        # A unit was at risk of death from age 0, with its first covariates, though nobody saw it.
        starts = np.append(np.where(lives.opens, 0, lives.start), np.zeros(len(late)))
        deaths = exposed(
            np.append(spells, late),
            np.append(owners, self.place[self.n_units :]),
            np.array([starts, np.append(lives.stop, lives.start[late])]),
            False,
        )
        kind = StepRate if is_step else WeibullRate
        self.rates = kind(events), kind(deaths)
        #: The central log age of each Weibull baseline. It is empty for step baselines.
        self.pivots = [rate.pivot for rate in self.rates if isinstance(rate, WeibullRate)]

    def start(self) -> "JointPoint":
        """Evaluate the likelihood with no frailty and no effect of the covariates."""
        params, log_jumps = zip(*(rate.start(self.weights) for rate in self.rates), strict=True)
        return JointPoint(self, np.concatenate([*params, [-np.inf, 0]]), np.concatenate(log_jumps))


@dataclass(frozen=True)
class Profile:
    """The score and information of the parameters, with any jumps profiled out."""

    score: Floats
    information: Floats
    responses: Floats
    """The derivatives of the best log jumps by the parameters: jumps by parameters."""
    correction: Floats
    """The Newton step of the log jumps, if the parameters stay as they are."""
    gain: float
    """Twice the rise in the log-likelihood that this step promises."""


class JointPoint:
    """The likelihood at some `params` and `log_jumps`. Its value is -inf if they are too wild."""

    def __init__(self, likelihood: JointLikelihood, params: Floats, log_jumps: Floats) -> None:
        self.likelihood, self.params, self.log_jumps = likelihood, params, log_jumps
        self._n_event_jumps = likelihood.rates[0].n_jumps
        parts = zip(
            likelihood.rates,
            np.split(params[:-2], 2),
            np.split(log_jumps, [self._n_event_jumps]),
            strict=True,
        )
        with np.errstate(all="ignore"):
            self.rates = [rate.at(own, jumps) for rate, own, jumps in parts]
            self.posterior = Posterior(
                likelihood.n_events,
                likelihood.died,
                self.rates[0].due,
                self.rates[1].due,
                float(np.exp(params[-2])),
                float(params[-1]),
            )
            self.integrals = self.posterior.integrals()
            loglike = likelihood.weights @ self.integrals.values
            loglike += sum(rate.loglike for rate in self.rates)
        self.loglike = float(loglike) if np.isfinite(loglike) else -np.inf

    def profile(self, tolerance: float, guess: Profile | None = None) -> Profile:
        """Differentiate the likelihood. `tolerance` is the relative error of the information."""
        pulls, bends, size = self._pulls, self._bends, len(self.params)
        ones = np.ones((1, pulls.shape[1]))
        slopes = [self.rates[0].slopes, self.rates[1].slopes, ones, ones]
        score = -np.concatenate([slope @ pull for slope, pull in zip(slopes, pulls, strict=True)])
        # How each parameter changes the pulls of each of the four quantities.
        changes = [np.vstack([slopes[b] * bends[a, b] for b in range(4)]) for a in range(4)]
        information = np.vstack([slopes[a] @ changes[a].T for a in range(4)])
        blocks = np.s_[: size // 2 - 1], np.s_[size // 2 - 1 : -2]
        for rate, pull, block in zip(self.rates, pulls, blocks, strict=False):
            score[block] += rate.score
            information[block, block] += rate.curvature(pull)
        if not self.steps:
            return Profile(score, information, np.zeros((0, size)), np.zeros(0), 0.0)

        crosses = [step.gather(change.T) for step, change in zip(self.steps, changes, strict=False)]
        for cross, step, pull, block in zip(crosses, self.steps, pulls, blocks, strict=False):
            cross[:, block] += step.mixed_curvature(pull)
        counts = self._counts
        targets = np.column_stack([-np.vstack(crosses), counts - self._expected])
        start = None if guess is None else np.column_stack([guess.responses, 0 * counts])
        solved, left = self.solve(targets, tolerance, start)
        # With the second term, the error is of the second order in that of the solution.
        products = solved.T @ (targets + left)
        products = (products + products.T) / 2
        return Profile(
            score + products[:-1, -1],
            information - products[:-1, :-1],
            solved[:, :-1],
            solved[:, -1],
            float(products[-1, -1]),
        )

    def score_by_unit(self, profile: Profile) -> Floats:
        """Split the score among the units, with their pull on any jumps: parameters by units."""
        likelihood, pulls = self.likelihood, self._pulls
        pairs = zip(self.rates, pulls, strict=False)
        scores = np.vstack(
            [*(x.score_by_owner() - x.slopes * pull for x, pull in pairs), -pulls[2:]]
        )
        responses = np.split(profile.responses, [self._n_event_jumps])
        for step, moves, pull in zip(self.steps, responses, pulls, strict=False):
            scores += step.jump_scores(moves, pull)
        by_unit, entries = np.split(scores[:, likelihood.place], [likelihood.n_units], axis=1)
        by_unit[:, likelihood.late] += entries
        return by_unit

    def step_baselines(self, profile: Profile) -> list[Baseline]:
        """Give any step baselines, whose `mean_x` has a column for every parameter.

        Not knowing the frailties widens their errors. That part of the relative variance changes
        slowly with age, so it is computed at a few ages and interpolated.
        """
        found, n_jumps = [], len(self.log_jumps)
        for kind, step in enumerate(self.steps):
            rate, own = step.rate, np.split(np.arange(n_jumps), [self._n_event_jumps])[kind]
            jumps = step.jumps[rate.cell] * rate.shares
            cumulative = np.cumsum(jumps)
            anchors = np.unique(rate.cell[np.linspace(0, len(jumps) - 1, _ANCHORS).astype(int)])
            shares = np.zeros((n_jumps, len(anchors)))
            shares[own] = step.jumps[:, None] * (np.arange(len(own))[:, None] <= anchors)
            shares /= shares.sum(axis=0)
            whole = (shares * self.solve(shares, 1e-8)[0]).sum(axis=0)
            extra = np.interp(rate.cell, anchors, whole - 1 / rate.counts @ shares[own] ** 2)
            slopes = np.cumsum(profile.responses[own][rate.cell] * jumps[:, None], axis=0)
            last_age = float(rate.exposed.stop.max())
            baseline = Baseline(
                ages=rate.times,
                slack=TIME_TOLERANCE * rate.times,
                last_age=last_age,
                last_slack=TIME_TOLERANCE * last_age,
                centre=self.likelihood.centre,
                level=self.likelihood.levels[kind],
                cumulative=np.append(0, cumulative),
                relative_variance=np.append(
                    0, np.cumsum(jumps**2 / rate.n_tied) / cumulative**2 + extra
                ),
                mean_x=np.pad(-slopes / cumulative[:, None], [(1, 0), (0, 0)]),
            )
            found.append(baseline)
        return found

    @cached_property
    def steps(self) -> list[StepPoint]:
        """The rates, if they have step baselines."""
        return [rate for rate in self.rates if isinstance(rate, StepPoint)]

    def solve(
        self, targets: Floats, tolerance: float, start: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Divide each column by the information of the log jumps; give the residuals too.

        SciPy's conjugate gradients take one column at a time, which is several times slower.
        """
        inverse = 1 / self._diagonal[:, None]

        def dot(a: Floats, b: Floats) -> Floats:
            return np.einsum("kc,kc->c", a, b)

        solved = np.zeros(targets.shape) if start is None else start.copy()
        left = targets.copy() if start is None else targets - self._multiply(start)
        direction = left * inverse
        size, small = dot(left, direction), tolerance * dot(targets, targets * inverse)
        is_going = size > small
        for _ in range(300):
            if not is_going.any():
                break
            product = self._multiply(direction)
            curvature = dot(direction, product)
            is_going &= curvature > 0  # with late entry, the likelihood need not be concave
            length = np.divide(size, curvature, np.zeros(len(size)), where=is_going)
            solved += length * direction
            left -= length * product
            aimed, before = left * inverse, size
            size = dot(left, aimed)
            is_going &= size > small
            direction *= np.divide(size, before, np.zeros(len(size)), where=is_going)
            direction += aimed
        return solved, left

    @cached_property
    def _pulls(self) -> Floats:
        """Minus the weighted derivatives of each owner's term by A, B, log(variance) and alpha."""
        return -self.likelihood.weights * self.integrals.gradient

    @cached_property
    def _bends(self) -> Floats:
        """Minus the weighted second derivatives."""
        return -self.likelihood.weights * self.integrals.hessian

    @cached_property
    def _expected(self) -> Floats:
        """The number of occurrences expected in each cell."""
        pairs = zip(self.steps, self._pulls, strict=False)
        return np.concatenate([step.gather(pull[:, None])[:, 0] for step, pull in pairs])

    @property
    def _counts(self) -> Floats:
        """The number of occurrences observed in each cell."""
        return np.concatenate([step.rate.counts for step in self.steps])

    @cached_property
    def _diagonal(self) -> Floats:
        """The information of each log jump, were the frailties known: its expected count.

        Where that is below the observed count, Newton's step would overshoot. The logarithmic mean
        of the two gives the exact step instead. At the maximum, all three are equal.
        """
        shortfall = np.log(np.clip(self._expected / self._counts, 1e-10, 1))
        return np.maximum(self._expected, self._counts * special.exprel(shortfall))

    def _multiply(self, moves: Floats) -> Floats:
        """Multiply columns by the information of the log jumps."""
        (events, deaths), bends, cut = self.steps, self._bends[..., None], self._n_event_jumps
        product = self._diagonal[:, None] * moves
        if self.posterior.variance:
            by_events, by_deaths = events.spread(moves[:cut]), deaths.spread(moves[cut:])
            product[:cut] += events.gather(bends[0, 0] * by_events + bends[0, 1] * by_deaths)
            product[cut:] += deaths.gather(bends[1, 0] * by_events + bends[1, 1] * by_deaths)
        return product
