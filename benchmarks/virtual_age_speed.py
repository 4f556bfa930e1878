"""Time whole virtual-age fits beside SurPyval and EGFRR, and as the rows grow.

Run with `make benchmark`. The argument ``summary`` runs only the fits beside EGFRR, at 150,000
rows or at the numbers of rows that follow it.
"""

import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import fleets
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


def fleet_with_covariates(n_rows: int, memory: float) -> pd.DataFrame:
    """Simulate such units with ten covariates, watched for about four rows each."""
    rng, n_units, names = np.random.default_rng(0), n_rows // 3, fleets.COVARIATES
    units = pd.DataFrame(rng.normal(size=(n_units, len(names))), columns=names)
    rows = rr.simulate(
        units.assign(id=np.arange(n_units)),
        baseline=lambda age: age**2.5,
        theta=0.6,
        memory=memory,
        beta=dict(zip(names, np.linspace(-0.3, 0.3, len(names)), strict=True)),
        end=rng.uniform(1.5, 2.5, n_units),
        seed=rng,
    )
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
    from surpyval.recurrent import GeneralizedRenewal

    times, units, censored = rows["stop"].values, rows["id"].values, 1 - rows["event"].values
    return lambda: 1 - GeneralizedRenewal.fit(times, units, censored, kijima=KIJIMA[memory]).q


def peak_bytes(fit: Fit) -> int:
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside_egfrr(case: str, rows: pd.DataFrame, memory: float) -> None:
    """Time the default spline fit and its summary, beside an EGFRR fit of the same rows."""

    def spline() -> float:
        results = rr.VirtualAge.from_formula(fleets.FORMULA, rows, memory=memory).fit()
        assert "Profile-likelihood intervals: theta" in str(results.summary())
        return results.theta

    def egfrr() -> float:
        return rr.EGFRR.from_formula(fleets.FORMULA, rows).fit().params["x0"]

    timed = race({"spline": spline, "EGFRR": egfrr}, rounds=5 if len(rows) < 500_000 else 3)
    what = "spline and its summary over EGFRR"
    at_most(f"{case}, memory {memory}", len(rows), what, 15, timed["spline"][0], timed["EGFRR"][0])


def with_summaries(n_rows: int) -> None:
    continuous, whole_days = (fleets.fleet(n_rows, whole_days) for whole_days in (False, True))
    for memory in KIJIMA:
        beside_egfrr("continuous", continuous, memory)
        beside_egfrr("whole days", whole_days, memory)
        beside_egfrr("theta 0.6", fleet_with_covariates(n_rows, memory), memory)


def beside_surpyval() -> None:
    for memory in KIJIMA:
        case, rows = f"memory {memory}", fleet(10_000, memory)
        fits = {name: ours(rows, memory, name) for name in ("weibull", "spline")}
        timed = race({**fits, "SurPyval": surpyval(rows, memory)}, rounds=21)
        versus(case, len(rows), "SurPyval", 10, timed["weibull"], timed["SurPyval"], within=1e-3)
        at_most(case, len(rows), "spline", 5, timed["spline"][0], timed["weibull"][0])


def as_rows_grow() -> None:
    small, large = fleet(100_000, np.inf), fleet(1_000_000, np.inf)
    for name in BASELINES:
        fits = {len(rows): ours(rows, np.inf, name) for rows in (small, large)}
        over, under = map(race(fits, rounds=1 if "kernel" in name else 5).get, reversed(fits))
        what = f"ten times the rows ({peak_bytes(fits[len(small)]) // len(small)} bytes a row)"
        at_most(name, len(large), what, 15, over[0], under[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(HEADER)
    for size in sys.argv[2:] or [150_000]:
        with_summaries(int(size))
    if "summary" not in sys.argv:
        beside_surpyval()
        as_rows_grow()
