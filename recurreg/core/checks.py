"""Checks that a model can be estimated, that its search converged, and that two fits are nested."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Bools, Floats
from recurreg.core.records import Fit, ModelData
from recurreg.data.covariates import Covariates
from recurreg.data.recur import locate
from recurreg.errors import DataError, RecurregError, count, listing, quote, warn
from recurreg.formula.design import FormulaDesign
from recurreg.numerics.newton import Maximum


class Columns(Protocol):
    """What a message needs to know of a model's design. `ModelData` has it, with the rows."""

    @property
    def own_names(self) -> list[str]:
        """The names of the model's own columns."""

    @property
    def column_names(self) -> list[str]:
        """The names of all the columns."""

    @property
    def covariates(self) -> Covariates:
        """The covariates, which need have no rows."""


def require_events(data: ModelData, event: Bools) -> None:
    """Refuse rows in which no `event` is left to fit."""
    if not event.any():
        raise no_events(are_recorded=bool(data.rows.event.any()))


def no_events(are_recorded: bool) -> DataError:
    """Explain that no event can be fitted, though the data may have some that `are_recorded`."""
    if are_recorded:
        return DataError(
            "No events are left to fit: each is in a row with a blank, a weight of 0, or no "
            "time under observation. Fill in or correct those rows."
        )
    return DataError(
        "The data have no events: the event column is 0 in every row. Check that it is the "
        "right column, and that 1 marks an event."
    )


def require_whole_units(data: ModelData) -> None:
    """Check that each unit has one weight and one cluster, as a frailty model requires."""
    in_use = np.s_[:] if data.weights is None else data.weights > 0
    rows = np.flatnonzero(data.covariates.blanks.complete)[in_use]
    unit, size = data.frailty_groups[0][in_use], len(data.frailty_groups[1])
    is_shared = data.covariates.sites is not None
    kind, option = ("group", "frailty_by=") if is_shared else ("unit", "frailty=")
    if not len(unit) or unit.min() == unit.max():
        raise DataError(f"A frailty needs several {kind}s; there is one. Leave {option} out.")
    for name, values in {"weight": data.weights, "cluster": data.cluster_numbers()[0]}.items():
        if values is not None:
            of_unit = np.empty(size)
            of_unit[unit[::-1]] = values[in_use][::-1]
            if (differs := values[in_use] != of_unit[unit]).any():
                raise DataError(
                    f"The {name} changes within a {kind}, in "
                    f"{locate(data.rows, rows[differs.argmax()])}. With a frailty, give all "
                    f"rows of a {kind} one {name}."
                )


def refuse_overflow(data: Columns, squares: Floats) -> None:
    """Refuse a column whose sum of `squares` is not finite."""
    for name in np.array(data.column_names)[~np.isfinite(squares)]:
        raise DataError(f"{quote(name)} has values too large to square. Rescale it.")


def redundancy(data: Columns, column: int, partners: Sequence[int], among: str) -> DataError:
    """Explain that a `column` depends on its `partners`, or is constant `among` some rows."""
    names, within = data.column_names, " within each stratum" if data.covariates.strata else ""
    if len(partners):
        return DataError(
            f"{quote(names[column])} is collinear with {listing(names[i] for i in partners)}"
            f"{within}, so their effects cannot be told apart. Remove one of them; if they are "
            "powers or products of a column far from 0, centre that column."
        )
    return DataError(
        f"{quote(names[column])} is constant{within} among {among}, so the baseline absorbs its "
        "effect. Remove it from the model"
        f"{'; for a slope in each stratum, write x:group, not x * group' if within else ''}."
    )


def convergence_problems(data: ModelData, maximum: Maximum, names: list[str]) -> list[str]:
    """Word a warning if a coefficient is infinite, or the search stopped too soon."""

    def events_at_reference(dummies: list[str]) -> int:
        event = data.complete(data.rows.event) & (data.weights_or_ones > 0)
        return count_at_reference((data.covariates.columns[name] for name in dummies), event)

    return search_problems(data, maximum, names, events_at_reference)


def search_problems(
    data: Columns,
    maximum: Maximum,
    names: list[str],
    events_at_reference: Callable[[list[str]], int],
) -> list[str]:
    """Do as `convergence_problems` does, given a way to `count_at_reference` by column names."""
    if diverging := np.array(names)[maximum.diverging].tolist():
        return [
            _eventless_reference(data, set(diverging), events_at_reference)
            or f"Separation: the likelihood keeps rising with the size of the coefficient of "
            f"{listing(diverging)}, so that estimate is infinite and its "
            "standard error and Wald test mean nothing. Look for a level with no events, or a "
            "column that ranks the events perfectly; merge the level or remove the column."
        ]
    if not maximum.converged:
        return [
            f"The fit did not converge in {count(maximum.iterations, 'step')}: the estimate "
            f"of {listing(np.array(names)[maximum.unsettled])} was still moving. Raise maxiter=, "
            "or check that column for separation and extreme values."
        ]
    return []


def warn_of(problems: list[str]) -> None:
    """Issue a convergence warning for each problem of a search."""
    for each in problems:
        warn(each, ConvergenceWarning)


