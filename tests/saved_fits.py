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
#: These lack the usual predictions or forecasts, so they have `OWN_ANSWERS`.
OTHER_CASES = {
    "age_term": (rr.AndersenGill, "usage_rate + tt(usage_rate, np.sqrt)", {}),
    "site_frailty": (rr.EGFRR, TERMS, {"frailty": "gamma", "frailty_by": "site"}),
    "ghosh_lin": (rr.GhoshLin, "treatment + number", {}),
    "joint_frailty_step": (rr.JointFrailty, "treatment + number", {}),
    "joint_frailty_weibull": (rr.JointFrailty, "treatment + number", {"baseline": "weibull"}),
    "negative_binomial": (rr.NegativeBinomial, TERMS, {}),
    "wlw": (rr.WLW, TERMS, {"n_events": 2, "by_event": True}),
    "panel_counts_weibull": (rr.PanelCounts, TERMS, {"frailty": "gamma"}),
    "panel_counts_step": (rr.PanelCounts, TERMS, {"baseline": "step"}),
    "intensity_reduction": (rr.IntensityReduction, TERMS, {"memory": 2}),
}
WITH_DEATHS = "Recur(start, stop, event, id, terminal=death)"
RESPONSES = {
    rr.AdditiveCompetingRisks: "Recur(start, stop, event, id, cause=part)",
    rr.GhoshLin: WITH_DEATHS,
    rr.JointFrailty: WITH_DEATHS,
    rr.PanelCounts: "Counts(start, stop, event, id)",
}
PATIENTS = {"treatment": ["placebo", "thiotepa"], "number": [1, 3]}
#: What is asked of each of the other cases, by how its name begins.
OWN_ANSWERS = {
    "age_term": lambda fit: fit.baseline_cumulative_hazard(AGES),
    "site_frailty": lambda fit: fit.predict_cumulative_hazard(CARS, AGES),
    "ghosh_lin": lambda fit: fit.predict_mean(PATIENTS, [10, 30]),
    "joint_frailty": lambda fit: fit.predict_mean(PATIENTS, [10, 30]),
    "negative_binomial": lambda fit: fit.mean_count(AGES, at=CARS),
    "wlw": lambda fit: fit.pooled_effects(),
    "panel_counts": lambda fit: fit.mean_count(AGES, at=CARS)["estimate"],
    "intensity_reduction": lambda fit: fit.baseline_cumulative_hazard(AGES),
}


def claims():
    rows = rr.datasets.load("warranty")
    rows["part"] = np.where(rows["event"], np.resize(["pump", "belt", None, "pump"], 178), None)
    return rows.assign(degree=np.resize([0.2, 0.5, 0.9], 178), site=rows["id"] % 9)


def fitted(name):
    model, terms, options = (CASES | OTHER_CASES)[name]
    left = RESPONSES.get(model, RESPONSE)
    rows = rr.datasets.load("bladder1") if left == WITH_DEATHS else claims()
    bootstrap = (
        {"n_boot": 3, "seed": 0, "progress": False}
        if "kernel" in name or "bootstrap" in name
        else {}
    )
    if bootstrap:
        bootstrap["cov_type"] = "bootstrap"
    unfitted = quietly(model.from_formula, f"{left} ~ {terms}", rows, **options)
    return quietly(unfitted.fit, **bootstrap)


def answers(fit, name=""):
    """Numbers that depend on no random draw, from the fit of a case with that name."""
    own = [ask(fit) for beginning, ask in OWN_ANSWERS.items() if name.startswith(beginning)]
    found = [fit.params, fit.bse, fit.conf_int(), *(own or usual_answers(fit))]
    return np.concatenate([np.ravel(each) for each in found]).tolist()


def usual_answers(fit):
    found = [fit.predict(CARS)]
    curve = fit.baseline_cumulative_hazard(AGES)
    found.append(curve["estimate"] if getattr(fit, "bandwidth", None) else curve)
    if isinstance(fit.model, rr.AdditiveCompetingRisks):
        found.append(fit.cumulative_incidence(AGES))
    else:
        forecast = fit.forecast(50, claims()[:9], n_sim=2, plug_in=True)
        found.append(forecast.by_unit["next_event"])
    return found


if __name__ == "__main__":
    (folder := FOLDER / f"v{VERSION}").mkdir(parents=True, exist_ok=True)
    with_rows = [(each, True) for each in ("pena_hollander", "virtual_age_spline")]
    for name, rows in [*((each, False) for each in CASES | OTHER_CASES), *with_rows]:
        if not (path := folder / f"{name}{'_with_rows' * rows}.json").exists():
            (fit := fitted(name)).save(path, rows=rows)
            expected = {"summary": str(fit.summary()), "answers": quietly(answers, fit, name)}
            path.with_suffix(".expected").write_text(json.dumps(expected) + "\n")
