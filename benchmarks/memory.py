"""Fit 10,000,000 rows and report the peak of extra memory, as a multiple of the design matrix."""

import time
import tracemalloc

import recurreg as rr
from fleets import COVARIATES, FORMULA, fleet

N_ROWS = 10_000_000
COLUMN_BYTES = N_ROWS * 8

if __name__ == "__main__":
    print("| Times | Covariance | Seconds | Peak GB | Over the design | Over the covariates |")
    print("|---|---|--:|--:|--:|--:|")
    for whole_days in (False, True):
        rows = fleet(N_ROWS, whole_days)
        for cov_type in ("nonrobust", "cluster"):
            tracemalloc.start()  # NumPy reports its arrays to it
            started = time.perf_counter()
            assert rr.EGFRR.from_formula(FORMULA, rows).fit(cov_type).converged
            seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            widths = (len(COVARIATES) + 1, len(COVARIATES))  # the design also holds a(j)
            ratios = " | ".join(f"{peak / COLUMN_BYTES / width:.2f}" for width in widths)
            times = "whole days" if whole_days else "continuous"
            print(f"| {times} | {cov_type} | {seconds:.1f} | {peak / 1e9:.2f} | {ratios} |")
