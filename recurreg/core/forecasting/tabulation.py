"""A step baseline as a hazard that can be drawn and simulated from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.baseline import Baseline
from recurreg.simulation.tabulated import TABULATED, add_up

#: A rate for ages at which no unit was observed is averaged over at least this many event ages.
_FEWEST_EVENTS = 20


@dataclass(frozen=True)
class StepTable:
    """A step baseline, with each jump spread over the ages observed since the previous jump."""

    reach: float
    jumps: Floats
    variances: Floats
    slopes: Floats
    """The derivatives of the log cumulative hazard with respect to the parameters."""
    late: int
    """The cell from which the rate past `reach` is averaged."""
    windows: Ints
    """For each unwatched range, the two cells between which its rate is averaged."""
    fills: Floats
    """For each range and cell, the length of the range below it, over that of its window."""

    @classmethod
    def of(
        cls, baseline: Baseline, unwatched: Floats, centre: Floats, level: float, params: Floats
    ) -> Self:
        """Tabulate the baseline for a row with the covariates `centre` and the log risk `level`."""
        reach, knots = baseline.last_age or 1.0, np.append(0, baseline.ages)
        ages = reach * TABULATED
        if np.diff(unwatched).sum() >= reach:  # the baseline is a guess at every age
            unwatched = unwatched[:0]
        clock, marks = _watched(ages, unwatched), _watched(knots, unwatched)
        steps = baseline.cumulative * np.exp(
            (centre - baseline.centre) @ params + level - baseline.level
        )
        variances = np.maximum.accumulate(baseline.relative_variance * steps**2)
        cumulative, variance = _spread(marks, steps, variances, clock)
        reached = np.append(knots, knots[-1])[np.searchsorted(knots, ages).clip(1)]
        late = min(0.8 * reach, knots[max(len(knots) - 1 - _FEWEST_EVENTS, 0)])
        windows = _windows(unwatched, marks, clock)
        below = np.clip(ages - unwatched[:, :1], 0, np.diff(unwatched))
        return cls(
            reach,
            np.diff(cumulative, prepend=0),
            np.diff(variance, prepend=0),
            baseline.slope(reached, centre),
            int(np.searchsorted(ages, late, "right")) - 1,
            windows,
            below / np.diff(clock[windows]),
        )

    def draw(self, errors: Floats, rng: np.random.Generator | None) -> Floats:
        """Give a cumulative hazard for each row of `errors` in the parameters.

        Each jump is a gamma variable with its estimated mean and variance.
        """
        jumps = np.tile(self.jumps, (len(errors), 1))
        if rng is not None:
            live = (self.jumps > 1e-100) & (self.variances > 1e-14 * self.jumps**2)
            shape = self.jumps[live] ** 2 / self.variances[live]
            jumps[:, live] *= rng.standard_gamma(shape, (len(errors), len(shape))) / shape
        add_up(jumps)
        levels = np.maximum.accumulate(jumps * np.exp(errors @ self.slopes.T), axis=1)
        if len(self.windows):
            levels += np.diff(levels[:, self.windows])[..., 0] @ self.fills
        return levels


def _watched(ages: Floats, unwatched: Floats) -> Floats:
    """Convert ages to a clock that stands still wherever no unit was observed."""
    if not len(unwatched):
        return ages
    lost = np.repeat(np.append(0, np.cumsum(np.diff(unwatched))), 2)[1:-1]
    return np.maximum.accumulate(np.maximum(ages - np.interp(ages, unwatched.ravel(), lost), 0))


def _spread(marks: Floats, steps: Floats, variances: Floats, clock: Floats) -> list[Floats]:
    """Join the steps of the cumulative hazard, and of its variance, by straight lines.

    One event's share of the last step is spread up to the oldest age, so that no age lacks risk.
    """
    put_off = 0.0
    if len(marks) > 1 and marks[-1] < clock[-1] and (jump := steps[-1] - steps[-2]) > 0:
        one_event = np.clip((variances[-1] - variances[-2]) / jump**2, 1e-3, 1)
        put_off = one_event * (clock[-1] - marks[-1]) / (clock[-1] - marks[-2])
    lines = []
    for values in (steps, variances):
        heights = np.append(values, values[-1])
        heights[-2] -= put_off * np.ptp(values[-2:])
        line = np.interp(clock[1:], np.append(marks, max(marks[-1], clock[-1])), heights)
        lines.append(np.append(0, line))
    return lines


def _windows(unwatched: Floats, marks: Floats, clock: Floats) -> Ints:
    """Find the cells around each range: its nearest events, and half its length on either side."""
    at, margin = _watched(unwatched[:, 0], unwatched), np.diff(unwatched)[:, 0] / 2
    edges = np.append(marks, clock[-1])
    first = np.searchsorted(marks, at) - _FEWEST_EVENTS // 2 - 1
    first = first.clip(0, max(len(marks) - _FEWEST_EVENTS, 0))
    low = np.minimum(edges[first], at - margin)
    high = np.maximum(edges.take(first + _FEWEST_EVENTS, mode="clip"), at + margin)
    cells = [np.searchsorted(clock, low, "right") - 1, np.searchsorted(clock, high)]
    return np.clip(np.transpose(cells), 1, len(clock) - 1)  # the first has any jump at age 0
