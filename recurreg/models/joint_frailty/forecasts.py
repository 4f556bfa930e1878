"""A joint frailty fit, as the simulator needs it."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.core.forecasting.pasts import KnownAges
from recurreg.core.forecasting.tabulation import StepTable
from recurreg.core.records import remembered
from recurreg.data.timeline import Timeline
from recurreg.models.joint_frailty.curves import PowerLaw, baselines, coefficients, own_first
from recurreg.models.joint_frailty.estimation import JointFit
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.terminal.joint_search import LARGEST_ALPHA, SMALLEST_VARIANCE
from recurreg.planning.intensity import DeathDraws, Draws, FittedIntensity, normal_draws
from recurreg.planning.unwatched import unwatched_ages
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, late_rate


@remembered
def unwatched(fit: JointFit) -> Floats:
    """Find the ranges of ages at which no unit was under observation."""
    lives = fit.problem.follow_up.lives
    return unwatched_ages(lives.start, lives.stop)


def law(fit: JointFit) -> FittedIntensity:
    """Describe the two rates to the simulator."""
    events, gaps = baselines(fit)[0], unwatched(fit)
    tables = [
        StepTable.of(each, gaps, each.centre, each.level, coefficients(fit, kind))
        if isinstance(each, Baseline)
        else each
        for kind, each in enumerate(baselines(fit))
    ]
    is_step = isinstance(events, Baseline)
    # Step baselines say nothing of the deaths before the first entry, so the frailty starts there.
    since = float(gaps[0, 1]) if is_step and len(gaps) and gaps[0, 0] == 0 else 0.0
    orders = [own_first(fit, kind) for kind in range(2)]
    return FittedIntensity(
        _Sampler(fit.working, fit.working_covariance, fit.n_columns, tables, orders, since),
        events.centre[None],
        np.array([events.level]),
        np.array([events.last_age]),
        "both baselines are held at their means over the oldest ages"
        if is_step
        else "both Weibull baselines are trusted",
        unwatched=[gaps],
        notes=["Units that have died are left out, and a unit that dies has no further events."],
        has_step_baselines=is_step,
        has_deaths=True,
    )


def ages(line: Timeline) -> KnownAges:
    """Give the units' ages, which are their times in service."""
    now = line.stop[np.roll(line.opens_unit, -1)]
    return KnownAges(np.array([line.rows.start, line.rows.stop]), now, now)


@dataclass(frozen=True)
class _Sampler:
    params: Floats
    covariance: Floats
    size: int
    tables: list[StepTable | PowerLaw]
    orders: list[Ints]
    since: float

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        errors, size = normal_draws(self.covariance, n_draws, rng), self.size
        variance, alpha = (self.params + errors)[:, 2 * size : 2 * size + 2].T
        variance = np.where(variance > SMALLEST_VARIANCE, variance, 0)
        errors[:, 2 * size] = variance - self.params[2 * size]
        params, pairs = self.params + errors, zip(self.tables, self.orders, strict=True)
        events, deaths = (_tabulate(table, errors[:, order], rng, oldest) for table, order in pairs)
        alpha = alpha.clip(-LARGEST_ALPHA, LARGEST_ALPHA)
        return Draws(
            params[:, :size],
            np.zeros((n_draws, 1)),
            np.zeros((n_draws, 2)),
            variance,
            events,
            deaths=DeathDraws(params[:, size : 2 * size], alpha, deaths, self.since),
        )


def _tabulate(
    table: StepTable | PowerLaw, errors: Floats, rng: np.random.Generator | None, oldest: float
) -> TabulatedHazard:
    """Tabulate one baseline for each row of `errors` in the parameters."""
    if isinstance(table, StepTable):
        levels, reach = table.draw(errors, rng), np.full(len(errors), table.reach)
        beyond = late_rate(levels[:, None], reach[:1], np.array([table.late]))
        return TabulatedHazard.of(levels, reach, beyond.ravel())
    shape = table.shape * np.exp(errors[:, -2:-1] / table.shape)  # this keeps it above 0
    logs = table.height + errors[:, -1:] + shape * (np.log(oldest * TABULATED[1:]) - table.pivot)
    levels = np.pad(np.exp(np.minimum(logs, 30)), [(0, 0), (1, 0)])
    beyond = levels[:, -1] * shape[:, 0] / oldest
    return TabulatedHazard.of(levels, np.full(len(errors), oldest), beyond)
