"""The coverage of the models for events with deaths, on ordinary and on awkward fleets.

A test "covers" if it does not reject a true hypothesis at the 5% level. A refusal is listed by its
message, and any other exception stops the study.
"""

import argparse
import re
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr
from awkward_fleets import awkward_fleet
from terminal_fleets import ALPHA, BY_ARM, BY_LOAD, RESPONSE, SCALE, SHAPE, Design

DESIGNS = {
    "Ordinary": Design(),
    "No deaths": Design(death_scale=np.inf),
    "All dead": Design(until_death=True),
    "No overdispersion": Design(variance=0),
    "Frailty near 0": Design(variance=0.02),
    "Late entry": Design(enters_late=True),
    "Tied times": Design(tick=0.02),
    "50 units": Design(n_units=50),
}
HORIZON, N_SIM = 0.5, 99


def holds(ends, truth: float) -> float:
    lower, upper = np.ravel(ends)[-2:]
    return np.nan if np.isnan(lower) else float(lower <= truth <= upper)


def mean_with_deaths(rows: pd.DataFrame, design: Design) -> dict[str, float]:
    fit, truth = rr.MCF.from_formula(f"{RESPONSE} ~ batch", rows).fit(), design.at_age_2
    found = {
        x: holds(getattr(fit, x)(2).iloc[0], truth[x]) for x in ["curve", "area", "while_alive"]
    }
    ratio = fit.contrasts(2).iloc[5]  # of the rates while alive
    return {**found, "ratio": holds(ratio.iloc[:4], 1), "test": fit.test_groups()[1] > 0.05}


def ghosh_lin(rows: pd.DataFrame, design: Design) -> dict[str, float]:
    fit = rr.GhoshLin.from_formula(f"{RESPONSE} ~ load", rows).fit()
    baseline = holds(fit.baseline_mean(2), design.at_age_2["baseline"])
    return {"load": holds(fit.conf_int(), BY_LOAD), "baseline": baseline}


def joint(baseline: str, rows: pd.DataFrame, design: Design) -> dict[str, float]:
    fit = rr.JointFrailty.from_formula(f"{RESPONSE} ~ load + arm", rows, baseline=baseline).fit()
    truth = {"event:load": BY_LOAD, "terminal:arm": BY_ARM, "frailty_variance": design.variance}
    ends, curve = fit.conf_int(), fit.baseline_cumulative_hazard(2).iloc[0]
    found = {name: holds(ends.loc[name], value) for name, value in truth.items()}
    if design.variance:
        found["alpha"] = holds(ends.loc["alpha"], ALPHA)
    else:
        found["test"] = fit.frailty_test()[1] > 0.05
    doubted = fit.on_boundary or fit.frailty_test()[1] > 0.05
    return {
        **found,
        "baseline": holds(curve, (2 / SCALE) ** SHAPE),
        "converged": fit.converged,
        "alpha doubted": bool(doubted),
    }


def forecast(baseline: str, rows: pd.DataFrame, design: Design) -> dict[str, float]:
    """Fit the rows up to each unit's end, and forecast those that follow."""
    is_past = rows["stop"] <= rows["end"]
    known = rows.assign(stop=np.minimum(rows["stop"], rows["end"]))[rows["start"] < rows["end"]]
    known = known.assign(event=known["event"] * is_past, death=known["death"] * is_past)
    fit = rr.JointFrailty.from_formula(f"{RESPONSE} ~ load + arm", known, baseline=baseline).fit()
    made, actual = fit.forecast(HORIZON, seed=len(rows), n_sim=N_SIM), rows[~is_past].sum()
    return {
        "events": holds(made.total, actual["event"]),
        "deaths": holds(made.deaths, actual["death"]),
    }


MODELS: dict[str, Callable] = {
    "MCF": mean_with_deaths,
    "GhoshLin": ghosh_lin,
    "JointFrailty, Weibull": partial(joint, "weibull"),
    "JointFrailty, step": partial(joint, "step"),
}
FORECASTS = {f"Forecast, {each}": partial(forecast, each) for each in ("weibull", "step")}


def attempt(work: Callable[[], dict]) -> dict:
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", UserWarning)
        try:
            return work()
        except rr.RecurregError as error:
            return {"refused": re.sub(r"\d[\d,.]*", "#", str(error))[:60]}


def one_fleet(name: str, seed: int, models: dict[str, Callable], further: float) -> list[dict]:
    design = DESIGNS[name]
    rows = design.rows(np.random.default_rng([15, list(DESIGNS).index(name), seed]), further)
    return [
        {"fleet": name, "model": model, **attempt(partial(check, rows, design))}
        for model, check in models.items()
    ]


def one_awkward_fleet(seed: int) -> list[dict]:
    """Let a fleet of `awkward_study.py` lose none, half or all of its units, and try everything."""
    fleet = awkward_fleet(seed)
    is_last = ~fleet.rows["id"].duplicated(keep="last")
    rows = fleet.rows.assign(death=is_last & (fleet.rows["id"] % 2 < seed % 3))

    def use(model, **options) -> dict[str, float]:
        terms = "1" if model is rr.MCF else fleet.terms
        fit = model.from_formula(f"{RESPONSE} ~ {terms}", rows, weights="weight", **options).fit()
        fit.summary()
        if model is not rr.JointFrailty:
            return {"fitted": 1}
        made = fit.forecast(fleet.horizon, seed=seed, n_sim=20)
        return {"fitted": 1, "finite forecast": np.isfinite([made.total, made.deaths]).all()}

    uses = [partial(use, rr.MCF), partial(use, rr.GhoshLin)]
    uses += [partial(use, rr.JointFrailty, baseline=each) for each in ("weibull", "step")]
    pairs = zip(MODELS, uses, strict=True)
    return [{"fleet": "Awkward", "model": model, **attempt(work)} for model, work in pairs]


def report(lines: pd.DataFrame) -> None:
    for model, part in lines.groupby("model", sort=False):
        values = part.drop(columns=["model", "refused"], errors="ignore").set_index("fleet")
        table = (
            100 * values.dropna(axis=1, how="all").astype(float).groupby("fleet", sort=False).mean()
        )
        print(f"\n| {model} | " + " | ".join(table) + f" |\n|---|{'--:|' * table.shape[1]}")
        for fleet, row in table.iterrows():
            print(
                f"| {fleet} | " + " | ".join("" if np.isnan(x) else f"{x:.1f}" for x in row) + " |"
            )
    if "refused" in lines:
        print("\n" + lines.groupby(["model", "fleet", "refused"]).size().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=500, help="for each design")
    parser.add_argument("--forecasts", type=int, default=400)
    parser.add_argument("--awkward", type=int, default=120)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", help="write each fleet's lines to this .csv file")
    given = parser.parse_args()
    tasks = [
        delayed(one_fleet)(x, seed, MODELS, 0) for seed in range(given.fleets) for x in DESIGNS
    ]
    tasks += [delayed(one_fleet)("Ordinary", x, FORECASTS, HORIZON) for x in range(given.forecasts)]
    tasks += [delayed(one_awkward_fleet)(seed) for seed in range(given.awkward)]
    found = pd.DataFrame([line for lines in Parallel(given.jobs)(tasks) for line in lines])
    report(found)
    if given.output:
        found.to_csv(given.output, index=False)
