"""Find the interval between preventive actions that costs least."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from recurreg._base import Floats, ragged_range
from recurreg.errors import RecurregError, warn
from recurreg.numerics.blocks import total_by
from recurreg.planning.forecast import LEANING
from recurreg.planning.intensity import FittedIntensity
from recurreg.simulation.events import Process, run
from recurreg.simulation.fleet import Fleet
from recurreg.tables import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATHS, _PATHS_FOR_A_DRAW, _MOST_FAILURES = 4_000, 60, 3_000
#: A smaller saving than this share is within the error of the simulation.
_WORTHWHILE = 0.005
#: Units are shown to age if maintenance prevents failures under this share of the draws.
_SURE = 0.95


@dataclass(frozen=True)
class Machine:
    """A new unit with given covariates, which fails according to a fitted intensity."""

    law: FittedIntensity
    x: Floats
    offset: float
    baseline: int
    theta_pm: float | None

    def failures(
        self, times: Floats, n_actions: int, n_draws: int | None, seed: int
    ) -> tuple[Floats, float]:
        """Give the expected number of failures up to each of `times`.

        There are `n_actions` preventive actions, evenly spaced before the last time. The first
        result has a row for each draw of the parameters, or one row for the estimates. It averages
        the intensity along simulated paths, which is smooth in time and exact for minimal repair.
        The second result is the share of the failures at ages older than any observed.
        """
        law, rng = self.law, np.random.default_rng(seed)
        n_each, n_sets = (_PATHS_FOR_A_DRAW, n_draws) if n_draws else (_PATHS, 1)
        draws = law.draw(n_sets, rng if n_draws else None, float(times[-1]))
        if self.theta_pm is not None:
            draws.effects[:, 1] = self.theta_pm
        draw, n_paths = np.repeat(np.arange(n_sets), n_each), n_sets * n_each
        log_risk = law.log_risks(
            draws, self.x[None, :], np.array([self.offset]), np.array([self.baseline])
        )
        stops, owner = np.linspace(0, times[-1], n_actions + 2)[1:], np.repeat(draw, n_actions + 1)
        fleet = Fleet(
            np.tile(stops, n_paths),
            log_risk[owner, 0],
            np.arange(n_paths) * len(stops),
            np.full(len(owner), times[-1]),
            np.tile(stops < times[-1], n_paths),
            self.baseline + owner * len(law.oldest),
        )
        frailty = np.ones(n_paths)
        if draws.variance.any():  # scaled to a mean of exactly 1 in each set, to lessen the noise
            frailty = rng.gamma(1 / np.maximum(draws.variance, 1e-12)[draw])
            frailty /= total_by(draw, frailty)[draw] / n_each
        theta, theta_pm = draws.effects[draw].T
        process = Process([draws.hazard], theta=theta, theta_pm=theta_pm, memory=law.memory)
        hazard = draws.hazard.cumulative

        so_far, expected, late = np.zeros(n_paths), np.zeros(n_sets * len(times)), np.zeros(2)
        for turn, rows in enumerate(run(fleet, process, frailty, np.inf, rng)):
            entry, exit = hazard(rows.age, rows.stratum), rows.age + rows.stop - rows.start
            row, place = ragged_range(*np.searchsorted(times, [rows.start, rows.stop], "right"))
            level = hazard(rows.age[row] + times[place] - rows.start[row], rows.stratum[row])
            values = so_far[rows.unit[row]] + (level - entry[row]) / rows.inverse_risk[row]
            expected += total_by(draw[rows.unit[row]] * len(times) + place, values, len(expected))
            so_far[rows.unit] += (hazard(exit, rows.stratum) - entry) / rows.inverse_risk
            late += (rows.event & (exit > law.oldest[self.baseline])).sum(), rows.event.sum()
            if turn > _MOST_FAILURES + n_actions:  # too many to follow, and so too dear to choose
                unfinished = total_by(draw[rows.unit], rows.stop < times[-1], n_sets) > 0
                is_cut = unfinished[:, None] & (times > rows.stop.min())
                return np.where(is_cut, np.inf, expected.reshape(n_sets, -1) / n_each), 1.0
        return expected.reshape(n_sets, -1) / n_each, late[0] / (late[1] or 1)


@dataclass(frozen=True)
class MaintenancePlan:
    """The best interval between preventive actions. Print it for the answer in words.

    Attributes
    ----------
    pays : bool
        Whether the data show that units age, and some interval costs less than leaving them alone.
    interval : Series
        The best interval, as ``estimate``, ``lower`` and ``upper``. It is infinite if maintenance
        does not pay.
    cost_rate : Series
        The cost per unit of time at that interval, as ``estimate``, ``lower`` and ``upper``.
    p_pays : float
        The share of the draws of the parameters under which maintenance pays.
    curve : DataFrame
        The cost per unit of time, with its ``lower`` and ``upper`` ends, by interval.
    life : float or None
        The service life, if it is finite.
    notes : list of str
        What the plan assumes, and any warning that the fit gave.
    """

    pays: bool
    interval: pd.Series
    cost_rate: pd.Series
    p_pays: float
    curve: pd.DataFrame
    life: float | None
    notes: list[str]
    _alpha: float
    _is_unproven: bool = False
    """Whether maintenance might pay although the data do not show that units age."""

    def __repr__(self) -> str:
        values = [*self.interval, self.cost_rate["estimate"], self.curve.index[-1]]
        best, low, high, rate, longest = (readable(each, 4) for each in values)
        span = "in the long run" if self.life is None else f"over a life of {self.life:,g}"
        if self._is_unproven:
            answer = (
                "The data do not show that units fail more often as they age, so they do not show "
                f"that preventive maintenance pays. Repairing on failure costs {rate} per unit of "
                f"time {span}."
            )
            return "\n".join([answer, *self.notes])
        if self.pays:
            answer = (
                f"Maintain every {best} ({1 - self._alpha:.0%} interval: {low} to {high}). That "
                f"costs {rate} per unit of time {span}."
            )
        else:
            answer = (
                f"Preventive maintenance never pays {span}: no interval up to {longest} costs less "
                f"than repairing on failure, at {rate} per unit of time."
            )
        sure = f"It pays under {self.p_pays:.0%} of the plausible parameters."
        return "\n".join([answer, sure, *self.notes])

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the cost against the interval, with its uncertainty.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        recurreg.VirtualAgeResults.plan_maintenance : Make the plan.

        Examples
        --------
        >>> import recurreg as rr
        >>> rows = rr.simulate(30, baseline=lambda age: age**3, theta=0.6, end=3, seed=0)
        >>> formula = "Recur(start, stop, event, id) ~ 1"
        >>> fit = rr.VirtualAge.from_formula(formula, rows, baseline="weibull", theta=0.6).fit()
        >>> plan = fit.plan_maintenance(cost_failure=5, cost_pm=1, n_draws=20, seed=0)
        >>> figure = plan.plot()
        """
        from recurreg.plots.planning import plot_costs

        return plot_costs(
            self.curve, self.interval["estimate"], self.life is not None, self._alpha, ax
        )


