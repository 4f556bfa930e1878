"""Ghosh and Lin's (2002) proportional means model: E[N(t) | x] = mu0(t) exp(b'x), with deaths.

A unit that has died stays in the risk set, since its later count is known to be 0. Its weight at
time u is G(u-) / G(X-), the probability that it would still be uncensored, where X is its time of
death and G is the Kaplan-Meier curve of censoring. That weight is a function of u times a function
of the unit, so every sum over a risk set is a few running totals, and no rows are added.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.running_variance import Changes
from recurreg.numerics.terminal.lives import Lives


def members_of(codes: Ints, n_groups: int) -> list[Ints]:
    """List the positions that have each code, in increasing order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(1, n_groups)))


def _up_to(values: Floats) -> Floats:
    """Sum the first k values along the last axis, for every k from 0 on."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _from_on(values: Floats) -> Floats:
    """Sum the values from position k on, for every k up to their number."""
    return _up_to(values[..., ::-1])[..., ::-1]


class Censoring:
    """The Kaplan-Meier curve of censoring among some `members` of a stratum."""

    def __init__(self, lives: Lives, members: Ints, event_times: Floats) -> None:
        self.members = members
        times, self.place = np.unique(lives.stop[members], return_inverse=True)
        died, weights = lives.died[members], lives.weights[members]
        censored = total_by(self.place, weights * ~died)
        # A unit that dies at a time is no longer at risk of being censored at that time.
        at_risk = _from_on(total_by(self.place, weights))[1:] + censored
        self.per_head = np.divide(1, at_risk, np.zeros(len(times)), where=at_risk > 0)
        self.hazard = censored * self.per_head
        before = np.append(1, np.cumprod(1 - np.minimum(self.hazard, 1)))
        self.uncensored = before[np.searchsorted(times, event_times)]
        """G(u-) at each event time."""
        self.n_passed = np.searchsorted(event_times, times, "right")
        """The number of event times up to each of the members' distinct exit times."""
        self.died, self.dead = died, members[died]
        self.inflation = 1 / before[self.place[died]]
        """1 / G(X-) for each of the dead."""

    def dead_by(self, values: Floats) -> Floats:
        """Sum the units' `values`, each over its G(X-), among those dead by each exit time."""
        by_time = total_by(
            self.place[self.died], values[self.dead] * self.inflation, len(self.hazard)
        )
        return np.cumsum(by_time)

    def residuals(self, emphasis: Floats) -> Floats:
        """Integrate `emphasis` over the number at risk against each member's censoring residual."""
        per_head = emphasis * self.per_head
        expected = _up_to(per_head * self.hazard)[self.place + ~self.died]
        return per_head[self.place] * ~self.died - expected


class Stratum:
    """The units that share a baseline mean. Each has a single spell, which starts at 0."""

    def __init__(self, lives: Lives, censoring_strata: Ints) -> None:
        self.lives = lives
        self.centre = np.average(lives.x, axis=1, weights=lives.weights)
        self.level = float(np.average(lives.offset, weights=lives.weights))
        self.x = lives.x - self.centre[:, None]
        self.times, self.event_place = np.unique(lives.event_time, return_inverse=True)
        self.n_tied = total_by(self.event_place, lives.weights[lives.event_spell])
        self.n_events = total_by(
            lives.event_spell, np.ones(len(lives.event_spell)), len(lives.unit)
        )
        self.n_passed = np.searchsorted(self.times, lives.stop, "right")
        codes, numbers = np.unique(censoring_strata, return_inverse=True)
        self.censorings = [
            Censoring(lives, members, self.times) for members in members_of(numbers, len(codes))
        ]

    def at_risk(self, values: Floats) -> Floats:
        """Sum the units' `values` over the risk set of each event time, with the dead weighted."""
        size = len(self.times) + 1
        sums = _from_on(total_by(self.n_passed, values, size))[1:-1]
        for each in self.censorings:
            dead = total_by(self.n_passed[each.dead], values[each.dead] * each.inflation, size)
            sums += each.uncensored * np.cumsum(dead)[:-1]
        return sums

    def exposure(self, increments: Floats) -> Floats:
        """Sum `increments` over the event times, times each unit's weight in their risk sets."""
        sums = _up_to(increments)[self.n_passed]
        for each in self.censorings:
            after_death = _from_on(each.uncensored * increments)[self.n_passed[each.dead]]
            sums[each.dead] += each.inflation * after_death
        return sums

    def over_events(self, values: Floats) -> Floats:
        """Sum `values`, one for each event time, over each unit's events."""
        return total_by(self.lives.event_spell, values[self.event_place], len(self.n_events))


