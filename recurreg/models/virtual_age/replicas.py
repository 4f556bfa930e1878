"""Simulating the fitted fleet again, and refitting it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.data.recur import Recur
from recurreg.models.virtual_age.layout import Layout
from recurreg.models.virtual_age.method import Method
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.residuals import discrepancy, rescale
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline
from recurreg.simulation.events import Process, draw_rows
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, late_rate

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge


@dataclass(frozen=True)
class Replicas:
    """The fleet as it was watched, with the fitted law of its failures.

    A unit whose record ends with a failure is watched until it has had as many again. Holes and
    dropped rows are segments without risk.
    """

    fleet: Fleet
    max_events: Floats
    process: Process
    sample: Sample
    source: Ints
    """The row of `sample` behind each segment, or -1."""
    method: Method
    held: Floats

    @classmethod
    def of(
        cls, model: "VirtualAge", method: Method, best: Fitted, baselines: list[FittedBaseline]
    ) -> "Replicas":
        """Lay out the segments: before each row that takes time or has an action, any hole."""
        rows, actions, sample = model._rows, model._layout.actions, model._sample
        preventive = np.zeros(len(rows), dtype=bool) if rows.pm is None else rows.pm
        row = actions.order[((actions.elapsed[1] > actions.elapsed[0]) | preventive)[actions.order]]
        unit = rows.unit_number[row]
        origin = actions.began[~model._layout.stretches.follows_action][unit]
        start, stop = rows.start[row] - origin, rows.stop[row] - origin
        after_hole = start > np.where(np.diff(unit, prepend=-1) > 0, 0, np.roll(stop, 1))
        in_sample = np.full(len(rows), -1)
        in_sample[sample.row] = np.arange(len(sample))

        def with_holes(of_holes: object, of_rows: np.ndarray) -> np.ndarray:
            return np.insert(of_rows, np.flatnonzero(after_hole), of_holes)  # type: ignore[call-overload]

        source, stop = with_holes(-1, in_sample[row]), with_holes(start[after_hole], stop)
        unit, preventive = with_holes(unit[after_hole], unit), with_holes(False, preventive[row])
        first = np.flatnonzero(np.diff(unit, prepend=-1))
        last = np.append(first[1:], len(unit)) - 1
        by_failures = (source[last] >= 0) & sample.event[source[last]]
        stop[last[by_failures]] = np.inf
        n_events = total_by(sample.unit, sample.event, len(rows.ids))[unit[last]]

        log_risk = np.where(
            source < 0, -np.inf, np.log(sample.risk(best.coef[: len(sample.x)]))[source]
        )
        end = np.repeat(stop[last], last - first + 1)
        fleet = Fleet(stop, log_risk, first, end, preventive, sample.stratum[source])
        far = 4 * sample.oldest(np.minimum(best.effects, 0)).max()
        reach = np.array([min(each.reach, far) or far for each in baselines])
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.array(
                [b.cumulative(r * TABULATED) for b, r in zip(baselines, reach, strict=True)]
            )
            # At least the overall rate, so that a unit which must fail again does.
            beyond = np.fmin(np.fmax(late_rate(levels, reach), levels[:, -1] / reach), 1e15)
        theta, theta_pm = best.effects
        process = Process(
            [TabulatedHazard.of(levels, reach, beyond)],
            theta=theta,
            theta_pm=theta_pm,
            memory=model.memory,
            frailty_variance=best.variance,
        )
        max_events = np.where(by_failures, n_events, np.inf)
        return cls(fleet, max_events, process, sample, source, method, model._held)

    def draw(self, rng: np.random.Generator) -> Sample:
        """Simulate the fleet."""
        fleet, sample = self.fleet, self.sample
        segment, start, stop, event, *_ = draw_rows(fleet, self.process, self.max_events, rng)
        unit = np.searchsorted(fleet.first, segment, side="right")
        rows = Recur(start, stop, event, unit, pm=fleet.preventive[segment] & ~event)
        is_watched = self.source[segment] >= 0
        like = sample.take(self.source[segment][is_watched])
        layout = Layout.of(rows, self.process.memory, sample.bounds)
        return layout.sample(is_watched, like.x, like.offset, like.weights, like.stratum)

    def discrepancy(self, rng: np.random.Generator) -> float:
        """Simulate, refit, and measure the misfit of the residuals; NaN if there is no fit."""
        sample = self.draw(rng)
        fewest = min(sample.event[rows].sum() for rows in sample.strata)
        if fewest < self.method.fewest_events or not sample.event.any():
            return np.nan
        surface = self.method.estimator(sample, sample.unit, self.held)
        best = surface.peaks(self.held)[0]
        if not np.isfinite(best.loglike):
            return np.nan
        return discrepancy(*rescale(sample, best, surface.baselines(best))[1:])
