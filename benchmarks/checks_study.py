"""The size and power of each test, and the coverage of bands and intervals, in simulated fleets.

Run with `make studies`.
"""

import itertools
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


ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.round}
#: How many systems, and the events that each expects in 24 periods, by how they are watched.
WATCHED = {
    "equal ends": (500, 2),
    "unequal ends": (500, 4),
    "late entry": (500, 4),
    "to the 6th event": (200, 6),
    "one system": (1, 200),
    "renewed": (300, 6),
}


def rounded_rows(rng: np.random.Generator, design: str, way: str, departs: bool) -> rr.Recur:
    """Watch systems for about 24 periods, then round every time, the entries and ends too."""
    n, events = WATCHED[design]
    gaps = rng.weibull(2 if design == "renewed" else 1, (n, 3 * events + 12))
    times = 24 * (gaps.cumsum(axis=1) / events) ** (1 / (1 + 0.1 * departs))
    entry = rng.uniform(0, 10, n) * (design == "late entry")
    end = np.full(n, 24.0) if design in ("equal ends", "one system") else rng.uniform(12, 36, n)
    if design == "to the 6th event":
        end = times[:, 5]
    is_seen = np.column_stack([(times > entry[:, None]) & (times <= end[:, None]), end > 0])
    unit, place = np.nonzero(is_seen)
    stop = np.column_stack([times, end])[unit, place]
    start = np.where(np.diff(unit, prepend=-1) > 0, entry[unit], np.roll(stop, 1))
    return rr.Recur(ROUNDINGS[way](start), ROUNDINGS[way](stop), place < times.shape[1], unit)


def rounded_trend(rng: np.random.Generator, departs: bool) -> dict[str, float]:
    found = {}
    for design, way in itertools.product(WATCHED, ROUNDINGS):
        only = "lewis-robinson" if design == "renewed" else None
        tests = rr.trend_test(rounded_rows(rng, design, way, departs), test=only)
        found |= {f"{name}, {design}, rounded {way}": p for name, p in tests["pvalue"].items()}
    return found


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
    """Tell whether a band holds the truth for as far as it goes.

    A band may end, as the MCF's does once few units are at risk. But one that is blank from the
    start, or blank and then back, or that ends in the first quarter of the ages, does not cover.
    """
    is_blank = band[["lower", "upper"]].isna().any(axis=1).to_numpy()
    reach = len(band) - is_blank.sum()
    is_inside = ((band["lower"] <= truth) & (truth <= band["upper"])).to_numpy()
    return bool(reach > len(band) / 4 and is_inside[:reach].all())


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
        parts = [trend, smooth, regression, rounded_trend]
        return {name: p for part in parts for name, p in part(rng, departs).items()}


def repeated(n_runs: int, departs: bool | None) -> pd.DataFrame:
    return pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(one_run)(run, departs) for run in range(n_runs))
    )


if __name__ == "__main__":
    null = repeated(RUNS, False)
    rates = {"size": null < 0.05, "power": repeated(POWER_RUNS, True) < 0.05}
    table = 100 * pd.DataFrame({name: each.mean() for name, each in rates.items()})
    table["no answer"] = 100 * null.isna().mean()  # which would pass for no false alarm
    print(table.round(1).to_string(), flush=True)
    print((100 * repeated(RUNS, None).mean()).round(1).to_string())
