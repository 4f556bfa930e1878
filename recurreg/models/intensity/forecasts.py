"""A proportional-intensity fit, as the simulator needs it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.models.forecasting.pasts import KnownAges
from recurreg.models.forecasting.results import Forecasts
from recurreg.models.intensity.predictions import Predictions
from recurreg.models.intensity.support import Support, find_support
from recurreg.models.intensity.tabulation import StepTable
from recurreg.planning.intensity import Ages, Draws, FittedIntensity, normal_draws
from recurreg.planning.tally import MOST_EVENTS
from recurreg.simulation.tabulated import TabulatedHazard, late_rate


class IntensityForecasts(Predictions, Forecasts):
    """The part of the results that supplies a law and ages."""

    @cached_property
    def _support(self) -> dict[str, Any] | None:
        """The fields of a `Support`; None for an unsound fit, or one from a file without them."""
        support = find_support(self)
        return None if support is None else vars(support)

    @property
    def _can_forecast(self) -> bool:
        return self.converged or self._support is not None

    def _law(self, max_events: int | None) -> FittedIntensity:
        model, support = self.model, self._support_or_less()
        params = self.params if support.params is None else support.params
        baselines, places = support.baselines or self._baselines, support.places.ravel()
        own, shifts = self._wear_columns(support, max_events)
        n_own, size = len(own), support.places.shape[1]
        # All of a unit's baselines are moved to one centre, since it passes from one to the next.
        firsts = [baselines[each] for each in np.repeat(support.places[:, 0], size)]
        centres, levels = (
            np.array([getattr(x, name) for x in firsts]) for name in ("centre", "level")
        )
        centres[:, :n_own] = 0
        used, at, table_of = np.unique(places, return_index=True, return_inverse=True)
        beta = params[: centres.shape[1]]
        tables = [
            StepTable.of(baselines[each], support.unwatched[each], centres[i], levels[i], beta)
            for each, i in zip(used, at, strict=True)
        ]
        kept, shares = model._repair_shares
        sampler = _Sampler(
            params,
            self.cov_params() if support.covariance is None else support.covariance,
            bool(model.frailty),
            own,
            shifts,
            float(1 - shares[0]),
            tables,
            table_of,
            None if support.repeats is None else support.repeats[used],
        )
        notes, cautions = [*support.notes], [*support.cautions]
        if support.hold and max_events is None:
            (cautions if support.overshoots else notes).append(support.hold_note)
        return FittedIntensity(
            sampler,
            centres[:, n_own:],
            levels,
            np.array([each.reach for each in tables])[table_of],
            "the baseline hazard is held at its mean over the oldest ages",
            kept,
            1 - shares if len(shares) > 1 else np.zeros(0),
            size,
            model._wear.last if n_own else model._last_numbered,
            [support.unwatched[each] for each in places],
            notes,
            cautions,
        )

    def _support_or_less(self) -> Support:
        """Make do with the baselines alone, for a file that has no more."""
        if self._support is not None:
            return Support(**self._support)
        n_strata = len(self.model._strata.labels) if self.model._strata else 1
        places = np.reshape(self.model._forecast_baselines(self._baselines), (n_strata, -1))
        support = Support(places, [np.zeros((0, 2))] * len(self._baselines))
        if places.shape[1] > 1 and (places[:, 0] == places[:, 1]).any():
            caution = (
                "The saved fit lacks a baseline for the events after the first, so the first's "
                "stands in for it. Fit the model again before trusting the forecast."
            )
            return replace(support, cautions=(caution,))
        return support

    def _wear_columns(self, support: Support, max_events: int | None) -> tuple[Floats, Floats]:
        """Give the model's own columns at each event number, and what to add to its log risk."""
        wear, hold = self.model._wear, support.hold if max_events is None else None
        if not (support.has_wear and wear.names):
            return np.zeros((0, 1)), np.zeros(1)
        # A path that goes further than this is refused for exploding.
        size = min(hold[0] if hold else max_events or wear.last, wear.last + 2 * MOST_EVENTS)
        columns, shifts = np.array([*wear(np.arange(1, size + 1)).values()]), np.zeros(size)
        if hold:
            columns[0, -1], shifts[-1] = hold[1:]
        return columns, shifts

    def _counted_events(self, history: History, ages: Ages) -> Bools:
        if self._support_or_less().repeats is None:
            return history.event
        at_once = ages.of_rows(np.zeros(2))[1] == 0
        return history.event & ~(at_once & (history.event_number > 1))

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
class _Sampler:
    params: Floats
    covariance: Floats
    has_frailty: bool
    own_columns: Floats
    shifts: Floats
    theta: float
    tables: list[StepTable]
    table_of: Ints
    """For each of the law's baselines, some of which may be one."""
    repeats: Floats | None

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        errors = normal_draws(self.covariance, n_draws, rng)
        if self.has_frailty:
            errors[:, -1] = np.maximum(errors[:, -1], -self.params[-1])
        params, n_own = self.params + errors, len(self.own_columns)
        drawn, tables = [each.draw(errors, rng) for each in self.tables], self.table_of
        levels = np.stack([drawn[each] for each in tables], axis=1)
        reach = np.array([table.reach for table in self.tables])[tables]
        beyond = late_rate(levels, reach, np.array([table.late for table in self.tables])[tables])
        return Draws(
            params[:, n_own : len(self.params) - self.has_frailty],
            params[:, :n_own] @ self.own_columns + self.shifts,
            np.full((n_draws, 2), self.theta),
            params[:, -1] if self.has_frailty else np.zeros(n_draws),
            TabulatedHazard.of(levels, np.tile(reach, n_draws), beyond.ravel()),
            self._repeat_chances(n_draws, rng),
        )

    def _repeat_chances(self, n_draws: int, rng: np.random.Generator | None) -> Floats:
        """Draw beta variables, under which the mean length of a burst is the one observed."""
        if self.repeats is None:
            return np.zeros(0)
        again, ended = (np.tile(each, (n_draws, 1)) for each in self.repeats.T)
        ended = np.maximum(ended, 1)
        if rng is not None:
            again, ended = rng.standard_gamma([again, ended + 1])
        return (again / (again + ended))[:, self.table_of].ravel()
