"""A table of rival fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recurreg.core.checks import are_comparable
from recurreg.core.results import record_of
from recurreg.core.wrapper import ResultsWrapper
from recurreg.errors import RecurregError, quote


def compare(fits: Mapping[str, Any] | Sequence[Any], *, rank: bool = True) -> pd.DataFrame:
    """Set fits side by side, and rank them by AIC if their likelihoods are comparable.

    A partial likelihood is conditional on its risk sets, and those differ between time scales and
    between strata. So EGFRR, Andersen-Gill and PWP fits cannot be ranked against each other, or
    against the full likelihood of `VirtualAge`. Fits that differ in their exponent, covariates or
    frailty can be ranked.

    Parameters
    ----------
    fits : mapping of name to results, or sequence of results
        The fits to compare.
    rank : bool
        If False, give only the estimates. That works for any fits.

    Returns
    -------
    DataFrame
        A row for each fit, with its ``model`` and its parameters, apart from the coefficients of
        a spline baseline. If ranked, the best comes first, and the table also has ``llf``, ``df``,
        ``aic``, ``delta_aic`` and ``bic``.

    Raises
    ------
    RecurregError
        If the likelihoods are not comparable.

    See Also
    --------
    IntensityResults.compare_lr_test : Test one fit against a special case of it.

    Examples
    --------
    >>> import recurreg as rr
    >>> formula, cgd = "Recur(start, stop, event, id) ~ treat", rr.datasets.load("cgd")
    >>> fits = {a: rr.EGFRR.from_formula(formula, cgd, exponent=a).fit() for a in ["linear", "log"]}
    >>> rr.compare(fits)[["delta_aic", "gamma"]].round(2)
            delta_aic  gamma
    log           0.0   1.05
    linear        5.4   0.34
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    try:
        models, rows = zip(
            *[(type(x.model).__name__, _params(x)) for x in named.values()], strict=True
        )
    except (AttributeError, ValueError):
        message = "Pass a list or a dictionary of fitted models, as from .fit()."
        raise RecurregError(message) from None
    table = pd.DataFrame({"model": models}, list(named))
    estimates = pd.DataFrame(list(rows), table.index)
    if not rank:
        return pd.concat([table, estimates], axis=1)

    aic = np.array([fit.aic for fit in named.values()])  # a model without one refuses here
    (first, best), *others = named.items()
    for name, fit in others:
        if not are_comparable(record_of(best), record_of(fit)):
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


def _params(fit: Any) -> Any:
    """Give the estimates to show. The fit may also be one of statsmodels' own."""
    return (
        fit.params.drop(record_of(fit).nuisance) if isinstance(fit, ResultsWrapper) else fit.params
    )
