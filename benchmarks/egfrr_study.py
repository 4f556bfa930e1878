"""How often EGFRR's 95% intervals cover the truth, in simulated fleets. Run with `make studies`."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import recurreg as rr

RUNS = 2_000
TRUTH = pd.Series({"gamma": 0.4, "load": 0.5})
BASELINE = stats.weibull_min(1.5)
AGE, LATER_GAP = 0.7, {"load": 0.5, "event_number": 3}
CENSORING = {"at time 2.5": {"end": 2.5, "max_events": 5}, "at 3 events": {"max_events": 3}}


def covers(interval: pd.DataFrame, truth: float | pd.Series) -> pd.Series:
    return (interval["lower"] <= truth) & (truth <= interval["upper"])


def one_run(n_units: int, censoring: str, run: int) -> dict[str, bool]:
    rng = np.random.default_rng([n_units, run])
    units = pd.DataFrame(  # the load changes once
        {
            "id": np.repeat(np.arange(n_units), 2),
            "start": np.column_stack([np.zeros(n_units), rng.uniform(0.1, 2, n_units)]).ravel(),
            "load": rng.normal(size=2 * n_units),
        }
    )
    truth = {"gamma": TRUTH["gamma"], "beta": TRUTH.drop("gamma"), "baseline": BASELINE}
    rows = rr.simulate(units, **truth, **CENSORING[censoring], seed=rng)
    model = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ load", rows)
    fit = model.fit()

    young = AGE / 3  # later gaps are short
    ratio = np.exp(TRUTH @ [LATER_GAP["event_number"] - 1, LATER_GAP["load"]])
    later = fit.gap_distribution(young, at=LATER_GAP, event_number=LATER_GAP["event_number"])
    return {
        **covers(fit.hazard_ratios(), np.exp(TRUTH)),
        **covers(model.fit("cluster").hazard_ratios(), np.exp(TRUTH)).add_suffix(", clustered"),
        "baseline": covers(fit.baseline_cumulative_hazard(AGE), -BASELINE.logsf(AGE)).item(),
        "third gap": covers(later, 1 - BASELINE.sf(young) ** ratio).item(),
    }


if __name__ == "__main__":
    coverage = {
        (censoring, n_units): pd.DataFrame(
            Parallel(n_jobs=-1)(delayed(one_run)(n_units, censoring, run) for run in range(RUNS))
        ).mean()
        for censoring in CENSORING
        for n_units in (50, 400)
    }
    print((100 * pd.DataFrame(coverage).T).round(1).to_string())
