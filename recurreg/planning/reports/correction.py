"""Correct a fitted intensity for the events that were not yet reported when it was fitted.

The fit took recent time at face value, so the ages and the covariates that are common in the last
weeks look safer than they are. A fit that counted each day by its completeness would solve the same
score equations with a smaller exposure. The correction is the change in the coefficients and in the
baselines that solves them again. It needs no new fit, and is the same for every family.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.numerics.blocks import total_by
from recurreg.planning.calendar.history import DatedRows
from recurreg.planning.intensity import Draws, FittedIntensity, Units
from recurreg.planning.reports.delays import Delays
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard

#: The baselines are corrected in bands between these shares of the oldest age. The last fifth is
#: where a step baseline takes its rate past the oldest age from.
_EDGES = np.array([0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, np.inf])
_MIDDLES = (_EDGES[:-1] + np.minimum(_EDGES[1:], 1)) / 2
_MOST_STEPS = 50


@dataclass(frozen=True)
class Correction:
    """What late reports took away from a fitted intensity."""

    beta: Floats
    """The change in the coefficients."""
    wear: Floats
    """The change in the log risk of each event number. The last applies to all later events."""
    log_ratios: Floats
    """The change in the log hazard, for each baseline and each band of age."""
    error: float
    """The standard error of the overall log rate that comes from the uncertain delay."""

    def __post_init__(self) -> None:
        # It may come from a file.
        values = [*self.beta, *self.wear, *self.log_ratios.ravel(), self.error]
        if not (self.log_ratios.shape[1:] == _MIDDLES.shape and np.isfinite(values).all()):
            raise RecurregError("The correction for late reports is not in its usual form.")

    @classmethod
    def of(cls, law: FittedIntensity, units: Units, rows: DatedRows, delays: Delays) -> Self:
        """Work it out from the rows in ``units.exposed``, whose times are in days."""
        exposed, draws = units.exposed, law.draw(1, None, float(law.oldest.max()))
        log_risk = law.log_risks(draws, exposed.x, exposed.offset, exposed.baseline)
        risk = rows.weights * np.exp(log_risk + draws.wear_at(exposed.number))[0]
        entry, exit = units.past_ages(draws)

        # Cut the rows into pieces, each within one band of age.
        ages = np.outer(law.oldest[exposed.baseline], _EDGES).clip(entry[:, None], exit[:, None])
        row, band = np.nonzero(np.diff(ages) > 0)
        ages, baseline = ages[row, [band, band + 1]], exposed.baseline[row]
        low, high = (draws.hazard.cumulative(each, baseline) for each in ages)
        pace = (rows.stop - rows.start)[row] / (exit - entry)[row]
        times = rows.start[row] + (ages - entry[row]) * pace
        fitted, shares = risk[row] * (high - low), mean_completeness(delays, *times)

        # Each kind of baseline gets the freedom that it had in the fit.
        basis = np.column_stack([np.ones(len(_MIDDLES)), np.log(_MIDDLES)])
        if law.has_step_baselines or law.has_smoothed_baselines:
            # It has already sagged where reports are missing, so a band gets its mean hazard.
            basis, cell = np.eye(len(_MIDDLES)), baseline * len(_MIDDLES) + band
            at_risk = risk[row] * np.diff(ages, axis=0)[0]
            fitted = (
                at_risk * total_by(cell, fitted)[cell] / total_by(cell, at_risk)[cell].clip(1e-300)
            )
        of_age = sparse.kron(sparse.eye(len(law.oldest)), basis, format="csr")
        if draws.reductions:
            of_age = sparse.csr_array(np.ones((of_age.shape[0], 1)))
        x = law.centred(exposed.x, exposed.offset, exposed.baseline)[0].T[row]
        # Any effect of the event number keeps its form, and only changes in size.
        wear = draws.wear[0] / (np.abs(draws.wear).max() or 1)
        of_number = wear.take(exposed.number[row, None] - 1, mode="clip")
        design = sparse.hstack([of_number, x, of_age[baseline * len(basis) + band]], format="csr")
        size, beta, of_bands = np.split(_rake(design, fitted * shares, fitted), [1, 1 + x.shape[1]])

        # The rate is the events over the complete exposure, which differs from curve to curve.
        days, place = np.unique(np.floor(-times.mean(axis=0)), return_inverse=True)
        complete = delays.drawn_within(days) @ np.bincount(place, fitted)
        error = float(complete.std() / (complete.mean() or 1))
        return cls(beta, size * wear, (of_age @ of_bands).reshape(len(law.oldest), -1), error)

    def apply(self, law: FittedIntensity) -> FittedIntensity:
        """Give the corrected intensity."""
        if (len(self.log_ratios), len(self.beta)) != law.centres.shape:
            raise RecurregError("The correction for late reports does not match the fit.")
        return replace(law, draw=partial(self._draw, law))

    def _draw(
        self, law: FittedIntensity, n_sets: int, rng: np.random.Generator | None, oldest: float
    ) -> Draws:
        draws, level = law.draw(n_sets, rng, oldest), self.log_ratios.mean()
        # The overall level goes into the risk, since a fit with reductions reads no table.
        errors = rng.normal(-(self.error**2) / 2, self.error, (n_sets, 1)) if rng else 0
        hazard, logs = draws.hazard, np.tile(self.log_ratios - level, (n_sets, 1))
        # The tables of one baseline reach equally far, or very nearly.
        reach = hazard.reach[: len(law.oldest)] / law.oldest.clip(1e-300)
        band = np.searchsorted(_EDGES[1:-1], np.outer(reach, TABULATED), "right")
        rises = np.diff(hazard.levels)
        rises *= np.take_along_axis(np.exp(logs), np.tile(band, (n_sets, 1)), axis=1)
        levels = np.cumsum(rises, axis=1) - rises
        hazard = TabulatedHazard.of(levels, hazard.reach, rises[:, -1] / hazard.reach)
        wear = draws.wear + self.wear.take(range(draws.wear.shape[1]), mode="clip") + level + errors
        return replace(draws, beta=draws.beta + self.beta, wear=wear, hazard=hazard)


@dataclass(frozen=True)
class LateReports:
    """All that a fit's forecasts need to allow for late reports."""

    delays: Delays
    correction: Correction


def mean_completeness(delays: Delays, start: Floats, stop: Floats) -> Floats:
    """Average the completeness over intervals of time, in days from the end of the log."""
    n_days = int(1 - start.min(initial=0))
    by_day = delays.completeness(n_days)
    low, high = np.interp([start, stop], np.arange(-n_days, 1), np.append(0, np.cumsum(by_day)))
    at_stop = by_day.take(np.ceil(stop).astype(np.intp) + n_days - 1, mode="clip")
    return np.divide(high - low, stop - start, out=at_stop, where=stop - start > 1e-6)


def _rake(design: sparse.csr_array, counts: Floats, targets: Floats) -> Floats:
    """Find b such that ``counts * exp(design @ b)`` has the same margins as the `targets`.

    This is a Poisson regression, solved by Newton's method. A column that has no counts keeps 0.
    """
    found = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        means = counts * np.exp(design @ found)
        information = (design.T @ design.multiply(means[:, None])).toarray()
        scale = np.sqrt(np.diag(information)).clip(1e-100)
        score = design.T @ (targets - means) / scale
        step = np.linalg.lstsq(information / np.outer(scale, scale), score, rcond=1e-10)[0] / scale
        largest = np.abs(design @ step).max(initial=0)
        found += step / max(largest, 1)  # a longer step could overshoot
        if largest < 1e-6:
            break
    return found
