"""Time fits with a factor of 200 levels, formula to results, over the fit with 10 covariates.

Run with `make benchmark`. The fleets are simulated, and the factor is each unit's dealer.
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import recurreg as rr
from fleets import FORMULA, fleet
from timing import HEADER, Fit, at_most, race

N_ROWS, N_LEVELS, TARGET = 150_000, 200, 8
FORMULAS = {
    "10 covariates": FORMULA,
    "the factor alone": "Recur(start, stop, event, id) ~ dealer",
    "the factor and 10 covariates": f"{FORMULA} + dealer",
}


def with_dealers(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each unit a dealer, named in text. It follows x9, so that the dealers' rates differ."""
    rng, units = np.random.default_rng(1), rows.groupby("id")["x9"].first()
    ranks = (units + rng.normal(size=len(units))).rank(pct=True)
    shares = np.cumsum(rng.uniform(0.2, 1.8, N_LEVELS))  # and so do their sizes
    numbers = pd.Series(np.searchsorted(shares / shares[-1], ranks), units.index)
    return rows.assign(dealer=rows["id"].map(numbers.map("dealer {:03}".format)))


def fitting(model: type, formula: str, rows: pd.DataFrame, ties: str) -> Fit:
    return lambda: model.from_formula(formula, rows, ties=ties).fit().llf


def peak_megabytes(rows: pd.DataFrame) -> float:
    tracemalloc.start()
    rr.EGFRR.from_formula(FORMULAS["the factor and 10 covariates"], rows).fit().summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--ties", choices=["breslow", "efron"], default="breslow")
    parser.add_argument("--cpu", action="store_true", help="measure CPU time, not elapsed time")
    options = parser.parse_args()
    clock, peaks = time.process_time if options.cpu else time.perf_counter, {}
    print(HEADER)
    for times in ("continuous", "whole days"):
        rows = with_dealers(fleet(N_ROWS, whole_days=times == "whole days"))
        for model in (rr.EGFRR, rr.AndersenGill):
            fits: dict[object, Fit] = {
                name: fitting(model, formula, rows, options.ties)
                for name, formula in FORMULAS.items()
            }
            timed = race(fits, options.rounds, clock)
            plain = timed.pop("10 covariates")[0]
            for name, (seconds, _) in timed.items():
                at_most(f"{model.__name__}, {times}", N_ROWS, str(name), TARGET, seconds, plain)
        peaks[times] = peak_megabytes(rows)
    print(f"\nDense dummies would take {8e-6 * N_ROWS * (N_LEVELS - 1):.0f} MB.")
    for times, peak in peaks.items():
        print(f"An EGFRR fit with the factor, 10 covariates and a summary, {times}: {peak:.0f} MB.")
