"""The coverage of the 95% intervals of NegativeBinomial, PanelCounts and WLW.

Run with `make studies`. Nothing here uses recurreg's own simulator. Half the units have a covariate
that multiplies their rate by exp(BETA). A cell shows a dash where the interval does not exist, and
"refused" where every fit was refused with a message.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurreg as rr

BETA, SHAPE, SCALE, END = -0.5, 1.5, 0.4, 1.0
#: Each changes the ordinary fleet, which has 200 units and a gamma frailty of variance 0.8.
FLEETS = {
    "ordinary": {},
    "30 units": {"n_units": 30},
    "no overdispersion": {"variance": 0.0},
    "frailty variance 0.02": {"variance": 0.02},
    "log-normal frailty": {"is_gamma": False},
    "late entry": {"is_late": True},
    "holes": {"has_holes": True},
    "ties": {"is_tied": True},
    "one unit": {"n_units": 1, "variance": 0.0},
}


def visits(rng, shape, n_units=200, variance=0.8, is_gamma=True, **traits) -> pd.DataFrame:
    """Count each unit's events in six intervals. With ties, all units share the same ones."""
    x, frailty = np.arange(n_units) % 2, np.ones(n_units)
    if variance and is_gamma:
        frailty = rng.gamma(1 / variance, variance, n_units)
    elif variance:
        frailty = rng.lognormal(-np.log1p(variance) / 2, np.log1p(variance) ** 0.5, n_units)
    lengths = (
        np.ones((n_units, 6)) if traits.get("is_tied") else rng.uniform(0.2, 1.8, (n_units, 6))
    )
    ages = np.pad(lengths.cumsum(axis=1), [(0, 0), (1, 0)]) * END / 6 * (8 if n_units == 1 else 1)
    means = np.diff((ages / SCALE) ** shape) * (frailty * np.exp(BETA * x))[:, None]
    kept = np.ones(means.shape, dtype=bool)
    if traits.get("is_late"):
        kept &= np.arange(6) >= rng.integers(0, 4, (n_units, 1))
    if traits.get("has_holes"):
        kept &= np.arange(6) != rng.integers(1, 5, (n_units, 1))
    unit = np.nonzero(kept)[0]
    columns = {"start": ages[:, :-1], "stop": ages[:, 1:], "count": rng.poisson(means)}
    return pd.DataFrame({"id": unit, "x": x[unit], **{k: v[kept] for k, v in columns.items()}})


def event_times(rng, n_units=200, is_late=False, has_holes=False, is_tied=False) -> pd.DataFrame:
    """Draw three dependent event times, each of which is exponential with proportional hazards."""
    x, end = np.arange(n_units) % 2, rng.uniform(1, 3, (n_units, 1))
    # The minimum of exponential variables is exponential, and so is a multiple of it.
    least = np.minimum.accumulate(rng.exponential(size=(n_units, 3)), axis=1)[:, ::-1]
    times = least * [1.5, 1.8, 2.1] / np.exp(BETA * x)[:, None]
    if is_tied:
        times, end = np.ceil(times * 10) / 10, np.ceil(end * 10) / 10
    stop = np.minimum(np.column_stack([times, end]), end)
    event = np.column_stack([times <= end, np.zeros(n_units, dtype=bool)])
    start = np.pad(stop[:, :-1], [(0, 0), (1, 0)])
    if has_holes:
        start[:, 1] = (start[:, 1] + stop[:, 1]) / 2
    kept, entry = event | (stop > start), rng.uniform(0, 1, (n_units, 1)) * is_late
    unit = np.nonzero(kept)[0]
    columns = {"start": start + entry, "stop": stop + entry, "event": event}
    return pd.DataFrame({"id": unit, "x": x[unit], **{k: v[kept] for k, v in columns.items()}})


def arrays(rows: pd.DataFrame, response: type) -> tuple:
    """Give a model's endog and exog, which saves reading a formula for each fit."""
    endog = response(*rows.iloc[:, 2:].to_numpy(float).T, rows["id"].to_numpy())
    return endog, rows[["x"]] if rows["x"].any() else None


