"""The report's section on the units to look at first."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from recurreg.core.report import page
from recurreg.core.report.answer import in_service
from recurreg.core.report.past import Past
from recurreg.core.report.wording import duration, events, percent
from recurreg.formula.design import FormulaDesign
from recurreg.planning.forecast import Forecast
from recurreg.tables import readable

_MOST_LISTED, _MOST_COVARIATES = 10, 2
#: Units are listed only if the first tenth of them have this many times the average rate.
_WORTH_LISTING = 1.2


def units_first(forecast: Forecast, past: Past | None) -> Iterator[str]:
    """List the units that are expected to fail most, if there is reason to think that they will."""
    units = forecast.by_unit.join(in_service(forecast)["share"], how="inner")
    if len(units) < 2 or "weight" in units:  # a weighted row is a group, not a unit to visit
        return
    units = units.sort_values("estimate", ascending=False, kind="stable")
    expected, n_first = units["estimate"].to_numpy(), max(len(units) // 10, 1)
    share, mean = expected[:n_first].sum() / expected.sum(), expected.mean()
    if past and not units_differ(past):
        yield page.paragraph(
            "None stands out. For their time in service, the units' past counts differ no more "
            "than chance would make them."
        )
    elif share < _WORTH_LISTING * units["share"].head(n_first).sum() / units["share"].sum():
        differ = " Their past counts do differ by more than chance." if past else ""
        yield page.paragraph(
            f"None stands out. The forecast gives the units much the same rate.{differ}"
        )
    else:
        first = "One unit is" if n_first == 1 else f"A tenth of the units, {n_first:,} of them, are"
        yield page.paragraph(
            f"{first} expected to have {percent(share)} of the events. The average unit is "
            f"expected to have {readable(mean, 2)}."
        )
        yield _listed(units[expected > mean].head(_MOST_LISTED), forecast.horizon, past)


def units_differ(past: Past) -> bool:
    """Test, at the 5% level, whether all the units have had one constant rate.

    It is rejected by any of three score tests: for a frailty, for an effect of age, and for effects
    of the covariates. None depends on the model that was fitted.
    """
    records, (start, stop) = past.records, past.records.times
    event, length = records.event.astype(float), stop - start
    expected = length * event.sum() / length.sum()
    observed, usual = (np.bincount(records.unit, each) for each in (event, expected))
    excess = np.sum((observed - usual) ** 2 - observed) / np.sqrt(2 * usual @ usual)

    age = (start + stop) / 2 - np.average((start + stop) / 2, weights=length)
    ageing = (event @ (age + length / 2)) ** 2 / (expected @ (age**2 + length**2 / 12))

    pvalues = [stats.norm.sf(excess), stats.chi2.sf(ageing, 1)]
    if past.data.covariates.columns:
        x, kept = records.x[records.complete], records.complete
        weights = length[kept] * event[kept].sum() / length[kept].sum()
        x = (x - np.average(x, axis=0, weights=length[kept])) / np.ptp(x, axis=0).clip(1e-300)
        score = event[kept] @ x
        pvalues.append(stats.chi2.sf(score @ linalg.pinvh(x.T * weights @ x) @ score, len(score)))
    return bool(min(pvalues) < 0.05 / len(pvalues))


def _listed(units: pd.DataFrame, horizon: float, past: Past | None) -> str:
    covariates = _covariates(past, units.index) if past else {}
    columns = {"Unit": [str(each) for each in units.index], **covariates}
    columns["Expected events"] = [*map(events, units["estimate"])]
    if units["p_event"].min() < 0.95:
        columns["Chance of any"] = [*map(percent, units["p_event"])]
    if past:
        periods = {f"Events, last {duration(horizon, past.clock)}": -horizon}
        periods = periods if past.has_periods and horizon < past.span else {}
        for heading, start in {**periods, "Events, whole log": -np.inf}.items():
            counts = past.by_unit(start).reindex(units.index, fill_value=0)
            columns[heading] = [*map(events, counts)]
    return page.table(columns, optional=covariates)


def _covariates(past: Past, ids: pd.Index) -> dict[str, list[str]]:
    """Give some units' latest values of the first few covariates, by which to recognise them."""
    records, table, design = past.records, past.data.table, past.data.covariates.design
    if table is None or not isinstance(design, FormulaDesign):
        return {}
    names = [*(x for each in design.columns_by_term.values() for x in each), *design.stratifiers]
    latest = pd.Series(records.times[1]).groupby(records.unit).idxmax().to_numpy()
    places = records.ids.get_indexer(ids)

    def cell(value: Any, place: int) -> str:
        if place < 0 or pd.isna(value):
            return ""
        return (
            readable(value)
            if isinstance(value, float) and value % 1
            else str(value).removesuffix(".0")
        )

    # The space keeps a column that is called Unit apart from the first heading.
    return {
        f"{name} ": [*map(cell, table[name].iloc[latest[places]], places)]
        for name in list(dict.fromkeys(names))[:_MOST_COVARIATES]
    }
