"""From a Nevada chart, which counts warranty returns by period of shipment, to weighted rows."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.remarks import WEIGHTED
from recurreg.data.sources import Derived, Part, record_source
from recurreg.data.table import Table, folded
from recurreg.errors import DataError, listing, quote

_SHIPPED = re.compile(r"shipped|shipments?|sold|sales|quantity|qty|units|volume|produced|built")
_TOTAL = re.compile(r"(grand_)?(totals?|sum)(_.*)?")
_MADE = ["id", "start", "stop", "event", "weight"]
_NEEDS_WEIGHTS = (
    "These rows come from a warranty chart, so each stands for as many units as its weight. Pass "
    "weights='weight', or every row counts as one unit."
)


def from_nevada(
    table: Any, *, period: Any = None, shipped: Any = None, repaired: bool = True
) -> pd.DataFrame:
    """Make weighted rows from a warranty chart of shipments and returns.

    A Nevada chart has a line for each period's shipment, and after the number shipped, a column of
    returns for each later period. Time is counted in periods, which must be consecutive: a return
    in the period after shipment is at age 1. A chart whose columns are ages is also read. It is
    recognised by its blanks, which are at the lower right and not the lower left.

    A chart does not say which unit came back, so returns are spread over as many units as possible.
    The rows therefore suit `MCF` and `AndersenGill`, which need no unit's own history. If some
    units come back repeatedly, the standard errors are too small.

    Parameters
    ----------
    table : DataFrame or mapping
        The chart. Totals are skipped. Any other column of text, such as a model, is a covariate.
    period : str, optional
        The column that names each shipment's period. By default it is the first column; or the
        index, if the chart begins with the number shipped. Where these names are also headers, they
        place each shipment. Otherwise the first column of returns follows the first shipment.
    shipped : str, optional
        The column with the number of units shipped. By default it is the one with a name such as
        ``shipped`` or ``sold``, or else the one after `period`.
    repaired : bool
        Whether a returned unit goes back into service, so that the `MCF` is the mean number of
        returns for each unit shipped. With False it leaves, and the rows are times to failure.

    Returns
    -------
    DataFrame
        ``id``, ``start``, ``stop``, ``event`` and ``weight``, with the period and any covariates.
        Each id stands for ``weight`` units with the same history, so fit with ``weights="weight"``.

    See Also
    --------
    from_logs : Make rows from a log with a line for each repair.

    Examples
    --------
    >>> import recurreg as rr
    >>> chart = {"month": ["Jan", "Feb"], "shipped": [100, 300], "Feb": [2, None], "Mar": [3, 6]}
    >>> rows = rr.from_nevada(chart)
    >>> mcf = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", rows, weights="weight")
    >>> mcf.fit().curve([1, 2])["estimate"].round(3).tolist()
    [0.02, 0.05]
    """
    chart = Table(table)
    periods, sizes, covariates, headers = _parts(chart, period, shipped)
    lines = np.flatnonzero([not _TOTAL.fullmatch(folded(each)) for each in periods])
    periods, sizes = periods.iloc[lines], sizes.iloc[lines]
    columns.refuse(periods, columns.blanks(periods), "Name the period of every shipment.")
    cells = [chart[name].iloc[lines] for name in headers]
    n_shipped, returns = _counts(sizes), np.column_stack([_counts(each) for each in cells])
    columns.refuse(sizes, np.isnan(n_shipped), "Give the number shipped, 0 if there were none.")

    ages = _ages(periods, headers, returns)
    for column, counts, age in zip(cells, returns.T, ages.T, strict=True):
        remedy = "That is before the shipment. Correct the count, or the names of the periods."
        columns.refuse(column, (counts > 0) & ~(age >= 0), remedy)
    n_returned = np.nansum(returns, axis=1)
    is_short = (n_returned > n_shipped) & ((n_shipped == 0) | (not repaired))
    columns.refuse(sizes, is_short, "More units than that were returned. Correct the counts.")

    histories = [
        (line, history)
        for line in np.flatnonzero((n_shipped > 0) & (ages >= 0).any(axis=1))
        for history in _histories(int(n_shipped[line]), returns[line], ages[line], repaired)
    ]
    if not histories:
        raise DataError("No unit was shipped before the chart's last period. Check its layout.")
    rows = pd.DataFrame(
        [(id, *row, line) for id, (line, history) in enumerate(histories, 1) for row in history],
        columns=[*_MADE, "line"],
    )
    of_row = lines[rows.pop("line")]
    rows[periods.name] = periods.array[np.searchsorted(lines, of_row)]
    for name in covariates:
        rows[name] = chart[name].array[of_row]
    rows.attrs.update(chart.attrs, remarks={WEIGHTED: _NEEDS_WEIGHTS})
    record_source(rows, Derived([Part(chart.source("the chart"), of_row, {})]))
    return rows


def _parts(
    chart: Table, period: Any, shipped: Any
) -> tuple[pd.Series, pd.Series, list[Any], list[Any]]:
    """Find the periods and the numbers shipped, and name the covariates and columns of returns."""
    names = [name for name in chart.names if name != chart.spelt(period)]
    if shipped is None and len(names) > 1:
        numbers = [name for name in names if _holds_numbers(chart[name])]
        named = [
            name
            for name in numbers
            if _SHIPPED.search(folded(name)) and not re.search("month|week|period", folded(name))
        ]
        is_labelled = period is not None or not _holds_numbers(chart.index.to_series())
        later = [name for name in numbers if is_labelled or name != names[0]]
        shipped = next(iter([*named[:1], *later]), None)
    if shipped is None:
        raise DataError("The chart needs a column of numbers shipped, and columns of returns.")
    sizes, place = chart[shipped], chart.names.index(chart.spelt(shipped))
    if period is None and place == 0:
        periods = pd.Series(chart.index, chart.index, name=chart.index.name or "period")
    else:
        periods = chart[chart.names[0] if period is None else period]
    others = [name for name in chart.names if name != chart.spelt(periods.name)]
    after = [name for name in chart.names[place + 1 :] if name in others]
    headers = [x for x in after if _holds_numbers(chart[x]) and not _TOTAL.fullmatch(folded(x))]
    covariates = [
        name
        for name in others
        if chart.names.index(name) < place or (name in after and not _holds_numbers(chart[name]))
    ]
    if not headers:
        raise DataError(f"The chart has no column of returns after {quote(shipped)}.")
    if taken := [name for name in [periods.name, *covariates] if name in _MADE]:
        raise DataError(f"The rows will have their own {listing(taken)}. Rename yours.")
    return periods, sizes, covariates, headers


def _without_dashes(column: pd.Series) -> pd.Series:
    return column.mask(column.isin(["-", "\N{EN DASH}", "\N{EM DASH}"]))


def _holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column is empty or has some numbers. A slip among them is refused later."""
    if columns.kind_of(column) != "label":
        return columns.kind_of(column) == "number"
    filled = _without_dashes(column).dropna().astype(str)
    return filled.empty or bool(filled.str.fullmatch(r"\s*\d[\d,. ]*").any())


