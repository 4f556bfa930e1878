"""The time of tt(), a frailty for each site and the concordance, beside a plain fit.

Run with `python benchmarks/extensions_speed.py`, followed by any numbers of units.
"""

import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import recurreg as rr

LEFT = "Recur(start, stop, event, id) ~ x + treated"


def measure(n_units: int) -> None:
    rng = np.random.default_rng(0)
    site = rng.integers(100, size=n_units)
    units = {"x": rng.normal(size=n_units), "treated": np.arange(n_units) % 2, "site": site}
    units["luck"] = np.log(rng.gamma(4, 0.25, 100))[site]
    beta, ends = {"x": 0.3, "treated": -0.5, "luck": 1}, rng.uniform(2, 4, n_units)
    rows = rr.simulate(units, baseline=lambda t: t**1.2, theta=0, beta=beta, end=ends, seed=rng)

    def fit(terms="", **options):
        return rr.AndersenGill.from_formula(LEFT + terms, rows, **options).fit()

    tasks = {
        "plain fit": fit,
        "tt() of a category": lambda: fit(" + tt(treated, np.log)"),
        "tt() of a number": lambda: fit(" + tt(x, np.log)"),
        "frailty_by, 100 sites": lambda: fit(frailty_by="site"),
        "concordance": fit().concordance,
    }
    print(f"{len(rows):,} rows, {rows['event'].sum():,} events")
    for name, task in tasks.items():
        tracemalloc.start()
        began = time.process_time()
        task()
        seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {name:24}{seconds:8.2f} s{peak / 1e6:8.0f} MB", flush=True)


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or [2_500, 25_000]):
        with threadpool_limits(1):  # BLAS's other threads would count as they wait
            measure(size)