@dataclass(frozen=True)
class MeanBaseline:
    """The mean count by each of the `ages`, for the covariates `centre` and the offset `level`.

    The arrays that follow `ages` start with one more entry, for the time before the first event.
    """

    centre: Floats
    level: float
    last_age: float
    ages: Floats
    mean: Floats
    variance: Floats
    """The variance of the mean, were the coefficients known."""
    slopes: Floats
    """The derivatives of the mean by the coefficients: coefficients by ages."""
    covariances: Floats
    """The covariances of that part of the mean's error with the coefficients, likewise."""

    def steps(self, times: Floats) -> Ints:
        """Count the `ages` up to each of some times."""
        return np.searchsorted(self.ages * (1 - TIME_TOLERANCE), times, "right")

    def relative_error(self, times: Floats, x: Floats, covariance: Floats) -> Floats:
        """Give the standard error of the log of the mean, for one row of covariates `x`."""
        mean, steps = self.mean[self.steps(times)], self.steps(times)
        slopes = self.slopes[:, steps] + np.outer(x - self.centre, mean)
        shared = 2 * self.covariances[:, steps] + covariance @ slopes
        variance = np.maximum(self.variance[steps] + (slopes * shared).sum(axis=0), 0)
        return np.sqrt(variance) / np.where(mean > 0, mean, 1)


