"""How forecasts do when reports come late or units retire, on simulated fleets with known laws.

Each fleet is simulated past its freeze. Run with `make studies`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

import recurreg as rr

FIRST, DAY = pd.Timestamp("2015-01-01"), pd.Timedelta(days=1)
FORMULA, N_SIM = "Recur(start, stop, event, id) ~ newer", 199
DELAYS = [
    "Mean delay of 60 days",
    "Long tail",
    "Delay doubles",
    "Season and swings",
    "A third are blank",
    "Monthly batches",
    "Log of 120 days",
]
LIVES = ["Constant hazard", "Wear-out", "Few retirements", "In lots"]


def judged(forecast: pd.Series, actual: int, name: str) -> dict[str, float]:
    """Set a forecast beside what happened."""
    is_covered = forecast["lower"] <= actual <= forecast["upper"]
    found = {"covered": is_covered, "estimate": forecast["estimate"], "actual": actual}
    return {f"{name} {key}": value for key, value in found.items()}


def late_fleet(case: str, seed: int) -> dict[str, float]:
    """Forecast 90 days for 400 units that fail every 100 days. Half enter during the log."""
    rng, horizon = np.random.default_rng(seed), 90
    n_days = 120 if case == "Log of 120 days" else 1095
    days, is_newer = np.arange(1, n_days + horizon + 1), np.arange(400) < 200
    entry = np.where(is_newer, rng.integers(n_days, size=400), 0)
    factor = np.ones(len(days))
    if case == "Season and swings":
        swings = signal.lfilter(
            [0.2 * np.sqrt(1 - 0.98**2)], [1, -0.98], rng.normal(size=len(days))
        )
        factor = np.exp(0.4 * np.cos(2 * np.pi * (days / 365.25 + rng.random())) + swings)
    counts = rng.poisson(0.01 * factor * (days > entry[:, None]))
    unit, day = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
    day, delay = day + 1, rng.gamma(3, 20, len(day))
    if case in ("Long tail", "Log of 120 days"):
        delay = rng.lognormal(np.log(30), 1, len(day))
    if case == "Delay doubles":
        delay *= np.where(day > n_days - 270, 1, 0.5)
    reported = day + delay.astype(int)
    if case == "Monthly batches":
        reported = day + (delay / 6).astype(int)
        reported += (rng.integers(30) - reported) % 30
    entered = pd.Series(FIRST + reported * DAY)
    if case == "A third are blank":
        entered = entered.mask(rng.random(len(day)) < 1 / 3)

    units = {"id": range(400), "in_service": FIRST + entry * DAY, "newer": is_newer * 1}
    repairs = pd.DataFrame({"id": unit, "date": FIRST + day * DAY, "entered": entered})
    options = {"freeze": FIRST + n_days * DAY, "reported": "entered", "duplicates": "keep"}
    rows = rr.from_logs(units, repairs[reported <= n_days], **options)
    late, ignoring = (
        rr.AndersenGill.from_formula(FORMULA, each).fit().forecast(horizon, seed=rng, n_sim=N_SIM)
        for each in (rows, rows.drop(columns="report_delay"))
    )
    n_hidden, n_to_come = np.sum((day <= n_days) & (reported > n_days)), np.sum(day > n_days)
    return (
        judged(late.unreported, n_hidden, "unreported")
        | judged(late.total, n_to_come, "to come")
        | judged(ignoring.total, n_to_come, "ignoring")
    )


def retiring_fleet(case: str, seed: int) -> dict[str, float]:
    """Forecast a year for units that entered over ten years, of which the log covers five."""
    rng, n_days, horizon, n_units = np.random.default_rng(seed), 3650, 365, 800
    shape, scale = {"Constant hazard": (1, 1500), "Few retirements": (3, 10_000)}.get(
        case, (3, 1800)
    )
    entry = rng.integers(n_days, size=n_units)
    exit = entry + np.ceil(stats.weibull_min(shape, scale=scale).rvs(n_units, rng)).astype(int)
    if case == "In lots":  # a unit that is due waits for the next clear-out, about 4 times a year
        clear_outs = np.cumsum(rng.geometric(1 / 90, 1000))
        exit = clear_outs.take(np.searchsorted(clear_outs, exit), mode="clip")
    exit_or_end = np.minimum(exit, n_days + horizon)
    unit = np.repeat(np.arange(n_units), rng.poisson(0.003 * (exit_or_end - entry)))
    day = rng.integers(entry[unit], exit_or_end[unit]) + 1
    retired = pd.Series(FIRST + exit * DAY).where(exit <= n_days)
    rows = rr.from_logs(
        {"id": range(n_units), "in_service": FIRST + entry * DAY, "retired": retired},
        {"id": unit, "date": FIRST + day * DAY},
        freeze=FIRST + n_days * DAY,
        observed_from=FIRST + n_days // 2 * DAY,
        retired="retired",
        duplicates="keep",
    )
    fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ 1", rows).fit()
    retiring, ignoring = (
        fit.forecast(horizon, retirements=each, calendar=None, seed=rng, n_sim=N_SIM)
        for each in (True, False)
    )
    n_retired, n_to_come = (
        np.sum((n_days < exit) & (exit <= n_days + horizon)),
        np.sum(day > n_days),
    )
    return (
        judged(retiring.retirements, n_retired, "retirements")
        | judged(retiring.total, n_to_come, "to come")
        | judged(ignoring.total, n_to_come, "ignoring")
    )


def summarised(lines: pd.DataFrame) -> pd.Series:
    """Give each forecast's coverage, and the ratio of its estimates to the actual counts."""
    means, found = lines.mean(), {}
    for name in [each.removesuffix(" covered") for each in lines if each.endswith("covered")]:
        found[f"{name}: covered"] = means[f"{name} covered"]
        found[f"{name}: ratio"] = means[f"{name} estimate"] / means[f"{name} actual"]
    return pd.Series(found)


def quietly(fleet, case: str, seed: int) -> dict[str, float]:
    """Run one fleet without its warnings."""
    with warnings.catch_warnings(action="ignore"):
        return fleet(case, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cases", nargs="+", default=DELAYS + LIVES)
    arguments = parser.parse_args()
    for number, case in enumerate(DELAYS + LIVES):
        if case in arguments.cases:
            fleet = late_fleet if case in DELAYS else retiring_fleet
            seeds = range(10_000 * number, 10_000 * number + arguments.fleets)
            lines = Parallel(arguments.jobs)(delayed(quietly)(fleet, case, x) for x in seeds)
            print(case, summarised(pd.DataFrame(lines)).round(2).to_dict(), flush=True)
