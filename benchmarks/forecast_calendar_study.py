"""How often 95% intervals hold, on simulated fleets with known seasons, swings and shifts.

Each fleet has four years of dated log, and is forecast for half a year. The fleets are simulated
here, not by the package. Each forecast is judged against many futures of its own fleet.
"""

import argparse
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

import recurreg as rr

N_UNITS, N_DAYS, HORIZON, N_FUTURES, N_SIM = 300, 1461, 182, 200, 400
FIRST_DAY, FORMULA = pd.Timestamp("2020-12-31"), "Recur(start, stop, event, id) ~ 1"
POWER_LAW = (rr.VirtualAge, {"baseline": "weibull", "theta": 0})


@dataclass(frozen=True)
class Scenario:
    """A kind of fleet, and the model that is right for it apart from the calendar."""

    model: tuple = field(default=(rr.AndersenGill, {}))
    events_a_year: float = 2.0
    is_staggered: bool = True
    shape: float = 1.0
    renews: bool = False
    frailty: float = 0.0
    season: float = 0.0
    swing: float = 0.0
    drift: float = 0.0
    shift: float = 1.0


SCENARIOS = {
    "Calm, with a frailty": Scenario((rr.AndersenGill, {"frailty": "gamma"}), frailty=0.5),
    "Calm, all new together": Scenario(is_staggered=False),
    "Calm, renewed by repairs": Scenario((rr.EGFRR, {}), is_staggered=False, shape=2, renews=True),
    "Calm, ageing together": Scenario(POWER_LAW, is_staggered=False, shape=2),
    "Calm, rare events": Scenario(events_a_year=0.05),
    "Season": Scenario(season=0.8, is_staggered=False),
    "Swings": Scenario(swing=0.3),
    "Drift": Scenario(drift=0.25, is_staggered=False),
    "Shift in the last year": Scenario(shift=2),
}


def log_factors(scenario, rng):
    """Give the log of the calendar factor by day, for futures that share one past."""

    def noise():
        past = np.tile(rng.normal(size=N_DAYS), (N_FUTURES, 1))
        return np.hstack([past, rng.normal(size=(N_FUTURES, HORIZON))])

    days, kept = np.arange(N_DAYS + HORIZON), np.exp(-1 / 45)
    logs = scenario.season * np.cos(2 * np.pi * (days / 365.25 + rng.random()))
    logs = logs + scenario.swing * signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise())
    logs += scenario.drift / np.sqrt(365) * np.cumsum(noise(), axis=1)
    since = N_DAYS - rng.integers(30, 365)
    return logs + rng.choice([-1, 1]) * np.log(scenario.shift) * (days >= since)


def poisson_fleet(scenario, entry, rng):
    """Give the unit and day of each event of a power-law process, and the futures' totals."""
    factors, variance = np.exp(log_factors(scenario, rng)), scenario.frailty
    ages = np.clip(np.arange(N_DAYS + HORIZON + 1) - entry[:, None], 0, None) / N_DAYS
    rates = 4 * scenario.events_a_year * np.diff(ages**scenario.shape)
    rates *= rng.gamma(1 / variance, variance, (N_UNITS, 1)) if variance else 1
    counts = rng.poisson(rates[:, :N_DAYS] * factors[0, :N_DAYS])
    unit, day = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
    return (
        unit,
        day + rng.random(len(day)),
        rng.poisson(factors[:, N_DAYS:] @ rates[:, N_DAYS:].sum(0)),
    )


def renewal_fleet(scenario, entry, rng):
    """Do the same for Weibull gaps between failures, with no calendar factor."""
    scale, shape = 365 / scenario.events_a_year, scenario.shape
    times = entry[:, None] + np.cumsum(scale * rng.weibull(shape, (N_UNITS, 40)), axis=1)
    ages = N_DAYS - np.where(times < N_DAYS, times, entry[:, None]).max(axis=1)
    needed = (ages / scale) ** shape + rng.exponential(size=(N_FUTURES, N_UNITS))
    waits, totals = scale * needed ** (1 / shape) - ages, np.zeros(N_FUTURES)
    while (waits < HORIZON).any():
        totals += (waits < HORIZON).sum(axis=1)
        waits += scale * rng.weibull(shape, waits.shape)
    return np.nonzero(times < N_DAYS)[0], times[times < N_DAYS], totals


def one_fleet(name, seed, is_blended):
    scenario, rng = SCENARIOS[name], np.random.default_rng(seed)
    entry = rng.integers(N_DAYS * 3 // 4, size=N_UNITS) * scenario.is_staggered
    unit, day, totals = (renewal_fleet if scenario.renews else poisson_fleet)(scenario, entry, rng)
    units = {"id": np.arange(N_UNITS), "in_service": FIRST_DAY + pd.to_timedelta(entry, "D")}
    repairs = {"id": unit, "date": FIRST_DAY + pd.to_timedelta(day, "D").ceil("s")}
    with warnings.catch_warnings(action="ignore"):
        rows = rr.from_logs(units, repairs, freeze=FIRST_DAY + pd.Timedelta(days=N_DAYS - 1))
        fit = scenario.model[0].from_formula(FORMULA, rows, **scenario.model[1]).fit()
        options = {"seed": seed, "n_sim": N_SIM, "times": [HORIZON]}
        found = {
            "none": fit.forecast(HORIZON, calendar=None, **options).total,
            "auto": fit.forecast(HORIZON, **options).total,
        }
        if is_blended:
            found["fleet"] = rr.forecast_fleet(
                FORMULA, rows, HORIZON, progress=False, **options
            ).total
    return [
        {
            "scenario": name,
            "by": by,
            "covered": 100 * np.mean((lower <= totals) & (totals <= upper)),
            "width": (upper - lower) / (found["none"]["upper"] - found["none"]["lower"]),
            "bias": 100 * (estimate / totals.mean() - 1),
        }
        for by, (estimate, lower, upper) in found.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=40, help="fleets of each kind")
    parser.add_argument("--blended", type=int, default=6, help="those given to forecast_fleet")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    for name in SCENARIOS:
        seeds = range(arguments.fleets)
        calls = (delayed(one_fleet)(name, seed, seed < arguments.blended) for seed in seeds)
        lines = pd.DataFrame([x for each in Parallel(arguments.jobs)(calls) for x in each])
        table = lines.groupby("by", sort=False)[["covered", "width", "bias"]].agg(["mean", "sem"])
        print(name, table.round(2).to_string(), sep="\n", flush=True)
