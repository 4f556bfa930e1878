"""Time-rescaling (Cox-Snell) residuals: the fitted intensity integrated over each gap."""

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.frailty import given_the_past
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.surface import Fitted, FittedBaseline


def expected_events(sample: Sample, fitted: Fitted, baselines: list[FittedBaseline]) -> Floats:
    """Integrate the intensity over each row, for a frailty of 1."""
    ages, expected = sample.ages(fitted.effects), sample.risk(fitted.coef[: len(sample.x)])
    for baseline, rows in zip(baselines, sample.strata, strict=True):
        entry, exit = ages[:, rows]
        expected[rows] *= baseline.cumulative(exit) - baseline.cumulative(entry) * (entry > 0)
    return expected


def rescale(
    sample: Sample, fitted: Fitted, baselines: list[FittedBaseline]
) -> tuple[Ints, Floats, Bools]:
    """Return, for each gap, its first row, its rescaled length and whether it ends in a failure."""
    of_stretch = np.cumsum(sample.stretches.kinds[1] == 0)  # maintenance does not end a gap
    _, row, gap = np.unique(of_stretch.take(sample.stretch), return_index=True, return_inverse=True)
    length = np.maximum(total_by(gap, expected_events(sample, fitted, baselines)), 0)
    event = total_by(gap, sample.event) > 0
    if sample.site is not None:  # a site's units have no common past, so its frailty is estimated
        site, variance = sample.site.take(row), fitted.variance
        means = (1 + variance * total_by(site, event)) / (1 + variance * total_by(site, length))
        return row, length * means.take(site), event
    return row, given_the_past(sample.unit.take(row), length, event, fitted.variance), event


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
