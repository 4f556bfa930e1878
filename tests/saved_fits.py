"""The fits that tests/saved holds, and what is asked of them.

Run this file to add those of a new format version. Files that are there already are never changed.
"""

import json
from pathlib import Path

import numpy as np

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.core.storage.saving import VERSION

FOLDER = Path(__file__).with_name("saved")
CARS = {"usage_rate": [0.8, 1.6], "brand": ["A", "B"]}
AGES = [30, 100, 250]
TERMS = "center(usage_rate) + brand"
CASES = {
    "egfrr": (rr.EGFRR, TERMS, {}),
    "egfrr_frailty": (rr.EGFRR, "np.log(usage_rate) + strata(brand)", {"frailty": "gamma"}),
    "andersen_gill": (rr.AndersenGill, "bs(usage_rate, df=3) + brand + cluster(id)", {}),
    "pwp": (rr.PWP, TERMS, {"pool_from": 3}),
    "pena_hollander": (rr.PenaHollander, TERMS, {"age": "kijima2", "degree": "degree"}),
    "virtual_age_spline": (rr.VirtualAge, TERMS, {}),
    "virtual_age_weibull": (rr.VirtualAge, TERMS, {"baseline": "weibull", "frailty": "gamma"}),
    "virtual_age_bootstrap": (rr.VirtualAge, TERMS, {"baseline": "loglinear", "memory": np.inf}),
    "virtual_age_kernel": (rr.VirtualAge, TERMS, {"baseline": "kernel", "bandwidth": 200}),
    "competing_risks": (rr.AdditiveCompetingRisks, "usage_rate", {}),
}


def claims():
    rows = rr.datasets.load("warranty")
    rows["part"] = np.where(rows["event"], np.resize(["pump", "belt", None, "pump"], 178), None)
    return rows.assign(degree=np.resize([0.2, 0.5, 0.9], 178))


def fitted(name):
    model, terms, options = CASES[name]
    left = f"{RESPONSE[:-1]}, cause=part)" if name == "competing_risks" else RESPONSE
    bootstrap = (
        {"n_boot": 3, "seed": 0, "progress": False}
        if "kernel" in name or "bootstrap" in name
        else {}
    )
    if bootstrap:
        bootstrap["cov_type"] = "bootstrap"
    return quietly(model.from_formula(f"{left} ~ {terms}", claims(), **options).fit, **bootstrap)


def answers(fit):
    """Numbers that depend on no random draw."""
    found = [fit.params, fit.bse, fit.conf_int(), fit.predict(CARS)]
    curve = fit.baseline_cumulative_hazard(AGES)
    found.append(curve["estimate"] if getattr(fit, "bandwidth", None) else curve)
    if isinstance(fit.model, rr.AdditiveCompetingRisks):
        found.append(fit.cumulative_incidence(AGES))
    else:
        forecast = fit.forecast(50, claims()[:9], n_sim=2, plug_in=True)
        found.append(forecast.by_unit["next_event"])
    return np.concatenate([np.ravel(each) for each in found]).tolist()


if __name__ == "__main__":
    (folder := FOLDER / f"v{VERSION}").mkdir(parents=True, exist_ok=True)
    with_rows = [(each, True) for each in ("pena_hollander", "virtual_age_spline")]
    for name, rows in [*((each, False) for each in CASES), *with_rows]:
        if not (path := folder / f"{name}{'_with_rows' * rows}.json").exists():
            (fit := fitted(name)).save(path, rows=rows)
            expected = {"summary": str(fit.summary()), "answers": quietly(answers, fit)}
            path.with_suffix(".expected").write_text(json.dumps(expected) + "\n")
