"""Checking that a likelihood-ratio test between two models means something."""

import numpy as np

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.models.base import Model


def require_nested(full: Model, restricted: Model) -> None:
    """Refuse unless `restricted` is `full` with some constraints, fitted to the same rows."""
    if len(restricted.exog_names) >= len(full.exog_names):
        raise RecurregError(
            "The restricted fit must have fewer parameters: call larger.compare_lr_test(smaller). "
            "Compare models that are not nested by aic."
        )
    if not are_comparable(full, restricted):
        raise RecurregError(
            "The two fits differ in their rows, time scale, strata, weights or ties, so their "
            f"likelihoods cannot be compared (they use {full.nobs:,} and {restricted.nobs:,} "
            "rows). Drop rows with blanks from both, and fit both with the same options."
        )
    if not (full._includes(restricted) and _spans(full, restricted)):
        raise RecurregError(
            "The restricted model is not a special case of this one: it has a term, option or "
            "offset that this one lacks. Compare models that are not nested by aic."
        )


def are_comparable(one: Model, other: Model) -> bool:
    """Tell whether two models' likelihoods are of the same thing."""
    ours, theirs = one._fingerprint(), other._fingerprint()
    return ours.shape == theirs.shape and bool(np.isclose(ours, theirs, rtol=1e-10).all())


def _spans(full: Model, restricted: Model) -> bool:
    """Tell whether the columns of `full` can reproduce any linear predictor of `restricted`."""
    (x, offset), (wanted, wanted_offset) = _in_time_order(full), _in_time_order(restricted)
    wanted = np.column_stack([wanted, wanted_offset - offset])
    x, wanted = x - x.mean(axis=0), wanted - wanted.mean(axis=0)
    x /= x.std(axis=0)
    residual = wanted - x @ np.linalg.lstsq(x, wanted)[0]
    return bool((residual.std(axis=0) <= 1e-6 * wanted.std(axis=0)).all())


def _in_time_order(model: Model) -> tuple[Floats, Floats]:
    """Give the design and offset in an order that two shuffles of one table share."""
    rows = model._rows
    unit = model._complete(np.argsort(rows.ids.astype(str).argsort())[rows.unit_number])
    start, stop, event, _ = model.endog.T
    order = np.lexsort((event, start, stop, unit))
    offset = np.zeros(model.nobs) if model._offset is None else model._offset
    return model.exog[order], offset[order]