def covered(fit_it: Callable, **truths: float) -> list[float | None]:
    """Tell whether each named interval holds its truth. A refused fit gives None."""
    try:
        ends = fit_it().conf_int()
    except rr.RecurregError:
        return [None] * len(truths)
    return [
        float(ends.at[name, 0] <= truth <= ends.at[name, 1]) if name in ends.index else np.nan
        for name, truth in truths.items()
    ]


def negative_binomial(rng, fleet) -> dict:
    data, variance = arrays(visits(rng, 1, **fleet), rr.Counts), fleet.get("variance", 0.8)
    names = ["covariate", "dispersion", "covariate, glm", "covariate, clustered"]
    try:
        model = rr.NegativeBinomial(*data)
    except rr.RecurregError:
        return dict.fromkeys(names)
    found = covered(model.fit, x=BETA, dispersion=variance)
    for cov_type in ("glm", "cluster"):
        fit = model.fit(cov_type)  # Wald's interval, without the cost of the dispersion's profile
        found.append(float(abs(fit.params["x"] - BETA) <= 1.959964 * fit.bse["x"]))
    return dict(zip(names, found, strict=True))


def panel_counts(rng, fleet) -> dict:
    data, variance = arrays(visits(rng, SHAPE, **fleet), rr.Counts), fleet.get("variance", 0.8)

    def fit_with(**options):
        return lambda: rr.PanelCounts(*data, **options).fit()

    found = covered(fit_with(), x=BETA, shape=SHAPE, scale=SCALE)
    found += covered(fit_with(frailty="gamma"), x=BETA, shape=SHAPE, frailty_variance=variance)
    found += covered(fit_with(baseline="step"), x=BETA)
    names = ["covariate", "shape", "scale", "frailty: covariate", "frailty: shape"]
    return dict(zip([*names, "frailty: variance", "step: covariate"], found, strict=True))


def wlw(rng, fleet) -> dict:
    data = arrays(event_times(rng, **fleet), rr.Recur)
    options = {"n_events": 3, "late_entry": "restart" if fleet.get("is_late") else None}
    names = ["common", "first event", "third event", "pooled"]
    try:
        common = rr.WLW(*data, **options).fit()
        each = rr.WLW(*data, by_event=True, **options).fit()
    except rr.RecurregError:
        return dict.fromkeys(names)
    low, high = each.pooled_effects().loc["x", ["lower", "upper"]]
    found = covered(lambda: common, x=BETA)
    found += covered(lambda: each, **{"event1:x": BETA, "event3:x": BETA})
    return dict(zip(names, [*found, float(low <= BETA <= high)], strict=True))


STUDIES = {"NegativeBinomial": negative_binomial, "PanelCounts": panel_counts, "WLW": wlw}


def one_run(model: str, fleet: str, run: int) -> dict:
    rng = np.random.default_rng([list(STUDIES).index(model), list(FLEETS).index(fleet), run])
    traits = FLEETS[fleet]
    if model == "WLW":  # a marginal model says nothing of frailties
        traits = {name: value for name, value in traits.items() if name != "variance"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return STUDIES[model](rng, traits)


def cell(outcomes: list) -> str:
    """Give the coverage among the fits that were made, and say if any were refused."""
    made = [each for each in outcomes if each is not None]
    if not made:
        return "refused"
    refused = f" ({len(outcomes) - len(made)} refused)" * (len(made) < len(outcomes))
    return "-" if np.isnan(made).all() else f"{100 * np.mean(made):.1f}{refused}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--models", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for model in given.models:
        fleets = [x for x in FLEETS if model != "WLW" or not ("frailty" in x or "over" in x)]
        for fleet in fleets:
            runs = Parallel(given.jobs)(
                delayed(one_run)(model, fleet, x) for x in range(given.runs)
            )
            if fleet == fleets[0]:
                print(f"\n| {model} | {' | '.join(runs[0])} |\n|---|{'--:|' * len(runs[0])}")
            cells = [cell([run[name] for run in runs]) for name in runs[0]]
            print(f"| {fleet} | {' | '.join(cells)} |", flush=True)
