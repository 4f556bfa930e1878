"""Curves of a competing-risks fit: estimates for many rows, or with intervals for one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core.prediction import NewRows
from recurreg.core.records import remembered
from recurreg.curves import as_ages, curve_on_scale, stacked
from recurreg.data import columns, covariates
from recurreg.data.table import Table
from recurreg.errors import (
    DataError,
    RecurregError,
    check_alpha,
    count,
    listing,
    quote,
    suggest,
    warn,
)
from recurreg.models.competing_risks.estimation import AdditiveFit
from recurreg.numerics.additive import variances
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.additive.hazards import Departure, Hazards, Marginals, Outcomes, tabulate
from recurreg.numerics.time_grid import Reading

#: A hazard counts as negative if its integral falls over a long stretch. There are at most so many
#: stretches, and each has at least so many events.
_STRETCHES, _FEWEST_EVENTS = 4, 25
#: A function of a stratum, the positions of causes, the cells of time, the unit and its outcomes.
_Errors: TypeAlias = Callable[[int, list[int], Ints, Departure, Outcomes], Floats]
_HAZARDS = ("baseline", "cumulative_hazard")
#: The log of a cause's reliability has the standard error of its cumulative hazard.
_ERRORS_FROM = {"reliability": "cumulative_hazard"}
_TERMS = {"survival": variances.survival_terms, "cumulative_incidence": variances.incidence_terms}
#: How to read each curve off the outcomes, given the position of a cause.
_VALUES: dict[str, Callable[[Outcomes, int], Floats]] = {
    "baseline": lambda outcomes, cause: outcomes.cumulative[cause],
    "cumulative_hazard": lambda outcomes, cause: outcomes.hazard[cause],
    "survival": lambda outcomes, cause: outcomes.survival,
    "reliability": lambda outcomes, cause: Outcomes(outcomes.cumulative[[cause]]).survival,
    "cumulative_incidence": lambda outcomes, cause: outcomes.incidence[cause],
}


@remembered
def _marginals(fit: AdditiveFit) -> list[Marginals]:
    """Estimate the marginal hazard of each cause, in each stratum."""
    return Marginals.of(fit.problem.equations, fit.is_optimal)


@remembered
def hazard_tables(fit: AdditiveFit) -> list[Hazards]:
    """Tabulate, for each stratum, what the hazards for any covariates follow from."""
    return tabulate(fit.problem.equations, _marginals(fit))


def cause_places(fit: AdditiveFit, cause: Any) -> list[int]:
    """Find the position of one `cause`, or list all positions if it is None."""
    causes, labels = fit.causes, [str(label) for label in fit.causes]
    if cause is None:
        return list(range(len(labels)))
    if cause in causes or cause in labels:
        return [causes.get_loc(cause) if cause in causes else labels.index(cause)]
    raise RecurregError(f"There is no cause {quote(cause)}. {suggest(cause, causes)}")


def by_row(
    fit: AdditiveFit, data: Any, times: Any, quantity: Callable[[Outcomes], Floats], age: Any = 0
) -> pd.DataFrame:
    """Tabulate some `quantity`, with a row for each time and a column for each row of `data`.

    With an `age`, the times count from it, and the quantity is divided by its value there.
    """
    rows, tables = NewRows.of(fit.info.design.encode(data), []), hazard_tables(fit)
    ages = np.unique(np.concatenate([each.event_times for each in tables]))
    ages = ages if times is None else as_ages(times)
    rows.check_grid(ages)
    values, negative = np.empty((len(ages), len(rows.x))), []
    now = rows.ages_now(age, "age", data)
    for stratum in np.unique(rows.strata):
        hazards = tables[stratum]
        read = Reading.of(hazards.times, ages)
        for row in np.flatnonzero(rows.strata == stratum):
            unit = hazards.departure(rows.x[row : row + 1], np.zeros(1))
            cumulative = hazards.cumulative(fit.beta, unit)
            curve = quantity(Outcomes(cumulative))
            if now[row]:
                levels = Reading.of(hazards.times, now[row] + np.append(0, ages).clip(0))(curve)
                values[:, row] = levels[1:] / (levels[0] or np.nan)
            else:
                values[:, row] = read(curve)
            if causes := negative_causes(fit, hazards, cumulative, now[row] + ages):
                negative.append((row, causes))
    if negative:
        row, causes = min(negative)
        first = columns.row_name(rows.blanks.index, np.flatnonzero(rows.blanks.complete)[row])
        warn_of_negative_hazard(causes, f"{count(len(negative), 'row')}, first {first}")
    return pd.DataFrame(rows.blanks.spread(values), pd.Index(ages, name="time"), rows.blanks.index)


def negative_causes(
    fit: AdditiveFit, hazards: Hazards, cumulative: Floats, ages: Floats
) -> list[Any]:
    """List the causes whose hazard is negative. A dip between two events does not count."""
    if not fit.beta.size or not len(events := hazards.event_times):
        return []
    n_stretches = int(np.clip(len(events) // _FEWEST_EVENTS, 1, _STRETCHES))
    ends = events[np.arange(1, n_stretches + 1) * len(events) // n_stretches - 1]
    ends = ends[: np.searchsorted(ends, ages.max(initial=0)) + 1]
    levels = Reading.of(hazards.times, ends)(cumulative)
    return fit.causes[(np.diff(levels, prepend=0) < -1e-12).any(axis=1)].tolist()


def warn_of_negative_hazard(causes: list[Any], where: str) -> None:
    """Warn that a negative hazard was taken as 0, so that the curve never falls."""
    warn(
        f"The fitted hazard of {listing(causes)} is negative over part of the time, for {where}. "
        "The prediction takes it as 0 there. Keep to covariates nearer the middle of the data."
    )


@dataclass(frozen=True)
class Path:
    """Covariates over time, of which row i holds from `starts[i]`."""

    x: Floats
    starts: Floats
    stratum: int | None = None
    """Without a stratum, a curve is wanted for each."""


def at_mean(fit: AdditiveFit, centered: bool = True) -> Path:
    """Hold the covariates at their means, or at zero if not `centered`."""
    return Path(fit.info.mean_x[None, :] * centered, np.zeros(1))


def read_path(fit: AdditiveFit, at: Any) -> Path:
    """Read the option ``at=``, which is one row or a path of several."""
    if at is None:
        return at_mean(fit)
    rows, table = NewRows.of(fit.info.design.encode(at), []), Table(at)
    if len(table) == 1 or "start" not in table:
        return Path(rows.only_row().x[None, :], np.zeros(1), int(rows.strata[0]))
    starts = covariates.finite_numbers(table["start"])
    if (
        not rows.blanks.complete.all()
        or np.ptp(rows.strata)
        or starts[0]
        or (np.diff(starts) <= 0).any()
    ):
        raise DataError(
            "The rows of at= must be one path: no blanks, one stratum, and a 'start' that "
            "begins at 0 and rises. For several units, use predict_cumulative_incidence."
        )
    return Path(rows.x, starts, int(rows.strata[0]))


def curves(
    fit: AdditiveFit, which: str, times: Any, alpha: float, at: Path, cause: Any
) -> pd.DataFrame:
    """Tabulate the curve named by `which`, for one `cause` or for each."""
    check_alpha(alpha)
    places, is_hazard = cause_places(fit, cause), which in _HAZARDS
    scale = "log" if is_hazard else "survival" if which == "reliability" else which
    scale = "linear" if fit.beta.size else scale
    limits = (-np.inf if which == "baseline" else 0, np.inf if is_hazard else 1)
    tables, errors_of = _tables_and_errors(fit, _ERRORS_FROM.get(which, which), at)

    found, negative = {place: list[pd.DataFrame]() for place in places}, []
    for stratum in range(len(tables)) if at.stratum is None else [at.stratum]:
        hazards = tables[stratum]
        ages, wanted, read = _readings(hazards, times)
        unit = hazards.departure(at.x, at.starts)
        cumulative = hazards.cumulative(fit.beta, unit)
        if which != "baseline":
            negative += negative_causes(fit, hazards, cumulative, ages)
        outcomes = Outcomes(cumulative)
        by_place = errors_of(stratum, places, wanted, unit, outcomes)
        for place, errors in zip(places, by_place, strict=True):
            estimate, error = read(_VALUES[which](outcomes, place).take(wanted)), read(errors)
            error = error * estimate if which == "reliability" else error
            found[place].append(curve_on_scale(ages, estimate, error, alpha, scale, limits))
    if negative:
        warn_of_negative_hazard(list(dict.fromkeys(negative)), "these covariates")

    strata = fit.info.strata.labels if fit.info.strata and at.stratum is None else None
    joined = [each[0] if strata is None else stacked(each, strata) for each in found.values()]
    return stacked(joined, fit.causes) if cause is None else joined[0]


def _readings(hazards: Hazards, times: Any) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
    """Check the `times`, list the cells that they need, and say how to interpolate those cells."""
    if times is None:  # each event time is an instant, which is the later of its two cells
        ages = hazards.event_times
        return ages, np.searchsorted(hazards.times, ages) + 1, lambda values: values
    read = Reading.of(hazards.times, ages := as_ages(times))
    wanted, among = np.unique_inverse(np.where(read.share > 0, read.cells, read.cells[0]))
    return ages, wanted, Reading(among.reshape(2, -1), read.share)


def _tables_and_errors(fit: AdditiveFit, which: str, at: Path) -> tuple[list[Hazards], _Errors]:
    """Give each stratum's hazards, and a function for the errors of causes at some cells."""
    if fit.source is None:
        return hazard_tables(fit), _saved_errors(fit, which, at)
    equations, marginals, tables = fit.problem.equations, _marginals(fit), hazard_tables(fit)
    if len(at.starts) > 1:
        equations = fit.problem.cut_at(at.starts)
        marginals = Marginals.of(equations, fit.is_optimal)
        tables = tabulate(equations, marginals)
    sources = _sources(fit, equations, which in _HAZARDS)

    def errors(
        stratum: int, places: list[int], wanted: Ints, unit: Departure, outcomes: Outcomes
    ) -> Floats:
        variance = sources.variances(marginals[stratum], stratum, unit, wanted)
        linearise = _TERMS.get(which, variances.hazard_terms)
        return np.sqrt([variance(linearise(outcomes, place)) for place in places])

    return tables, errors


