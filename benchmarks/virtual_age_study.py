"""The repair effect under the default spline, beside the kernel of Beutner, Bordes and Doyen.

Run with `make studies`. The first cells are the design of their 2020 paper. The rest have hazards
that are infinite at age 0. Every estimator sees the same simulated fleets for its RMSE. Coverage
needs more runs to tell 95% from 93%, so the spline goes on alone for twice as many.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr

#: Cumulative hazards. The paper's is the integral of 0.1 (t + 0.5)^2.
BASELINES = {
    "paper's": lambda age: 0.1 * ((age + 0.5) ** 3 - 0.5**3) / 3,
    "shape 0.5": lambda age: 2 * age**0.5,
    "shape 0.7": lambda age: 1.3 * age**0.7,
    "bathtub": lambda age: 0.7 * age**0.5 + (age / 2.5) ** 4,
}
CENSORING = {"at time 5": {"end": 5}, "at 4 failures": {"max_events": 4}}
CELLS = [
    *product(["paper's"], CENSORING, [1, np.inf], [100, 400], [0.2, 0.5, 0.8]),
    *product(list(BASELINES)[1:], ["at time 5"], [1, np.inf], [100, 400], [0.3, 0.7]),
]
RIVALS = {
    "kernel, 0.3": {"baseline": "kernel", "bandwidth": 0.3},
    "kernel, cross-validated": {"baseline": "kernel"},
    "Weibull": {"baseline": "weibull"},
}


def one_run(cell: int, run: int, rivals: list[str]) -> dict[str, float]:
    baseline, censoring, memory, n_units, theta = CELLS[cell]
    truth = {"baseline": BASELINES[baseline], "theta": theta, "memory": memory}
    rows = rr.simulate(n_units, **truth, **CENSORING[censoring], seed=[cell, run])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # boundaries, near ties
        fits = {
            name: rr.VirtualAge.from_formula(
                "Recur(start, stop, event, id) ~ 1", rows, memory=memory, **RIVALS.get(name, {})
            ).fit()
            for name in ["spline", *rivals]
        }
    low, high = fits["spline"].conf_int().loc["theta"]
    errors = {name: fit.theta - theta for name, fit in fits.items()}
    return {**errors, "covered": low <= theta <= high}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)))
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS)[:1])
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    headers = ["Baseline", "Censoring", "Memory", "Units", "theta", "Bias", "spline"]
    headers += [*given.rivals, "Coverage"]
    print("| " + " | ".join(headers) + " |\n|---|---|" + "--:|" * (len(headers) - 2))
    n_ahead = n_covering = 0
    for cell in given.cells:
        calls = (
            delayed(one_run)(cell, run, given.rivals * (run < given.runs))
            for run in range(2 * given.runs)
        )
        runs = pd.DataFrame(Parallel(given.jobs)(calls))
        rmse = np.sqrt((runs[["spline", *given.rivals]].head(given.runs) ** 2).mean())
        coverage = round(100 * runs["covered"].mean(), 1)
        n_ahead += rmse.drop("Weibull", errors="ignore").idxmin() == "spline"
        n_covering += coverage >= 92
        figures = [f"{runs['spline'].mean():+.3f}", *rmse.map("{:.4f}".format), str(coverage)]
        print("| " + " | ".join([*map(str, CELLS[cell]), *figures]) + " |", flush=True)
    print(
        f"\nThe spline has a lower RMSE than the kernel in {n_ahead} of {len(given.cells)} cells."
    )
    print(f"Its default intervals cover at least 92% in {n_covering}.")