def _counts(column: pd.Series) -> Floats:
    remedy = "Give a whole number of units, 0 or more."
    counts = columns.as_numbers(_without_dashes(column), remedy)
    is_count = np.isfinite(counts) & (counts >= 0) & (counts == counts.round())
    columns.refuse(column, ~is_count & ~np.isnan(counts), remedy)
    return counts


def _ages(periods: pd.Series, headers: list[Any], returns: Floats) -> Floats:
    """Give the age of each shipment in each column, or NaN where it has not been reached."""
    is_filled, column = ~np.isnan(returns), np.arange(len(headers))
    n_reached = (is_filled * (column + 1)).max(axis=1)
    has_staircase = len(set(n_reached)) > 1 and is_filled[n_reached > 0, 0].all()
    if has_staircase:
        first_age = 0 if _period_key(headers[0]) == 0 else 1
        return np.where(column < n_reached[:, None], column + first_age, np.nan)
    # Columns that are wholly blank at the end of a chart are periods that are still to come.
    return np.where(column < n_reached.max(), column - _places(periods, headers)[:, None], np.nan)


def _places(periods: pd.Series, headers: list[Any]) -> Ints:
    """Give the column of each shipment's own period, which may lie before the first."""
    codes, names = pd.factorize(periods)
    keys = pd.Index([*map(_period_key, headers)], dtype=object)
    own = pd.Index([*map(_period_key, names)], dtype=object)
    if not keys.is_unique or (found := keys.get_indexer(own)).max() < 0:
        return codes - 1
    # A period that is no header lies next to its neighbour in the chart, which may run either way.
    known = np.flatnonzero(found >= 0)
    step = -1 if found[known[-1]] < found[known[0]] else 1
    nearest = known[np.abs(np.arange(len(own))[:, None] - known).argmin(axis=1)]
    return (found[nearest] + step * (np.arange(len(own)) - nearest))[codes]


def _period_key(label: Any) -> Any:
    """Reduce the name of a period to a value that is the same however it is stored."""
    text = str(label).strip()
    if re.fullmatch(r"\d+(\.0)?", text):
        return float(text)
    with warnings.catch_warnings(action="ignore"):  # about guessing a date's format
        date = pd.to_datetime(text, errors="coerce")
    return folded(text) if pd.isna(date) else date


def _histories(
    n_units: int, returns: Floats, ages: Floats, repaired: bool
) -> Iterator[list[tuple[float, float, int, int]]]:
    """Divide a shipment into sets of units with one history: rows of start, stop, event, weight.

    Returns are dealt to the units in turn, so none has a second until all have had one.
    """
    is_reached = ages >= 0
    ages, dealt = ages[is_reached], np.nan_to_num(returns[is_reached]).cumsum().astype(int)
    bounds = np.unique([0, n_units, *dealt % n_units])
    for first_unit, weight in zip(bounds.tolist(), np.diff(bounds).tolist(), strict=False):
        n_so_far = (dealt - first_unit + n_units - 1) // n_units
        stops = np.repeat(ages, np.diff(n_so_far, prepend=0)).tolist()
        starts = [max(ages[0] - 1, 0.0), *stops]
        history = [(start, stop, 1, weight) for start, stop in zip(starts, stops, strict=False)]
        if not stops or (repaired and stops[-1] < ages[-1]):
            history.append((starts[-1], ages[-1], 0, weight))
        yield history