class StratumPoint:
    """One stratum's part of the estimating equations, at some coefficients."""

    def __init__(self, stratum: Stratum, params: Floats) -> None:
        self.stratum, lives = stratum, stratum.lives
        log_risk = params @ stratum.x + lives.offset - stratum.level
        self.risk = np.exp(log_risk)
        self.weighted_risk = lives.weights * self.risk
        self.totals = stratum.at_risk(self.weighted_risk)
        self.jumps = stratum.n_tied / self.totals
        self.expected = self.risk * stratum.exposure(self.jumps)
        observed = lives.weights * stratum.n_events
        self.loglike = float(observed @ log_risk - stratum.n_tied @ np.log(self.totals))
        self.score = stratum.x @ (observed - lives.weights * self.expected)

    @cached_property
    def means(self) -> Floats:
        """The mean covariates of each risk set: coefficients by event times."""
        sums = [self.stratum.at_risk(self.weighted_risk * column) for column in self.stratum.x]
        return np.reshape(sums, (len(sums), len(self.totals))) / self.totals

    @property
    def information(self) -> Floats:
        """Minus the derivative of the score."""
        stratum = self.stratum
        squares = (stratum.x * (stratum.lives.weights * self.expected)) @ stratum.x.T
        return squares - (self.means * stratum.n_tied) @ self.means.T

    def score_residuals(self) -> Floats:
        """Give each unit's influence on the score, at a weight of 1: coefficients by units.

        Part of it passes through the estimated curve of censoring.
        """
        stratum, weighted = self.stratum, self.weighted_risk
        residuals = stratum.x * (stratum.n_events - self.expected)
        for residual, column, mean in zip(residuals, stratum.x, self.means, strict=True):
            residual += self.risk * stratum.exposure(mean * self.jumps) - stratum.over_events(mean)
            for each in stratum.censorings:
                later = each.uncensored * self.jumps
                pull = each.dead_by(weighted * column) * _from_on(later)[each.n_passed]
                pull -= each.dead_by(weighted) * _from_on(later * mean)[each.n_passed]
                residual[each.members] += each.residuals(pull)
        return residuals

    def baseline(self, groups: Ints, scales: Floats, influences: Floats) -> MeanBaseline:
        """Estimate the baseline mean, with all that its standard errors need.

        Each unit belongs to one of the independent `groups`, and counts in it at some `scales`.
        `influences` holds the groups' influences on the coefficients: coefficients by groups.
        """
        stratum = self.stratum
        covariances = [self._perturbation(scales * each[groups]) for each in influences]
        return MeanBaseline(
            stratum.centre,
            stratum.level,
            float(stratum.lives.stop.max()),
            stratum.times,
            _up_to(self.jumps),
            self._baseline_variance(groups, scales),
            -_up_to(self.means * self.jumps),
            np.reshape(covariances, (len(influences), len(stratum.times) + 1)),
        )

    def _perturbation(self, multipliers: Floats) -> Floats:
        """Sum the units' influences on the baseline at fixed coefficients, times `multipliers`."""
        stratum, size = self.stratum, len(self.totals)
        observed = total_by(stratum.event_place, multipliers[stratum.lives.event_spell], size)
        at_risk = stratum.at_risk(multipliers * self.risk)
        for each in stratum.censorings:
            own = multipliers[each.members]
            censored = total_by(each.place, own * ~each.died)
            exposed = _from_on(total_by(each.place, own))[1:] + censored
            # More censoring lowers the later weights of those who are dead by then.
            lost = (censored - exposed * each.hazard) * each.per_head
            lost *= each.dead_by(self.weighted_risk)
            at_risk -= each.uncensored * np.cumsum(total_by(each.n_passed, lost, size + 1))[:-1]
        return _up_to((observed - at_risk * self.jumps) / self.totals)

    def _baseline_variance(self, groups: Ints, scales: Floats) -> Floats:
        """Sum the groups' squared influences on the baseline, after each number of event times."""
        censorings = self.stratum.censorings
        n_groups = sum(len(np.unique(groups[each.members])) for each in censorings)
        # Censoring strata that share no group are independent, and can be taken one at a time.
        is_nested = n_groups == len(np.unique(groups))
        sets = [[each] for each in censorings] if is_nested else [censorings]
        return np.sum([self._variance_among(each, groups, scales) for each in sets], axis=0)

    def _variance_among(self, censorings: list[Censoring], groups: Ints, scales: Floats) -> Floats:
        """Write each unit's influence as a state times a basis, and sum the squares.

        The state changes when the unit enters, at its events and when it leaves. The basis is 1,
        the compensator of the events, and two functions for each curve of censoring.
        """
        stratum, size = self.stratum, len(self.totals) + 1
        lives, rises = stratum.lives, self.jumps / self.totals
        basis, changes = [np.ones(size), _up_to(rises)], []

        def change(units: Ints, when: Ints, steps: dict[int, Floats | float]) -> None:
            block = np.zeros((2 + 2 * len(censorings), len(units)))
            for part, step in steps.items():
                block[part] = step * scales[units]
            changes.append((units, when, block))

        for each in censorings:
            units, risk, left = each.members, self.risk[each.members], each.n_passed[each.place]
            by_weight, by_censoring = len(basis), len(basis) + 1
            weighted, dead = _up_to(each.uncensored * rises), each.dead_by(self.weighted_risk)
            then = weighted[each.n_passed]
            pressure = dead * each.hazard * each.per_head
            so_far = [np.cumsum(total_by(each.n_passed, pressure * f, size)) for f in (1, then)]
            basis += [weighted, weighted * so_far[0] - so_far[1]]

            change(units, 0 * units, {1: -risk, by_censoring: -1.0})
            own = np.isin(lives.event_spell, units)
            place = stratum.event_place[own]
            change(lives.event_spell[own], place + 1, {0: 1 / self.totals[place]})
            ghost = np.zeros(len(units))
            ghost[each.died] = risk[each.died] * each.inflation
            frozen = ghost * weighted[left] - risk * basis[1][left] - each.residuals(dead * then)
            ahead = each.residuals(dead) - ghost
            change(units, left, {0: frozen, 1: risk, by_weight: ahead, by_censoring: 1.0})
        units, when, steps = (np.concatenate(each, axis=-1) for each in zip(*changes, strict=True))
        return Changes.of(groups[units], when, np.arange(size)).variance(steps, np.array(basis))


class MeanEquations:
    """The estimating equations of all the strata at some coefficients, as a `newton.Point`.

    They are the gradient of a concave function, `loglike`, which is not a likelihood.
    """

    def __init__(self, strata: Sequence[Stratum], params: Floats) -> None:
        with np.errstate(all="ignore"):  # a wild step is caught below
            self.parts = [StratumPoint(stratum, params) for stratum in strata]
        self.score: Floats = np.sum([part.score for part in self.parts], axis=0)
        loglike = sum(part.loglike for part in self.parts)
        self.loglike = loglike if np.isfinite([loglike, *self.score]).all() else -np.inf

    @cached_property
    def information(self) -> Floats:
        """Minus the derivative of the score."""
        return np.sum([part.information for part in self.parts], axis=0)
