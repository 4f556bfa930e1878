"""What the summaries of all models share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data.recur import Surv
from recurreg.errors import RecurregError, count, listing
from recurreg.models.base import Model
from recurreg.tables import interval_headers

if TYPE_CHECKING:
    from recurreg.models.results import Results


@dataclass(frozen=True)
class Labels:
    """The wording that the caller of a ``summary`` may choose."""

    response: dict[str, str]
    """A fact to show, or none."""
    parameters: list[str]
    title: str

    @classmethod
    def of(cls, model: Model, yname: Any, xname: Any, title: str | None) -> "Labels":
        """Fill in the defaults."""
        if not isinstance(yname, str | None):
            raise RecurregError(f"yname={yname!r} must be text. For the level, write alpha=.")
        names = model.exog_names if xname is None else [str(name) for name in xname]
        if len(names) != len(model.exog_names):
            raise RecurregError(f"xname= needs a name for each of {listing(model.exog_names)}.")
        response = {} if yname is None else {"Response": yname}
        return cls(response, names, title or f"{type(model).__name__} Regression Results")


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt the conclusions about some parameters."""

    reminder: str
    """A clause to set beside each of those conclusions."""
    names: list[str]
    text: str


def estimate_and_ends(values: Floats, as_ratio: bool) -> list[str]:
    """Write three numbers, or their exponentials, with the digits to tell each end from 0 or 1."""
    _, low, high = values
    if not as_ratio:
        return [f"{each:.3g}" for each in values]
    nearest = min(high - low, 10 * abs(low), 10 * abs(high))
    digits = 3 if not 0 < nearest <= 0.05 else min(3 - int(np.log10(nearest)), 12)
    with np.errstate(over="ignore"):
        return [f"{each:.{digits}g}" for each in np.exp(values)]


def coefficient_table(fit: "Results", labels: Labels, alpha: float) -> pd.DataFrame:
    """Tabulate the estimates with their errors, tests and intervals."""
    return pd.DataFrame(
        np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha)]),
        labels.parameters,
        ["coef", "std err", "z", "P>|z|", *interval_headers(alpha)],
    )


def data_facts(fit: "Results") -> dict[str, str]:
    """Say what was fitted, and how its covariance was found."""
    model = fit.model
    facts = {"Units": f"{fit.n_units:,}", "Events": f"{fit.n_events:,}", "Rows": f"{fit.nobs:,}"}
    if model._blanks.by_column:
        facts["Rows dropped (missing)"] = f"{len(model._rows) - fit.nobs:,}"
    if model._strata:
        facts["Strata"] = f"{len(model._strata.labels):,}"
    if model.weights is not None:
        facts["Weighted events"] = f"{model._total_events:,.6g}"
    groups = f" ({count(fit.n_clusters, 'group')})" if fit.n_clusters else ""
    return {**facts, "Covariance": fit.cov_type + groups}


def blank_notes(model: Model) -> list[str]:
    """Note any rows that were dropped."""
    if not model._blanks.by_column:
        return []
    fate = (
        "are left out" if isinstance(model._rows, Surv) else "count only in their units' histories"
    )
    return [f"{model._blanks.describe()}. They {fate}."]
