"""Every model that forecasts, on small, steady, rounded, holed and weighted fleets.

The goal is that no forecast is refused, none lies outside its own interval, and under 2% exceed
2.5 times the truth. A fit that is made but does not converge counts against the forecasts. Most of
the models are wrong for most of the fleets, so the coverage is not expected to reach 95%.
"""

import argparse
import re
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr
from awkward_fleets import TRAITS, Fleet, awkward_fleet

N_SIM, WILD = 199, 2.5
MODELS = {
    "egfrr": (rr.EGFRR, {}),
    "andersen-gill": (rr.AndersenGill, {}),
    "pwp": (rr.PWP, {}),
    "pena-hollander": (rr.PenaHollander, {"age": "kijima1", "degree": "degree"}),
    "spline": (rr.VirtualAge, {}),
    "weibull": (rr.VirtualAge, {"baseline": "weibull"}),
    "loglinear": (rr.VirtualAge, {"baseline": "loglinear"}),
    "kernel": (rr.VirtualAge, {"baseline": "kernel"}),
}
#: The kernel is slow, so it gets one fleet in so many, and few resamples.
KERNEL_EVERY, KERNEL_RESAMPLES = 41, 10


def fit_to(fleet: Fleet, name: str, seed: int):
    """Fit a model. A third of the fleets of several units get a frailty, and half PWP's ages."""
    (model, options), choices = MODELS[name], np.random.default_rng([12, seed]).random(2)
    if choices[0] < 1 / 3 and fleet.size > 1 and name != "kernel":
        options = {**options, "frailty": "gamma"}
    if choices[1] < 1 / 2 and name == "pwp":
        options = {**options, "timescale": "calendar"}
    if "weights" in fleet.traits:
        options = {**options, "weights": "weight"}
    formula = f"Recur(start, stop, event, id) ~ {fleet.terms}"
    settings = {"n_boot": KERNEL_RESAMPLES, "seed": seed, "progress": False}
    return model.from_formula(formula, fleet.rows, **options).fit(**settings)


def one_fleet(seed: int, names: list[str]) -> list[dict]:
    """Give a line for each model."""
    fleet, lines = awkward_fleet(seed), []
    facts = {"seed": seed, "size": fleet.size, "kind": fleet.kind}
    facts |= {"truth": fleet.truth, "actual": fleet.actual}
    facts |= {trait: trait in fleet.traits for trait in TRAITS}
    for name in (name for name in names if name != "kernel" or seed % KERNEL_EVERY == 0):
        line = {**facts, "model": name, "refused": "fit"}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                fit = fit_to(fleet, name, seed)
                line |= {"refused": "forecast", "frailty": bool(fit.model.frailty)}
                total = fit.forecast(fleet.horizon, seed=seed, n_sim=N_SIM).total
                line |= {"refused": "", **total}
            except rr.RecurregError as error:
                line["reason"] = re.sub(r"\d[\d,.]*", "#", str(error))[:90]
        lines.append(line)
    return lines


def sweep(seeds, names: list[str], n_jobs: int = 1) -> pd.DataFrame:
    """Give a line for each fleet and model, with the verdicts on any forecast."""
    fleets = Parallel(n_jobs)(delayed(one_fleet)(seed, names) for seed in seeds)
    lines = pd.DataFrame([line for fleet in fleets for line in fleet])
    made = lines[lines["refused"] == ""]
    return lines.assign(
        outside=1.0 * ~made["estimate"].between(made["lower"], made["upper"]),
        wild=1.0 * (made["estimate"] > WILD * made["truth"]),
        low=1.0 * (made["estimate"] < made["truth"] / WILD),
        covered=1.0 * made["actual"].between(made["lower"], made["upper"]),
    )


def report(lines: pd.DataFrame) -> None:
    groups = {"All": lines}
    for column, label in {"model": "{}", "size": "Fleets of {}", "kind": "{}"}.items():
        groups |= {label.format(key): part for key, part in lines.groupby(column, sort=False)}
    groups |= {trait: lines[lines[trait]] for trait in TRAITS}
    groups["with a frailty"] = lines[lines["frailty"].eq(True)]
    print(
        f"| | Tried | Fits refused | Forecasts refused | Outside own interval | Over {WILD} times "
        f"the truth, % | Under 1/{WILD} of it, % | Covered, % |\n|---|{'--:|' * 7}"
    )
    for label, part in groups.items():
        refused = [(part["refused"] == stage).sum() for stage in ("fit", "forecast")]
        counts = [f"{each:,.0f}" for each in (len(part), *refused, part["outside"].sum())]
        shares = (100 * part[["wild", "low", "covered"]].mean()).map("{:.1f}".format)
        print("| " + " | ".join([label, *counts, *shares]) + " |")
    if "reason" in lines:
        print("\n| Refused | Model | Times | First seed | Reason |\n|---|---|--:|--:|---|")
        for (stage, reason, name), part in lines.groupby(["refused", "reason", "model"]):
            print(f"| {stage} | {name} | {len(part)} | {part['seed'].min()} | {reason} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first fleet")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", help="write each fleet's lines to this .csv file")
    given = parser.parse_args()
    found = sweep(range(given.first, given.first + given.fleets), given.models, given.jobs)
    report(found)
    if given.output:
        found.to_csv(given.output, index=False)
