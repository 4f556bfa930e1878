"""Whether the units bear a virtual-age fit out: their trajectories, frailties and residuals."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints, ragged_range
from recurreg.core.frailty import UnitFrailties
from recurreg.core.residuals import RowResiduals, gap_table, schoenfeld_table
from recurreg.curves import as_ages
from recurreg.data.recur import Recur
from recurreg.errors import DataError, RecurregError, count, quote, suggest, warn
from recurreg.models.virtual_age.estimation import VirtualAgeFit, baselines, unit_frailties
from recurreg.models.virtual_age.intervals import inner_scores, regular_covariance
from recurreg.models.virtual_age.problem import Layout, Method
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.kernel import partial_likelihood
from recurreg.numerics.virtual_age.residuals import discrepancy, expected_events, rescale
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.seeded_runs import SeededRuns
from recurreg.simulation.events import Process, draw_rows
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, late_rate

_UNITS_DRAWN, _MOST_UNITS_DRAWN = 4, 12
#: A plot shows each row at this many times.
POINTS_DRAWN = 24


def frailties(fit: VirtualAgeFit) -> UnitFrailties:
    """Give the events of each unit or site, the events expected of it, and its mean frailty."""
    return unit_frailties(fit.problem, fit.best)


def trajectories(fit: VirtualAgeFit, units: Any, times: Any) -> pd.DataFrame:
    """Tabulate some units at some `times`, or else at both ends of every row."""
    sample = _rows_of(fit, units)
    if times is None:
        return _along_rows(fit, sample, 2)
    asked, start = np.unique(as_ages(times)), fit.data.rows.start.take(sample.row)
    length = sample.elapsed[1] - sample.elapsed[0]
    follows = np.append(False, (np.diff(sample.unit) == 0) & (start[1:] <= sample.time[:-1]))
    first = np.searchsorted(asked, start)
    first[follows] = np.searchsorted(asked, sample.time[:-1], side="right")[follows[1:]]
    row, place = ragged_range(first, np.searchsorted(asked, sample.time, side="right"))
    before_stop = np.minimum(sample.time[row] - asked[place], length[row])
    return _frame(fit, sample.take(row), asked[place], before_stop)


def to_draw(fit: VirtualAgeFit, units: Any) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Give the trajectories of a few units in detail, and the points of their actions by kind."""
    rows, sample = fit.data.rows, fit.problem.sample
    if units is None:
        busy = np.bincount(sample.unit, sample.event + 1e-9)
        units = rows.ids[np.argsort(-busy, kind="stable")[: np.count_nonzero(busy)][:_UNITS_DRAWN]]
    sample = _rows_of(fit, units)
    if not 0 < (n_units := len(np.unique(sample.unit))) <= _MOST_UNITS_DRAWN:
        raise RecurregError(f"Choose 1 to {_MOST_UNITS_DRAWN} units to draw, not {n_units:,}.")
    ends = _frame(fit, sample, sample.time, 0 * sample.time)
    preventive = np.zeros(len(sample), dtype=bool) if rows.pm is None else rows.pm[sample.row]
    marks = {"Failure": ends[sample.event], "Preventive action": ends[preventive]}
    return _along_rows(fit, sample, POINTS_DRAWN), marks


def _rows_of(fit: VirtualAgeFit, units: Any) -> Sample:
    """Take the rows of some units, in time order."""
    sample, ids = fit.problem.sample, fit.data.rows.ids
    rows: Ints = np.lexsort((sample.time, sample.stretch))
    if units is not None:
        wanted = pd.Index([units] if np.ndim(units) == 0 else units)
        numbers = ids.get_indexer(wanted)
        for unknown in wanted[numbers < 0]:
            raise DataError(f"The data have no unit {quote(unknown)}. {suggest(unknown, ids)}")
        rows = rows[np.isin(sample.unit.take(rows), numbers)]
    return sample.take(rows)


def _along_rows(fit: VirtualAgeFit, sample: Sample, n_points: int) -> pd.DataFrame:
    """Tabulate each row at evenly spaced times from its start to its stop."""
    length = sample.elapsed[1] - sample.elapsed[0]
    before_stop = np.outer(length, np.linspace(1, 0, n_points)).ravel()
    times = np.linspace(fit.data.rows.start.take(sample.row), sample.time, n_points).T.ravel()
    return _frame(fit, sample.take(np.repeat(np.arange(len(sample)), n_points)), times, before_stop)


def _frame(fit: VirtualAgeFit, sample: Sample, times: Floats, before_stop: Floats) -> pd.DataFrame:
    """Tabulate one point of each row, which lies some time before the row stops."""
    (entry, exit), rate = sample.ages(fit.best.effects), sample.risk(fit.best.coef[: len(sample.x)])
    ages = np.where(before_stop < sample.elapsed[1] - sample.elapsed[0], exit - before_stop, entry)
    rate *= frailties(fit).means.take(sample.frailty_group)
    for stratum in np.unique(sample.stratum):
        own = sample.stratum == stratum
        rate[own] *= baselines(fit)[stratum].hazard(ages[own])
    ids = fit.data.rows.ids.take(sample.unit)
    return pd.DataFrame({"id": ids, "time": times, "virtual_age": ages, "intensity": rate})


