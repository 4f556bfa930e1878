"""Time whole virtual-age fits beside SurPyval, and as the rows grow. Run with `make benchmark`."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from surpyval.recurrent import GeneralizedRenewal

import recurreg as rr
from timing import HEADER, Fit, at_most, race, versus

KIJIMA = {1: "i", np.inf: "ii"}
BASELINES = {
    "weibull": {"baseline": "weibull"},
    "loglinear": {"baseline": "loglinear"},
    "spline": {},
    "kernel": {"baseline": "kernel", "bandwidth": 0.1},
    "double kernel": {"baseline": "kernel", "bandwidth": 0.1, "double_kernel": True},
    "cross-validated kernel": {"baseline": "kernel"},
}


def fleet(n_rows: int, memory: float) -> pd.DataFrame:
    """Simulate units with a Weibull baseline, watched for about five rows each."""
    rng, n_units = np.random.default_rng(0), n_rows // 3
    truth = {"baseline": lambda age: age**2.5, "theta": 0.6, "memory": memory}
    rows = rr.simulate(n_units, **truth, end=rng.uniform(2, 3, n_units), seed=rng)
    assert len(rows) >= n_rows
    return rows.iloc[:n_rows].copy()


def ours(rows: pd.DataFrame, memory: float, baseline: str) -> Fit:
    def fit() -> float:
        formula, options = "Recur(start, stop, event, id) ~ 1", BASELINES[baseline]
        results = rr.VirtualAge.from_formula(formula, rows, memory=memory, **options).fit()
        assert results.bandwidth or results.bse["theta"] > 0  # a kernel's would take a bootstrap
        return results.theta

    return fit


def surpyval(rows: pd.DataFrame, memory: float) -> Fit:
    times, units, censored = rows["stop"].values, rows["id"].values, 1 - rows["event"].values
    return lambda: 1 - GeneralizedRenewal.fit(times, units, censored, kijima=KIJIMA[memory]).q


def peak_bytes(fit: Fit) -> int:
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(HEADER)
    for memory in KIJIMA:
        case, rows = f"memory {memory}", fleet(10_000, memory)
        fits = {name: ours(rows, memory, name) for name in ("weibull", "spline")}
        timed = race({**fits, "SurPyval": surpyval(rows, memory)}, rounds=21)
        versus(case, len(rows), "SurPyval", 10, timed["weibull"], timed["SurPyval"], within=1e-3)
        at_most(case, len(rows), "spline", 5, timed["spline"][0], timed["weibull"][0])
    small, large = fleet(100_000, np.inf), fleet(1_000_000, np.inf)
    for name in BASELINES:
        fits = {len(rows): ours(rows, np.inf, name) for rows in (small, large)}
        over, under = map(race(fits, rounds=1 if "kernel" in name else 5).get, reversed(fits))
        what = f"ten times the rows ({peak_bytes(fits[len(small)]) // len(small)} bytes a row)"
        at_most(name, len(large), what, 15, over[0], under[0])
