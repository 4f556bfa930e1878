"""How often 95% prediction intervals hold a fleet's events to come. Run with `make studies`.

Each fleet is simulated past its freeze. The model is fitted to what came before, and its forecast
is set against what came after.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import recurreg as rr

HORIZON, N_SIM = 1.0, 199
MODELS = {
    "EGFRR": (rr.EGFRR, {}, {"gamma": 0.1}),
    "EGFRR with frailty": (
        rr.EGFRR,
        {"frailty": "gamma"},
        {"gamma": -0.1, "frailty_variance": 0.5},
    ),
    "Virtual age, spline": (rr.VirtualAge, {"memory": np.inf}, {"theta": 0.5, "memory": np.inf}),
    "Virtual age, Weibull": (rr.VirtualAge, {"baseline": "weibull"}, {"theta": 0.5}),
}
CELLS = list(product(MODELS, [200, 2_000]))


def one_run(cell: int, run: int) -> dict[str, float]:
    name, n_units = CELLS[cell]
    (model, options, truth), rng = MODELS[name], np.random.default_rng([cell, run])
    units = {"x": rng.normal(size=n_units), "freeze": rng.uniform(0.2, 3, n_units)}
    baseline, end = stats.weibull_min(2, scale=1.3), units["freeze"] + HORIZON
    rows = rr.simulate(units, baseline=baseline, beta={"x": 0.3}, end=end, seed=rng, **truth)
    is_later = rows["stop"] > rows["freeze"]
    actual = rows["event"][is_later].sum()
    known = rows.assign(
        stop=rows["stop"].clip(upper=rows["freeze"]), event=rows["event"] * ~is_later
    )
    outcome = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # old ages, boundaries
        formula = "Recur(start, stop, event, id) ~ x"
        fit = model.from_formula(formula, known.query("start < stop"), **options).fit()
        for label, plug_in in {"Covered": False, "Plug-in": True}.items():
            estimate, low, high = fit.forecast(
                HORIZON, seed=rng, n_sim=N_SIM, plug_in=plug_in
            ).total
            outcome[label] = low <= actual <= high
            outcome.setdefault("Bias", estimate / actual - 1)
    return outcome


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    n_runs = parser.parse_args().runs
    print("| Model | Units | Covered, % | Plug-in, % | Bias, % |\n|---|--:|--:|--:|--:|")
    for cell, (name, n_units) in enumerate(CELLS):
        runs = pd.DataFrame(Parallel(-1)(delayed(one_run)(cell, run) for run in range(n_runs)))
        figures = (100 * runs[["Covered", "Plug-in", "Bias"]].mean()).map("{:.1f}".format)
        print("| " + " | ".join([name, f"{n_units:,}", *figures]) + " |", flush=True)
