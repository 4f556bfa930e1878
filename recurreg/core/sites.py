"""A frailty that the units of a site share, as ``frailty_by=`` asks for.

A *site* is any group of units: a depot, a hospital, a batch. Each unit belongs to one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats
from recurreg.core.frailty import UnitFrailties
from recurreg.core.prediction import NewRows
from recurreg.core.records import FRAILTY_VARIANCE, Fit, ModelData
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.labels import warn_of_lookalikes
from recurreg.data.recur import Recur, line_up, refuse_values
from recurreg.data.table import Table, is_table
from recurreg.errors import DataError, RecurregError, listing, quote, warn


def with_sites(covariates: Covariates, rows: Recur, frailty_by: Any, weights: Any) -> Covariates:
    """Check the site of each row, and add it to the covariates. Those of a refit have theirs."""
    if frailty_by is None or covariates.sites is not None:
        return covariates
    if isinstance(frailty_by, str):
        raise RecurregError("frailty_by= names a column only in from_formula(). Pass the values.")
    if weights is not None:
        raise RecurregError(
            "frailty_by= takes no weights=, which could count either units or whole sites. Repeat "
            "the units in place of weighting them."
        )
    column = line_up(rows, frailty_by, "frailty_by").copy()
    refuse_values(rows, column, columns.blanks(column), "For frailty_by=, give every row a group.")
    _check_one_site_each(rows, column)
    warn_of_lookalikes(column)
    return replace(covariates, sites=column)


def _check_one_site_each(rows: Recur, column: pd.Series) -> None:
    """Refuse a unit that moves from one site to another."""
    codes, of_unit = columns.factorize(column)[0], np.empty(len(rows.ids), dtype=np.intp)
    of_unit[rows.unit_number[::-1]] = codes[::-1]
    remedy = "That differs from the unit's first row. For frailty_by=, keep each unit in one group."
    refuse_values(rows, column, codes != of_unit[rows.unit_number], remedy)


def site_table(data: ModelData, found: UnitFrailties) -> pd.DataFrame:
    """Tabulate the evidence on each site's frailty, which predictions and saved files keep."""
    return pd.DataFrame(vars(found), data.frailty_groups[1])


def at_their_sites(fit: Fit[Any], rows: NewRows, data: Any) -> tuple[NewRows, Floats]:
    """Put the mean frailty of each row's site into its offset, and give its relative variance.

    Both are those of the posterior if `data` names a fitted site, and otherwise of the prior.
    """
    variance = np.full(len(rows.offset), fit.frailty_variance)
    if fit.sites is None or (column := _named_sites(fit, data)) is None:
        return rows, variance
    column = rows.blanks.drop(column)
    place = fit.sites.index.get_indexer(column)
    if (unseen := (place < 0) & ~columns.blanks(column)).any():
        warn(
            f"The fit has not seen {listing(column[unseen].unique(), 3)} in {quote(column.name)}, "
            "so the predictions there are for a new group. Check the spelling."
        )
    events = np.append(fit.sites["events"], 0)[place]
    means = np.append(fit.sites["means"], 1)[place]
    return replace(rows, offset=rows.offset + np.log(means)), variance / (1 + variance * events)


def fitted_log_frailties(fit: Fit[Any]) -> Floats | float:
    """Give the log of the frailty of each fitted row's site, or 0 if the model has no sites."""
    if fit.sites is None:
        return 0.0
    return np.log(fit.sites["means"].to_numpy()).take(fit.data.frailty_groups[0])


def read_sites(fitted: pd.DataFrame, table: Table, rows: Recur) -> pd.Series:
    """Read the sites of rows to forecast. A unit with a blank is alone at a new site."""
    if (name := fitted.index.name) not in table:
        raise DataError(
            f"The fit has a frailty for each {name}, so the units to forecast need the column "
            f"{quote(name)}. A new label is a new group, and a blank puts a unit in one of its own."
        )
    _check_one_site_each(rows, table[name])
    return table[name].mask(columns.blanks(table[name]))


def require_histories(fitted: pd.DataFrame, labels: Any, is_observed: Bools) -> None:
    """Refuse to forecast a fitted site without any of the rows that its frailty is learnt from."""
    lacking = pd.Index(labels).difference(pd.Index(labels[is_observed]), sort=False)
    for label in lacking[lacking.isin(fitted.index[fitted["expected"] > 0])]:
        raise DataError(
            f"The forecast learns the frailty of {fitted.index.name} {quote(label)} from its "
            "units' histories, and has none of them. Pass them as data=, with the new units as "
            "new_units=; or use predict_survival_function()."
        )


def warn_if_named(fit: Fit[Any], at: Any) -> None:
    """Say that an answer for the single row ``at=`` does not use its site."""
    if (column := _named_sites(fit, at)) is not None:
        warn(
            f"This answer is for a new group, so {quote(column.name)} in at= is not used. Leave it "
            "out. For a fitted group, use predict_survival_function() or forecast()."
        )


def sentences(fit: Fit[Any], ends: Floats) -> dict[str, str]:
    """Word the differences between the sites, given the 95% intervals of the parameters."""
    if fit.sites is None:
        return {}
    low, high = np.sqrt(ends[fit.frailty_place])
    return {
        FRAILTY_VARIANCE: f"Beyond what the covariates explain, the rates of the "
        f"{len(fit.sites):,} groups in {fit.sites.index.name} have a standard deviation of "
        f"{fit.frailty_variance**0.5:.0%} of their average (95% interval: {low:.0%} to {high:.0%})."
    }


def _named_sites(fit: Fit[Any], data: Any) -> pd.Series | None:
    if fit.sites is None or not is_table(data) or fit.sites.index.name not in Table(data):
        return None
    return Table(data)[fit.sites.index.name]
