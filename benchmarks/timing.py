"""Timing fits beside each other, and printing their ratios as a table."""

import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

Fit = Callable[[], float]  # makes a fit and returns one estimate, on which rivals must agree
HEADER = "| Case | Rows | Compared | Seconds | Ratio | Target | |\n|---|--:|---|--:|--:|---|---|"


def race(
    fits: dict[object, Fit], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> dict[object, tuple[float, float]]:
    """Give each fit's median time and its estimate.

    The fits take turns, to share the machine's moods, and in a changing order, since each
    inherits the caches and free memory that the last one left. Processor time is taken with one
    BLAS thread, since the others would count as they wait.
    """
    seconds: dict[object, list[float]] = {name: [] for name in fits}
    estimates = {}
    with threadpool_limits(1 if clock is time.process_time else None):
        for turn in range(rounds):
            for name, fit in random.Random(turn).sample(list(fits.items()), len(fits)):
                started = clock()
                estimates[name] = fit()
                seconds[name].append(clock() - started)
    return {name: (statistics.median(seconds[name]), estimates[name]) for name in fits}


def time_in_r(
    rows: pd.DataFrame, call: str, rounds: int = 3, clock: str = "elapsed"
) -> tuple[float, float]:
    """Do the same for an R expression, which fits `rows` and gives an estimate.

    The `clock` is "elapsed" or "cpu".
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        rows.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("timing.R"), path, call, str(rounds), clock]
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=900)
    seconds, estimate = map(float, output.stdout.split())
    return seconds, estimate


def report(
    case: str, n_rows: int, what: str, times: str, ratio: str, target: str, met: bool
) -> None:
    cells = [case, f"{n_rows:,}", what, times, ratio, target, "met" if met else "MISSED"]
    print("| " + " | ".join(cells) + " |", flush=True)


def versus(
    case: str, n_rows: int, peer: str, target: int, mine: tuple, theirs: tuple, within: float = 1e-5
) -> None:
    assert abs(mine[1] - theirs[1]) < within, f"{peer} fitted another model: {mine} and {theirs}"
    ratio, times = theirs[0] / mine[0], f"{theirs[0]:.3f} / {mine[0]:.3f}"
    report(case, n_rows, peer, times, f"{ratio:.1f}", f"at least {target}", ratio >= target)


def at_most(case: str, n_rows: int, what: str, target: float, over: float, under: float) -> None:
    ratio, times = over / under, f"{over:.3f} / {under:.3f}"
    report(case, n_rows, what, times, f"{ratio:.2f}", f"at most {target}", ratio <= target)