def error_of_sums(
    fit: AdditiveFit, stratum: int, unit: Departure, is_hazard: bool
) -> Callable[[Floats], float]:
    """Make a function from weights by cause and cell to the error of the weighted hazards' sum."""
    sources, n_cells = _sources(fit, fit.problem.equations, is_hazard), 2 * unit.spent.shape[1]
    last = np.array([n_cells - 1])
    variance = sources.variances(_marginals(fit)[stratum], stratum, unit, last)
    return lambda weights: float(np.sqrt(variance([variances.Term(np.ones(n_cells), weights)])[0]))


@remembered
def standard_errors(fit: AdditiveFit) -> dict[str, list[Floats]]:
    """Compute what a file keeps: the errors of the baseline, and of each curve at the means."""
    found: dict[str, list[Floats]] = {}
    for name in ["baseline", "cumulative_hazard", "survival", "cumulative_incidence"]:
        at = at_mean(fit, centered=name != "baseline")
        tables, errors_of = _tables_and_errors(fit, name, at)
        places, found[name] = cause_places(fit, fit.causes[0] if name == "survival" else None), []
        for stratum, hazards in enumerate(tables):
            cells, unit = np.arange(len(hazards.times)), hazards.departure(at.x, at.starts)
            outcomes = Outcomes(hazards.cumulative(fit.beta, unit))
            found[name].append(errors_of(stratum, places, cells, unit, outcomes))
    return found


def _saved_errors(fit: AdditiveFit, which: str, at: Path) -> _Errors:
    name = which if which not in _HAZARDS else "cumulative_hazard" if at.x.any() else "baseline"
    if name == "baseline" or (at.x == fit.info.mean_x).all():
        saved = standard_errors(fit)[name]
        return lambda stratum, places, wanted, *_: saved[stratum][places][:, wanted]
    warn("Intervals for these covariates need the rows. Save the fit with rows=True.")
    return lambda stratum, places, wanted, *_: np.full((len(places), len(wanted)), np.nan)


def _sources(fit: AdditiveFit, equations: Equations, is_hazard: bool) -> variances.Sources:
    """Choose the variance: the paper's for hazards, and like Greenwood's for probabilities."""
    groups: Ints | None
    if fit.cov_type != "nonrobust":
        scale, groups = equations.weights, fit.data.cluster_numbers()[0]
    else:
        units, is_single = fit.data.units, fit.info.n_units == 1
        scale, groups = np.sqrt(equations.weights), None if is_hazard or is_single else units
    return variances.Sources.of(
        equations, fit.problem.equations.blend(fit.is_optimal), scale, groups
    )
