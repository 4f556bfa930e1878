"""The sums of a design's columns over the risk sets, for one window of event times after another.

With continuous times there are nearly as many event times as rows, so a table of all those sums
would be nearly as large as the design. The information needs only one window of it at a time.
"""

from collections.abc import Iterator

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.event_records import Split
from recurreg.numerics.long_loops import continue_totals
from recurreg.numerics.risk_sums import RiskSums
from recurreg.numerics.sorted_design import SortedDesign
from recurreg.numerics.threads import for_each_column

_N_WINDOWS = 8


def moments_by_window(
    x: SortedDesign, sums: RiskSums, efron: bool
) -> Iterator[tuple[slice, Split]]:
    """Yield each window, and the weighted sums of the columns at its event times.

    These are plain running sums, so they do not serve if ``sums.cancels``.
    """
    risk, carried = sums.risk, np.zeros(len(x))
    bounds = np.unique(np.linspace(0, risk.n_event_times, _N_WINDOWS + 1).astype(int)).tolist()
    for window in map(slice, bounds[:-1], bounds[1:]):
        joining = slice(*np.searchsorted(risk.first, [window.start, window.stop]))
        rows, weights = np.arange(joining.start, joining.stop), sums.weights[joining]
        times, shape = risk.first[joining] - window.start, (len(x), window.stop - window.start)
        tied = None
        if efron:
            tied, tied_weights = np.empty(shape), weights * risk.event[joining]
            for column, totals in zip(x, tied, strict=True):
                totals[:] = np.bincount(times, tied_weights * column[joining], len(totals))
        if risk.past is not None:
            past = risk.past[: joining.stop]
            leaving = np.flatnonzero((window.start <= past) & (past < window.stop))
            rows, times = np.append(rows, leaving), np.append(times, past[leaving] - window.start)
            weights = np.append(weights, -sums.weights[leaving])

        at_risk = _running_sums(x, shape[1], carried, rows, times, weights)
        carried = at_risk[:, -1].copy()
        yield window, Split(at_risk, tied)


def _running_sums(
    x: SortedDesign, size: int, carried: Floats, rows: Ints, times: Ints, weights: Floats
) -> Floats:
    """Continue each column's sum through a window, in which weighted `rows` join at `times`."""
    sums = np.empty((len(x), size))

    def fill(place: int) -> None:
        continue_totals(sums[place], carried[place], x[place], rows, times, weights)

    for_each_column(fill, len(x), x.n_rows)
    return sums
