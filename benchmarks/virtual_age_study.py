"""The simulation design of Beutner, Bordes and Doyen (2020): the spline beside their kernel.

Run with `make studies`. Every estimator sees the same simulated fleets for its RMSE. Coverage needs
more runs to tell 95% from 93%, so the spline goes on alone for twice as many.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr

CENSORING = {"at time 5": {"end": 5}, "at 4 failures": {"max_events": 4}}
CELLS = list(product(CENSORING, [1, np.inf], [100, 400], [0.2, 0.5, 0.8]))
ESTIMATORS = {
    "spline": {},
    "kernel, 0.3": {"baseline": "kernel", "bandwidth": 0.3},
    "kernel, cross-validated": {"baseline": "kernel"},
}


def cumulative_hazard(age: np.ndarray) -> np.ndarray:
    """The integral of the paper's baseline, 0.1 (t + 0.5)^2."""
    return 0.1 * ((age + 0.5) ** 3 - 0.5**3) / 3


def one_run(cell: int, run: int, with_kernels: bool) -> dict[str, float]:
    censoring, memory, n_units, theta = CELLS[cell]
    truth = {"baseline": cumulative_hazard, "theta": theta, "memory": memory}
    rows = rr.simulate(n_units, **truth, **CENSORING[censoring], seed=[cell, run])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # boundaries, near ties
        fits = {
            name: rr.VirtualAge.from_formula(
                "Recur(start, stop, event, id) ~ 1", rows, memory=memory, **options
            ).fit()
            for name, options in ESTIMATORS.items()
            if with_kernels or name == "spline"
        }
    outcome = {name: fit.theta - theta for name, fit in fits.items()}
    for name, method in {"profile": None, "Wald": "wald"}.items():
        low, high = fits["spline"].conf_int(method=method).loc["theta"]
        outcome[name] = low <= theta <= high
    return outcome


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    n_runs = parser.parse_args().runs
    headers = ["Censoring", "Memory", "Units", "theta", *ESTIMATORS, "profile", "Wald"]
    print("| " + " | ".join(headers) + " |\n|---|" + "--:|" * (len(headers) - 1))
    n_ahead = n_covering = 0
    for cell, design in enumerate(CELLS):
        calls = (delayed(one_run)(cell, run, run < n_runs) for run in range(2 * n_runs))
        runs = pd.DataFrame(Parallel(n_jobs=-1)(calls))
        rmse = np.sqrt((runs[list(ESTIMATORS)].head(n_runs) ** 2).mean())
        coverage = (100 * runs[["profile", "Wald"]].mean()).round(1)
        n_ahead += rmse["spline"] < rmse["kernel, 0.3"]
        n_covering += 93 <= coverage["profile"] <= 97
        cells = [*map(str, design), *rmse.map("{:.4f}".format), *map(str, coverage)]
        print("| " + " | ".join(cells) + " |", flush=True)
    print(f"\nThe spline's RMSE is below that of the kernel at 0.3 in {n_ahead} of {len(CELLS)}.")
    print(f"Its default (profile) intervals cover 93% to 97% in {n_covering}.")
