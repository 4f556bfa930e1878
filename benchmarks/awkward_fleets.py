"""Simulated fleets that are hard to forecast. Nothing here uses recurreg's own simulator.

A unit's hazard is a Weibull's at its virtual age, under Kijima's model I, times its risk.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

SIZES = [1, 3, 10, 60, 400]
#: The Weibull shape and the frailty variance.
KINDS = {"steady": (1, 0), "weakly ageing": (1.3, 0), "improving": (0.7, 0), "frail": (1, 0.8)}
#: Each of these befalls a third of the fleets, whatever else does.
TRAITS = ["whole days", "holes", "late entry", "weights"]
LONGEST_RECORD, PATHS_FOR_THE_TRUTH = 1000, 20_000


@dataclass(frozen=True)
class Fleet:
    """The rows on record, and the events to come: `truth` are expected, and `actual` happen."""

    size: int
    kind: str
    traits: list[str]
    terms: str
    rows: pd.DataFrame
    horizon: float
    truth: float
    actual: int


def awkward_fleet(seed: int) -> Fleet:
    """Make a fleet. Any 20 seeds in a row have each size with each kind."""
    rng = np.random.default_rng([11, seed])
    size, kind = SIZES[seed % len(SIZES)], list(KINDS)[seed % len(KINDS)]
    traits = [trait for trait in TRAITS if rng.random() < 1 / 3]
    (shape, variance), left = KINDS[kind], rng.choice([0, 0.5, 1])
    n_events, horizon = rng.choice([2, 5, 12]), rng.choice([100.0, 300.0])
    # A unit of the mean age has had about `n_events`, whatever share of the age a repair leaves.
    scale = 0.75 * LONGEST_RECORD / n_events ** (1 - left + left / shape)
    x = rng.normal(size=size) * (size >= 10 and rng.random() < 0.5)
    end = np.ceil(rng.uniform(0.5, 1, size) * LONGEST_RECORD)
    weights = rng.integers(1, 6, size) if "weights" in traits else np.ones(size, int)

    def live(risk, age, idle, span):
        """Give each event's unit and time, and each unit's age and hazard gained at the end.

        A unit's last repair, `idle` ago, left it at `age`.
        """
        age, last, now = age.copy(), -idle, np.zeros(len(risk))
        gained, units, times = np.zeros(len(risk)), [], []
        on = np.arange(len(risk))
        while len(on):
            level = ((age[on] + now[on] - last[on]) / scale) ** shape
            reached = scale * (level + rng.exponential(size=len(on)) / risk[on]) ** (1 / shape)
            now[on] = np.minimum(last[on] + reached - age[on], span[on])
            gained[on] += ((age[on] + now[on] - last[on]) / scale) ** shape - level
            on = on[now[on] < span[on]]
            age[on] += left * (now[on] - last[on])
            last[on] = now[on]
            units.append(on)
            times.append(now[on])
        return np.concatenate(units), np.concatenate(times), age, span - last, gained

    risk, zeros = np.exp(0.4 * x), np.zeros(size)
    frailty = rng.gamma(1 / variance, variance, size) if variance else 1
    unit, time, age, idle, gained = live(risk * frailty, zeros, zeros, end)

    def to_come(copies):
        """Count the events ahead, for so many copies of each unit, given its whole past."""
        of = np.repeat(np.arange(size), copies)
        ahead = risk[of]
        if variance:
            seen = np.bincount(unit, minlength=size)
            ahead = ahead * rng.gamma(1 / variance + seen[of]) / (1 / variance + risk * gained)[of]
        return len(live(ahead, age[of], idle[of], np.full(len(of), horizon))[0])

    repeats = -(-PATHS_FOR_THE_TRUTH // weights.sum())
    truth, actual = to_come(weights * repeats) / repeats, to_come(weights)
    rows = _recorded(unit, np.ceil(time) if "whole days" in traits else time, end, traits, rng)
    rows = rows.assign(x=x[rows["id"]], weight=weights[rows["id"]], degree=left)
    return Fleet(size, kind, traits, "x" if x.any() else "1", rows, horizon, truth, actual)


def _recorded(unit, time, end, traits, rng) -> pd.DataFrame:
    """Lay out what was watched. Events before a unit's entry, or in its hole, go unrecorded."""
    rows = []
    shared = rng.uniform(0.55, 0.7) if rng.random() < 0.5 else None  # a hole at like ages for all
    for each, last in enumerate(end):
        edges = [rng.uniform(0.1, 0.5) if "late entry" in traits else 0, 1]
        if "holes" in traits:
            begins = shared or rng.uniform(0.55, 0.7)
            edges[1:1] = begins, begins + 0.2
        times = time[unit == each]
        for start, stop in np.ceil(np.reshape(edges, (-1, 2)) * last):
            cuts = [start, *times[(times > start) & (times <= stop)]]
            rows += [(each, *pair, 1) for pair in pairwise(cuts)]
            rows += [(each, cuts[-1], stop, 0)] * int(cuts[-1] < stop)
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event"])
