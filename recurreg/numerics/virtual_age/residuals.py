"""Time-rescaling (Cox-Snell) residuals: the fitted intensity integrated over each gap."""

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline


def rescale(
    sample: Sample, fitted: Fitted, baselines: list[FittedBaseline]
) -> tuple[Ints, Floats, Bools]:
    """Return, for each gap, its first row, its rescaled length and whether it ends in a failure."""
    ages, expected = sample.ages(fitted.effects), sample.risk(fitted.coef[: len(sample.x)])
    for baseline, rows in zip(baselines, sample.strata, strict=True):
        entry, exit = ages[:, rows]
        expected[rows] *= baseline.cumulative(exit) - baseline.cumulative(entry) * (entry > 0)

    of_stretch = np.cumsum(sample.stretches.kinds[1] == 0)  # maintenance does not end a gap
    _, row, gap = np.unique(of_stretch.take(sample.stretch), return_index=True, return_inverse=True)
    length, event = np.maximum(total_by(gap, expected), 0), total_by(gap, sample.event) > 0
    if variance := fitted.variance:
        # Given the past, the frailty has mean (1 + v N) / (1 + v A). Integrating that against the
        # intensity over the gap gives the length below.
        first = np.searchsorted(sample.unit.take(row), sample.unit.take(row))
        spent, failures = (np.cumsum(each) - each for each in (length, event))
        rise = variance * length / (1 + variance * (spent - spent[first]))
        length = (1 / variance + failures - failures[first]) * np.log1p(rise)
    return row, length, event


def discrepancy(length: Floats, event: Bools) -> float:
    """Measure how far censored lengths are from a sample of the standard exponential.

    Up to any length, the number of events should match the total time at risk. The statistic is the
    mean square of their difference at the events, divided by the number of events.
    """
    order = np.argsort(length)
    length, event = length[order], event[order]
    at_risk = np.cumsum(length) + length * np.arange(len(length) - 1, -1, -1)
    excess = (np.cumsum(event) - at_risk)[event]
    return float(excess @ excess) / len(excess) ** 2
