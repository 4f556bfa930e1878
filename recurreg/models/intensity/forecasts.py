"""A proportional-intensity fit, as the simulator needs it."""

from dataclasses import dataclass, replace

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.core.forecasting import pasts, tabulation
from recurreg.core.records import remembered
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.models.intensity.estimation import IntensityFit, baselines
from recurreg.models.intensity.support import Support, find_support
from recurreg.numerics.blocks import condense
from recurreg.planning.intensity import Ages, Draws, FittedIntensity, normal_draws
from recurreg.planning.tally import MOST_EVENTS
from recurreg.simulation.tabulated import TabulatedHazard, late_rate


def law(fit: IntensityFit, max_events: int | None) -> FittedIntensity:
    """Describe the fit to the simulator."""
    support = _support_or_less(fit)
    params = fit.params if support.params is None else support.params
    steps, places = support.baselines or baselines(fit), support.places.ravel()
    own, shifts = _own_columns(fit, support, max_events)
    n_own, size = len(own), support.places.shape[1]
    # All of a unit's baselines are moved to one centre, since it passes from one to the next.
    firsts = [steps[each] for each in np.repeat(support.places[:, 0], size)]
    centres, levels = np.array([x.centre for x in firsts]), np.array([x.level for x in firsts])
    centres[:, :n_own] = 0
    used, at, table_of = np.unique(places, return_index=True, return_inverse=True)
    beta = params[: centres.shape[1]]
    tables = [
        tabulation.StepTable.of(steps[each], support.unwatched[each], centres[i], levels[i], beta)
        for each, i in zip(used, at, strict=True)
    ]
    memory, shares = repair_shares(fit)
    sampler = _Sampler(
        params,
        fit.covariance if support.covariance is None else support.covariance,
        len(beta),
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
        memory,
        1 - shares if len(shares) > 1 else np.zeros(0),
        size,
        fit.term.last if n_own else fit.index.last_number(fit.info),
        [support.unwatched[each] for each in places],
        notes,
        cautions,
        has_step_baselines=True,
    )


def ages(fit: IntensityFit, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
    """Work out the effective ages of some units, over their rows and at the end of them."""
    age = replace(fit.spec.age, **extras)
    exposure, (memory, shares) = age.exposure(line, history), repair_shares(fit)
    closes = np.roll(line.opens_unit, -1)
    exit, gap = (line.arrange(each)[closes] for each in (exposure.exit, history.gap_stop))
    # If a record ends with a failure, the degree of the repair that follows may be unknown.
    left = np.full(len(closes), np.nan)
    left[line.event] = np.nan if age.name == "given" else age.degrees(line)
    left, failed = np.nan_to_num(left[closes], nan=shares.mean()), line.event[closes]
    repaired = left * exit if memory == np.inf else exit - (1 - left) * gap
    return pasts.KnownAges(
        np.maximum([exposure.entry, exposure.exit], 0),
        np.maximum(np.where(failed, repaired, exit), 0),
        np.maximum(np.where(failed, repaired, exit - gap), 0) * (memory == 1),
    )


def counted_events(fit: IntensityFit, history: History, ages: Ages) -> Bools:
    """Flag the events that bear on a frailty. Repeats that are simulated apart do not."""
    if _support_or_less(fit).repeats is None:
        return history.event
    at_once = ages.of_rows(np.zeros(2))[1] == 0
    return history.event & ~(at_once & (history.event_number > 1))


@remembered
def repair_shares(fit: IntensityFit) -> tuple[float, Floats]:
    """Give the memory of a repair, and equally likely shares of the age that it leaves."""
    name = fit.spec.age.name
    if name in ("gap", "calendar"):
        return 1, np.array([float(name == "calendar")])
    line, weights = Timeline(fit.data.rows), fit.data.row_weights
    if name == "given":
        exposure = fit.problem.exposure()
        before, after = line.arrange(exposure.exit), np.roll(line.arrange(exposure.entry), -1)
        is_seen = line.event & ~np.roll(line.opens_unit, -1) & (before > 0)
        shares = np.maximum(after[is_seen], 0) / before[is_seen]
    else:
        is_seen, shares = line.event, fit.spec.age.degrees(line)
    weights = None if weights is None else line.arrange(weights)[is_seen]
    is_known = ~np.isnan(shares) & (True if weights is None else weights > 0)
    memory = 1 if name == "kijima1" else np.inf
    if not is_known.any():
        return memory, np.ones(1)
    return memory, condense(shares[is_known], None if weights is None else weights[is_known])


def _support_or_less(fit: IntensityFit) -> Support:
    """Give the fit's support. A file of version 1 has none, so its baselines must do."""
    if (support := find_support(fit)) is not None:
        return support
    places = fit.index.for_forecasts(fit.info)
    support = Support(places, [np.zeros((0, 2))] * len(baselines(fit)))
    if places.shape[1] > 1 and (places[:, 0] == places[:, 1]).any():
        caution = (
            "The saved fit lacks a baseline for the events after the first, so the first's "
            "stands in for it. Fit the model again before trusting the forecast."
        )
        return replace(support, cautions=(caution,))
    return support


def _own_columns(fit: IntensityFit, support: Support, most: int | None) -> tuple[Floats, Floats]:
    """Give the model's own columns at each event number, and what to add to its log risk."""
    term, hold = fit.term, support.hold if most is None else None
    if not (support.has_wear and term.names):
        return np.zeros((0, 1)), np.zeros(1)
    # A simulated path that goes further than this is refused as an explosion.
    size = min(hold[0] if hold else most or term.last, term.last + 2 * MOST_EVENTS)
    columns, shifts = np.array([*term(np.arange(1, size + 1)).values()]), np.zeros(size)
    if hold:
        columns[0, -1], shifts[-1] = hold[1:]
    return columns, shifts


@dataclass(frozen=True)
class _Sampler:
    """Draws the parameters from their normal approximation, and then the baselines."""

    params: Floats
    covariance: Floats
    n_coefficients: int
    """The number of parameters that come before any frailty variance."""
    own_columns: Floats
    shifts: Floats
    theta: float
    tables: list[tabulation.StepTable]
    table_of: Ints
    """The table of each of the law's baselines. Several may share one."""
    repeats: Floats | None

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        errors, size = normal_draws(self.covariance, n_draws, rng), self.n_coefficients
        errors[:, size:] = np.maximum(errors[:, size:], -self.params[size:])
        params, n_own = self.params + errors, len(self.own_columns)
        drawn, tables = [each.draw(errors, rng) for each in self.tables], self.table_of
        levels = np.stack([drawn[each] for each in tables], axis=1)
        reach = np.array([table.reach for table in self.tables])[tables]
        beyond = late_rate(levels, reach, np.array([table.late for table in self.tables])[tables])
        return Draws(
            params[:, n_own:size],
            params[:, :n_own] @ self.own_columns + self.shifts,
            np.full((n_draws, 2), self.theta),
            params[:, size] if size < len(self.params) else np.zeros(n_draws),
            TabulatedHazard.of(levels, np.tile(reach, n_draws), beyond.ravel()),
            self._repeat_chances(n_draws, rng),
        )

    def _repeat_chances(self, n_draws: int, rng: np.random.Generator | None) -> Floats:
        """Draw the chance of a repeat from a beta distribution that keeps the mean burst."""
        if self.repeats is None:
            return np.zeros(0)
        again, ended = (np.tile(each, (n_draws, 1)) for each in self.repeats.T)
        ended = np.maximum(ended, 1)
        if rng is not None:
            again, ended = rng.standard_gamma([again, ended + 1])
        return (again / (again + ended))[:, self.table_of].ravel()
