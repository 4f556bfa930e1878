"""Refusing data from which a virtual-age model cannot be estimated."""

from typing import TYPE_CHECKING

import numpy as np

from recurreg._base import Floats
from recurreg.data.columns import and_others
from recurreg.errors import DataError, count, quote
from recurreg.numerics.rank import first_dependent

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge

_OTHER_BASELINES = "Use baseline='spline' or 'loglinear'"


def require_exposure(model: "VirtualAge") -> None:
    """Each stratum needs time under observation, and enough events for its baseline."""
    sample, method = model._sample, model._method
    needed = method.fewest_events
    for stratum, rows in enumerate(sample.strata):
        owner = f"Stratum {quote(model._strata.labels[stratum])}" if model._strata else "The fleet"
        if not (sample.elapsed[1, rows] > sample.elapsed[0, rows]).any():
            raise DataError(
                f"{owner} has no time under observation: each row has start = stop or a weight "
                "of 0. Start each row where the unit's previous row stops."
            )
        if (n_events := int(sample.event[rows].sum())) < needed:
            raise DataError(
                f"{owner} has {count(n_events, 'event')}, too few for a {method.baseline} baseline "
                f"with {needed} parameters. Choose a simpler baseline, or pool more units."
            )


def require_followed_actions(model: "VirtualAge") -> None:
    """An effect shows only in what happens after its kind of action."""
    sample = model._sample
    for which in model._free:
        if not sample.stretches.slope(np.full(2, 0.5), which).take(sample.stretch).any():
            name, action = [("theta", "repair"), ("theta_pm", "preventive action")][which]
            raise DataError(
                f"{quote(name)} cannot be estimated: no unit is observed after a {action} that "
                f"had any age to remove. Add the later rows, or hold it with {name}=."
            )


def require_independent_columns(model: "VirtualAge", squares: Floats) -> None:
    """No covariate may be constant within strata, or follow from the others."""
    sample, names = model._sample, np.array(model._covariate_names)
    if not len(names):
        return
    model._refuse_overflow(names, squares)
    parts = (sample.x[:, rows] for rows in sample.strata)
    centred = np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
    covariance = centred @ centred.T / len(sample)
    # Values that differ only in their last digits are constant too.
    is_constant = np.diag(covariance) <= 1e-11 * (sample.x**2).mean(axis=1) + 1e-28 * squares
    if found := first_dependent(covariance, is_constant):
        raise DataError(model._redundancy(names[found[0]], list(names[found[1]])))


def refuse_events_at_age_zero(model: "VirtualAge", effects: Floats, tops: Floats) -> None:
    """A Weibull hazard is 0 or infinite at age 0, so the likelihood has no maximum.

    With two events at one time, that is also so in the limit of a perfect repair, and `effects`
    at `tops` below 1 mean that the search has run into that limit.
    """
    sample = model._sample
    if model._method.baseline != "weibull":
        return
    is_limit = (effects == tops) & (tops < 1) & np.isnan(model._held)
    at_zero = sample.event & (sample.ages(np.where(is_limit, 1.0, effects))[1] == 0)
    if not at_zero.any():
        return
    first = at_zero.argmax()
    where = f"The event in {model._rows._locate(sample.row[first])}{and_others(at_zero)}"
    fault = "at virtual age 0, where a Weibull hazard is 0 or infinite"
    if sample.ages(np.zeros(2))[1, first] == 0:
        raise DataError(f"{where} is {fault}. {_OTHER_BASELINES}, or give it its true, later time.")
    raise DataError(
        f"{where} falls at the time of the repair before it. As theta reaches 1 it is {fault}, so "
        f"the likelihood has no maximum. {_OTHER_BASELINES}, count the two events as one, or "
        "hold theta= below 1."
    )
