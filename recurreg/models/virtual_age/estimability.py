"""Refusing data from which a virtual-age model cannot be estimated."""

from typing import TYPE_CHECKING

import numpy as np

from recurreg._base import Floats
from recurreg.errors import DataError, count, quote
from recurreg.numerics.rank import first_dependent

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge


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
