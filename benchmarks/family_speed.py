"""Time gamma frailty beside R, and as the fleet grows. Run with `make benchmark`.

With the argument `peer`, it makes only the comparison with R.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import recurreg as rr
from timing import HEADER, Fit, at_most, race, time_in_r, versus


def fleet(n_units: int) -> pd.DataFrame:
    """Simulate frail units, with five rows each on average."""
    rng = np.random.default_rng(0)
    return rr.simulate(
        pd.DataFrame(rng.normal(size=(n_units, 3)), columns=["x1", "x2", "x3"]),
        baseline=stats.weibull_min(1.3),
        theta=0,
        beta={"x1": 0.3, "x2": -0.2},
        frailty_variance=0.5,
        end=rng.uniform(1.5, 4, n_units),
        seed=rng,
    )


def frailty(rows: pd.DataFrame) -> Fit:
    formula = "Recur(start, stop, event, id) ~ x1 + x2 + x3"
    return lambda: rr.AndersenGill.from_formula(formula, rows, frailty="gamma").fit().params["x1"]


def beside_r(rows: pd.DataFrame) -> None:
    formula = "Surv(start, stop, event) ~ x1 + x2 + x3 + frailty(id)"
    call = f"coef(coxph({formula}, rows, ties = 'breslow', timefix = FALSE))[[1]]"
    theirs, mine = time_in_r(rows, call), race({0: frailty(rows)}, 31)[0]
    versus("frailty", len(rows), "R coxph", 200, mine, theirs, within=1e-3)


def as_units_grow(medium: pd.DataFrame, large: pd.DataFrame) -> None:
    timed = race({"medium": frailty(medium), "large": frailty(large)}, 3)
    at_most("frailty", len(large), "ten times the rows", 15, timed["large"][0], timed["medium"][0])


if __name__ == "__main__":
    print(HEADER)
    beside_r(fleet(2_000))
    if "peer" not in sys.argv:
        as_units_grow(fleet(20_000), fleet(200_000))
