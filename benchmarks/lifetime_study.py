"""The coverage of the gaps' bands, residual lives, MTBFs, tt() and site frailties, by simulation.

Run with `make studies`, or name some designs: `python benchmarks/lifetime_study.py 500 gaps`.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate, stats

import recurreg as rr

LEFT = "Recur(start, stop, event, id)"
SHAPE, VARIANCE, N_UNITS, LIMIT, AGES = 1.5, 0.5, 100, 1.5, [0.0, 0.5]


def survival(age, variance=0.0, risk=1.0):
    hazard = risk * age**SHAPE
    return (1 + variance * hazard) ** (-1 / variance) if variance else np.exp(-hazard)


def mean_left(limit=LIMIT, **truth) -> np.ndarray:
    areas = [integrate.quad(lambda u: survival(u, **truth), age, limit)[0] for age in AGES]
    return areas / survival(np.array(AGES), **truth)


def fleet(rng: np.random.Generator, **truth) -> pd.DataFrame:
    units, ends = {"x": np.arange(N_UNITS) % 2}, rng.uniform(2, 4, N_UNITS)
    return rr.simulate(units, baseline=stats.weibull_min(SHAPE), end=ends, seed=rng, **truth)


def covers(label: str, curve: pd.DataFrame, truth) -> dict[str, bool]:
    inside = (curve["lower"] <= truth) & (truth <= curve["upper"])
    return {f"{label} at {time:g}": each for time, each in inside.items()}


def gaps(rng: np.random.Generator) -> dict[str, bool]:
    alike, frail, found = fleet(rng), fleet(rng, frailty_variance=VARIANCE), {}
    for method in ("product-limit", "wang-chang", "frailty"):
        rows, variance = (alike, 0.0) if method == "product-limit" else (frail, VARIANCE)
        fit = rr.GapSurvival.from_formula(f"{LEFT} ~ 1", rows, method=method).fit()
        band = fit.band(np.linspace(0, 3, 600), n_boot=200, seed=rng).dropna()
        found[f"{method}: band"] = all(covers("", band, survival(band.index, variance)).values())
        life = fit.mean_residual_life(AGES, limit=LIMIT)
        found |= covers(f"{method}: mean residual life", life, mean_left(variance=variance))
    return found


def regressions(rng: np.random.Generator) -> dict[str, bool]:
    formula, unit, risk, found = f"{LEFT} ~ x", {"x": 1}, np.exp(0.5), {}
    rate = risk * (2.5**SHAPE - 1.5**SHAPE)  # over the default window around the time 2
    for label, variance in {"": 0.0, " with a frailty": VARIANCE}.items():
        rows = fleet(rng, theta=0, beta={"x": 0.5}, frailty_variance=variance)
        fit = rr.AndersenGill.from_formula(formula, rows, frailty="gamma" if label else None).fit()
        life = fit.mean_residual_life(AGES, at=unit, limit=LIMIT)
        truth = mean_left(variance=variance, risk=risk)
        found |= covers(f"AndersenGill{label}: mean residual life", life, truth)
        found |= covers(f"AndersenGill{label}: MTBF", fit.mtbf(2, at=unit), 1 / rate)
    rows = fleet(rng, theta=0, beta={"x": 0.5})
    fit = rr.VirtualAge.from_formula(formula, rows, baseline="weibull", theta=0).fit()
    life, truth = fit.mean_residual_life(AGES, at=unit), mean_left(np.inf, risk=risk)
    found |= covers("Crow-AMSAA: mean residual life", life, truth)
    found |= covers("Crow-AMSAA: MTBF", fit.mtbf(2, at=unit), 1 / (risk * SHAPE * 2 ** (SHAPE - 1)))

    # Units with x = 1 have the shape 2, so their log hazard ratio rises by 0.5 with the log of age.
    other = rr.simulate(N_UNITS // 2, baseline=stats.weibull_min(2), theta=0, end=3, seed=rng)
    rows = pd.concat([rows[rows["x"] == 0], other.assign(x=1, id=other["id"] + 2 * N_UNITS)])
    ends = rr.AndersenGill.from_formula(f"{formula} + tt(x, np.log)", rows).fit().conf_int()
    found["tt(): coefficient"] = ends.iloc[1, 0] <= 0.5 <= ends.iloc[1, 1]

    site = np.arange(N_UNITS) // 4
    units = {"x": np.arange(N_UNITS) % 2, "site": site}
    units["luck"] = np.log(rng.gamma(1 / VARIANCE, VARIANCE, site[-1] + 1))[site]
    truth = {"baseline": stats.weibull_min(SHAPE), "beta": {"x": 0.5, "luck": 1}, "theta": 0}
    rows = rr.simulate(units, **truth, end=2, seed=rng)
    ends = rr.AndersenGill.from_formula(formula, rows, frailty_by="site").fit().conf_int()
    for name, value in {"x": 0.5, "frailty_variance": VARIANCE}.items():
        found[f"25 sites: {name}"] = ends.loc[name, 0] <= value <= ends.loc[name, 1]
    return found


@cache
def true_mtbf(theta: float, start: float, stop: float) -> float:
    rows = rr.simulate(200_000, baseline=stats.weibull_min(SHAPE), theta=theta, end=stop, seed=0)
    return 200_000 * (stop - start) / rows["event"][rows["stop"] > start].sum()


def simulated(rng: np.random.Generator) -> dict[str, bool]:
    formula, options = f"{LEFT} ~ 1", {"n_draws": 100, "seed": rng}
    worn = rr.VirtualAge.from_formula(formula, fleet(rng, theta=0.5), baseline="weibull").fit()
    renewed = rr.EGFRR.from_formula(formula, fleet(rng)).fit()
    return {
        **covers("VirtualAge: MTBF", worn.mtbf(2, window=0.4, **options), true_mtbf(0.5, 1.8, 2.2)),
        **covers("EGFRR: MTBF", renewed.mtbf(2, **options), true_mtbf(1, 1.5, 2.5)),
    }


DESIGNS = {"gaps": gaps, "regressions": regressions, "simulated": simulated}
RUNS = {"gaps": 300, "regressions": 400, "simulated": 70}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or DESIGNS:
        runs = int(sys.argv[1]) if sys.argv[1:] else RUNS[name]
        results = pd.DataFrame([DESIGNS[name](np.random.default_rng(run)) for run in range(runs)])
        print(f"{name}: coverage of 95% intervals in {runs:,} runs, in percent")
        print((100 * results.mean()).round(1).to_string(), flush=True)
