"""Compiled loops that each replace a line or two of NumPy when the columns are long.

NumPy makes a pass over memory for each operation, and its running sums are slow. These loops do the
same arithmetic in one pass, and agree with NumPy to rounding. They check no index.
"""

import math
from typing import Any

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.compiled import compiled, loose

#: Shorter arrays are left to NumPy, so that a small fit never loads the compiler.
_SHORTEST = 400_000
#: Loading the compiler takes about as long as the loops save in fits of this many rows.
_ROWS_THAT_PAY = 2_500_000
#: The products of more rows than this are left to BLAS.
MOST_ROWS = 24
#: log 2 in two parts. The first has few digits, so that its multiples are exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10


_rows_so_far = 0


def count_rows(n_rows: int) -> None:
    """Note that this process is about to fit so many rows."""
    global _rows_so_far
    _rows_so_far += n_rows if n_rows >= _SHORTEST else 0


def are_worthwhile(length: int) -> bool:
    """Tell whether to use the loops for arrays of this `length`.

    A lone fit of a million rows would lose more by loading the compiler than it gained. So the
    loops wait until the process has had enough work for them, in one fit or in several.
    """
    return length >= _SHORTEST and _rows_so_far >= _ROWS_THAT_PAY


def running_totals(
    size: int, weights: Floats, values: Floats | None, first: Ints, past: Ints | None
) -> Floats:
    """Sum the `weights`, times any `values`, of the rows with ``first <= k < past``, for each k."""
    totals = np.zeros(size + 1)
    _add_changes(totals, weights, values, _unsigned(first), _unsigned(past))
    _accumulate(totals, 0.0)
    return totals[:-1]


def continue_totals(
    totals: Floats, carried: float, column: Floats, rows: Ints, times: Ints, weights: Floats
) -> None:
    """Fill `totals` with running sums of the weighted `rows` of a column, added at `times`."""
    totals[:] = 0
    _add_rows(totals, column, _unsigned(rows), _unsigned(times), weights)
    _accumulate(totals, carried)


def span_sums(increments: Floats, weights: Floats | None, first: Ints, past: Ints | None) -> Floats:
    """Sum ``increments[first:past]`` for each row, times any `weights`."""
    sums, onward = np.empty(len(first)), np.empty(len(increments) + 1)
    _span_sums(sums, onward, increments, weights, _unsigned(first), _unsigned(past))
    return sums


def weighted_gram(rows: Floats, weights: Floats) -> Floats:
    """Return ``(rows * weights) @ rows.T``."""
    gram = np.zeros((len(rows), len(rows)))
    _add_products(gram, np.empty(512), rows, weights)
    return gram + np.tril(gram, -1).T


@compiled
def exponentiate(values: Floats, shift: float) -> None:
    """Replace `values` by ``exp(values - shift)``. None may be above the finite `shift`."""
    for place in range(len(values)):
        values[place] = _exp(values[place] - shift)


@compiled
def weighted_log_sum(values: Floats, weights: Floats) -> float:
    """Return ``weights @ log(values)``. Runs of values of weight 1 share one logarithm."""
    total, product = 0.0, 1.0
    for place in range(len(values)):
        value = values[place]
        if weights[place] == 1 and 1e-50 < value < 1e50:
            product *= value
            if not 1e-250 < product < 1e250:
                total, product = total + math.log(product), 1.0
        else:
            total += weights[place] * math.log(value)
    return total + math.log(product)


def _unsigned(index: Ints | None) -> Any:
    """Spare a loop the check for a negative index."""
    return None if index is None else index.astype(np.intp, copy=False).view(np.uintp)


@compiled
def _add_changes(
    changes: Floats, weights: Floats, values: Floats | None, first: Ints, past: Ints | None
) -> None:
    # Neighbouring rows add to the same time, and would wait for each other. So the rows are taken
    # from the two halves in turn.
    half = len(first) // 2
    for turn in range(len(first)):
        row = np.uintp(turn // 2 + (half if turn % 2 == 0 else 0))
        value = weights[row] if values is None else weights[row] * values[row]
        changes[first[row]] += value
        if past is not None:
            changes[past[row]] -= value


@compiled
def _add_rows(changes: Floats, column: Floats, rows: Ints, times: Ints, weights: Floats) -> None:
    for place in range(len(rows)):
        changes[times[place]] += weights[place] * column[rows[place]]


@compiled
def _accumulate(changes: Floats, total: float) -> None:
    for time in range(len(changes)):
        total += changes[time]
        changes[time] = total


@compiled
def _span_sums(
    sums: Floats,
    onward: Floats,
    increments: Floats,
    weights: Floats | None,
    first: Ints,
    past: Ints | None,
) -> None:
    total = onward[len(increments)] = 0.0
    for time in range(len(increments) - 1, -1, -1):
        total += increments[time]
        onward[time] = total
    for row in range(len(first)):
        span = onward[first[row]] if past is None else onward[first[row]] - onward[past[row]]
        sums[row] = span if weights is None else span * weights[row]


@compiled
def _add_products(gram: Floats, weighted: Floats, rows: Floats, weights: Floats) -> None:
    """Add to the lower triangle of `gram`, in pieces as long as the buffer `weighted`."""
    for start in range(0, len(weights), len(weighted)):
        stop = start + len(weighted)
        part = weights[start:stop]
        for one in range(len(rows)):
            row = rows[one, start:stop]
            for place in range(len(part)):
                weighted[place] = row[place] * part[place]
            for other in range(one + 1):
                gram[one, other] += _dot(rows[other, start:stop], weighted)


@loose("contract", "reassoc")
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@loose("contract")
def _exp(value: float) -> float:
    """Exponentiate a value of at most 0 to the last digit, in a way that can be vectorised."""
    clipped = max(value, -708.0)
    power = np.floor(clipped / _LOG_2_HIGH + 0.5)
    rest, series = (clipped - power * _LOG_2_HIGH) - power * _LOG_2_LOW, 1.0
    for term in range(13, 0, -1):
        series = 1 + series * (rest * (1 / term))
    scale = np.int64((np.int32(power) + 1023) << 52).view(np.float64)
    return series * scale if value >= clipped else 0.0
