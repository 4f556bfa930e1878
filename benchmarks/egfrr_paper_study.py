"""Section 4 of Wang, Chen and Ye (2022), with coverage added. Run with `make studies`."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import recurreg as rr

RUNS, N_EVENTS = 2_000, 5
BASELINES = {"t^2": stats.weibull_min(2), "sqrt(t/3)": stats.weibull_min(0.5, scale=3)}
BETA = {"x1": 0.5, "x2": -1, "x3": 0.1}
CELLS = list(product(["failure", "time", "covariates"], BASELINES, [0.1, 0.5, 1], [20, 50, 100]))


def earlier_estimate(rows: pd.DataFrame) -> float:
    """Equation 20, of Dauxois and others, from the complete gaps alone.

    Equation 18 prints its limits as extremes over systems. Over event numbers, as here, they are
    the ages at which every logarithm in equation 20 is finite.
    """
    failures = rows[rows["event"] == 1]
    gaps = (failures["stop"] - failures["start"]).to_numpy()
    number = np.arange(len(gaps)) - np.searchsorted(failures["id"], failures["id"])
    samples = [np.sort(gaps[number == j]) for j in range(number.max() + 1)]
    low = max(each[0] for each in samples)
    ages = np.linspace(low, max(min(each[-1] for each in samples), low + 0.1), 200)
    logs = [
        np.log(np.cumsum(1 / np.arange(len(each), 0, -1))[np.searchsorted(each, ages, "right") - 1])
        for each in samples
    ]
    exponent = np.arange(len(samples))
    return exponent @ (np.mean(logs, axis=1) - logs[0].mean()) / (exponent @ exponent)


def one_run(cell: int, run: int) -> dict[str, float]:
    scenario, name, gamma, n_units = CELLS[cell]
    rng, beta = np.random.default_rng([cell, run]), BETA if scenario == "covariates" else {}
    units = {
        "x1": rng.normal(size=n_units),
        "x2": rng.exponential(size=n_units),
        "x3": rng.random(n_units),
    }
    end = rng.exponential(5, n_units) if scenario == "time" else None
    truth = {"baseline": BASELINES[name], "gamma": gamma, "beta": beta}
    rows = rr.simulate(units, **truth, end=end, max_events=N_EVENTS, seed=rng)
    endog = rr.Recur(*(rows[each].to_numpy() for each in ["start", "stop", "event", "id"]))
    fit = rr.EGFRR(endog, rows[list(beta)].to_numpy()).fit()
    errors, age = fit.params.to_numpy() - [gamma, *beta.values()], BASELINES[name].median()
    is_covered = np.abs(errors) <= stats.norm.isf(0.025) * fit.bse.to_numpy()
    _, _, low, high = fit.baseline_cumulative_hazard(age).iloc[0]
    return {
        "gamma": errors[0],
        "earlier": np.nan if beta else earlier_estimate(rows) - gamma,
        "beta": np.sqrt(np.mean(errors[1:] ** 2)) if beta else np.nan,
        "covers gamma": is_covered[0],
        "covers beta": is_covered[1:].mean() if beta else np.nan,
        "covers baseline": np.nan if np.isnan(low) else low <= np.log(2) <= high,
    }


def one_cell(cell: int) -> pd.Series:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        runs = pd.DataFrame([one_run(cell, run) for run in range(RUNS)], dtype=float)
    errors = runs[["gamma", "earlier", "beta"]]
    figures = [
        errors.mean()[:2].add_prefix("bias "),
        ((errors**2).mean() ** 0.5).add_prefix("RMSE "),
    ]
    return pd.concat([*figures, 100 * runs.filter(like="covers").mean()])


if __name__ == "__main__":
    index = pd.MultiIndex.from_tuples(CELLS, names=["scenario", "baseline", "gamma", "units"])
    table = pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(one_cell), range(len(CELLS)))), index)
    print(table.round(3).to_string(na_rep=""))
    print("\nOver the three values of gamma:")
    print(
        table.groupby(["scenario", "baseline", "units"], sort=False)
        .mean()
        .round(3)
        .to_string(na_rep="")
    )
