"""Time the mean cumulative function beside SurPyval. Run with `make benchmark`.

Every time is processor time on one thread, from the formula to the curve with its standard errors
at every jump. SurPyval's fit includes the same variance.
"""

import time

import numpy as np
import pandas as pd
from scipy import stats
from surpyval.recurrent import NonParametricCounting

import recurreg as rr
from timing import HEADER, Fit, at_most, race, versus

#: The age, in days, at which the two programs' standard errors must agree.
AGE = 730


def fleet(n_units: int, whole_days: bool = False) -> pd.DataFrame:
    """Simulate frail units, with five rows each on average."""
    rng = np.random.default_rng(0)
    rows = rr.simulate(
        n_units,
        baseline=stats.weibull_min(1.3, scale=365),
        theta=0,
        frailty_variance=0.5,
        end=365 * rng.uniform(1.5, 4.2, n_units),
        seed=rng,
    )
    if whole_days:
        rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]])
    return rows


def ours(rows: pd.DataFrame) -> Fit:
    formula = "Recur(start, stop, event, id) ~ 1"
    return lambda: rr.MCF.from_formula(formula, rows).fit().curve().loc[:AGE, "se"].iloc[-1]


def surpyval(rows: pd.DataFrame) -> Fit:
    times, units, censored = rows["stop"].values, rows["id"].values, 1 - rows["event"].values

    def fit() -> float:
        found = NonParametricCounting.fit(times, units, censored)
        return np.sqrt(found.var[np.searchsorted(found.x, AGE, "right") - 1])

    return fit


if __name__ == "__main__":
    print(HEADER)
    for case, whole_days in {"MCF": False, "MCF, whole days": True}.items():
        rows = fleet(30_000, whole_days)
        timed = race({"ours": ours(rows), "SurPyval": surpyval(rows)}, 5, time.process_time)
        versus(case, len(rows), "SurPyval", 5, timed["ours"], timed["SurPyval"], within=1e-9)
    medium, large = fleet(20_000), fleet(200_000)
    timed = race({"medium": ours(medium), "large": ours(large)}, 3, time.process_time)
    at_most("MCF", len(large), "ten times the rows", 15, timed["large"][0], timed["medium"][0])