def plan(
    machine: Machine,
    costs: tuple[float, float],
    life: float | None,
    n_draws: int,
    alpha: float,
    seed: int,
    depends_on_age: bool,
) -> MaintenancePlan:
    """Find the best interval, both at the estimates and for each draw of the parameters.

    Maintenance is said to pay only on two conditions: a test has shown that the hazard depends on
    age, and maintenance would prevent failures under nearly all the draws.
    """
    law, (cost_failure, cost_pm) = machine.law, costs

    def upkeep(intervals: Floats) -> Floats:
        return cost_pm * (1 / intervals - (0 if life is None else 1 / life))

    def rates(intervals: Floats, n_draws: int | None) -> Floats:
        if life is None:
            failures = machine.failures(intervals, 0, n_draws, seed)[0] / intervals
        else:
            actions, end = np.rint(life / intervals).astype(int) - 1, np.array([life])
            failures = (
                np.hstack([machine.failures(end, n, n_draws, seed)[0] for n in actions]) / life
            )
        return upkeep(intervals) + cost_failure * failures

    if life is None:
        for longest in law.oldest[machine.baseline] * 2.0 ** np.array([1, 3, 5]):
            intervals = np.geomspace(longest / 2000, longest, 150)
            fitted = rates(intervals, None)[0]
            if (
                fitted[-1] > 1.1 * fitted.min()
                or fitted[-1] * longest > 100 * cost_failure + cost_pm
            ):
                break
        kept = (fitted < 20 * fitted.min()) | (intervals > intervals[fitted.argmin()])
        kept &= np.isfinite(fitted) & (
            (fitted < 4 * fitted.min()) | (intervals < intervals[fitted.argmin()])
        )
        intervals, fitted = intervals[kept], fitted[kept]
    else:
        # More actions than this cost more by themselves than all the failures without any.
        most = np.clip(rates(np.array([life]), None).item() * life / cost_pm, 3, 400)
        counts = np.unique(np.append(np.arange(min(most, 16)), np.geomspace(1, most, 20).round()))
        intervals = life / (counts[::-1] + 1)
        fitted = rates(intervals, None)[0]
    if len(intervals) < 4 - (life is not None) or not np.isfinite(fitted).any():
        raise RecurregError(
            "The fitted unit fails too often to plan for. Check the covariates in at=."
        )

    drawn, ends = rates(intervals, n_draws), [alpha / 2, 1 - alpha / 2]
    best, rate = _cheapest(intervals, fitted, life is None)
    repairs = drawn - upkeep(intervals)
    would_help = repairs.min(axis=1) < (1 - _WORTHWHILE) * repairs[:, -1]
    others = np.array([_cheapest(intervals, each, life is None) for each in drawn])
    p_pays = float(np.isfinite(others[:, 0]).mean())
    is_ageing = depends_on_age and would_help.mean() >= _SURE
    if is_unproven := bool(not is_ageing and (best < np.inf or p_pays > 1 - _SURE)):
        best, rate = np.inf, fitted[-1]
    names, pays = ["estimate", "lower", "upper"], bool(np.isfinite(best))
    bands = np.quantile(drawn, ends, axis=0, method="nearest")
    curve = pd.DataFrame(np.vstack([fitted, bands]).T, pd.Index(intervals, name="interval"), names)
    at_best = [np.interp(min(best, intervals[-1]), intervals, band) for band in bands]
    low, high = np.quantile(others[:, 0], ends, method="nearest")
    result = MaintenancePlan(
        pays,
        pd.Series([best, low, np.inf if is_unproven else high], names, name="interval"),
        pd.Series([rate, *at_best], names, name="cost_rate"),
        p_pays,
        curve,
        life,
        [],
        alpha,
        is_unproven,
    )
    span = life or min(best, intervals[-1])
    share = machine.failures(np.array([span]), round(span / min(best, span)) - 1, None, seed)[1]
    if share > LEANING:
        note = (
            f"{share:.0%} of the failures under this plan are past the oldest age observed, "
            f"{readable(law.oldest[machine.baseline], 4)}, where {law.extension}."
        )
        warn(f"{note} The data cannot check that part.")
        return replace(result, notes=[note])
    return result


def _cheapest(intervals: Floats, rates: Floats, is_smooth: bool) -> tuple[float, float]:
    """Give the best interval and its cost. The interval is inf if the longest is about as cheap."""
    place = int(rates.argmin())
    if not rates[place] < (1 - _WORTHWHILE) * rates[-1]:
        return np.inf, rates[-1]
    near = np.s_[max(place - 3, 0) : place + 4]
    if not (is_smooth and np.isfinite(rates[near]).all()):
        return intervals[place], rates[place]
    fine = np.geomspace(intervals[max(place - 1, 0)], intervals[place + 1], 401)
    values = CubicSpline(intervals[near], rates[near])(fine)
    return fine[values.argmin()], values.min()
