"""A virtual-age fit as the simulator needs it, and the maintenance that it calls for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.data.actions import derive_actions
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import RecurregError, check_positive, check_share, check_whole
from recurreg.models.forecasting.pasts import VirtualAges
from recurreg.models.forecasting.results import Forecasts
from recurreg.models.virtual_age.parameters import Parameters
from recurreg.models.virtual_age.predictions import Predictions
from recurreg.nonparametric.curves import check_alpha
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.surface import Fitted
from recurreg.planning.law import Ages, Draws, Law, normal_draws
from recurreg.planning.maintenance import Machine, MaintenancePlan, plan
from recurreg.simulation.repeats import Repeats
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, add_up, late_rate


class VirtualAgeForecasts(Predictions, Forecasts):
    """The part of the results that supplies a law and ages, and plans maintenance."""

    def plan_maintenance(
        self,
        cost_failure: float,
        cost_pm: float,
        *,
        life: float | None = None,
        theta_pm: float | None = None,
        at: Any = None,
        alpha: float = 0.05,
        n_draws: int = 200,
        seed: Any = None,
    ) -> MaintenancePlan:
        """Find the interval between preventive actions that costs least per unit of time.

        In between, failures are repaired as the fit says.

        Parameters
        ----------
        cost_failure, cost_pm : float
            The cost of a failure with its repair, and of a preventive action.
        life : float, optional
            Without it, each preventive action renews the unit, and the cost is the long run's.
            With it, actions have the effect `theta_pm`, and are spaced evenly over this life.
        theta_pm : float, optional
            That effect, if not the fitted one.
        at : mapping or one-row DataFrame, optional
            The unit's covariates, with any stratum and offset; by default, their means.
        alpha : float
            The intervals have level ``1 - alpha``.
        n_draws : int
            How many sets of parameters are drawn for them.
        seed : int or numpy.random.Generator, optional
            Makes the plan repeatable.

        Returns
        -------
        MaintenancePlan
        """
        costs = check_positive("cost_failure", cost_failure), check_positive("cost_pm", cost_pm)
        check_alpha(alpha)
        check_whole("n_draws", n_draws, least=2)
        if life is None and theta_pm not in (None, 1):
            raise RecurregError("Imperfect maintenance needs a service life. Pass life=.")
        if life is not None and theta_pm is None and self.theta_pm is None:
            raise RecurregError("The fit knows nothing of preventive actions. Pass theta_pm=.")
        if at is None and self.model._strata:
            raise RecurregError(
                "Each stratum has its own plan. Name one in at=, with the covariates."
            )
        row = self._reference(True) if at is None else self._new_rows(at).only_row()
        machine = Machine(
            self._law(None),
            row.x,
            self._parameters.offset_centre if at is None else row.offset,
            int(row.stratum or 0),
            None if theta_pm is None else check_share("theta_pm", theta_pm),
        )
        span = None if life is None else check_positive("life", life)
        found = plan(machine, costs, span, n_draws, alpha, Repeats.of(2, seed, 1, False).entropy)
        if life is None and self.theta_pm is not None and self.theta_pm < 1:
            found.notes.append(
                f"This takes each action to renew the unit. For those observed, of effect "
                f"{self.theta_pm:.2f}, pass life=."
            )
        return found

    def _law(self, max_events: int | None) -> Law:
        parameters, n_strata = self._parameters, len(self._oldest)
        is_formula = self.model.baseline in ("weibull", "loglinear")
        resamples = self._bootstrap.sketches if self._bootstrap else None
        covariance = np.zeros((0, 0)) if resamples else self._inner_covariance
        sampler = _Sampler(
            parameters.without_rows(),
            self._best,
            covariance,
            self._baselines,
            self._oldest,
            is_formula,
            resamples,
        )
        return Law(
            sampler,
            np.tile(parameters.centre, (n_strata, 1)),
            np.full(n_strata, parameters.offset_centre),
            self._oldest,
            "the fitted formula of the baseline goes on"
            if is_formula
            else "the baseline hazard is held at its mean over the last fifth of the ages",
            self.model.memory,
        )

    def _ages(self, line: Timeline, history: History, extras: dict[str, Floats]) -> Ages:
        actions = derive_actions(line, self.model.late_entry == "restart", go_on=True)
        if actions.preventive.any() and self.theta_pm is None:
            raise RecurregError(
                "These rows have preventive actions, of which the fit knows nothing."
            )
        stretches = Stretches(actions.began, actions.repair, actions.preventive, self.model.memory)
        now = line.arrange(line.rows.stop)[np.roll(line.opens_unit, -1)]
        return VirtualAges(actions, stretches, now)


@dataclass(frozen=True)
class _Sampler:
    """Draws from the normal distribution of the estimates, or from the bootstrap's `resamples`."""

    parameters: Parameters
    best: Fitted
    covariance: Floats
    baselines: list[Any]
    oldest: Floats
    is_formula: bool
    resamples: list[tuple[Fitted, list[Any]]] | None

    def __call__(self, n_draws: int, rng: np.random.Generator | None, oldest: float) -> Draws:
        reach = np.full(len(self.oldest), oldest) if self.is_formula else self.oldest
        ages = reach[:, None] * TABULATED
        with np.errstate(over="ignore", invalid="ignore"):
            if rng is not None and not self.resamples:
                effects, c, variance = self.parameters.split(self._normal(n_draws, rng))
                blocks = zip(self.baselines, self.parameters.blocks, ages, strict=True)
                levels = np.stack(
                    [_integrals(each, c[:, block], grid) for each, block, grid in blocks], axis=1
                )
            else:
                sets = self.resamples if rng and self.resamples else [(self.best, self.baselines)]
                chosen = rng.integers(len(sets), size=n_draws) if rng else np.zeros(n_draws, int)
                used, place = np.unique(chosen, return_inverse=True)
                parts = [_tabulate(sets[each][0], sets[each][1], ages) for each in used]
                effects, c, variance, levels = (
                    np.array(each, dtype=np.float64)[place] for each in zip(*parts, strict=True)
                )
            beyond = np.nan_to_num(late_rate(levels, reach), nan=1e15, posinf=1e15)
        return Draws(
            c[:, : len(self.parameters.centre)],
            np.zeros((n_draws, 1)),
            effects,
            variance,
            TabulatedHazard.of(levels, np.tile(reach, n_draws), beyond.ravel()),
        )

    def _normal(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Draw again what falls out of bounds; clipping it would break its ties to the rest."""
        parameters, centre = self.parameters, self.parameters.inner(self.best)
        values, outside = np.empty((n_draws, len(centre))), np.ones(n_draws, dtype=bool)
        for _ in range(50):
            values[outside] = centre + normal_draws(self.covariance, int(outside.sum()), rng)
            if not (
                outside := ((values < parameters.low) | (values > parameters.high)).any(axis=1)
            ).any():
                break
        return np.clip(values, parameters.low, parameters.high)


def _tabulate(fit: Fitted, baselines: list[Any], ages: Floats) -> tuple[Any, ...]:
    levels = [each.cumulative(grid) for each, grid in zip(baselines, ages, strict=True)]
    return fit.effects, fit.c, fit.variance, levels


def _integrals(fitted: ShapeBaseline, coefficients: Floats, ages: Floats) -> Floats:
    """Give the cumulative hazard for each row of `coefficients`.

    Each of the fit's own increments is scaled by the change of the hazard at its middle.
    """
    middles = (ages[:-1] + ages[1:]) / 2
    basis = fitted.shape.basis(np.append(middles[0], middles))  # the first increment is empty
    rises = (coefficients - fitted.c) @ basis
    np.exp(rises, out=rises)
    rises *= np.append(0, np.maximum(np.diff(fitted.cumulative(ages)), 0))
    add_up(rises)
    return rises
