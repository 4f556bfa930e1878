"""Simulated fleets of a given number of rows, for the speed benchmarks."""

import numpy as np
import pandas as pd
from scipy import stats

import recurreg as rr

COVARIATES = [f"x{number}" for number in range(10)]
TERMS = " + ".join(COVARIATES)
FORMULA = f"Recur(start, stop, event, id) ~ {TERMS}"


def fleet(n_rows: int, whole_days: bool, time_varying: bool = False) -> pd.DataFrame:
    """Simulate units watched for one to three years: about 3.3 gaps each, 70% ending in events."""
    rng = np.random.default_rng(0)
    n_units = n_rows // 3
    units = pd.DataFrame(rng.normal(size=(n_units, len(COVARIATES))), columns=COVARIATES)
    units["id"] = np.arange(n_units)
    if time_varying:  # x0 is drawn afresh once, in the first year
        changed = units.assign(start=rng.uniform(1, 365, n_units), x0=rng.normal(size=n_units))
        units = pd.concat([units.assign(start=0.0), changed], ignore_index=True)
    rows = rr.simulate(
        units,
        baseline=stats.weibull_min(1.3, scale=400),
        gamma=0.1,
        beta=dict(zip(COVARIATES, np.linspace(-0.3, 0.3, len(COVARIATES)), strict=True)),
        end=rng.uniform(365, 1095, n_units),
        max_events=8,
        seed=rng,
    )
    if whole_days:
        rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]])
        rows = rows[rows["stop"] > rows["start"]]  # the peers have no same-day events
    assert len(rows) >= n_rows
    return rows.iloc[:n_rows].reset_index(drop=True).copy()


def on_the_gap_scale(rows: pd.DataFrame) -> pd.DataFrame:
    """Add what a Cox program needs to fit the same model: a(j), ages, and a number for each gap."""
    by_unit = rows["id"]
    repairs = rows["event"].groupby(by_unit).cumsum() - rows["event"]
    origin = rows["start"].groupby([by_unit, repairs]).transform("min")
    return rows.assign(
        a=repairs,
        age_start=rows["start"] - origin,
        age_stop=rows["stop"] - origin,
        gap=rows.groupby([by_unit, repairs]).ngroup(),
    )
