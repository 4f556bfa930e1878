"""What a fit with a gamma frailty says about each unit."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.core.records import Fit
from recurreg.errors import RecurregError

UNBOUNDED_VARIANCE = "The frailty variance has no finite estimate. Leave frailty= out."
VARIANCE_AT_ZERO = (
    "The frailty variance is on the boundary, at 0: the units differ no more than chance would "
    "have it."
)


class NoFrailtyError(RecurregError, AttributeError):
    """The model has no frailty, so its results have no frailties."""


@dataclass(frozen=True)
class UnitFrailties:
    """The evidence on each unit's frailty. Each array has an entry for each id, or site."""

    events: Floats
    expected: Floats
    """The events expected of the unit if its frailty were 1."""
    means: Floats
    """The posterior mean of its frailty."""


def require_frailty(fit: Fit[Any]) -> None:
    """Refuse a fit that has no frailty."""
    if not fit.info.frailty:
        raise NoFrailtyError(
            "The model has no frailty. Fit it with frailty='gamma', or choose a model that has "
            "that option."
        )


def labels(fit: Fit[Any]) -> pd.Index:
    """Name the owners of the frailties: the sites, or else the units."""
    return fit.data.frailty_groups[1] if fit.sites is None else fit.sites.index


def at_zero(fit: Fit[Any]) -> str:
    """Say that the variance is estimated at 0."""
    return VARIANCE_AT_ZERO if fit.sites is None else VARIANCE_AT_ZERO.replace("units", "groups")


def ranking(fit: Fit[Any], units: UnitFrailties, alpha: float) -> pd.DataFrame:
    """Sort the units by frailty, and give each the interval of its gamma posterior."""
    prior = 1 / max(fit.frailty_variance, 1e-12)
    posterior = stats.gamma(prior + units.events, scale=1 / (prior + units.expected))
    return ranked(units, posterior.interval(1 - alpha), labels(fit))


def ranked(units: UnitFrailties, ends: Any, index: pd.Index) -> pd.DataFrame:
    """Tabulate the frailties with the `ends` of their intervals, the largest first."""
    columns = {"events": units.events.astype(int), "expected": units.expected}
    table = pd.DataFrame({**columns, "frailty": units.means}, index)
    table["lower"], table["upper"] = ends
    return table.sort_values("frailty", ascending=False, kind="stable")