def count_at_reference(dummies: Iterable[Floats], event: Bools) -> int:
    """Count the events at a factor's reference level, where all its `dummies` are 0."""
    return int(np.count_nonzero(sum(column[event] != 0 for column in dummies) == 0))


def _eventless_reference(
    data: Columns, diverging: set[str], events_at_reference: Callable[[list[str]], int]
) -> str | None:
    """Name a factor's reference level, if its lack of events makes the other levels infinite."""
    covariates, design = data.covariates, data.covariates.design
    for term, levels in design.levels.items() if isinstance(design, FormulaDesign) else []:
        names = covariates.terms.get(term, [])
        coded = {name.removeprefix(f"{term}[T.").removesuffix("]") for name in names}
        others = [level for level in levels if str(level) not in coded]
        if len(others) != 1 or not names or not set(names) <= diverging:
            continue
        if not events_at_reference(names):
            rest = sorted(diverging - set(names))
            return (
                f"Separation: {quote(others[0])}, the reference level of {quote(term)}, has no "
                f"events. So the estimate of {listing(names)}, which is relative to it, is "
                "infinite, and its standard error and Wald test mean nothing. Merge that level "
                "with another, or leave its rows out."
            ) + (f" The estimate of {listing(rest)} is infinite too." if rest else "")
    return None


def require_nested(full: Fit[Any], restricted: Fit[Any]) -> None:
    """Check that `restricted` is `full` with some constraints, on the same rows."""
    ours, theirs = full.info, restricted.info
    if len(theirs.names) >= len(ours.names):
        raise RecurregError(
            "The restricted fit must have fewer parameters: call larger.compare_lr_test(smaller). "
            "Compare models that are not nested by aic."
        )
    if not are_comparable(full, restricted):
        raise RecurregError(
            "The two fits differ in their rows, time scale, strata, weights or ties, so their "
            f"likelihoods cannot be compared (they use {ours.nobs:,} and {theirs.nobs:,} rows). "
            "Drop rows with blanks from both, and fit both with the same options."
        )
    if full.digest or restricted.digest:
        if not _has_columns_of(full, restricted):
            raise RecurregError(
                "On Dask, the restricted model must have some of this one's columns under the same "
                "names, with the same offset and frailty. Write it so, or compare the fits by aic."
            )
        return
    one, other = full.problem, restricted.problem
    if not (type(one) is type(other) and one.includes(other) and _spans(one.data, other.data)):
        raise RecurregError(
            "The restricted model is not a special case of this one: it has a term, option or "
            "offset that this one lacks. Compare models that are not nested by aic."
        )


def are_comparable(one: Fit[Any], other: Fit[Any]) -> bool:
    """Tell whether two likelihoods are of the same kind and of the same rows."""
    (kind, ours), (other_kind, theirs) = one.fingerprint(), other.fingerprint()
    return kind == other_kind and bool(np.isclose(ours, theirs, rtol=1e-10).all())


def _has_columns_of(full: Fit[Any], restricted: Fit[Any]) -> bool:
    """Tell without the rows whether one fit has another's columns, by their names and means."""

    def means(fit: Fit[Any], names: list[str]) -> Floats:
        offset = fit.digest.mean_offset if fit.digest else fit.data.covariates.offset
        mean_offset = 0.0 if offset is None else np.mean(offset)
        return np.append(fit.info.mean_x[fit.info.places(names)], mean_offset)

    names = restricted.info.coefficient_names
    if full.info.frailty != restricted.info.frailty or not set(names) <= set(full.info.names):
        return False
    return np.allclose(means(full, names), means(restricted, names), rtol=1e-9)


def _spans(full: ModelData, restricted: ModelData) -> bool:
    """Tell whether the columns of `full` can reproduce any linear predictor of `restricted`."""
    (x, offset), (wanted, wanted_offset) = _in_time_order(full), _in_time_order(restricted)
    ours, theirs = (_age_terms(each) for each in (full, restricted))
    if not theirs <= ours:
        return False
    x, wanted = (
        columns[:, ~np.isin(data.column_names, [*varying])]
        for columns, data, varying in [(x, full, ours), (wanted, restricted, theirs)]
    )
    wanted = np.column_stack([wanted, wanted_offset - offset])
    x, wanted = x - x.mean(axis=0), wanted - wanted.mean(axis=0)
    x /= x.std(axis=0)
    residual = wanted - x @ np.linalg.lstsq(x, wanted)[0]
    return bool((residual.std(axis=0) <= 1e-6 * wanted.std(axis=0)).all())


def _age_terms(data: ModelData) -> set[str]:
    """Name the columns that change with age. No other column can stand in for one of them."""
    covariates = data.covariates
    return {name for term in covariates.design.age_functions for name in covariates.terms[term]}


def _in_time_order(data: ModelData) -> tuple[Floats, Floats]:
    """Sort the design and the offset, so that two shuffles of one table agree."""
    unit = np.argsort(data.rows.ids.astype(str).argsort())[data.units]
    start, stop, event, _ = data.complete(np.asarray(data.rows)).T
    order, offset = np.lexsort((event, start, stop, unit)), data.covariates.offset
    return data.exog[order], np.zeros(len(data)) if offset is None else offset[order]
