"""Time forecasts beside SurPyval's, and weigh a large one. Run with `make benchmark`."""

import time
import tracemalloc
import warnings

import numpy as np
import surpyval
from surpyval.recurrent import GeneralizedRenewal

import recurreg as rr
from timing import HEADER, race, report, versus
from virtual_age_speed import KIJIMA, fleet

HORIZON, N_SIM = 1.0, 1000


def fitted(rows, memory):
    formula = "Recur(start, stop, event, id) ~ 1"
    return rr.VirtualAge.from_formula(formula, rows, memory=memory, baseline="weibull").fit()


def beside_surpyval(n_rows: int, memory: float) -> None:
    rows = fleet(n_rows, memory)
    columns = rows["stop"].values, rows["id"].values, 1 - rows["event"].values
    ours, theirs = fitted(rows, memory), GeneralizedRenewal.fit(*columns, kijima=KIJIMA[memory])
    options = {"horizon": HORIZON, "items": N_SIM, "random_state": 0}
    forecasts = {  # as logarithms, so that they must agree to 1%
        "ours": lambda: np.log(ours.forecast(HORIZON, seed=0, n_sim=N_SIM).total["estimate"]),
        "theirs": lambda: np.log(surpyval.forecast(theirs, **options).expected[-1]),
    }
    timed, case = race(forecasts, rounds=3), f"memory {memory}, {ours.n_units:,} units"
    versus(case, n_rows, "SurPyval", 10, timed["ours"], timed["theirs"], within=0.01)


def peak_memory(n_units: int) -> None:
    rows = fleet(6 * n_units, 1)
    rows = rows[rows["id"] <= n_units]
    fit = fitted(rows, 1)
    assert fit.n_units == n_units
    tracemalloc.start()
    started = time.perf_counter()
    fit.forecast(HORIZON, seed=0, n_sim=N_SIM)
    seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1] / 1e9
    case = f"{n_units:,} units, {N_SIM:,} simulations"
    report(case, len(rows), "peak GB", f"{seconds:.1f}", f"{peak:.2f}", "under 2", peak < 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(HEADER)
    for memory in KIJIMA:
        for n_rows in (1_000, 10_000):
            beside_surpyval(n_rows, memory)
    peak_memory(100_000)
