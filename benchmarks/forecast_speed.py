"""Time forecasts beside SurPyval's, and weigh a large one. Run with `make benchmark`."""

import time
import tracemalloc
import warnings

import numpy as np
import surpyval
from surpyval.recurrent import GeneralizedRenewal

import recurreg as rr
from timing import HEADER, Fit, race, report, versus
from virtual_age_speed import KIJIMA, fleet

HORIZON, N_SIM = 1.0, 1000
ROUNDS = {1_000: 21, 10_000: 21, 100_000: 3}  # by rows; SurPyval needs 8 GB for the last


def fitted(rows, memory):
    formula = "Recur(start, stop, event, id) ~ 1"
    return rr.VirtualAge.from_formula(formula, rows, memory=memory, baseline="weibull").fit()


def beside_surpyval(n_rows: int, memory: float) -> None:
    rows = fleet(n_rows, memory)
    columns = rows["stop"].values, rows["id"].values, 1 - rows["event"].values
    ours, theirs = fitted(rows, memory), GeneralizedRenewal.fit(*columns, kijima=KIJIMA[memory])

    # As logarithms, so that the forecasts must agree to 1%.
    def our(**options) -> Fit:
        return lambda: np.log(ours.forecast(HORIZON, seed=0, n_sim=N_SIM, **options).total.iloc[0])

    def their() -> float:
        forecast = surpyval.forecast(theirs, horizon=HORIZON, items=N_SIM, random_state=0)
        return np.log(forecast.expected[-1])

    forecasts = {"default": our(), "plug-in": our(plug_in=True), "2 threads": our(n_jobs=2)}
    forecasts["default"]()  # a process loads the compiled code once
    timed = race({**forecasts, "theirs": their}, rounds=ROUNDS[n_rows])
    for name in forecasts:
        case = f"memory {memory}, {ours.n_units:,} units, {name}"
        versus(case, n_rows, "SurPyval", 10, timed[name], timed["theirs"], within=0.01)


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
        for n_rows in ROUNDS:
            beside_surpyval(n_rows, memory)
    peak_memory(100_000)
