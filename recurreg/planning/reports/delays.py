"""How long a log's events take to be reported."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError
from recurreg.numerics.delays import draw_delay_curves, excess_error

#: The curves are part of the fit, so they are drawn once, with a fixed seed.
_N_CURVES, _SEED = 400, 0
#: An instant this close to a midnight, in days, is that midnight.
_ROUNDING = 1e-6
#: No day is taken to be less complete than this, so that any event on it is possible.
_LEAST = 1e-4
#: Reports come in batches if they are typically so many days apart, and each day's are of events
#: from so many different days.
_BATCH_DAYS, _BATCH_SIZE = 5, 3


@dataclass(frozen=True)
class Delays:
    """The distribution of the delay, in days, as equally likely distribution functions."""

    ends: Ints
    curves: Floats
    """The share of events that are reported within each of the `ends`, with a row for each draw."""
    batch: int = 0
    """The days between batches of reports, or 0 if they come steadily. With batches, the curves
    hold only for the day on which the log ends, since it matters how long ago the last one was."""
    error: float = 0.0
    """The standard deviation that changing habits add to the log of the unreported events, beyond
    the spread of the curves. It comes from replaying the estimate at earlier dates."""

    def __post_init__(self) -> None:
        # The curves may come from a file.
        is_table = self.curves.ndim == 2 and self.curves.shape[1:] == self.ends.shape
        are_shares = self.curves.size and ((self.curves >= 0) & (self.curves <= 1)).all()
        if not (is_table and are_shares and 0 <= self.error < np.inf):
            raise RecurregError("The distribution of the reporting delay is not in its usual form.")

    @classmethod
    def of(
        cls, happened: Floats, reported: Floats, weights: Floats, n_days: int, replay: bool
    ) -> Self:
        """Estimate it from a log of `n_days`, whose times are in days from its end.

        The `error` is slow to find, and is left at 0 without `replay`.
        """
        elapsed, since_report = days_ago(happened), days_ago(reported)
        days, sizes = np.unique(np.unique([since_report, elapsed], axis=1)[0], return_counts=True)
        batch = round(np.median(np.diff(days))) if len(days) > _BATCH_SIZE else 0
        if batch < _BATCH_DAYS or np.median(sizes) < _BATCH_SIZE:
            ends, curves, error = _estimate(elapsed, since_report, weights, n_days, replay)
            return cls(ends, curves, 0, error)
        # Count the time in batches instead of days, and then turn it back.
        in_batches = np.searchsorted(days, [elapsed, since_report], "right") - 1
        ends, curves, error = _estimate(in_batches[0], in_batches[1], weights, len(days), replay)
        firsts, lasts = days[ends], np.append(days[1:], n_days)[ends] - 1
        steps = np.unique([0, max(days[0] - 1, 0), *firsts, *lasts])
        batches = np.searchsorted(days, steps, "right") - 1
        curves = np.array([np.interp(batches, ends, each, left=0) for each in curves])
        return cls(steps, curves, batch, error)

    @cached_property
    def mean_curve(self) -> Floats:
        """The estimate of the distribution function."""
        return self.curves.mean(axis=0).clip(_LEAST)

    @property
    def median(self) -> float:
        """The median delay, or the longest that the log can show if that is shorter."""
        return float(np.interp(0.5, self.mean_curve, self.ends))

    def completeness(self, n_days: int) -> Floats:
        """Give the share of events that is reported so far, for each of a log's last days."""
        return np.interp(np.arange(n_days)[::-1], self.ends, self.mean_curve)

    def drawn_within(self, days: Floats | Ints) -> Floats:
        """Give the share of events that are reported within some `days`, on each of the curves."""
        return np.array([np.interp(days, self.ends, curve) for curve in self.curves])

    def drawn_between(self, edges: Floats) -> Floats:
        """Give the completeness of some periods, on each of the curves.

        The `edges` of the periods are in days from the end of the log.
        """
        days = np.arange(np.floor(edges[0]), np.ceil(edges[-1]) + 1)
        areas = np.cumsum(self.drawn_within(-days), axis=1)
        return np.diff([np.interp(edges, days, each) for each in areas]) / np.diff(edges)


def _estimate(
    elapsed: Ints, since_report: Ints, weights: Floats, n_steps: int, replay: bool
) -> tuple[Ints, Floats, float]:
    rng, longest = np.random.default_rng(_SEED), max(n_steps - 1, 1)
    delays = elapsed - since_report
    ends, curves = draw_delay_curves(delays, elapsed, weights, longest, _N_CURVES, rng)
    error = excess_error(delays, elapsed, weights, longest, rng) if replay else 0.0
    return ends, curves.round(6), error  # rounding keeps a saved fit small


def days_ago(times: Floats) -> Ints:
    """Turn times in days from the end of a log into whole days before its last day."""
    return np.floor(_ROUNDING - times).astype(np.intp)


def with_unreported(
    counts: Floats, completeness: Floats, length: float, exposure: Floats | float = 1.0
) -> Floats:
    """Add the events that each period still lacks, at the recent rate and with no model.

    That rate is from as many of the last periods as add up to `length` complete ones.
    """
    recent = np.s_[-np.searchsorted(np.cumsum(completeness[::-1]), length) - 1 :]
    rate = counts[recent].sum() / ((exposure * completeness)[recent].sum() or 1)
    return counts + rate * exposure * (1 - completeness)
