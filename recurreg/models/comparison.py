"""A table of rival fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recurreg.errors import RecurregError, quote
from recurreg.models.nesting import are_comparable


def compare(fits: Mapping[str, Any] | Sequence[Any], *, rank: bool = True) -> pd.DataFrame:
    """Set fits side by side, and rank them by AIC if that means something.

    A partial likelihood is conditional on its risk sets. Those differ between time scales and
    between strata, so EGFRR, Andersen-Gill and PWP cannot be ranked against each other, or against
    the full likelihood of `VirtualAge`. Exponents, covariates and frailty can.

    Parameters
    ----------
    fits : mapping of name to results, or sequence of results
    rank : bool
        If False, give only the estimates, for any fits.

    Returns
    -------
    DataFrame
        A row for each fit, with its ``model`` and its `params`. If ranked, the best comes first,
        with ``llf``, ``df``, ``aic``, ``delta_aic`` and ``bic``.

    Raises
    ------
    RecurregError
        If the likelihoods are not comparable.
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if not named or not all(hasattr(fit, "params") for fit in named.values()):
        raise RecurregError("Pass a list or a dictionary of fitted models, as from .fit().")
    table = pd.DataFrame(
        {"model": [type(fit.model).__name__ for fit in named.values()]}, list(named)
    )
    estimates = pd.DataFrame([fit.params for fit in named.values()], table.index)
    estimates = estimates.loc[:, ~estimates.columns.astype(str).str.fullmatch(r"spline\d+.*")]
    if not rank:
        return pd.concat([table, estimates], axis=1)

    aic = np.array([fit.aic for fit in named.values()])  # refused by a model without one
    (first, best), *others = named.items()
    for name, fit in others:
        if not are_comparable(best.model, fit.model):
            raise RecurregError(
                f"The likelihoods of fits {quote(first)} and {quote(name)} cannot be compared: "
                "they differ in their rows, time scale, strata, weights or ties. Pass rank=False "
                "to see the estimates side by side, and choose between them by residuals or a "
                "back-test."
            )
    table["llf"], table["df"], table["bic"] = np.array(
        [(fit.llf, fit.df_model, fit.bic) for fit in named.values()]
    ).T
    table.insert(3, "aic", aic)
    table.insert(4, "delta_aic", aic - aic.min())
    return pd.concat([table.astype({"df": int}), estimates], axis=1).iloc[
        np.argsort(aic, kind="stable")
    ]
