"""Time gamma frailty beside R, and the MCF beside SurPyval. Run with `make benchmark`."""

import numpy as np
import pandas as pd
from scipy import stats
from surpyval.recurrent import NonParametricCounting

import recurreg as rr
from timing import HEADER, Fit, at_most, race, time_in_r, versus

LEFT = "Recur(start, stop, event, id)"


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
    formula = f"{LEFT} ~ x1 + x2 + x3"
    return lambda: rr.AndersenGill.from_formula(formula, rows, frailty="gamma").fit().params["x1"]


def mcf(rows: pd.DataFrame) -> Fit:
    return lambda: (
        rr.MCF.from_formula(f"{LEFT} ~ 1", rows).fit().curve().loc[:2, "estimate"].iloc[-1]
    )


def surpyval(rows: pd.DataFrame) -> Fit:
    times, units, censored = rows["stop"].values, rows["id"].values, 1 - rows["event"].values
    return lambda: NonParametricCounting.fit(times, units, censored).mcf(2).item()


if __name__ == "__main__":
    print(HEADER)
    small, medium, large = fleet(2_000), fleet(20_000), fleet(200_000)
    formula = "Surv(start, stop, event) ~ x1 + x2 + x3 + frailty(id)"
    theirs = time_in_r(
        small, f"coef(coxph({formula}, rows, ties = 'breslow', timefix = FALSE))[[1]]"
    )
    versus(
        "frailty", len(small), "R coxph", 50, race({0: frailty(small)}, 15)[0], theirs, within=1e-3
    )
    timed = race({"ours": mcf(small), "SurPyval": surpyval(small)}, 3)
    versus("MCF", len(small), "SurPyval", 1, timed["ours"], timed["SurPyval"])
    for case, fit in {"frailty": frailty, "MCF": mcf}.items():
        timed = race({"medium": fit(medium), "large": fit(large)}, 3)
        at_most(case, len(large), "ten times the rows", 15, timed["large"][0], timed["medium"][0])
