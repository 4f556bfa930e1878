"""A virtual-age fit as the simulator needs it, and the maintenance that it calls for."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Floats
from recurreg.data.actions import derive_actions
from recurreg.data.history import History
from recurreg.data.timeline import Timeline
from recurreg.errors import (
    RecurregError,
    check_alpha,
    check_positive,
    check_share,
    check_whole,
    warn,
)
from recurreg.models.forecasting.pasts import VirtualAges
from recurreg.models.forecasting.results import Forecasts
from recurreg.models.virtual_age.draws import FromFits, FromLikelihood, Sampler
from recurreg.models.virtual_age.predictions import Predictions
from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.virtual_age.ageing import (
    constant_hazard_test,
    fit_constant,
    weight_of_constant,
)
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.support import Support
from recurreg.planning.intensity import Ages, FittedIntensity
from recurreg.planning.maintenance import Machine, MaintenancePlan, plan
from recurreg.planning.unwatched import unwatched_ages
from recurreg.seeded_runs import SeededRuns

_MOST_DRAWS, _NEGLIGIBLE = 100_000, 1e-3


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

        In between, failures are repaired as the fit says. Maintenance is said to pay only if the
        data show that units age. The plan repeats any warning that the fit gave.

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
        check_whole("n_draws", n_draws, least=2, most=_MOST_DRAWS)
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
        entropy = SeededRuns.of(2, seed, 1, False).entropy
        found = plan(machine, costs, span, n_draws, alpha, entropy, self._depends_on_age)
        for problem in self._problems:
            found.notes.append(f"The fit behind this plan gave a warning. {problem}")
            warn(found.notes[-1], ConvergenceWarning)
        if life is None and self.theta_pm is not None and self.theta_pm < 1:
            found.notes.append(
                f"This takes each action to renew the unit. For those observed, of effect "
                f"{self.theta_pm:.2f}, pass life=."
            )
        return found

    @cached_property
    def _support(self) -> Support:
        return Support.of(self.model._sample, self._best, self._baselines)

    @cached_property
    def _unwatched(self) -> list[Floats]:
        sample = self.model._sample
        ages = sample.ages(self._best.effects)
        return [unwatched_ages(*ages[:, rows]) for rows in sample.strata]

    @cached_property
    def _depends_on_age(self) -> bool:
        """Whether the data rule out a constant baseline, at the 5% level."""
        return constant_hazard_test(self.model._surface(), self.model._held, self._best) < 0.05

    @cached_property
    def _plausible(self) -> Ridge:
        """The fits that a forecast draws from.

        Free effects can make a few events look like steep ageing. So a constant baseline takes
        part too, as far as the data favour it.
        """
        parameters, best = self._parameters, self._best
        if not len(parameters.free):
            return self._ridge
        constant = fit_constant(parameters.likelihood, best.effects)
        n_extra = len(parameters.free) + len(best.coef) - len(constant.coef)
        gain, n_events = best.loglike - constant.loglike, self.model._total_events
        share = weight_of_constant(gain, n_extra, self.df_model, n_events)
        if not self.converged and self._can_forecast:
            share = 1.0
        if share < _NEGLIGIBLE:
            return self._ridge
        steady = Ridge.of_constant(self._surface, parameters, constant, self._clusters)
        return steady if share == 1 else self._ridge.mixed_with(steady, share)

    @property
    def _can_forecast(self) -> bool:
        """With too few events for the baseline to converge, the forecast takes it as constant."""
        has_few = len(self._parameters.free) > 0 and self.n_events <= self.df_model + 1
        return self.converged or (has_few and not (self._bootstrap or self.model._terms))

    def _sampler(self) -> Sampler:
        parameters, memory = self._parameters.without_rows(), self.model.memory
        holes = self._unwatched if self.model.baseline == "kernel" else []
        own = [(self._best, self._baselines)]
        estimates = FromFits(parameters, own, self._support, holes, memory)
        if self._bootstrap:
            return Sampler(estimates, replace(estimates, fits=self._bootstrap.sketches))
        baselines = cast(list[ShapeBaseline], self._baselines)
        if not self.converged and self._can_forecast:
            steady = parameters.from_inner(self._plausible.centres[-1])
            blocks = zip(baselines, parameters.blocks, strict=True)
            own = [(steady, [replace(each, coef=steady.coef[block]) for each, block in blocks])]
        shapes = [each.shape for each in baselines]
        uncertain = FromLikelihood(parameters, self._plausible, shapes, memory)
        return Sampler(replace(estimates, fits=own), uncertain)

    def _steady_notes(self) -> list[str]:
        if self._bootstrap or (share := self._plausible.steady_share) < 0.1:
            return []
        if not self.converged:
            return ["The baseline did not converge on so few events, so it is taken as constant."]
        return [
            "The data do not rule out a constant failure rate. Unless plug_in=True, "
            f"{share:.0%} of the simulations have one."
        ]

    def _law(self, max_events: int | None) -> FittedIntensity:
        parameters, n_strata = self._parameters, len(self._oldest)
        is_formula = self.model.baseline in ("weibull", "loglinear")
        return FittedIntensity(
            self._sampler(),
            np.tile(parameters.centre, (n_strata, 1)),
            np.full(n_strata, parameters.offset_centre),
            self._oldest,
            "the fitted formula of the baseline goes on"
            if is_formula
            else "the baseline hazard is held at its mean over the oldest ages",
            self.model.memory,
            unwatched=self._unwatched,
            notes=self._steady_notes(),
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
