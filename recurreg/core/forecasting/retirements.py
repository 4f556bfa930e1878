"""Read the retirements that a fleet has had from its rows."""

from typing import Any

import numpy as np

from recurreg.core.forecasting.dates import read_dates
from recurreg.core.forecasting.fleet import per_row
from recurreg.core.records import Fit, remembered
from recurreg.data.log_columns import AGE_AT_RETIREMENT, DATE_AT_FREEZE, FREEZE
from recurreg.errors import RecurregError
from recurreg.planning.retirements import Lives, Retirements


@remembered
def past_retirements(fit: Fit[Any]) -> Retirements | None:
    """Estimate the hazard of retirement, if the fitted rows say which units have retired."""
    if fit.info.is_on_dask:
        return None
    data = fit.data
    rows, table = data.rows, data.table
    if table is None or AGE_AT_RETIREMENT not in table:
        return None
    clock, now = read_dates(rows, table)
    if clock is None and DATE_AT_FREEZE in table:  # the times are no longer in the columns' unit
        return None
    if clock is None and FREEZE in table:
        freeze = per_row(FREEZE, FREEZE, table, rows)
        now = np.where(np.isinf(freeze), now, freeze)
    retired = per_row(AGE_AT_RETIREMENT, AGE_AT_RETIREMENT, table, rows)
    weights = np.ones(len(rows)) if data.row_weights is None else data.row_weights
    order = np.lexsort((rows.start, rows.unit_number))
    first = order[np.diff(rows.unit_number[order], prepend=-1) != 0]
    entry, retired, now = rows.start[first].clip(0), retired[first], now[first]
    # A retirement is on record up to the end of the log, even after the unit's cover has ended.
    exit = np.maximum(np.minimum(retired, now), entry)
    if not weights[first] @ (exit - entry):
        return None
    return Retirements.of(Lives(entry, exit, retired <= now * (1 + 1e-9), now, weights[first]))


def retirements_asked(fit: Fit[Any], retirements: Any) -> Retirements | None:
    """Read the option ``retirements=``."""
    if not isinstance(retirements, bool | np.bool_):
        raise RecurregError(
            "retirements= must be True or False. The dates of past retirements go into "
            "from_logs(retired=), and the ages of planned ones into end=."
        )
    if not retirements:
        return None
    fit.info.refuse_on_dask("retirements=True", "Give the ages of planned retirements as end=.")
    if fit.models_deaths:
        raise RecurregError(
            "This model forecasts deaths, so it takes no retirements=. To count a retirement as a "
            "death, mark it in terminal=."
        )
    if (found := past_retirements(fit)) is None:
        raise RecurregError(
            f"retirements=True needs the retirements so far, in a column {AGE_AT_RETIREMENT!r} "
            "whose unit is that of the fitted times. Make the rows with from_logs(retired=)."
        )
    return found