@dataclass(frozen=True)
class Replicas:
    """A simulator of the observed fleet, whose failures follow the fitted model.

    If a unit's record ends with a failure, its replica runs until it has had as many failures.
    Unobserved times and dropped rows become segments without risk.
    """

    fleet: Fleet
    max_events: Floats
    process: Process
    sample: Sample
    source: Ints
    """The row of `sample` that each segment copies, or -1 for a segment without risk."""
    method: Method
    held: Floats

    @classmethod
    def of(cls, fit: VirtualAgeFit) -> "Replicas":
        """Make a segment of each row that takes time or has an action, and of each hole."""
        problem, best, found = fit.problem, fit.best, baselines(fit)
        rows, actions, sample = fit.data.rows, problem.layout.actions, problem.sample
        preventive = np.zeros(len(rows), dtype=bool) if rows.pm is None else rows.pm
        row = actions.order[((actions.elapsed[1] > actions.elapsed[0]) | preventive)[actions.order]]
        row = row[rows.start[row] < problem.layout.end]
        unit = rows.unit_number[row]
        origin = actions.began[~problem.layout.stretches.follows_action][unit]
        start = rows.start[row] - origin
        stop = np.minimum(rows.stop[row], problem.layout.end) - origin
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
        reach = np.array([min(each.reach, far) or far for each in found])
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.array(
                [b.cumulative(r * TABULATED) for b, r in zip(found, reach, strict=True)]
            )
            # Use at least the overall rate, so that a unit which must fail again does so.
            beyond = np.fmin(np.fmax(late_rate(levels, reach), levels[:, -1] / reach), 1e15)
        theta, theta_pm = best.effects
        process = Process(
            [TabulatedHazard.of(levels, reach, beyond)],
            theta=theta,
            theta_pm=theta_pm,
            memory=fit.memory,
            frailty_variance=best.variance,
        )
        max_events = np.where(by_failures, n_events, np.inf)
        method = replace(problem.spec.method, bandwidth=fit.bandwidth)
        return cls(fleet, max_events, process, sample, source, method, fit.parameters.held)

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
        """Simulate a fleet, fit it, and measure its misfit. Give NaN if it cannot be fitted."""
        sample = self.draw(rng)
        fewest = min(sample.event[rows].sum() for rows in sample.strata)
        if fewest < self.method.fewest_events or not sample.event.any():
            return np.nan
        surface = self.method.estimator(sample, sample.unit, self.held)
        best = surface.peaks(self.held)[0]
        if not np.isfinite(best.loglike):
            return np.nan
        return discrepancy(*rescale(sample, best, surface.baselines(best))[1:])


class ResidualTest(NamedTuple):
    """The statistic of a residual test, and its p-value among `n_boot` simulated fleets."""

    statistic: float
    pvalue: float
    n_boot: int


def residuals(fit: VirtualAgeFit, kind: str, by_unit: bool) -> Any:
    """Compute residuals of some `kind`. The effects and any frailties are held fixed."""
    problem, sample, best = fit.problem, fit.problem.sample, fit.best
    if kind == "rescaled":
        row, length, event = rescale(sample, best, baselines(fit))
        numbers = problem.layout.history.event_number.take(sample.row.take(row))
        return gap_table(fit.data.rows.ids.take(sample.unit.take(row)), numbers, length, event)
    rows = RowResiduals(fit.data, sample.row, by_unit)
    frailty = frailties(fit).means[sample.frailty_group]
    if kind in ("martingale", "deviance"):
        expected = frailty * expected_events(sample, best, baselines(fit))
        return rows.of_counts(kind, sample.event, expected)
    if kind.endswith("schoenfeld"):
        likelihood = partial_likelihood(sample, sample.ages(best.effects))
        at = likelihood.at(best.coef[: len(sample.x)], np.log(frailty[likelihood.risk.rows]))
        return schoenfeld_table(at, kind, fit.data.column_names)
    if kind == "score":
        scores = fit.parameters.score(fit.params, by_row=True) / sample.weights
    else:
        scores = fit.parameters.pack(best)[1] @ regular_covariance(fit) @ inner_scores(fit)
    return rows.of_scores(scores, fit.info.names)


def residual_test(fit: VirtualAgeFit, repeats: SeededRuns) -> ResidualTest:
    """Compare the misfit of the rescaled gaps with its values in fleets simulated from the fit."""
    if fit.sites is not None:
        raise RecurregError(
            "residual_test() cannot simulate a frailty that frailty_by= shares among units. Look "
            "at plot_residuals() instead."
        )
    simulated = np.array(repeats.run(Replicas.of(fit).discrepancy, "Residual test"))
    usable = simulated[np.isfinite(simulated)]
    if lost := len(simulated) - len(usable):
        warn(f"{count(lost, 'simulated fleet')} could not be fitted, and the test omits them.")
    observed = discrepancy(*rescale(fit.problem.sample, fit.best, baselines(fit))[1:])
    pvalue = (1 + np.count_nonzero(usable >= observed)) / (1 + len(usable))
    return ResidualTest(observed, float(pvalue), len(usable))
