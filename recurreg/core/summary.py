"""The parts that the summaries of all models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.on_dask import RowFacts
from recurreg.core.records import Fit, ModelData, ModelInfo
from recurreg.data.recur import Surv
from recurreg.errors import RecurregError, count, listing
from recurreg.tables import Panel, ratio

#: The panels of a summary, and the notes that follow them.
Contents = tuple[list[Panel], list[str]]


@dataclass(frozen=True)
class Labels:
    """The wording that the caller of ``summary`` may choose."""

    response: dict[str, str]
    """The name of the response as a fact to show. It is empty if none was given."""
    parameters: list[str]
    title: str

    @classmethod
    def of(cls, info: ModelInfo, yname: Any, xname: Any, title: str | None) -> "Labels":
        """Check the caller's choices, and fill in the defaults."""
        if not isinstance(yname, str | None):
            raise RecurregError(f"yname={yname!r} must be text. For the level, write alpha=.")
        names = info.names if xname is None else [str(name) for name in xname]
        if len(names) != len(info.names):
            raise RecurregError(f"xname= needs a name for each of {listing(info.names)}.")
        response = {} if yname is None else {"Response": yname}
        return cls(response, names, title or f"{info.name} Regression Results")


def estimate_and_ends(values: Floats, as_ratio: bool) -> list[str]:
    """Format an estimate and the ends of its interval, or their exponentials if `as_ratio`.

    A ratio gets enough digits to tell the ends from each other and from 1.
    """
    _, low, high = values
    if not as_ratio:
        return [f"{each:.3g}" for each in values]
    nearest = min(high - low, 10 * abs(low), 10 * abs(high))
    digits = 3 if not 0 < nearest <= 0.05 else min(3 - int(np.log10(nearest)), 12)
    with np.errstate(over="ignore"):
        return [f"{each:.{digits}g}" for each in np.exp(values)]


def data_facts(fit: Fit[Any], labels: Labels) -> dict[str, str]:
    """Say what was fitted, and how the covariance was found."""
    info, rows = fit.info, row_facts(fit)
    facts = {"Units": f"{info.n_units:,}", "Events": f"{info.n_events:,}", "Rows": f"{info.nobs:,}"}
    if rows.n_dropped:
        facts["Rows dropped (missing)"] = f"{rows.n_dropped:,}"
    if info.strata:
        facts["Strata"] = f"{len(info.strata.labels):,}"
    if fit.sites is not None:
        facts["Frailty by"] = f"{fit.sites.index.name} ({count(len(fit.sites), 'group')})"
    if rows.is_weighted:
        facts["Weighted events"] = f"{info.total_events:,.6g}"
    groups = f" ({count(fit.n_clusters, 'group')})" if fit.n_clusters else ""
    return {**labels.response, **facts, "Covariance": fit.cov_type + groups}


def likelihood_facts(fit: Fit[Any], label: str = "Log-likelihood") -> dict[str, str]:
    """State the log-likelihood under some `label`, the AIC and BIC, and whether it converged."""
    penalties = {"AIC": 2.0, "BIC": np.log(fit.info.n_events)}
    criteria = {name: f"{fit.criterion(each):.3f}" for name, each in penalties.items()}
    return {label: f"{fit.llf:.3f}", **criteria, "Converged": "yes" if fit.converged else "NO"}


def ratio_panel(table: pd.DataFrame, name: str = "hazard ratio") -> Panel:
    """Show the hazard ratios of some rows of the coefficient table, with their intervals."""
    with np.errstate(over="ignore"):
        ratios = np.exp(table.iloc[:, [0, -2, -1]])
    return Panel.of_numbers(ratios.rename(columns={"coef": name}), [ratio] * 3)


def panels(
    fit: Fit[Any], labels: Labels, facts: dict[str, str], table: pd.DataFrame, name: str
) -> list[Panel]:
    """Lay out the facts, the table of parameters, and the coefficients' ratios under a `name`."""
    found = [Panel.of_facts(data_facts(fit, labels), facts)]
    found += [Panel.of_coefficients(table)] if len(table) else []
    if places := fit.info.places(fit.info.coefficient_names):
        found.append(ratio_panel(table.iloc[places], name))
    return found


def row_notes(fit: Fit[Any]) -> list[str]:
    """List what was assumed of the rows, and any rows that were dropped."""
    return [*row_facts(fit).notes]


def row_facts(fit: Fit[Any]) -> RowFacts:
    """Gather the facts of the rows, unless a fit on Dask has kept them."""
    if fit.digest:
        return fit.digest.facts
    data, notes = fit.data, [*fit.problem.notes, *map(str, dropped_rows(fit.data))]
    has_clusters = data.covariates.clusters is not None
    return RowFacts(notes, len(data.rows) - fit.info.nobs, data.weights is not None, has_clusters)


def dropped_rows(data: ModelData) -> list[str]:
    """Give a note on any rows that were dropped for a blank."""
    is_lifetimes, blanks = isinstance(data.rows, Surv), data.covariates.blanks
    fate = "are left out" if is_lifetimes else "count only in their units' histories"
    return [blanks.describe() + f". They {fate}."] if blanks.by_column else []
