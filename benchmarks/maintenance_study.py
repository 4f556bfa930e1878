"""How often a plan says that maintenance pays, where units age and where they do not.

Run with `make studies`. A failure costs five preventive actions, so it pays if the shape is 2.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import recurreg as rr

#: The Weibull shape, and the share of the runs. Telling 5% from 10% takes more than 100% from 90%.
SHAPES = {1.0: 1, 2.0: 0.2}


def pays(shape: float, baseline: str, run: int) -> bool:
    rng = np.random.default_rng(run)
    truth = {"baseline": lambda age: age**shape, "theta": 0.5}
    rows = rr.simulate(60, **truth, end=rng.uniform(1, 3, 60), seed=rng)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = rr.VirtualAge.from_formula(
            "Recur(start, stop, event, id) ~ 1", rows, baseline=baseline
        )
        return model.fit().plan_maintenance(5000, 1000, seed=rng).pays


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    print("| Shape | Baseline | Fleets | Plans that pay |\n|--:|---|--:|--:|")
    for shape, share in SHAPES.items():
        for baseline in ("spline", "weibull"):
            calls = (delayed(pays)(shape, baseline, run) for run in range(int(share * given.runs)))
            found = Parallel(given.jobs)(calls)
            print(f"| {shape:g} | {baseline} | {len(found)} | {sum(found)} |", flush=True)
