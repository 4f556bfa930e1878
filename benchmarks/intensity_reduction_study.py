"""The coverage of IntensityReduction's 95% intervals, for its parameters and for its forecasts.

Run with `make studies`. The fleets are drawn by thinning a Poisson process, with none of
recurreg's own code. A covariate multiplies the intensity by exp(BETA) in half the units.
"""

import argparse
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr
from awkward_fleets import awkward_fleet

BETA, END, HORIZON, N_SIM = 0.5, 1.0, 0.25, 199


@dataclass(frozen=True)
class Fleet:
    """The truth, and how the units are watched."""

    n_units: int = 60
    rho: float = 0.6
    shape: float = 2.5
    scale: float = 0.5
    memory: float = 1
    step: float = 0.0
    """Times are rounded up to a multiple of this."""
    unseen: tuple[float, float] = (0.0, 0.0)
    """The ages at which every third unit is not watched. Its repairs there are not on record."""


FLEETS = {
    "ordinary": Fleet(),
    "memory 3": Fleet(memory=3),
    "infinite memory": Fleet(memory=np.inf),
    "one unit": Fleet(n_units=1, scale=0.15),
    "rho 0": Fleet(rho=0),
    "rho 0.95": Fleet(rho=0.95),
    "constant rate": Fleet(rho=0, shape=1, scale=0.3),
    "falling rate": Fleet(rho=0, shape=0.7, scale=0.2),
    "ties": Fleet(step=1 / 200),
    "late entry": Fleet(unseen=(0, 0.5)),
    "holes": Fleet(unseen=(0.5, 0.7)),
}


def failures(fleet: Fleet, risk: float, rng) -> np.ndarray:
    """Draw one unit's failure times. Those of minimal repair are kept with the right chance."""
    most = risk * ((END + HORIZON) / fleet.scale) ** fleet.shape
    times = np.sort(rng.random(rng.poisson(most))) ** (1 / fleet.shape) * (END + HORIZON)
    kept, reduction = [], 0.0
    for time, chance in zip(times, rng.random(len(times)), strict=True):
        if chance < 1 - reduction / time ** (fleet.shape - 1):
            kept.append(time)
            latest = kept[::-1][: int(min(fleet.memory, len(kept)))]
            terms = ((1 - fleet.rho) ** i * t ** (fleet.shape - 1) for i, t in enumerate(latest))
            reduction = fleet.rho * sum(terms)
    return np.array(kept)


def draw(fleet: Fleet, rng) -> tuple[pd.DataFrame, int]:
    """Give the rows on record, and the number of failures over the horizon that follows."""
    rows, to_come = [], 0
    for unit in range(fleet.n_units):
        times = failures(fleet, np.exp(BETA * (unit % 2)), rng)
        times = np.ceil(times / fleet.step) * fleet.step if fleet.step else times
        to_come += int((times > END).sum())
        low, high = fleet.unseen if unit % 3 == 0 else (0, 0)
        for start, stop in [(0, low), (high, END)]:
            cuts = [start, *times[(times > start) & (times <= stop)]]
            rows += [(unit, a, b, 1) for a, b in itertools.pairwise(cuts)]
            rows += [(unit, cuts[-1], stop, 0)] * int(cuts[-1] < stop)
    rows = pd.DataFrame(rows, columns=["id", "start", "stop", "event"])
    return rows.assign(x=rows["id"] % 2), to_come


def one_run(name: str, run: int, with_forecast: bool) -> dict[str, float]:
    fleet = FLEETS[name]
    rows, actual = draw(fleet, np.random.default_rng([list(FLEETS).index(name), run]))
    formula = f"Recur(start, stop, event, id) ~ {'x' if fleet.n_units > 1 else 1}"
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = rr.IntensityReduction.from_formula(formula, rows, memory=fleet.memory).fit()
        ends = fit.conf_int()
        truths = {"rho": fleet.rho, "x": BETA, "shape": fleet.shape, "scale": fleet.scale}
        found = {x: ends.at[x, 0] <= truths[x] <= ends.at[x, 1] for x in ends.index}
        found |= {"error": fit.rho - fleet.rho, "failed": not fit.converged}
        if with_forecast and fit.converged:
            estimate, low, high = fit.forecast(HORIZON, seed=run, n_sim=N_SIM).total
            found |= {"forecast": low <= actual <= high, "estimate": estimate, "actual": actual}
    return found


def awkward_run(seed: int) -> dict[str, float]:
    """Forecast one of the fleets of awkward_study.py, for most of which the model is wrong."""
    fleet = awkward_fleet(seed)
    formula = f"Recur(start, stop, event, id) ~ {fleet.terms}"
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            fit = rr.IntensityReduction.from_formula(formula, fleet.rows, weights="weight").fit()
        except rr.RecurregError:
            return {"fit refused": True}
        try:
            estimate, low, high = fit.forecast(fleet.horizon, seed=seed, n_sim=N_SIM).total
        except rr.RecurregError:
            return {"fit refused": False, "forecast refused": True}
    return {
        "fit refused": False,
        "forecast refused": False,
        "outside its own interval": not low <= estimate <= high,
        "over 2.5 times the truth": estimate > 2.5 * fleet.truth,
        "under 1/2.5 of it": estimate < fleet.truth / 2.5,
        "covered": low <= fleet.actual <= high,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--forecasts", type=int, default=150, help="how many of the runs forecast")
    parser.add_argument("--fleets", nargs="*", choices=FLEETS, default=list(FLEETS))
    parser.add_argument("--awkward", type=int, default=100, help="how many awkward fleets")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    print(
        "| Fleet | Bias of rho | rho | covariate | shape | scale | forecast | Forecast over actual "
        f"| Not converged |\n|---|{'--:|' * 8}"
    )
    for name in given.fleets:
        calls = (delayed(one_run)(name, run, run < given.forecasts) for run in range(given.runs))
        runs = pd.DataFrame(Parallel(given.jobs)(calls)).astype(float)
        means = runs.mean().reindex([*runs, *{"x", "forecast", "estimate", "actual"} - set(runs)])
        shares = [f"{100 * means[x]:.1f}" for x in ["rho", "x", "shape", "scale", "forecast"]]
        cells = [f"{means['error']:.3f}", *shares, f"{means['estimate'] / means['actual']:.3f}"]
        line = " | ".join([name, *cells, f"{runs['failed'].sum():.0f}"])
        print(f"| {line} |".replace("nan", "-"), flush=True)
    if given.awkward:
        runs = Parallel(given.jobs)(delayed(awkward_run)(seed) for seed in range(given.awkward))
        print(
            "\nAwkward fleets, %:",
            (100 * pd.DataFrame(runs).astype(float).mean()).round(1),
            sep="\n",
        )
