"""The size and power of each test, and the coverage of bands and intervals, in simulated fleets.

Run with `make studies`.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import recurreg as rr

RUNS, POWER_RUNS, N_UNITS = 2_000, 200, 200
LEFT = "Recur(start, stop, event, id)"
WEIBULL = stats.weibull_min(1.5)
X = np.arange(N_UNITS) % 2


def fleet(rng: np.random.Generator, baseline=WEIBULL, **truth) -> pd.DataFrame:
    return rr.simulate(
        {"x": X}, baseline=baseline, end=rng.uniform(1.5, 3, N_UNITS), seed=rng, **truth
    )


def trend(rng: np.random.Generator, departs: bool) -> dict[str, float]:
    poisson, renewal = stats.weibull_min(1.25 if departs else 1), stats.weibull_min(2)
    samples = {
        "one system": (rr.simulate(1, baseline=poisson, theta=0, end=50, seed=rng), slice(0, 2)),
        "a fleet": (fleet(rng, poisson, theta=0, frailty_variance=0.5), slice(0, 2)),
        "one renewed system": (
            rr.simulate(1, baseline=renewal, gamma=0.02 * departs, max_events=50, seed=rng),
            slice(2, 3),
        ),
        "a renewed fleet": (fleet(rng, renewal, gamma=0.2 * departs, max_events=20), slice(2, 3)),
    }
    return {
        f"{name}, {label}": pvalue
        for label, (rows, tests) in samples.items()
        for name, pvalue in rr.trend_test(LEFT, rows)["pvalue"][tests].items()
    }


def smooth(rng: np.random.Generator, departs: bool) -> dict[str, float]:
    rows, found = (
        fleet(rng, stats.lognorm(0.8, scale=0.7) if departs else WEIBULL, p_perfect=0.5),
        {},
    )
    for label, null in {"given": WEIBULL, "fitted": "weibull"}.items():
        for basis in ("orthogonal", "polynomial"):
            tests = rr.smooth_gof_test(LEFT, rows, null=null, basis=basis, perfect="perfect")[
                "pvalue"
            ]
            found[f"smooth, {label} null, overall"] = tests["overall"]
            found[f"smooth, {label} null, {basis} direction 3"] = tests[3]
    return found


def regression(rng: np.random.Generator, departs: bool) -> dict[str, float]:
    def egfrr(rows: pd.DataFrame, **options):
        return rr.EGFRR.from_formula(f"{LEFT} ~ x", rows, **options).fit()

    worn = fleet(
        rng, gamma=0.6 if departs else 0.2, exponent="first" if departs else "linear", max_events=6
    )
    shaped = fleet(rng)
    shaped = pd.concat(
        [shaped.query("x == 0"), fleet(rng, stats.weibull_min(1.5 + 0.4 * departs)).query("x == 1")]
    )
    frail = fleet(rng, frailty_variance=0.3 * departs, theta=0)
    groups = fleet(rng, frailty_variance=0.5, theta=0, beta={"x": 0.3 * departs})
    masked = rr.simulate(
        {"x": X}, baseline={1: WEIBULL, 2: WEIBULL}, p_known=0.7, max_events=1, seed=rng
    )
    masked["cause"] = masked["cause"].mask((X == 1) & (rng.random(N_UNITS) < 0.25 * departs))
    risks = rr.AdditiveCompetingRisks.from_formula(
        "Surv(stop, event, cause=cause) ~ x", masked
    ).fit()
    return {
        "exponent": egfrr(worn).exponent_test()[1],
        "proportional hazards": egfrr(shaped).proportional_hazards_test().loc["GLOBAL", "pvalue"],
        "frailty": rr.AndersenGill.from_formula(f"{LEFT} ~ x", frail, frailty="gamma")
        .fit()
        .frailty_test()[1],
        "equal MCFs": rr.MCF.from_formula(f"{LEFT} ~ x", groups).fit().test_groups()[1],
        "missingness": risks.missingness_test().loc["overall", "pvalue"],
    }


def holds(band: pd.DataFrame, truth: np.ndarray) -> bool:
    return not ((truth < band["lower"]) | (truth > band["upper"])).any()


def coverage(rng: np.random.Generator) -> dict[str, bool]:
    ages, found = np.linspace(0, 3, 601), {}
    counted = fleet(rng, theta=0, frailty_variance=0.5)
    repaired = fleet(rng, degree=stats.uniform(), supplement=stats.uniform(0.5, 0.5))
    known = {"age": "kijima1", "degree": "degree", "supplement": "supplement"}
    for size in (50, N_UNITS):
        mcf = rr.MCF.from_formula(f"{LEFT} ~ 1", counted[counted["id"] <= size]).fit()
        life = rr.RepairSurvival.from_formula(
            f"{LEFT} ~ 1", repaired[repaired["id"] <= size], **known
        ).fit()
        found[f"MCF band, {size} units"] = holds(mcf.band(ages, n_boot=300, seed=rng), ages**1.5)
        found[f"RepairSurvival band, {size} units"] = holds(life.band(ages), WEIBULL.sf(ages))
    found["MCF at one time"] = holds(mcf.curve(2), 2**1.5)

    frail = fleet(rng, gamma=0.1, beta={"x": 0.5}, frailty_variance=0.5, max_events=6)
    fit = rr.EGFRR.from_formula(f"{LEFT} ~ x", frail, frailty="gamma").fit()
    for (name, low, high), truth in zip(fit.conf_int().itertuples(), [0.1, 0.5, 0.5], strict=True):
        found[f"{name}, with a frailty"] = low <= truth <= high
    found["baseline, with a frailty"] = holds(fit.baseline_cumulative_hazard(0.8), 0.8**1.5)
    renewed = fleet(rng, frailty_variance=0.5)
    for method in ("wang-chang", "frailty"):
        curve = rr.GapSurvival.from_formula(f"{LEFT} ~ 1", renewed, method=method).fit().curve(0.8)
        found[f"gap survival, {method}"] = holds(curve, (1 + 0.5 * 0.8**1.5) ** -2)
    return found


def one_run(run: int, departs: bool | None) -> dict[str, float]:
    rng = np.random.default_rng([run, {False: 0, True: 1, None: 2}[departs]])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if departs is None:
            return coverage(rng)
        return {**trend(rng, departs), **smooth(rng, departs), **regression(rng, departs)}


def repeated(n_runs: int, departs: bool | None) -> pd.DataFrame:
    return pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(one_run)(run, departs) for run in range(n_runs))
    )


if __name__ == "__main__":
    rates = {"size": repeated(RUNS, False) < 0.05, "power": repeated(POWER_RUNS, True) < 0.05}
    print(
        (100 * pd.DataFrame({name: each.mean() for name, each in rates.items()})).round(1),
        flush=True,
    )
    print((100 * repeated(RUNS, None).mean()).round(1).to_string())
