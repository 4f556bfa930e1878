"""A proportional-intensity fit, as the simulator needs it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.models.forecasting.pasts import KnownAges
from recurreg.models.forecasting.results import Forecasts
from recurreg.models.intensity.predictions import Predictions
from recurreg.numerics.baseline import Baseline
from recurreg.planning.law import Ages, Draws, Law, normal_draws
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, add_up, late_rate

#: The rate past the oldest age rests on at least this many distinct event ages.
_FEWEST_LATE_EVENTS = 20


class IntensityForecasts(Predictions, Forecasts):
    """The part of the results that supplies a law and ages."""

    #: How far the rows support a forecast; None for a fit from a file that does not say.
    _support: dict[str, Any] | None = None

    def _law(self, max_events: int | None) -> Law:
        model, n_own = self.model, len(self.model._wear.names)
        baselines = [self._baselines[each] for each in model._forecast_baselines(self._baselines)]
        size, last = model._n_numbered, model._wear.last
        own = np.array([*model._wear(np.arange(1, (max_events or last) + 1)).values()])
        # All of a unit's baselines are moved to one centre, since it passes from one to the next.
        centres = np.repeat([each.centre for each in baselines[::size]], size, axis=0)
        centres[:, :n_own] = 0
        levels = np.repeat([each.level for each in baselines[::size]], size)
        tables = [
            _Table.of(baseline, centre, level, self._coefficients)
            for baseline, centre, level in zip(baselines, centres, levels, strict=True)
        ]
        kept, shares = model._repair_shares
        sampler = _Sampler(
            self.params,
            self.cov_params(),
            bool(model.frailty),
            own.reshape(n_own, max_events or last),
            float(1 - shares[0]),
            tables,
        )
        return Law(
            sampler,
            centres[:, n_own:],
            levels,
            np.array([each.reach for each in tables]),
            "the baseline hazard is held at its mean over the oldest ages",
            kept,
            1 - shares if len(shares) > 1 else np.zeros(0),
            size,
            last if n_own else size if size > 1 else None,
        )

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        age = replace(self.model._age, **extras)
        exposure, (memory, shares) = age.exposure(line, history), self.model._repair_shares
        closes = np.roll(line.opens_unit, -1)
        exit, gap = (line.arrange(each)[closes] for each in (exposure.exit, history.gap_stop))
        # A record that ends with a failure ends before its repair, which may not be on it.
        left = np.full(len(closes), np.nan)
        left[line.event] = np.nan if age.name == "given" else age.degrees(line)
        left, failed = np.nan_to_num(left[closes], nan=shares.mean()), line.event[closes]
        repaired = left * exit if memory == np.inf else exit - (1 - left) * gap
        return KnownAges(
            np.maximum([exposure.entry, exposure.exit], 0),
            np.maximum(np.where(failed, repaired, exit), 0),
            np.maximum(np.where(failed, repaired, exit - gap), 0) * (memory == 1),
        )


@dataclass(frozen=True)
class _Table:
    """A step baseline, with each jump spread over the ages since the last."""

    reach: float
    jumps: Floats
    variances: Floats
    slopes: Floats
    """Of the log of the cumulative hazard, by the parameters."""
    late: int
    """The cell from which the rate past `reach` is averaged."""

    @classmethod
    def of(cls, baseline: Baseline, centre: Floats, level: float, params: Floats) -> "_Table":
        reach, knots = baseline.last_age or 1.0, np.append(0, baseline.ages)
        ages = reach * TABULATED
        steps = baseline.cumulative * np.exp(
            (centre - baseline.centre) @ params + level - baseline.level
        )
        variance = np.maximum.accumulate(baseline.relative_variance * steps**2)
        cumulative, variance = (
            np.append(0, np.interp(ages[1:], knots, each)) for each in (steps, variance)
        )
        reached = np.append(knots, knots[-1])[np.searchsorted(knots, ages).clip(1)]
        late = min(0.8 * reach, knots[max(len(knots) - 1 - _FEWEST_LATE_EVENTS, 0)])
        return cls(
            reach,
            np.diff(cumulative, prepend=0),
            np.diff(variance, prepend=0),
            baseline.slope(reached, centre),
            int(np.searchsorted(ages, late, "right")) - 1,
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
        return np.maximum.accumulate(jumps * np.exp(errors @ self.slopes.T), axis=1)


@dataclass(frozen=True)
class _Sampler:
    params: Floats
    covariance: Floats
    has_frailty: bool
    own_columns: Floats
    theta: float
    tables: list[_Table]

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        errors = normal_draws(self.covariance, n_draws, rng)
        if self.has_frailty:
            errors[:, -1] = np.maximum(errors[:, -1], -self.params[-1])
        params, n_own = self.params + errors, len(self.own_columns)
        levels = np.stack([table.draw(errors, rng) for table in self.tables], axis=1)
        reach = np.array([table.reach for table in self.tables])
        beyond = late_rate(levels, reach, np.array([table.late for table in self.tables]))
        return Draws(
            params[:, n_own : len(self.params) - self.has_frailty],
            params[:, :n_own] @ self.own_columns,
            np.full((n_draws, 2), self.theta),
            params[:, -1] if self.has_frailty else np.zeros(n_draws),
            TabulatedHazard.of(levels, np.tile(reach, n_draws), beyond.ravel()),
        )
