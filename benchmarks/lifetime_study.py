"""The coverage of the gaps' bands, of mean residual lives and of MTBFs, in simulated fleets.

Run with `make studies`, or name some designs: `python benchmarks/lifetime_study.py 500 gaps`.
"""

import sys
import warnings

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


DESIGNS = {"gaps": gaps}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if sys.argv[1:] else 1_000
    for name in sys.argv[2:] or DESIGNS:
        results = pd.DataFrame([DESIGNS[name](np.random.default_rng(run)) for run in range(runs)])
        print(f"{name}: coverage of 95% intervals in {runs:,} runs, in percent")
        print((100 * results.mean()).round(1).to_string())
